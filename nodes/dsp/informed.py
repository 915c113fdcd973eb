"""Linear prediction as the paper states it: given the covariance and the first unfolded samples."""

import numpy as np
from numpy.typing import ArrayLike

from nodes.dsp import inputs
from nodes.dsp.jit import Floats, kernel
from nodes.dsp.tracking.follower import BRINK
from nodes.dsp.tracking.predictor import toeplitz
from nodes.dsp.unfolder import Unfolded


def informed_lp(y: ArrayLike, threshold: float, covariance: ArrayLike, first: ArrayLike) -> Unfolded:
    """Unfolds by a fixed predictor of order P (Ordentlich et al., "A modulo-based architecture for ADC").

    y: the modulo samples in volts, shaped (n,), of a zero-mean signal.
    covariance: the noisy signal's autocovariance at lags 0 to P, in square volts.
    first: its first P samples, unfolded.

    Nothing recovers from a slip here, so trust ends at the first error that comes near one.
    """
    y, covariance, first = (np.array(values, float) for values in (y, covariance, first))
    inputs.check_positive("threshold", threshold)
    if not all(values.ndim == 1 and np.isfinite(values).all() for values in (y, covariance, first)):
        raise ValueError("y, covariance and first must be finite and shaped (n,)")
    if not 0 < first.size == covariance.size - 1:
        raise ValueError(f"{first.size} first samples need the covariance at lags 0 to {first.size}")
    step = 2 * threshold
    taps = np.linalg.lstsq(toeplitz(covariance[:-1]), covariance[:0:-1])[0]
    signal, errors = y / step, np.zeros(y.size)
    known = slice(min(first.size, y.size))
    signal[known] += np.rint((first[known] - y[known]) / step)
    _snap_to_predictions(signal, taps, errors)
    folds = np.rint(np.nan_to_num(signal - y / step).clip(-(2**62), 2**62)).astype(np.int64)
    trusted = np.logical_and.accumulate(np.abs(errors) < BRINK)
    return Unfolded(y + step * folds, folds, trusted, anchored=trusted.copy())


@kernel
def _snap_to_predictions(signal: Floats, taps: Floats, errors: Floats) -> None:
    """g[n] = prediction + mod(y[n] - prediction), in place and in fold steps."""
    for n in range(taps.size, signal.size):
        predicted = 0.0
        for tap in range(taps.size):
            predicted += taps[tap] * signal[n - taps.size + tap]
        signal[n] += np.rint(predicted - signal[n])
        errors[n] = signal[n] - predicted
