"""Anchors the level to the board's fold counts. A few percent of them are wrong, and most may be missing.

While the counts keep one offset from the method's folds, the two are tied and the method decides each fold.
Where they part, the counts do.
"""

import numpy as np

from nodes.dsp.jit import Table, inline_kernel, step_kernel
from nodes.dsp.model.board import Board
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import AMBIGUOUS, ANCHORED, BREAK, DOUBT, FAR_OFF, OVERDRIVEN, Tape
from nodes.dsp.trust.level import Levelled
from nodes.tracks import UNKNOWN_COUNT

# What one count says of an offset, in about nats
AGREES, DISSENTS, DISSENTS_EARLY = 1.0, -2.0, -0.25
QUORUM = 64  # counts that vote on an offset
LONGEST_WAIT = 2048  # samples, for them
LONGEST_CYCLE = 24  # samples; a slower tone is smooth from sample to sample


class Agreement:
    is_tied: bool
    offset: int  # the count less the method's fold
    is_uncounted: bool  # a vote has found no count, so there is none to wait for
    is_stuck: bool  # the counter has stopped


@step_kernel
def anchor(
    tape: Tape, levelled: Levelled, at: int, end: int, final: bool, board: Board, states: Table[Agreement]
) -> int:
    """Changes `levelled` from `at` on, and returns how far that can be done yet."""
    state, counts, stop = states[0], tape.counts, at
    while at < end:
        while stop <= at or (stop < end and not tape.marks[stop] & BREAK):
            stop += 1
        if tape.marks[at] & BREAK:
            state.is_tied = state.is_uncounted = False
        is_closed = final or stop < end
        if state.is_stuck and counts[at] == counts[at - 1]:
            levelled.marks[at] |= DOUBT | AMBIGUOUS
            reached = at + 1
        elif state.is_uncounted and counts[at] == UNKNOWN_COUNT:
            reached = at
            while reached < stop and counts[reached] == UNKNOWN_COUNT:
                reached += 1
            if state.is_tied:
                _tie(tape, levelled, at, reached, board, state.offset)
        else:
            state.is_stuck = state.is_uncounted = False
            if not state.is_tied or tape.marks[at] & BREAK:
                reached = _vote(tape, levelled, at, stop, is_closed, board, state)
            if state.is_tied:
                reached = _follow(tape, levelled, at, stop, is_closed, board, state)
        if reached == at:
            break
        at = reached
    return at


@step_kernel
def _vote(
    tape: Tape, levelled: Levelled, first: int, stop: int, is_closed: bool, board: Board, state: Agreement
) -> int:
    """Ties the counts to the method if the next QUORUM agree with it. If not, it returns how far it has decided."""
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
        evidence += _says(tape, n, board, offset) * (not levelled.marks[n] & (DOUBT | FAR_OFF))
    state.offset, state.is_tied, state.is_uncounted = offset, evidence >= QUORUM / 4, not heard
    if heard and not state.is_tied:
        _overrule(tape, levelled, first, end, board, state)
    return end


@step_kernel
def _follow(
    tape: Tape, levelled: Levelled, first: int, stop: int, is_closed: bool, board: Board, state: Agreement
) -> int:
    """Page's test of the offset. A sample waits for a count that bears it out. Returns how far it has decided."""
    against, sure, n = 0.0, first, first
    while n < min(stop, sure + LONGEST_WAIT) and against < 1.5 * SURE_NATS:
        if tape.counts[n] != UNKNOWN_COUNT:
            against = max(against - _says(tape, n, board, state.offset), 0.0)
            sure = sure if against else n + 1
        n += 1
    has_parted = against > -DISSENTS
    if n == stop and not is_closed and against < 1.5 * SURE_NATS:
        n = sure
    elif not has_parted:
        state.is_uncounted, sure = True, n
    _tie(tape, levelled, first, sure, board, state.offset)
    if n > sure:
        state.is_tied = False
        while tape.counts[sure] == UNKNOWN_COUNT:  # the slip may lie anywhere since the last count
            levelled.folds[sure] = tape.folds[sure] + state.offset
            levelled.marks[sure] |= DOUBT | AMBIGUOUS
            sure += 1
        n = n if _is_dense(tape, sure) else sure + 1
        _overrule(tape, levelled, sure, n, board, state)
        levelled.marks[sure] |= DOUBT | AMBIGUOUS
    return n


@step_kernel
def _tie(tape: Tape, levelled: Levelled, first: int, end: int, board: Board, offset: int) -> None:
    """One wrong count is common, and is ignored unless the method is in doubt too. Two in a row are not."""
    for n in range(first, end):
        levelled.folds[n] = tape.folds[n] + offset
        levelled.marks[n] |= ANCHORED
        lead = tape.counts[n] - levelled.folds[n]
        if lead and tape.counts[n] != UNKNOWN_COUNT:
            is_firm = _says(tape, n, board, offset) <= DISSENTS
            if (is_firm or abs(lead) > 1) and levelled.marks[n] & (DOUBT | FAR_OFF):
                levelled.folds[n] = tape.counts[n]
            beside = min(
                _says(tape, max(n - 1, 0), board, offset),
                _says(tape, min(n + 1, tape.counts.size - 1), board, offset),
            )
            if abs(lead) > 1 or (is_firm and beside <= DISSENTS and n > 0):
                levelled.marks[n] |= DOUBT | AMBIGUOUS


