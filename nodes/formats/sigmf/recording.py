"""Writes SigMF, in an order that makes it safe to kill.

A capture begins after each gap, and whenever the time has drifted from the last one's. Each untrusted stretch
is an annotation. The other tracks lie in files of their own beside the data, so that other programs see the
signal alone. Breaks are among them because, unlike doubts, they cannot be merged to keep the metadata small.
"""

import json
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import FLAG_TRACKS, FLAGS, Array, stretches
from nodes.formats.sigmf.journal import Entry
from nodes.tracks import UNKNOWN_COUNT
from stream.chunk import NOTHING, Chunk

FORMAT_VERSION = "1.4.0"
RECORDER = f"modstream {version('modstream')}"
META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
UNTRUSTED, CHANGE = "untrusted", "change"
SETTINGS = "modstream:settings"  # that were changed: in an annotation, or in "global" if before the recording
CHANNELS = "modstream:channels"  # of an annotation that is not about all of them
ARRIVAL = "modstream:arrival"  # of a capture whose time is only when it reached the computer
DRIFT_SECONDS = 0.002
EXACT_ANNOTATIONS = 2_000  # past its share of these, a channel's neighbouring doubts are merged
MERGE_SECONDS = 0.1

# A side file has a byte for each value: the track less this blank. So a hole in the file reads as blank.
SIDE_FILES: dict[str, np.generic] = {"counts": np.int8(UNKNOWN_COUNT)}
SIDE_FILES |= dict.fromkeys(FLAGS, np.False_) | {"reasons": np.uint8(0)}


def recording_files(path: Path) -> list[Path]:
    """All that may belong to the recording that `path` is part of, the metadata first."""
    return [path.with_suffix(suffix) for suffix in (META, DATA, *(f".{name}" for name in SIDE_FILES))]


class DisturbedError(OSError):
    """Another program has deleted or changed one of a recording's files."""


