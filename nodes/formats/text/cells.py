"""Splits a line into cells, and finds what separates them."""

import csv
import re
from functools import partial
from itertools import pairwise

import numpy as np

from nodes.formats.capture import Array, FileError
from nodes.formats.tables.cells import UNIT, is_missing, is_number, number, tidy

SEPARATORS = "\t;,| "  # a tie goes to the earlier one; a space stands for any run of blanks
_BLANKS = re.compile(rf"(?!(?<=\d) (?:{UNIT})(?:\s|$))[ \t]+")  # A number keeps its unit.

Row = list[str]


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
        cells = _BLANKS.split(line.strip())
    else:
        cells = line.split(separator)
    cells = [tidy(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def cell_at(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def real_values(cells: list[str]) -> Array:
    """A quick reading, before the decimal mark is settled."""
    values = (number(cell, "," if "," in cell else ".") for cell in cells)
    return np.array([np.nan if value is None else value.real for value in values])


def find_separator(sample: list[str]) -> str:
    return max(SEPARATORS, key=partial(_merit, sample))


def _merit(sample: list[str], separator: str) -> tuple[bool, int]:
    """Whether the separator lays numbers bare, and by how many they outnumber the other cells."""
    kinds = [is_number(c) for line in sample for c in split(line[:500], separator) if not is_missing(c)]
    return 2 * sum(kinds) > len(sample), 2 * sum(kinds) - len(kinds)


def commas_are_decimal(sample: list[str], lines: list[str], decimal: str | None) -> bool:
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
