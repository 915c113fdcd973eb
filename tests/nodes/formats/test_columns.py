"""Which values are a channel, and by what number and name each is chosen."""

import json
import re

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from nodes.formats.capture import FileError
from tests.nodes.formats.helpers import BOTH, RATE, Y, Z, assert_same, rows
from tests.nodes.formats.writers import (
    hdf5,
    mat,
    npz,
    octave,
    octave_matrix,
    parquet,
    tdms,
    workbook,
    written,
)

TIME = np.arange(len(Y)) / RATE
SIGNALS = [Y, Z, -Y, -Z, Y / 2, Z / 2]
A, B, C, D, E, F = SIGNALS


def spice(names, *runs, ending=""):
    kinds = {"t": "time", "V": "voltage", "I": "current"}
    header = f"Title: x\nPlotname: Transient Analysis\nFlags: real\nNo. Variables: {len(names)}\n"
    header += f"No. Points: {300 * len(runs)}\nVariables:\n"
    header += "".join(f"\t{at}\t{name}\t{kinds[name[0]]}\n" for at, name in enumerate(names))
    points = np.concatenate([np.column_stack([TIME, *run]) for run in runs])
    values = "".join(f"{at}" + "".join(f"\t{v}\n" for v in point) for at, point in enumerate(points))
    return f"{header}Values:\n{values}{ending}"


