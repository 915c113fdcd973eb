"""What the block methods, USLSE and USAlg, share: the test of a block's folds, and joining blocks."""
