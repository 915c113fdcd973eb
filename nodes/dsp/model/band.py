"""The frequencies that the signal may have."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Integers


class Band(NamedTuple):
    """In cycles a sample."""

    low: float
    high: float

    @property
    def is_wide(self) -> bool:
        """Under about 4.5x oversampling, where a step in the folds no longer stands out."""
        return self.high - self.low > 0.11

    def correlation(self, lags: Integers) -> Floats:
        """Of a signal whose spectrum is flat across the band."""
        envelope = np.sinc((self.high - self.low) * lags)
        return np.asarray(envelope * np.cos(np.pi * (self.high + self.low) * lags))
