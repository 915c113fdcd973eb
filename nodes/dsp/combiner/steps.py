"""Detects thresholds that are swapped, or misstated by whole divisors. Neither leaves any misfit.

Everything is in divisors. Both tests hold with overshoot and hysteresis: a fold's size is the step, and a
channel that folds spans at least its step.
"""

import numpy as np

from nodes.dsp.combiner.ratio import Ratio
from nodes.dsp.jit import Floats, Integers

MOST_BEND = 0.5  # the second difference of a channel that is calm
LEAST_FOLDS = 4
EDGE = 0.4  # divisors from an end of a channel's span, which is about what noise adds to that span
BINS, LEAST_FILLED = 32, 29  # of a channel's span


def contradiction(y: Floats, whole: Integers, ratio: Ratio) -> tuple[int, float] | None:
    """The index of a channel whose samples show another threshold, and that threshold in volts."""
    first, second = y.T / ratio.divisor
    views = (first, second, whole, ratio.p, ratio.q), (second, first, -whole, ratio.q, ratio.p)
    for index, (own, other, difference, stated, other_step) in enumerate(views):
        step = _step_by_jumps(own, other, difference)
        is_narrow = (span := np.ptp(own)) < stated - EDGE / 4
        # It has folded if the other channel's folds do not explain the difference, or the other spans more.
        if not step and is_narrow and (np.ptp(difference % other_step) or np.ptp(other) > span + EDGE):
            step = _step_by_span(own, difference)
        if step not in (0, 1, stated) and _is_swept(own):
            return index, step * ratio.divisor / 2
    return None


def _step_by_jumps(own: Floats, other: Floats, difference: Integers) -> int:
    """The size of most of this channel's jumps, if they leave the other calm. Otherwise 0."""
    at = np.flatnonzero(np.diff(difference[1:])) + 1
    sizes = np.abs(difference[at + 1] - difference[at])
    bends, other_bends = (np.abs(each[at + 1] - 2 * each[at] + each[at - 1]) for each in (own, other))
    is_alone = difference[at] == difference[at - 1]
    clear = sizes[is_alone & (other_bends < MOST_BEND)]
    if clear.size < LEAST_FOLDS:
        return 0
    size = int(np.median(clear))
    return size if 2 * np.count_nonzero(clear == size) > np.count_nonzero(bends > other_bends) else 0


def _step_by_span(own: Floats, difference: Integers) -> int:
    """This channel's span, if its ends are the two sides of a fold. Otherwise 0. It needs no oversampling.

    The other channel has the same value on both sides, so there the difference changes by the whole span.
    """
    low, high = own.min(), own.max()
    step = int(high - low + EDGE / 4)
    is_new = np.diff(difference, prepend=0) != 0  # so that a level that lasts counts once
    tops, bottoms = difference[is_new & (own > high - EDGE)], difference[is_new & (own < low + EDGE)]
    if min(tops.size, bottoms.size) < LEAST_FOLDS or high - low > step + 1.5 * EDGE:
        return 0
    return step if np.isin(tops - step, bottoms).mean() > 0.5 else 0


def _is_swept(channel: Floats) -> bool:
    """Whether the signal fills the channel's span. The jumps between a few levels need not be folds."""
    return bool(np.count_nonzero(np.histogram(channel, BINS)[0]) >= LEAST_FILLED)
