"""Reads NumPy's files, and MATLAB's before version 7.3."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nodes.formats.capture import Array, Notes, ReadOptions
from nodes.formats.containers.variables import Variable, is_numeric, unit_of, variables_in, variables_table
from nodes.formats.tables.table import Table


def npy_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    def fetch(field: str | None, index: Any) -> Array:
        mapped = np.lib.format.open_memmap(path, "r")  # anew each time, or the pages read stay in memory
        return np.array((mapped[field] if field else mapped)[index])

    array = np.lib.format.open_memmap(path, "r")
    fields = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    variables = (
        Variable(name, values.shape, partial(fetch, name), unit=unit_of(values.dtype, {}))
        for name, values in fields.items()
        if is_numeric(values.dtype)
    )
    return variables_table(variables, options)


def npz_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    arrays = {}
    with path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
        for name in archive:
            try:
                arrays[name] = archive[name]
            except ValueError:  # A pickled object is never loaded.
                continue
    return variables_table(variables_in(arrays), options)


def mat_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    from scipy.io import loadmat

    saved = loadmat(path, simplify_cells=True, appendmat=False)
    saved.pop("__function_workspace__", None)  # the bytes of its objects, which would pass for a signal
    return variables_table(variables_in(saved), options)
