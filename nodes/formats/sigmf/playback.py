"""Reads a SigMF recording, ours or another program's."""

import math
import re
import tarfile
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from nodes.formats.capture import Array, FileError, Notes, ReadOptions, known_rate, optional
from nodes.formats.scales import FULL_SCALE, Scale
from nodes.formats.sigmf.recording import (
    ARCHIVE,
    ARRIVAL,
    CHANNELS,
    DATA,
    FORMAT_VERSION,
    META,
    SETTINGS,
    SIDE_FILES,
    UNTRUSTED,
    recording_files,
)
from nodes.formats.tables.table import choose_channels
from nodes.formats.thresholds import chosen_thresholds
from stream.chunk import Chunk


class SideFile(NamedTuple):
    """Where its bytes lie: in a file of their own, or within an archive."""

    path: Path
    offset: int = 0
    size: int = 0

    def read(self, first: int, count: int) -> Array:
        """Zeros past its end."""
        stored = np.fromfile(
            self.path, np.uint8, np.clip(self.size - first, 0, count), offset=self.offset + first
        )
        return np.pad(stored, (0, count - len(stored)))


@dataclass(frozen=True)
class Stretch:
    """Consecutive samples of a recording, still on disk. `place` is the first one's in the data file.

    It carries its recording's `form` and `tracks`, so that a series is compared without opening it again.
    """

    path: Path
    form: Mapping[str, str]
    tracks: Collection[str]
    place: int
    length: int
    start: int
    rate: float
    time: float  # as a `Chunk` has it

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, span: slice) -> Self:
        first, end, _ = span.indices(self.length)
        time = self.time + first / self.rate
        return replace(
            self, place=self.place + first, length=end - first, start=self.start + first, time=time
        )

    def moved(self, samples: int) -> Self:
        """With another index, and the same date."""
        return replace(self, start=self.start + samples)


class Playback:
    """One recording. Opening it reads only its metadata."""

    def __init__(self, path: Path, options: ReadOptions, notes: Notes) -> None:
        self.path, self._notes = path, notes
        self._recording = recording = _open(path)
        facts = recording.get_global_info()
        self.side_files = _side_files(path, facts, notes)
        self._lost_breaks = "breaks" in set(facts.get("modstream:side_files", ())) - set(self.side_files)
        self._channels, self.source = choose_channels(recording.num_channels, options.column)
        self.meta = chosen_thresholds(facts.get("modstream:meta", {}), recording.num_channels, self._channels)
        self.rate = known_rate(options.rate, facts.get("core:sample_rate"))
        self.scale = Scale() if "f" in facts["core:datatype"] else FULL_SCALE
        self.form = {name: repr(value) for name, value in self.meta.items()}  # which a series must keep
        self.form |= {"channels": self.source, "data type": facts["core:datatype"]}
        self._offset = _offset(recording)
        self._marks = [mark for mark in recording.get_annotations() if mark.get("core:label") == UNTRUSTED]
        self._firsts = np.array([mark["core:sample_start"] for mark in self._marks], int) - self._offset
        counts = [mark.get("core:sample_count", recording.sample_count) for mark in self._marks]
        self._ends = self._firsts + np.array(counts, int)

    def stretches(self) -> Iterator[Stretch]:
        total = self._recording.sample_count
        for mark in self._recording.get_annotations():
            if SETTINGS in mark:
                self._notes.add("settings that were changed meanwhile", f"is {mark.get('core:comment')}")
        own_rate = self._recording.get_global_field("core:sample_rate") or self.rate
        for first, last, shift, taken in _captures(self._recording, self._offset, own_rate, self._notes):
            if (length := min(last, total) - first) > 0:
                names = self.side_files.keys()
                yield Stretch(self.path, self.form, names, first, length, first + shift, self.rate, taken)

    def read(self, stretch: Stretch, names: Iterable[str]) -> Chunk:
        """With the named tracks, of which any that the recording lacks is blank."""
        at, count = stretch.place, len(stretch)
        width = self._recording.num_channels
        trusted, tracks = np.ones((count, width), bool), {}
        for name in names:
            file = self.side_files.get(name, SideFile(self.path))
            values = file.read(at * width, count * width) + SIDE_FILES[name].view(np.uint8)
            tracks[name] = values.view(SIDE_FILES[name].dtype).reshape(count, width)
        for mark in np.flatnonzero((self._firsts < at + count) & (self._ends > at)):
            rows = slice(max(self._firsts[mark] - at, 0), self._ends[mark] - at)
            doubted = rows, self._marks[mark].get(CHANNELS, slice(None))
            trusted[doubted] = False
            if "reasons" in tracks:  # The samples between merged doubts take the reasons of those.
                given = tracks["reasons"][doubted]
                tracks["reasons"][doubted] = np.where(given, given, np.bitwise_or.reduce(given, axis=0))
        if self._lost_breaks:  # Any other sample might be on a level of its own.
            trusted &= tracks.get("anchored", False)
        samples = self._recording.read_samples(at, count).reshape(count, width)[:, self._channels]
        return Chunk(
            samples,
            stretch.start,
            stretch.rate,
            trusted=trusted[:, self._channels],
            tracks={name: track[:, self._channels] for name, track in tracks.items()},
            time=stretch.time,
        )


