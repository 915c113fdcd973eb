"""Capture readers and writers."""
