"""Samples that wait for a decision."""

from operator import itemgetter
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T", bound=tuple[NDArray[np.generic], ...])


class Columns(Generic[T]):
    """A first-in, first-out queue of equally long arrays. The views that it hands out last until `add`."""

    def __init__(self, *dtypes: type) -> None:
        self._buffers: list[NDArray[np.generic]] = [np.empty(0, dtype) for dtype in dtypes]
        self._first = self._end = 0

    def __len__(self) -> int:
        return self._end - self._first

    @property
    def columns(self) -> T:
        return cast(T, tuple(map(itemgetter(slice(self._first, self._end)), self._buffers)))

    def add(self, *columns: Any) -> None:
        """Appends rows. Columns left out at the end are left unset, for the caller to fill in."""
        count = len(columns[0])
        if self._end + count > len(self._buffers[0]):
            self._make_room(count)
        rows, self._end = slice(self._end, self._end + count), self._end + count
        for buffer, column in zip(self._buffers, columns, strict=False):
            buffer[rows] = column

    def drop(self, count: int) -> None:
        """Removes the oldest rows."""
        self._first += count

    def _make_room(self, count: int) -> None:
        held, needed = self.columns, len(self) + count
        if needed + len(self) // 2 > len(self._buffers[0]):  # or the rows would be moved too often
            size = needed + max(len(self), count // 3)
            self._buffers = [np.empty(size, buffer.dtype) for buffer in self._buffers]
        for buffer, column in zip(self._buffers, held, strict=True):
            buffer[: len(column)] = column
        self._first, self._end = 0, len(held[0])
