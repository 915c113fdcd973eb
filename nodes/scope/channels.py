"""Each channel's own health, so that a dead one says nothing about the others."""

import time
from typing import Any

import numpy as np

from nodes.dsp import Reason
from nodes.scope.update import track
from nodes.unfolders.advice import REASONS, count_reasons, main_reason
from stream import Chunk


class ChannelMeter:
    _stream: object = None
    _end: int | None = None

    def add(self, chunk: Chunk) -> None:
        trusted = track(chunk, "trusted")
        if (stream := (chunk.run, width := trusted.shape[1])) != self._stream:
            self._stream, self._breaks = stream, np.zeros(width, int)
            self._doubts: dict[int, tuple[Reason, float]] = {}  # each channel's latest, and its time
            self._clear()
        self._samples += len(chunk)
        self._trusted += trusted.sum(axis=0)
        self._over_range |= track(chunk, "over_range").any(axis=0)
        begins_burst = "burst" in chunk.meta and chunk.start != self._end  # and so has a break by its nature
        self._breaks += track(chunk, "breaks")[int(begins_burst) :].sum(axis=0)
        if (reasons := track(chunk, "reasons", np.uint8)[int(begins_burst) :]).any():
            self._reasons += count_reasons(reasons)
        self._end = chunk.end
        self._anchored = track(chunk, "anchored")[-1]

    def read(self) -> list[dict[str, Any]]:
        """For the chunks since the last reading, of which there must be one. `breaks` is a running total."""
        for channel in np.flatnonzero(self._reasons.any(axis=1)).tolist():
            self._doubts[channel] = main_reason(self._reasons[channel]), time.monotonic()
        figures = {
            "trusted": self._trusted / self._samples,
            "over_range": self._over_range,
            "breaks": self._breaks,
            "anchored": self._anchored,
        }
        self._clear()
        return [{name: each[at].item() for name, each in figures.items()} for at in range(len(self._breaks))]

    def doubt(self, channel: int) -> dict[str, Any] | None:
        """The main reason in the latest reading that had any."""
        if self._stream is None or channel not in self._doubts:
            return None
        reason, when = self._doubts[channel]
        return {"cause": reason.cause, "remedy": reason.remedy, "age": time.monotonic() - when}

    def _clear(self) -> None:
        width = len(self._breaks)
        self._samples, self._trusted = 0, np.zeros(width, int)
        self._over_range, self._reasons = np.zeros(width, bool), np.zeros((width, len(REASONS)), int)
