"""Anchors the level to the board's fold counts. A few percent of them are wrong, and most may be missing.

While the counts keep one offset from the method's folds, the two are tied and the method decides each fold.
Where they part, the counts do.
"""

import numpy as np

from nodes.dsp.jit import Table, inline_kernel, step_kernel
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import (
    AMBIGUOUS,
    ANCHORED,
    BREAK,
    DOUBT,
    FAR_OFF,
    OVERDRIVEN,
    SPOILT,
    Tape,
    marks_in,
)
from nodes.dsp.trust.level import Levelled
from nodes.dsp.trust.limits import STEEP
from nodes.dsp.trust.lone_counts import is_evident, may_be_early
from nodes.tracks import UNKNOWN_COUNT

QUORUM = 64  # counts that vote on an offset: enough that wrong ones, a tenth at worst, never win
LONGEST_WAIT = 2048  # samples, or 20 ms, for them
DISSENT = -2.0  # nats: what a count says of an offset that it contradicts. One that agrees says 1.


class Agreement:
    is_tied: bool
    offset: int  # the count less the method's fold
    is_uncounted: bool  # a vote has found no count, so there is none to wait for
    is_stuck: bool  # the counter has stopped


@inline_kernel
def anchor(tape: Tape, levelled: Levelled, at: int, end: int, final: bool, states: Table[Agreement]) -> int:
    """Changes `levelled` from `at` on, and returns how far that can be done yet."""
    state, counts, has_break = states[0], tape.counts, marks_in(tape.marks, at, end) & BREAK
    known = np.int8(0)
    for n in range(np.uint64(at), np.uint64(end)):  # this vectorises, and clears a stream with no counts
        known |= np.int8(counts[n] != UNKNOWN_COUNT)
    if state.is_uncounted and not (known or state.is_tied or has_break):
        return end
    stop = at if has_break else end
    while at < end:
        while stop <= at or (stop < end and not tape.marks[stop] & BREAK):
            stop += 1
        if tape.marks[at] & BREAK:
            state.is_tied = state.is_uncounted = False
        is_closed, reached = final or stop < end, at
        if state.is_stuck and counts[at] == counts[at - 1]:
            levelled.marks[at] |= DOUBT | AMBIGUOUS
            reached += 1
        elif state.is_uncounted and counts[at] == UNKNOWN_COUNT:
            while reached < stop and counts[reached] == UNKNOWN_COUNT:
                reached += 1
            _tie(tape, levelled, at, reached if state.is_tied else at, state.offset)
        else:
            state.is_stuck = state.is_uncounted = False
            if not state.is_tied:
                reached = _vote(tape, levelled, at, stop, is_closed, state)
            if state.is_tied:
                reached = _follow(tape, levelled, at, stop, is_closed, state)
        if reached == at:
            break
        at = reached
    return at


@inline_kernel
def _vote(tape: Tape, levelled: Levelled, first: int, stop: int, is_closed: bool, state: Agreement) -> int:
    """Ties the counts to the method if the next QUORUM agree, or else decides them. Returns how far."""
    counts, offset, lead, heard, end = tape.counts, 0, 0, 0, first
    while heard < QUORUM and end < min(stop, first + LONGEST_WAIT):
        if counts[end] != UNKNOWN_COUNT:  # Boyer and Moore's majority vote
            offset = offset if lead else counts[end] - tape.folds[end]
            lead, heard = lead + (1 if counts[end] - tape.folds[end] == offset else -1), heard + 1
        end += 1
    if heard < QUORUM and end < first + LONGEST_WAIT and not is_closed:
        return first
    evidence = 0.0
    for n in range(first, end):
        evidence += _says(tape, n, offset) * (not levelled.marks[n] & (DOUBT | FAR_OFF))
    state.offset, state.is_tied, state.is_uncounted = offset, evidence >= QUORUM / 4, not heard
    if heard and not state.is_tied:
        _overrule(tape, levelled, first, end, state)
    return end


@inline_kernel
def _follow(tape: Tape, levelled: Levelled, first: int, stop: int, is_closed: bool, state: Agreement) -> int:
    """Page's test of the offset. A sample waits for a count that bears it out. Returns how far it got."""
    against, most, sure, n = 0.0, 1.5 * SURE_NATS, first, first
    while n < min(stop, sure + LONGEST_WAIT) and against < most:
        row = np.uint64(n)  # an unsigned index needs no check for wrapping
        if tape.counts[row] != UNKNOWN_COUNT:
            if against or tape.counts[row] != tape.folds[row] + state.offset:  # or else it would stay at 0
                against = max(against - _says(tape, n, state.offset), 0.0)
            sure = sure if against else n + 1
        n += 1
    if n == stop and not is_closed and against < most:
        n = sure
    elif against <= -DISSENT:
        state.is_uncounted, sure = True, n
    _tie(tape, levelled, first, sure, state.offset)
    if n > sure:
        state.is_tied = False
        while tape.counts[sure] == UNKNOWN_COUNT:  # the slip may lie anywhere since the last count
            levelled.folds[sure] = tape.folds[sure] + state.offset
            levelled.marks[sure] |= DOUBT | AMBIGUOUS
            sure += 1
        n = n if _is_dense(tape, sure) else sure + 1
        _overrule(tape, levelled, sure, n, state)
        levelled.marks[sure] |= DOUBT | AMBIGUOUS
    return n


