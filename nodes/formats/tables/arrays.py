"""Reads NumPy and MATLAB files, whose variables become the columns of a table."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import (
    BLOCK_ROWS,
    FLAGS,
    MAX_CHANNELS,
    Array,
    FileError,
    Notes,
    ReadOptions,
    optional,
)
from nodes.formats.tables.labels import Label, stated_facts
from nodes.formats.tables.table import Column, Rows, Table

USUAL_NAMES = ("y", "folded", "samples", "data", "volts", "value")  # the likeliest first
HDF5_SIGNATURE = b"\x89HDF"


@dataclass(frozen=True)
class Variable:
    """An array that may stay on disk. Its longest axis is time."""

    shape: tuple[int, ...]
    fetch: Callable[[Any], Array]  # takes an index

    def __len__(self) -> int:
        return max(self.shape, default=1) if all(self.shape) else 0

    def rows(self, first: int, last: int) -> Array:
        """Shaped (n, columns)."""
        if not self.shape:
            return np.reshape(self.fetch(()), (1, 1))
        axis = int(np.argmax(self.shape))
        values = np.moveaxis(self.fetch((slice(None),) * axis + (slice(first, last),)), axis, 0)
        return values.reshape(len(values), -1)


def npy_table(path: Path, options: ReadOptions) -> Table:
    def fetch(field: str | None, index: Any) -> Array:
        mapped = np.lib.format.open_memmap(path, "r")  # anew each time, or the pages read stay in memory
        return np.array((mapped[field] if field else mapped)[index])

    array = np.lib.format.open_memmap(path, "r")
    fields = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    variables = {
        name: Variable(a.shape, partial(fetch, name)) for name, a in fields.items() if _is_numeric(a)
    }
    return _table(variables, options)


def npz_table(path: Path, options: ReadOptions) -> Table:
    variables: dict[str, Variable] = {}
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
        for name in archive:
            try:
                variables |= _in_memory(name, archive[name])
            except ValueError:  # A pickled object is never loaded.
                continue
    return _table(variables, options)


def mat_table(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        if file.read(516)[512:] == HDF5_SIGNATURE:
            return _table(_in_hdf5(path), options)
    from scipy.io import loadmat

    return _table(_in_memory("", loadmat(path, simplify_cells=True)), options)


def _is_numeric(array: Any) -> bool:
    return array.dtype.kind in "biufc"


def _in_memory(name: str, value: Any) -> dict[str, Variable]:
    """A structure's fields are named `structure.field`."""
    if isinstance(value, dict):
        fields = (_in_memory(f"{name}.{key}".lstrip("."), field) for key, field in value.items())
        return {name: variable for field in fields for name, variable in field.items()}
    if isinstance(value, np.ndarray | int | float) and _is_numeric(array := np.asarray(value)):
        return {name: Variable(array.shape, array.__getitem__)}
    return {}


def _in_hdf5(path: Path) -> dict[str, Variable]:
    """MATLAB's version 7.3. It stores text as integers, and complex numbers as pairs."""
    h5py = optional("h5py", "files")
    variables = {}

    def fetch(name: str, index: Any) -> Array:
        with h5py.File(path) as file:
            values: Array = file[name][index]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#") or "MATLAB_empty" in node.attrs:
            return
        is_data = (
            node.attrs.get("MATLAB_class") not in (b"char", "char")
            and "MATLAB_object_decode" not in node.attrs
        )
        if is_data and (_is_numeric(node) or node.dtype.names == ("real", "imag")):
            variables[name.replace("/", ".")] = Variable(node.shape, partial(fetch, name))

    with h5py.File(path) as file:
        file.visititems(visit)
    return variables


def _label(name: str) -> Label:
    return Label(tuple(dict.fromkeys([name, name.rpartition(".")[2]])) if name else ())


def _table(variables: Mapping[str, Variable], options: ReadOptions) -> Table:
    """The signal's variables, then those as long that may give its time or its tracks."""
    scalars = {name: variable.rows(0, 1).item() for name, variable in variables.items() if len(variable) == 1}
    vectors = {name: variable for name, variable in variables.items() if len(variable) > 1}
    listed = [
        name for name, v in vectors.items() if len(v) <= MAX_CHANNELS and _label(name).answers_to("threshold")
    ]
    thresholds = vectors.pop(listed[0]).rows(0, MAX_CHANNELS).ravel().tolist() if listed else []
    signals = _signals(list(vectors), options.column)
    length = len(vectors[signals[0]])
    if any(len(vectors[name]) != length for name in signals):
        raise FileError(f"{' and '.join(signals)} differ in length: unfold them one at a time")
    beside = [
        name
        for name, variable in vectors.items()
        if name not in signals and len(variable) == length
        if length == np.prod(variable.shape) or _label(name).track in FLAGS
        if (label := _label(name)).is_time or label.track or label.answers_to(options.time_column or "")
    ]
    columns: list[Column] = []
    places = []
    for name in signals + beside:
        if np.prod(vectors[name].shape) > MAX_CHANNELS * length:
            raise FileError(f"an array of shape {vectors[name].shape} has more than {MAX_CHANNELS} channels")
        head = vectors[name].rows(0, BLOCK_ROWS)
        for index, values in enumerate(head.T):
            label = _label(f"{name}:{index + 1}" if name and head.shape[1] > 1 else name)
            threshold = thresholds[index] if len(thresholds) == head.shape[1] else None
            columns.append(Column(len(columns) + 1, label, values, threshold))
            places.append((name, index))

    def rows(wanted: list[int], _: Notes) -> Iterator[Rows]:
        chosen = [places[place] for place in wanted]
        for first in range(0, length, BLOCK_ROWS):
            last = min(first + BLOCK_ROWS, length)
            blocks = {name: vectors[name].rows(first, last) for name in dict(chosen)}
            yield Rows([blocks[name][:, index] for name, index in chosen], last / length)

    facts = stated_facts(f"{name.rpartition('.')[2]}: {value!r}" for name, value in scalars.items())
    return Table(columns, rows, facts)


def _signals(names: list[str], asked: tuple[str, ...]) -> list[str]:
    if not names:
        raise FileError("it holds no array of two or more numbers")
    if named := [
        name for name in names if any(_label(name).answers_to(ask.partition(":")[0]) for ask in asked)
    ]:
        return named
    candidates = [name for name in names if not _label(name).is_time and not _label(name).track] or names
    for usual in USUAL_NAMES:
        if len(found := [name for name in candidates if _label(name).answers_to(usual)]) == 1:
            return found
    if len(candidates) > 1:
        raise FileError(
            f"it holds several signals: pass --column with one or more of {', '.join(candidates)}"
        )
    return candidates
