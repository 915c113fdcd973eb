from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.io import loadmat

from nodes import Record, load
from nodes.board import Board, Signal
from nodes.formats.write import WRITERS
from stream import Chunk
from stream.cli import main
from stream.testing import drive

RATE = 1_000


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == status, result.output
    return result.output


def recorded(shape=(300,), kind=float):
    rng = np.random.default_rng(0)
    samples = (rng.integers(-80, 80, shape) / 8 * (1 + 2j if kind is complex else 1)).astype(kind)
    tracks = {"breaks": rng.random(shape) < 0.02, "anchored": rng.random(shape) < 0.5}
    meta = {"threshold": 0.5, "method": "lp", "value": "a user's", "not a name": 1}
    whole = Chunk(samples, 2_000, RATE, trusted=rng.random(shape) < 0.9, tracks=tracks, meta=meta, time=1.7e9)
    drive(Record(path="data/run", max_seconds=0.1), [whole[:120], whole[150:]])
    return load("data/run")


@pytest.mark.parametrize("shape", [(300,), (300, 2)])
@pytest.mark.parametrize("suffix", list(WRITERS))
def test_a_series_goes_into_every_format_with_all_that_the_format_can_hold(suffix, shape):
    original = recorded(shape)
    printed = run("convert", "data/run", "-o", f"out{suffix}")
    again = load(f"out{suffix}", **({"rate": RATE} if suffix == ".npy" else {}))
    np.testing.assert_array_equal(again.samples, original.samples)
    assert (
        "270 samples" in printed
        and "gaps      30 samples" in printed
        and "at 2.000000 s on its own time axis, which was 2023-11-1" in printed
    )
    if suffix in (".npy", ".wav"):
        assert "does not mark the doubtful samples or the breaks" in printed
    else:
        assert (again.start, again.rate) == (2_000, RATE) and np.array_equal(again.trusted, original.trusted)
        assert all(np.array_equal(again.tracks[name], track) for name, track in original.tracks.items())
    if "sigmf" in suffix:
        assert (again.time, again.meta) == (original.time, original.meta)


def test_complex_samples_are_two_columns_of_a_csv():
    original = recorded(kind=complex)
    run("convert", "data/run", "-o", "out.csv", "--stop", 0.1)
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert np.array_equal(table["value_i"] + 1j * table["value_q"], original.samples[:100])
    assert np.array_equal(table["trusted_q"], original.trusted[:100])


def test_a_range_keeps_its_times():
    original = recorded()
    run("convert", "data/run", "-o", "part.mat", "--start", 0.16, "--stop", 0.2)
    saved = loadmat("part.mat", squeeze_me=True)
    assert saved["time"] == pytest.approx(np.arange(2_160, 2_200) / RATE)
    assert np.array_equal(saved["value"], original.samples[160:200])
    assert (saved["threshold"], saved["method"]) == (0.5, "lp")


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_folded_samples_stay_folded_and_keep_the_counts_that_anchor_them(suffix):
    board = Board().record(Signal("sine", amplitude=3, frequency=500, offset=6), 2_000)
    tracks = {"counts": board.counts, "clipped": board.clipped}
    drive(Record(path="folded"), [Chunk(board.y, 0, 102_400, tracks=tracks, meta={"threshold": 1.0})])
    assert ("--threshold 1" in run("convert", "folded", "-o", f"folded{suffix}")) == (suffix == ".csv")
    assert "threshold is left out" in run("convert", "folded", "-o", "twice.mat", "--scale", 2)
    assert not load("twice.mat").meta
    assert load(f"folded{suffix}").samples == pytest.approx(board.y, abs=1e-6)
    for source in "folded", f"folded{suffix}":
        assert "level     anchored" in run(
            "unfold", source, "-o", "y.npy", "--threshold", 1, "--bandwidth", 900
        )
        assert np.load("y.npy") == pytest.approx(board.signal, abs=0.05)


def test_a_plain_column_needs_no_threshold():
    Path("volts.txt").write_text("10\n20\n35\n5\n")
    for name in "volts.csv", "volts.mat":
        run("convert", "volts.txt", "-o", name, "--rate", 10, "--scale", 0.1)
        assert load(name).samples == pytest.approx([1, 2, 3.5, 0.5]) and not load(name).meta
    assert Path("volts.csv").read_text().startswith("time,value,trusted\n0.0000000,1,1\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data/run -o data/run-000002.sigmf-meta", "is an input"),
        ("data/run -o out.xlsx", "must end in one of"),
        ("data/rum -o out.csv", "no such file"),
        ("data/run -o out.csv --start 9", "no samples between"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(arguments, message):
    original = recorded()
    [line] = run("convert", *arguments.split(), status=1).splitlines()
    assert message in line and not list(Path().glob("out*"))
    np.testing.assert_array_equal(load("data/run").samples, original.samples)


def test_an_output_may_have_the_name_of_a_series():
    recorded()
    run("convert", "data/run", "-o", "data/run.sigmf-meta", "--stop", 0.05)
    assert (len(load("data/run.sigmf-meta")), len(load("data/run"))) == (50, 300)
