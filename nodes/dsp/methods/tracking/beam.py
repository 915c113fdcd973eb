"""A beam search over readings of the samples: keep the likeliest few, and decide late.

It ranks, merges and traces back. How a reading branches, and at what cost, is in branches.py.
"""

from functools import cache
from threading import local
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, Marks, Table, step_kernel, table_of
from nodes.dsp.methods.tracking.branches import (
    LAGS,
    MOST_FOLDS,
    REACH,
    STATE_SIZE,
    Odds,
    Sample,
    Step,
    advance,
    branch,
)
from nodes.dsp.methods.tracking.lock import LOST, grow_misfit
from nodes.dsp.model.predictor import ORDER, Predictor
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import AT_JUMP, DOUBT, GUARD, RESTART, SPOILT, Tape, add_mark
from nodes.tracks import UNKNOWN_COUNT


class _Room(NamedTuple):
    steps: Table[Step]
    offers: Table[Step]
    states: Floats  # a row for each reading, before and after a sample
    shared: Floats
    ranks: Integers
    tallies: Integers  # for the counting sort
    seen: Integers  # a hash table: where in `steps` each key was last kept


def search(
    rows: Tape, order: int, predictor: Predictor, odds: Odds, width: int, costs: Floats, errors: Floats
) -> tuple[int, int]:
    """Decodes on from the first ORDER rows, of which the last `order` predict the next.

    Returns where it gave up, and how many steps it took.
    """
    offers = (width + 1) * (MOST_FOLDS + 1)
    room = _Room(
        table_of(Step, (rows.size - ORDER) * width + 1),
        table_of(Step, offers),
        np.zeros((2, width, STATE_SIZE)),
        np.empty(LAGS + 1),
        np.empty(offers, np.int64),
        np.empty(width + 2, np.int64),
        np.zeros(512, np.int64),
    )
    room.states[0, 0, :ORDER] = rows.signal[:ORDER] - predictor.mean
    return _search(rows, order, predictor, odds, costs, errors, room)


@step_kernel
def _search(
    rows: Tape, order: int, predictor: Predictor, odds: Odds, costs: Floats, errors: Floats, room: _Room
) -> tuple[int, int]:
    steps, states, counts = room.steps, room.states, rows.counts
    steps[0].order, steps[0].fold = order - 1, rows.folds[ORDER - 1]
    first, end, n, misfit = np.int64(0), np.int64(1), ORDER, 0.0
    while (
        n < costs.size and misfit < 2 * LOST and abs(steps[first].predicted) < 1e9
    ):  # the best reading may yet be overtaken
        counted = (
            np.nan if min(counts[n - 1], counts[n]) == UNKNOWN_COUNT else float(counts[n]) - counts[n - 1]
        )
        sample = Sample(rows.wrapped[n] - predictor.mean, rows.clipped[n], counted)
        old, new = states[n % 2], states[1 - n % 2]
        offered = branch(sample, steps, first, end, old, predictor, odds, room.offers)
        kept = _keep_best(_rank(offered, room), end, room)
        for index in range(end, kept):
            step = steps[index]
            parent = steps[step.parent]
            advance(
                step,
                parent,
                old[step.parent - first],
                predictor.taps[step.order],
                new[index - end],
                room.shared,
            )
        first, end, n, misfit = end, kept, n + 1, grow_misfit(misfit, steps[end].cost)
    _trace(rows, n, steps, first, states[n % 2, 0], predictor.mean, costs, errors)
    for rival in range(first + 1, end):
        if steps[rival].total < steps[first].total + SURE_NATS:
            _doubt_parting(rows.marks, n, steps, first, rival)
    return n, end


