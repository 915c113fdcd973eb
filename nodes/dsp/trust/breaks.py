"""The one place that decides a break. Every other test only casts doubt.

The samples around one doubtful fold tie the level across it. Nothing ties it across several.
"""

import numpy as np

from nodes.dsp.jit import Integers, Marks, step_kernel
from nodes.dsp.pipeline.tape import (
    AMBIGUOUS,
    ANCHORED,
    BREAK,
    DOUBT,
    GUARD,
    REASONS,
    UNTRUSTED,
    add_mark,
    marks_in,
)

CLUSTER = 12  # samples, within which two doubts belong to one run


class Run:
    """The latest run of doubts."""

    length: int  # samples since it began, or 0 once it is over
    quiet: int  # and since its last doubt
    is_cut: bool


class Tie:
    """What ties the next trusted sample to the last."""

    is_open: bool  # there has been one, and no break since
    level: int
    is_anchored: bool
    owed: int  # the reason of a break that the next sample must be


@step_kernel
def cut_at_doubts(marks: Marks, first: int, end: int, run: Run) -> None:
    """Marks a break GUARD samples inside each end of a run of doubts that is longer than GUARD."""
    for n in range(first, end if run.length or marks_in(marks, first, end) & DOUBT else first):
        if marks[n] & DOUBT:
            if run.length >= GUARD:
                since = n - (run.quiet if run.is_cut else run.length)
                add_mark(marks, DOUBT | marks[n] & REASONS, since, n)
                marks[since + GUARD * (not run.is_cut)] |= BREAK * (not run.is_cut)
                run.is_cut = True
            run.length, run.quiet = run.length + 1, 0
        elif run.length:
            run.length, run.quiet = run.length + 1, run.quiet + 1
            if run.quiet == CLUSTER:
                if run.is_cut and run.length - CLUSTER > 2 * GUARD:
                    marks[max(n + 1 - CLUSTER - GUARD, 0)] |= BREAK
                run.length, run.is_cut = 0, False


@step_kernel
def keep_breaks(marks: Marks, folds: Integers, levelled: Integers, tie: Tie) -> None:
    """Leaves just one break between two trusted samples whose levels are not tied, and none elsewhere.

    They are not tied across a cut, or if the level has moved, unless both are anchored.
    """
    usual, changes = np.uint16(ANCHORED * tie.is_anchored), 0
    for n in range(marks.size):  # this vectorises, and clears most pushes
        changes |= (levelled[n] - folds[n] - tie.level) | (marks[n] ^ usual) & (UNTRUSTED | BREAK | ANCHORED)
    for n in range(marks.size if changes or not tie.is_open else 0):
        is_trusted, is_anchored = not marks[n] & UNTRUSTED, marks[n] & ANCHORED != 0
        is_cut, level = marks[n] & BREAK != 0, levelled[n] - folds[n]
        has_moved = is_trusted and (is_anchored != tie.is_anchored or level != tie.level)
        is_break = tie.is_open and (is_cut or has_moved) and not (is_anchored and tie.is_anchored)
        marks[n] = marks[n] & ~BREAK | BREAK * (is_break or tie.owed != 0)
        marks[n] |= tie.owed | AMBIGUOUS * (is_break and not is_cut)
        tie.is_open, tie.owed = is_trusted or (tie.is_open and not is_break), 0
        if is_trusted:
            tie.level, tie.is_anchored = level, is_anchored
