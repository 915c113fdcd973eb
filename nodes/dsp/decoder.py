"""What every method implements: one channel's folded samples in, their folds out.

A decoder works in fold steps (volts / (2 * threshold)), so the signal is `phase + fold`.
It may hold samples back, but decides each exactly once, in order, however the input is split.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.jit import Counts, Flags, Floats, Integers

UNKNOWN_COUNT = -128

ANEW = 1  # lock was gained here, so nothing ties these folds to those before
SHAKEN = 2  # lock held, but a fold may have slipped


class Observed(NamedTuple):
    """Consecutive samples with no gap. The arrays are contiguous, writable and equally long."""

    phase: Floats  # finite; within about ±0.5, but a real board overshoots
    counts: Counts  # the board's fold counts, or UNKNOWN_COUNT
    clipped: Flags  # the ADC was at an end of its range

    def part(self, rows: slice) -> "Observed":
        """A contiguous copy of some rows."""
        return Observed(self.phase[rows].copy(), self.counts[rows].copy(), self.clipped[rows].copy())


NOTHING = Observed(np.empty(0), np.empty(0, np.int8), np.empty(0, np.bool_))


class Decided(NamedTuple):
    """The next samples' folds, right up to a constant that the level stage finds."""

    folds: Integers
    trusted: Flags
    fresh: NDArray[np.bool_ | np.uint8]  # where that constant may have changed: ANEW (or True), or SHAKEN


def nothing_decided() -> Decided:
    return Decided(np.empty(0, np.int64), np.empty(0, np.bool_), np.empty(0, np.bool_))


class Decoder(Protocol):
    """Decodes one unbroken stretch. After a gap, a new decoder takes over."""

    def push(self, observed: Observed) -> Decided:
        """Takes the next samples, and returns all that can now be decided."""

    def flush(self) -> Decided:
        """Ends the stretch, and returns the rest."""
