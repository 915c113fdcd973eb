"""Streams a table of numbers out of a text file, in any common encoding."""

import codecs
import io
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from nodes.formats.capture import MAX_CHANNELS, Array, FileError, Notes, ReadOptions
from nodes.formats.tables.cells import is_missing, is_number, number
from nodes.formats.tables.labels import Label
from nodes.formats.tables.layout import HEAD_LINES, MAX_HEADER_LINES, Layout, cell_at, find_layout, split
from nodes.formats.tables.table import Column, Rows, Table

MAX_LINE_CHARACTERS = 1_000_000
MAX_HEAD_CHARACTERS = 4 * MAX_LINE_CHARACTERS
BATCH_CHARACTERS = 500_000
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def text_table(path: Path, options: ReadOptions) -> Table:
    head: list[str] = []
    is_all = False
    for lines, _ in _batches(path):
        if len(head) >= HEAD_LINES or sum(map(len, head)) > MAX_HEAD_CHARACTERS:
            break
        head += lines
    else:
        is_all = True
    layout = find_layout(head[:HEAD_LINES], options.decimal)
    positions = list(layout.labels)
    values = _parse(head[layout.header_lines :], 0, layout, positions, options, Notes())[0]
    if is_all and len(values) <= MAX_CHANNELS < len(positions):  # Each channel is one long line.
        columns = [Column(index + 1, Label(), row) for index, row in enumerate(values)]
        return Table(columns, lambda wanted, _: iter([Rows([values[i] for i in wanted], 1)]), layout.facts)
    columns = [Column(p + 1, layout.labels[p], values[:, i]) for i, p in enumerate(positions)]
    place = f" from line {layout.header_lines + 1:,}"
    return Table(columns, partial(_rows, path, layout, options), layout.facts, place)


def _encoding(start: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > 0.9 * len(high_bytes) and start.count(0) < 0.55 * len(start):
            return encoding
    if b"\0" in start[:1024] or start.startswith(b"PK\3\4"):
        raise FileError(
            "this is not text, nor a format that modstream reads: export it as CSV, "
            'or decode other firmware\'s bytes in a graph, from a "file" source with raw = true'
        )
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Numbers are the same in every code page, and so is µ in most.
    return "utf-8"


def _batches(path: Path) -> Iterator[tuple[list[str], float]]:
    """Whole lines, with the share of the file read so far."""
    size = path.stat().st_size
    with path.open("rb") as raw:
        encoding = _encoding(raw.read(BATCH_CHARACTERS))
        raw.seek(0)
        with io.TextIOWrapper(raw, encoding, errors="replace") as file:
            while text := file.read(BATCH_CHARACTERS):
                lines = (text + file.readline(MAX_LINE_CHARACTERS + 1)).removesuffix("\n").split("\n")
                if len(lines[-1]) > MAX_LINE_CHARACTERS:
                    raise FileError(
                        f"a line is longer than {MAX_LINE_CHARACTERS:,} characters: save one sample a line"
                    )
                yield lines, raw.tell() / size


def _rows(
    path: Path, layout: Layout, options: ReadOptions, wanted: list[int], notes: Notes
) -> Iterator[Rows]:
    positions = [list(layout.labels)[index] for index in wanted]
    passed = 0
    held: list[str] = []  # Text after the last number so far is a footer, unless more numbers follow.
    for batch, progress in _batches(path):
        lines = held + batch
        header = min(max(layout.header_lines - passed, 0), len(lines))
        end = len(lines)
        while end > header and not _starts_with_value(lines[end - 1], layout, positions):
            end -= 1
        body, held, first_line = lines[header:end], lines[end:], passed + header + 1
        passed += end
        if len(held) > MAX_HEADER_LINES:
            if sum(bool(split(line, layout.separator)) for line in held) > MAX_HEADER_LINES:
                raise FileError(f"the numbers stop at line {passed:,}, but much text follows: remove it")
            body, passed, held = body + held, passed + len(held), []
        values, unreadable = _parse(body, first_line, layout, positions, options, notes)
        if len(unreadable) > max(10, 0.05 * len(values)):
            raise FileError(
                f"cannot read {unreadable[0]}, nor many lines after it: "
                "save plain numbers, or see --decimal and --column"
            )
        if unreadable:
            notes.add("unreadable lines taken as gaps", f"at {unreadable[0]}", len(unreadable))
        if len(values):
            yield Rows(list(values.T), progress)
    if any(split(line, layout.separator) for line in held):
        notes.add(f"the text after line {passed:,} is left out")


def _starts_with_value(line: str, layout: Layout, positions: list[int]) -> bool:
    cells = split(line, layout.separator)
    cell = cell_at(cells, positions[0])
    return bool(cells) and number(cell, layout.marks[positions[0]]) is not None


def _parse(
    lines: list[str],
    first_line: int,
    layout: Layout,
    positions: list[int],
    options: ReadOptions,
    notes: Notes,
) -> tuple[Array, list[str]]:
    """The values, a row for each line that is not blank, and the lines that could not be read."""
    if (values := _parse_clean(lines, layout, positions)) is not None:
        return values, []
    rows: list[list[complex]] = []
    unreadable = []
    for line_number, line in enumerate(lines, first_line):
        cells = split(line, layout.separator)
        is_comment = cells and cells[0].startswith(("#", "%", "//")) and not is_missing(cells[0])
        if is_comment or not (cells or options.blank_is_gap):
            notes.add("blank lines and comments skipped (see --blank-is-gap)", f"at line {line_number:,}")
            continue
        misaligned = _is_misaligned(cells, layout)
        row = [None if misaligned else number(cell_at(cells, p), layout.marks[p]) for p in positions]
        row = [None if value and value.imag and not layout.is_complex else value for value in row]
        if None in row:
            unreadable.append(f'line {line_number:,}, "{line[:60].strip()}"')
        rows.append([math.nan if value is None else value for value in row])
    return np.array(rows, complex if layout.is_complex else float).reshape(-1, len(positions)), unreadable


def _is_misaligned(cells: list[str], layout: Layout) -> bool:
    """With too few cells between blanks, or one too many, nothing shows which column a value belongs to."""
    too_few = layout.separator == " " and 0 < len(cells) <= max(layout.labels)
    return too_few or is_number(cell_at(cells, layout.width))


def _parse_clean(lines: list[str], layout: Layout, positions: list[int]) -> Array | None:
    """The fast way, or None if any line needs a closer look."""
    if not lines or not lines[0].strip() or layout.is_complex:
        return None
    separator = layout.separator
    text = "\n".join(lines)
    if separator != " " and text.count(separator) != len(lines) * (layout.width - 1):
        return None
    if "," in {layout.marks[position] for position in positions}:
        if "." in text or separator == ",":
            return None
        lines = text.replace(",", ".").split("\n")
    try:
        if separator == " ":
            values = np.loadtxt(lines, comments=None, ndmin=2)[:, positions]
        else:
            values = np.loadtxt(
                lines, comments=None, ndmin=2, delimiter=separator, usecols=positions, quotechar='"'
            )
    except (ValueError, IndexError):
        return None
    return values if len(values) == len(lines) else None
