"""Reads JSON: an array of samples, objects that hold such arrays, or an array of records."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import MAX_CHANNELS, FileError, Notes, ReadOptions
from nodes.formats.containers.variables import variables_in, variables_table
from nodes.formats.tables.table import Table
from nodes.formats.text import text_file_table
from nodes.formats.text.lines import BATCH_CHARACTERS, encoding_of

_ROW_ON_EVERY_LINE = r"\s*+[\[{][^\[\]{}\n]*+[\]}] *+\n\s*+[\[{]"


def json_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    with path.open(encoding=encoding_of(path), errors="replace") as file:
        start = file.read(BATCH_CHARACTERS)
        if re.match(_ROW_ON_EVERY_LINE, start):
            return text_file_table(path, options, notes)
        try:
            document = json.loads(start + file.read())
        except json.JSONDecodeError as error:
            if not start.lstrip().startswith("{"):  # a list as Python or MATLAB prints it
                return text_file_table(path, options, notes)
            raise FileError(f"it is not one whole JSON document: {error}") from None
    return variables_table(variables_in(_with_arrays(document)), options)


def _with_arrays(value: Any) -> Any:
    """The same, with an array for each list of numbers."""
    if isinstance(value, dict):
        if len(value) > MAX_CHANNELS and all(map(str.isdigit, value)):  # pandas: {"0": 0.32, "1": 0.92}
            return _with_arrays(list(value.values()))
        if {"columns", "data"} <= value.keys() and isinstance(value["columns"], list):  # pandas' "split"
            return _with_arrays(
                [dict(zip(map(str, value["columns"]), row, strict=True)) for row in value["data"]]
            )
        return {key: _with_arrays(inner) for key, inner in value.items()}
    if not isinstance(value, list) or not value:
        return value
    if all(isinstance(item, dict) for item in value):
        if len(value) <= MAX_CHANNELS and any(isinstance(inner, list) for inner in value[0].values()):
            return {str(number): _with_arrays(item) for number, item in enumerate(value, 1)}
        keys = dict.fromkeys(key for record in value for key in record)
        fields = {key: [record.get(key) for record in value] for key in keys}
        if any(
            isinstance(item, list) and len(item) > MAX_CHANNELS for items in fields.values() for item in items
        ):
            raise FileError("it holds many records with an array each: join them into one array")
        return _with_arrays(fields)
    try:
        return np.array(value, float)  # null becomes NaN
    except (ValueError, TypeError):
        if len(re.findall(r"[\[ ]-?\d[\d.e-]*[,\]]", repr(value))) <= MAX_CHANNELS:
            return None  # names or remarks, and no signal
    raise FileError("an array has text among its numbers, or rows of unlike lengths: null is a missing value")
