"""`published.lp`, with trust."""

import numpy as np
from numpy.typing import ArrayLike

from nodes.dsp.pipeline.unfolder import Unfolded
from nodes.dsp.published import lp, prediction_taps

BRINK = 0.42  # fold steps of error. At the limit of 0.11 rms, the next fold then has odds of 1 in 1,000.


def informed_lp(y: ArrayLike, threshold: float, covariance: ArrayLike, first: ArrayLike) -> Unfolded:
    """Unfolds by a fixed predictor of order P (Ordentlich et al., "A modulo-based architecture for ADC").

    y: the modulo samples in volts, shaped (n,), of a zero-mean signal.
    covariance: the noisy signal's autocovariance at lags 0 to P, in square volts.
    first: its first P samples, unfolded.

    Nothing recovers from a slip here, so trust ends at the first error that comes near one.
    """
    folds, taps = lp(y, threshold, covariance, first), prediction_taps(np.asarray(covariance, float))
    samples, trusted = np.asarray(y, float) + 2 * threshold * folds, np.ones(len(folds), bool)
    if len(samples) > len(taps):
        errors = samples[len(taps) :] - np.correlate(samples[:-1], taps)
        trusted[len(taps) :] = np.logical_and.accumulate(np.abs(errors) < 2 * threshold * BRINK)
    return Unfolded(samples, folds, trusted, anchored=trusted.copy())
