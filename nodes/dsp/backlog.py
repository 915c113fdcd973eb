"""Samples that wait for a decision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Backlog:
    """A first-in, first-out queue of equally long arrays. The views that it hands out last until `add`."""

    def __init__(self, *dtypes: type) -> None:
        self._buffers: list[NDArray[Any]] = [np.empty(0, dtype) for dtype in dtypes]
        self._first = self._end = 0

    def __len__(self) -> int:
        return self._end - self._first

    @property
    def columns(self) -> list[NDArray[Any]]:
        return [buffer[self._first : self._end] for buffer in self._buffers]

    def add(self, *columns: NDArray[Any]) -> None:
        """Appends rows. Columns left out at the end are left unset, for the caller to fill in."""
        count = len(columns[0])
        if self._end + count > len(self._buffers[0]):
            self._make_room(count)
        for buffer, column in zip(self._buffers, columns, strict=False):
            buffer[self._end : self._end + count] = column
        self._end += count

    def take(self, count: int) -> list[NDArray[Any]]:
        """Removes and returns the oldest `count` rows."""
        first, self._first = self._first, self._first + count
        return [buffer[first : self._first] for buffer in self._buffers]

    def _make_room(self, count: int) -> None:
        held, needed = self.columns, len(self) + count
        if needed > len(self._buffers[0]):
            self._buffers = [np.zeros(needed * 3 // 2, buffer.dtype) for buffer in self._buffers]
        for buffer, column in zip(self._buffers, held, strict=True):
            buffer[: len(column)] = column
        self._first, self._end = 0, len(held[0])
