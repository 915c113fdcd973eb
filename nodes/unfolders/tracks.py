"""The tracks of unfolded samples. A method's output lags its input, so the input's flags wait here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp import Unfolded
from nodes.dsp.jit import Flags


class InputFlags:
    """The `trusted` and `clipped` of the samples that have gone into an `Unfolder` and not yet come out."""

    def __init__(self) -> None:
        self._count = 0
        self._has_clipped = False  # until the input has that track
        # A row each for untrusted and clipped, up to the last sample that is either. Usually there is none.
        self._flags: Flags | None = None

    def __len__(self) -> int:
        return self._count

    def add(self, trusted: Flags, clipped: Flags | None) -> None:
        self._has_clipped |= clipped is not None
        if b"\0" in trusted.tobytes() or (clipped is not None and np.count_nonzero(clipped)):
            flags = self._padded(self._count + len(trusted), trusted.shape[1:])
            flags[0, self._count :], flags[1, self._count :] = ~trusted, False if clipped is None else clipped
            self._flags = flags
        self._count += len(trusted)

    def tracks_of(self, unfolded: Unfolded) -> dict[str, NDArray[Any]]:
        """For the next samples to come out. One that was in doubt when it came in stays in doubt."""
        trusted, count = unfolded.trusted, len(unfolded.trusted)
        self._count -= count
        if self._flags is None:
            clipped = np.zeros(trusted.shape, bool)
        else:
            untrusted, clipped = self._padded(count, trusted.shape[1:])
            trusted = trusted & ~untrusted
            self._flags = self._flags[:, count:] if self._flags.shape[1] > count else None
        tracks = {
            "trusted": trusted,
            "folds": unfolded.folds,
            "breaks": unfolded.breaks,
            "anchored": unfolded.anchored,
            "over_range": unfolded.over_range,
        }
        return tracks | {"clipped": clipped} if self._has_clipped else tracks

    def _padded(self, count: int, row: tuple[int, ...]) -> Flags:
        flags = np.zeros((2, count, *row), bool)
        if self._flags is not None:
            flags[:, : self._flags.shape[1]] = self._flags[:, :count]
        return flags
