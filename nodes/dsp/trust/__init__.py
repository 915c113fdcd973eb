"""What follows any method: doubts, the breaks that they make, and the level between breaks."""
