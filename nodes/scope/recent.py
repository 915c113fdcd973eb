"""Keeps a stream's latest samples, and measures them in a thread so that no chunk waits for it."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.scope.figures import FIT_SAMPLES, figures_of
from nodes.scope.update import columns, layout
from stream import Chunk

HELD_SECONDS = 2.5  # five cycles of 2 Hz
MOST_SAMPLES, MOST_VALUES = 1 << 18, 1 << 21  # these bound a fit's cost, and the memory of many channels
PAUSE_SECONDS = 0.5, 4.0  # between measurements, at least and at most
PAUSE_RATIO = 20  # to the processor time of the last measurement, so that they take about 5 % of a core


class Recent:
    def __init__(self) -> None:
        self._layout: object = None
        self._chunks: deque[Chunk] = deque()
        self._last_burst: deque[Chunk] = deque()
        self._added_at = 0.0
        self._figures: dict[int, tuple[float, dict[str, Any]]] = {}  # by channel, after their `_added_at`
        self._asked: set[int] = set()
        self._work: asyncio.Task[None] | None = None

    def add(self, chunk: Chunk) -> None:
        if layout(chunk) != self._layout or chunk.start < self._chunks[-1].end:
            self._layout, self._chunks, self._last_burst, self._figures = layout(chunk), deque(), deque(), {}
        elif "burst" in chunk.meta and chunk.start != self._chunks[-1].end:
            # The gaps' lengths are too rough to fit one sine across.
            self._last_burst, self._chunks = self._chunks, deque()
        most = min(HELD_SECONDS * chunk.rate, MOST_SAMPLES, MOST_VALUES / chunk.samples[0].size)
        first = chunk.end - max(FIT_SAMPLES, round(most))
        self._chunks.append(chunk)
        while self._chunks[0].end <= first:
            self._chunks.popleft()
        if (excess := first - self._chunks[0].start) > 0:
            self._chunks[0] = self._chunks[0][excess:]
        self._added_at = time.monotonic()

    def figures(self, channel: int) -> dict[str, Any] | None:
        """The latest, with the `age` of their newest sample. A channel is measured only if asked for."""
        self._asked.add(channel)
        added_at, figures = self._figures.get(channel, (0.0, {}))
        if added_at < self._added_at and (self._work is None or self._work.done()):
            self._work = asyncio.create_task(self._renew())
        return figures | {"age": time.monotonic() - added_at} if figures else None

    def close(self) -> None:
        if self._work:
            self._work.cancel()

    async def _renew(self) -> None:
        channels, self._asked = self._asked, set()
        figures, added_at = self._figures, self._added_at  # another stream gets another dictionary
        chunks = max(self._chunks, self._last_burst, key=lambda each: sum(map(len, each)))  # a whole burst
        measured, cost = await asyncio.to_thread(_measure, list(chunks), channels)
        figures.clear()
        figures.update({channel: (added_at, each) for channel, each in measured.items()})
        await asyncio.sleep(np.clip(PAUSE_RATIO * cost, *PAUSE_SECONDS))


def _measure(chunks: Sequence[Chunk], channels: set[int]) -> tuple[dict[int, dict[str, Any]], float]:
    """With the processor time that it took."""
    began, width = time.thread_time(), columns(chunks[0].samples).shape[1]
    figures = {channel: figures_of(chunks, channel) for channel in channels if channel < width}
    return figures, time.thread_time() - began
