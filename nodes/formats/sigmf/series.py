"""An endless stream as a series of numbered recordings, each of bounded size."""

import errno
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from nodes.formats.sigmf.journal import Journal
from nodes.formats.sigmf.recording import (
    ARCHIVE,
    DATA,
    EXACT_ANNOTATIONS,
    META,
    DisturbedError,
    Recording,
    stored_type,
)
from stream.chunk import Chunk

MAX_MARKS = 2 * EXACT_ANNOTATIONS  # The metadata is rewritten whole, so it must stay small.


def members(path: Path) -> list[Path]:
    """The recordings of the series with this common name, in order. Empty if it is the name of a file."""
    if path.is_file() or not path.parent.is_dir():
        return []
    base = _common_name(path)
    return [file for number, file in sorted(_numbered(base)) if file == _member(base, number)]


def _member(base: Path, number: int) -> Path:
    return base.with_name(f"{base.name}-{number:06}{META}")


def _common_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix in (META, DATA, ARCHIVE) else path


def _numbered(base: Path) -> list[tuple[int, Path]]:
    pattern = re.compile(re.escape(base.name) + r"-(\d+)\.[\w-]+")
    return [
        (int(found[1]), file) for file in base.parent.iterdir() if (found := pattern.fullmatch(file.name))
    ]


class Series:
    """`run` becomes `run-000001`, `run-000002` and so on, after any that exist.

    If another program deletes, truncates or locks a recording, the next takes over with nothing lost, and
    `on_disturbed` is told why.
    """

    def __init__(
        self,
        path: Path,
        max_bytes: int,
        max_seconds: float | None,
        on_disturbed: Callable[[OSError], object] = lambda _: None,
        journal: Journal | None = None,
        note: str = "",
    ) -> None:
        self._on_disturbed, self._journal, self._note = on_disturbed, journal or Journal(), note
        self._base = _common_name(path)
        self._max_bytes, self._max_seconds = max_bytes, max_seconds
        self._kind: object = None
        self._end = 0
        self.recording: Recording | None = None
        self.written = 0
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        self._number = 1 + max((number for number, _ in _numbered(self._base)), default=0)

    def add(self, chunk: Chunk) -> None:
        """Starts a new recording when this one is full, or cannot describe the chunk."""
        stored = stored_type(chunk.samples)
        kind = chunk.rate, dict(chunk.meta), stored, chunk.samples.shape[1:]
        capacity = self._max_bytes // (stored.itemsize * chunk.samples[:1].size)
        if self._max_seconds:
            capacity = min(capacity, round(self._max_seconds * chunk.rate))
        capacity = max(capacity, 1)
        row = 0
        while row < len(chunk):
            last = self.recording
            if (
                last is None
                or kind != self._kind
                or chunk.start + row < self._end
                or last.added >= capacity
                or last.marks >= MAX_MARKS
            ):
                self.commit()
                self.recording = None
                self._journal.take(chunk.start + row, chunk.rate)
                last = self.recording = self._next(chunk.rate, chunk.meta, self._journal.settings)
            part = chunk[row : row + capacity - last.added]
            last.add(part, chunk.arrival + row / chunk.rate)
            self._kind, self._end = kind, part.end
            row += len(part)

    def commit(self) -> None:
        if not (last := self.recording):
            return
        last.mention(changes := self._journal.take(self._end, last.rate))
        if not ((held := last.held) or changes):
            return
        try:
            last.check()
            last.commit()
        except (DisturbedError, FileNotFoundError, PermissionError) as error:
            self.abandon()
            self.recording = successor = self._next(last.rate, last.meta, last.settings)
            successor.mention(last.changes)
            for chunk, host_time in last.pending:
                successor.add(chunk, host_time)
            successor.commit()
            self._on_disturbed(error)
        self.written += held

    def abandon(self) -> None:
        """After an OSError: keeps what is on disk. The next chunk starts a new recording."""
        if self.recording:
            self.recording.abandon()
            self._number += bool(self.recording.committed)  # even if its files have gone
            self.recording = None

    def _next(self, rate: float, meta: Mapping[str, Any], settings: Mapping[str, Any]) -> Recording:
        self._base.parent.mkdir(parents=True, exist_ok=True)
        while True:
            with suppress(FileExistsError):
                return Recording(_member(self._base, self._number), rate, meta, self._note, settings)
            self._number += 1
