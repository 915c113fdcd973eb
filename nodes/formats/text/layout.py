"""Finds the table in the first lines of a text: its separator, its columns and where its rows begin."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import takewhile
from statistics import median_high

from nodes.formats.capture import FileError, Notes, ReadOptions
from nodes.formats.tables.cells import (
    CLOCK,
    decimal_marks,
    is_complex,
    is_missing,
    is_number,
    is_time_of_day,
    number,
    own_unit,
)
from nodes.formats.tables.labels import Label
from nodes.formats.tables.roles import too_many_columns
from nodes.formats.text.cells import Row, cell_at, commas_are_decimal, find_separator, split
from nodes.formats.text.headings import find_headings, is_numbered_heading, settings
from nodes.formats.text.lines import HEAD_LINES, MAX_HEADER_LINES, Text

MARKS = {"point": ".", "comma": ","}
MANY_COLUMNS = 1_000  # too many to be channels, times and tracks
MAX_NUMBERS_ABOVE = 16  # lines; more are data, and no header
_ONES = str.maketrans("0123456789", "1" * 10)


@dataclass(frozen=True)
class Layout:
    """`labels` and `marks` are by position, for the columns of numbers. `width` counts a row's cells."""

    separator: str
    header_lines: int
    width: int
    labels: dict[int, Label]
    marks: dict[int, str]
    words: dict[int, Label]  # the columns of text
    settings: list[str]
    is_complex: bool

    def is_row(self, line: str) -> bool:
        """Whether it holds values, be they missing, and not a heading, a rule or a remark."""
        kind = line.translate(_ONES).replace("1x", "0x")  # Lines that differ only in digits share an answer.
        return self._is_kind_of_row(kind)

    @cached_property
    def _is_kind_of_row(self) -> Callable[[str], bool]:
        @lru_cache(4_096)
        def is_row(line: str) -> bool:
            cells = split(line, self.separator)
            filled = [(cell_at(cells, at), mark) for at, mark in self.marks.items() if cell_at(cells, at)]
            return bool(filled) and number(*filled[0]) is not None and not cells[0].startswith("---")

        return is_row


def find_layout(text: Text, options: ReadOptions, notes: Notes) -> Layout:
    """Takes the later lines for data, and the header for all that comes before the first line like them."""
    lines, sample, decimal = text.head.texts[:HEAD_LINES], text.sample, options.decimal
    separator = find_separator(sample)
    if separator == "," and decimal != "point" and commas_are_decimal(sample, lines, decimal):
        separator = ";"
    typical = [split(line, separator) for line in sample]
    columns = _number_columns(typical, options)
    rows = [split(line, separator) for line in lines]
    first = _first_data_row(rows, columns, typical) if columns else None
    if first is None:
        raise FileError(f"no table of numbers starts in the first {MAX_HEADER_LINES:,} lines")
    if len(columns) > 1 and separator != " ":  # A first row that lacks a value is still a row.
        while first and separator in lines[first - 1] and _lacks_a_value(rows[first - 1], columns):
            first -= 1
    line_number, above = text.head.numbers[first], lines[first - 1] if first else ""
    if sum(bool(row) and all(map(is_number, row)) for row in rows[:first]) > MAX_NUMBERS_ABOVE:
        notes.add(f"the rows above line {line_number:,} have other columns, and are left out")
    first += is_numbered_heading(rows[first : first + 200], columns, above, line_number, notes)

    data = {c: [row[c] for row in rows[first:] if is_number(cell_at(row, c))] for c in columns}
    last = {position: cells[-1] if cells else "" for position, cells in data.items()}
    marks = dict.fromkeys(columns, MARKS[decimal]) if decimal else _marks(data)
    widths = map(len, typical) if separator == " " else (line.count(separator) + 1 for line in sample)
    headings = find_headings(lines[:first], separator, columns, rows[first : first + 50], notes)
    return Layout(
        separator,
        first,
        median_high(widths),
        {c: Label(headings.get(c, ()), unit=own_unit(last[c])) for c in columns},
        {c: CLOCK if is_time_of_day(last[c]) else marks[c] for c in columns},
        {c: Label(headings.get(c, ())) for c in _text_columns(typical, set(columns), notes)},
        list(settings(lines, rows, first, columns)),
        any(is_complex(cell) for cells in data.values() for cell in cells[:50]),
    )


