"""What the beam search scores: the ways in which a reading can go on to the next sample, and their costs.

A reading is one choice of folds for the samples so far. A cost is a negative log-likelihood in nats, and a
sample that tells nothing, being uniform over one fold step, costs 0. Each reading is a Kalman filter on the
predictor, in which only the spoilt samples are uncertain.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Table, inline_kernel
from nodes.dsp.model.predictor import ORDER, Predictor
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import RESTART, SPOILT

DROP_NATS = 2 * SURE_NATS  # behind the best, at which a reading is dropped
MOST_TRIED = 16  # folds for one sample: the span of the usual board's counter
ROUGH = 0.16  # fold steps: the deviation of errors at which the greedy step slips once in 500 samples
OUTLIER_COST = 3.5  # -ln 0.03: that share of the errors is ROUGH, whatever the others are
LAGS = 8  # samples for which a spoilt one is still being estimated. Its cost grows with the square.

# A reading's state: its last ORDER samples, the covariance of the last LAGS, and its recent variance.
STATE_SIZE = ORDER + LAGS * LAGS + 1


class Link:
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


class Mode(NamedTuple):
    """What the signal may do at a sample."""

    most_order: int  # how many samples before it still predict it
    least_variance: float
    cost: float  # infinity rules the mode out


class Odds(NamedTuple):
    modes: tuple[Mode, Mode, Mode]  # it goes on, turns a corner or restarts
    spoilt_at_fold: float  # these two are costs
    spoilt_elsewhere: float
    centre: float  # further than `due` from here, a wrapped sample is about to fold
    due: float
    code: float  # of the ADC. A slow signal moves by whole codes, and that is no surprise.


@inline_kernel
def cost_of(error: float, variance: float) -> float:
    """Under a Gaussian, or a wider one for outliers."""
    rough = max(variance, ROUGH**2)
    usual = error**2 / variance + np.log(2 * np.pi * variance)
    return float(min(usual, error**2 / rough + np.log(2 * np.pi * rough) + 2 * OUTLIER_COST) / 2)


@inline_kernel
def recent_variance(variance: float, error: float) -> float:
    """Over about four samples. Large errors come in runs, as after a corner or an onset."""
    return min(variance + (error**2 - variance) / 4, ROUGH**2)


@inline_kernel
def branch(
    wrapped: float,
    is_clipped: bool,
    links: Table[Link],
    first: int,
    end: int,
    states: Floats,
    predictor: Predictor,
    odds: Odds,
    offers: Table[Link],
) -> int:
    """Offers every likely way on from links[first:end], of which the first is the best. Returns how many.

    Each of them may go on. The best may take the other modes too, if the sample surprises it.
    """
    count, limit, is_surprised = 0, np.inf, False
    for turn in range(first, end + len(odds.modes) - 1):
        if turn == end and not is_surprised:
            break
        index, mode = (turn, odds.modes[0]) if turn < end else (first, odds.modes[turn - end + 1])
        parent, order = links[index], min(links[index].order + 1, mode.most_order)
        predicted, variance = _predict(parent, states, index - first, predictor, order, mode.least_variance)
        nearest = np.rint(predicted - (wrapped - predictor.mean))
        miss = wrapped - predictor.mean + nearest - predicted
        is_due = abs(predicted + predictor.mean - parent.fold - odds.centre) > odds.due
        price = odds.spoilt_at_fold * (not is_clipped) if is_due else odds.spoilt_elsewhere
        if turn == first and order > LAGS:
            is_surprised = miss**2 > SURE_NATS * max(predictor.spread[order], odds.code / 2) ** 2
        may_be_spoilt = turn < end and order > 1 and miss**2 > 6 * variance  # once in 70 samples, by chance
        for way in range(-1 if may_be_spoilt else 0, MOST_TRIED):
            away = (way + 1) // 2 * (1 if (way % 2 == 1) == (miss < 0) else -1)  # 0, and then either side
            cost = price if way < 0 else cost_of(miss + away, variance) + mode.cost
            if parent.total + cost < limit:
                offer, count, limit = offers[count], count + 1, min(limit, parent.total + cost + DROP_NATS)
                offer.parent, offer.fold, offer.order = index, int(nearest + away), order - (turn == end)
                offer.mark = SPOILT if way < 0 else RESTART * (mode.most_order == 0)
                offer.predicted, offer.error, offer.variance = predicted, miss + away, variance
                offer.cost, offer.total = cost, parent.total + cost
            elif way >= 0:
                break
    return count


@inline_kernel
def _predict(
    parent: Link, states: Floats, row: int, predictor: Predictor, order: int, least_variance: float
) -> tuple[float, float]:
    """The next sample, less the signal's mean, and its variance."""
    taps, predicted, old = predictor.taps, 0.0, ORDER - LAGS
    for tap in range(taps.shape[1]):
        predicted += taps[order, tap] * states[row, tap]
    variance = max(predictor.spread[order] ** 2, least_variance or states[row, -1])
    for i in range(LAGS if parent.unsure_for else 0):
        for j in range(LAGS):
            variance += taps[order, old + i] * states[row, ORDER + LAGS * i + j] * taps[order, old + j]
    return predicted, variance


@inline_kernel
def advance(link: Link, parent: Link, old: Floats, taps: Floats, new: Floats, shared: Floats) -> None:
    """Kalman's update of the state `old` into `new`. `shared` is room to work in."""
    for lag in range(new.size - LAGS * LAGS - 2):
        new[lag] = old[np.uint64(lag + 1)]
    is_spoilt, was_unsure = link.mark == SPOILT, parent.unsure_for > 0
    link.unsure_for = LAGS if is_spoilt else (parent.unsure_for - 1) * was_unsure
    new[ORDER - 1] = link.predicted + link.error
    new[-1] = old[-1] if is_spoilt else recent_variance(old[-1], link.error) * (link.order > 1)
    if is_spoilt or was_unsure:
        shared[LAGS] = link.variance  # before it comes each older sample's covariance with the new one
        for i in range(LAGS):
            total = 0.0
            for j in range(LAGS * was_unsure):
                total += old[ORDER + LAGS * i + j] * taps[ORDER - LAGS + j]
            shared[i] = total
        gain = 1 / (link.variance + is_spoilt / 12)  # a spoilt sample's error is uniform over a fold step
        new[ORDER - 1] = link.predicted
        for i in range(LAGS):
            new[ORDER - LAGS + i] += shared[i + 1] * gain * link.error
            for j in range(LAGS):
                if max(i, j) == LAGS - 1:
                    prior = shared[min(i, j) + 1]
                else:
                    prior = old[ORDER + LAGS * (i + 1) + j + 1] if was_unsure else 0.0
                new[ORDER + LAGS * i + j] = prior - shared[i + 1] * gain * shared[j + 1]
    link.fitted = new[ORDER - LAGS]
