"""The compiled loops, and what they are built from. Only a solve that needs one imports numba."""
