"""The paper's LP step: each fold is the one that brings the sample nearest its prediction.

It is the beam search with a width of one and no events, and is some twenty times as fast.
"""

import numpy as np

from nodes.dsp.jit import Floats, ordered_kernel, step_kernel
from nodes.dsp.methods.tracking.branches import ROUGH, cost_of, recent_variance
from nodes.dsp.methods.tracking.lock import RUN
from nodes.dsp.model.predictor import ORDER
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import DOUBT, GUARD, Tape, add_mark

RECENT = 4  # taps that are kept in registers, since reloading a value just stored stalls the processor


@step_kernel
def brink(spread: float) -> float:
    """The error up to which the next fold is no close rival, whether it is an outlier or a usual one."""
    return max(0.5 - SURE_NATS * ROUGH**2, min(0.5 - SURE_NATS * spread**2, 5 * spread))


@ordered_kernel
def snap(rows: Tape, first: int, end: int, taps: Floats, most_error: float, most_rise: float, errors: Floats) -> int:
    """x[n] = y[n] + round(prediction - y[n]), until an error or a rise is too large. Returns where that is.

    `errors` is a ring whose size is a power of two.
    """
    wrapped, signal, folds, ring = rows.wrapped, rows.signal, rows.folds, np.uint64(errors.size - 1)
    h4, h3, h2, h1 = taps[-4], taps[-3], taps[-2], taps[-1]
    x4, x3, x2 = signal[first - 4], signal[first - 3], signal[first - 2]
    # The last sample is kept as its two parts, so that one fold waits for the one before and nothing else.
    fold = float(folds[first - 1])
    rest = signal[first - 1] - fold
    for n in range(np.uint64(first), np.uint64(end)):  # unsigned indices need no check for wrapping
        offset = _older_terms(taps, signal, n) - wrapped[n] + h1 * rest + h4 * x4 + h3 * x3 + h2 * x2 + h1 * fold
        x4, x3, x2 = x3, x2, rest + fold
        rest, fold = wrapped[n], np.rint(offset)
        signal[n], folds[n], errors[n & ring] = rest + fold, fold, fold - offset
        if abs(fold - offset) > most_error or abs(rest + fold - signal[max(n, np.uint64(RUN)) - np.uint64(RUN)]) > most_rise:
            return int(np.int64(n))
    return end


@step_kernel
def _older_terms(taps: Floats, signal: Floats, n: int) -> float:
    total = 0.0
    for tap in range(np.uint64(taps.size - RECENT)):
        total += taps[tap] * signal[n + tap - np.uint64(taps.size)]
    return total


@step_kernel
def price(rows: Tape, spread: float, errors: Floats) -> None:
    """Turns the errors into costs. Past the brink a fold may have slipped, so its neighbours are doubted too."""
    variance = 0.0
    for n in range(ORDER, rows.wrapped.size):
        rows.marks[n] = 0
    for n in range(ORDER, rows.wrapped.size):
        error = errors[n]
        errors[n], variance = cost_of(error, max(variance, spread**2)), recent_variance(variance, error)
        if abs(error) > brink(spread):
            add_mark(rows.marks, DOUBT, max(n - GUARD, ORDER), n + GUARD)


@step_kernel
def weigh_priors(rows: Tape, taps: Floats, spreads: Floats, errors: Floats, costs: Floats) -> None:
    """The cost under each of a stack of predictors, as far as it gets with no error near a slip."""
    for prior in range(spreads.size):
        reached = snap(rows, np.int64(ORDER), rows.wrapped.size, taps[prior], 0.45, np.inf, errors)
        squares = 0.0
        for n in range(ORDER, reached):
            squares += errors[n] ** 2
        spread = spreads[prior]
        costs[prior] = squares / (2 * spread**2) + (reached - ORDER) * np.log(np.sqrt(2 * np.pi) * spread)
