"""The buffer that the stages share, and the order in which they run."""
