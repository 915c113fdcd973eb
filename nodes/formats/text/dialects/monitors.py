"""What serial monitors, and the firmware written for them, add to a line."""

import re
from collections import Counter
from collections.abc import Callable

from nodes.formats.capture import Notes
from nodes.formats.tables.cells import UNIT
from nodes.formats.text.lines import HEAD_LINES, Text

MAX_CHARACTERS = 5_000
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CLOCK = r"(?:[\d./-]{8,10}[ T_])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?(?: ?[AP]M)?"
_ARRIVAL = re.compile(rf" ?(?:\[{_CLOCK}\]:?|\[ *\d+\.\d+\](?= \S)|{_CLOCK}(?: ?-*>|: ))[ \t]?")
_NAME = rf"(?!(?:{UNIT}) )([^\W\d][\w .()\[\]/-]{{0,30}}?)"  # not the unit of the value before it
_LABEL = re.compile(rf"""(?:^|(?<=[\s,;|>{{]))["']?{_NAME}["']? ?[:=](?!\d\d:\d\d|\d+\])""")
_LABELS_APART = re.compile(r"\s*+(?:\S++(?<=[:=])\s++[\d.eE+-]++\s*+)++")
_AFTER_VALUE = re.compile(r"[,;|}]\D{0,40}$")
_BETWEEN_VALUES = re.compile(r"(?<=\d)(?:[,;]? +|;|,(?=-|\d+\.))(?=[+-]?\d)")


def colours(text: Text, notes: Notes) -> Text | None:
    """A terminal's colour codes."""
    return text.edited(lambda _, line: _COLOUR.sub("", line)) if _mostly(text, _COLOUR.search) else None


def arrival_stamps(text: Text, notes: Notes) -> Text | None:
    """`14:02:11.503 -> 0.12` or `[14:02:11.503] 0.12`."""
    if not _mostly(text, _ARRIVAL.match):
        return None
    notes.add("the lines' stamps tell when each arrived, not when it was sampled, and are left out")
    return text.edited(lambda _, line: line[stamp.end() :] if (stamp := _ARRIVAL.match(line)) else line)


def plotter_labels(text: Text, notes: Notes) -> Text | None:
    """`left:0.1,right:0.2`, or a line for each label, or a JSON object on every line."""
    if not _mostly(text, _labelled):
        return None
    usual = Counter(name for line in text.sample for name in _labelled(line))
    head = list(map(_labelled, text.head.texts[:HEAD_LINES]))
    seen = Counter(name for values in head for name in values)
    names = [name for name, count in seen.items() if name in usual or 10 * count > len(head)]
    first = next(index for index, values in enumerate(head) if not values.keys().isdisjoint(names))
    # Where blanks alone set the labels apart, each is a column too, and counts in `--column NUMBER`.
    pad = "\t" * _mostly(text, _LABELS_APART.fullmatch)

    def as_columns(index: int, line: str) -> str:
        if index < first or not (values := _labelled(line)):
            return line
        if others := values.keys() - names:
            notes.add(f'the values labelled "{min(others)}" are left out: they are rare, or begin late')
        return "\t".join(pad + values.get(name, "") for name in names)

    def as_named_row(index: int, line: str) -> str:
        if index < first or len(values := _labelled(line)) != 1:
            return line
        name, value = values.popitem()
        return name + "\t" + _BETWEEN_VALUES.sub("\t", value)

    if _mostly(text, lambda line: len(_labelled(line)) > 1):
        return text.edited(as_columns).with_line(first, "\t".join(pad + name for name in names))
    width = as_named_row(first, text.head.texts[first]).count("\t")
    return text.edited(as_named_row).with_line(first, "channel" + "\tvalue" * width)


def _labelled(line: str) -> dict[str, str]:
    """The line's values by their labels. Empty unless a label comes before any number."""
    lead, *parts = _LABEL.split(line) if len(line) < MAX_CHARACTERS else [""]
    texts = (_AFTER_VALUE.sub("", value).strip(" \t\"'") for value in parts[1::2])
    values = dict(zip(parts[::2], texts, strict=True))
    has_numbers = any(re.match(r"[+-]?\.?\d|nan|null|[\da-fA-F]{2,8}$", value) for value in values.values())
    return values if has_numbers and not re.search(r"\d", lead) else {}


def _mostly(text: Text, test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(line)) for line in text.sample) > len(text.sample)
