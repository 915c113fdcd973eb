"""A beam search over readings of the samples: keep the likeliest few, and decide late.

It ranks, merges and traces back. How a reading branches, and at what cost, is in branches.py.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers, Marks, Table, inline_kernel, room_for, step_kernel, table_of
from nodes.dsp.methods.tracking.branches import (
    DROP_NATS,
    LAGS,
    MOST_TRIED,
    STATE_SIZE,
    Link,
    Odds,
    advance,
    branch,
)
from nodes.dsp.methods.tracking.lock import LOST_NATS, Residuals, grow_misfit
from nodes.dsp.model.predictor import ORDER, Predictor
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import DOUBT, FAR_OFF, GUARD, LARGE_ERROR, SPOILT, Tape, add_mark


class _Room(NamedTuple):
    links: Table[Link]
    offers: Table[Link]
    states: Floats  # a row for each reading, before and after a sample
    shared: Floats
    ranks: Integers
    tallies: Integers  # for the counting sort
    seen: Integers  # a hash table: where in `links` each key was last kept


def search(
    rows: Tape, order: int, predictor: Predictor, odds: Odds, width: int, left: Residuals
) -> tuple[int, int]:
    """Decodes on from the first ORDER rows, of which the last `order` predict the next.

    Returns where it gave up, and how many links it made.
    """
    offers = (width + len(odds.modes)) * (MOST_TRIED + 1)
    room = _Room(
        room_for(Link, (rows.size - ORDER) * width + 1),
        table_of(Link, offers),
        np.zeros((2, width, STATE_SIZE)),
        np.empty(LAGS + 1),
        np.empty(offers, np.int64),
        np.empty(width + 2, np.int64),
        np.zeros(512, np.int64),
    )
    room.links[0] = table_of(Link)[0]  # the root, which is the only link that no offer fills in
    room.states[0, 0, :ORDER] = rows.signal[:ORDER] - predictor.mean
    return _search(rows, order, predictor, odds, left, room)


@step_kernel
def _search(
    rows: Tape, order: int, predictor: Predictor, odds: Odds, left: Residuals, room: _Room
) -> tuple[int, int]:
    links, states = room.links, room.states
    links[0].order, links[0].fold = order - 1, rows.folds[ORDER - 1]
    first, end, n, misfit = 0, 1, ORDER, 0.0
    # It goes on past a loss of lock, since the best reading may yet be overtaken.
    while n < rows.wrapped.size and misfit < 2 * LOST_NATS and abs(links[first].predicted) < 1e9:
        old, new = states[n % 2], states[1 - n % 2]
        offered = branch(
            rows.wrapped[n], rows.clipped[n], links, first, end, old, predictor, odds, room.offers
        )
        kept = _keep_best(_rank(offered, room), end, room)
        for index in range(end, kept):
            link, parent, taps = links[index], links[index].parent, predictor.taps[links[index].order]
            advance(link, links[parent], old[parent - first], taps, new[index - end], room.shared)
        first, end, n, misfit = end, kept, n + 1, grow_misfit(misfit, links[end].cost)
    _trace(rows, n, links, first, states[n % 2, 0], predictor.mean, left)
    for rival in range(first + 1, end):
        if links[rival].total < links[first].total + SURE_NATS:
            _doubt_parting(rows.marks, n, links, first, rival)
    return n, end


@inline_kernel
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
        excess = min((offers[index].total - offers[best].total) / DROP_NATS, 1.0)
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


@inline_kernel
def _keep_best(ranked: int, end: int, room: _Room) -> int:
    """Appends the best offers to the links, and returns their new end.

    Readings merge once their last ten folds agree, since they then predict nearly alike.
    """
    links, seen, kept = room.links, room.seen, end
    for place in range(ranked):
        offer = room.offers[room.ranks[place]]
        parent = links[offer.parent]
        symbol = (offer.fold & 15) << 2 | (offer.mark == SPOILT) << 1 | (offer.order < ORDER - LAGS)
        offer.key, offer.disputed = parent.key << 6 | symbol, 0
        slot = (offer.key * 0x1E3779B97F4A7C15 >> 40) & (seen.size - 1)  # Knuth's multiplicative hash
        twin = seen[slot]
        if twin < end or links[twin].key != offer.key:
            if kept == end + room.states.shape[1]:
                break
            links[kept], seen[slot], kept = offer, kept, kept + 1
        elif offer.total < links[twin].total:
            _dispute(links, offer, links[twin])
            links[twin] = offer
        else:
            _dispute(links, links[twin], offer)
    return kept


@step_kernel
def _dispute(links: Table[Link], winner: Link, loser: Link) -> None:
    """If it is a close call, sets bit k of `winner.disputed` where their folds differ k samples back."""
    if loser.total > winner.total + SURE_NATS:
        return
    winner.disputed |= loser.disputed | (
        winner.fold != loser.fold and (winner.mark | loser.mark) & SPOILT == 0
    )
    ours, theirs, lag = winner.parent, loser.parent, 1
    while ours != theirs:
        is_sound = (links[ours].mark | links[theirs].mark) & SPOILT == 0
        winner.disputed |= (is_sound and links[ours].fold != links[theirs].fold) << min(lag, 62)
        ours, theirs, lag = links[ours].parent, links[theirs].parent, lag + 1


@inline_kernel
def _trace(
    rows: Tape, reached: int, links: Table[Link], index: int, state: Floats, mean: float, left: Residuals
) -> None:
    """Writes the reading that ends at links[index] into the rows, in doubt where it is disputed."""
    for lag in range(1, LAGS):
        rows.signal[reached - lag] = mean + state[ORDER - lag]
    disputed = 0
    for n in range(reached - 1, ORDER - 1, -1):
        link = links[index]
        disputed, index = disputed >> 1 | link.disputed, link.parent
        rows.signal[n - LAGS + 1] = mean + link.fitted
        rows.folds[n] = np.rint(rows.signal[n] - rows.wrapped[n])
        is_far_off = abs(rows.signal[n] - rows.wrapped[n] - rows.folds[n]) > LARGE_ERROR
        if link.mark == SPOILT:
            rows.marks[n] = SPOILT | FAR_OFF * (is_far_off or disputed & 1)
        else:
            rows.marks[n] = link.mark | DOUBT * (disputed & 1)
        is_corner = link.order == 1 and links[index].order > 1
        left.costs[n], left.errors[n] = link.cost, link.error * (link.order > 2 or is_corner)


@inline_kernel
def _doubt_parting(marks: Marks, n: int, links: Table[Link], ours: int, theirs: int) -> None:
    """For a rival that has lasted up to sample n: doubts the places where its level parts from ours."""
    while ours != theirs:
        apart = links[ours].fold - links[theirs].fold
        ours, theirs, n = links[ours].parent, links[theirs].parent, n - 1
        if apart != links[ours].fold - links[theirs].fold:
            add_mark(marks, DOUBT, n, n + 2 * GUARD)
