"""Follows the tape stretch by stretch, and keeps track of where the level comes from."""

from typing import Any, Literal

import numpy as np

from nodes.dsp.jit import Floats, Records, kernel, step_kernel
from nodes.dsp.level import votes
from nodes.dsp.level.mean import LEAST_STRETCH, has_level, likeliest_offset, mean_window, tapered_mean
from nodes.dsp.model.aliases import is_ambiguous
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import (
    ANCHORED,
    BREAK,
    DOUBT,
    HISTORY,
    IS_AMBIGUOUS,
    IS_OVERDRIVEN,
    REASONS,
    UNKNOWN_COUNT,
    UNTRUSTED,
    Tape,
    count_unmarked,
    marks_in,
    next_marked,
)

LevelRule = Literal["hold", "zero-mean", "start-in-range"]

LEAST_RECORD = 48  # trusted samples, for a whole record
NEVER = 1 << 62
ANY_BAND = Band(0.0, 0.3)

# Where the level comes from
ASSUMED = 0  # the mean
KNOWN = 1  # the start, or counts that have since ceased
COUNTED = 2  # counts that go on agreeing with the method
DISPUTED = 3  # counts that do not: each sample has only its own
UNSURE = 4  # nowhere, since the method's folds may be an alias
_IN_DOUBT = DOUBT | IS_AMBIGUOUS
_MARKS = (0, ANCHORED, ANCHORED, _IN_DOUBT, DOUBT)

_STATE = np.dtype(
    [
        ("low", float),
        ("high", float),
        ("window", np.int64),  # samples for a mean
        ("recentres", bool),
        ("starts_in_range", bool),
        ("owed_break", np.int64),  # its reason, if the first sample is one
        ("source", np.int64),
        ("unsure_for", np.int64),  # the reason, while that is UNSURE
        ("offset", np.int64),  # the true fold less the method's
        ("age", np.int64),  # samples since the level was last taken; -1 before the first
        ("held_for", np.int64),  # samples, the last time that one was trusted
        ("wander", float),  # the mean square of the baseline, when a level was last held for long
        ("stuck_at", np.int64),  # the count of a counter that has stopped, or UNKNOWN_COUNT
        ("has_trusted", bool),  # since the last break that was given out
        ("was_anchored", bool),  # the last trusted sample
    ]
)


def new_level(band: Band | None, rule: LevelRule, owed_break: int) -> Records:
    rules = rule == "zero-mean", rule == "start-in-range" and not owed_break, owed_break
    start = ASSUMED, 0, 0, -1, 0, 0.0, UNKNOWN_COUNT, False, False
    return np.array([(*(band or ANY_BAND), mean_window(band), *rules, *start)], _STATE)


@kernel
def settle(tape: Tape, first: int, end: int, final: bool, state: Any) -> int:
    """Fills in the final columns from `first` on, and returns how far that can be done yet."""
    at = stop = first
    while at < end:
        if stop <= at:
            stop = next_marked(tape.marks, BREAK, at + 1, end)
        closed = final or stop < end
        is_due = state.age < 0 or (state.age > 0 and tape.marks[at] & BREAK != 0) or _time_left(state) <= 0
        if is_due and not _take_level(tape, at, stop, end, final, state):
            break
        if state.source == COUNTED:
            reached = _follow_counts(tape, at, stop, closed, state)
        elif tape.counts[at] != UNKNOWN_COUNT:
            reached = _heed_counts(tape, at, stop, closed, state)
        else:
            reached = votes.next_count(tape.counts, at, min(stop, at + _time_left(state)))
            _apply(tape, at, reached, state.offset, _mark(state))
        if reached < 0:
            break
        at, state.age = reached, state.age + reached - at
        state.held_for = state.age if state.source == ASSUMED else state.held_for
    _place_breaks(tape, first, at, state)
    return at


@step_kernel
def _mark(state: Any) -> int:
    return int(_MARKS[state.source] | state.unsure_for * (state.source == UNSURE))


