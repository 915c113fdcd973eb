"""Compressed files, workbooks, HDF5, TDMS, Parquet, Octave's text and unfinished WAV files."""

import bz2
import gc
import gzip
import lzma
import struct
import sys
import tempfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from nodes.board.protocols.frames import encode
from nodes.formats.capture import CHUNK_ROWS, FileError
from tests.nodes.formats.helpers import BOTH, RATE, Y, Z, assert_same, fold, rows, signal
from tests.nodes.formats.writers import hdf5, octave, octave_matrix, parquet, tdms, workbook, written

TIME = np.arange(len(Y)) / RATE
TABLE = ("time,volts\n" + rows("{t:.9e},{v:.6e}")).encode()
LONG = fold(signal(CHUNK_ROWS + 100))


FS = octave("fs", "scalar", RATE)
WAVEFORM = {"wf_increment": 1 / RATE, "unit_string": "Volts"}
MILLIVOLTS = WAVEFORM | {"unit_string": "mV"}
CODES = np.rint(BOTH * 1e3).astype(int)
RECORDS = np.rec.fromarrays([TIME, Y], names="time,volts")
FILES = {
    "y.csv.gz": (gzip.compress(TABLE), Y),
    "y.csv.bz2": (bz2.compress(TABLE), Y),
    "y.csv.xz": (lzma.compress(TABLE), Y),
    "unmarked.csv": (gzip.compress(TABLE), Y),
    "y.npz.gz": (gzip.compress(written(lambda buffer: np.savez(buffer, y=Y, fs=RATE))), Y),
    "titled.xlsx": (
        workbook(a=[["Bench 2"], [], ["t (ms)", "U (mV)"], *zip(TIME * 1e3, Y * 1e3, strict=True)]),
        Y,
    ),
    "indented.xlsx": (
        workbook(a=[[], [None, "Rate", RATE], [], *([None, None, y, z] for y, z in BOTH)]),
        BOTH,
    ),
    "pandas.xlsx": (workbook(a=[[None, 0, 1], *zip(range(300), TIME, Y, strict=True)]), Y),
    "text cells.xlsx": (
        workbook(a=[line.split(";") for line in rows("{t:.9f};{v}").replace(".", ",").split()]),
        Y,
    ),
    "second sheet.xlsx": (
        workbook(notes=[["Board", 2], ["Gain", 10]], data=zip(TIME, Y, strict=True), empty=[]),
        Y,
    ),
    "a sheet each.xlsx": (workbook(a=zip(TIME, Y, strict=True), b=zip(TIME, Z, strict=True)), BOTH),
    "really text.xls": (TABLE.replace(b",", b"\t"), Y),
    "attribute.h5": (hdf5({"capture": Y}, capture={"sample_rate": RATE}), Y),
    "groups.hdf5": (
        hdf5({"run/adc": Y * 1e3}, root={"fs": [RATE]}, **{"run/adc": {"units": np.bytes_("mV")}}),
        Y,
    ),
    "times.h5": (hdf5({"x": TIME * 1e6, "adc": BOTH}, x={"unit": "us"}), BOTH),
    "numbered.h5": (hdf5({"ch1": Y, "ch2": Z, "dt": 1 / RATE, "title": "bench"}), BOTH),
    "records.dat": (hdf5({"table": RECORDS}), Y),
    "one.tdms": (tdms([("g", "Dev1/ai0", Y, WAVEFORM)]), Y),
    "segments.tdms": (
        tdms(
            *(
                [("g", "left", Y[at:][:100], WAVEFORM), ("g", "right", Z[at:][:100] * 1e3, MILLIVOLTS)]
                for at in (0, 100, 200)
            )
        ),
        BOTH,
    ),
    "times.tdms": (tdms([("g", "Time", TIME), ("g", "Voltage", Y)]), Y),
    "times.parquet": (parquet({"Time (s)": TIME, "a (V)": Y, "b (mV)": Z * 1e3}), BOTH),
    "dates.parquet": (
        parquet({"at": np.datetime64("2026-01-05", "ns") + (TIME * 1e9).astype("m8[ns]"), "v": Y}),
        Y,
    ),
    "metadata.pq": (parquet({"v": Y, "__index_level_0__": range(300)}, sample_rate="102400"), Y),
    "attrs.parquet": (parquet({"v": Y}, PANDAS_ATTRS='{"fs": 102400}'), Y),
    "column.mat": ("# Created by Octave 8.4.0\n" + octave_matrix("y", Y[:, None]) + FS, Y),
    "row.txt": (octave_matrix("t", [TIME]) + octave_matrix("trace", [Y]), Y),
    "matrix.mat": (
        FS + octave_matrix("trace", BOTH) + octave("note", "string", "# elements: 1", "# length: 1", "7"),
        BOTH,
    ),
    "range.mat": (
        octave("t", "double_range", "# base, limit, increment", f"0 {TIME[-1]} {TIME[1]}")
        + octave_matrix("y", [Y]),
        Y,
    ),
    "structure.mat": (
        octave("fs", "scalar", 5)
        + octave("s", "scalar struct", "# ndims: 2", " 1 1", "# length: 2")
        + octave_matrix("y", [Y])
        + FS,
        Y,
    ),
    "integers.mat": (FS + octave("codes", "int16 matrix", "# ndims: 2", " 300 2", *CODES.T.ravel()), CODES),
    "complex.mat": (
        FS + octave("y", "complex matrix", "# rows: 300", "# columns: 1", *(f" ({y},{z})" for y, z in BOTH)),
        Y + 1j * Z,
    ),
    "ascii.mat": (rows("   {t:.7e}   {v:.7e}"), Y),
    "version 4.mat": (written(lambda buffer: savemat(buffer, {"y": Y, "fs": RATE}, format="4")), Y),
}


