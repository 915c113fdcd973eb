"""Circuit simulators' output, and `--resample`."""

import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from nodes.commands.unfold import unfold
from nodes.formats.capture import FileError
from nodes.formats.text import lines
from tests.network import require
from tests.nodes.formats.helpers import RATE, Loaded, Y, assert_same, rows

CIRCUIT = """\
an ideal folder
V1 in 0 SIN(0 4 1k)
B1 out 0 V=V(in)-2*floor((V(in)+1)/2)
R1 out slow 1k
C1 slow 0 10p
.control
op
write both.raw
tran 1u 5m
set appendwrite
write both.raw
unset appendwrite
write binary.raw
wrdata bare.txt v(out)
print v(out) > print.txt
print v(in) v(slow) i(v1) v(out) > wide.txt
set wr_vecnames
wrdata named.txt v(in) v(out)
set filetype=ascii
write ascii.raw
quit
.endc
.end
"""
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.2e-6, 2e-6, 4_000)) - 0.2e-6
UNEVEN -= UNEVEN[0]


def sine(times):
    return 4 * np.sin(2 * np.pi * 1e3 * times)


def folded(times):
    return (sine(times) + 1) % 2 - 1


def assert_sampled(samples, count):
    """A sample that falls on a fold may be on either side of it."""
    assert len(samples) == count
    assert np.abs((samples - sine(np.arange(count) / RATE) + 1) % 2 - 1).max() < 1e-3


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    require(shutil.which("ngspice"), "ngspice")
    folder = tmp_path_factory.mktemp("ngspice")
    (folder / "folder.cir").write_text(CIRCUIT)
    subprocess.run(["ngspice", "-b", "folder.cir"], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize(
    "name", ["binary.raw", "ascii.raw", "both.raw", "bare.txt", "named.txt", "print.txt", "wide.txt"]
)
def test_ngspice_output_unfolds_to_its_input(simulated, tmp_path, name):
    chosen = () if name == "bare.txt" else ("v(out)",)
    arguments = [simulated / name, "-o", tmp_path / "out.npy", "--threshold=1", "--bandwidth=2500"]
    arguments = [*map(str, arguments), *(f"--column={column}" for column in chosen)]
    result = CliRunner().invoke(unfold, [*arguments, f"--resample={RATE}"])
    assert result.exit_code == 0, result.output
    assert_same(np.load(tmp_path / "out.npy"), sine(np.arange(513) / RATE), 1e-3)
    for rate in None, RATE, 1e6:
        with pytest.raises(FileError, match=r"uneven .* --resample"):
            Loaded(simulated / name, column=chosen, rate=rate)


def test_every_voltage_is_a_channel_and_a_current_must_be_asked_for(simulated):
    assert Loaded(simulated / "binary.raw", resample=RATE).samples.shape == (513, 3)
    assert Loaded(simulated / "binary.raw", resample=RATE, column=("i(v1)",)).samples.shape == (513,)


def ltspice(flags="real forward", times=UNEVEN, encoding="utf-16-le", points=None, offset=0, name="V(x1:nv)"):
    """Its values are single unless the flags say double, and some of its times have a minus sign."""
    header = (
        f"Title: * folder.asc\nDate: Mon Jan 05 10:00:00 2026\nPlotname: Transient Analysis\nFlags: {flags}\n"
        f"No. Variables: 3\nNo. Points: {len(times) if points is None else points:12}\n"
        f"Offset:   {offset:.16e}\n"
        "Command: Linear Technology Corporation LTspice XVII\nBackannotation: u1 1 2\nVariables:\n"
        f"\t0\ttime\ttime\n\t1\tI(R1)\tdevice_current\n\t2\t{name}\tvoltage\nBinary:\n"
    )
    kind = "<f8" if "double" in flags else "<f4"
    traces = [
        np.where(np.arange(len(times)) % 7 == 3, -times, times),
        times.astype(kind),
        folded(times).astype(kind),
    ]
    body = b"".join(map(bytes, traces)) if "fastaccess" in flags else np.rec.fromarrays(traces).tobytes()
    return header.encode(encoding) + body


COUNT = int(UNEVEN[-1] * RATE) + 1


@pytest.mark.parametrize("encoding", ["utf-16-le", "ascii"])
@pytest.mark.parametrize("flags", ["real forward", "real forward double", "real forward fastaccess"])
def test_ltspice(load, flags, encoding):
    loaded = load(ltspice(flags, encoding=encoding, offset=0.5), name="a.raw", resample=RATE)
    assert_sampled(loaded.samples, COUNT)
    assert (loaded.rate, loaded.origin) == (RATE, 0.5)


@pytest.mark.parametrize("points", [0, None])
def test_a_simulation_that_was_stopped_gives_what_it_has(load, points):
    loaded = load(
        ltspice(points=points)[: -16 * 1_000 - 5], name="a.raw", resample=RATE, column=("V(x1:nv)",)
    )
    assert_sampled(loaded.samples, int(UNEVEN[-1_002] * RATE) + 1)
    assert "did not finish" in loaded.notes


def test_the_runs_of_a_stepped_simulation_need_a_choice(load):
    content = ltspice("real forward stepped", np.concatenate([UNEVEN, UNEVEN[::2]]))
    with pytest.raises(FileError, match=r"runs differ .* --column .* \"run 2 V"):
        load(content, name="a.raw", resample=RATE)
    assert_sampled(load(content, name="a.raw", resample=RATE, column=("run 1",)).samples, COUNT)


def test_an_even_simulation_needs_no_resampling(load):
    assert_sampled(load(ltspice(times=np.arange(500) / RATE), name="a.raw").samples, 500)


def table(times, heading="time\tV(out)"):
    return f"{heading}\n" + "".join(f"{t:.15e}\t{v:.6e}\n" for t, v in zip(times, folded(times), strict=True))


def test_no_sample_is_half_way_across_a_fold_however_the_rows_are_split(load, monkeypatch):
    whole = load(table(UNEVEN), resample=RATE)
    assert_sampled(whole.samples, COUNT)
    assert "within a fold" in whole.notes
    assert np.abs(whole.samples - np.interp(np.arange(COUNT) / RATE, UNEVEN, folded(UNEVEN))).max() > 0.1
    monkeypatch.setattr(lines, "BATCH_CHARACTERS", 20)
    pieces = load(table(UNEVEN), resample=RATE)
    assert_same(pieces.samples, whole.samples, 0)
    assert pieces.notes == whole.notes


def test_a_fold_that_the_simulator_resolved_is_sampled_as_it_is(load):
    values = np.tanh((2e-3 - UNEVEN) / 1e-5)
    content = "".join(f"{t},{v}\n" for t, v in zip(UNEVEN, values, strict=True))
    assert_same(load(content, resample=RATE).samples, np.interp(np.arange(COUNT) / RATE, UNEVEN, values))


def test_times_in_another_unit_are_resampled(load):
    content = "t (us),v\n" + "".join(f"{t * 1e6},{v}\n" for t, v in zip(UNEVEN, folded(UNEVEN), strict=True))
    assert_sampled(load(content, resample=RATE).samples, COUNT)


def test_samples_between_distant_rows_are_guessed_aloud(load):
    loaded = load(table(np.delete(UNEVEN, range(1_000, 1_100))), resample=RATE)
    assert "guessed between rows" in loaded.notes


def test_slightly_uneven_times_are_refused_from_a_simulator_and_else_noted(load):
    times = (np.arange(2_000) + 0.4 * np.sin(np.arange(2_000) / 9)) / RATE
    with pytest.raises(FileError, match="--resample"):
        load(table(times))
    assert "--resample" in load(table(times, "time\tvolts")).notes


@pytest.mark.parametrize(
    ("content", "options", "remedy"),
    [
        (rows("{v}"), {}, "needs a column of times"),
        (rows("{i},{v}"), {}, "needs a column of times"),
        (table(UNEVEN), {"rate": 1_000}, "leave out --rate"),
        (table(UNEVEN * 1e6), {}, "would make .* samples of 4,000 rows"),
        (table(np.append(UNEVEN, UNEVEN)), {}, "time goes back"),
        (
            ltspice().replace("time".encode("utf-16-le"), "volt".encode("utf-16-le")),
            {},
            "no transient analysis",
        ),
    ],
    ids=range(6),
)
def test_what_cannot_be_resampled_is_refused(load, content, options, remedy):
    with pytest.raises(FileError, match=remedy):
        load(content, resample=RATE, **options)


def test_resampling_at_the_files_own_rate_changes_nothing(load):
    assert_same(load(rows("{t:.15e},{v}"), resample=RATE).samples, Y)
