"""Measured files in, fitted quantities out."""