class Recording:
    """A new recording. `add` keeps chunks in memory, and `commit` puts them on disk."""

    def __init__(
        self,
        path: Path,
        rate: float,
        meta: Mapping[str, Any],
        note: str = "",
        settings: Mapping[str, Any] = NOTHING,
    ) -> None:
        self.path = path.with_suffix(META)
        self.rate = rate
        self.added = self.committed = 0
        self.meta, self.note, self.settings = dict(meta), note, dict(settings)
        self.changes: list[Entry] = []
        self.pending: list[tuple[Chunk, float | None]] = []  # as they were given to `add`
        self._end: int | None = None
        self._epoch = math.nan  # the time of index 0, by the last capture
        self._sizes: dict[str, int] = {}  # the least that each file must have, by suffix
        self._type, self._channels = np.dtype("<f4"), 1
        self._captures: list[dict[str, Any]] = []
        self._untrusted: dict[int, list[list[int]]] = {}  # each channel's stretches
        self._flags: list[str] = []  # that the stream has, even if they are never set
        self._side_files: list[str] = []
        self._described = False
        if self.path.exists():
            raise FileExistsError(self.path)
        path.with_suffix(DATA).touch(exist_ok=False)  # claims the name

    @property
    def held(self) -> int:
        return self.added - self.committed

    @property
    def marks(self) -> int:
        """The most entries that the metadata has."""
        return len(self._captures) + len(self.changes) + sum(map(len, self._untrusted.values()))

    def add(self, chunk: Chunk, host_time: float | None = None) -> None:
        """`host_time`, when it reached the computer, stands in for the chunk's time, if that is unknown."""
        self._type, self._channels = stored_type(chunk.samples), chunk.samples[:1].size
        epoch = chunk.time - chunk.start / self.rate
        has_drifted = abs(epoch - self._epoch) > DRIFT_SECONDS
        if chunk.start != self._end or has_drifted or math.isnan(epoch) != math.isnan(self._epoch):
            self._begin_capture(chunk, host_time)
            self._epoch = epoch
        if not chunk.trusted.all():
            for channel, doubted in enumerate(~chunk.trusted.reshape(len(chunk), -1).T):
                for first, end in stretches(doubted):
                    self._doubt(channel, self.added + first, self.added + end)
        if new := [
            name
            for name in SIDE_FILES
            if name in FLAG_TRACKS and name not in self._flags and _has(chunk, name)
        ]:
            self._flags += new
            self._described = False
        self.pending.append((chunk, host_time))
        self._end = chunk.end
        self.added += len(chunk)

    def mention(self, changes: Sequence[Entry]) -> None:
        if changes:
            self.changes += changes
            self._described = False

    def check(self) -> None:
        """Raises DisturbedError unless all that was committed is still there."""
        for suffix, size in self._sizes.items():
            if not (path := self.path.with_suffix(suffix)).exists():
                raise DisturbedError(f"{path.name} has been deleted or moved")
            if path.stat().st_size < size:
                raise DisturbedError(f"{path.name} has been truncated")

    def commit(self) -> None:
        if not (chunks := [chunk for chunk, _ in self.pending]):
            return self._write_meta() if self.committed else None
        self._write_side_files(chunks)
        if self.committed:  # No sample may be readable before its gap or its doubt is marked,
            self._write_meta()
        self._write(DATA, np.concatenate([chunk.samples for chunk in chunks], dtype=self._type))
        self._write_meta()  # and no recording before it has samples.
        self._sizes[META] = 1
        self.pending, self.committed = [], self.added

    def abandon(self) -> None:
        """After a failed commit: leaves what was committed before it, or nothing."""
        self._captures = [c for c in self._captures if c["core:sample_start"] < self.committed]
        for doubts in self._untrusted.values():
            doubts[:] = [[first, min(end, self.committed)] for first, end in doubts if first < self.committed]
        self._described = False
        data, size = self.path.with_suffix(DATA), self.committed * self._type.itemsize * self._channels
        with suppress(OSError):
            if 0 < size <= data.stat().st_size:  # truncating a shorter file would make up zeros
                os.truncate(data, size)
                self._write_meta()
        for path in self._draft, *([] if self.committed else recording_files(self.path)):
            with suppress(OSError):
                path.unlink()

    @property
    def _draft(self) -> Path:
        return self.path.with_name(f".{self.path.name}.partial")

    def _begin_capture(self, chunk: Chunk, host_time: float | None) -> None:
        capture: dict[str, Any] = {"core:sample_start": self.added, "core:global_index": chunk.start}
        if taken := _date(chunk.time):
            capture["core:datetime"] = taken
        elif host_time is not None and (came := _date(host_time)):
            capture |= {"core:datetime": came, ARRIVAL: True}
        self._captures.append(capture)
        self._described = False

    def _doubt(self, channel: int, first: int, end: int) -> None:
        doubts = self._untrusted.setdefault(channel, [])
        reach = MERGE_SECONDS * self.rate if len(doubts) * self._channels >= EXACT_ANNOTATIONS else 0
        if doubts and first - doubts[-1][1] <= reach:
            doubts[-1][1] = end
        else:
            doubts.append([first, end])
        self._described = False

    def _write_side_files(self, chunks: list[Chunk]) -> None:
        for name, blank in SIDE_FILES.items():
            if not any(name in chunk.tracks for chunk in chunks):
                continue
            values = np.concatenate([_side_track(chunk, name, blank) for chunk in chunks])
            if values.any():
                if name not in self._side_files:
                    self.path.with_suffix(f".{name}").write_bytes(b"")
                    self._side_files.append(name)
                    self._described = False
                self._write(f".{name}", values)

    def _write(self, suffix: str, values: Array) -> None:
        with self.path.with_suffix(suffix).open("r+b") as file:
            file.seek(self.committed * values[:1].nbytes)
            file.write(values.tobytes())
            self._sizes[suffix] = file.tell()

    def _write_meta(self) -> None:
        if self._described:
            return
        metadata = {
            "global": {
                "core:version": "1.2.0",
                "core:datatype": "cf32_le" if self._type.kind == "c" else "rf32_le",
                "core:num_channels": self._channels,
                "core:sample_rate": self.rate,
                "core:recorder": RECORDER,
                "core:extensions": [{"name": "modstream", "version": FORMAT_VERSION, "optional": True}],
                "modstream:meta": self.meta,
                "modstream:side_files": self._side_files,
                "modstream:flags": self._flags,
                **({"core:description": self.note} if self.note else {}),
                **({SETTINGS: self.settings} if self.settings else {}),
            },
            "captures": self._captures,
            "annotations": sorted(
                [*self._doubts(), *map(self._change, self.changes)], key=itemgetter("core:sample_start")
            ),
        }
        self._draft.write_bytes(text := json.dumps(metadata).encode() + b"\n")
        try:
            self._draft.replace(self.path)
        except PermissionError:  # Windows replaces no file that is open. One write is safe to kill, too.
            self._draft.unlink()
            self.path.touch()
            with self.path.open("r+b") as file:
                file.write(text.ljust(self.path.stat().st_size))
        self._described = True

    def _doubts(self) -> list[dict[str, Any]]:
        """A reader that knows nothing of `CHANNELS` doubts them all, which is safe."""
        doubted: dict[tuple[int, int], list[int]] = {}
        for channel, doubts in sorted(self._untrusted.items()):
            for first, end in doubts:
                doubted.setdefault((first, end), []).append(channel)
        return [
            {"core:sample_start": first, "core:sample_count": end - first, "core:label": UNTRUSTED}
            | ({CHANNELS: channels} if len(channels) < self._channels else {})
            for (first, end), channels in sorted(doubted.items())
        ]

    def _change(self, entry: Entry) -> dict[str, Any]:
        """On the first sample that it applies to."""
        starts = ((each["core:sample_start"], each["core:global_index"]) for each in self._captures)
        place = min((first + max(entry.sample - index, 0) for first, index in starts), default=0)
        text = ", ".join(
            f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in entry.settings.items()
        )
        where = {"core:sample_start": place, "core:sample_count": 1}
        return where | {"core:label": CHANGE, "core:comment": text, SETTINGS: entry.settings}


def _date(seconds: float) -> str | None:
    with suppress(ValueError, OverflowError, OSError):
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%S.%fZ}"
    return None


def _has(chunk: Chunk, name: str) -> bool:
    """Whether it has this track in a form that fits a byte for each value, as complex counts do not."""
    fits = name in FLAG_TRACKS or np.isrealobj(chunk.samples)
    return fits and name in chunk.tracks and chunk.tracks[name].shape == chunk.samples.shape


def _side_track(chunk: Chunk, name: str, blank: np.generic) -> Array:
    if not _has(chunk, name):
        return np.zeros(chunk.samples.shape, np.uint8)
    return np.asarray(chunk.tracks[name].astype(blank.dtype).view(np.uint8) - blank.view(np.uint8))


def stored_type(samples: Array) -> np.dtype[Any]:
    return np.dtype("<c8" if np.iscomplexobj(samples) else "<f4")
