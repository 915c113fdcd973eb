"""Codes in hexadecimal, binary or octal, as logic analysers and firmware write them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nodes.formats.capture import Notes
from nodes.formats.tables.cells import tidy
from nodes.formats.tables.continuity import leads_into
from nodes.formats.tables.labels import BUS
from nodes.formats.text.cells import cell_at, find_separator
from nodes.formats.text.lines import HEAD_LINES, Text

MANY_VALUES = 16  # fewer may be names, such as A0 to A7
MOST_DIGITS = 6  # of an unmarked code; a longer one is a checksum or a serial number
_TOKEN = re.compile(r"\b(?:\d+'[hbo]|0x)?[\da-f]+h?\b", re.IGNORECASE)
_UNKNOWN = re.compile(r"(?:0x|\d*'[hbo])?[\da-fxzu]+", re.IGNORECASE)  # as a simulator writes a bit
_RADIX_ROW = re.compile(r'"?Radix\W+(?=\w+"?\W+(?:UNSIGNED|SIGNED|HEX|BINARY|OCTAL)\b)', re.IGNORECASE)


class Radix(NamedTuple):
    name: str
    base: int
    heading: str
    cell: str

    def value(self, cell: str) -> int | None:
        found = re.fullmatch(self.cell, cell, re.IGNORECASE)
        return int(found[1], self.base) if found else None


BINARY = Radix("binary", 2, "bin(ary)?", r"(?:0b|\d*'b)?([01]{1,52})")
OCTAL = Radix("octal", 8, "octal", r"(?:0o|\d*'o)?([0-7]{1,17})")
HEXADECIMAL = Radix("hexadecimal", 16, "hex(adecimal)?", r"(?:0x|\d*'h|\$)?([\da-f]{1,13})h?")


def radixes(text: Text, notes: Notes) -> Text | None:
    """A column has one radix, so `1E3` is 483 among hexadecimal codes."""
    separator = find_separator([_TOKEN.sub("1", line[:500]) for line in text.sample[::8]])
    lines = text.head.texts[:HEAD_LINES]

    def cells(line: str) -> list[str]:
        return [tidy(cell) for cell in _RADIX_ROW.sub("", line).split(separator.strip(" ") or None)]

    typical = list(map(cells, text.sample))
    if not any(_UNKNOWN.fullmatch(cell.strip("$hH")) for row in typical[::8] for cell in row):
        return None
    rows = list(map(cells, lines))
    top = [row for row in rows[:50] if not cell_at(row, 0)[:1].isdigit()]
    found = {
        at: radix
        for at in range(max(map(len, typical)))
        if (radix := _radix([row[at] for row in typical if row[at:]], [cell_at(row, at) for row in top]))
    }
    first, moduli = 0, {}
    for at, radix in found.items():
        places, values = np.array(list(_values(rows, at, radix, len(typical[-1])))).reshape(-1, 2).T
        if not len(places):
            return None
        is_heading = rows[places[0]][at].isalpha() and not leads_into(values[0], values[1:200])  # as `adc` is
        first, moduli[at] = max(first, places[0] + is_heading), _modulus(values[is_heading:])
        form = f", in two's complement of {moduli[at].bit_length() - 1} bits" * bool(moduli[at])
        notes.add(f"columns read as {radix.name}{form}", f"is column {at + 1}")

    def in_decimal(index: int, line: str) -> str | None:
        if _RADIX_ROW.match(line):
            return None
        row = cells(line)
        for at in found.keys() & range(len(row) * (index >= first or _UNKNOWN.fullmatch(row[0]) is not None)):
            if (value := found[at].value(row[at])) is not None:
                row[at] = str(value - moduli[at] * (2 * value >= moduli[at]))
            elif _UNKNOWN.fullmatch(row[at]):
                row[at] = "nan"
        return separator.join(row) if index >= first else line

    return text.edited(in_decimal) if found or any(map(_RADIX_ROW.match, lines[:50])) else None


def _radix(cells: list[str], headings: list[str]) -> Radix | None:
    """By the column's heading, or else by its digits. None for decimals and for text."""
    fitting = [r for r in (BINARY, OCTAL, HEXADECIMAL) if _share(cells, r.cell) > 0.9]
    for radix in fitting:
        if any(re.search(rf"(?:^|[\W_]){radix.heading}\W*$", each, re.IGNORECASE) for each in headings):
            return radix
    if not fitting or any(each.upper() in ("SIGNED", "UNSIGNED") for each in headings):
        return None
    distinct, digits = len(set(cells)), len(cells[-1])
    if BINARY in fitting:
        return BINARY if distinct > 4 or (digits > 7 and distinct > 1) or not cells[-1].isdigit() else None
    if _share(cells, r"\d+") > 0.95:
        return None
    is_marked = _share(cells, r"[\da-f]+") < 0.5 or any(map(BUS.search, headings))
    are_names = distinct <= (MANY_VALUES if all(cell[:1].isalpha() for cell in cells) else 1)
    return fitting[0] if is_marked or (digits <= MOST_DIGITS and not are_names) else None


def _share(cells: list[str], pattern: str) -> float:
    matches = re.compile(pattern, re.IGNORECASE).fullmatch
    return sum(bool(matches(cell)) for cell in cells) / max(len(cells), 1)


def _values(rows: list[list[str]], at: int, radix: Radix, width: int) -> Iterator[tuple[int, int]]:
    for index, row in enumerate(rows):
        if len(row) == width and (value := radix.value(cell_at(row, at))) is not None:
            yield index, value


def _modulus(values: np.ndarray) -> int:
    """0, unless the codes lie closer together in two's complement: they pass zero, and never mid-scale."""
    modulus = 1 << int(values.max(initial=0)).bit_length()
    if len(np.unique(values)) <= MANY_VALUES:
        return 0
    return modulus if np.ptp(values - modulus * (2 * values >= modulus)) < 0.95 * np.ptp(values) else 0
