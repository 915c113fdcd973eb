"""The part of a capture that a user asks for by time."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Protocol, Self, TypeVar

from nodes.formats.capture import FileError, Moment, Notes, ReadOptions

ROUNDING = 1e-3  # of a sample, so that 0.1 s at 100 Hz is sample 10 and never 11


class Piece(Protocol):
    """Consecutive samples, as a `Chunk` is, whether they have been read or not."""

    @property
    def start(self) -> int: ...
    @property
    def time(self) -> float: ...
    def __len__(self) -> int: ...
    def __getitem__(self, span: slice) -> Self: ...


P = TypeVar("P", bound=Piece)


def as_moment(given: float | str | datetime) -> Moment:
    """Raises ValueError unless it is a number of seconds, or a date with its time."""
    if isinstance(given, datetime):
        return given
    with suppress(ValueError):
        if 0 <= (seconds := float(str(given))) < math.inf:
            return seconds
    with suppress(ValueError):
        return datetime.fromisoformat(str(given))
    raise ValueError(f'{given} is not a time: give seconds from the first sample, or "2026-03-14 15:09:26"')


def within(pieces: Iterable[P], rate: float, options: ReadOptions, notes: Notes) -> Iterator[P]:
    """From `options.start` up to `options.stop`. It takes no further piece once it has passed the stop."""
    first = last = None
    is_empty = True
    for last in pieces:
        first = last if first is None else first
        begin = 0 if options.start is None else _row(options.start, last, first, rate)
        end = math.inf if options.stop is None else _row(options.stop, last, first, rate)
        if max(begin, 0) < min(end, len(last)):
            if is_empty and begin < 0:
                notes.add(
                    f"there are no samples at the start given, so the first is {-begin / rate:.4g} s later"
                )
            is_empty = False
            yield last[max(begin, 0) : int(min(end, len(last)))]
        elif end <= 0 and not is_empty:
            notes.add("the stop given lies in a gap, so the last sample is earlier")
        if end <= len(last):
            break
    if is_empty and first is not None and last is not None:
        dated = f", at {date_of(first.time)}" if math.isfinite(first.time) else ""
        seconds = (last.start + len(last) - first.start) / rate
        length = "" if end <= len(last) else f", and the last {seconds:g} s later"
        raise FileError(
            f"it has no samples between that start and stop: its first counts as 0 s{dated}{length}"
        )


def lateness(last: Piece, after: Piece, rate: float) -> float:
    """Seconds by which `after` is dated later than its distance from `last` implies. NaN without dates."""
    return after.time - last.time - (after.start - last.start) / rate


def date_of(seconds: float) -> str:
    """In this computer's time zone, and in a form that `as_moment` reads."""
    return datetime.fromtimestamp(seconds).astimezone().isoformat(" ", "milliseconds")


def _row(moment: Moment, piece: Piece, first: Piece, rate: float) -> int:
    """Where in the piece the first sample from that moment on would be."""
    if not isinstance(moment, datetime):
        return math.ceil(moment * rate - ROUNDING) - (piece.start - first.start)
    if math.isnan(piece.time):
        raise FileError("it does not say on what date it was taken: give the start and stop in seconds")
    return round((moment.timestamp() - piece.time) * rate)
