"""What the raw samples show of the board: where it folds, by what step, and how coarse its ADC is.

This comes before any unfolding, so every later stage works in the board's true fold steps.
"""
