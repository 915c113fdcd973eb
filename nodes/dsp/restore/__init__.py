"""`restore=True`: the board's input in volts, and not only its folds.

    samples -> mend -> the plain stages, with and without the mends -> estimate -> smooth -> Unfolded

The board subtracts a level for each count, and takes time to reach it. Mending hides the unsettled samples
from the method, so that it holds lock. The estimator then goes back to the samples as they came, learns the
levels and the settling, and fills in what is spoilt. The smoother removes noise. Each of these changes the
plain result only where that explains the samples better. All is in fold steps, as on the tape.
"""
