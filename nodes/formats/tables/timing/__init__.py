"""When each row was sampled. Start at `timeline.py`."""
