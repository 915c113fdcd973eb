"""Cheap starting points. On an easy block the first is right, and leaves the searches nothing to do."""

import numpy as np

from nodes.dsp.jit import Floats, kernel
from nodes.dsp.methods.usalg import flatten_differences

SPANS = (2, 4, -3, 3, -2, -4)  # for noisy signals; negative is backwards. Each fails in different places
ORDERS = (2, 3, 4, 5)  # for steep ones
GUESSES = len(SPANS) + len(ORDERS)


@kernel
def guess(phase: Floats, which: int) -> Floats:
    """The folds by one of the GUESSES rules."""
    if which >= len(SPANS):
        return flatten_differences(phase, ORDERS[which - len(SPANS)])
    if SPANS[which] < 0:
        return _follow_slope(phase[::-1].copy(), -SPANS[which])[::-1].copy()
    return _follow_slope(phase, SPANS[which])


@kernel
def _follow_slope(phase: Floats, span: int) -> Floats:
    """Each sample carries on the mean slope of the `span` intervals before it."""
    folds = np.zeros(len(phase))
    latest, share = phase[0], 1 / span
    for n in range(1, len(phase)):
        back = max(n - 1 - span, 0)
        fold = np.rint((1 + share) * latest - (share * (phase[back] + folds[back]) + phase[n]))
        folds[n], latest = fold, phase[n] + fold
    return folds
