"""Files that state their own structure. Each reader turns what a library gives it into a table."""
