"""Reads the transient analyses in a circuit simulator's `.raw` file: ngspice's, LTspice's and their like."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from nodes.formats.capture import CHUNK_ROWS, Array, FileError, Notes, ReadOptions
from nodes.formats.tables.facts import Facts
from nodes.formats.tables.labels import Label
from nodes.formats.tables.parts import Part, side_by_side
from nodes.formats.tables.table import Column, Table, in_batches

MAX_HEADER_BYTES = 8_000_000
MAX_RUNS = 1_000
XYCE_END = "End of Xyce"
UNITS = {"time": "s", "voltage": "V"}


def spice_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """All its voltages are channels, unless some are chosen."""
    runs: list[Part] = []
    for kinds, traces in _transients(path, notes):
        # The runs of a stepped simulation follow each other, each from the same first time.
        edges = [0, *(np.flatnonzero(np.diff(traces[0]) < 0) + 1), len(traces[0])]
        if len(runs) + len(edges) > MAX_RUNS:
            raise FileError(f"it holds {MAX_RUNS:,} runs or more: save fewer in a file")
        for first, end in pairwise(edges):
            runs.append((f"run {len(runs) + 1}", _run(kinds, [trace[first:end] for trace in traces])))
    if not runs:
        raise FileError("it holds no transient analysis: simulate with .tran")
    return runs[0][1] if len(runs) == 1 else side_by_side(runs, "runs", options, notes)


def _run(kinds: dict[str, str], traces: list[Array]) -> Table:
    """The voltages come first, then the time, and then the currents."""
    labels = [Label((name,), unit=UNITS.get(kind, "")) for name, kind in kinds.items()]
    voltages = [at for at, kind in enumerate(kinds.values()) if kind == "voltage"]
    usual = [*([at for at in voltages if labels[at].is_node] or voltages), 0]
    order = list(dict.fromkeys([*usual, *range(len(labels))]))
    columns = [
        Column(number, labels[at], traces[at][:CHUNK_ROWS], is_extra=number > len(usual))
        for number, at in enumerate(order, 1)
    ]
    return Table(columns, lambda wanted: in_batches([traces[order[place]] for place in wanted]), Facts())


def _transients(path: Path, notes: Notes) -> Iterator[tuple[dict[str, str], list[Array]]]:
    """The kind of each trace by its name, and the traces. Each plot in the file has a header."""
    data: Array = np.memmap(path, np.uint8, "r")
    encoding = "utf-16-le" if 0 in data[:4] else "latin-1"  # LTspice's, since XVII
    while (start := data[:MAX_HEADER_BYTES].tobytes().decode(encoding, "replace")).strip():
        if start.lstrip().startswith(XYCE_END):
            return
        if not (end := re.search(r"^(Binary|Values): *\r?\n", start, re.MULTILINE)):
            raise FileError('a header has no line "Binary:" or "Values:"')
        header, data = start[: end.end()], data[len(start[: end.end()].encode(encoding)) :]
        fields = {
            key.lower(): value.strip() for key, value in re.findall(r"^([\w. ]+):(.*)", header, re.MULTILINE)
        }
        kinds = dict(re.findall(r"^(?:Variables:)?[ \t]+\d+[ \t]+(\S+)[ \t]+(\S+)", header, re.MULTILINE))
        if len(kinds) != int(fields["no. variables"]):
            raise FileError("its header does not list every variable once")
        flags, points = fields["flags"].lower(), int(fields["no. points"])
        if end[1] == "Values":
            text = re.split(
                f"^Title:|^{XYCE_END}",
                data.tobytes().decode(encoding, "replace"),
                maxsplit=1,
                flags=re.MULTILINE,
            )[0]
            traces, used = (
                _written(text, len(kinds)) if "complex" not in flags else [],
                len(text.encode(encoding)),
            )
        else:
            is_ltspice = encoding != "latin-1" or "ltspice" in fields.get("command", "").lower()
            traces, used = _packed(data, len(kinds), points, flags, is_ltspice)
        data = data[used:]
        if next(iter(kinds.values())) == "time" and traces:
            if len(traces[0]) != points:
                notes.add(
                    f"the simulation did not finish: it has {len(traces[0]):,} points, and says {points:,}"
                )
            # LTspice uses the sign of a time to mark its compression, and counts from `Offset`.
            yield kinds, [np.abs(traces[0]) + float(fields.get("offset", 0)), *traces[1:]]


def _written(text: str, count: int) -> list[Array]:
    """Each point is its number, and then its values. What follows the last line end may be cut."""
    words = text.rpartition("\n")[0].split()
    return list(np.array(words[: len(words) - len(words) % (count + 1)], float).reshape(-1, count + 1).T[1:])


def _packed(data: Array, count: int, points: int, flags: str, is_ltspice: bool) -> tuple[list[Array], int]:
    """The traces, and the bytes that they take. ngspice leaves `points` at 0 until it has finished."""
    is_single = is_ltspice and "double" not in flags and len(data) != 8 * count * points
    types = (
        ["<c16"] * count if "complex" in flags else ["<f8", *["<f4" if is_single else "<f8"] * (count - 1)]
    )
    point = np.dtype([(str(index), kind) for index, kind in enumerate(types)])
    whole = min(points or len(data), len(data) // point.itemsize)
    used = points * point.itemsize if points else len(data)
    if "fastaccess" in flags:  # trace after trace
        traces = data[:used].view([(name, point[name], (points,)) for name in point.names or ()])[0]
    else:
        traces = data[: whole * point.itemsize].view(point)
    return [traces[name] for name in point.names or ()], used
