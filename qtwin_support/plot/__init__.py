"""Figures. `Result.plot` is the public way in; the rest draws the book."""
