"""The tracks of unfolded samples. A method's output lags its input, so the input's flags wait here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp import Unfolded
from nodes.dsp.jit import Flags


class InputFlags:
    """The `trusted` and `clipped` of the samples that have gone into an `Unfolder` and not yet come out."""

    def __init__(self) -> None:
        self._trusted: Flags = np.empty(0, bool)
        self._clipped: Flags | None = None  # until the input has that track

    def __len__(self) -> int:
        return len(self._trusted)

    def add(self, trusted: Flags, clipped: Flags | None) -> None:
        if clipped is not None or self._clipped is not None:
            held = np.zeros_like(self._trusted) if self._clipped is None else self._clipped
            new = np.zeros_like(trusted) if clipped is None else clipped.astype(bool, copy=False)
            self._clipped = _joined(held, new)
        self._trusted = _joined(self._trusted, trusted)

    def tracks_of(self, unfolded: Unfolded) -> dict[str, NDArray[Any]]:
        """For the next samples to come out. One that was in doubt when it came in stays in doubt."""
        count = len(unfolded)
        tracks = {
            "trusted": unfolded.trusted & self._trusted[:count],
            "folds": unfolded.folds,
            "breaks": unfolded.breaks,
            "anchored": unfolded.anchored,
            "over_range": unfolded.over_range,
        }
        self._trusted = self._trusted[count:]
        if self._clipped is not None:
            tracks["clipped"], self._clipped = self._clipped[:count], self._clipped[count:]
        return tracks


def _joined(held: Flags, new: Flags) -> Flags:
    return np.concatenate([held, new]) if len(held) else new
