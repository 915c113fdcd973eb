"""The paper's LP step: each fold is the one that brings the sample nearest its prediction."""

import numpy as np

from nodes.dsp.decoder import Observed
from nodes.dsp.tracking.path import (
    DOUBT,
    MARGIN,
    Path,
    cost_of,
    discount_clipping,
    error_law,
    history_at,
    judge,
)
from nodes.dsp.tracking.predictor import ORDER, Predictor
from nodes.jit import kernel

# Errors, in fold steps. One of 0.5 is a slip, and the next fold is then the nearer.
OUTLIER = 0.22  # in doubt, if the predictor's spread does not account for it
SURPRISE = 0.34  # too near a slip to go on, likewise
BRINK = 0.42  # too near a slip, whatever the spread
UNACCOUNTED_SPREADS = 5.0
COMPLETE = 1e6  # nats; outweighs any cost
RECENT = 4  # taps kept in registers: reloading a value just stored would stall the vector unit


@kernel
def predict_greedily(
    observed: Observed, path: Path, first: int, end: int, predictor: Predictor, brink: float
) -> tuple[int, float, float]:
    """Extends `path` from `first`, and stops at an error near a slip. Needs ORDER samples before `first`.

    Returns where it stopped, and the sums of the costs and of the errors.
    """
    phase, _, clipped = observed
    value, folds, cost, marks = path
    n, order, costs, errors = first, history_at(path, first), 0.0, 0.0
    while n < end:
        taps, bias, spread = predictor.taps[order], predictor.bias[order], predictor.spread[order]
        law, unaccounted = error_law(spread), UNACCOUNTED_SPREADS * spread
        limit, outlier = min(brink, max(SURPRISE, unaccounted)), max(OUTLIER, unaccounted)
        outlier = min(outlier, 0.5 - MARGIN * spread**2)  # beyond which the next fold is nearly as likely
        if spread > brink / 2:
            break
        x4, x3, x2, x1 = value[n - 4], value[n - 3], value[n - 2], value[n - 1]
        h4, h3, h2, h1 = taps[-4], taps[-3], taps[-2], taps[-1]
        for _ in range(end - n if order == ORDER else 1):
            at, older = np.uint64(n), bias  # unsigned indices need no check for wrapping
            for lag in range(ORDER - RECENT):
                older += taps[lag] * value[np.uint64(n - ORDER + lag)]
            predicted = older + h4 * x4 + h3 * x3 + h2 * x2 + h1 * x1
            fold = np.rint(predicted - phase[at])
            sample = phase[at] + fold
            error = sample - predicted
            if abs(error) > limit:
                return n, costs, errors
            if clipped[at]:
                error = discount_clipping(error, phase[at], True)
                sample = predicted + error
            value[at], folds[at], cost[at] = sample, fold, cost_of(error, law)
            marks[at] = DOUBT if abs(error) > outlier else 0
            x4, x3, x2, x1 = x3, x2, x1, sample
            n, costs, errors = n + 1, costs + cost[at], errors + error
        order = min(order + 1, ORDER)
    return n, costs, errors


@kernel
def best_prior(
    observed: Observed, path: Path, first: int, end: int, priors: Predictor, mean: float, brink: float
) -> int:
    """Of a stack of predictors, the one that gets to `end` most cheaply, or else gathers the most evidence."""
    best, best_score = 0, np.inf
    bias = np.empty(ORDER + 1)
    for index in range(len(priors.taps)):
        if (end - first) * error_law(priors.spread[index, ORDER])[0] - COMPLETE > best_score:
            break  # not even a perfect fit could win from here on
        for order in range(history_at(path, first), ORDER + 1):
            bias[order] = mean * (1 - priors.taps[index, order].sum())
        predictor = Predictor(priors.taps[index], bias, priors.spread[index])
        reached, cost, _ = predict_greedily(observed, path, first, end, predictor, brink)
        score = cost - (COMPLETE if reached == end and judge(path, first, end) == end else 0)
        if score < best_score:
            best, best_score = index, score
    return best
