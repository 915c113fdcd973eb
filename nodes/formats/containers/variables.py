"""Named arrays, as most containers hold them, and the choice of a table's columns among them."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from nodes.formats.capture import CHUNK_ROWS, FLAG_TRACKS, MAX_CHANNELS, Array, FileError, ReadOptions
from nodes.formats.tables.facts import stated_facts
from nodes.formats.tables.labels import Label
from nodes.formats.tables.table import Column, Rows, Table, find_columns, listed, unshadowed
from nodes.formats.tables.units import with_stated_units

USUAL_NAMES = ("y", "folded", "samples", "data", "volts", "value")  # the likeliest first
NO_SIGNAL = (
    "it holds no array of samples: MATLAB's objects, such as a timeseries or a table, and cell or structure "
    f"arrays of over {MAX_CHANNELS} members are not read, so save their values as a plain array"
)

Scope = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Variable:
    """An array that may stay on disk. Its longest axis is time.

    scope: the structures or groups that it lies in, outermost first.
    attributes: what the file says of each of those, and of the variable itself.
    cell: its place in a cell or structure array, as in `{2}`.
    """

    name: str
    shape: tuple[int, ...]
    fetch: Callable[[Any], Array]  # takes an index
    scope: Scope = ()
    attributes: Mapping[Scope, Mapping[str, Any]] = field(default_factory=dict)
    unit: str = ""
    cell: str = ""

    def __len__(self) -> int:
        return max(self.shape, default=1) if all(self.shape) else 0

    @property
    def width(self) -> int:
        return math.prod(self.shape) // len(self)

    @cached_property
    def label(self) -> Label:
        return Label((self.name + self.cell,) if self.name else (), ".".join(self.scope), self.unit)

    @cached_property
    def is_sequence(self) -> bool:
        """Whether it numbers the samples or their packets."""
        is_named = self.label.is_sequence and self.width == 1
        return is_named and bool(Column(0, self.label, self.rows(0, CHUNK_ROWS)[:, 0]).counting)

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


def variables_in(value: Any, name: str = "", scope: Scope = ()) -> Iterator[Variable]:
    """Those of an array in memory, or of dictionaries and short lists of them. Texts become attributes."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel("F"))
    if isinstance(value, dict):
        scope = (*scope, name) if name else scope
        texts = {key: text for key, text in value.items() if isinstance(text, str)}
        for key, inner in value.items():
            for variable in variables_in(inner, key, scope):
                yield replace(variable, attributes={scope: texts, **variable.attributes})
    elif isinstance(value, list):
        for number, member in enumerate(value if len(value) <= MAX_CHANNELS else (), 1):
            for variable in variables_in(member, name, scope):
                yield replace(variable, cell=f"{{{number}}}{variable.cell}")
    elif isinstance(value, np.ndarray | int | float) and is_numeric((array := np.asarray(value)).dtype):
        yield Variable(name, array.shape, array.__getitem__, scope, unit=unit_of(array.dtype, {}))


def variables_table(variables: Iterable[Variable], options: ReadOptions, are_channels: bool = False) -> Table:
    """The signal's variables, then those as long that may give its time or its tracks.

    `are_channels` says that the file holds nothing but signals, so that all are read unless some are chosen.
    """
    everything = list(variables)
    scalars = [variable for variable in everything if len(variable) == 1]
    vectors = [variable for variable in everything if len(variable) > 1]
    lists = [v for v in vectors if len(v) <= MAX_CHANNELS and v.label.answers_to("threshold")][:1]
    thresholds = lists[0].rows(0, MAX_CHANNELS).ravel().tolist() if lists else []
    vectors = [variable for variable in vectors if variable not in lists]
    if all(variable.label.is_time for variable in vectors):
        raise FileError(NO_SIGNAL)
    catalogue = _catalogue(vectors, are_channels)

    def called(*names: str | None) -> list[Variable]:
        found = (
            c for name in names if name and name.lower() != "none" for c in find_columns(name, [*catalogue])
        )
        return list(dict.fromkeys(map(catalogue.__getitem__, found)))

    def choices(among: list[Variable]) -> str:
        return listed([column for column, variable in catalogue.items() if variable in among])

    named = [variable for variable in called(options.counts, options.time_column) if variable.width == 1]
    others = [variable for variable in vectors if variable not in named] or vectors
    if not (signals := called(*options.column) or _usual_signals(others, are_channels)):
        raise FileError(
            f"it holds several signals: pass --column with one or more of {choices(_candidates(others))}"
        )
    settings = {signal: _settings(signal, scalars) for signal in signals}
    facts = [stated_facts(*levels) for levels in settings.values()]
    rates = [known["rate"].hertz if "rate" in known else None for known in facts]
    if len(set(zip(map(len, signals), rates, strict=True))) > 1:
        raise FileError(
            f"its signals differ in length or in rate: pass --column with one of {choices(signals)}"
        )
    length = len(signals[0])
    columns: list[Column] = []
    places = []
    for variable in signals + _beside(signals, vectors, named):
        if variable.width > MAX_CHANNELS:
            raise FileError(f"an array of shape {variable.shape} has more than {MAX_CHANNELS} channels")
        own = [column for column, owner in catalogue.items() if owner is variable]
        limits = thresholds if len(thresholds) == len(own) else [None] * len(own)
        heads = zip(own, variable.rows(0, CHUNK_ROWS).T, limits, strict=True)
        own = [replace(column, head=head, threshold=limit) for column, head, limit in heads]
        columns += with_stated_units(own, chain(*settings.get(variable, ())))
        places += [(variable, index) for index in range(len(own))]

    def rows(wanted: list[int]) -> Iterator[Rows]:
        chosen = [places[place] for place in wanted]
        for first in range(0, length, CHUNK_ROWS):
            last = min(first + CHUNK_ROWS, length)
            blocks = {variable: variable.rows(first, last) for variable in dict(chosen)}
            yield Rows([blocks[variable][:, index] for variable, index in chosen], last / length)

    return Table(columns, rows, facts[0])


