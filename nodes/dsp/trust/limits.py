"""Doubts the samples that are beyond what the board can follow: too far out, or too steep."""

from nodes.dsp.jit import Singles, step_kernel
from nodes.dsp.model.board import OUTSIDE, Board
from nodes.dsp.pipeline.tape import (
    AT_RAIL,
    DOUBT,
    FAR_OFF,
    GUARD,
    OVER_RANGE,
    OVERDRIVEN,
    Tape,
    add_mark,
)
from nodes.tracks import UNKNOWN_COUNT

ROUGH = 0.1  # fold steps of error, from which a sample's own fold can be in doubt
STEEP = 0.85  # folds a sample; a sample that is 0.6 of a period late is then half a step off


@step_kernel
def doubt_over_range(tape: Tape, first: int, end: int, decoded: int, board: Board) -> None:
    """A board that works overshoots only briefly, on its way to a fold. Three samples in a row is a stay."""
    wrapped, clipped, stays = tape.wrapped[first:], tape.clipped[first:], False
    limit = board.trip + OUTSIDE if board.is_proven else 1e9
    for n in range(min(end, decoded - 2) - first):  # this vectorises, and clears most blocks
        stays |= (
            (clipped[n] | (abs(wrapped[n] - board.centre) > limit))
            & (clipped[n + 1] | (abs(wrapped[n + 1] - board.centre) > limit))
            & (clipped[n + 2] | (abs(wrapped[n + 2] - board.centre) > limit))
        )
    for n in range(first, min(end, decoded - 2) if stays else first):
        is_stay = True
        for m in range(n, n + 3):
            is_stay &= tape.clipped[m] or abs(tape.wrapped[m] - board.centre) > limit
            is_stay &= abs(tape.wrapped[m] - tape.wrapped[n]) < 0.5
            is_stay &= (
                tape.folds[m] == tape.folds[n]
                if tape.counts[n] == UNKNOWN_COUNT
                else tape.counts[m] == tape.counts[n]
            )
        if is_stay:
            add_mark(tape.marks, OVER_RANGE, n, n + 3)
            add_mark(tape.marks, DOUBT | AT_RAIL, n - 1, min(n + 4, decoded))


@step_kernel
def doubt_overdriven(
    tape: Tape, first: int, end: int, decoded: int, is_rough: bool, loudness: Singles
) -> None:
    """For a board with large errors: where the signal is steep, a late sample can be a whole fold off.

    With counts, that spoils only the sample. Without them it may hide a slip, wherever it looks like a step.
    """
    for n in range(max(first, 2), min(end, decoded - 2)):
        if abs(tape.signal[n + 2] - tape.signal[n - 2]) > 4 * STEEP:
            if tape.counts[n] != UNKNOWN_COUNT:
                tape.marks[n] |= (FAR_OFF | OVERDRIVEN) * is_rough
            elif (is_rough and abs(loudness[n - first]) > ROUGH) or (tape.clipped[n] and tape.clipped[n - 1]):
                add_mark(tape.marks, DOUBT | OVERDRIVEN, n - GUARD, min(n + GUARD, decoded))