@inline_kernel
def _tie(tape: Tape, levelled: Levelled, first: int, end: int, offset: int) -> None:
    """One wrong count is common, and is ignored unless the method is in doubt too. Two in a row are not."""
    for n in range(np.uint64(first), np.uint64(end)):  # apart, so that it vectorises
        levelled.folds[n] = tape.folds[n] + offset
        levelled.marks[n] |= ANCHORED
    for n in range(first, end):
        lead = tape.counts[np.uint64(n)] - levelled.folds[np.uint64(n)]
        if lead and tape.counts[n] != UNKNOWN_COUNT:
            is_firm = _says(tape, n, offset) <= DISSENT
            if (is_firm or abs(lead) > 1) and levelled.marks[n] & (DOUBT | FAR_OFF):
                levelled.folds[n] = tape.counts[n]
            if abs(lead) > 1 or (
                is_firm and min(_says(tape, n - 1, offset), _says(tape, n + 1, offset)) <= DISSENT
            ):
                levelled.marks[n] |= DOUBT | AMBIGUOUS


@step_kernel
def _overrule(tape: Tape, levelled: Levelled, first: int, end: int, state: Agreement) -> None:
    """Takes each count, and trusts it if it is evident. Those of a faulty counter only cast doubt."""
    counts, marks = tape.counts, levelled.marks
    is_faulty = _is_faulty(tape, first, end, state)
    for n in range(first, end):
        if is_faulty:
            marks[n] |= DOUBT | AMBIGUOUS
        elif counts[n] != UNKNOWN_COUNT and _is_dense(tape, n):
            levelled.folds[n], marks[n] = counts[n], marks[n] & ~(DOUBT | FAR_OFF) | ANCHORED
            if marks[n] & OVERDRIVEN or not is_evident(tape, n):
                marks[n] |= DOUBT | OVERDRIVEN * (abs(int(counts[n]) - counts[max(n - 4, 0)]) > 4 * STEEP)
        elif not marks[n] & ANCHORED:  # the counts are still the best guess at the level
            levelled.folds[n] = tape.folds[n] + state.offset
            if counts[n] != UNKNOWN_COUNT and counts[n] != levelled.folds[n]:
                levelled.folds[n], marks[n] = counts[n], marks[n] | DOUBT | AMBIGUOUS


@inline_kernel
def _is_faulty(tape: Tape, first: int, end: int, state: Agreement) -> bool:
    """Whether, while the method is sure, the counter stands still through a fold or gives noise."""
    doubts = moves = folds = unclear = 0
    for n in range(first + 1, end):
        doubts += tape.marks[n] & (DOUBT | FAR_OFF) != 0
        moves += tape.counts[n] != tape.counts[n - 1] or tape.counts[n] == UNKNOWN_COUNT
        folds += tape.folds[n] != tape.folds[n - 1] and abs(tape.wrapped[n] - tape.wrapped[n - 1]) > 0.5
    state.is_stuck = folds > 0 and not moves + doubts
    if state.is_stuck or 10 * doubts > end - first or end - first < QUORUM / 4:
        return state.is_stuck
    for n in range(first, end):
        unclear += _is_dense(tape, n) and not is_evident(tape, n)
    return 8 * unclear > 7 * (end - first)


@step_kernel
def _says(tape: Tape, n: int, offset: int) -> float:
    """In nats. A count with no neighbours to share its errors says four times as much."""
    if not 0 <= n < tape.counts.size or tape.counts[n] == UNKNOWN_COUNT:
        return 0.0
    lead = tape.counts[n] - tape.folds[n] - offset
    is_excused = may_be_early(tape, n, lead) or tape.marks[n] & SPOILT
    said = 1.0 if lead == 0 else DISSENT / 8 if is_excused else DISSENT
    return said if _is_dense(tape, n) else 4 * said


@inline_kernel
def _is_dense(tape: Tape, n: int) -> bool:
    """Whether a neighbour has a count."""
    counts = tape.counts
    return bool(
        (n > 0 and counts[n - 1] != UNKNOWN_COUNT) or (n + 1 < counts.size and counts[n + 1] != UNKNOWN_COUNT)
    )
