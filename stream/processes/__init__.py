"""Starts, oversees and stops nodes: an `Engine` those of one process, and a `Supervisor` all processes."""
