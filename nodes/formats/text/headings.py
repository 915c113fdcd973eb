"""What stands above the rows of a table: its columns' headings, and settings."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise
from statistics import median_high

import numpy as np

from nodes.formats.capture import Notes
from nodes.formats.tables.cells import is_number
from nodes.formats.tables.continuity import leads_into
from nodes.formats.tables.labels import BUS, Label
from nodes.formats.text.cells import Row, cell_at, real_values, split

_WHOLE = re.compile(r"-?\d{1,18}")
_TRAILING_ZERO = re.compile(r"[.,]\d*0(?:[eE]|$)")


def find_headings(
    header: list[str], separator: str, columns: list[int], rows: list[Row], notes: Notes
) -> dict[int, tuple[str, ...]]:
    """By position, from the two lines above the rows, so that names may stand over units."""
    filled = [index for index, line in enumerate(header) if re.search(r"\w", line)][-2:]
    if filled[1:] and filled[1] - filled[0] > len(header) - filled[1]:  # A blank line sets a title apart.
        del filled[0]
    lines = [re.sub(r"^[#%] *", "", header[index]) for index in filled]
    width = median_high(map(len, rows)) if rows else 0
    headings: dict[int, tuple[str, ...]] = {}
    for line in reversed(lines):
        cells = _heading_cells(line, separator, width)
        if len(cells) == width - 1 and _has_row_names(cells, rows):
            cells.insert(0, "")
            if not line.startswith('"'):
                notes.add(
                    "the headings are one short, so the first column is taken for the names of the rows"
                )
        if cells and len(cells) != width and re.search(r"(?i)units?(_label)?\W*$", cells[0]):
            continue  # a setting, whose cells do not stand over the columns
        texts = [cell_at(cells, position) for position in columns]
        if any(texts[1:] or texts) and not any(_is_setting(text) for text in texts):
            headings |= {at: (*headings.get(at, ()), cell) for at, cell in enumerate(cells) if cell}
    return headings


def _heading_cells(line: str, separator: str, width: int) -> Row:
    cells = split(line, separator)
    if separator == " " or (separator == "\t" and len(cells) == 1):  # ngspice has spaces over tabs
        joined = re.sub(r" (?=[(\[])|(?<=[a-z]) (?=\d\b)", "\xa0", line)  # `Time (ms)`, `Channel 1`
        if len(words := split(joined, " ")) == width or separator == " ":
            return words
    return cells


def _is_setting(text: str) -> bool:
    return bool(re.search(r"[:=]|\d[.,]\d|^\d\d\d", BUS.sub("", text))) and not Label((text,)).is_node


def _has_row_names(headings: Row, rows: list[Row]) -> bool:
    """R and pandas give no heading to a first column that counts or names the rows."""
    names, values = ([cell_at(row, position) for row in rows] for position in (0, 1))
    if Label((headings[0],)).is_time and is_number(names[0]):
        return bool((np.diff(real_values(values)) >= 0).all()) and _counts(names)
    return _counts(names) or not any(map(is_number, names))


def _counts(cells: list[str]) -> bool:
    return (
        len(cells) > 1 and all(map(_WHOLE.fullmatch, cells)) and np.median(np.diff(real_values(cells))) == 1
    )


def is_numbered_heading(rows: list[Row], columns: list[int], above: str, line: int, notes: Notes) -> bool:
    """Whether the first of these rows is no sample, but pandas' `0,1`, or a count above a lone column."""
    first, *others = rows
    filled = columns if cell_at(first, columns[0]) else columns[1:]  # An index has no heading.
    if len(others) < 8 or not filled or not all(_WHOLE.fullmatch(cell_at(first, at)) for at in filled):
        return False
    numbers = [int(first[position]) for position in filled]
    below = [[cell_at(row, position) for row in others] for position in filled]
    is_numbered = numbers in ([*range(len(numbers))], [*range(1, max(len(numbers), 2) + 1)])
    if not is_numbered and (columns[1:] or any(map(_WHOLE.fullmatch, below[0]))):
        return False
    # A program that writes 0.50 or 1.0 would not write a sample as 0.
    is_proven = is_numbered and (filled != columns or any(map(_TRAILING_ZERO.search, chain(*below))))
    if numbers == [0] and not is_proven and re.match(r'"?[^\W\d]', above):  # It has a heading already.
        return False
    shown = f'line {line:,}, "{",".join(first)[:40]}",'
    if is_proven or not all(map(leads_into, numbers, map(real_values, below))):
        notes.add(f"{shown} is taken for a heading, and not for a sample")
        return True
    if is_numbered:
        notes.add(f"{shown} fits the signal, so is taken for a sample: remove it if it is a heading")
    return False


def settings(lines: list[str], rows: list[Row], first: int, columns: list[int]) -> Iterator[str]:
    """Where settings are stated: in the header, as keys over values, or beside the first rows."""
    numbers = set(columns)
    for line, row in zip(lines[:first], rows, strict=False):
        yield line if not row or re.search(r"\d", row[0]) else "\t".join(row)
    for above, below in pairwise(rows[: first + 1]):
        pairs = enumerate(zip(above, below, strict=False))
        yield from ("\t".join(pair) for position, pair in pairs if position not in numbers)
    for row in rows[first : first + 50]:
        yield "\t".join(cell for position, cell in enumerate(row) if position not in numbers)
