"""Each channel's own figures, so that a dead one says nothing about the others."""

from typing import Any

import numpy as np

from nodes.formats.capture import Array
from nodes.scope.update import columns, flag
from stream import Chunk


class ChannelMeter:
    _stream: object = None
    _end: int | None = None
    _peak: Array
    _over_range: Array

    def add(self, chunk: Chunk) -> None:
        sizes = np.abs(columns(chunk.samples * 1.0))  # as floats, since the lowest integer has no opposite
        if (stream := (chunk.run, sizes.shape[1])) != self._stream:
            self._stream, self._breaks = stream, np.zeros(sizes.shape[1], int)
            self._clear()
        trusted = flag(chunk, "trusted")
        self._samples += len(chunk)
        self._trusted += trusted.sum(axis=0)
        self._peak = np.maximum(self._peak, sizes.max(axis=0, initial=0, where=trusted & np.isfinite(sizes)))
        self._over_range |= flag(chunk, "over_range").any(axis=0)
        begins_burst = "burst" in chunk.meta and chunk.start != self._end  # and so has a break by its nature
        self._breaks += flag(chunk, "breaks")[int(begins_burst) :].sum(axis=0)
        self._end = chunk.end
        self._anchored = flag(chunk, "anchored")[-1]

    def read(self) -> list[dict[str, Any]]:
        """For the chunks since the last reading, of which there must be one. `breaks` covers the run."""
        figures = {
            "trusted": self._trusted / self._samples,
            "peak": self._peak,
            "over_range": self._over_range,
            "breaks": self._breaks,
            "anchored": self._anchored,
        }
        self._clear()
        return [{name: each[at].item() for name, each in figures.items()} for at in range(len(self._breaks))]

    def _clear(self) -> None:
        width = len(self._breaks)
        self._samples, self._trusted = 0, np.zeros(width, int)
        self._peak, self._over_range = np.zeros(width), np.zeros(width, bool)
