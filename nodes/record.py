"""The `record` sink."""

import os
import time
from pathlib import Path

from pydantic import PositiveFloat, PositiveInt

from nodes.files.capture import Block
from nodes.files.series import Series
from stream import Chunk, Sink
from stream.chunk import Scalar

COMMIT_SECONDS = 0.25
RETRY_SECONDS = 1.0


class Record(Sink):
    """Records to numbered SigMF files. A full disk costs the recording, never the live stream."""

    path: Path
    max_bytes: PositiveInt = 1_000_000_000
    max_seconds: PositiveFloat | None = None

    def setup(self) -> None:
        try:
            self._series = Series(self.path, self.max_bytes, self.max_seconds)
        except OSError as error:
            raise ValueError(f"cannot record in {self.path.parent}: {error.strerror}") from None
        if not os.access(self.path.parent, os.W_OK):
            raise ValueError(
                f"cannot record in {self.path.parent}: choose a folder that this user may write to"
            )
        self._taken = self._dropped = 0
        self._due = 0.0  # when to commit, or after a failure when to try again
        self._failing = False

    def process(self, chunk: Chunk) -> None:
        if self._failing and time.monotonic() < self._due:
            self._dropped += len(chunk)
        elif len(chunk):
            self._taken += len(chunk)
            block = Block(chunk.samples, chunk.start, {**chunk.tracks, "trusted": chunk.trusted})
            try:
                self._series.add(block, chunk.rate, chunk.meta, chunk.arrival)
            except OSError as error:
                self._fail(error)
                return
            if (
                self._taken - self._series.written >= COMMIT_SECONDS * chunk.rate
                or time.monotonic() >= self._due
            ):
                self.flush()

    def flush(self) -> None:
        try:
            self._series.commit()
        except OSError as error:
            self._fail(error)
            return
        self._due = time.monotonic() + COMMIT_SECONDS
        if self._failing and self._series.recording:
            self._failing = False
            self.log.warning("recording again, to %s", self._series.recording.path)

    def teardown(self) -> None:
        self.flush()
        if self._dropped:
            self.log.warning("%d samples were not recorded", self._dropped)

    def status(self) -> dict[str, Scalar]:
        recording = self._series.recording
        return {
            "file": recording.path.name if recording else "",
            "recording": not self._failing,
            "recorded": self._series.written,
            "dropped": self._dropped,
        }

    def _fail(self, error: OSError) -> None:
        self._series.abandon()
        self._dropped += self._taken - self._series.written
        self._taken = self._series.written
        self._due = time.monotonic() + RETRY_SECONDS
        if not self._failing:
            self._failing = True
            message = "cannot write in %s: %s. The stream goes on; recording resumes once there is room"
            self.log.error(message, self.path.parent, error.strerror)
