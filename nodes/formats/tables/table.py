"""A table: columns of numbers under their headings. Text files and containers are both read into one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nodes.formats.capture import MAX_CHANNELS, Array, FileError
from nodes.formats.tables.labels import Label


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as a user counts
    label: Label
    head: Array  # its first values
    threshold: float | None = None  # where the file gives one for each channel
    volts: float = 1.0  # in one unit, unless the label says

    def __str__(self) -> str:
        return f'{self.number} "{self.label}"' if str(self.label) else str(self.number)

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
        enough = min(max(len(spacing), 1), 16)
        return bool((spacing > 0).sum() >= enough and (spacing < 0).sum() <= 1 and not self.label.volts)

    @property
    def is_axis(self) -> bool:
        return self.label.is_time or (self.rises and not self.track)

    @property
    def track(self) -> str | None:
        """An ADC's codes are called counts too, but they are larger."""
        if self.label.answers_to("restored") and (self.known == 1).all():  # or it is a signal of that name
            return "restored"
        name = self.label.track
        most = {"folds": np.inf, "reasons": 255}.get(name or "", 128)
        return name if name and (abs(self.known) <= most).all() and self.is_whole else None


class Rows(NamedTuple):
    columns: list[Array]
    progress: float


class Table(NamedTuple):
    columns: list[Column]
    rows: Callable[[list[int]], Iterator[Rows]]  # streams the columns at these places in `columns`
    facts: Mapping[str, float]
    place: str = ""  # where in the file it lies


def find_columns(name: str, columns: Sequence[Column]) -> list[Column]:
    """What a user means by a name, or else by a number: oscilloscopes name channels `1` and `2`."""
    found = [c for c in columns if c.label.answers_to(name)] or [c for c in columns if name == str(c.number)]
    if not found:
        raise FileError(f'no column of numbers is called "{name}": choose from {listed(columns)}')
    return found


def choose_channels(count: int, names: Sequence[str]) -> tuple[int | list[int], str]:
    """For a file whose columns are all channels: the index that picks those asked for, and words for them."""
    columns = [Column(number + 1, Label(), np.empty(0)) for number in range(count)]
    chosen = [column for name in names for column in find_columns(name, columns)] or columns
    places = [column.number - 1 for column in chosen]
    return (places, f"channels {listed(chosen)}") if len(places) > 1 else (places[0], f"channel {chosen[0]}")


def listed(things: Sequence[object]) -> str:
    return ", ".join(map(str, things[:MAX_CHANNELS])) + " and more" * (len(things) > MAX_CHANNELS)
