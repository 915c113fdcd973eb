"""The one place that decides a break. Every other test only casts doubt.

The samples around one doubtful fold tie the level across it. Nothing ties it across several.
"""

import numpy as np

from nodes.dsp.jit import Integers, Marks, inline_kernel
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

CLUSTER = 12  # samples within which two doubts belong together: as long as a slip can go unnoticed


class Doubts:
    """The latest cluster of doubts."""

    length: int  # samples since it began, or 0 once it is over
    quiet: int  # and since its last doubt
    is_cut: bool


class Tie:
    """What ties the next trusted sample to the last."""

    is_open: bool  # there has been one, and no break since
    level: int
    is_anchored: bool
    owed: int  # the reason of a break that the next sample must be


@inline_kernel
def cut_at_doubts(marks: Marks, first: int, end: int, doubts: Doubts) -> None:
    """Marks a break GUARD samples inside each end of a cluster of doubts that is longer than GUARD."""
    for n in range(first, end if doubts.length or marks_in(marks, first, end) & DOUBT else first):
        if marks[n] & DOUBT:
            if doubts.length >= GUARD:
                since = n - (doubts.quiet if doubts.is_cut else doubts.length)
                add_mark(marks, DOUBT | marks[n] & REASONS, since, n)
                marks[since + GUARD * (not doubts.is_cut)] |= BREAK * (not doubts.is_cut)
                doubts.is_cut = True
            doubts.length, doubts.quiet = doubts.length + 1, 0
        elif doubts.length:
            doubts.length, doubts.quiet = doubts.length + 1, doubts.quiet + 1
            if doubts.quiet == CLUSTER:
                if doubts.is_cut and doubts.length - CLUSTER > 2 * GUARD:
                    marks[max(n + 1 - CLUSTER - GUARD, 0)] |= BREAK
                doubts.length, doubts.is_cut = 0, False


@inline_kernel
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
