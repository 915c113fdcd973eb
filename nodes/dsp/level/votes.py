"""The board's fold counts as votes on the level. A few percent are wrong, and most may be missing."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Integers, inline_kernel, step_kernel
from nodes.dsp.pipeline.tape import DOUBT, STEEP, UNKNOWN_COUNT, Tape, count_unmarked

# What one count says of a level, in about nats
AGREES = 1.0
DISSENTS = -2.0
DISSENTS_EARLY = -0.25  # it may be the next fold's: see `may_be_early`
LONE_COUNT = 4  # times as much, for a count with no neighbours to share its errors

CARRIED = 16.0  # nats that tie the counts to the method's folds
OVERTURNED = 10.0  # and that part them again
QUORUM = 64  # counts
LONGEST_WAIT = 2048  # samples, for a count
TRIPPED = 0.48  # fold steps; a comparator's level, less noise
MOST_BEND = 0.5  # fold steps
NEIGHBOURS = 16  # on each side,
MOSTLY = 0.6  # this share of which must be as smooth
LONGEST_CYCLE = 24  # samples; a slower tone is smooth from sample to sample
ALIAS_PERIOD = 12  # samples, after which the differences of every alias repeat

UNDECIDED, UPHELD, UNCLEAR, YIELDED, OVERRULED, STUCK = range(6)


class Vote(NamedTuple):
    counts: int
    offset: int  # the commonest count less fold, if one has a majority
    is_carried: bool


@inline_kernel
def may_be_early(tape: Tape, n: int, lead: int) -> bool:
    """Whether a count that is `lead` above the fold may have been read just after the next fold.

    That takes a sample that has tripped a comparator. A clipped one says too little to dispute any count.
    """
    return bool(tape.clipped[n] or (abs(tape.phase[n]) > TRIPPED and lead * tape.phase[n] > 0))


@inline_kernel
def _says(tape: Tape, n: int, offset: int) -> float:
    lead = tape.counts[n] - tape.folds[n] - offset
    return AGREES if lead == 0 else DISSENTS_EARLY if may_be_early(tape, n, lead) else DISSENTS


@step_kernel
def is_dense(counts: Counts, at: int) -> bool:
    """Whether a count has a neighbour."""
    before = at > 0 and counts[at - 1] != UNKNOWN_COUNT
    return before or (at + 1 < counts.size and counts[at + 1] != UNKNOWN_COUNT)


@step_kernel
def next_count(counts: Counts, first: int, end: int) -> int:
    known = 0
    for n in range(np.uint64(first), np.uint64(end)):  # this vectorises, and a search does not
        known |= counts[n] != UNKNOWN_COUNT
    while known and counts[first] == UNKNOWN_COUNT:
        first += 1
    return first if known else end


@inline_kernel
def next_dissent(tape: Tape, first: int, end: int, offset: int) -> int:
    """The first sample whose count is not its fold plus `offset`, or is unknown."""
    counts, folds = tape.counts, tape.folds
    while first < end and counts[first] == folds[first] + offset and counts[first] != UNKNOWN_COUNT:
        first += 1
    return first


@step_kernel
def quorum(counts: Counts, first: int, end: int) -> int:
    """Where a vote from `first` on has heard enough. It may lie past `end`."""
    heard = 0
    for n in range(first, min(end, first + LONGEST_WAIT)):
        heard += counts[n] != UNKNOWN_COUNT
        if heard == QUORUM:
            return n + 1
    return first + LONGEST_WAIT


@step_kernel
def majority(counts: Counts, folds: Integers) -> tuple[int, int]:
    """The value of counts - folds that has a majority, if any has, and how many counts are known.

    This is Boyer and Moore's vote.
    """
    offset = lead = heard = 0
    for n in range(counts.size):
        if counts[n] != UNKNOWN_COUNT:
            offset = offset if lead else counts[n] - folds[n]
            lead, heard = lead + (1 if counts[n] - folds[n] == offset else -1), heard + 1
    return offset, heard


@step_kernel
def vote(tape: Tape, first: int, end: int) -> Vote:
    """Only the folds that the method is sure of can carry it."""
    counts = tape.counts
    offset, heard = majority(counts[first:end], tape.folds[first:end])
    evidence, last = 0.0, first - (1 if heard == end - first else LONE_COUNT)
    for n in range(first, end if heard else first):
        if counts[n] != UNKNOWN_COUNT:
            evidence += _says(tape, n, offset) * min(n - last, LONE_COUNT) * (not tape.marks[n] & DOUBT)
            last = n
    return Vote(heard, offset, evidence >= CARRIED)


@inline_kernel
def hear(tape: Tape, since: int, at: int, stop: int, closed: bool, offset: int) -> int:
    """Wald's sequential test of `offset`, from the count `at`, which is the first `since` the last one."""
    counts, folds = tape.counts, tape.folds
    against, last, n = 0.0, since - 1, at
    while n < min(stop, at + LONGEST_WAIT) and against < OVERTURNED:
        if counts[n] != UNKNOWN_COUNT:
            against, last = against - _says(tape, n, offset) * min(n - last, LONE_COUNT), n
            if against <= 0:
                break
        n += 1
    if n == stop and not closed and against < OVERTURNED:
        return UNDECIDED
    if against > -DISSENTS:
        return STUCK if 0 < at == since and is_stuck(tape, at - 1, n) else OVERRULED
    lead = counts[at] - folds[at] - offset
    is_firm = _says(tape, at, offset) == DISSENTS or abs(lead) > 1
    if is_firm and tape.marks[at] & DOUBT:
        return YIELDED
    for beside in (max(at - 1, 0), min(at + 1, stop - 1)):  # one wrong count is common, and two are not
        if (
            is_firm
            and beside != at
            and counts[beside] != UNKNOWN_COUNT
            and _says(tape, beside, offset) == DISSENTS
        ):
            return UNCLEAR
    is_odd = abs(lead) > 1 or (tape.clipped[at] and lead * tape.phase[at] < 0)  # no early count is
    return UNCLEAR if is_odd else UPHELD


