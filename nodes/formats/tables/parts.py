"""Lays the parts of one file side by side: its sheets, its runs, or channels stacked one under another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, count
from operator import attrgetter

import numpy as np

from nodes.formats.capture import Array, FileError, Notes, ReadOptions
from nodes.formats.tables.facts import Facts
from nodes.formats.tables.labels import Label
from nodes.formats.tables.roles import best_axis, same_times
from nodes.formats.tables.table import Column, Rows, Table, find_columns, in_batches, listed, unshadowed

Part = tuple[str, Table]  # with its name


def own_axis(table: Table) -> Column | None:
    return best_axis([column for column in table.columns if column.is_axis]) if table.columns[1:] else None


def side_by_side(named: Sequence[Part], kind: str, options: ReadOptions, notes: Notes) -> Table:
    """The parts that hold the columns asked for. If there are several, they are read into memory."""
    parts = _renumbered(named)
    choices = [column for part in parts for column in _signals(part)]
    listing = unshadowed(sorted(choices, key=attrgetter("number")))
    asked = {column.number for name in options.column for column in find_columns(name, listing)}
    if asked:
        parts = [p for p in parts if asked & {c.number for c in _signals(p)} or _is_only_time(p, options)]
    if len(parts) == 1:
        return parts[0]
    unlike = FileError(
        f"its {kind} differ in length or in timing: pass --column with one of {listed(listing)}"
    )
    if len({part.facts["rate"].hertz for part in parts if "rate" in part.facts}) > 1:
        raise unlike
    notes.add(f"its {len(parts)} {kind} are taken side by side, as channels that began together")
    axes = list(map(own_axis, parts))
    timed = next(compress(parts, axes), None)
    shown = [column for part in parts for column in part.columns if part is timed or column in choices]

    def rows(wanted: list[int]) -> Iterator[Rows]:
        chosen = [shown[place] for place in wanted]
        values: dict[Column, Array] = {}
        for part in parts:
            values |= _loaded(part, [column for column in part.columns if column in chosen or column in axes])
        times = [replace(axis, head=values[axis]) for axis in axes if axis]
        shortest, longest = min(map(len, values.values())), max(map(len, values.values()))
        # A log may stop between one channel's line and the next.
        if longest - shortest > 1 or not all(same_times(times[0], other) for other in times[1:]):
            raise unlike
        return in_batches([np.append(values[c], np.full(longest - len(values[c]), np.nan)) for c in chosen])

    facts = Facts()
    for part in reversed(parts):
        facts |= part.facts
    return Table(shown, rows, facts)


def _renumbered(named: Sequence[Part]) -> list[Table]:
    """The signals take their part's name, and are numbered on from the first part's. Extras come last."""
    kept = [column for column in named[0][1].columns if not column.is_extra]
    labels = {column: _named(column, name) for name, table in named for column in _signals(table)}
    later = sorted((column for column in labels if column not in kept), key=attrgetter("is_extra"))
    numbers = dict(zip(later, count(max(column.number for column in kept) + 1)))

    def renamed(column: Column) -> Column:
        return replace(
            column, number=numbers.get(column, column.number), label=labels.get(column, column.label)
        )

    return [table._replace(columns=list(map(renamed, table.columns))) for _, table in named]


def _signals(table: Table) -> list[Column]:
    """All but its times and row numbers. A slow signal may rise too."""
    axis = own_axis(table)
    counters = [c for c in table.columns if axis and c.is_axis and (c.label.is_time or c.is_whole)]
    return [column for column in table.columns if column is not axis and column not in counters]


def _named(column: Column, name: str) -> Label:
    """A part's name may give a unit, as `U (mV)` does. But a sheet called `Time series` is no time."""
    label = column.label
    if not name or any(map(label.answers_to, [name, *name.split()[-1:]])):
        return label
    if Label((name,)).is_time and not column.rises:
        return replace(label, part=name)
    return replace(label, texts=(*label.texts, name))


def _is_only_time(part: Table, options: ReadOptions) -> bool:
    return all(c.label.is_time or c.label.answers_to(options.time_column or "") for c in part.columns)


def _loaded(table: Table, columns: list[Column]) -> dict[Column, Array]:
    places = list(map(table.columns.index, columns))
    batches = [rows.columns for rows in table.rows(places)] if places else []
    return dict(zip(columns, map(np.concatenate, zip(*batches, strict=True)), strict=True))
