"""`restore=True`: the board's input, and not only its folds. All is in fold steps.

    stage        cuts the stream into blocks, and runs these two on each:
    estimator    learns the signal's spectrum and the board's feedback, and corrects the samples. It uses
      spoilt       to find the samples that a fold has spoilt,
      fill         to estimate those from their neighbours, and
      crossings    to tell which folds noise has set off
    smoother     removes the noise outside the band

`diagnosis` reports what was learnt, and `calibration` learns it from a whole record, with `trips` for the
comparators and the loop's delay.
"""
