"""A method's output lags its input, so the input's flags and times wait here."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp import Unfolded
from nodes.dsp.jit import Flags
from stream.chunk import same_time


class InputFlags:
    """The `trusted` and `clipped` of the samples that have gone into an `Unfolder` and not yet come out."""

    def __init__(self) -> None:
        self._count = 0
        self._trusted: Flags | None = None  # while all are
        self._clipped: Flags | None = None  # until the input has that track

    def __len__(self) -> int:
        return self._count

    def add(self, trusted: Flags, clipped: Flags | None) -> None:
        if self._trusted is not None or b"\0" in trusted.tobytes():
            self._trusted = self._joined(self._trusted, trusted, before=True)
        if self._clipped is not None or clipped is not None:
            new = np.zeros_like(trusted) if clipped is None else clipped.astype(bool, copy=False)
            self._clipped = self._joined(self._clipped, new, before=False)
        self._count += len(trusted)

    def tracks_of(self, unfolded: Unfolded) -> dict[str, NDArray[Any]]:
        """For the next samples to come out. One that was in doubt when it came in stays in doubt."""
        count = len(unfolded)
        tracks = {
            "trusted": unfolded.trusted,
            "folds": unfolded.folds,
            "breaks": unfolded.breaks,
            "anchored": unfolded.anchored,
            "over_range": unfolded.over_range,
        }
        self._count -= count
        if self._trusted is not None:
            tracks["trusted"], rest = unfolded.trusted & self._trusted[:count], self._trusted[count:]
            self._trusted = None if rest.all() else rest
        if self._clipped is not None:
            tracks["clipped"], self._clipped = self._clipped[:count], self._clipped[count:]
        return tracks

    def _joined(self, held: Flags | None, new: Flags, before: bool) -> Flags:
        if not self._count:
            return new
        return np.concatenate([np.full((self._count, *new.shape[1:]), before) if held is None else held, new])


class InputEpochs:
    """The `Block.epoch` of those same samples."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[int, float]] = deque()  # how many samples, and their epoch

    def add(self, count: int, epoch: float) -> None:
        self._pieces.append((count, epoch))

    def take(self, count: int) -> list[tuple[int, int, float]]:
        """Divides the next samples to come out by their epoch: the first, the end and the epoch of each."""
        spans: list[tuple[int, int, float]] = []
        first = 0
        while first < count:
            length, epoch = self._pieces.popleft()
            if (end := first + length) > count:
                self._pieces.appendleft((end - count, epoch))
            if spans and same_time(epoch, spans[-1][2]):
                first, _, epoch = spans.pop()
            spans.append((first, min(end, count), epoch))
            first = end
        return spans