def _number_columns(typical: list[Row], options: ReadOptions) -> list[int]:
    """A time of day in whole seconds says too little to be the time of a sample, and counts as text."""
    count = median_high([0, *(len(row) - row.count("") for row in typical)])
    if count > MANY_COLUMNS and not options.column:
        raise too_many_columns(count)
    tally = Counter(at for row in typical for at, c in enumerate(row) if is_number(c) and c[-3:-2] != ":")
    return sorted(position for position, count in tally.items() if count > 0.1 * len(typical))


def _first_data_row(rows: list[Row], columns: list[int], typical: list[Row]) -> int | None:
    used = {position for row in typical for position, cell in enumerate(row) if cell}

    def is_usual(row: Row) -> bool:
        return all(position in used for position, cell in enumerate(row) if cell)

    def cells(row: Row) -> Row:
        """A lone number may be a setting, as in `Points,1000`, so the rest of its row must be usual too."""
        return [cell_at(row, position) for position in columns[:2]] if columns[1:] or is_usual(row) else [""]

    def runs_on(index: int) -> bool:
        """Settings may stand beside the first rows. `Rate,1e5,1e5` over a line of words is not one."""
        beside = list(takewhile(lambda row: not is_usual(row), rows[index : index + 50]))
        return all(any(map(is_number, cells(row))) for row in rows[index : index + len(beside) + 1])

    for index, row in enumerate(rows[: MAX_HEADER_LINES + 1]):
        below = rows[index + 1] if index + 1 < len(rows) else []
        names_follow = all(cell[:1].isalpha() and not is_missing(cell) for cell in cells(below))
        if all(map(is_number, cells(row))) and not names_follow and runs_on(index):
            first = index
            while first and all(cell.strip("-") and is_missing(cell) for cell in cells(rows[first - 1])):
                first -= 1
            return first
    return None


def _lacks_a_value(row: Row, columns: list[int]) -> bool:
    leading, *others = (cell_at(row, position) for position in columns)
    return is_number(leading) or (is_missing(leading) and all(map(is_number, others)))


def _marks(data: dict[int, list[str]]) -> dict[int, str]:
    proven = {position: decimal_marks(cells) for position, cells in data.items()}
    anywhere = set().union(*proven.values())
    marks = {}
    for position, cells in data.items():
        candidates = proven[position] or anywhere
        marked = [cell for cell in cells if "," in cell or "." in cell]
        # 1.234 is taken at its word, except among numbers such as 987.
        doubtful = any("," in cell or re.fullmatch(r"-?\d{3}", cell) for cell in cells)
        if len(candidates) != 1 and marked and doubtful:
            raise FileError(
                f'column {position + 1}: the decimal mark of "{marked[0]}" is unclear: '
                "pass --decimal point or --decimal comma"
            )
        marks[position] = "," if candidates == {","} else "."
    return marks


def _text_columns(typical: list[Row], columns: set[int], notes: Notes) -> list[int]:
    """Those that are filled in most rows. Any that seems to hold a signal is left out aloud."""
    filled = Counter(position for row in typical for position, cell in enumerate(row) if not is_missing(cell))
    words = sorted(p for p, count in filled.items() if p not in columns and 2 * count > len(typical))
    for position in words:
        cells = [cell for row in typical if re.search(r"\d", cell := cell_at(row, position))]
        if len(set(cells)) > 8 and not is_time_of_day(cells[0]):
            notes.add(
                f'column {position + 1} is left out: its cells, such as "{cells[0][:40]}", are not numbers'
            )
    return words