@step_kernel
def _time_left(state: Any) -> int:
    """Samples until the level must be taken again, even with no break."""
    expires = state.source == UNSURE or (state.source == ASSUMED and state.recentres)
    return int(state.window - state.age if expires else NEVER)


@kernel
def _take_level(tape: Tape, at: int, stop: int, marked: int, final: bool, state: Any) -> bool:
    """At a break, or when the level is due again. False if more of the stretch must come first."""
    counts, is_first = tape.counts, state.age < 0
    if counts[at] != UNKNOWN_COUNT and votes.is_dense(counts, at):
        state.source, state.age = DISPUTED, 0  # counts on every sample need no help
        return True
    end = min(stop, at + state.window)
    least = LEAST_RECORD if is_first and final and stop == marked and not state.owed_break else LEAST_STRETCH
    is_short = count_unmarked(tape.marks, UNTRUSTED, at, end) < least
    # A short stretch with no level before it is likeliest to be on that of the samples after it.
    reach = min(marked if is_short and not has_level(tape, at) else stop, at + state.window)
    if not final and reach == marked < at + state.window:
        return False
    offset = likeliest_offset(tape, at, reach, state)
    is_new = is_first or tape.marks[at] & BREAK != 0
    if not is_new and state.source != UNSURE:  # "zero-mean" forces it
        if end == at + state.window:
            offset = -round(tapered_mean(_signal(tape, at, end)))
        tape.marks[at] |= (BREAK | _IN_DOUBT) * (offset != state.offset)
        state.offset, state.age = offset, 0
        return True
    state.source, state.offset, state.age = ASSUMED, offset, 0
    if is_first and state.starts_in_range and not tape.marks[at] & UNTRUSTED:
        state.source, state.offset = KNOWN, -tape.folds[at]
    vote = votes.vote(tape, at, min(end, at + votes.LONGEST_WAIT))
    if vote.counts and (vote.is_carried or state.source == ASSUMED):
        state.source, state.offset = COUNTED if vote.is_carried else ASSUMED, vote.offset
    while not is_short and tape.marks[end - 1] & UNTRUSTED:
        end -= 1
    since = at if is_new else min(at, max(end - HISTORY, 0))  # a stretch's short end must not acquit it
    if is_short or is_ambiguous(_signal(tape, since, end), Band(state.low, state.high)):
        # A stretch that is too short has the reason of the break that began it.
        began_for = (state.owed_break or IS_AMBIGUOUS) if is_first else tape.marks[at] & REASONS
        state.source, state.unsure_for = UNSURE, began_for if is_short else IS_AMBIGUOUS
    tape.marks[at] |= BREAK
    return True


@kernel
def _signal(tape: Tape, first: int, end: int) -> Floats:
    signal = np.empty(end - first)
    for n in range(first, end):
        signal[n - first] = tape.phase[n] + tape.folds[n]
    return signal


@step_kernel
def _follow_counts(tape: Tape, at: int, stop: int, closed: bool, state: Any) -> int:
    """Goes on to the next count that dissents, and hears it. Returns how far it got, or -1 to wait."""
    counts, folds, offset = tape.counts, tape.folds, state.offset
    agreed = votes.next_dissent(tape, at, stop, offset)
    while agreed < stop and counts[agreed] != UNKNOWN_COUNT:  # a few percent are merely early
        if votes.hear(tape, agreed, agreed, stop, closed, offset) != votes.UPHELD:
            break
        agreed = votes.next_dissent(tape, agreed + 1, stop, offset)
    if agreed > at:
        _apply(tape, at, agreed, offset, ANCHORED)
        return agreed
    # A sample with no count of its own waits for the next, which may show that the level has slipped.
    n = votes.next_count(counts, at, min(stop, at + votes.LONGEST_WAIT))
    if n == stop or counts[n] == UNKNOWN_COUNT:
        if not closed and n < at + votes.LONGEST_WAIT:
            return -1
        state.source = KNOWN
        return at
    verdict = votes.hear(tape, at, n, stop, closed, offset)
    if verdict == votes.UNDECIDED:
        return -1
    _apply(tape, at, n + 1, offset, _IN_DOUBT if verdict >= votes.OVERRULED else ANCHORED)
    if verdict >= votes.OVERRULED:
        state.source, state.stuck_at = DISPUTED, counts[n] if verdict == votes.STUCK else UNKNOWN_COUNT
    if verdict == votes.OVERRULED and not votes.is_dense(counts, n):
        state.offset = counts[n] - folds[n]  # the best guess for the samples with no count
    if verdict in (votes.YIELDED, votes.OVERRULED):
        tape.final_folds[n] = counts[n]
    if verdict == votes.UNCLEAR:
        tape.final_marks[n] |= _IN_DOUBT
    return n + 1


