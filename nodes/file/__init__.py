"""The `file` source, and `open_capture`, which joins the file readers to the board's frame decoder."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from nodes.board.adc import Adc, at_rail
from nodes.board.protocols.frames import SYNC, FrameDecoder
from nodes.formats.capture import (
    Capture,
    Notes,
    Progress,
    ReadOptions,
    every_channel,
    known_rate,
    stretches,
    usable,
)
from nodes.formats.read import Reader, read
from nodes.formats.scales import Scale
from nodes.formats.thresholds import column_thresholds, with_threshold
from nodes.settings import Threshold
from stream import Bytes, Chunk, Node, Source
from stream.chunk import Scalar

DUMP_BYTES = 1 << 17
PACED_SECONDS = 0.005
FLAT_OUT_SAMPLES = 8_192


def open_capture(path: Path, options: ReadOptions) -> Capture:
    return read(path, options, _dump_reader)


def _dump_reader(path: Path) -> Reader | None:
    with path.open("rb") as file:
        return _read_dump if SYNC in file.read(DUMP_BYTES) else None


def _read_dump(path: Path, options: ReadOptions) -> Capture:
    rate, notes, progress = known_rate(options.rate), Notes(), Progress()
    adc = Adc()
    scale = Scale("codes") if options.scale else Scale("codes of the paper's ADC", adc.scale, -adc.bias)
    chunks = _dump_chunks(path, rate, notes, progress)
    return Capture(chunks, rate, source="serial frames", notes=notes, progress=progress, scales=[scale])


def _dump_pieces(path: Path) -> Iterator[tuple[bytes, float]]:
    """With the share of the file read so far."""
    with path.open("rb") as file:
        while data := file.read(DUMP_BYTES):
            yield data, file.tell() / path.stat().st_size


def _dump_chunks(path: Path, rate: float, notes: Notes, progress: Progress) -> Iterator[Chunk]:
    decoder = FrameDecoder()
    for data, share in chain(_dump_pieces(path), [(b"", 1.0)]):
        progress.share = share
        for run in decoder.feed(data) if data else decoder.flush():
            counts = {} if run.counts is None else {"counts": run.counts}
            tracks = {"clipped": at_rail(run.values), **counts}
            yield Chunk(run.values, run.start, rate, tracks=tracks)
    faults = (f"{name} {count:,}" for name, count in asdict(decoder.tally).items() if count)
    if damage := ", ".join(faults):
        notes.add(f"the dump is damaged: {damage}")


class File(Source):
    """Replays a capture: any file that `modstream unfold` reads, or a series by its common name."""

    status_counters = ("lost_samples",)

    path: Path
    paced: bool = False
    """Replay in real time. Otherwise, as fast as the graph takes it."""
    raw: bool = False
    """Give the file's bytes, for a decoder of any protocol, rather than samples."""
    threshold: Threshold | None = None
    """Volts at which the ADC folds, for the nodes downstream, if the file does not say. A list gives one for
    each channel."""
    rate: PositiveFloat | None = None
    """Samples a second, if the file does not say."""
    column: str | int | list[str | int] | None = None
    """The columns or variables to read, by name or number from 1."""
    time_column: str | int | None = None
    """The column of times or row numbers, or "none"."""
    counts: str | int | None = None
    """The column of the fold counter's voltage."""
    counts_zero: float | None = None
    """Its value at count 0."""
    scale: float | None = None
    """Volts are value * scale + offset."""
    offset: float = 0.0
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, if it is unclear."""
    blank_is_gap: bool = False
    """Take a blank line for a missing sample."""
    resample: PositiveFloat | None = None
    """Sample an unevenly timed waveform, such as a circuit simulator's, at this rate."""
    on_error: Literal["restart", "skip", "stop"] = "stop"
    """A restart would replay the file from its beginning."""

    def check(self, upstream: Sequence[Node]) -> None:
        if not self.raw:
            capture = self._open()
            if isinstance(self.threshold, tuple):
                column_thresholds(self.threshold, next(capture.chunks).samples)
        elif self.paced:
            raise ValueError('raw bytes have no rate to be paced at: remove "paced" or "raw"')
        elif not self.path.is_file():
            raise ValueError(f"{self.path}: no such file")

    def setup(self) -> None:
        self._progress = 0.0
        self._lost_samples = 0

    @property
    def produce(self) -> Callable[[], Iterator[Bytes] | AsyncIterator[Chunk]]:
        """One of two methods, so that the graph can tell from its annotation what comes out."""
        return self._bytes if self.raw else self._chunks

    def status(self) -> dict[str, Scalar]:
        return {"progress": self._progress, "lost_samples": self._lost_samples}

    def _open(self) -> Capture:
        names = "rate", "column", "time_column", "scale", "offset", "decimal", "blank_is_gap", "resample"
        options = {name: getattr(self, name) for name in (*names, "counts", "counts_zero")}
        return open_capture(self.path, ReadOptions.of(**options))

    def _bytes(self) -> Iterator[Bytes]:
        start = 0
        for data, progress in _dump_pieces(self.path):
            self._progress = progress
            yield Bytes(data, start)
            start += len(data)

    async def _chunks(self) -> AsyncIterator[Chunk]:
        capture = self._open()
        self.log.info("%s: %s", self.path, capture.assumptions)
        meta = with_threshold(capture.meta, self.threshold) if self.threshold else capture.meta
        size = max(round(capture.rate * PACED_SECONDS), 1) if self.paced else FLAT_OUT_SAMPLES
        due, end = time.monotonic(), None
        try:
            for chunk in _pieces(capture.chunks, size):
                lost = 0 if end is None else chunk.start - end
                self._lost_samples += lost
                self._progress, end = capture.progress.share, chunk.end
                if self.paced:
                    due += (lost + len(chunk)) / capture.rate
                    await asyncio.sleep(due - time.monotonic())
                yield chunk.replace(trusted=usable(chunk), meta=meta, arrival=None)  # it arrives now
        finally:  # A replay that is stopped early has made the same guesses.
            if notes := "; ".join(capture.notes):
                self.log.warning("%s: %s", self.path, notes)


def _pieces(chunks: Iterator[Chunk], size: int) -> Iterator[Chunk]:
    """Short chunks, with a gap where a whole row is missing."""
    for chunk in chunks:
        for first, end in stretches(~every_channel(np.isnan(chunk.samples))):
            for at in range(first, end, size):
                yield chunk[at : min(at + size, end)]
