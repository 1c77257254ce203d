"""Cutting a large job into pieces that fit in memory."""