@step_kernel
def _rank(count: int, room: _Room) -> int:
    """A counting sort by cost of the offers within reach, with the very best first. Returns how many."""
    offers, tallies, best = room.offers, room.tallies, 0
    for index in range(count):
        if offers[index].total < offers[best].total:
            best = index
    grades = min(tallies.size - 2, 2 * count) + 1
    for grade in range(grades + 1):
        tallies[grade] = 0
    for index in range(count):
        excess = min((offers[index].total - offers[best].total) / REACH, 1.0)
        offers[index].key = 0 if index == best else 1 + int(excess * (grades - 1))
        tallies[offers[index].key] += 1
    place = 0
    for grade in range(grades + 1):
        place, tallies[grade] = place + tallies[grade], place
    within_reach = int(tallies[grades])
    for index in range(count):
        room.ranks[tallies[offers[index].key]] = index
        tallies[offers[index].key] += 1
    return within_reach


@step_kernel
def _keep_best(ranked: int, end: int, room: _Room) -> int:
    """Appends the best offers to the steps, and returns their new end.

    Readings merge once their last ten folds agree, since they then predict nearly alike.
    """
    steps, seen, kept = room.steps, room.seen, end
    for place in range(ranked):
        offer = room.offers[room.ranks[place]]
        parent = steps[offer.parent]
        symbol = (offer.fold & 15) << 2 | (offer.mark == SPOILT) << 1 | (offer.order < ORDER - LAGS)
        offer.key, offer.disputed = parent.key << 6 | symbol, 0
        slot = (offer.key * 0x1E3779B97F4A7C15 >> 40) & (seen.size - 1)  # Knuth's multiplicative hash
        twin = seen[slot]
        if twin < end or steps[twin].key != offer.key:
            if kept == end + room.states.shape[1]:
                break
            steps[kept], seen[slot], kept = offer, kept, kept + 1
        elif offer.total < steps[twin].total:
            _dispute(steps, offer, steps[twin])
            steps[twin] = offer
        else:
            _dispute(steps, steps[twin], offer)
    return kept


@step_kernel
def _dispute(steps: Table[Step], winner: Step, loser: Step) -> None:
    """If the loser is a close rival, sets bit k of `winner.disputed` where their folds differ k samples back."""
    if loser.total > winner.total + SURE_NATS:
        return
    winner.disputed |= loser.disputed | (
        winner.fold != loser.fold and (winner.mark | loser.mark) & SPOILT == 0
    )
    ours, theirs, lag = winner.parent, loser.parent, 1
    while ours != theirs:
        is_sound = (steps[ours].mark | steps[theirs].mark) & SPOILT == 0
        winner.disputed |= (is_sound and steps[ours].fold != steps[theirs].fold) << min(lag, 62)
        ours, theirs, lag = steps[ours].parent, steps[theirs].parent, lag + 1


@step_kernel
def _trace(
    rows: Tape,
    reached: int,
    steps: Table[Step],
    index: int,
    state: Floats,
    mean: float,
    costs: Floats,
    errors: Floats,
) -> None:
    """Writes the reading that ends at steps[index] into the rows, in doubt where it is disputed."""
    for lag in range(1, LAGS):
        rows.signal[reached - lag] = mean + state[ORDER - lag]
    disputed = 0
    for n in range(reached - 1, ORDER - 1, -1):
        step = steps[index]
        disputed = disputed >> 1 | step.disputed
        rows.signal[n - LAGS + 1], costs[n], index = mean + step.fitted, step.cost, step.parent
        rows.folds[n] = np.rint(rows.signal[n] - rows.wrapped[n])
        is_far_off = abs(rows.signal[n] - rows.wrapped[n] - rows.folds[n]) > 0.25
        rows.marks[n] = step.mark | DOUBT * (disputed & 1 or is_far_off)
        is_corner = step.order == 1 and steps[step.parent].order > 1
        errors[n] = step.error * (step.order > 2 or is_corner)


@step_kernel
def _doubt_parting(marks: Marks, n: int, steps: Table[Step], ours: int, theirs: int) -> None:
    """For a rival that has lasted up to sample n: doubts the places where its level parts from ours."""
    while ours != theirs:
        apart, ours, theirs, n = (
            steps[ours].fold - steps[theirs].fold,
            steps[ours].parent,
            steps[theirs].parent,
            n - 1,
        )
        if apart != steps[ours].fold - steps[theirs].fold:
            add_mark(marks, DOUBT, max(n - GUARD, ORDER), n + GUARD)
