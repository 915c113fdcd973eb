"""Finds the table in the first lines of a text file: its separator, columns, headings and decimal marks."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_high

from nodes.files.capture import FileError
from nodes.files.cells import decimal_marks, is_missing, is_number, tidy
from nodes.files.labels import Label, stated_facts

MAX_HEADER_LINES = 2_000
HEAD_LINES = 2 * MAX_HEADER_LINES
SEPARATORS = "\t;,| "  # a tie goes to the earlier one; a space stands for any run of blanks
MARKS = {"point": ".", "comma": ","}

Row = list[str]


@dataclass(frozen=True)
class Layout:
    """`labels` and `marks` are by cell position, for the columns that hold numbers."""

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


def find_layout(lines: list[str], decimal: str | None) -> Layout:
    """Takes the later lines for data, and the header for all that comes before the first line like them."""
    filled = [line for line in lines if re.search(r"\d", line)]
    sample = filled[len(filled) // 2 :][-200:]
    separator = _separator(sample, filled, decimal)
    typical = [split(line, separator) for line in sample]
    tally = Counter(position for row in typical for position in _numeric(row))
    columns = sorted(position for position, count in tally.items() if count > 0.3 * len(typical))
    rows = [split(line, separator) for line in lines]
    first = _first_data_row(rows, columns, typical) if columns else None
    if first is None:
        raise FileError(f"no table of numbers starts in the first {MAX_HEADER_LINES:,} lines")

    data = {c: [row[c] for row in rows[first:] if c < len(row) and is_number(row[c])] for c in columns}
    marks = dict.fromkeys(columns, MARKS[decimal]) if decimal else _marks(data)
    return Layout(
        separator,
        first,
        median_high(
            len(row) if separator == " " else line.count(separator) + 1
            for row, line in zip(typical, sample, strict=True)
        ),
        _labels(lines[:first], separator, columns),
        marks,
        stated_facts(_settings(lines, rows, first, columns), marks[columns[-1]]),
        any(re.search(r"\d[ij]\)?$", cell) for cells in data.values() for cell in cells[:50]),
    )


def _numeric(row: Row) -> list[int]:
    return [position for position, cell in enumerate(row) if is_number(cell)]


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def _separator(sample: list[str], lines: list[str], decimal: str | None) -> str:
    def merit(separator: str) -> tuple[bool, int]:
        kinds = [
            is_number(cell) for line in sample for cell in split(line, separator) if not is_missing(cell)
        ]
        return 2 * sum(kinds) > len(sample), 2 * sum(kinds) - len(kinds)

    separator = max(SEPARATORS, key=merit)
    if separator == "," and decimal != "point" and _commas_are_decimal(sample, lines, decimal):
        return ";"
    return separator


def _commas_are_decimal(sample: list[str], lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as `12,5` hold one number or two."""
    whole = [line.strip() for line in sample if re.fullmatch(r"[\d,+−eE-]+", line.strip())]
    if 2 * len(whole) <= len(sample):
        return False
    proof = decimal == "comma" or any(re.search(r"^-0,|,0\d", line) for line in whole)
    if any(line.rstrip(",").count(",") > 1 for line in whole):
        if proof:
            raise FileError(
                f'"{whole[0]}" seems to use commas both in and between numbers: '
                "save it with semicolons, or pass --decimal point if these are whole numbers"
            )
        return False
    pairs = [line.split(",") for line in whole if not line.endswith(",") and "," in line]
    counts_up = len({first for first, _ in pairs}) == len(pairs) and all(
        abs(len(a[0]) - len(b[0])) <= 1 and a[0].zfill(20) < b[0].zfill(20) for a, b in pairwise(pairs)
    )
    if proof or counts_up or any(second.startswith(("-", "−")) for _, second in pairs):
        return proof
    raise FileError(
        f'"{whole[0]}" may be one number or two: pass --decimal comma for one, --decimal point for two'
    )


def _first_data_row(rows: list[Row], columns: list[int], typical: list[Row]) -> int | None:
    used = {position for row in typical for position, cell in enumerate(row) if cell}

    def is_data(row: Row) -> bool:
        """Also if it lacks a value, so that the first samples are not lost to the header."""
        leading, *others = (cell_at(row, position) for position in columns)
        if others:
            return is_number(leading) or (is_missing(leading) and all(map(is_number, others)))
        # A lone number may be a setting, as in `Points,1000`, unless the rest of its row is usual too.
        usual = all(position in used for position, cell in enumerate(row) if cell)
        return usual and bool(leading.strip("-")) and (is_number(leading) or is_missing(leading))

    whole = (
        index
        for index, row in enumerate(rows[: MAX_HEADER_LINES + 1])
        if is_data(row) and all(is_number(cell_at(row, position)) for position in columns[:2])
    )
    first = next(whole, None)
    while first and is_data(rows[first - 1]):
        first -= 1
    return first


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
