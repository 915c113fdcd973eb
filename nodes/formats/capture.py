"""What every reader returns and every writer takes."""

import importlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from nodes.formats.scales import Scale
from nodes.formats.thresholds import Threshold, threshold_in
from stream.chunk import Chunk

Array = NDArray[Any]
Moment = float | datetime  # seconds from the first sample, or a date and time

CHUNK_ROWS = 65_536
MAX_CHANNELS = 64
FLAGS = ("clipped", "breaks", "anchored", "over_range")
FLAG_TRACKS = ("trusted", *FLAGS, "reasons")  # as files name them. The last has a byte for each value.
GAP_REASON = np.uint8(1)  # `Reason.GAP`, from a layer that this one does not import


def printable(text: str) -> str:
    """With control codes spelt out, so that a file's text cannot command the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


class FileError(ValueError):
    """A file cannot be read or written as asked. The message is one line: what, where and what to do."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Makes any fault a FileError that names the file."""
    try:
        yield
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    except Exception as error:  # Each library has its own ways to fail on a damaged file.
        reason = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
        reason = f"it lacks {reason}" if isinstance(error, KeyError) else reason
        reason = reason.partition("\n")[0] or type(error).__name__
        raise FileError(f"{path}: cannot be read as {path.suffix or 'text'}: {reason}") from error


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave unsaid. Volts are `value * scale + offset`, after the file's own units."""

    rate: float | None = None
    column: tuple[str, ...] = ()
    time_column: str | None = None
    scale: float | None = None
    offset: float = 0.0
    decimal: Literal["point", "comma"] | None = None
    blank_is_gap: bool = False
    resample: float | None = None
    start: Moment | None = None
    stop: Moment | None = None
    counts: str | None = None
    counts_zero: float | None = None

    @classmethod
    def of(
        cls, column: object = None, time_column: object = None, counts: object = None, **others: Any
    ) -> Self:
        """From a config's or a script's values, where a column may be a number, and need not be in a list."""
        columns = column if isinstance(column, list | tuple) else [column]
        return cls(
            column=tuple(str(each) for each in columns if each is not None),
            time_column=None if time_column is None else str(time_column),
            counts=None if counts is None else str(counts),
            **others,
        )


@dataclass
class Progress:
    """How far a file has been read."""

    share: float = 0.0  # of the file, or of the part that was asked for
    samples: int = 0

    @property
    def expected_samples(self) -> float:
        """In the whole capture."""
        return self.samples / (self.share or 1)


class Notes:
    """What a reader assumed or left out, for the user to see. Each kind is said once, with a count."""

    def __init__(self) -> None:
        self._kinds: dict[str, tuple[int, str]] = {}

    def add(self, what: str, where: str = "", count: int = 1) -> None:
        before, first = self._kinds.get(what, (0, where))
        self._kinds[what] = before + count, first

    def __iter__(self) -> Iterator[str]:
        for what, (count, where) in self._kinds.items():
            yield printable(f"{what}: {count:,}, the first {where}" if where else what)


@dataclass(frozen=True)
class Capture:
    """A signal whose chunks can be read once. Sample `i` was taken at `origin + i / rate` seconds.

    chunks: a missing sample is NaN, and a jump in `start` is a gap. Each track is shaped like the samples.
        `trusted` is as the file gives it, even for a missing sample: see `usable`.
    meta: facts about the stream, such as its `threshold`. The chunks' own `meta` is not used.
    source: which part of the file the samples come from.
    notes: complete only once the chunks have been read.
    warnings: likewise; what the unfolder found wrong with its settings.
    findings: likewise; lines on what it learnt of the board.
    progress: advances as the chunks are read.
    rate_source: how the rate is known.
    scales: one for each channel, or one for all. A reader leaves them for `read` to apply.
    """

    chunks: Iterator[Chunk]
    rate: float
    origin: float = 0.0
    meta: Mapping[str, Any] = field(default_factory=dict)
    source: str = ""
    notes: Notes = field(default_factory=Notes)
    warnings: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    progress: Progress = field(default_factory=Progress)
    rate_source: str = "from its header"
    scales: Sequence[Scale] = (Scale(),)

    @property
    def units(self) -> str:
        """What the file's values were taken for, and how they became volts."""
        each = [printable(str(scale)) for scale in self.scales]
        return "; ".join(each if len(set(each)) > 1 else each[:1])

    @property
    def assumptions(self) -> str:
        return f"{self.source}; {self.rate:.10g} Hz {self.rate_source}; values {self.units}"

    @property
    def threshold(self) -> Threshold | None:
        return threshold_in(self.meta)

    def times(self, chunk: Chunk) -> Array:
        return self.origin + np.arange(chunk.start, chunk.end) / self.rate


def usable(chunk: Chunk) -> Array:
    """Where a sample is both present and trusted."""
    return np.asarray(np.isfinite(chunk.samples) & chunk.trusted)


def reasons_for(flagged: Array, tracks: Mapping[str, Array]) -> Array:
    """Nonzero exactly where `flagged`: the reasons among the tracks or, where there is none, a gap."""
    given = tracks.get("reasons")
    if given is None or given.shape != flagged.shape or given.dtype != np.uint8:
        return np.asarray(flagged * GAP_REASON)
    return np.asarray(flagged * np.where(given, given, GAP_REASON))


def known_rate(*rates: float | None) -> float:
    """The first rate that is given."""
    for rate in rates:
        if rate is not None and 0 < rate < np.inf:
            return rate
    raise FileError("the file gives no sample rate, nor times in a known unit: pass --rate")


def real_columns(values: Array) -> Array:
    """Shaped (n, columns), with a complex channel as two: I, then Q."""
    columns = np.ascontiguousarray(np.column_stack([values]))
    return columns.view(columns.real.dtype) if np.iscomplexobj(columns) else columns


def flag_columns(chunk: Chunk, flags: Array) -> Array:
    """Flags for the chunk's samples, laid out as `real_columns` lays those out."""
    return np.column_stack([flags]).repeat(1 + np.iscomplexobj(chunk.samples), axis=1)


def column_names(samples: Array) -> list[str]:
    """What tells the real columns apart: nothing, `1`, `i` or `1i`."""
    channels = [str(number + 1) for number in range(samples.shape[1])] if samples.ndim > 1 else [""]
    return [channel + half for channel in channels for half in ("iq" if np.iscomplexobj(samples) else [""])]


def every_channel(flags: Array) -> Array:
    """For each row, whether the flag is set in all its channels."""
    return np.asarray(np.column_stack([flags]).all(axis=1))


def any_channel(flags: Array) -> Array:
    return ~every_channel(~flags)


def stretches(flags: Array) -> list[list[int]]:
    """The `[first, end]` of each run of True."""
    edges: list[list[int]] = (
        np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return edges


def optional(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        if error.name != module and not isinstance(error, ModuleNotFoundError):
            raise FileError(f"the package {module} is installed, but cannot be loaded: {error}") from None
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        install = f'{python} -m pip install "modstream[{extra}]"'
        raise FileError(f"this needs {module}, from the `{extra}` extra: {install}") from None
