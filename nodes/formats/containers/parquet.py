"""Reads Parquet. Its columns are taken as a text table's are."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import CHUNK_ROWS, Array, FileError, Notes, ReadOptions, optional
from nodes.formats.containers.variables import is_numeric, seconds_since, unit_of
from nodes.formats.tables.facts import stated_facts
from nodes.formats.tables.labels import Label
from nodes.formats.tables.table import Column, Rows, Table
from nodes.formats.tables.units import with_stated_units


def parquet_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    parquet = optional("pyarrow.parquet", "files")
    with parquet.ParquetFile(path) as file:
        schema, length = file.schema_arrow, file.metadata.num_rows
        if not length:
            raise FileError("it holds no samples")
        heads = list(map(_as_array, next(file.iter_batches(CHUNK_ROWS)).columns))

    def numbers(position: int, values: Array) -> Array:
        return (
            seconds_since(heads[position][0], values)
            if values.dtype.kind in "mM"
            else np.asarray(values, float)
        )

    columns = []
    for position, (field, head) in enumerate(zip(schema, heads, strict=True)):
        label = Label((field.name,), unit=unit_of(head.dtype, _decoded(field.metadata)))
        if label.names_channels and len(set(map(str, head))) < len(head) / 16:
            raise FileError(f'its channels are stacked, by "{label}": give each a column, or save it as CSV')
        if is_numeric(head.dtype):
            columns.append(Column(position + 1, label, numbers(position, head)))
        else:
            notes.add("columns left out because they are not plain numbers", f'is "{label}"')

    def rows(wanted: list[int]) -> Iterator[Rows]:
        positions, done = [columns[place].number - 1 for place in wanted], 0
        with parquet.ParquetFile(path) as file:
            for batch in file.iter_batches(CHUNK_ROWS):
                done += len(batch)
                yield Rows([numbers(at, _as_array(batch[at])) for at in positions], done / length)

    stated = _decoded(schema.metadata)
    stated.pop("pandas", None)
    stated |= json.loads(stated.pop("PANDAS_ATTRS", "{}"))
    settings = [f"{key}: {value}" for key, value in stated.items()]
    return Table(with_stated_units(columns, settings), rows, stated_facts(settings))


def _as_array(column: Any) -> Array:
    is_decimal = str(column.type).startswith("decimal")
    return np.asarray((column.cast("float64") if is_decimal else column).to_numpy(zero_copy_only=False))


def _decoded(metadata: Mapping[bytes, bytes] | None) -> dict[str, Any]:
    return {
        key.decode(errors="replace"): value.decode(errors="replace")
        for key, value in (metadata or {}).items()
    }
