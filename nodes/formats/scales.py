"""Makes volts of a file's values, whatever its format."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Instruments write an overload or a hole as infinity, as 9.9E37, or as another number from 1E30 up.
LARGEST_READING = 1e29


class Scale(NamedTuple):
    """Volts are `value * gain + offset`.

    words: what the values are, and how that is known.
    fill: the value that the file gives to a missing sample.
    """

    words: str = "taken to be volts"
    gain: float = 1.0
    offset: float = 0.0
    fill: float = math.nan

    def then(self, gain: float, offset: float, words: str = "") -> "Scale":
        return Scale(self.words + words, self.gain * gain, self.offset * gain + offset, self.fill)

    def __str__(self) -> str:
        formula = f" * {self.gain:.7g}" * (self.gain != 1)
        formula += f" {'+-'[self.offset < 0]} {abs(self.offset):.7g}" * bool(self.offset)
        return self.words + f": volts = value{formula}" * bool(formula)


FULL_SCALE = Scale("taken to be volts, with integers spanning -1 to 1")


def in_volts(values: NDArray[Any], scales: Sequence[Scale]) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The volts, and where they are NaN for want of a reading. One scale may serve every channel."""
    gains, offsets, fills = np.array([scale[1:] for scale in scales]).T
    is_void = (np.abs(values) > LARGEST_READING) | (values == fills)
    if is_void.any():
        values = np.where(is_void, np.nan, values)
    return values * gains + offsets, is_void