@step_kernel
def _heed_counts(tape: Tape, at: int, stop: int, closed: bool, state: Any) -> int:
    """At a count, while the counts are not tied to the method. Returns how far it got, or -1 to wait."""
    counts = tape.counts
    if counts[at] == state.stuck_at:
        _apply(tape, at, at + 1, state.offset, _IN_DOUBT)
        return at + 1
    end = votes.quorum(counts, at, stop)
    if end > stop and not closed:
        return -1
    end = min(end, stop)
    vote, state.stuck_at = votes.vote(tape, at, end), UNKNOWN_COUNT
    is_dense = votes.is_dense(counts, at)
    if vote.is_carried and (is_dense or state.source != UNSURE):
        state.source, state.offset = COUNTED, vote.offset
        return at
    if is_dense and votes.is_stuck(tape, at, end):
        state.source, state.stuck_at = DISPUTED, counts[at]
        return at
    is_noise, n = is_dense and votes.are_noise(tape, max(end - votes.QUORUM, 0), end), at
    while n < min(end, at + votes.QUORUM // 4) and counts[n] != UNKNOWN_COUNT:
        if is_noise or (not is_dense and counts[n] == tape.folds[n] + state.offset):
            _apply(tape, n, n + 1, state.offset, _IN_DOUBT if is_noise else _mark(state))
        else:
            tape.final_folds[n] = counts[n]
            is_sure = not tape.marks[n] & IS_OVERDRIVEN and votes.is_evident(tape, n)
            tape.final_marks[n] = tape.marks[n] & ~DOUBT | ANCHORED | DOUBT * (not is_sure)
        n += 1
    if is_dense:
        state.source = DISPUTED
    return n


@step_kernel
def _apply(tape: Tape, first: int, end: int, offset: int, mark: int) -> None:
    folds, marks, final_folds, final_marks = tape.folds, tape.marks, tape.final_folds, tape.final_marks
    for n in range(np.uint64(first), np.uint64(end)):
        final_folds[n] = folds[n] + offset
    for n in range(np.uint64(first), np.uint64(end)):  # a sample that is already in doubt keeps its reason
        final_marks[n] = marks[n] | (mark & ~REASONS if marks[n] & DOUBT else mark)


@step_kernel
def _place_breaks(tape: Tape, first: int, end: int, state: Any) -> None:
    """Leaves just one break between two trusted samples whose levels are not tied, and none elsewhere."""
    marks = tape.final_marks
    anchored = end - first - count_unmarked(marks, ANCHORED, first, end)
    is_even = anchored == (end - first) * state.was_anchored and not marks_in(marks, first, end) & BREAK
    for n in range(first, first if is_even and state.has_trusted else end):
        is_trusted, is_anchored = not marks[n] & UNTRUSTED, marks[n] & ANCHORED != 0
        is_untied = marks[n] & BREAK != 0 and not (is_anchored and state.was_anchored)
        is_break = state.has_trusted and (is_untied or (is_trusted and is_anchored != state.was_anchored))
        marks[n] = marks[n] & ~BREAK | BREAK * (is_break or state.owed_break != 0) | state.owed_break
        marks[n] |= IS_AMBIGUOUS * (is_break and not is_untied)
        state.has_trusted, state.owed_break = is_trusted or (state.has_trusted and not is_break), 0
        state.was_anchored = is_anchored if is_trusted else state.was_anchored
