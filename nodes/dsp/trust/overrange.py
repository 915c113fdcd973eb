"""Samples outside the thresholds. A board that works overshoots on its way to a fold, and only briefly."""

import numpy as np

from nodes.dsp.jit import inline_kernel, step_kernel
from nodes.dsp.model.folding import OUTSIDE, Folding
from nodes.dsp.pipeline.tape import (
    AT_JUMP,
    AT_RAIL,
    BREAK,
    DOUBT,
    IS_OVERDRIVEN,
    OVER_RANGE,
    STEEP,
    UNKNOWN_COUNT,
    Tape,
    add_break,
    add_mark,
    marks_in,
)

SLACK = 0.15  # fold steps, for a board's own errors
STAY = 3  # samples outside with no fold, which no loop delay explains


@inline_kernel
def mark_over_range(tape: Tape, first: int, end: int, decoded: int, folding: Folding, noise: float) -> None:
    phase, folds, counts, marks = tape.phase, tape.folds, tape.counts, tape.marks
    if 2 <= first <= end <= decoded - 2 and _is_ordinary(tape, first, end, folding):
        return
    for n in range(first, end):
        if not _is_outside(tape, n, folding):
            continue
        stay = n + 1
        while stay < min(n + STAY, decoded) and _is_outside(tape, stay, folding):
            stays = folds[stay] == folds[n] if counts[n] == UNKNOWN_COUNT else counts[stay] == counts[n]
            if not stays or abs(phase[stay] - phase[n]) > 0.5:
                break
            stay += 1
        if stay == n + STAY:
            marks[n] |= BREAK * (not marks[n] & OVER_RANGE)
            add_mark(marks, OVER_RANGE, n, stay)
            add_mark(marks, DOUBT | AT_RAIL, n - 1, min(stay + 1, decoded))
        elif 0 < n < decoded - 1 and marks[n] & OVER_RANGE:
            marks[n + 1] |= BREAK * (not _is_outside(tape, n + 1, folding))
        elif noise:
            mark_if_sudden(tape, n, 0.0, decoded, folding, noise)


@step_kernel
def mark_overdriven(tape: Tape, first: int, end: int, decoded: int, is_noisy: bool) -> None:
    """For a board with large errors: where the signal is steep, a late sample can be a whole fold off.

    With counts, that spoils only the sample. Without them it may hide a slip, which leaves a doubt unless
    the errors are so common that they pass for noise.
    """
    phase, folds = tape.phase, tape.folds
    for n in range(max(first, 2), min(end, decoded - 2)):
        if abs(phase[n + 2] + folds[n + 2] - phase[n - 2] - folds[n - 2]) > 4 * STEEP:
            nearby = marks_in(tape.marks, n - 2, n + 3)
            if tape.counts[n] != UNKNOWN_COUNT:
                tape.marks[n] |= DOUBT | IS_OVERDRIVEN
            elif (is_noisy or nearby & DOUBT) and not nearby & IS_OVERDRIVEN:
                add_break(tape.marks, n, IS_OVERDRIVEN)


@step_kernel
def mark_if_sudden(tape: Tape, n: int, depth: float, decoded: int, folding: Folding, noise: float) -> None:
    """A signal overshoots by less than it moves in a sample. If by more, the board is chasing a hidden edge.

    depth: how far sample n is known to lie from the signal.
    """
    if not 1 < n < decoded - 2:
        return
    phase, folds, speed = tape.phase, tape.folds, 0.0
    for m in (n - 1, n + 2):
        speed = max(speed, abs(phase[m] + folds[m] - phase[m - 1] - folds[m - 1]))
    rings = abs(phase[n - 1] - folding.centre) > folding.trip - SLACK  # as a real board may, at any fold
    if not rings and abs(phase[n] - folding.centre) - folding.trip + depth > speed + SLACK + 4 * noise:
        add_break(tape.marks, n, AT_JUMP)


@step_kernel
def mark_if_unanswered(tape: Tape, n: int, decoded: int, folding: Folding) -> None:
    """A board answers a sample on its rail by folding that way. If the folds do not, they have missed it."""
    if 0 < n < decoded - 1 and not (_is_outside(tape, n - 1, folding) or _is_outside(tape, n + 1, folding)):
        turn = tape.folds[n + 1] - tape.folds[n - 1]
        if turn * (tape.phase[n] - folding.centre) <= 0:
            add_break(tape.marks, n, AT_JUMP)


@step_kernel
def _is_outside(tape: Tape, n: int, folding: Folding) -> bool:
    is_far = abs(tape.phase[n] - folding.centre) > folding.trip + OUTSIDE
    return bool(tape.clipped[n] | is_far & folding.is_proven)


@step_kernel
def _is_ordinary(tape: Tape, first: int, end: int, folding: Folding) -> bool:
    """A quick look, with no branches, that clears most blocks of both a stay and a sudden overshoot."""
    phase, folds, clipped = tape.phase[first - 2 :], tape.folds[first - 2 :], tape.clipped[first:]
    centre, outside, odd = folding.centre, folding.trip + OUTSIDE, False
    for n in range(end - first):
        reach = abs(phase[n + 2] - centre)
        stays = (
            (reach > outside)
            & (abs(phase[n + 3] - centre) > outside)
            & (abs(phase[n + 4] - centre) > outside)
        )
        speed = abs(phase[n + 1] - phase[n] + np.int32(folds[n + 1] - folds[n]))
        odd |= stays | (reach - folding.trip > speed + SLACK) | clipped[n]
    return not odd and not tape.marks[first] & OVER_RANGE