@pytest.mark.parametrize("name", FILES)
def test_a_container_gives_its_samples_and_its_rate(load, name):
    content, expected = FILES[name]
    loaded = load(content, name=name)
    assert_same(loaded.samples, expected)
    assert loaded.rate == RATE


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("y.h5", hdf5({"y": LONG, "fs": RATE})),
        ("y.tdms", tdms(*([("g", "y", part, WAVEFORM)] for part in np.array_split(LONG, 7)))),
        ("y.parquet", parquet({"y": LONG}, rate="102400")),
    ],
    ids=["HDF5", "TDMS", "Parquet"],
)
def test_a_long_one_comes_in_blocks(load, name, content):
    loaded = load(content, name=name)
    assert_same(loaded.samples, LONG)
    assert len(loaded.chunks) > 1


def test_each_run_has_its_own_rate(load):
    content = hdf5({"run1/y": Y, "run1/fs": 1_000, "run2/y": Z, "run2/fs": RATE})
    with pytest.raises(FileError, match=r'differ in length or in rate: .* 1 "run1\.y", 2 "run2\.y"'):
        load(content, name="runs.h5")
    loaded = load(content, name="runs.h5", column=("run2.y",))
    assert_same(loaded.samples, Z)
    assert loaded.rate == RATE


def test_an_empty_cell_is_a_gap(load):
    values = [None if index == 9 else value for index, value in enumerate(Y)]
    expected = np.array(values, float)
    assert_same(load(parquet({"t": TIME, "v": values}), name="y.parquet").samples, expected)
    assert_same(load(workbook(a=zip(TIME, values, strict=True)), name="y.xlsx").samples, expected)


def test_a_workbook_may_hold_dates(load):
    dates = (datetime(2026, 1, 5, 10) + timedelta(milliseconds=2 * index) for index in range(len(Y)))
    loaded = load(workbook(a=zip(dates, Y, strict=True)), name="y.xlsx")
    assert_same(loaded.samples, Y)
    assert loaded.rate == 500


