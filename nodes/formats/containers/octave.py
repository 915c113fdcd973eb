"""Reads the text that Octave's `save` writes by default."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import FileError, Notes, ReadOptions
from nodes.formats.containers.variables import Variable, variables_in, variables_table
from nodes.formats.tables.table import Table
from nodes.formats.text.lines import encoding_of

_FULL = re.compile(r"(global )?(float |u?int\d+ )?(complex )?(bool|(bool )?matrix|scalar)")
MAX_RANGE = 100_000_000


def octave_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    text = path.read_text(encoding_of(path), errors="replace")
    entries = iter(re.split(r"^[#%] name: ", text, flags=re.MULTILINE)[1:])
    values = dict(_entry(entry, entries) for entry in entries)
    ranges = [_range(name, *value) for name, value in values.items() if isinstance(value, tuple)]
    return variables_table([*variables_in(values), *ranges], options)


def _entry(entry: str, following: Iterator[str]) -> tuple[str, Any]:
    """A variable's name and value. A structure or a cell array takes its members from those that follow."""
    name, _, body = entry.partition("\n")
    fields = dict(re.findall(r"^[#%] (\w+): (.*\S)", body, re.MULTILINE))
    data = re.sub(r"^[#%].*", "", body, flags=re.MULTILINE).strip()
    kind = fields["type"]
    if "string" in kind:
        return name.strip(), data
    words = re.sub(r"[(,)]", " ", data).replace("NA", "nan").split()
    dimensions = int(fields.get("ndims", 0))
    shape = [int(size) for size in words[:dimensions] or (fields.get("rows", 1), fields.get("columns", 1))]
    value: Any = None
    if "struct" in kind or kind.endswith("cell"):
        count = int(fields["length"]) if "struct" in kind else math.prod(shape)
        members = [_entry(entry, following) for entry in islice(following, count)]
        value = dict(members) if "struct" in kind else [member for _, member in members]
    elif kind.endswith("range"):
        value = tuple(map(float, words[:3]))
    elif _FULL.fullmatch(kind):
        value = np.array(words[dimensions:], float)
        if len(value) != math.prod(shape) * (1 + ("complex" in kind)):
            raise FileError(
                f"{name} does not hold the {math.prod(shape):,} values that it should: is it cut short?"
            )
        value = (value.view(complex) if "complex" in kind else value).reshape(
            shape, order="F" if dimensions else "C"
        )
    return name.strip(), value


def _range(name: str, first: float, limit: float, step: float) -> Variable:
    length = max(math.floor((limit - first) / step + 1e-9) + 1, 0)
    if length > MAX_RANGE:
        raise FileError(f"{name} is a range of more than {MAX_RANGE:,} values: save the file without it")
    return Variable(name, (length,), lambda index: first + step * np.arange(*index[0].indices(length)))
