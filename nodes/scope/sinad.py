"""The SINAD of the channels that tabs show, worked out in a thread so that no chunk waits for it."""

import asyncio
import time
from collections import deque

import numpy as np

from stream import Chunk

WINDOW = 8_192  # samples, as in the page's spectrum
PAUSE_SECONDS = 0.5, 4.0  # between measurements, at least and at most
PAUSE_RATIO = 30  # to the processor time of the last measurement, so that they take about 3 % of a core

Figures = dict[int, dict[str, float]]  # by channel, for those that hold a sine


class SinadMeter:
    def __init__(self) -> None:
        self._stream: object = None
        self._chunks: deque[Chunk] = deque()
        self._held = 0
        self._figures: Figures = {}
        self._asked: set[int] = set()
        self._work: asyncio.Task[None] | None = None

    def add(self, chunk: Chunk) -> None:
        if (stream := (chunk.run, chunk.rate, chunk.samples.shape[1:], chunk.samples.dtype)) != self._stream:
            self._stream, self._chunks, self._held, self._figures = stream, deque(), 0, {}
        if "burst" in chunk.meta and self._chunks and chunk.start != self._chunks[-1].end:
            self._chunks, self._held = deque(), 0  # the gaps' lengths are too rough to fit one sine across
        self._chunks.append(chunk)
        self._held += len(chunk)
        while self._held - len(self._chunks[0]) >= WINDOW:
            self._held -= len(self._chunks.popleft())

    def read(self, channel: int) -> dict[str, float] | None:
        """The latest figures, or None for anything but a sine. Only channels that are read are measured."""
        self._asked.add(channel)
        if self._chunks and (self._work is None or self._work.done()):
            self._work = asyncio.create_task(self._update())
        return self._figures.get(channel)

    def close(self) -> None:
        if self._work:
            self._work.cancel()

    async def _update(self) -> None:
        stream, channels, self._asked = self._stream, self._asked, set()
        figures, cost = await asyncio.to_thread(_measure, list(self._chunks), channels)
        if stream == self._stream:
            self._figures = figures
        await asyncio.sleep(np.clip(PAUSE_RATIO * cost, *PAUSE_SECONDS))
        # Figures that nobody reads would be stale by the time that somebody did.
        self._figures = {channel: each for channel, each in self._figures.items() if channel in self._asked}


def _measure(chunks: list[Chunk], channels: set[int]) -> tuple[Figures, float]:
    """With the processor time that it took."""
    from nodes.dsp.analysis.measurement import Meter  # late: a scope that nobody opens need not load numba
    from nodes.unfolders.joining import as_unfolded

    began, figures = time.thread_time(), {}
    record = as_unfolded([chunk[-WINDOW:] for chunk in chunks])
    for channel in channels:
        try:
            meter = Meter(chunks[0].rate)  # unlike `measure`, it writes no warnings to the daemon's log
            meter.add(record, channel)
            found = meter.read()
        except ValueError:
            continue
        if np.isfinite(found.sinad):  # JSON has no infinity
            figures[channel] = {"sinad": found.sinad, "enob": found.enob}
    return figures, time.thread_time() - began