def test_unlike_sheets_need_a_choice(load):
    content = workbook(first=zip(TIME, Y, strict=True), second=zip(TIME[:200], Z[:200], strict=True))
    with pytest.raises(FileError, match=r'sheets differ .* "first", 3 "second"'):
        load(content, name="y.xlsx")
    assert_same(load(content, name="y.xlsx", column=("second",)).samples, Z[:200])


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("y.parquet", parquet({"channel": ["a", "b"] * 300, "v": BOTH.ravel()}), "channels are stacked"),
        ("y.tdms", tdms([("left", "a", Y), ("right", "b", Z)]), '--column .* 1 "left.a", 2 "right.b"'),
        ("y.mat", octave_matrix("a", [Y]) + octave_matrix("b", [Z]), '--column .* 1 "a", 2 "b"'),
        ("y.mat", octave_matrix("y", Y[:, None])[:-40], "cut short"),
        ("y.xlsx", workbook(a=[["no", "numbers"]]), "no sheet holds numbers"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_what_cannot_be_settled_is_asked(load, name, content, remedy):
    with pytest.raises(FileError, match=remedy):
        load(content, name=name, rate=RATE)


def test_chunks_that_were_never_written_are_not_zeros(load):
    def write(buffer):
        with h5py.File(buffer, "w") as file:
            file.create_dataset("y", (10**12,), float, chunks=(100,))[:300] = Y

    with pytest.raises(FileError, match="not written in full"):
        load(written(write), name="y.h5", rate=RATE)


@pytest.mark.parametrize(
    ("name", "content"),
    [("y.csv.gz", gzip.compress(TABLE)), ("y.tdms", tdms([("g", "y", Y, WAVEFORM)]))],
    ids=["gzip", "TDMS"],
)
def test_a_file_that_is_cut_short_gives_what_it_has(load, name, content):
    loaded = load(content[:-300], name=name)
    assert 200 < len(loaded.samples) < len(Y)
    assert_same(loaded.samples, Y[: len(loaded.samples)])
    assert "cut short" in loaded.notes or "npTDMS warns" in loaded.notes


def test_a_compressed_dump_is_read_and_leaves_nothing_behind(load, monkeypatch, tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    dump = gzip.compress(encode(np.arange(512, dtype=np.uint16), np.zeros(512, np.int8), index=0))
    assert load(dump, name="port.bin.gz", rate=RATE, scale=1).samples.tolist() == [*range(512)]
    with pytest.raises(FileError, match="--rate"):
        load(dump, name="port.bin.gz")
    gc.collect()
    assert not list(scratch.iterdir())


def wav(subtype, riff_size=None, data_size=None):
    content = bytearray(
        written(lambda buffer: soundfile.write(buffer, BOTH / 2, RATE, subtype, format="WAV"))
    )
    for at, size in (4, riff_size), (content.index(b"data") + 4, data_size):
        if size is not None:
            struct.pack_into("<I", content, at, size)
    return bytes(content)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
@pytest.mark.parametrize(
    "sizes", [(0, 0), (36, 0), (2**32 - 1, 2**32 - 1), (276, 240), (None, 0), (10**6, 10**6)]
)
def test_an_unfinished_wav_is_read_to_its_end(load, subtype, sizes):
    loaded = load(wav(subtype, *sizes) + b"\1", name="y.wav", scale=2)
    assert_same(loaded.samples, BOTH, 1e-4)
    assert "wrong length" in loaded.notes


def test_what_follows_a_finished_wav_is_not_samples(load):
    loaded = load(wav("PCM_16") + b"LIST\4\0\0\0INFO", name="y.wav", scale=2)
    assert_same(loaded.samples, BOTH, 1e-4)
    assert not loaded.notes


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("h5py", "attribute.h5"),
        ("nptdms", "one.tdms"),
        ("pyarrow.parquet", "times.parquet"),
        ("python_calamine", "titled.xlsx"),
    ],
)
def test_a_missing_extra_gives_the_command_that_installs_it(load, monkeypatch, module, name):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(FileError, match=r'python.* -m pip install "modstream\[files\]"$'):
        load(FILES[name][0], name=name)


NOISE = np.random.default_rng(0).bytes(4_000)


@pytest.mark.parametrize(
    ("name", "start", "named"),
    [
        ("a.wfm", b"\x0f\x0f:WFM#003", "Tektronix .wfm"),
        ("a.isf", b":WFMPRE:BYT_NR 2;", "Tektronix .isf"),
        ("a.trc", b"#9000004346WAVEDESC\0", "LeCroy"),
        ("a.bin", b"AG10\xa0\x0f\0\0", "Keysight"),
        ("a.bin", b"RG01\xa0\x0f\0\0", "Rigol .bin"),
        ("a.wfm", b"\xa5\xa5\0\0", "Rigol .wfm"),
        ("a.WFM", b"\1\xff\xff\xff", "oscilloscope's .wfm"),
        ("a.psdata", b"", "PicoScope"),
        ("a.dat", b"#44000", "binary SCPI block"),
        ("a.mat", b"Octave-1-L\0", "save -v7"),
    ],
)
def test_a_foreign_format_is_refused_by_name(load, name, start, named):
    with pytest.raises(FileError, match=f"this is .*{named}"):
        load(start + NOISE, name=name, rate=RATE)


@pytest.mark.parametrize("name", ["titled.xlsx", "attribute.h5", "times.parquet", "y.csv.xz"])
def test_a_damaged_container_gives_one_line_that_names_it(load, name):
    with pytest.raises(FileError, match=rf"{name}: [^\n]+$"):
        load(FILES[name][0][:40] + NOISE, name=name)
