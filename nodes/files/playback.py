"""Reads SigMF recordings, ours and others'."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from nodes.files.capture import (
    BLOCK_ROWS,
    Block,
    Capture,
    FileError,
    Notes,
    ReadOptions,
    known_rate,
    optional,
)
from nodes.files.recording import ARCHIVE, DATA, FORMAT_VERSION, META, SIDE_FILES, UNTRUSTED
from nodes.files.table import choose_channels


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
    side_files = {
        n: path.with_suffix(f".{n}") for n in SIDE_FILES if n in facts.get("modstream:side_files", ())
    }
    for name, file in list(side_files.items()):
        if not file.is_file():
            notes.add(f"{side_files.pop(name).name} is missing, so the samples are read without it")
    channels, source = choose_channels(recording.num_channels, options.column)
    return Capture(
        _blocks(recording, channels, side_files, notes),
        known_rate(options.rate, facts.get("core:sample_rate")),
        meta=facts.get("modstream:meta", {}),
        source=source + "".join(f", with {name}" for name in side_files if name == "counts"),
        notes=notes,
    )


def _blocks(recording: Any, channels: Any, side_files: Mapping[str, Path], notes: Notes) -> Iterator[Block]:
    total, width = recording.sample_count, recording.num_channels
    captures = recording.get_captures() or [{"core:sample_start": 0}]
    offset = min(recording.get_global_field("core:offset", 0), captures[0]["core:sample_start"])
    edges = [0, *(capture["core:sample_start"] - offset for capture in captures[1:]), total]
    marks = [mark for mark in recording.get_annotations() if mark.get("core:label") == UNTRUSTED]
    doubts = np.array(
        [(m["core:sample_start"] - offset, m.get("core:sample_count", total)) for m in marks], int
    )
    doubts = doubts.reshape(-1, 2).cumsum(axis=1)
    next_index = None
    for capture, (first, last) in zip(captures, pairwise(edges), strict=True):
        shift = (
            capture.get("core:global_index", capture["core:sample_start"])
            - capture["core:sample_start"]
            + offset
        )
        if next_index is not None and first + shift < next_index:
            notes.add(
                "captures that go back in time, each taken as a gap of one sample", f"at sample {first:,}"
            )
            shift = next_index + 1 - first
        next_index = last + shift
        for at in range(first, min(last, total), BLOCK_ROWS):
            count = min(BLOCK_ROWS, last - at, total - at)
            tracks = {"trusted": np.ones((count, width), bool)}
            for begin, end in (doubts - at)[(doubts[:, 0] < at + count) & (doubts[:, 1] > at)]:
                tracks["trusted"][max(begin, 0) : end] = False
            for name, file in side_files.items():
                values = np.fromfile(file, np.uint8, count * width, offset=at * width)
                values = np.pad(values, (0, count * width - len(values))) + SIDE_FILES[name].view(np.uint8)
                tracks[name] = values.view(SIDE_FILES[name].dtype).reshape(count, width)
            samples = recording.read_samples(at, count).reshape(count, width)[:, channels]
            tracks = {name: track[:, channels] for name, track in tracks.items()}
            yield Block(samples * np.float64(1), at + shift, tracks, (at + count) / total)
