"""Reads HDF5, and the MATLAB 7.3 and Octave files that are made of it."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import MAX_CHANNELS, Array, FileError, Notes, ReadOptions, optional
from nodes.formats.containers.variables import Scope, Variable, is_numeric, unit_of, variables_table
from nodes.formats.tables.table import Table

PAIRS = ("real", "imag")  # how MATLAB and Octave store a complex number


def hdf5_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    h5py = optional("h5py", "files")

    def fetch(name: str, is_written: bool, field: str, index: Any) -> Array:
        if not is_written:
            raise FileError(f"{name} is not written in full: cut it to the part that is, or save it again")
        with h5py.File(path) as file:
            values: Array = file[name][index]
        if field:
            return values[field]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def variables(dataset: Any, holder: Any, cell: str = "") -> Iterator[Variable]:
        """`holder` is the dataset itself, or the MATLAB cell or structure array that refers to it."""
        if not isinstance(dataset, h5py.Dataset) or not _holds_numbers(dataset):
            return
        (*scope, name), attributes = _place(holder)
        read = partial(fetch, dataset.name, _is_written(dataset))
        if h5py.check_ref_dtype(dataset.dtype):
            is_cell = dataset is holder and "MATLAB_class" in {*dataset.attrs, *dataset.parent.attrs}
            links = dataset[()].flat if is_cell and dataset.size <= MAX_CHANNELS else ()
            for number, link in enumerate(links, 1):
                yield from variables(dataset.file[link], holder, f"{{{number}}}")
        elif is_numeric(dataset.dtype) or dataset.dtype.names == PAIRS:
            unit = unit_of(dataset.dtype, _attributes(dataset))
            yield Variable(name, dataset.shape, partial(read, ""), tuple(scope), attributes, unit, cell)
        else:
            for field in filter(lambda field: is_numeric(dataset.dtype[field]), dataset.dtype.names or ()):
                yield Variable(field, dataset.shape, partial(read, field), (*scope, name), attributes)

    with h5py.File(path) as file:
        found: list[Any] = []
        file.visititems(lambda name, node: None if name.startswith("#") else found.append(node))
        return variables_table([each for node in found for each in variables(node, node)], options)


def _place(dataset: Any) -> tuple[Scope, dict[Scope, dict[str, Any]]]:
    """Its groups and its name, and the attributes of each."""
    node = dataset.file["/"]
    place: Scope = ()
    attributes = {place: _attributes(node)}
    for name in dataset.name.split("/")[1:]:
        # Octave makes a group of each variable, and keeps what it holds in `value`.
        place, node = place + (name,) * ("OCTAVE_NEW_FORMAT" not in node.attrs), node[name]
        attributes[place] = attributes.get(place, {}) | _attributes(node)
    return place, attributes


def _holds_numbers(dataset: Any) -> bool:
    """MATLAB and Octave store text, objects and an empty array's shape as integers too."""
    if dataset.shape is None:
        return False
    if "OCTAVE_NEW_FORMAT" in dataset.parent.attrs and b"string" in dataset.parent["type"][()]:
        return False
    is_text = dataset.attrs.get("MATLAB_class") in (b"char", "char")
    return not is_text and not {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs)


def _attributes(node: Any) -> dict[str, Any]:
    """Those that are one number or one text."""
    values = {key: np.ravel(value)[0] for key, value in node.attrs.items() if np.size(value) == 1}
    return {key: v.decode(errors="replace") if isinstance(v, bytes) else v for key, v in values.items()}


def _is_written(dataset: Any) -> bool:
    """Chunks that were never written would be read as zeros."""
    if not dataset.chunks:
        return bool(dataset.is_virtual or dataset.id.get_storage_size() > 0 or dataset.size < 2)
    counts = (-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= math.prod(counts))
