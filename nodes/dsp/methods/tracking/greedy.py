"""The paper's LP step: each fold is the one that brings the sample nearest its prediction.

It is the beam search with a width of one and no events, and is some twenty times as fast.
"""

import numpy as np

from nodes.dsp.jit import Floats, inline_kernel, ordered_kernel, step_kernel
from nodes.dsp.methods.tracking.branches import ROUGH, cost_of, recent_variance
from nodes.dsp.methods.tracking.lock import Range, Residuals, has_run_away
from nodes.dsp.model.predictor import ORDER, Predictor
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import RESTART, RUN, Tape, marks_in

RECENT = 4  # taps that are kept in registers, since reloading a value just stored stalls the processor


@step_kernel
def brink(spread: float) -> float:
    """The error up to which the next fold is no close rival, whether it is an outlier or a usual one."""
    return max(0.5 - SURE_NATS * ROUGH**2, min(0.5 - SURE_NATS * spread**2, 4 * spread))


@step_kernel
def cruise(tape: Tape, at: int, end: int, predictor: Predictor, usual: Range, errors: Floats) -> int:
    """Goes on by runs, while no error is past the brink and their mean shows no slip. Returns how far."""
    if marks_in(tape.marks, at - ORDER, at) & RESTART:  # too few samples to predict from
        return at
    first, order = at, RECENT if predictor.spread[RECENT] < 0.03 else ORDER
    taps, spread = predictor.taps[order, ORDER - order :], predictor.spread[order]
    while at < end:
        until = min(at - at % RUN + RUN, end)
        if snap(tape, at, until, taps, predictor.mean, brink(spread), errors) < until:
            break
        total = 0.0
        for n in range(until - at):
            total += errors[n]
        if total**2 > 5**2 * RUN * spread**2 or has_run_away(tape.signal, until - 1, usual):
            break
        at = until
    for n in range(np.uint64(first), np.uint64(at)):
        tape.marks[n] = 0
    return at


@ordered_kernel
def snap(
    rows: Tape, first: int, end: int, taps: Floats, mean: float, most_error: float, errors: Floats
) -> int:
    """x[n] = y[n] + round(prediction - y[n]), until an error is too large. Returns where that is."""
    wrapped, signal, folds, bias = rows.wrapped, rows.signal, rows.folds, mean * (1 - taps.sum())
    h4, h3, h2, h1 = taps[-4], taps[-3], taps[-2], taps[-1]
    x4, x3, x2 = signal[first - 4], signal[first - 3], signal[first - 2]
    # The last sample is kept as its two parts, so that one fold waits for the one before and nothing else.
    fold = float(folds[first - 1])
    rest = signal[first - 1] - fold
    for n in range(np.uint64(first), np.uint64(end)):  # unsigned indices need no check for wrapping
        early = bias + _older_terms(taps, signal, n) - wrapped[n]
        offset = early + h1 * rest + h4 * x4 + h3 * x3 + h2 * x2 + h1 * fold
        x4, x3, x2 = x3, x2, rest + fold
        rest, fold = wrapped[n], np.rint(offset)
        signal[n], folds[n], errors[n - np.uint64(first)] = rest + fold, fold, fold - offset
        if abs(fold - offset) > most_error:
            return int(np.int64(n))
    return end


@inline_kernel
def _older_terms(taps: Floats, signal: Floats, n: int) -> float:
    total = 0.0
    for tap in range(np.uint64(taps.size - RECENT)):
        total += taps[tap] * signal[n + tap - np.uint64(taps.size)]
    return total


@step_kernel
def read(rows: Tape, predictor: Predictor, left: Residuals) -> int:
    """Decodes on from the first ORDER rows whatever the errors are, as the beam would at a width of one."""
    size, variance = rows.wrapped.size, 0.0
    end = snap(rows, ORDER, size, predictor.taps[ORDER], predictor.mean, 1.0, left.errors[ORDER:])
    for n in range(ORDER, size):
        rows.marks[n], left.costs[n] = 0, cost_of(left.errors[n], max(variance, predictor.spread[ORDER] ** 2))
        variance = recent_variance(variance, left.errors[n])
    return end


@step_kernel
def likeliest(rows: Tape, taps: Floats, spreads: Floats, mean: float, errors: Floats) -> int:
    """Of a stack of predictors, the one that costs least, as far as each gets with no error near a slip."""
    best, least = 0, np.inf
    for prior in range(spreads.size):
        count = snap(rows, ORDER, rows.wrapped.size, taps[prior], mean, 0.45, errors) - ORDER
        cost = count * np.log(2 * np.pi * spreads[prior] ** 2)
        for n in range(count):
            cost += (errors[n] / spreads[prior]) ** 2
        if cost < least:
            best, least = prior, cost
    return best
