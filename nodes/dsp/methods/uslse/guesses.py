"""Cheap starting points. On an easy block the first is right, and leaves the searches nothing to do."""

import numpy as np

from nodes.dsp.jit import Floats, kernel
from nodes.dsp.methods.usalg import flatten_differences

SPANS = (2, 3, -3, -2)  # samples, for noisy signals. Negative is backwards. Each fails in other places.
ORDERS = (2, 3, 4)  # of USAlg, for steep signals. A higher one amplifies noise 16 times or more.
GUESSES = len(SPANS) + len(ORDERS)


@kernel
def guess(wrapped: Floats, which: int) -> Floats:
    """The folds by one of the GUESSES rules."""
    if which >= len(SPANS):
        return flatten_differences(wrapped, ORDERS[which - len(SPANS)])
    if SPANS[which] < 0:
        return _follow_slope(wrapped[::-1].copy(), -SPANS[which])[::-1].copy()
    return _follow_slope(wrapped, SPANS[which])


@kernel
def _follow_slope(wrapped: Floats, span: int) -> Floats:
    """Each sample carries on the mean slope of the `span` intervals before it."""
    folds = np.zeros(len(wrapped))
    latest, share = wrapped[0], 1 / span
    for n in range(1, len(wrapped)):
        back = max(n - 1 - span, 0)
        fold = np.rint((1 + share) * latest - (share * (wrapped[back] + folds[back]) + wrapped[n]))
        folds[n], latest = fold, wrapped[n] + fold
    return folds
