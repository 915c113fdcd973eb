"""Numbers printed one line at a time."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from nodes.board.protocols.decoder import Decoder, Unpacked
from nodes.tracks import UNKNOWN_COUNT

Column = Literal["sample", "count", "index", "skip", "sample:hex", "index:hex"]
Syntax = Literal["plain", "json", "plotter"]
Fields = list[tuple[str, str]]  # each one's label, which may be empty, and its text
Row = tuple[int, int, list[float]]  # its index, its length of 1, and its values

MAX_LINE = 1024  # bytes
FEWEST_RIVALS, MOST_RIVALS = 2, 64  # lines in a row that it takes to change the labels
REMEMBERED_LINES = 1 << 12  # an ADC has only so many codes, so its lines recur
_MALFORMED: tuple[list[str], list[float]] = [], []
_OTHER_SERIES: list[str] = []

# A label is as in "adc: 2048", which the Arduino plotter reads. The last group is the separator.
_PLAIN_FIELD = re.compile(r"(?:([A-Za-z_]\w*)\s*[:=]\s*)?([^\s,;]*)(?:\s*[,;]\s*|\s+|\Z)", re.ASCII)
_PLOTTER_FIELD = re.compile(r"([^:,|§]+):([^,|§]+)(?:§[^,|]*)?(?:\|[^:]*)?")
_INTEGER = re.compile(r"[-+]?[0-9]{1,15}")
_HEX = re.compile(r"(?:0[xX])?[0-9A-Fa-f]{1,12}")
_DECIMAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _plain_fields(line: str) -> Fields:
    return _PLAIN_FIELD.findall(line)[:-1]  # the last match is the empty one at the end


def _plotter_fields(line: str) -> Fields:
    """As in ">adc:2048", ">adc:TIME:2048§mV|g" (Teleplot) or ">adc:2048,count:1"."""
    parts = [_PLOTTER_FIELD.fullmatch(part) for part in re.split(r",(?=.*:)", line[1:])]
    if not line.startswith(">") or not all(parts):
        return []
    return [(part[1].strip(), text.strip()) for part in parts if part for text in part[2].split(":")]


def _json_fields(line: str) -> Fields:
    """The values in their order, however they are nested, each under its nearest key."""

    def leaves(key: str, value: Any) -> Fields:
        if isinstance(value, dict):
            return [leaf for pair in value.items() for leaf in leaves(*pair)]
        if isinstance(value, list):
            return [leaf for each in value for leaf in leaves(key, each)]
        return [(key, str(value))]

    try:
        return leaves("", json.loads(line)) if line.startswith(("{", "[")) else []
    except (ValueError, RecursionError):
        return []


# Each gives no fields for a line that is malformed.
SYNTAXES: dict[Syntax, Callable[[str], Fields]] = {
    "plain": _plain_fields,
    "json": _json_fields,
    "plotter": _plotter_fields,
}


def number(text: str, is_hex: bool = False, is_decimal: bool = False) -> float:
    """NaN unless `text` is wholly one."""
    if is_hex:
        return float(int(text, 16)) if _HEX.fullmatch(text) else math.nan
    return float(text) if (_DECIMAL if is_decimal else _INTEGER).fullmatch(text) else math.nan


class LineDecoder(Decoder[list[float]]):
    """A line that does not match `columns` exactly is a lost sample, never a guess.

    So is the first line, since a port may open in the middle of a number, and so is a line whose labels
    are not those of its neighbours, such as "temp: 0.9" among bare numbers. With a `label`, a line whose
    labels do not include it belongs to another series, and is passed over.
    """

    def __init__(
        self,
        columns: Sequence[Column] = ("sample",),
        volts: bool = False,
        syntax: Syntax = "plain",
        label: str | None = None,
    ) -> None:
        super().__init__(bytes_per_sample=2 * len(columns))
        roles = [column.removesuffix(":hex") for column in columns]
        if "sample" not in roles or roles.count("index") > 1:
            raise ValueError('"columns" needs a "sample" for each channel, and at most one "index"')
        if roles.count("count") not in (0, roles.count("sample")):
            raise ValueError('"columns" needs one "count" for each "sample", or none')
        if volts and "sample:hex" in columns:
            raise ValueError('a sample in hex is a code: remove "volts"')
        self._fields_of, self._label, self._width = SYNTAXES[syntax], label, len(columns)
        self._roles = [role for role in roles if role != "skip"]
        self._kept = [  # each one's place, and how it is written
            (at, column.endswith(":hex"), volts and column == "sample")
            for at, column in enumerate(columns)
            if column != "skip"
        ]
        self._skips = [at for at, column in enumerate(columns) if column == "skip"]
        self._index = self._roles.index("index") if "index" in roles else None
        self._type = np.float64 if volts else np.int64
        self._parse = lru_cache(REMEMBERED_LINES)(self._labels_and_row)
        self._held = b""
        self._is_joining = True
        self._labels = [""] * len(self._kept)  # of the lines that are samples
        self._accepted = 0  # lines with those labels
        self._rivals: list[tuple[list[float], int]] = []  # lines in a row with other labels, and their sizes
        self._rival_labels = self._labels

    def note_boundary(self) -> None:
        self._is_joining = False

    def _scan(self, data: bytes) -> Iterator[Row]:
        *lines, rest = (self._held + data).replace(b"\r", b"\n").split(b"\n")
        self._held = rest[: MAX_LINE + 1]
        self.tally.skipped_bytes += len(rest) - len(self._held)
        for line in lines:
            is_joining, self._is_joining = self._is_joining, False
            if not line or (len(line) <= MAX_LINE and line.isspace()):
                continue
            labels, row = _MALFORMED if is_joining or len(line) > MAX_LINE else self._parse(line)
            if labels is _OTHER_SERIES:
                self.passed_over += len(line)
                continue
            if self._rivals and labels != self._rival_labels:
                yield from self._settle_rivals(are_samples=False)
            if labels == self._labels:
                yield self._accept(row)
            elif not row:
                self._reject(len(line))
            else:
                self._rivals.append((row, len(line)))
                self._rival_labels = labels
                if len(self._rivals) >= min(self._accepted + FEWEST_RIVALS, MOST_RIVALS):
                    yield from self._settle_rivals(are_samples=True)

    def _scan_rest(self) -> Iterator[Row]:
        yield from self._settle_rivals(are_samples=not self._accepted)
        self.tally.skipped_bytes += len(self._held)
        self._held, self._is_joining = b"", True

    def _labels_and_row(self, line: bytes) -> tuple[list[str], list[float]]:
        fields = self._fields_of(line.strip().decode(errors="replace"))
        if self._label and (names := dict(fields)) and "" not in names and self._label not in names:
            return _OTHER_SERIES, []
        for at in self._skips:  # a label may have a "skip" of its own
            if at < len(fields) < self._width and fields[at][0]:
                fields[at : at + 1] = [("", text) for text in fields[at]]
            if at < len(fields) and not fields[at][1]:
                return _MALFORMED
        if len(fields) != self._width:
            return _MALFORMED
        labels, row = [], []
        for at, is_hex, is_decimal in self._kept:
            labels.append(fields[at][0])
            row.append(number(fields[at][1], is_hex, is_decimal))
        return (labels, row) if math.isfinite(sum(row)) else _MALFORMED

    def _settle_rivals(self, are_samples: bool) -> Iterator[Row]:
        rivals, self._rivals = self._rivals, []
        if are_samples and rivals:
            self._labels, self._accepted = self._rival_labels, 0
        for row, size in rivals:
            if are_samples:
                yield self._accept(row)
            else:
                self._reject(size)

    def _accept(self, row: list[float]) -> Row:
        self._accepted += 1
        if self._index is None:
            return self.timeline.append(1), 1, row
        return self.timeline.place(int(row[self._index]) % 2**32, 1), 1, row

    def _reject(self, size: int) -> None:
        self.tally.skipped_bytes += size
        if self._index is None:
            self.timeline.skip(1)

    def _unpack(self, pieces: list[list[float]]) -> Unpacked:
        table, roles = np.array(pieces), np.array(self._roles)
        values, counts = table[:, roles == "sample"].astype(self._type), table[:, roles == "count"]
        if values.shape[1] == 1:
            values, counts = values.ravel(), counts.ravel()
        known = np.where(abs(counts) < -UNKNOWN_COUNT, counts, UNKNOWN_COUNT).astype(np.int8)
        return values, known if known.size else None
