"""Runs the checks along the tape, a block at a time."""

from typing import Any

import numpy as np

from nodes.dsp.jit import Records, kernel, step_kernel
from nodes.dsp.pipeline.tape import (
    BREAK,
    DOUBT,
    GUARD,
    REASONS,
    SPOILT,
    Tape,
    add_break,
    add_mark,
    count_unmarked,
    marks_in,
    next_marked,
)
from nodes.dsp.trust import alarms, edges, flaws, rails, shifts, smoothness
from nodes.dsp.trust.alarms import BLOCK
from nodes.dsp.trust.events import EVENT
from nodes.dsp.trust.models import WINDOW
from nodes.dsp.trust.overrange import mark_over_range, mark_overdriven

CLUSTER = 12  # samples within which two doubts are a break
REACH_BACK = 16  # samples before its block that a check may still mark

_STATE = np.dtype(
    [*edges.STATE, *flaws.STATE, *rails.STATE, *shifts.STATE, *alarms.WORK, *smoothness.WORK], align=True
)


def new_trust() -> Records:
    return np.zeros(1, _STATE)


@kernel
def judge(
    tape: Tape, given: int, at: int, decoded: int, final: bool, state: Any, folding: Any, models: Records
) -> tuple[int, int]:
    """Goes on from `at`. Returns where to go on next time, and how far past `given` the marks are final."""
    events = np.empty((2, smoothness.MOST_EVENTS), EVENT)
    at, marked = _check_blocks(tape, at, decoded, final, state, folding, models, events)
    return at, shifts.mark_shifts(tape, given, marked, decoded, final, state)


@step_kernel
def _check_blocks(
    tape: Tape, at: int, decoded: int, final: bool, state: Any, folding: Any, models: Records, events: Records
) -> tuple[int, int]:
    marks = tape.marks
    while at < decoded and (at + BLOCK + WINDOW <= decoded or final):
        end = min(at + BLOCK, decoded)
        seen = marks_in(marks, at, end)
        for n in range(max(at, 1), end if seen & BREAK else at):
            if marks[n] & BREAK:  # a method may place its own a little off
                add_break(marks, n, marks[n] & REASONS)
        mark_over_range(tape, at, end, decoded, folding, state.noise)
        is_followed = not seen & DOUBT or count_unmarked(marks, DOUBT, at, end) > 0
        if is_followed:
            edges.mark_edges(tape, at, end, decoded, state, folding, models, events)
            if max(state.flaws[0], state.noise) > flaws.ROUGH:
                mark_overdriven(tape, at, end, decoded, state.noise > flaws.ROUGH)
        seen = marks_in(marks, at - REACH_BACK, end)
        if is_followed and seen & DOUBT:
            seen |= _break_at_clusters(tape, at, end)
        if seen & BREAK:
            state.model_is_stale, state.review_in = True, BLOCK
        at = end
        state.rails_known_for -= BLOCK
    return at, decoded if final else max(at - REACH_BACK, 0)


@step_kernel
def _break_at_clusters(tape: Tape, first: int, end: int) -> int:
    """The samples around one doubtful fold tie the level across it. Nothing ties it across several."""
    marks = tape.marks
    for n in range(first, end):
        if _is_doubted(tape, n):  # nor do the few samples between a break and a doubt tie anything
            add_mark(marks, DOUBT, next_marked(marks, BREAK, max(n - REACH_BACK, 1), n), n)
        for since in range(max(n - CLUSTER + 1, 1), n - GUARD + 1 if _is_doubted(tape, n) else 0):
            if _is_doubted(tape, since) and not _is_doubted(tape, since - 1):
                marks[since] |= BREAK & ~marks_in(marks, since, n + 1)
                add_mark(marks, DOUBT, since - GUARD, n)
    return marks_in(marks, first - REACH_BACK, end)


@step_kernel
def _is_doubted(tape: Tape, n: int) -> bool:
    """For a reason that may reach beyond its own sample."""
    return bool(tape.marks[n] & (DOUBT | SPOILT) == DOUBT and not tape.clipped[n])