@step_kernel
def is_stuck(tape: Tape, first: int, end: int) -> bool:
    """Whether the count stands still while the signal plainly folds."""
    has_folded = False
    for n in range(first + 1, end):
        if tape.counts[n] != tape.counts[first] or tape.marks[n] & DOUBT:
            return False
        has_folded |= tape.folds[n] != tape.folds[n - 1] and abs(tape.phase[n] - tape.phase[n - 1]) > 0.5
    return has_folded


@step_kernel
def are_noise(tape: Tape, first: int, end: int) -> bool:
    """Whether the counts differ at random from sure folds. An alias or hidden steps would leave a pattern."""
    counts, folds, repeats = tape.counts, tape.folds, 0
    for n in range(first + ALIAS_PERIOD + 1, end):
        m = n - ALIAS_PERIOD
        now = int(counts[n]) - counts[n - 1] - folds[n] + folds[n - 1]
        repeats += now == int(counts[m]) - counts[m - 1] - folds[m] + folds[m - 1]
    is_sure = count_unmarked(tape.marks, DOUBT, first, end) > 0.9 * (end - first)
    return is_sure and end - first == QUORUM and 4 * repeats < end - first - ALIAS_PERIOD - 1


@step_kernel
def is_evident(tape: Tape, at: int) -> bool:
    """Whether a count bears itself out, by making the signal smooth from sample to sample or cycle to cycle.

    Noise does so by chance, but briefly.
    """
    counts = tape.counts
    if not at or may_be_early(tape, at, int(counts[at]) - counts[at - 1]):
        return False
    first, end = max(at - NEIGHBOURS, 0), min(at + NEIGHBOURS + 1, counts.size)
    # An early count, or a stuck counter, would repeat with every cycle too.
    moves = 0
    for n in range(first + 1, end):
        moves += counts[n] != counts[n - 1]
    may_repeat = abs(tape.phase[at]) > TRIPPED or not moves
    since, last = max(at - 2, first), min(at + 2, end - 1)
    # On a steep signal a late sample can be over half a step off, and so can its neighbours.
    rise = tape.phase[last] + counts[last] - tape.phase[since] - counts[since]
    most = MOST_BEND / 3 if abs(rise) > STEEP * (last - since) else MOST_BEND
    for lag in range(1, 2 if may_repeat else LONGEST_CYCLE + 1):
        smooth = 0
        for n in range(first, end):
            smooth += _bend(tape, n, lag) < most
        if smooth > MOSTLY * (end - first):
            # A wrong count bends the signal by two steps on itself, and by one on each neighbour.
            beside = max(_bend(tape, at - 1, 1), _bend(tape, at + 1, 1))
            is_beside_wrong = lag == 1 and abs(beside - 2) < most and abs(_bend(tape, at, 1) - 1) < most / 2
            return _bend(tape, at, lag + is_beside_wrong) < most
    return False


@inline_kernel
def _bend(tape: Tape, n: int, lag: int) -> float:
    counts, phase = tape.counts, tape.phase
    if not lag <= n < counts.size - lag or min(counts[n - lag], counts[n], counts[n + lag]) == UNKNOWN_COUNT:
        return np.inf
    before, after = phase[n - lag] + counts[n - lag], phase[n + lag] + counts[n + lag]
    return float(abs(before - 2 * (phase[n] + counts[n]) + after))
