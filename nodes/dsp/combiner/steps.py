"""Detects thresholds that are swapped, or misstated by whole divisors. Neither leaves any misfit.

Everything is in divisors. Both tests hold with overshoot and hysteresis: a fold's size is the step, and a
channel that folds spans at least its step. Noise moves each end of a span out by 2 to 3 times its RMS.
"""

import numpy as np

from nodes.dsp.combiner.ratio import Ratio
from nodes.dsp.jit import Floats, Integers

LEAST_FOLDS = 4  # that must show a step, so that a glitch or two cannot
NOISE = 0.1  # divisors RMS in one channel: the most with which the channels still agree
WIDEST_HOLE = 1 / 16  # of a channel's span. A signal with 16 values or fewer leaves a wider one.


def contradiction(y: Floats, whole: Integers, ratio: Ratio) -> tuple[int, float] | None:
    """The index of a channel whose samples show another threshold, and that threshold in volts."""
    first, second = y.T / ratio.divisor
    views = (first, second, whole, ratio.p, ratio.q), (second, first, -whole, ratio.q, ratio.p)
    for index, (own, other, difference, stated, other_step) in enumerate(views):
        step = _step_by_jumps(own, other, difference)
        is_narrow = (span := np.ptp(own)) < stated - NOISE
        # It has folded if the other channel's folds do not explain the difference, or the other spans more.
        if not step and is_narrow and (np.ptp(difference % other_step) or np.ptp(other) > span + 4 * NOISE):
            step = _step_by_span(own, difference)
        if step not in (0, 1, stated) and _is_swept(own):
            return index, step * ratio.divisor / 2
    return None


def _step_by_jumps(own: Floats, other: Floats, difference: Integers) -> int:
    """The size of most of this channel's jumps, where the other channel runs straight. Otherwise 0."""
    at = np.flatnonzero(np.diff(difference[1:])) + 1
    sizes = np.abs(difference[at + 1] - difference[at])
    bends, other_bends = (np.abs(each[at + 1] - 2 * each[at] + each[at - 1]) for each in (own, other))
    is_alone = difference[at] == difference[at - 1]
    clear = sizes[is_alone & (np.rint(other_bends) == 0)]
    if clear.size < LEAST_FOLDS:
        return 0
    size = int(np.median(clear))
    return size if 2 * np.count_nonzero(clear == size) > np.count_nonzero(bends > other_bends) else 0


def _step_by_span(own: Floats, difference: Integers) -> int:
    """This channel's span, if its ends are the two sides of a fold. Otherwise 0. It needs no oversampling.

    The other channel has the same value on both sides, so there the difference changes by the whole span.
    """
    low, high = own.min(), own.max()
    step = int(high - low + NOISE)
    is_new = np.diff(difference, prepend=0) != 0  # so that a value that lasts counts once
    tops = difference[is_new & (own > high - 4 * NOISE)]
    bottoms = difference[is_new & (own < low + 4 * NOISE)]
    if min(tops.size, bottoms.size) < LEAST_FOLDS or high - low > step + 6 * NOISE:
        return 0
    return step if np.isin(tops - step, bottoms).mean() > 0.5 else 0


def _is_swept(channel: Floats) -> bool:
    """Whether the signal fills the channel's span. The jumps between a few values need not be folds."""
    return bool(np.diff(np.sort(channel)).max() < WIDEST_HOLE * np.ptp(channel))
