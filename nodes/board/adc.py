"""The board's converter: codes to volts and back."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint16]
Counts = NDArray[np.int8]
Volts = NDArray[np.float64]

TOP_CODE = 4095


@dataclass(frozen=True)
class Adc:
    """volts = code * scale - bias. The defaults are the paper's board, which spans -2 to 1.3 V."""

    scale: float = 3.3 / 4096
    bias: float = 2.0
    top_code: int = TOP_CODE

    def codes(self, volts: Volts) -> Codes:
        return np.rint((volts + self.bias) / self.scale).clip(0, self.top_code).astype(np.uint16)

    def volts(self, codes: Codes) -> Volts:
        return codes * self.scale - self.bias


def at_rail(codes: Codes, low: int = 0, high: int = TOP_CODE) -> NDArray[np.bool_]:
    """True for a code at either end of the range, where the real voltage may lie further out."""
    clipped: NDArray[np.bool_] = (codes == low) | (codes == high)
    return clipped
