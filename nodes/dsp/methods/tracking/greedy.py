"""The paper's LP step: each fold is the one that brings the sample nearest its prediction."""

import numpy as np

from nodes.dsp.jit import Floats, Integers, kernel, ordered_kernel, step_kernel
from nodes.dsp.methods.tracking.checks import is_on_ramp, most_rise
from nodes.dsp.methods.tracking.path import (
    MARGIN,
    Observed,
    Path,
    Trial,
    cost_of,
    defies_counts,
    discount_clipping,
    error_law,
    expected_cost,
    history_at,
    judge,
)
from nodes.dsp.methods.tracking.predictor import MEMORY, ORDER, Moments, Predictor, absorb, refit
from nodes.dsp.pipeline.tape import BREAK, DOUBT, FRAME, marks_in

# Errors, in fold steps. One of 0.5 is a slip: the next fold is then the nearer.
OUTLIER = 0.22  # in doubt, if the predictor's spread does not account for it
SURPRISE = 0.34  # too near a slip to go on, likewise
UNACCOUNTED_SPREADS = 5.0

RECENT = 4  # taps kept in registers, since reloading a value just stored stalls the vector unit
COMPLETE = 1e6  # nats; outweighs any cost

# An easy block has no error near a slip, and its errors are as small and as unbiased as expected.
EASY_BLOCK = FRAME
GLANCE = 32  # samples beyond it that must be easy too
EASY_BRINK = 0.36  # fold steps
EASY_EXCESS = 0.75  # nats a sample
EASY_BIAS = 5.0  # standard errors
SMALL_SPREAD = 0.03  # fold steps; if the recent taps alone do this well, the others are skipped
LEARN_EVERY = 128  # easy blocks, once the window is half full


def try_greedily(observed: Observed, path: Path, predictor: Predictor, brink: float) -> Trial:
    """Decodes all but the first ORDER samples, up to the first error beyond `brink`."""
    path = path.part()
    return Trial(path, judge(path, ORDER, _predict(observed, path, predictor, brink)[0]))


@kernel
def best_prior(observed: Observed, path: Path, priors: Predictor, mean: float, brink: float) -> int:
    """Of a stack of predictors, the one that gets through most cheaply, or else gathers the most evidence."""
    end, best, best_score = observed.phase.size, 0, np.inf
    bias = np.empty(ORDER + 1)
    for index in range(len(priors.taps)):
        if (end - ORDER) * error_law(priors.spread[index, ORDER])[0] - COMPLETE > best_score:
            break  # not even a perfect fit could win from here on
        for order in range(history_at(path, ORDER), ORDER + 1):
            bias[order] = mean * (1 - priors.taps[index, order].sum())
        predictor = Predictor(priors.taps[index], bias, priors.spread[index])
        reached, cost = _predict(observed, path, predictor, brink)
        is_whole = reached == end and judge(path, ORDER, end) == end
        is_broken = marks_in(path.marks, ORDER, end) & BREAK != 0
        score = cost - is_whole * (COMPLETE / 2 if is_broken else COMPLETE)
        if score < best_score:
            best, best_score = index, score
    return best


@kernel
def cruise(
    observed: Observed, path: Path, at: int, moments: Moments, predictor: Predictor, blocks: Integers
) -> int:
    """Decides blocks, counted in `blocks`, for as long as they are easy. Returns how far that is."""
    span = EASY_BLOCK + GLANCE
    while at + span <= observed.phase.size and history_at(path, at) == ORDER:
        order = RECENT if predictor.spread[RECENT] < SMALL_SPREAD else ORDER
        reached = _snap(observed, path, at, at + span, predictor, order, EASY_BRINK)
        cost, error = _weigh(path, at, reached, predictor.spread[order])
        if reached < at + span or cost > span * (expected_cost(predictor.spread[order]) + EASY_EXCESS):
            break
        if abs(error) > EASY_BIAS * predictor.spread[order] * np.sqrt(span):
            break
        rise = abs(path.value[reached - 1] - path.value[reached - 1 - GLANCE])
        if most_rise(predictor, GLANCE) < min(rise, GLANCE):  # a loud signal often outclimbs any ramp
            break
        if defies_counts(observed, path, at, reached) or is_on_ramp(path.folds, at):
            break
        blocks[0] += 1
        end = at + EASY_BLOCK - (at + span) % FRAME  # so that each span ends with a frame, and none waits
        if moments.weight[0] < MEMORY / 2 or blocks[0] % LEARN_EVERY == 0:
            absorb(moments, path.value[at - ORDER : end])
            refit(moments, predictor)
        at = end
    return at


