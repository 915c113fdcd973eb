"""Numbers printed one line at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from nodes.board.protocols.decoder import Decoder, Run, consecutive
from nodes.tracks import UNKNOWN_COUNT

Column = Literal["sample", "count", "index", "skip"]
Row = tuple[int, int, list[float]]  # its index, its length of 1, and its values

MAX_LINE = 1024  # bytes
FEWEST_RIVALS, MOST_RIVALS = 2, 64  # lines in a row that it takes to change the labels

LABEL = rb"(?:([A-Za-z_]\w*)\s*[:=]\s*)?"  # as in "adc: 2048", which the Arduino plotter reads
_SEPARATOR = rb"(?:\s*[,;]\s*|\s+)"
_INTEGER = rb"([-+]?\d{1,15})"
_DECIMAL = rb"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
ANYTHING = rb"([^\s,;]+)"


class LineDecoder(Decoder):
    """A line that does not match `columns` exactly is a lost sample, never a guess.

    So is the first line, since a port may open in the middle of a number, and so is a line whose labels
    are not those of its neighbours, such as "temp: 0.9" among bare numbers.
    """

    def __init__(self, columns: Sequence[Column] = ("sample",), volts: bool = False) -> None:
        super().__init__(bytes_per_sample=2 * len(columns))
        if "sample" not in columns or columns.count("index") > 1:
            raise ValueError('"columns" needs a "sample" for each channel, and at most one "index"')
        if columns.count("count") not in (0, columns.count("sample")):
            raise ValueError('"columns" needs one "count" for each "sample", or none')
        self._columns = [column for column in columns if column != "skip"]
        # Each field has two groups in the pattern: its label, and then its value.
        self._kept = [2 * number for number, column in enumerate(columns) if column != "skip"]
        self._index = self._columns.index("index") if "index" in self._columns else None
        patterns = {"sample": _DECIMAL if volts else _INTEGER, "skip": ANYTHING}
        fields = _SEPARATOR.join(LABEL + patterns.get(column, _INTEGER) for column in columns)
        self._pattern = re.compile(fields + rb"\s*[,;]?")
        self._type = np.float64 if volts else np.int64
        self._held = b""
        self._joining = True
        self._labels: list[bytes | None] = [None] * len(self._kept)  # of the lines that are samples
        self._accepted = 0  # lines with those labels
        self._rivals: list[tuple[list[float], int]] = []  # lines in a row with other labels, and their sizes
        self._rival_labels = self._labels

    def feed(self, data: bytes) -> list[Run]:
        *lines, rest = (self._held + data).replace(b"\r", b"\n").split(b"\n")
        self._held = rest[: MAX_LINE + 1]
        self.tally.skipped_bytes += len(rest) - len(self._held)
        return [self._run(start, rows) for start, rows in consecutive(self._rows(lines))]

    def flush(self) -> list[Run]:
        rows = self._settle_rivals(are_samples=not self._accepted)
        runs = [self._run(start, rows) for start, rows in consecutive(rows)]
        self.tally.skipped_bytes += len(self._held)
        self._held, self._joining = b"", True
        self.timeline.break_off()
        return runs

    def _rows(self, lines: list[bytes]) -> Iterator[Row]:
        for line in lines:
            joining, self._joining = self._joining, False
            text = line.strip() if len(line) <= MAX_LINE else b"?"
            if not text:
                continue
            match = None if joining else self._pattern.fullmatch(text)
            groups = match.groups() if match else ()
            row = [float(groups[at + 1]) for at in self._kept] if match else [math.nan]
            labels = [groups[at] for at in self._kept] if all(map(math.isfinite, row)) else None
            if self._rivals and labels != self._rival_labels:
                yield from self._settle_rivals(are_samples=False)
            if labels is None:
                self._reject(len(line))
            elif labels == self._labels:
                yield self._accept(row)
            else:
                self._rivals.append((row, len(line)))
                self._rival_labels = labels
                if len(self._rivals) >= min(self._accepted + FEWEST_RIVALS, MOST_RIVALS):
                    yield from self._settle_rivals(are_samples=True)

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

    def _run(self, start: int, rows: list[list[float]]) -> Run:
        table, roles = np.array(rows), np.array(self._columns)
        values, counts = table[:, roles == "sample"].astype(self._type), table[:, roles == "count"]
        if values.shape[1] == 1:
            values, counts = values.ravel(), counts.ravel()
        known = np.where(abs(counts) < -UNKNOWN_COUNT, counts, UNKNOWN_COUNT).astype(np.int8)
        return Run(start, values, known if known.size else None)