def _catalogue(vectors: list[Variable], are_channels: bool) -> dict[Column, Variable]:
    """Every column, unread, under a number that no option changes. Those read by default come first."""
    usual = _usual_signals(vectors, are_channels)
    order = dict.fromkeys([*usual, *_beside(usual, vectors, []), *_candidates(vectors), *vectors])
    owners, labels = [], []
    for variable in order:
        count = variable.width if variable.width <= MAX_CHANNELS else 1
        owners += [variable] * count
        texts = ((f"{variable.name}{variable.cell}:{number}",) for number in range(1, count + 1))
        is_plain = count == 1 or not variable.name
        labels += [variable.label if is_plain else replace(variable.label, texts=each) for each in texts]
    columns = [Column(number, label, np.empty(0)) for number, label in enumerate(labels, 1)]
    return dict(zip(unshadowed(columns), owners, strict=True))


def _candidates(vectors: list[Variable]) -> list[Variable]:
    """Those that may be signals. A few numbers beside longer arrays are a shape or a range."""
    timeless = [variable for variable in vectors if not variable.label.is_time and not variable.is_sequence]
    signals = [variable for variable in timeless if not variable.label.track] or timeless or vectors
    return [variable for variable in signals if len(variable) > 4] or signals


def _usual_signals(vectors: list[Variable], are_channels: bool) -> list[Variable]:
    """Those to read if none is asked for, or none if that is unclear."""
    candidates = _candidates(vectors)
    candidates = [variable for variable in candidates if not variable.cell] or candidates
    is_series = len({re.sub(r"\d+", "", str(variable.label)) for variable in candidates}) == 1  # ch1, ch2
    if (are_channels or is_series) and len(candidates) <= MAX_CHANNELS:
        return [variable for variable in candidates if variable.label.is_node] or candidates
    for usual in USUAL_NAMES:
        if len(found := [variable for variable in candidates if variable.label.answers_to(usual)]) == 1:
            return found
    return []


def _beside(signals: list[Variable], vectors: list[Variable], named: list[Variable]) -> list[Variable]:
    """Those that may give the signals' times or tracks, nearest first: a file of runs has them for each."""
    return [
        variable
        for signal in signals[:1]
        for variable in sorted(vectors, key=lambda other: _distance(signal, other.scope))
        if variable not in signals and len(variable) == len(signal) and variable.cell in ("", signal.cell)
        if variable.width == 1 or variable.label.track in FLAG_TRACKS
        if variable.label.is_time or variable.label.track or variable.is_sequence or variable in named
    ]


def _distance(signal: Variable, scope: Scope) -> int:
    """How many levels out from the signal a scope lies. One that does not hold it lies beyond them all."""
    own = (*signal.scope, signal.name)
    return len(own) - (len(scope) if own[: len(scope)] == scope else -1)


def _settings(signal: Variable, scalars: list[Variable]) -> list[list[str]]:
    """The lines that each level around it states, nearest first. A nearer key hides a farther one."""
    stated = [(scope, key, value) for scope, own in signal.attributes.items() for key, value in own.items()]
    for each in scalars:
        if each.cell in ("", signal.cell):
            stated.append((each.scope, each.name, f"{each.rows(0, 1).item()} {each.unit}"))
    levels: dict[int, list[str]] = {}
    seen = set()
    for scope, key, value in sorted(stated, key=lambda each: _distance(signal, each[0])):
        if key not in seen:
            levels.setdefault(_distance(signal, scope), []).append(f"{key}: {value}")
        seen.add(key)
    return list(levels.values())
