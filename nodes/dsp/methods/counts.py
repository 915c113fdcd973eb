"""`counts`: no method at all. Every fold is in doubt, so each count is judged by itself."""

import numpy as np

from nodes.dsp.jit import step_kernel
from nodes.dsp.model.board import Board
from nodes.dsp.pipeline.tape import DOUBT, Tape
from nodes.tracks import UNKNOWN_COUNT


class BoardCounts:
    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        _copy_counts(tape, first)
        return tape.size


@step_kernel
def _copy_counts(tape: Tape, first: int) -> None:
    """Where a count is unknown, the fold is the one that lies nearest the sample before."""
    wrapped, counts, _, marks, folds, signal = tape
    for n in range(first, wrapped.size):
        previous = signal[n - 1] if n else 0.0
        folds[n] = np.rint(previous - wrapped[n]) if counts[n] == UNKNOWN_COUNT else counts[n]
        signal[n], marks[n] = wrapped[n] + folds[n], DOUBT