def _open(path: Path) -> Any:
    if path.suffix != ARCHIVE and not path.with_suffix(META).is_file():
        raise FileError(f"{path.with_suffix(META).name} is missing")
    with warnings.catch_warnings(action="ignore"):  # A killed recording's marks may reach past its data.
        recording = optional("sigmf", "files").fromfile(path, skip_checksum=True)
    for extension in recording.get_global_field("core:extensions", ()):
        if extension["name"] == "modstream" and extension["version"].split(".")[0] != FORMAT_VERSION[0]:
            raise FileError(f"recording format {extension['version']} needs a newer modstream")
    if recording.data_file is None and recording.data_buffer is None:
        raise FileError(f"{path.with_suffix(DATA).name} is missing")
    if any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:]):
        raise FileError("headers between captures are not supported: convert it to a conforming dataset")
    return recording


def _side_files(path: Path, facts: Mapping[str, Any], notes: Notes) -> dict[str, SideFile]:
    """By track. A flag that was never set has no file, and reads as an empty one."""
    if path.suffix == ARCHIVE:
        with tarfile.open(path) as archive:
            present = {
                Path(part.name).suffix: SideFile(path, part.offset_data, part.size) for part in archive
            }
    else:
        present = {f.suffix: SideFile(f, 0, f.stat().st_size) for f in recording_files(path) if f.is_file()}
    found = {}
    for name in SIDE_FILES:
        if name not in facts.get("modstream:side_files", ()):
            if name in facts.get("modstream:flags", ()):
                found[name] = SideFile(path)
        elif f".{name}" in present:
            found[name] = present[f".{name}"]
        else:
            result = (
                "only anchored samples are trusted" if name == "breaks" else "the samples are read without it"
            )
            notes.add(f"{path.stem}.{name} is missing, so {result}")
    return found


def _offset(recording: Any) -> int:
    """The index of the data's first sample. Some programs state one, and then count from 0 all the same."""
    starts = (part["core:sample_start"] for part in [*recording.get_captures(), *recording.get_annotations()])
    return int(min([recording.get_global_field("core:offset", 0), *starts]))


def _captures(
    recording: Any, offset: int, rate: float, notes: Notes
) -> Iterator[tuple[int, int, int, float]]:
    """Each capture's first and last place in the data, what turns a place into an index, and its time."""
    captures = recording.get_captures() or [{"core:sample_start": offset}]
    starts = [capture["core:sample_start"] - offset for capture in captures]
    edges = [0, *starts[1:], recording.sample_count]
    shift = counted = captures[0].get("core:global_index", starts[0] + offset) - starts[0]
    epoch = latest = math.nan  # the dates of index 0, and of the last capture that has one
    for capture, start, (first, last) in zip(captures, starts, pairwise(edges), strict=True):
        taken = _time_of(capture, notes)
        if "core:global_index" in capture:  # A count is surer than a date.
            gap = capture["core:global_index"] - start - counted
        else:
            late = taken - epoch - (start + shift) / rate
            if gap := -1 if taken < latest else _dated_gap(late, capture, rate):
                notes.add("gaps that only a capture's date shows", f"at {first:,}")
        counted += gap
        if gap < 0:
            notes.add("captures that go back in time, each taken as a gap of one sample", f"at {first:,}")
        shift += gap if gap >= 0 else 1
        if not math.isnan(taken):
            epoch, latest = taken - (start + shift) / rate, taken
        yield first, last, shift, taken if first == start else math.nan


def _dated_gap(late: float, capture: Mapping[str, Any], rate: float) -> int:
    """The samples lost before a capture that is dated `late` seconds after its place, beyond rounding."""
    has_microseconds = re.search(r"\.\d{4}", str(capture.get("core:datetime")))
    return round(late * rate) if late > (2e-6 if has_microseconds else 1e-3) else 0


def _time_of(capture: Mapping[str, Any], notes: Notes) -> float:
    if capture.get(ARRIVAL) or "core:datetime" not in capture:
        return math.nan
    try:
        taken = datetime.fromisoformat(capture["core:datetime"])
    except (ValueError, TypeError):
        notes.add("captures whose core:datetime is no date", f"at {capture['core:sample_start']:,}")
        return math.nan
    return taken.replace(tzinfo=taken.tzinfo or UTC).timestamp()
