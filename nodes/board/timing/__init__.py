"""When a board's samples were taken, and what its counter missed. Times come in as numbers: no I/O."""
