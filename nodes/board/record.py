"""A stretch of a simulated board's samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import Adc, Codes, Counts, Volts, at_rail


@dataclass(frozen=True)
class Record:
    """What the board reports (`codes`, `counts`), and the truth that it cannot (`signal`, `folds`).

    `folds` is the count when the sample was taken. If the gate held the sample back, `signal` is the input
    when it was due (closed loop) or when it was taken (open loop).
    """

    codes: Codes
    counts: Counts
    signal: Volts
    folds: NDArray[np.int64]

    adc = Adc()  # not a field, since callers may unpack or concatenate the four arrays

    @property
    def y(self) -> Volts:
        """The folded samples, in volts."""
        return self.adc.volts(self.codes)

    @property
    def clipped(self) -> NDArray[np.bool_]:
        return at_rail(self.codes, high=self.adc.top_code)


@dataclass(frozen=True)
class RecordWithAdc(Record):
    """A record from an ADC other than the paper's."""

    adc: Adc
