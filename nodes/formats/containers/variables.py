"""Named arrays, as most containers hold them, and the choice of a table's columns among them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nodes.formats.capture import CHUNK_ROWS, FLAG_TRACKS, MAX_CHANNELS, Array, FileError, Notes, ReadOptions
from nodes.formats.tables.facts import stated_facts, with_stated_units
from nodes.formats.tables.labels import Label
from nodes.formats.tables.table import Column, Rows, Table, listed

USUAL_NAMES = ("y", "folded", "samples", "data", "volts", "value")  # the likeliest first
_SCALING = re.compile(r"scal(e|e_?factor|ing)|gain|y_?(inc|increment|mult)|lsb|volts?_per_\w+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Variable:
    """An array that may stay on disk. Its longest axis is time.

    scope: the structures or groups that it lies in, outermost first.
    attributes: what the file says of it, nearest first.
    """

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[Any], Array]  # takes an index
    scope: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)
    unit: str = ""

    def __len__(self) -> int:
        return max(self.shape, default=1) if all(self.shape) else 0

    def __str__(self) -> str:
        return str(self.label)

    @cached_property
    def label(self) -> Label:
        return Label((self.name,) if self.name else (), ".".join(self.scope), self.unit)

    def rows(self, first: int, last: int) -> Array:
        """Shaped (n, columns)."""
        if not self.shape:
            return np.reshape(self.fetch(()), (1, 1))
        axis = int(np.argmax(self.shape))
        values = np.moveaxis(self.fetch((slice(None),) * axis + (slice(first, last),)), axis, 0)
        if values.dtype.kind in "mM":
            values = seconds_since(self.fetch((0,) * len(self.shape)), values)
        return values.reshape(len(values), -1)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufcmM"


def unit_of(dtype: np.dtype[Any], attributes: Mapping[str, Any]) -> str:
    named = (
        str(value) for key, value in attributes.items() if key.lower() in ("unit", "units", "unit_string")
    )
    return "s" if dtype.kind in "mM" else next(named, "")


def seconds_since(start: Any, times: Array) -> Array:
    """Dates and durations count from the first, because a float cannot hold a date to the nanosecond."""
    return np.asarray((times - start) / np.timedelta64(1, "s"))


def variables_in(value: Any, name: str = "", scope: tuple[str, ...] = ()) -> Iterator[Variable]:
    """Those of an array in memory, or of dictionaries of them. Texts become attributes."""
    if isinstance(value, dict):
        texts = {key: text for key, text in value.items() if isinstance(text, str)}
        for key, inner in value.items():
            for variable in variables_in(inner, key, (*scope, name) if name else scope):
                yield replace(variable, attributes={**texts, **variable.attributes})
    elif isinstance(value, np.ndarray | int | float) and is_numeric((array := np.asarray(value)).dtype):
        yield Variable(name, array.shape, array.__getitem__, scope, unit=unit_of(array.dtype, {}))


def variables_table(
    variables: Iterable[Variable], options: ReadOptions, notes: Notes, are_channels: bool = False
) -> Table:
    """The signal's variables, then those as long that may give its time or its tracks.

    `are_channels` says that the file holds nothing but signals, so that all are read unless some are chosen.
    """
    everything = list(variables)
    scalars = [variable for variable in everything if len(variable) == 1]
    vectors = [variable for variable in everything if len(variable) > 1]
    lists = [v for v in vectors if len(v) <= MAX_CHANNELS and v.label.answers_to("threshold")][:1]
    thresholds = lists[0].rows(0, MAX_CHANNELS).ravel().tolist() if lists else []
    counters = [variable for variable in vectors if variable.label.answers_to(options.counts or "")]
    if options.counts and not counters and not options.counts.rpartition(":")[2].isdigit():
        raise FileError(f'no variable is called "{options.counts}": choose from {listed(vectors)}')
    signals = _signals([v for v in vectors if v not in lists + counters], options.column, are_channels)
    settings = {signal: _settings(signal, scalars, notes) for signal in signals}
    facts = [stated_facts(lines) for lines in settings.values()]
    if len({(len(signal), known.get("rate")) for signal, known in zip(signals, facts, strict=True)}) > 1:
        raise FileError(
            f"its signals differ in length or in rate: pass --column with one of {listed(signals)}"
        )
    length = len(signals[0])
    beside = [
        variable
        for variable in _nearest_first(vectors, signals[0])
        if variable not in settings and len(variable) == length
        if length == math.prod(variable.shape) or variable.label.track in FLAG_TRACKS
        if variable.label.is_time
        or variable.label.track
        or variable in counters
        or variable.label.answers_to(options.time_column or "")
    ]
    columns: list[Column] = []
    places = []
    for variable in signals + beside:
        if math.prod(variable.shape) > MAX_CHANNELS * length:
            raise FileError(f"an array of shape {variable.shape} has more than {MAX_CHANNELS} channels")
        own = list(_columns(variable, len(columns) + 1, thresholds))
        columns += with_stated_units(own, settings.get(variable, ()))
        places += [(variable, index) for index in range(len(own))]

    def rows(wanted: list[int]) -> Iterator[Rows]:
        chosen = [places[place] for place in wanted]
        for first in range(0, length, CHUNK_ROWS):
            last = min(first + CHUNK_ROWS, length)
            blocks = {variable: variable.rows(first, last) for variable in dict(chosen)}
            yield Rows([blocks[variable][:, index] for variable, index in chosen], last / length)

    return Table(columns, rows, facts[0])


def _signals(vectors: list[Variable], asked: Sequence[str], are_channels: bool) -> list[Variable]:
    if not vectors:
        raise FileError("it holds no array of two or more numbers")
    names = {*asked, *(name.rpartition(":")[0] or name for name in asked)}
    if named := [variable for variable in vectors if any(map(variable.label.answers_to, names))]:
        return named
    candidates = [v for v in vectors if not v.label.is_time and not v.label.track] or vectors
    is_series = len({re.sub(r"\d+", "", str(variable)) for variable in candidates}) == 1  # ch1, ch2
    if (are_channels or is_series) and len(candidates) <= MAX_CHANNELS:
        return [variable for variable in candidates if variable.label.is_node] or candidates
    for usual in USUAL_NAMES:
        if len(found := [variable for variable in candidates if variable.label.answers_to(usual)]) == 1:
            return found
    raise FileError(f"it holds several signals: pass --column with one or more of {listed(candidates)}")


def _nearest_first(variables: list[Variable], signal: Variable) -> list[Variable]:
    """A file of several runs has a rate and times for each."""
    around = [signal.scope[:depth] for depth in range(len(signal.scope), -1, -1)]
    return sorted(variables, key=lambda v: around.index(v.scope) if v.scope in around else len(around))


def _settings(signal: Variable, scalars: list[Variable], notes: Notes) -> list[str]:
    stated = [
        *signal.attributes.items(),
        *((v.name, v.rows(0, 1).item()) for v in _nearest_first(scalars, signal)),
    ]
    for name, value in stated:
        if _SCALING.fullmatch(name) and value != 1:
            notes.add(f"the file's {name} of {value} is not applied: if it gives the volts, pass --scale")
    return [f"{name}: {value}" for name, value in stated]


def _columns(variable: Variable, first: int, thresholds: list[float]) -> Iterator[Column]:
    head, label = variable.rows(0, CHUNK_ROWS).T, variable.label
    for index, values in enumerate(head):
        if variable.name and len(head) > 1:
            label = replace(label, texts=(f"{variable.name}:{index + 1}",))
        yield Column(
            first + index, label, values, thresholds[index] if len(thresholds) == len(head) else None
        )
