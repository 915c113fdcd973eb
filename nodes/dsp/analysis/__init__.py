"""What is measured on an unfolded signal, and the maths of the `filter` and `trigger` nodes."""
