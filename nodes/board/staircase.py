"""The fold counter between samples: the instants at which it steps, and to what."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import Volts

Integers = NDArray[np.int64]

# Instants are whole ticks, so the time between two does not depend on where a record starts.
TICKS = 1 << 32  # in a sample


@dataclass(frozen=True)
class Staircase:
    """A count that is `counts[0]` at first, and `counts[i + 1]` from `ticks[i]` on."""

    ticks: Integers
    counts: Integers

    @classmethod
    def nearest(cls, position: Volts, counts: Integers) -> Self:
        """Steps where the samples `position`, joined by straight lines, pass halfway between two counts."""
        moves: Integers = np.diff(counts)
        sample = np.repeat(np.arange(len(moves)), abs(moves))  # a fast input folds several times in one
        direction = np.sign(moves[sample])
        visited = np.cumsum(np.append(counts[0], direction))
        part = (visited[1:] - direction / 2 - position[sample]) / np.diff(position)[sample]
        return cls(sample * TICKS + np.rint(part * TICKS).astype(np.int64), visited)

    def at(self, ticks: Integers) -> Integers:
        return self.counts[np.searchsorted(self.ticks, ticks, side="right")]

    def delayed(self, rise: float, fall: float) -> "Staircase":
        """With each step up `rise` samples later, and each step down `fall` samples later."""
        up, down = round(rise * TICKS), round(fall * TICKS)
        ticks = np.sort(np.append(self.ticks + up, self.ticks + down))
        latest = np.maximum if rise < fall else np.minimum
        counts = np.append(self.counts[0], latest(self.at(ticks - up), self.at(ticks - down)))
        steps = np.diff(counts) != 0
        return Staircase(ticks[steps], counts[np.append(True, steps)])
