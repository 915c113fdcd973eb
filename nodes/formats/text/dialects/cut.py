"""Finds a last line that was cut short, as `-8.12` is of `-8.12e-01`."""

import re
from collections.abc import Iterator

from nodes.formats.capture import Notes
from nodes.formats.text.lines import Lines, Text

NEIGHBOURS = 2_000
_NUMBER = re.compile(r"[\d.]+(?:[eE][+-]?\d*)?")


def cut_last_line(text: Text, notes: Notes) -> Text:
    source = text.batches  # and not `text`, whose head would stay in memory

    def batches() -> Iterator[Lines]:
        before: list[str] = []
        for lines in source():
            if lines.is_open and is_cut((before + lines.texts)[-NEIGHBOURS:], lines.numbers[-1], notes):
                lines = Lines(lines.texts[:-1], lines.numbers[:-1], lines.progress)
            before = (before + lines.texts[-NEIGHBOURS:])[-NEIGHBOURS:]
            yield lines

    return Text(batches)


def is_cut(lines: list[str], number: int, notes: Notes) -> bool:
    """Whether the last of these lines could be the start of one like the others, but is like none of them."""
    *others, last = lines
    others = others[len(others) // 8 :]  # past any header
    if not others or not re.search(r"\d|^\s*[+-]\s*$", last):
        return False
    has_points = any("." in line for line in others)
    shapes = {_shape(line, has_points) for line in others}
    count, ending = shape = _shape(last, has_points)
    if not any(count < more or (count == more and longer[:-1].startswith(ending)) for more, longer in shapes):
        return False
    if shape in shapes:
        notes.add(f"line {number:,} has no line end, so its last number may have lost digits")
        return False
    notes.add(f'the end of line {number:,}, "{last[-40:].strip()}", looks cut short and is left out')
    return True


def _shape(line: str, has_points: bool) -> tuple[int, str]:
    """How many numbers it has, and the last with its unit: `-12.34e-01 mV` is `0.00e+00 mV`."""
    found = list(_NUMBER.finditer(line))
    if not found:
        return 0, ""
    digits = re.sub(r"\d", "0", found[-1][0]).replace("-", "+")
    rest = line[found[-1].end() :].rstrip()
    unit = re.split(r"(?<=.)[\W_]|^[^\w ]", rest)[0]
    return len(found), (re.sub("^0+", "0", digits) if has_points else digits) + unit + "," * (rest != unit)
