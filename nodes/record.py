"""The `record` sink."""

import asyncio
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import PositiveFloat, PositiveInt
from pydantic_core import to_jsonable_python

from nodes.formats.sigmf.journal import Journal
from nodes.formats.sigmf.series import Series
from stream import Change, Chunk, Live, Sink
from stream.chunk import Scalar
from stream.errors import explain
from stream.node import Witness

COMMIT_SECONDS = 0.25
RETRY_SECONDS = 1.0


class Record(Sink, Witness):
    """Records to numbered SigMF files. A full disk costs the recording, never the live stream."""

    batches = must_keep = True
    status_counters = ("recorded", "disturbances")
    _dropped = _disturbances = 0  # which outlive a restart

    path: Live[Path]
    """The files' common name: "data/run" gives data/run-000001.sigmf-meta and so on."""
    max_bytes: PositiveInt = 1_000_000_000
    """Start a new file when the samples reach this size."""
    max_seconds: PositiveFloat | None = None
    """Start a new file after this much signal."""
    recording: Live[bool] = True
    """While it is false, nothing is written. Each start begins a new file."""
    note: Live[str] = ""
    """Stored in each file's metadata. A new one begins a new file."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._journal = Journal()

    def setup(self) -> None:
        self._series = self._new_series()
        self._taken, self._fault = 0, ""
        self._retry_at: float | None = None  # set from a failure until a write succeeds
        self.spawn(self._flush_when_idle())

    def process(self, chunk: Chunk) -> None:
        if not self.recording:
            self._journal.take(chunk.end, chunk.rate)
        elif self._retry_at and time.monotonic() < self._retry_at:
            self._dropped += len(chunk)
        elif len(chunk):
            self._taken += len(chunk)
            with self._surviving():
                self._series.add(chunk)
            if self._taken - self._series.written >= COMMIT_SECONDS * chunk.rate:
                self.flush()

    def on_change(self, names: Collection[str]) -> None:
        series = self._new_series() if self.recording or "path" in names else self._series
        self.flush()
        series.written, series.recording = self._series.written, None
        self._series, self._retry_at = series, None

    def witness(self, change: Change) -> None:
        values = to_jsonable_python(change.settings, fallback=str)
        seconds = change.sample / change.rate if change.sample and change.rate else 0.0
        self._journal.add(seconds, {f"{change.node}.{name}": value for name, value in values.items()})

    def flush(self) -> None:
        with self._surviving():
            self._series.commit()
        if self._retry_at and self._series.recording:
            self._retry_at = None
            self.log.warning("recording again, to %s", self._series.recording.path)

    def teardown(self) -> None:
        self.flush()
        if self._dropped:
            self.log.warning("%d samples were not recorded", self._dropped)

    def status(self) -> dict[str, Scalar]:
        recording = self._series.recording
        return {
            "file": recording.path.name if recording else "",
            "recording": self.recording and self._retry_at is None,
            "recorded": self._series.written,
            "dropped": self._dropped,
            **({"disturbances": self._disturbances} if self._disturbances else {}),
        }

    def problems(self) -> list[str]:
        return [self._fault] if self._retry_at else []

    def _new_series(self) -> Series:
        sizes = self.max_bytes, self.max_seconds
        try:
            return Series(self.path, *sizes, self._note_disturbance, self._journal, self.note)
        except OSError as error:
            raise ValueError(
                f'cannot record in {self.path.parent}: {error.strerror}: change "path"'
            ) from None

    def _note_disturbance(self, error: OSError) -> None:
        self._disturbances += 1
        self.log.warning("%s, so a new recording has begun", explain(error))

    async def _flush_when_idle(self) -> None:
        while True:
            await asyncio.sleep(COMMIT_SECONDS)
            self.flush()

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._series.abandon()
            self._dropped += self._taken - self._series.written
            self._taken = self._series.written
            self._fault = f"cannot write in {self.path.parent}: {error.strerror or error}"
            self._retry_at = time.monotonic() + RETRY_SECONDS
            self.log.error("%s. The stream goes on, and recording resumes once there is room", self._fault)
