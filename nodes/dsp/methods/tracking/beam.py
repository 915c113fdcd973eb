"""A beam search over fold sequences: keep the likeliest few, and decide late.

Each sequence may go on to any likely fold, skip a glitch, or start again after a jump in time.
Those that cost too much more than the best are dropped, so the beam is wide only while in doubt.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.jit import Floats, Integers, kernel, step_kernel
from nodes.dsp.methods.tracking.path import (
    GLITCH,
    JUMP,
    LOST_MISFIT,
    MARGIN,
    Observed,
    Path,
    cost_of,
    discount_clipping,
    error_law,
    grow_misfit,
    history_at,
)
from nodes.dsp.methods.tracking.predictor import ORDER, Predictor
from nodes.dsp.pipeline.tape import BREAK, DOUBT, LARGE_GLITCH, UNKNOWN_COUNT

REACH = 16.0  # nats above the best at which a sequence is dropped
WRONG_COUNT = 2.5  # nats for contradicting the board
ODD_SPREADS = 2.7  # an error must be this large to suggest a glitch or a jump
MOST_BRANCHES = 16  # folds tried for one sample
LOOSE_FOR = 8  # samples for which a glitch's true value is still being estimated
SETTLED_AFTER = 48  # samples; a rival that has lasted so long differs in level
GRADES = 32
HASH_SLOTS = 512
HASH_MULTIPLIER = 0x1E3779B97F4A7C15

STEP = np.dtype(
    [
        ("parent", np.int64),
        ("fold", np.int64),
        ("mark", np.int64),
        ("order", np.int64),  # samples since a jump, up to ORDER
        ("key", np.int64),  # the latest steps; sequences that share them merge
        ("total", np.float64),
        ("grade", np.int64),  # its total above the best one's, coarsely
        ("cost", np.float64),
        ("value", np.float64),
        ("loose_lag", np.int64),  # how far back the latest glitch lies, or 0
        ("loose_value", np.float64),
        ("loose_variance", np.float64),
        ("rival_lag", np.int64),  # how far back a close rival differed before it merged here, or 0
    ]
)
Steps = NDArray[Any]


class Odds(NamedTuple):
    glitch: float  # nats
    jump: float  # infinite if the signal is too loud to try every level
    count_offset: float  # the board's count less the fold, or NaN to ignore the counts


@kernel
def search(observed: Observed, path: Path, predictor: Predictor, odds: Odds, width: int) -> tuple[int, int]:
    """Extends `path` from its first ORDER samples. Returns where it gave up, and the steps that it took."""
    size = observed.phase.size
    steps = np.empty((size - ORDER) * width + 1, STEP)
    offers = np.empty((width + 1) * (MOST_BRANCHES + 1), STEP)
    ranks, tallies = np.empty(offers.size, np.int64), np.empty(GRADES + 2, np.int64)
    seen = np.zeros(HASH_SLOTS, np.int64)  # where in `steps` each key was last kept
    histories, spare = np.empty((width, ORDER)), np.empty((width, ORDER))
    laws = np.empty((ORDER + 1, 4))
    for order in range(ORDER + 1):
        laws[order, 0], laws[order, 1], laws[order, 2], laws[order, 3] = error_law(predictor.spread[order])
    root = steps[0]
    root.order, root.key, root.total, root.loose_lag = history_at(path, ORDER), 0, 0.0, 0
    for lag in range(ORDER):
        histories[0, lag] = path.value[lag]
    first, end, n, misfit = 0, 1, ORDER, 0.0
    while n < size and misfit < 1.5 * LOST_MISFIT:
        count = _branch(observed, n, steps, first, end, histories, predictor, laws, odds, offers)
        kept = _select(offers, ranks, _rank(offers, count, tallies, ranks), steps, end, width, seen)
        for row in range(kept):
            step = steps[end + row]
            source = step.parent - first
            for lag in range(histories.shape[1] - 1):
                spare[row, lag] = histories[source, np.uint64(lag + 1)]
            spare[row, ORDER - 1] = step.value
            if step.loose_lag:
                spare[row, ORDER - step.loose_lag] = step.loose_value
        misfit = grow_misfit(misfit, steps[end].cost)
        histories, spare, first, end, n = spare, histories, end, end + kept, n + 1
    _trace(observed, path, n, steps, first, end)
    return n, end


@step_kernel
def _branch(
    observed: Observed,
    n: int,
    steps: Steps,
    first: int,
    end: int,
    histories: Floats,
    predictor: Predictor,
    laws: Floats,
    odds: Odds,
    offers: Steps,
) -> int:
    """Offers every likely way on from steps[first:end], of which the first is the best. Returns how many."""
    phase, clipped = observed.phase[n], observed.clipped[n]
    counted = np.nan if observed.counts[n] == UNKNOWN_COUNT else observed.counts[n] - odds.count_offset
    count, limit, jumps = 0, np.inf, False
    for turn in range(first, end + 1):
        jump = turn == end  # the best sequence has a second turn, without its history
        if jump and not jumps:
            break
        index = first if jump else turn
        parent = steps[index]
        order, lag = (0, 0) if jump else (parent.order, parent.loose_lag)
        predicted = predictor.bias[order]
        for tap in range(histories.shape[1]):  # a constant bound would be unrolled, and not vectorised
            predicted += predictor.taps[order, tap] * histories[index - first, tap]
        law = laws[order, 0], laws[order, 1], laws[order, 2], laws[order, 3]
        variance, pull = predictor.spread[order] ** 2, 0.0
        if lag:  # a Kalman update of the one unknown sample
            tap = predictor.taps[order, ORDER - lag]
            variance += tap**2 * parent.loose_variance
            law, pull = error_law(np.sqrt(variance)), tap * parent.loose_variance / variance
        nearest = np.rint(predicted - phase)
        miss = phase + nearest - predicted
        odd = miss**2 > ODD_SPREADS**2 * variance
        if turn == first:
            jumps = order == ORDER and (odd or abs(nearest - counted) > 0)
        for branch in range(-1 if odd and order > 1 else 0, MOST_BRANCHES):
            glitch = branch < 0
            away = (branch + 1) // 2 * (1 if (branch % 2 == 1) == (miss < 0) else -1)  # 0, then either side
            error = 0.0 if glitch else discount_clipping(miss + away, phase, clipped)
            cost = (0.0 if clipped else odds.glitch) if glitch else cost_of(error, law)
            cost += odds.jump if jump else 0.0
            total = parent.total + cost
            if not total < limit:
                if glitch:
                    continue
                break
            total += WRONG_COUNT if abs(nearest + away - counted) > 0 else 0.0
            limit = min(limit, total + REACH)
            offer, count = offers[count], count + 1
            offer.parent, offer.fold, offer.total, offer.cost = index, nearest + away, total, cost
            offer.value, offer.order, offer.rival_lag = predicted + error, min(order + 1, ORDER), 0
            offer.mark = GLITCH if glitch else JUMP if jump else 0
            offer.key = parent.key << 6 | (offer.fold & 15) << 2 | glitch << 1 | (order < ORDER - 8)
            offer.loose_lag = 1 if glitch else lag + 1 if 0 < lag < LOOSE_FOR else 0
            if glitch:
                offer.loose_value, offer.loose_variance = predicted, variance
            elif lag:
                offer.loose_value = parent.loose_value + pull * error
                offer.loose_variance = parent.loose_variance * predictor.spread[order] ** 2 / variance
    return count


@step_kernel
def _rank(offers: Steps, count: int, tallies: Integers, ranks: Integers) -> int:
    """A counting sort by cost of the offers within reach, with the very best first. Returns how many."""
    best = 0
    for offer in range(count):
        if offers[offer].total < offers[best].total:
            best = offer
    for grade in range(GRADES + 2):
        tallies[grade] = 0
    for offer in range(count):
        excess = (offers[offer].total - offers[best].total) / REACH
        offers[offer].grade = 0 if offer == best else 1 + int(min(excess, 1.0) * (GRADES - 1))
        tallies[offers[offer].grade + 1] += 1
    for grade in range(GRADES):
        tallies[grade + 1] += tallies[grade]
    within_reach = int(tallies[GRADES])
    for offer in range(count):
        ranks[tallies[offers[offer].grade]] = offer
        tallies[offers[offer].grade] += 1
    return within_reach


@step_kernel
def _select(
    offers: Steps, ranks: Integers, ranked: int, steps: Steps, end: int, width: int, seen: Integers
) -> int:
    """Appends the best offers to `steps`, and merges those that have met. Returns how many are kept."""
    kept = end
    for place in range(ranked):
        offer = offers[ranks[place]]
        slot = (offer.key * HASH_MULTIPLIER >> 40) % HASH_SLOTS
        twin = seen[slot]
        if twin < end or steps[twin].key != offer.key:
            if kept == end + width:
                break
            steps[kept], seen[slot], kept = offer, kept, kept + 1
        elif offer.total < steps[twin].total + MARGIN:
            ours, theirs, lag, rival_lag = steps[twin].parent, offer.parent, 1, steps[twin].rival_lag
            while ours != theirs:
                if steps[ours].fold != steps[theirs].fold:
                    rival_lag = max(rival_lag, lag)
                ours, theirs, lag = steps[ours].parent, steps[theirs].parent, lag + 1
            if offer.total < steps[twin].total:
                steps[twin] = offer
            steps[twin].rival_lag = rival_lag
    return kept - end


@kernel
def _trace(observed: Observed, path: Path, reached: int, steps: Steps, first: int, end: int) -> None:
    """Writes the best sequence into `path`, in doubt wherever a close rival parts from it."""
    index, doubted_from, loose_at, loose_value = first, reached, -1, 0.0
    for n in range(reached - 1, ORDER - 1, -1):
        step = steps[index]
        if step.loose_lag and loose_at != n + 1 - step.loose_lag:
            loose_at, loose_value = n + 1 - step.loose_lag, step.loose_value
        if step.rival_lag:
            doubted_from = min(doubted_from, n - step.rival_lag)
        fold = loose_value - observed.phase[n] if step.mark & GLITCH else step.fold
        path.value[n] = loose_value if step.mark & GLITCH else step.value
        path.folds[n], path.cost[n] = np.rint(fold), step.cost
        is_doubted = step.mark & JUMP or n >= doubted_from or abs(fold - path.folds[n]) > LARGE_GLITCH
        path.marks[n] = step.mark | (DOUBT if is_doubted else 0)
        index = step.parent
    for rival in range(first + 1, end):
        if steps[rival].total > steps[first].total + MARGIN:
            continue
        ours, theirs, n, parted = first, rival, reached - 1, reached
        while ours != theirs:
            if steps[ours].fold != steps[theirs].fold:
                parted = n
            ours, theirs, n = steps[ours].parent, steps[theirs].parent, n - 1
        if reached - parted > SETTLED_AFTER and steps[first].fold != steps[rival].fold:
            path.marks[parted] |= DOUBT | BREAK
        else:
            for n in range(parted, reached):
                path.marks[n] |= DOUBT
