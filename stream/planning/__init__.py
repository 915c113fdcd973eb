"""What is to run: a graph read from a config, its node types found, and all of it checked."""
