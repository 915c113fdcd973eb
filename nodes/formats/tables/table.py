"""A table: columns of numbers under their headings. Text files and containers are both read into one."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nodes.formats.capture import CHUNK_ROWS, MAX_CHANNELS, Array, FileError
from nodes.formats.tables.facts import Facts
from nodes.formats.tables.labels import Label

MIN_STEPS = 16  # for a column to count as rising


class Coding(NamedTuple):
    """Volts are `(code - zero) * gain + offset`, by the settings with these `names`."""

    names: str = ""
    gain: float = 1.0
    zero: float = 0.0
    offset: float = 0.0
    fill: float = math.nan  # the code of a missing sample


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as a user counts
    label: Label
    head: Array  # its first values
    threshold: float | None = None  # where the file gives one for each channel
    volts: float | None = None  # in one unit, where the header says
    coding: Coding = field(default_factory=Coding)
    is_extra: bool = False  # read only if it is asked for
    is_shadowed: bool = False  # its number is another column's name

    def __str__(self) -> str:
        return " ".join(
            [str(self.number)] * (not self.is_shadowed) + [f'"{self.label}"'] * bool(str(self.label))
        )

    @cached_property
    def known(self) -> Array:
        return np.asarray(self.head.real[np.isfinite(self.head)], float)

    @property
    def is_whole(self) -> bool:
        return bool((self.known % 1 == 0).all())

    @cached_property
    def rises(self) -> bool:
        """Whether it counts time or rows. A folded signal cannot keep rising."""
        spacing = np.diff(self.known)
        enough = min(max(len(spacing), 1), MIN_STEPS)
        return bool((spacing > 0).sum() >= enough and (spacing < 0).sum() <= 1 and not self.label.volts)

    @cached_property
    def counting(self) -> tuple[float, int] | None:
        """If it numbers the samples or their packets: its usual step, and the rows that share a number."""
        label, steps = self.label, np.diff(self.known)
        changes = np.flatnonzero(steps)
        if label.volts or label.seconds or label.is_time or not self.is_whole or len(changes) < 4:
            return None
        step, rows = float(np.median(steps[changes])), int(np.median(np.diff(changes)))
        regular = min(np.mean(steps[changes] == step), np.mean(np.diff(changes) == rows))
        # A folded ramp counts up too, so one with no telling name must come first, and count every row.
        is_plain = self.number == step == rows == 1 and regular > 0.8 and len(changes) >= MIN_STEPS
        is_counter = is_plain or (label.is_sequence and step > 0 and regular > 0.5)
        return (step, rows) if is_counter and len(self.known) > 0.9 * len(self.head) else None

    @property
    def is_axis(self) -> bool:
        return not self.is_extra and (
            self.label.is_time or (bool(self.rises or self.counting) and not self.track)
        )

    @property
    def is_logic(self) -> bool:
        return self.label.names_logic and set(np.unique(self.known)) <= {0, 1}

    @property
    def track(self) -> str | None:
        """An ADC's codes are called counts too, but they are larger."""
        if self.label.answers_to("restored") and (self.known == 1).all():  # or it is a signal of that name
            return "restored"
        name = self.label.track if self.counting != (1, 1) else None
        most = {"folds": np.inf, "reasons": 255}.get(name or "", 128)
        return name if name and (abs(self.known) <= most).all() and self.is_whole else None


class Rows(NamedTuple):
    columns: list[Array]
    progress: float


class Table(NamedTuple):
    columns: list[Column]
    rows: Callable[[list[int]], Iterator[Rows]]  # streams the columns at these places in `columns`
    facts: Facts
    place: str = ""  # where in the file it lies


def in_batches(columns: list[Array]) -> Iterator[Rows]:
    length = len(columns[0])
    for first in range(0, length, CHUNK_ROWS):
        yield Rows(
            [each[first : first + CHUNK_ROWS] for each in columns], min((first + CHUNK_ROWS) / length, 1)
        )


def find_columns(name: str, columns: Sequence[Column]) -> list[Column]:
    """What a user means by a name, or else by a number: oscilloscopes name channels `1` and `2`."""
    found = [c for c in columns if c.label.answers_to(name)] or [c for c in columns if name == str(c.number)]
    if not found:
        raise FileError(f'no column of numbers is called "{name}": choose from {listed(columns)}')
    return [column for column in found if not column.is_extra] or found


def unshadowed(columns: Sequence[Column]) -> list[Column]:
    """The same, but listed without any number that `find_columns` would take for another column's name."""
    names = {name: c for c in columns for name in c.label.names if name.isdigit()}
    return [c if names.get(str(c.number), c) is c else replace(c, is_shadowed=True) for c in columns]


def choose_channels(count: int, names: Sequence[str]) -> tuple[int | list[int], str]:
    """For a file whose columns are all channels: the index that picks those asked for, and words for them."""
    columns = [Column(number + 1, Label(), np.empty(0)) for number in range(count)]
    chosen = [column for name in names for column in find_columns(name, columns)] or columns
    places = [column.number - 1 for column in chosen]
    return (places, f"channels {listed(chosen)}") if len(places) > 1 else (places[0], f"channel {chosen[0]}")


def listed(things: Sequence[object]) -> str:
    return ", ".join(map(str, things[:MAX_CHANNELS])) + " and more" * (len(things) > MAX_CHANNELS)