@step_kernel
def _overrule(tape: Tape, levelled: Levelled, first: int, end: int, board: Board, state: Agreement) -> None:
    """Takes each count, and trusts it if it is evident. A counter that is stuck or gives noise only casts doubt."""
    counts, folds, marks = tape.counts, tape.folds, levelled.marks
    sure = evident = 0
    has_folded, has_moved = False, False
    for n in range(max(first, 1), end):
        sure += not tape.marks[n] & (DOUBT | FAR_OFF)
        has_moved |= (
            (counts[n] != counts[n - 1] and (n > first or (not state.is_tied and False)))
            or counts[n] == UNKNOWN_COUNT
            or tape.marks[n] & (DOUBT | FAR_OFF) != 0
        )
        has_folded |= folds[n] != folds[n - 1] and abs(tape.wrapped[n] - tape.wrapped[n - 1]) > 0.5
    state.is_stuck = has_folded and not has_moved
    is_noise = end - first == QUORUM and sure > 0.9 * QUORUM
    for n in range(first, end if is_noise else first):
        evident += _is_evident(tape, n, board)
    is_faulty = state.is_stuck or (is_noise and 8 * evident < QUORUM)
    for n in range(first, end):
        if is_faulty:
            marks[n] |= DOUBT | AMBIGUOUS
        elif counts[n] != UNKNOWN_COUNT and _is_dense(tape, n):
            is_sure = not marks[n] & OVERDRIVEN and _is_evident(tape, n, board)
            levelled.folds[n], marks[n] = (
                counts[n],
                marks[n] & ~(DOUBT | FAR_OFF) | ANCHORED | DOUBT * (not is_sure),
            )
        elif not marks[n] & ANCHORED:  # the counts are still the best guess at the level
            levelled.folds[n] = folds[n] + state.offset
            if counts[n] != UNKNOWN_COUNT and counts[n] != levelled.folds[n]:
                levelled.folds[n], marks[n] = counts[n], marks[n] | DOUBT | AMBIGUOUS


@step_kernel
def _says(tape: Tape, n: int, board: Board, offset: int) -> float:
    """A count with no neighbours to share its errors says four times as much."""
    if tape.counts[n] == UNKNOWN_COUNT:
        return 0.0
    lead = tape.counts[n] - tape.folds[n] - offset
    said = AGREES if lead == 0 else DISSENTS_EARLY if _may_be_early(tape, n, board, lead) else DISSENTS
    return said if _is_dense(tape, n) else 4 * said


@inline_kernel
def _may_be_early(tape: Tape, n: int, board: Board, lead: int) -> bool:
    """Whether a count that is `lead` above the fold may have been read just after the next fold.

    That takes a sample that has tripped a comparator. A clipped one says too little to dispute any count.
    """
    return bool(tape.clipped[n] or np.sign(lead) * tape.wrapped[n] > 0.48)


@inline_kernel
def _is_dense(tape: Tape, n: int) -> bool:
    return bool(
        tape.counts[n - 1 if n else min(1, tape.counts.size - 1)] != UNKNOWN_COUNT
        or (tape.counts[min(n + 1, tape.counts.size - 1)] != UNKNOWN_COUNT and n + 1 < tape.counts.size)
    )


@step_kernel
def _is_evident(tape: Tape, at: int, board: Board) -> bool:
    """Whether a count bears itself out, by making the signal smooth from sample to sample or cycle to cycle.

    Noise does so by chance, but briefly.
    """
    counts, wrapped = tape.counts, tape.wrapped
    if not at or _may_be_early(tape, at, board, int(counts[at]) - counts[at - 1]):
        return False
    first, end = max(at - QUORUM // 4, 0), min(at + QUORUM // 4 + 1, counts.size)
    # An early count, or a stuck counter, would repeat with every cycle too.
    moves = 0
    for n in range(first + 1, end):
        moves += counts[n] != counts[n - 1]
    may_repeat = abs(wrapped[at]) > 0.48 or not moves
    since, last = max(at - 4, first), min(at + 4, end - 1)
    # On a steep signal a late sample can be over half a step off, and so can its neighbours.
    rise = wrapped[last] + counts[last] - wrapped[since] - counts[since]
    most = 0.5 / 3 if abs(rise) > 0.6 * (last - since) else 0.5
    for lag in range(1, 2 if may_repeat else LONGEST_CYCLE + 1):
        smooth = 0
        for n in range(first, end):
            smooth += _bend(tape, n, lag) < most
        if smooth > 0.6 * (end - first):
            # A wrong count bends the signal by two steps on itself, and by one on each neighbour.
            beside = max(_bend(tape, at - 1, lag), _bend(tape, at + 1, lag))
            is_beside_wrong = lag == 1 and abs(beside - 2) < most and abs(_bend(tape, at, lag) - 1) < most / 2
            return _bend(tape, at, lag + is_beside_wrong) < most
    return False


@inline_kernel
def _bend(tape: Tape, n: int, lag: int) -> float:
    counts, wrapped = tape.counts, tape.wrapped
    if not lag <= n < counts.size - lag or min(counts[n - lag], counts[n], counts[n + lag]) == UNKNOWN_COUNT:
        return np.inf
    before, after = wrapped[n - lag] + counts[n - lag], wrapped[n + lag] + counts[n + lag]
    return float(abs(before - 2 * (wrapped[n] + counts[n]) + after))
