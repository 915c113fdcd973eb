"""`restore=True`: the board's input in volts, and not only its folds.

    samples -> mend -> folds (a method) -> trust and breaks -> level -> estimate -> Unfolded

The board subtracts a level for each count, and takes time to reach it. Mending hides the unsettled samples
from the method, so that it holds lock. The estimator then goes back to the samples as they came, learns the
levels and the settling, fills in what is spoilt, and removes noise. All is in fold steps, as on the tape.
"""