@step_kernel
def _predict(observed: Observed, path: Path, predictor: Predictor, brink: float) -> tuple[int, float]:
    """Extends `path` from its first ORDER samples. Returns how far, and at what cost."""
    n, order, cost = ORDER, history_at(path, ORDER), 0.0
    while n < observed.phase.size and predictor.spread[order] < brink / 2:
        end = observed.phase.size if order == ORDER else n + 1
        reached = _snap(observed, path, n, end, predictor, order, brink)
        cost += _weigh(path, n, reached, predictor.spread[order])[0]
        if reached < end:
            return reached, cost
        n, order = end, min(order + 1, ORDER)
    return n, cost


@ordered_kernel
def _snap(
    observed: Observed, path: Path, first: int, end: int, predictor: Predictor, order: int, brink: float
) -> int:
    """x[n] = y[n] + round(prediction - y[n]), up to an error near a slip. The errors go to `path.cost`."""
    phase, _, clipped = observed
    value, taps = path.value, predictor.taps[order]
    limit = min(brink, max(SURPRISE, UNACCOUNTED_SPREADS * predictor.spread[order]))
    h4, h3, h2, h1, bias = taps[-4], taps[-3], taps[-2], taps[-1], predictor.bias[order]
    x4, x3, x2 = value[first - 4], value[first - 3], value[first - 2]
    # The last sample is kept as its two parts, so that one fold waits for the one before and nothing else.
    fold = float(path.folds[first - 1])
    rest = value[first - 1] - fold
    for n in range(np.uint64(first), np.uint64(end)):  # unsigned indices need no check for wrapping
        older = bias + _older_terms(taps, value, n, order) if order > RECENT else bias
        offset = older - phase[n] + h1 * rest + h4 * x4 + h3 * x3 + h2 * x2 + h1 * fold
        x4, x3, x2 = x3, x2, rest + fold
        rest, fold = phase[n], np.rint(offset)
        error = fold - offset
        if abs(error) > limit:
            return int(np.int64(n))
        if clipped[n]:
            discounted = discount_clipping(error, rest, True)
            rest, error = rest + discounted - error, discounted
        value[n], path.folds[n], path.cost[n] = rest + fold, fold, error
    return end


@step_kernel
def _older_terms(taps: Floats, value: Floats, n: int, order: int) -> float:
    total = 0.0
    for tap in range(np.uint64(ORDER - order), np.uint64(ORDER - RECENT)):
        total += taps[tap] * value[n + tap - np.uint64(ORDER)]
    return total


@step_kernel
def _weigh(path: Path, first: int, end: int, spread: float) -> tuple[float, float]:
    """Turns the errors in `path.cost` into costs, and marks outliers. Returns the sums of both."""
    law = error_law(spread)
    outlier = min(max(OUTLIER, UNACCOUNTED_SPREADS * spread), 0.5 - MARGIN * spread**2)
    costs = errors = 0.0
    for n in range(np.uint64(first), np.uint64(end)):
        error = path.cost[n]
        path.cost[n] = cost = cost_of(error, law)
        path.marks[n] = DOUBT if abs(error) > outlier else 0
        costs, errors = costs + cost, errors + error
    return costs, errors
