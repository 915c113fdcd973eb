"""Streams the numbers of a plain table."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from nodes.formats.capture import MAX_CHANNELS, Array, FileError, Notes, ReadOptions
from nodes.formats.tables.cells import CLOCK, is_missing, is_number, number
from nodes.formats.tables.continuity import is_wrapped
from nodes.formats.tables.facts import stated_facts
from nodes.formats.tables.table import Column, Rows, Table
from nodes.formats.tables.units import with_stated_units
from nodes.formats.text.cells import cell_at, split
from nodes.formats.text.layout import Layout
from nodes.formats.text.lines import MAX_HEADER_LINES, Lines, Text


def plain_table(text: Text, layout: Layout, options: ReadOptions, notes: Notes) -> Table:
    positions, first = list(layout.labels), layout.header_lines
    head = Lines(text.head.texts[first:], text.head.numbers[first:])
    values = _parse(head, layout, positions, options, Notes())[0]
    columns = [Column(p + 1, layout.labels[p], values[:, i]) for i, p in enumerate(positions)]
    has_headings = any(label.texts for label in layout.labels.values())
    if (
        not has_headings
        and len(columns) <= MAX_CHANNELS
        and is_wrapped([c.head for c in columns if not c.rises])
    ):
        notes.add("the columns look like one signal wrapped over many lines: if so, save one sample a line")
    mark = "," if "," in layout.marks.values() else "."
    return Table(
        with_stated_units(columns, layout.settings, mark),
        partial(_rows, text, layout, options, notes),
        stated_facts(layout.settings, mark=mark),
        f" from line {head.numbers[0]:,}",
    )


def _rows(
    text: Text, layout: Layout, options: ReadOptions, notes: Notes, wanted: list[int]
) -> Iterator[Rows]:
    positions = [list(layout.labels)[index] for index in wanted]
    header = layout.header_lines
    held = Lines([], [])  # Text after the last number so far is a footer, unless more numbers follow.
    for texts, numbers, progress, _ in text.batches():
        texts, numbers, header = texts[header:], numbers[header:], max(header - len(texts), 0)
        if held.texts:
            texts, numbers = held.texts + texts, [*held.numbers, *numbers]
        end = len(texts)
        while end and not layout.is_row(texts[end - 1]):
            end -= 1
        if len(texts) - end > MAX_HEADER_LINES:
            if sum(bool(split(line, layout.separator)) for line in texts[end:]) > MAX_HEADER_LINES:
                raise FileError(
                    f"the numbers stop at line {numbers[end] - 1:,}, but much text follows: remove it"
                )
            end = len(texts)
        held = Lines(texts[end:], numbers[end:])
        values, unreadable = _parse(Lines(texts[:end], numbers[:end]), layout, positions, options, notes)
        if len(unreadable) > max(10, 0.05 * len(values)):
            raise FileError(
                f"cannot read {unreadable[0]}, nor many lines after it: "
                "save plain numbers, or see --decimal and --column"
            )
        if unreadable:
            notes.add("unreadable lines taken as gaps", f"at {unreadable[0]}", len(unreadable))
        if len(values):
            yield Rows(list(values.T), progress)
    if any(split(line, layout.separator) for line in held.texts):
        notes.add(f"the text after line {held.numbers[0] - 1:,} is left out")


def _parse(
    lines: Lines, layout: Layout, positions: list[int], options: ReadOptions, notes: Notes
) -> tuple[Array, list[str]]:
    """The values, a row for each line that is not blank, and the lines that could not be read."""
    if (values := _parse_clean(lines.texts, layout, positions)) is not None:
        return values, []
    rows: list[list[complex]] = []
    unreadable = []
    for line_number, line in zip(lines.numbers, lines.texts, strict=True):
        cells = split(line, layout.separator)
        is_comment = cells and cells[0].startswith(("#", "%", "//")) and not is_missing(cells[0])
        if is_comment or not (cells or options.blank_is_gap):
            notes.add("blank lines and comments skipped (see --blank-is-gap)", f"at line {line_number:,}")
            continue
        misaligned = _is_misaligned(cells, layout)
        row = [None if misaligned else number(cell_at(cells, p), layout.marks[p]) for p in positions]
        row = [None if value and value.imag and not layout.is_complex else value for value in row]
        if None in row:
            unreadable.append(f'line {line_number:,}, "{line[:60].strip()}"')
        rows.append([math.nan if value is None else value for value in row])
    return np.array(rows, complex if layout.is_complex else float).reshape(-1, len(positions)), unreadable


def _is_misaligned(cells: list[str], layout: Layout) -> bool:
    """With too few cells between blanks, or one too many, nothing shows which column a value belongs to."""
    too_few = layout.separator == " " and 0 < len(cells) <= max(layout.labels)
    return too_few or is_number(cell_at(cells, layout.width))


def _parse_clean(lines: list[str], layout: Layout, positions: list[int]) -> Array | None:
    """The fast way, or None if any line needs a closer look."""
    if not lines or not lines[0].strip() or layout.is_complex or CLOCK in map(layout.marks.get, positions):
        return None
    separator = layout.separator
    text = "\n".join(lines)
    if separator != " " and text.count(separator) != len(lines) * (layout.width - 1):
        return None
    if "," in {layout.marks[position] for position in positions}:
        if "." in text or separator == ",":
            return None
        lines = text.replace(",", ".").split("\n")
    try:
        if separator == " ":
            values = np.loadtxt(lines, comments=None, ndmin=2)[:, positions]
        else:
            values = np.loadtxt(
                lines, comments=None, ndmin=2, delimiter=separator, usecols=positions, quotechar='"'
            )
    except (ValueError, IndexError):
        return None
    return values if len(values) == len(lines) else None
