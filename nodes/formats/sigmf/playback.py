"""Reads SigMF recordings, ours and others'."""

import math
import tarfile
import warnings
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.formats.capture import (
    BLOCK_ROWS,
    Array,
    Block,
    Capture,
    FileError,
    Notes,
    ReadOptions,
    known_rate,
    optional,
)
from nodes.formats.sigmf.recording import (
    ARCHIVE,
    ARRIVAL,
    CHANNELS,
    DATA,
    FORMAT_VERSION,
    META,
    SIDE_FILES,
    UNTRUSTED,
    recording_files,
)
from nodes.formats.tables.table import choose_channels
from nodes.formats.thresholds import channel_thresholds, threshold_in, with_threshold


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


def read_sigmf(path: Path, options: ReadOptions) -> Capture:
    if path.suffix != ARCHIVE and not path.with_suffix(META).is_file():
        raise FileError(f"{path.with_suffix(META).name} is missing")
    with warnings.catch_warnings(action="ignore"):  # A killed recording's marks may reach past its data.
        recording = optional("sigmf", "files").fromfile(path, skip_checksum=True)
    facts = recording.get_global_info()
    for extension in facts.get("core:extensions", ()):
        if extension["name"] == "modstream" and extension["version"].split(".")[0] != FORMAT_VERSION[0]:
            raise FileError(f"recording format {extension['version']} needs a newer modstream")
    if recording.data_file is None and recording.data_buffer is None:
        raise FileError(f"{path.with_suffix(DATA).name} is missing")
    if any(capture.get("core:header_bytes") for capture in recording.get_captures()[1:]):
        raise FileError("headers between captures are not supported: convert it to a conforming dataset")
    notes = Notes()
    side_files = _side_files(path, facts, notes)
    channels, source = choose_channels(recording.num_channels, options.column)
    meta = facts.get("modstream:meta", {})
    if isinstance(threshold := threshold_in(meta), tuple):
        chosen = channel_thresholds(threshold, recording.num_channels)[channels].tolist()
        meta = with_threshold(meta, tuple(chosen) if isinstance(chosen, list) else chosen)
    rate = known_rate(options.rate, facts.get("core:sample_rate"))
    return Capture(
        _blocks(recording, rate, channels, side_files, notes),
        rate,
        meta=meta,
        source=source + ", with counts" * ("counts" in side_files),
        notes=notes,
    )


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


def _blocks(
    recording: Any, rate: float, channels: Any, side_files: Mapping[str, SideFile], notes: Notes
) -> Iterator[Block]:
    total, width = recording.sample_count, recording.num_channels
    marks = [mark for mark in recording.get_annotations() if mark.get("core:label") == UNTRUSTED]
    firsts = np.array([mark["core:sample_start"] for mark in marks], int)
    ends = firsts + np.array([mark.get("core:sample_count", total) for mark in marks], int)
    lost_breaks = "breaks" in set(recording.get_global_field("modstream:side_files", ())) - set(side_files)
    for first, last, shift, taken in _stretches(recording, notes):
        epoch = taken - (first + shift) / rate
        for at in range(first, min(last, total), BLOCK_ROWS):
            count = min(BLOCK_ROWS, last - at, total - at)
            tracks = {"trusted": np.ones((count, width), bool)}
            for mark in np.flatnonzero((firsts < at + count) & (ends > at)):
                rows = slice(max(firsts[mark] - at, 0), ends[mark] - at)
                tracks["trusted"][rows, marks[mark].get(CHANNELS, slice(None))] = False
            for name, file in side_files.items():
                values = file.read(at * width, count * width) + SIDE_FILES[name].view(np.uint8)
                tracks[name] = values.view(SIDE_FILES[name].dtype).reshape(count, width)
            if lost_breaks:  # Any other sample might be on a level of its own.
                tracks["trusted"] &= tracks.get("anchored", False)
            samples = recording.read_samples(at, count).reshape(count, width)[:, channels]
            tracks = {name: track[:, channels] for name, track in tracks.items()}
            yield Block(samples * np.float64(1), at + shift, tracks, (at + count) / total, epoch)


def _stretches(recording: Any, notes: Notes) -> Iterator[tuple[int, int, int, float]]:
    """Each capture's first and last place in the data, what turns a place into an index, and its time."""
    captures = recording.get_captures() or [{"core:sample_start": 0}]
    starts = [capture["core:sample_start"] for capture in captures]
    offset = min(recording.get_global_field("core:offset", 0), starts[0])
    edges = [0, *(start - offset for start in starts[1:]), recording.sample_count]
    least = None
    for capture, start, (first, last) in zip(captures, starts, pairwise(edges), strict=True):
        shift = capture.get("core:global_index", start) - (start - offset)
        if least is not None and shift < least:
            notes.add("captures that go back in time, each taken as a gap of one sample", f"at {first:,}")
            shift = least + 1
        least = shift
        yield first, last, shift, _time_of(capture, notes) if first == start - offset else math.nan


def _time_of(capture: Mapping[str, Any], notes: Notes) -> float:
    if capture.get(ARRIVAL) or "core:datetime" not in capture:
        return math.nan
    try:
        taken = datetime.fromisoformat(capture["core:datetime"])
    except (ValueError, TypeError):
        notes.add("captures whose core:datetime is no date", f"at {capture['core:sample_start']:,}")
        return math.nan
    return taken.replace(tzinfo=taken.tzinfo or UTC).timestamp()
