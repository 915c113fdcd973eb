"""What the beam search scores: the ways in which a reading can go on to the next sample, and their costs.

A cost is a negative log-likelihood in nats. A sample that tells nothing, being uniform over one fold step,
costs 0. Each reading is a Kalman filter on the predictor, in which only spoilt samples are uncertain.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Table, inline_kernel, step_kernel
from nodes.dsp.model.predictor import ORDER, Predictor
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import RESTART, SPOILT

REACH = 2 * SURE_NATS  # behind the best, at which a reading is dropped
MOST_FOLDS = 16  # that are tried for one sample
ROUGH = 0.16  # fold steps: the largest deviation of the errors that can be followed for long
OUTLIER_COST = 3.5  # 3 % of the errors are that rough, whatever the others are
WRONG_COUNT_COST = 2.5  # up to 8 % of a board's counts are wrong
SPOILT_VARIANCE = 1 / 12  # of an error that is uniform over a fold step
LAGS = 8  # samples for which a spoilt one is still being estimated

# A reading's state is a row: its last ORDER samples, the covariance of the last LAGS, and its recent variance.
STATE_SIZE = ORDER + LAGS * LAGS + 1


class Step:
    """One sample of one reading."""

    parent: int
    fold: int
    mark: int  # 0, SPOILT or RESTART
    order: int  # how many samples predict it
    unsure_for: int  # samples for which the covariance is not 0
    cost: float
    total: float
    predicted: float
    error: float
    variance: float  # of the prediction
    fitted: float  # the final estimate of the sample LAGS - 1 before
    key: int  # these two are the search's
    disputed: int


class Sample(NamedTuple):
    wrapped: float  # less the signal's mean, as are the states
    is_clipped: bool
    counted: float  # the change in the board's count, or NaN


class Odds(NamedTuple):
    """The costs of events. Infinity rules one out."""

    spoilt_at_fold: float
    spoilt_elsewhere: float
    corner: float
    turn: float
    restart: float
    low: float  # beyond these two, in wrapped values, a fold is due
    high: float


@inline_kernel
def cost_of(error: float, variance: float) -> float:
    """Under a Gaussian, or a wider one for outliers."""
    rough = max(variance, ROUGH**2)
    usual = error**2 / variance + np.log(2 * np.pi * variance)
    return float(min(usual, error**2 / rough + np.log(2 * np.pi * rough) + 2 * OUTLIER_COST) / 2)


@inline_kernel
def recent_variance(variance: float, error: float) -> float:
    """Large errors come in runs, as after a corner or an onset."""
    return min(variance + (error**2 - variance) / 4, ROUGH**2)


@step_kernel
def branch(
    sample: Sample,
    steps: Table[Step],
    first: int,
    end: int,
    states: Floats,
    predictor: Predictor,
    odds: Odds,
    offers: Table[Step],
) -> int:
    """Offers every likely way on from steps[first:end], of which the first is the best. Returns how many."""
    taps, count, limit, is_upset = predictor.taps, 0, np.inf, False
    for turn in range(first, end + 2):
        is_corner, is_restart = turn == end, turn == end + 1  # the best reading has these two further turns
        if is_corner and not is_upset:
            break
        index = min(turn, first) if turn >= end else turn
        parent, row = steps[index], index - first
        order, predicted = 0 if is_restart else 2 if is_corner else min(parent.order + 1, ORDER), 0.0
        toll = odds.restart if is_restart else odds.corner if is_corner else 0.0
        for tap in range(taps.shape[1]):
            predicted += taps[order, tap] * states[row, tap]
        variance = max(predictor.spread[order] ** 2, odds.turn if is_corner else states[row, -1])
        for i in range(LAGS if parent.unsure_for else 0):
            for j in range(LAGS):
                variance += (
                    taps[order, ORDER - LAGS + i]
                    * states[row, ORDER + LAGS * i + j]
                    * taps[order, ORDER - LAGS + j]
                )
        nearest = np.rint(predicted - sample.wrapped)
        miss = sample.wrapped + nearest - predicted
        is_due = not odds.low < predicted + predictor.mean - parent.fold < odds.high
        price = odds.spoilt_at_fold * (not sample.is_clipped) if is_due else odds.spoilt_elsewhere
        is_odd = miss**2 > 6 * variance
        is_upset |= turn == first and order > LAGS and miss**2 > 7 * predictor.spread[order] ** 2
        for way in range(-1 if is_odd and order > 1 and turn < end else 0, MOST_FOLDS):
            away = (way + 1) // 2 * (1 if (way % 2 == 1) == (miss < 0) else -1)  # 0, and then either side
            cost = price if way < 0 else cost_of(miss + away, variance) + toll
            if not parent.total + cost < limit:
                if way < 0:
                    continue
                break
            offer, count = offers[count], count + 1
            offer.parent, offer.fold, offer.order = index, int(nearest + away), order - is_corner
            offer.mark = SPOILT if way < 0 else RESTART if is_restart else 0
            offer.predicted, offer.error, offer.variance, offer.cost = predicted, miss + away, variance, cost
            is_contradicted = abs(offer.fold - parent.fold - sample.counted) > 0
            offer.total = parent.total + cost + WRONG_COUNT_COST * is_contradicted
            limit = min(limit, offer.total + REACH)
    return count


@inline_kernel
def advance(step: Step, parent: Step, old: Floats, taps: Floats, new: Floats, shared: Floats) -> None:
    """Kalman's update of the state `old` into `new`. `shared` is room to work in."""
    for lag in range(new.size - LAGS * LAGS - 2):
        new[lag] = old[np.uint64(lag + 1)]
    is_spoilt, was_unsure = step.mark == SPOILT, parent.unsure_for > 0
    step.unsure_for = LAGS if is_spoilt else (parent.unsure_for - 1) * was_unsure
    new[ORDER - 1] = step.predicted + step.error
    new[-1] = old[-1] if is_spoilt else recent_variance(old[-1], step.error) * (step.order > 1)
    if is_spoilt or was_unsure:
        shared[LAGS] = step.variance  # before it comes each older sample's covariance with the new one
        for i in range(LAGS):
            total = 0.0
            for j in range(LAGS * was_unsure):
                total += old[ORDER + LAGS * i + j] * taps[ORDER - LAGS + j]
            shared[i] = total
        gain = 1 / (step.variance + SPOILT_VARIANCE * is_spoilt)
        new[ORDER - 1] = step.predicted
        for i in range(LAGS):
            new[ORDER - LAGS + i] += shared[i + 1] * gain * step.error
            for j in range(LAGS):
                if max(i, j) == LAGS - 1:
                    prior = shared[min(i, j) + 1]
                else:
                    prior = old[ORDER + LAGS * (i + 1) + j + 1] if was_unsure else 0.0
                new[ORDER + LAGS * i + j] = prior - shared[i + 1] * gain * shared[j + 1]
    step.fitted = new[ORDER - LAGS]
