"""Samples that wait for a decision."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Backlog:
    """A first-in, first-out queue of several equally long arrays."""

    def __init__(self, *dtypes: type) -> None:
        self.columns: list[NDArray[Any]] = [np.empty(0, dtype) for dtype in dtypes]

    def __len__(self) -> int:
        return len(self.columns[0])

    def add(self, *columns: NDArray[Any]) -> None:
        self.columns = [np.concatenate(pair) for pair in zip(self.columns, columns, strict=True)]

    def take(self, count: int) -> list[NDArray[Any]]:
        """Removes and returns the oldest `count` rows."""
        taken = [column[:count] for column in self.columns]
        self.columns = [column[count:] for column in self.columns]
        return taken
