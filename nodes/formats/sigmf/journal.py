"""The changes of settings that a series of recordings has to mention."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Entry(NamedTuple):
    sample: int  # the first that has the new values, in the recorded stream's count
    settings: Mapping[str, Any]  # by "node.setting"


class Journal:
    """A change is known before its samples come, and waits here for them. Any thread may `add` one."""

    def __init__(self) -> None:
        self.settings: dict[str, Any] = {}  # as the changes that have been taken left them
        self._waiting: list[tuple[float, Mapping[str, Any]]] = []

    def add(self, seconds: float, settings: Mapping[str, Any]) -> None:
        """`seconds` into the stream, which unlike an index means the same after a change of rate."""
        self._waiting.append((seconds, settings))

    def take(self, end: int, rate: float) -> list[Entry]:
        """The changes that apply to a sample before this index."""
        taken = []
        for seconds, settings in self._waiting.copy():
            if (index := math.ceil(round(seconds * rate, 3))) < end:
                self._waiting.remove((seconds, settings))
                self.settings = self.settings | dict(settings)
                taken.append(Entry(index, settings))
        return taken
