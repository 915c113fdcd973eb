"""The `trigger` node."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from nodes.dsp.analysis.schmitt import rising_edges
from nodes.dsp.jit import Flags
from nodes.settings import channel_places, channels_from
from stream import Chunk, Live, Node
from stream.chunk import Scalar

SIGNS = {"rising": (1,), "falling": (-1,), "either": (1, -1)}


class Trigger(Node):
    """Passes on only the events: the samples around each crossing of a level."""

    quick = batches = True
    status_counters = ("events",)
    _events = 0

    level: Live[float]
    """Volts."""
    edge: Live[Literal["rising", "falling", "either"]] = "rising"
    before: Live[NonNegativeFloat] = 0.01
    """Seconds to keep before a crossing."""
    after: Live[PositiveFloat] = 0.1
    """Seconds to keep from a crossing on. Another crossing in that time prolongs the event."""
    hysteresis: Live[NonNegativeFloat] = 0.0
    """Volts by which the signal must go back past the level before it can cross again. Set it above the
    noise."""
    channel: Live[PositiveInt] = 1
    """The channel to watch, from 1. All of them are passed on."""

    def check(self, upstream: Sequence[Node]) -> None:
        if count := channels_from(upstream):
            channel_places(self.channel, count)

    def setup(self) -> None:
        self._last: Chunk | None = None

    def process(self, chunk: Chunk) -> list[Chunk]:
        if not len(chunk):
            return []
        last, self._last = self._last, chunk
        if last is None or last.rate != chunk.rate or chunk.start < last.end:
            self._held: deque[Chunk] = deque()  # the input that a crossing may yet ask for
            self._until = -math.inf  # the end of the latest event
            last = None
        if last is None or chunk.start != last.end:
            self._armed = dict.fromkeys(SIGNS[self.edge], False)

        before, after = round(self.before * chunk.rate), max(round(self.after * chunk.rate), 1)
        fires = self._crossings(chunk, last)
        self._held.append(chunk.replace(tracks={**chunk.tracks, "trigger": fires}))
        given = self._take(self._until)
        crossings = chunk.start + np.flatnonzero(fires)
        for event in np.split(crossings, np.flatnonzero(np.diff(crossings) > before + after) + 1):
            if len(event):
                self._events += bool(event[0] - before > self._until)
                self._take(event[0] - before)
                self._until = event[-1] + after
                given += self._take(self._until)
        self._take(chunk.end - before)
        return given

    def on_change(self, names: Collection[str]) -> None:
        if self._last:
            channel_places(self.channel, self._last.samples[0].size)
        if not {"before", "after"}.issuperset(names):  # moving the level past the signal is no crossing
            self._armed = dict.fromkeys(SIGNS[self.edge], False)

    def status(self) -> dict[str, Scalar]:
        return {"events": self._events}

    def _crossings(self, chunk: Chunk, last: Chunk | None) -> Flags:
        """A doubtful sample crosses nothing, and nor does the jump at a break, unless it is a real one."""
        anchored = self._watched(chunk, "anchored")
        was_anchored = np.r_[last is not None and self._watched(last, "anchored")[-1], anchored[:-1]]
        resets = self._watched(chunk, "breaks") & ~(anchored & was_anchored)
        values = self._watched(chunk, "samples")
        counts = self._watched(chunk, "trusted") | self._watched(chunk, "over_range")
        heights = np.where(counts, abs(values) if np.iscomplexobj(values) else values, np.nan) - self.level
        fires = np.zeros(len(chunk), bool)
        for sign, is_armed in self._armed.items():
            found, self._armed[sign] = rising_edges(sign * heights, self.hysteresis, resets, is_armed)
            fires |= found
        return fires

    def _watched(self, chunk: Chunk, name: str) -> NDArray[Any]:
        """The watched channel of an array. All False for a track that the chunk lacks."""
        columns = chunk.samples.reshape(len(chunk), -1)
        array = {**chunk.tracks, "samples": chunk.samples, "trusted": chunk.trusted}.get(name, False)
        return np.broadcast_to(np.c_[array], columns.shape)[:, channel_places(self.channel, columns.shape[1])]

    def _take(self, until: float) -> list[Chunk]:
        """Removes and returns what is held of the samples before this index."""
        taken = []
        while self._held and self._held[0].start < until:
            oldest = self._held.popleft()
            taken.append(oldest[: (count := int(until - oldest.start))])
            if count < len(oldest):
                self._held.appendleft(oldest[count:])
        return taken
