"""From the bytes of a file to tables and maps."""
