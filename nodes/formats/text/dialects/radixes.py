"""Codes in hexadecimal, binary or octal, as logic analysers and firmware write them."""

import re
from functools import cache
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from nodes.formats.capture import Array, Notes
from nodes.formats.tables.cells import is_number
from nodes.formats.tables.labels import BUS
from nodes.formats.text.cells import Row, cell_at, find_separator, split
from nodes.formats.text.lines import HEAD_LINES, Text

MANY_VALUES = 16  # fewer may be names, such as A0 to A7
MOST_DIGITS = 6  # of a bare hexadecimal code, beyond its sign; more make a checksum or a serial number
HEADER_LINES = 50
_ANY_CODE = re.compile(r"\b(?:0x|\d*'[hbo])?[\da-fxzu]+h?\b", re.IGNORECASE)  # x, z and u are unknown bits
_NAME = re.compile(r"(adc|dac)\d?", re.IGNORECASE)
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
        return split(_RADIX_ROW.sub("", line), separator)

    header = [cells(line) for line in lines[:HEADER_LINES] if not re.match(r'[\s"]*[+-]?\d', line)]
    typical = list(map(cells, text.sample))
    head_rows = cache(lambda: list(map(cells, lines)))  # which a file of decimals never needs
    found: dict[int, Codes] = {}
    for at, column in enumerate(zip_longest(*typical, fillvalue="")):
        if radix := _radix(list(filter(None, column)), [row[at] for row in header if row[at:]]):
            found[at] = codes = _codes(radix, [cell_at(row, at) for row in head_rows()])
            form = f", in two's complement of {codes.modulus.bit_length() - 1} bits" * bool(codes.modulus)
            notes.add(f"columns read as {radix.name}{form}", f"is column {at + 1}")

    first = max((codes.first for codes in found.values()), default=0)

    def edit(index: int, line: str) -> str | None:
        if _RADIX_ROW.match(line):
            return None
        if not found or (index < first and not cell_at(cells(line), 0).isdigit()):
            return line
        row = (found[at].in_decimal(cell) if at in found else cell for at, cell in enumerate(cells(line)))
        return separator.join(f'"{cell}"' if separator in cell else cell for cell in row)

    return text.edited(edit) if found or any(map(_RADIX_ROW.match, lines[:HEADER_LINES])) else None


def _radix(cells: list[str], headings: list[str]) -> Radix | None:
    """By the column's heading, or else by its digits. None for decimals and for text."""
    if any(each.upper() in ("SIGNED", "UNSIGNED") for each in headings):
        return None
    fitting = {radix: codes for radix in (BINARY, OCTAL, HEXADECIMAL) if (codes := _all_in(radix, cells))}
    for radix in fitting:
        if any(re.search(rf"(?:^|[(\[_]|radix\W+){radix.heading}[)\]]?$", each, re.I) for each in headings):
            return radix
    for radix, codes in fitting.items():
        if not any(radix.digits(code) == code.rstrip("hH") for code in codes):  # All have a prefix.
            return radix
        if radix is BINARY and len(set(codes)) > (1 if len(codes[0]) > 7 else 4):
            return radix
        if radix is HEXADECIMAL and _look_hexadecimal(list(map(radix.digits, codes)), headings):
            return radix
    return None


def _look_hexadecimal(codes: list[str], headings: list[str]) -> bool:
    """For codes with no prefix. `21C` and `887e3` are not, since a real code's last digit varies."""
    if sum(not code.isdigit() for code in codes) <= 0.05 * len(codes):
        return False
    are_names = len(set(codes)) <= MANY_VALUES and all(code[0].isalpha() for code in codes)
    is_long = max(len(code.lstrip("0fF")) for code in codes) > MOST_DIGITS
    ends_vary = len({code.rstrip("0")[-1:] for code in codes}) > 2
    return any(map(BUS.search, headings)) or (ends_vary and not are_names and not is_long)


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
    """They begin with the first that is no heading, such as `ADC0`, and has the form of the later ones."""

    def form(cell: str) -> tuple[int, int]:
        return len(cell), len(radix.digits(cell))

    def is_heading(cell: str) -> bool:
        return cell[0].isalpha() and (form(cell) not in forms or bool(_NAME.fullmatch(cell)))

    places = [index for index, cell in enumerate(cells) if radix.digits(cell)]
    forms = {form(cells[index]) for index in places[2:]}
    while places[2:] and is_heading(cells[places[0]]):
        del places[0]
    values = np.array([int(radix.digits(cells[at]), radix.base) for at in places])
    return Codes(radix, places[0], _modulus(values))


def _modulus(values: Array) -> int:
    """0, unless the codes are in two's complement: they reach both ends of the range, but not its middle."""
    modulus = 1 << int(values.max()).bit_length()
    is_varied = len(values) > MANY_VALUES and len(set(values)) > 2
    is_signed = is_varied and np.ptp(_signed(values, modulus)) < 0.98 * modulus < np.ptp(values)
    return modulus if is_signed else 0


def _signed(code: Any, modulus: int) -> Any:
    return code - modulus * (2 * code >= modulus)