def table(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


FILES = {
    "stepped.raw": (spice(["time", "V(in)", "I(R1)", "V(out)"], [A, B, C], [D, E, F]), 6),
    "one run.raw": (spice(["time", "I(R1)", "V(in)", "V(out)"], [A, B, C]), 3),
    "usual name.npz": (npz(t=TIME, x=A, y=np.column_stack([B, C]), w=D), 4),
    "no usual name.mat": (mat(one=A, t=TIME, two=np.column_stack([B, C])), 3),
    "groups.h5": (hdf5({"a/y": A, "a/x": B, "b/y": C}), 3),
    "groups.tdms": (tdms([("left", "a", A), ("left", "b", B), ("right", "a", C)]), 3),
    "numbered.json": (json.dumps({"2": A.tolist(), "1": B.tolist(), "x": C.tolist()}), 3),
    "numbered.csv": ("x-axis,1,2,4\nsecond,Volt,Volt,Volt\n" + table(TIME, A, B, C), 3),
    "stacked.csv": ("t,CH1,CH2\n" + table(TIME, A, B) + "t,CH3,CH4\n" + table(TIME, C, D), 4),
    "remarks.parquet": (parquet({"note": ["ok"] * 300, "a": A, "b": B}), 2),
    "sheets.xlsx": (workbook(a=zip(TIME, A, B, strict=True), b=zip(TIME, C, strict=True)), 3),
}


@pytest.mark.parametrize("name", FILES)
def test_a_column_is_chosen_and_reported_as_it_is_listed(load, name):
    content, count = FILES[name]
    with pytest.raises(FileError, match="choose from") as refusal:
        load(content, name=name, rate=RATE, column=("no such",))
    listing = re.findall(r'(?:(\d+) )?"([^"]+)"', str(refusal.value).partition("choose from")[2])
    found = []
    for number, label in listing:
        if re.match(r"t$|time|x-axis", label):
            continue
        by_name, by_number = (
            load(content, name=name, rate=RATE, column=(key,)) for key in (label, number or label)
        )
        if by_name.samples.ndim == 1:  # A sheet's name stands for all its columns.
            assert by_name.source == by_number.source
        assert f'{number} "{label}"' in by_number.source
        found += [at for at, signal in enumerate(SIGNALS) if np.array_equal(signal, by_number.samples)]
    assert sorted(found) == [*range(count)]


def test_the_numbers_of_the_usual_columns_come_first(load):
    for name, number, expected in (
        ("usual name.npz", "2", C),
        ("stepped.raw", "4", D),
        ("one run.raw", "1", B),
    ):
        assert_same(load(FILES[name][0], name=name, column=(number,)).samples, expected)
    run = load(FILES["stepped.raw"][0], column=("run 2",))
    assert_same(run.samples, np.column_stack([D, F]))


@pytest.mark.parametrize("ending", ["End of Xyce(TM) Simulation\n", "End of Xyce(TM) Parameter Sweep"])
def test_xyces_closing_line_is_no_sample(load, ending):
    assert_same(load(spice(["time", "V(out)"], [Y], ending=ending)).samples, Y)
    assert_same(load("Index  TIME  V(OUT)\n" + rows("{i}  {t:.8e}  {v:.8e}") + ending).samples, Y)


def cells(*members):
    array = np.empty(len(members), object)
    array[:] = list(members)
    return array


def structures(*members):
    return np.array([tuple(each.values()) for each in members], [(key, object) for key in members[0]])


def cells_7_3(buffer):
    """As MATLAB does: each member of a structure array is a reference to a dataset elsewhere."""
    with h5py.File(buffer, "w") as file:
        file.update({"S/time": TIME[None], "#refs#/a": Y[None], "#refs#/b": Z[None]})
        links = [[file["#refs#/a"].ref], [file["#refs#/b"].ref]]
        file.create_dataset("S/signals/values", data=links, dtype=h5py.ref_dtype)
        file["S/signals"].attrs["MATLAB_class"] = np.bytes_("struct")


SIGNAL = {"dimensions": [1, 1], "label": "out"}
MEMBERS = {
    "a structure with time": (mat(S={"time": TIME, "signals": {"values": BOTH} | SIGNAL}), BOTH),
    "several signals": (
        mat(S={"time": TIME, "signals": structures(*({"values": v} | SIGNAL for v in (Y, Z)))}),
        BOTH,
    ),
    "version 7.3": (written(cells_7_3), BOTH),
    "a cell array": (mat(c=cells(Y, "remark", Z), fs=RATE), BOTH),
    "structures in cells": (mat(c=cells({"y": Y, "fs": RATE}, {"y": Z, "fs": RATE})), BOTH),
    "cells beside the signal": (mat(trace=Y, old=cells(Z, Z[:9]), fs=RATE), Y),
    "Octave's cells": (
        octave("fs", "scalar", RATE)
        + octave("c", "cell", "# rows: 1", "# columns: 2")
        + "".join(octave_matrix("<cell-element>", [values]) for values in (Y, Z)),
        BOTH,
    ),
}


@pytest.mark.parametrize("name", MEMBERS)
def test_matlabs_structures_and_cells(load, name):
    content, expected = MEMBERS[name]
    loaded = load(content, name="y.mat")
    assert_same(loaded.samples, expected)
    assert loaded.rate == RATE


def test_each_cell_has_its_own_times(load):
    loaded = load(mat(t=cells(TIME, TIME * 2), y=cells(Y, Z)), name="y.mat", column=("y{2}",))
    assert_same(loaded.samples, Z)
    assert loaded.rate == RATE / 2


def test_the_bytes_of_a_matlab_object_are_no_signal(load):
    named = written(lambda buffer: savemat(buffer, {"t": TIME, "x" * 22: np.arange(999).astype("u1")}))
    with pytest.raises(FileError, match=r"objects, such as a timeseries .* plain array"):
        load(named.replace(b"x" * 22, b"__function_workspace__"), name="y.mat")


TURNS = rows("{v}\n{z}")


@pytest.mark.parametrize(
    "content",
    [
        "Left and right channels on alternate lines.\n\n" + rows("{v}\n{v}"),
        "take.txt   2 channels (stereo)\n\n" + TURNS,
        "Channels: 3\n" + rows("{v}\n{z}\n0.5"),
        npz(y=BOTH.ravel(), channels=2),
    ],
    ids=range(4),
)
def test_channels_that_take_turns_are_refused(load, content):
    with pytest.raises(FileError, match="channels take turns"):
        load(content, name="y.npz", rate=RATE)


def test_values_alone_only_suggest_that_channels_take_turns(load):
    assert "look like 2 channels" in load(TURNS, rate=RATE).notes
    assert not load("Number of channels = 8\n" + rows("{v}"), rate=RATE).notes


def wav(form="WAV", subtype="PCM_24"):
    """Its data has an odd length."""
    return written(lambda buffer: soundfile.write(buffer, Y[:299] / 2, RATE, subtype, format=form))


TRAILERS = [b"", b"TAG" + b"take".ljust(125), b"ID3\4\0\0\0\0\1\0" + bytes(128), b"APETAGEX" * 8, bytes(100)]


@pytest.mark.parametrize("form", ["WAV", "RF64"])
@pytest.mark.parametrize("trailer", [*TRAILERS, b"_PMX\4\0\0\0abcd", b"<?xml " * 9], ids=range(7))
def test_a_wavs_tags_are_not_samples(load, form, trailer):
    for content in wav(form) + trailer, wav(form).removesuffix(b"\0") + trailer:
        loaded = load(content, name="y.wav", scale=2)
        assert_same(loaded.samples, Y[:299], 1e-6)
        assert not loaded.notes


def test_a_cut_rf64_is_said_to_be(load):
    loaded = load(wav("RF64", "PCM_16")[:-100], name="y.wav", scale=2)
    assert_same(loaded.samples, Y[:249], 1e-4)
    assert "wrong length" in loaded.notes
