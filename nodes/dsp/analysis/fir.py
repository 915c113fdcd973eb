"""A linear-phase band filter with no delay, which never reaches across a break or a missing sample."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from nodes.dsp.jit import Flags

STOP_DB = 100  # below a 16-bit ADC's noise. It also keeps the band flat to one part in 100,000.
TRANSITION = 0.2  # of the band's width. The taps, and so the delay, grow as its inverse.
MAX_TAPS = 1 << 21  # which take 16 MB
LARGEST = 1e12  # a larger sample counts as missing, or the FFT's rounding would spread it past the taps

Array = NDArray[Any]


def widest_band(rate: float, decimate: int) -> float:
    """The top of a band whose usual transition ends at the output's Nyquist frequency."""
    return rate / decimate / 2 / (1 + TRANSITION)


def design(rate: float, low: float, high: float, decimate: int = 1) -> NDArray[np.float64]:
    """An odd number of taps that pass `low` to `high` Hz, and stop all that decimating would alias."""
    nyquist = rate / decimate / 2
    if high >= nyquist:
        remedy = '"decimate" or "bandwidth"' if decimate > 1 else '"bandwidth"'
        raise ValueError(
            f"{rate / decimate:g} samples a second hold frequencies below {nyquist:g} Hz only, and the band "
            f"reaches {high:g} Hz: lower {remedy}"
        )
    width = min(TRANSITION * (high - low), nyquist - high, low or np.inf)
    count, beta = signal.kaiserord(STOP_DB, width / (rate / 2))
    if count > MAX_TAPS:
        raise ValueError(
            f"an edge only {width:g} Hz wide would take {count:,} taps: widen the band, keep it further "
            f"from 0 and {nyquist:g} Hz, or decimate with another filter first"
        )
    edges = [low - width / 2, high + width / 2] if low else [high + width / 2]
    return signal.firwin(count | 1, edges, window=("kaiser", beta), pass_zero=not low, fs=rate)


def apply(taps: Array, samples: Array, breaks: Flags) -> tuple[Array, Flags]:
    """One channel filtered, and True where the taps lay wholly within one stretch.

    Each stretch is mirrored through its ends, which keeps their value and slope. One that is too short for
    that is left as it is. So a result depends only on the samples that its taps cover.
    """
    reach = len(taps) // 2
    is_present = abs(samples) < LARGEST
    cuts = np.flatnonzero(breaks[1:] | ~is_present[1:] | ~is_present[:-1]) + 1
    filtered, is_whole = samples.astype(np.result_type(samples, float)), np.zeros(len(samples), bool)
    for first, end in pairwise([0, *cuts.tolist(), len(samples)]):
        if end - first > reach:
            mirrored = np.pad(filtered[first:end], reach, "reflect", reflect_type="odd")
            filtered[first:end] = signal.oaconvolve(mirrored, taps, "valid")
            is_whole[first + reach : end - reach] = True
    return filtered, is_whole


def spread(flags: Flags, rows: NDArray[np.int64], before: int, after: int) -> Flags:
    """For each of `rows`, whether a flag is set from `before` rows earlier to `after` rows later."""
    totals = np.insert(flags.cumsum(axis=0), 0, 0, axis=0)
    found: Flags = totals[(rows + after + 1).clip(max=len(flags))] > totals[(rows - before).clip(0)]
    return found
