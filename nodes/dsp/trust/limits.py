"""Doubts the samples that are beyond what the board can follow: too far out, or too steep."""

import numpy as np

from nodes.dsp.jit import Singles, inline_kernel
from nodes.dsp.model.board import OUTSIDE, Board
from nodes.dsp.pipeline.tape import (
    AT_JUMP,
    AT_RAIL,
    DOUBT,
    FAR_OFF,
    OVER_RANGE,
    OVERDRIVEN,
    Tape,
    add_mark,
    doubt_around,
)
from nodes.tracks import UNKNOWN_COUNT

LARGE_FLAW = 0.1  # fold steps: the deviation at which an error reaches half a step once in a million
STEEP = 0.85  # folds a sample; a sample that is 0.6 of a period late is then half a step off


@inline_kernel
def doubt_over_range(tape: Tape, first: int, end: int, decoded: int, board: Board) -> int:
    """Returns how many samples are outside the board's range.

    A board that works overshoots only briefly, on its way to a fold. Three samples in a row is a stay.
    """
    limit, outside = board.trip + OUTSIDE if board.is_proven else np.inf, 0
    for n in range(np.uint64(first), np.uint64(end)):  # this vectorises, and clears most blocks
        outside += _is_outside(tape, n, board.centre, limit)
    for n in range(first, end if outside else first):
        if not _is_outside(tape, n, board.centre, limit):
            continue
        is_stay = n + 3 <= decoded
        for m in range(n + 1, n + 3 if is_stay else n):
            is_counted = tape.counts[n] != UNKNOWN_COUNT
            is_stay &= (
                _is_outside(tape, m, board.centre, limit) and abs(tape.wrapped[m] - tape.wrapped[n]) < 0.5
            )
            is_stay &= tape.counts[m] == tape.counts[n] if is_counted else tape.folds[m] == tape.folds[n]
        if is_stay:
            add_mark(tape.marks, OVER_RANGE, n, n + 3)
            add_mark(tape.marks, DOUBT | AT_RAIL, n - 1, min(n + 4, decoded))
        elif n > 1 and tape.clipped[n] and not tape.clipped[n - 1] and _is_thrown(tape, n, board):
            doubt_around(tape.marks, n, AT_JUMP, decoded)
    return outside


@inline_kernel
def _is_outside(tape: Tape, n: int, centre: float, limit: float) -> bool:
    return bool(tape.clipped[n] | (abs(tape.wrapped[n] - centre) > limit))


@inline_kernel
def _is_thrown(tape: Tape, n: int, board: Board) -> bool:
    """Whether the signal was heading for no fold, and far from this sample. Only an edge does that."""
    heading = 2 * tape.signal[n - 1] - tape.signal[n - 2] - tape.folds[n - 1]
    return bool(
        abs(heading - board.centre) < 0.5 - OUTSIDE and abs(tape.wrapped[n] - heading) > 0.5 + OUTSIDE
    )


@inline_kernel
def doubt_overdriven(
    tape: Tape, first: int, end: int, decoded: int, is_rough: bool, loudness: Singles
) -> None:
    """For a board with large errors: where the signal is steep, a late sample can be a whole fold off.

    With counts, that spoils only the sample. Without them it may hide a slip, wherever it looks like a step.
    """
    first_row, end, steep = max(first, 2), min(end, decoded - 2), 0
    before, after = tape.signal[first_row - 2 :], tape.signal[first_row + 2 :]
    for n in range(end - first_row):  # this vectorises, and clears most runs
        steep += abs(after[n] - before[n]) > 4 * STEEP
    for n in range(first_row, end if steep else first_row):
        if abs(tape.signal[n + 2] - tape.signal[n - 2]) > 4 * STEEP:
            looks_like_step = is_rough and abs(loudness[n - first]) > LARGE_FLAW
            if tape.counts[n] != UNKNOWN_COUNT:
                tape.marks[n] |= (FAR_OFF | OVERDRIVEN) * is_rough
            elif looks_like_step or (tape.clipped[n] and tape.clipped[n - 1]):
                doubt_around(tape.marks, n, OVERDRIVEN, decoded)
