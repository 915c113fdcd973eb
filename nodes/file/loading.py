"""`load`: a capture or a series of recordings in memory, as one chunk."""

import logging
import math
import warnings
from collections.abc import Iterator
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from nodes.file import open_capture
from nodes.formats.capture import FileError, ReadOptions, usable
from nodes.formats.span import as_moment, lateness
from stream import Chunk
from stream.errors import unknown
from stream.gaps import fill_gaps

MAX_VALUES = 250_000_000  # 2 GB of samples, which take 6 GB while they are joined
TIME_STEP_SECONDS = 0.1  # more than the board's clock drifts from ours between two chunks


def load(path: str | PathLike[str], **options: Any) -> Chunk:
    """Any capture that `modstream unfold` reads, or a series of recordings by its common name.

    A gap keeps its length, as untrusted NaN. The options are the command's: `start` and `stop` (seconds from
    the first sample, or dates), `rate`, `column`, `time_column`, `counts`, `counts_zero`, `scale`, `offset`,
    `decimal`, `blank_is_gap` and `resample`. What the reader had to assume is given as a warning. Raises
    ValueError.
    """
    (chunk,) = _joined(Path(path), options, across_gaps=True)
    return chunk


def load_stretches(path: str | PathLike[str], **options: Any) -> Iterator[Chunk]:
    """Like `load`, but with a chunk for each stretch between gaps, such as each event of a `trigger`."""
    return _joined(Path(path), options, across_gaps=False)


def _joined(path: Path, options: dict[str, Any], across_gaps: bool) -> Iterator[Chunk]:
    capture = open_capture(path.expanduser(), _read_options(options))
    logging.getLogger("modstream").info("%s: %s", path, capture.assumptions)
    shift = round(capture.origin * capture.rate)  # so that `start / rate` is the file's own time
    chunks: list[Chunk] = []
    for read in capture.chunks:
        chunk = read.replace(
            start=read.start + shift, time=read.time, trusted=usable(read), meta=capture.meta
        )
        if chunks and chunk.start != chunks[-1].end and not across_gaps:
            yield fill_gaps(chunks, chunks[-1].end)
            chunks = []
        chunks.append(chunk)
        first = chunks[0]
        if (chunk.end - first.start) * math.prod(chunk.samples.shape[1:]) > MAX_VALUES:
            raise FileError(
                f"{path}: {(chunk.end - first.start) / chunk.rate:,.0f} s, with any gaps, is too long to "
                "hold in memory: give start= and stop=" + ", or use load_stretches" * across_gaps
            )
        if len(chunks) > 1 and abs(step := lateness(chunks[-2], chunk, chunk.rate)) > TIME_STEP_SECONDS:
            where = f"by {step:+.3f} s at sample {chunk.start - first.start:,}"
            capture.notes.add("steps in the date that `time + i / rate` does not follow", where)
    for note in capture.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2 + across_gaps)
    yield fill_gaps(chunks, chunks[-1].end)


def _read_options(given: dict[str, Any]) -> ReadOptions:
    known = [field.name for field in fields(ReadOptions)]
    if mistake := next((name for name in given if name not in known), None):
        raise TypeError(unknown("option", mistake, known))
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() & {"start", "stop"}:
        options[name] = as_moment(options[name])
    return ReadOptions.of(**options)
