"""Samples written as a list: by an instrument, or by a program that prints an array."""

import re
from itertools import zip_longest

from nodes.formats.capture import MAX_CHANNELS, FileError, Notes
from nodes.formats.tables.cells import is_number
from nodes.formats.text.cells import Row, find_separator, split
from nodes.formats.text.dialects.cut import NEIGHBOURS, is_cut
from nodes.formats.text.lines import HEAD_LINES, Lines, Text

MIN_WRAPPED_VALUES = 4  # on a line, as NumPy prints an array; a matrix of channels is seldom so wide
_LENGTHS = "|".join(rf"{digits}(\d{{{digits}}})" for digits in range(3, 10))
_SCPI_BLOCK = re.compile(rf"(?::?[A-Za-z][\w:]{{0,40}} )?#(?:0(?=[+-]|\S+,)|{_LENGTHS})(?= ?[+-]?\d)")
_OPENING = re.compile(r"(?:([\w\[\] ]{1,60})(?:=|:|<-) ?)?(?:[\w.]{0,12}\(|c(?=\())?[\[{(]+(?= ?[+-]?[\d.])")
_CLOSING = re.compile(r"[\]})]{1,3}[;,]?$")
_NAME = re.compile(r"(?:(?!\d\d)[^:=,;\t]){1,40}")
_NAME_AND_VALUE = re.compile(r"(?!\w+ \d$)([^\d+-].{0,60}?)[ :=]+([+-]?[\d.]\S*)")  # not `Channel 1`


def scpi_blocks(text: Text, notes: Notes) -> Text | None:
    """`#9000013311+3.2E-01,...`: how many digits the length has, the length in bytes, and the values."""

    def values(_: int, line: str) -> str:
        if not (block := _SCPI_BLOCK.match(line)):
            return line
        length, line = int(next(filter(None, block.groups()), 0)), line[block.end() :]
        if "," in line and len(line) + 2 < length:  # The length may include a line end.
            notes.add(f"a block has {len(line):,} of its {length:,} bytes, so its last value is left out")
            return line.rpartition(",")[0] + ","
        return line + "," * (len(line) == length)  # which shows the last value to be whole

    return text.edited(values) if any(map(_SCPI_BLOCK.match, text.head.texts)) else None


def wrapped_lists(text: Text, notes: Notes) -> Text | None:
    """`y = [0.32, 0.92,` and more lines up to the closing bracket. The rows of a matrix stay rows."""

    def first_values(line: str) -> str | None:
        opening = _OPENING.match(line)
        return line[opening.end() :] if opening and not re.search(r"[\]})]", line[opening.end() :]) else None

    if not (first := next(filter(None, map(first_values, text.head.texts[:HEAD_LINES])), "").strip()):
        return None
    if ";" in first or (not first.endswith(",") and len(first.split()) < MIN_WRAPPED_VALUES):
        return text.edited(lambda _, line: first_values(line) or line)
    if not first.endswith(","):
        notes.add("the numbers between the brackets are taken for one list, and not for rows")
    joined: list[list[str]] = []
    is_within = False
    for batch in text.batches():
        for line in batch.texts:
            if not is_within:
                joined.append([])
            joined[-1].append(line)
            is_within = bool(first_values(line)) or (is_within and not re.search(r"[\]})]", line))
    return Text.of(Lines([*map(" ".join, joined)], range(1, len(joined) + 1), is_open=batch.is_open))


def long_lines(text: Text, notes: Notes) -> Text | None:
    """Each channel on a line of its own, with its name in front or on the line above."""
    separator = find_separator([line for line in text.head.texts if len(line) > 2 * MAX_CHANNELS][-2:])

    def is_long(line: str) -> bool:
        cells = split(line[:5_000], separator) if len(line) > 2 * MAX_CHANNELS else []
        return len(cells) > MAX_CHANNELS and sum(map(is_number, cells)) > MAX_CHANNELS

    if not any(map(is_long, text.head.texts)):
        return None
    lines: list[str] = []
    long: list[int] = []
    for batch in text.batches():
        long += [index for index, line in enumerate(batch.texts, len(lines)) if is_long(line)]
        lines += batch.texts
        if len(long) > MAX_CHANNELS or len(lines) > HEAD_LINES:
            return None
    if sum(bool(re.match(r'[\s",;]*[+-]?\.?\d', line)) for line in lines) > len(long) + MAX_CHANNELS:
        return None  # a table, with a long line in its header
    # pandas leaves the corner above its rows' numbers empty.
    is_indexed = separator != " " and len(long) > 1 and lines[long[0]].startswith(separator)
    channels = [_channel(lines[at], lines[at - 1] if at else "", separator, is_indexed) for at in long]
    may_be_cut = batch.is_open and long[-1] == len(lines) - 1 and lines[-1][-1] not in ",;]})"
    if may_be_cut and is_cut(channels[-1][1:][-NEIGHBOURS:], len(lines), notes):
        channels[-1].pop()
    if any(re.search(r"\d\d", lines[at]) for at in range(long[0], len(lines)) if at not in long):
        notes.add(f"the short lines after line {long[0] + 1:,} are left out")
    if len(set(map(len, channels))) > 1:
        notes.add("the lines differ in length, and the shorter channels are filled up with gaps")
    names, *rows = zip_longest(*channels)
    table = [*lines[: long[0]], "\t".join(names), *("\t".join(cell or "nan" for cell in row) for row in rows)]
    return Text.of(Lines(table, [long[0] + 1] * len(table)))


def _channel(line: str, above: str, separator: str, is_indexed: bool) -> Row:
    """Its name, and then its values. They may stand in brackets, as in `y = array([0.32, 0.92]);`."""
    name = above.lstrip("#% ") if _NAME.fullmatch(above) else ""
    if opening := _OPENING.match(line):
        name, line = opening[1] or name, line[opening.end() :].rstrip()
        line = line[:-4] + _CLOSING.sub("", line[-4:])
    if re.search(r"[\[{] ?[+-]?\d", line):
        raise FileError(
            "a line holds several lists, or a list among other things: save it as plain JSON or CSV"
        )
    cells = split(line, separator)
    if glued := _NAME_AND_VALUE.fullmatch(cells[0]):
        return [glued[1].strip(": "), glued[2], *cells[1:]]
    if is_indexed or (line.startswith('"') and line.count('"') == 2):  # R quotes its rows' numbers.
        return cells
    words = next(index for index, cell in enumerate(cells) if is_number(cell) or cell.lower() == "nan")
    words = words if separator == " " else int(bool(words and cells[0]))
    return [" ".join(cells[:words]).strip(":= ") or name, *cells[words:]]
