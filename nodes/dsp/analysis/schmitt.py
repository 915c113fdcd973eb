"""Finds where a signal crosses zero, as a Schmitt trigger does."""

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.jit import Flags


def rising_edges(
    heights: NDArray[np.float64], hysteresis: float, resets: Flags, is_armed: bool
) -> tuple[Flags, bool]:
    """True where `heights` reaches zero after it was below `-hysteresis`, and the next call's `is_armed`.

    NaN is passed over. At a reset, what came before is forgotten.
    """
    arms, reaches = heights < -hysteresis, heights >= 0
    decisive = np.flatnonzero(arms | reaches | resets)
    armed = np.concatenate([[is_armed], arms[decisive]])
    fires = np.zeros(len(heights), bool)
    fires[decisive] = armed[:-1] & reaches[decisive] & ~resets[decisive]
    return fires, bool(armed[-1])
