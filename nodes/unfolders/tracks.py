"""A method's output lags its input, so the input's flags and times wait here."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.dsp import Unfolded
from nodes.dsp.jit import Bytes, Flags
from nodes.formats.capture import reasons_for
from stream.chunk import same_time


class InputFlags:
    """The doubts and `clipped` of the samples that have gone into an `Unfolder` and not yet come out."""

    def __init__(self) -> None:
        self._count = 0
        self._doubts: Bytes | None = None  # their reasons; None while all are trusted
        self._clipped: Flags | None = None  # until the input has that track

    def __len__(self) -> int:
        return self._count

    def add(self, trusted: Flags, tracks: Mapping[str, NDArray[Any]]) -> None:
        if self._doubts is not None or b"\0" in trusted.tobytes():
            self._doubts = self._joined(self._doubts, reasons_for(~trusted, tracks))
        clipped = tracks.get("clipped")
        if self._clipped is not None or clipped is not None:
            new = np.zeros_like(trusted) if clipped is None else clipped.astype(bool, copy=False)
            self._clipped = self._joined(self._clipped, new)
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
            "reasons": unfolded.reasons,
        }
        self._count -= count
        if self._doubts is not None:
            doubts, rest = self._doubts[:count], self._doubts[count:]
            tracks["trusted"], tracks["reasons"] = unfolded.trusted & (doubts == 0), unfolded.reasons | doubts
            self._doubts = rest if rest.any() else None
        if self._clipped is not None:
            tracks["clipped"], self._clipped = self._clipped[:count], self._clipped[count:]
        return tracks

    def _joined(self, held: NDArray[Any] | None, new: NDArray[Any]) -> NDArray[Any]:
        if not self._count:
            return new
        held = np.zeros((self._count, *new.shape[1:]), new.dtype) if held is None else held
        return np.concatenate([held, new])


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
