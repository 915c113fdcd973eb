"""Finds the table in the first lines of a text file: its separator, columns, headings and decimal marks."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from statistics import median_high

from nodes.formats.capture import MAX_CHANNELS, FileError
from nodes.formats.tables.cells import decimal_marks, is_missing, is_number, number, tidy
from nodes.formats.tables.labels import Label, stated_facts

MAX_HEADER_LINES = 2_000
HEAD_LINES = 2 * MAX_HEADER_LINES
SAMPLE_LINES = 200
SEPARATORS = "\t;,| "  # a tie goes to the earlier one; a space stands for any run of blanks
MARKS = {"point": ".", "comma": ","}

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """`labels` and `marks` are by position, for the columns of numbers. `width` counts a row's cells."""

    separator: str
    header_lines: int
    width: int
    labels: dict[int, Label]
    marks: dict[int, str]
    facts: dict[str, float]
    is_complex: bool


def split(line: str, separator: str) -> Row:
    """A line's tidy cells, without the empty ones at its end."""
    if line == '""':  # how a lone column's empty cell differs from a blank line
        return ["nan"]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    elif separator == " ":
        cells = re.split(r"[ \t]+", line.strip())
    else:
        cells = line.split(separator)
    cells = [tidy(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def find_layout(lines: list[str], decimal: str | None) -> Layout:
    """Takes the later lines for data, and the header for all that comes before the first line like them."""
    filled = [line for line in lines if re.search(r"\d", line)]
    sample = filled[len(filled) // 2 :: len(filled) // (2 * SAMPLE_LINES) + 1]
    separator = max(SEPARATORS, key=partial(_merit, sample))
    if separator == "," and decimal != "point" and _commas_are_decimal(sample, lines, decimal):
        separator = ";"
    typical = [split(line, separator) for line in sample]
    tally = Counter(position for row in typical for position, cell in enumerate(row) if is_number(cell))
    columns = sorted(position for position, count in tally.items() if count > 0.1 * len(typical))
    if len(columns) > MAX_CHANNELS:  # Each line may be a channel, whose missing cells must keep their place.
        columns = list(range(columns[0], columns[-1] + 1))
    rows = [split(line, separator) for line in lines]
    first = _first_data_row(rows, columns, typical) if columns else None
    if first is None:
        raise FileError(f"no table of numbers starts in the first {MAX_HEADER_LINES:,} lines")
    if len(columns) > 1 and separator != " ":  # A first row that lacks a value is still a row.
        while first and separator in lines[first - 1] and _lacks_a_value(rows[first - 1], columns):
            first -= 1

    data = {c: [row[c] for row in rows[first:] if is_number(cell_at(row, c))] for c in columns}
    marks = dict.fromkeys(columns, MARKS[decimal]) if decimal else _marks(data)
    widths = map(len, typical) if separator == " " else (line.count(separator) + 1 for line in sample)
    return Layout(
        separator,
        first,
        median_high(widths),
        _labels(lines[:first], separator, columns),
        marks,
        stated_facts(_settings(lines, rows, first, columns), marks[columns[-1]]),
        any(re.search(r"\d[ij]\)?$", cell) for cells in data.values() for cell in cells[:50]),
    )


def _merit(sample: list[str], separator: str) -> tuple[bool, int]:
    """Whether the separator lays numbers bare, and by how many they outnumber the other cells."""
    kinds = [is_number(c) for line in sample for c in split(line[:5_000], separator) if not is_missing(c)]
    return 2 * sum(kinds) > len(sample), 2 * sum(kinds) - len(kinds)


def _commas_are_decimal(sample: list[str], lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as `12,5` hold one number or two."""
    bare = [line for line in map(tidy, sample) if re.fullmatch(r"[\d,+eE-]+", line)]
    if 2 * len(bare) <= len(sample):
        return False
    pairs = [line.partition(",")[::2] for line in bare if "," in line.rstrip(",")]
    is_proven = decimal == "comma" or any(re.search(r",0\d", line) for line in bare)
    if any("," in second.rstrip(",") for _, second in pairs):
        if is_proven:
            raise FileError(
                f'"{bare[0][:60]}" seems to use commas both in and between numbers: '
                "save it with semicolons, or pass --decimal point if these are whole numbers"
            )
        return False
    if is_proven:
        return True
    firsts = [number(first, ".") or 0 for first, _ in pairs]
    if (
        any(second.startswith("-") for _, second in pairs)
        or all(earlier.real < later.real for earlier, later in pairwise(firsts))
        or any(re.fullmatch(r'"?[^\W\d][^,]*,"?[^\W\d][^,]*', line) for line in lines[:3])
    ):
        return False
    if any(first == "-0" for first, _ in pairs) or sum(first.real < 0 for first in firsts) > 20:
        return True
    raise FileError(
        f'"{bare[0][:60]}" may be one number or two: pass --decimal comma for one, --decimal point for two'
    )


def _first_data_row(rows: list[Row], columns: list[int], typical: list[Row]) -> int | None:
    used = {position for row in typical for position, cell in enumerate(row) if cell}

    def cells(row: Row) -> Row:
        """A lone number may be a setting, as in `Points,1000`, so the rest of its row must be usual too."""
        if len(columns) == 1 and any(cell and position not in used for position, cell in enumerate(row)):
            return [""]
        return [cell_at(row, position) for position in columns[:2]]

    for index, row in enumerate(rows[: MAX_HEADER_LINES + 1]):
        below = rows[index + 1] if index + 1 < len(rows) else []
        names_follow = all(cell[:1].isalpha() and not is_missing(cell) for cell in cells(below))
        if all(map(is_number, cells(row))) and not names_follow:
            first = index
            while first and all(cell.strip("-") and is_missing(cell) for cell in cells(rows[first - 1])):
                first -= 1
            return first
    return None


def _lacks_a_value(row: Row, columns: list[int]) -> bool:
    leading, *others = (cell_at(row, position) for position in columns)
    return is_number(leading) or (is_missing(leading) and all(map(is_number, others)))


def _settings(lines: list[str], rows: list[Row], first: int, columns: list[int]) -> Iterator[str]:
    """Where settings are stated: in the header, as keys over values, or beside the first rows."""
    for line, row in zip(lines[:first], rows, strict=False):
        yield line if not row or re.search(r"\d", row[0]) else "\t".join(row)
    for above, below in pairwise(rows[: first + 1]):
        pairs = enumerate(zip(above, below, strict=False))
        yield from ("\t".join(pair) for position, pair in pairs if position not in columns)
    for row in rows[first : first + 50]:
        yield "\t".join(row[: columns[0]])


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


def _labels(header: list[str], separator: str, columns: list[int]) -> dict[int, Label]:
    """From the two rows above the numbers, so that names may stand over units."""
    if separator == " ":  # keeps `Time (ms)` and `Channel 1` in one piece
        header = [re.sub(r" (?=[(\[])|(?<=[a-z]) (?=\d\b)", "\xa0", line) for line in header]
    rows = [row for line in header if (row := split(re.sub(r"^[#%] *", "", line), separator))]
    headings = [[cell_at(row, position) for position in columns] for row in reversed(rows[-2:])]
    headings = [
        texts
        for texts in headings
        if any(texts[1:] or texts) and not any(re.search(r"[:=]|\d[.,]\d|^\d\d\d", text) for text in texts)
    ]
    return {
        position: Label(tuple(texts[index] for texts in headings if texts[index]))
        for index, position in enumerate(columns)
    }
