"""Text tables, the terminal, progress bars and colours."""
