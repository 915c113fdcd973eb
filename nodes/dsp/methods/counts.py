"""`counts`: no method at all. The level stage then takes each count for what it is worth by itself."""

import numpy as np

from nodes.dsp.jit import kernel
from nodes.dsp.pipeline.tape import DOUBT, UNKNOWN_COUNT, Tape


class BoardCounts:
    def decode(self, tape: Tape, first: int, final: bool) -> int:
        _copy_counts(tape, first)
        return tape.phase.size


@kernel
def _copy_counts(tape: Tape, first: int) -> None:
    """Where a count is unknown, the fold is the one that lies nearest the sample before."""
    phase, counts, folds = tape.phase, tape.counts, tape.folds
    for n in range(first, phase.size):
        previous = phase[n - 1] + folds[n - 1] if n else 0.0
        folds[n] = np.rint(previous - phase[n]) if counts[n] == UNKNOWN_COUNT else counts[n]
        tape.marks[n] = DOUBT
