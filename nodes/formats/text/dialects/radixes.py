"""Codes in hexadecimal, binary or octal, as logic analysers and firmware write them."""

import re
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from nodes.formats.capture import Array, Notes
from nodes.formats.tables.cells import is_number, tidy
from nodes.formats.tables.continuity import leads_into
from nodes.formats.tables.labels import BUS
from nodes.formats.text.cells import Row, find_separator
from nodes.formats.text.lines import HEAD_LINES, Text

MANY_VALUES = 16  # fewer may be names, such as A0 to A7
MOST_DIGITS = 6  # of a bare hexadecimal code; a longer one is a checksum or a serial number
HEADER_LINES = 50
_ANY_CODE = re.compile(r"\b(?:0x|\d*'[hbo])?[\da-fxzu]+h?\b", re.IGNORECASE)  # x, z and u are unknown bits
_RADIX_ROW = re.compile(r'^"?Radix\W+(?=\w+"?\W+(?:UNSIGNED|SIGNED|HEX|BINARY|OCTAL)\b)', re.IGNORECASE)


class Radix(NamedTuple):
    name: str
    base: int
    heading: str
    cell: str

    def digits(self, cell: str) -> str:
        """Empty unless the cell is in this radix."""
        return found[1] if (found := re.fullmatch(self.cell, cell, re.IGNORECASE)) else ""


BINARY = Radix("binary", 2, "bin(ary)?", r"(?:0b|\d*'b)?([01]{1,52})")
OCTAL = Radix("octal", 8, "octal", r"(?:0o|\d*'o)?([0-7]{1,17})")
HEXADECIMAL = Radix("hexadecimal", 16, "hex(adecimal)?", r"(?:0x|\d*'h|\$)?([\da-f]{1,13})h?")


class Codes(NamedTuple):
    """A column's radix, the line of its first code, and its modulus if it is in two's complement."""

    radix: Radix
    first: int
    modulus: int

    def in_decimal(self, cell: str) -> str:
        if digits := self.radix.digits(cell):
            return str(_signed(int(digits, self.radix.base), self.modulus))
        return "nan" if _ANY_CODE.fullmatch(cell) else cell


def radixes(text: Text, notes: Notes) -> Text | None:
    """A column has one radix, so `1E3` is 483 among hexadecimal codes."""
    separator = find_separator([_ANY_CODE.sub("1", line[:500]) for line in text.sample[::8]])
    lines = text.head.texts[:HEAD_LINES]

    def cells(line: str) -> Row:
        return [tidy(cell) for cell in _RADIX_ROW.sub("", line).split(separator.strip(" ") or None)]

    header = [cells(line) for line in lines[:HEADER_LINES] if not re.match(r'[\s"]*[+-]?\d', line)]
    typical = list(map(cells, text.sample))
    found: dict[int, Codes] = {}
    for at, column in enumerate(zip_longest(*typical, fillvalue="")):
        if radix := _radix(list(filter(None, column)), [row[at] for row in header if row[at:]]):
            found[at] = codes = _codes(radix, [row[at] if row[at:] else "" for row in map(cells, lines)])
            form = f", in two's complement of {codes.modulus.bit_length() - 1} bits" * bool(codes.modulus)
            notes.add(f"columns read as {radix.name}{form}", f"is column {at + 1}")

    def edit(index: int, line: str) -> str | None:
        if _RADIX_ROW.match(line):
            return None
        row = cells(line)
        is_row = found and (
            index >= max(codes.first for codes in found.values()) or (row[:1] and row[0].isdigit())
        )
        decimals = (found[at].in_decimal(cell) if at in found else cell for at, cell in enumerate(row))
        return separator.join(decimals) if is_row else line

    return text.edited(edit) if found or any(map(_RADIX_ROW.match, lines[:HEADER_LINES])) else None


def _radix(cells: list[str], headings: list[str]) -> Radix | None:
    """By the column's heading, or else by its digits. None for decimals and for text."""
    if any(each.upper() in ("SIGNED", "UNSIGNED") for each in headings):
        return None
    fitting = {radix: codes for radix in (BINARY, OCTAL, HEXADECIMAL) if (codes := _all_in(radix, cells))}
    for radix in fitting:
        if any(re.search(rf"(?:^|[\W_]){radix.heading}\W*$", each, re.IGNORECASE) for each in headings):
            return radix
    for radix, codes in fitting.items():
        distinct, digits = len(set(codes)), max(map(len, codes))
        is_marked = all(radix.digits(code) != code for code in codes)
        if is_marked or (radix is BINARY and distinct > (1 if digits > 7 else 4)):
            return radix
        if radix is HEXADECIMAL and sum(not code.isdigit() for code in codes) > 0.05 * len(codes):
            are_names = distinct <= (MANY_VALUES if all(code[0].isalpha() for code in codes) else 1)
            return (
                radix if any(map(BUS.search, headings)) or not (are_names or digits > MOST_DIGITS) else None
            )
    return None


def _all_in(radix: Radix, cells: list[str]) -> list[str]:
    """The cells that are in this radix, provided that the rest are few, and damaged or missing."""
    codes = []
    for cell in cells:
        if radix.digits(cell):
            codes.append(cell)
        elif is_number(cell):
            return []
    return codes if len(codes) > 0.9 * len(cells) else []


def _codes(radix: Radix, cells: list[str]) -> Codes:
    places = [index for index, cell in enumerate(cells) if radix.digits(cell)]
    places = places[next((at for at in range(len(places) - 1) if places[at + 1] == places[at] + 1), 0) :]
    values = np.array([int(radix.digits(cells[index]), radix.base) for index in places])
    is_heading = cells[places[0]].isalpha() and not leads_into(values[0], values[1:200])  # as `adc` is
    return Codes(radix, places[0] + is_heading, _modulus(values[is_heading:]))


def _modulus(values: Array) -> int:
    """0, unless the codes lie closer together in two's complement: they pass zero, and never mid-scale."""
    modulus = 1 << int(values.max(initial=0)).bit_length()
    is_signed = len(np.unique(values)) > MANY_VALUES and np.ptp(_signed(values, modulus)) < 0.95 * np.ptp(
        values
    )
    return modulus if is_signed else 0


def _signed(code: Any, modulus: int) -> Any:
    return code - modulus * (2 * code >= modulus)
