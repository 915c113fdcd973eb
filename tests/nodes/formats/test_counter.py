"""A counter's voltage as the fold counts."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.signal import lfilter

from nodes import File
from nodes.formats.capture import FileError
from nodes.tracks import UNKNOWN_COUNT
from stream.testing import drive
from tests.network import require
from tests.nodes.formats.helpers import RATE, Loaded, fold
from tests.nodes.test_file_docs import examples, run_command

CIRCUIT = """\
a folder that trips at 1.05 V, and whose counter follows 3 us later
V1 in 0 SIN(0 6.5 1234)
V2 late 0 SIN(0 6.5 1234 3u)
B1 ideal 0 V=2.5-0.3*floor((V(late)+1.05)/2.1)
R1 ideal count 1k
C1 count 0 200p
B2 out 0 V=V(in)-2.1*(2.5-V(count))/0.3
.control
tran 0.1u 6m
write folder.raw
quit
.endc
.end
"""
VOLTS = 7 * np.sin(np.arange(2_000) / 23)
COUNTS = np.rint(VOLTS / 2)


@pytest.fixture
def saved(tmp_path):
    def save(counter, y=VOLTS):
        np.savez(tmp_path / "run.npz", y=fold(y), dac=counter, rate=RATE)
        return tmp_path / "run.npz"

    return save


def test_a_circuit_is_calibrated_as_the_page_says(tmp_path, monkeypatch):
    require(shutil.which("ngspice"), "ngspice")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder.cir").write_text(CIRCUIT)
    subprocess.run(["ngspice", "-b", "folder.cir"], check=True, capture_output=True)
    printed = run_command(examples("restoring.md", "sh")[-1])
    assert "moves by -0.3 a count, and count 0 is taken at 2.5:" in printed
    assert list(map(float, re.findall(r"(\S+) ± \S+ V \w+ing", printed))) == pytest.approx(
        [1.05, -1.05], abs=0.02
    )
    assert list(map(float, re.findall(r"(\S+) ± \S+ µs", printed))) == pytest.approx([3.14, 3.14], abs=0.4)


@pytest.mark.parametrize("seed", range(12))
def test_any_scale_sign_and_offset_is_learnt_through_noise_and_slow_edges(saved, seed):
    random = np.random.default_rng(seed)
    size, zero = random.choice([-1, 1]) * 10 ** random.uniform(-2, 1), random.uniform(-50, 50)
    volts = random.uniform(2, 40) * np.sin(np.arange(5_000) / random.uniform(200, 400))
    counts, lag = np.rint(volts / 2), random.uniform(0, 0.3)
    counter = lfilter([1 - lag], [1, -lag], counts) + random.normal(0, 0.005, counts.size)
    found = Loaded(saved(zero + size * counter, volts), counts="dac", counts_zero=zero).track("counts")
    known = found != UNKNOWN_COUNT
    assert known.mean() > 0.9 and np.array_equal(found[known], counts[known])


@pytest.mark.parametrize("shift", [1, 3])
def test_count_zero_is_at_ground(saved, shift):
    start = slice(108 * (shift == 3), None)  # a counter that never goes negative starts at ground
    path = saved(0.5 * (COUNTS + shift)[start], VOLTS[start])
    chunks = drive(File(path=path, counts="dac"), [])
    expected = np.rint(np.load(path)["dac"] / 0.5)
    assert np.array_equal(np.concatenate([chunk.tracks["counts"] for chunk in chunks]), expected)


def test_a_counter_that_steps_at_nearly_every_sample(saved):
    volts = 11 * np.sin(np.arange(2_000) / 4.7)
    found = Loaded(saved(1.65 - 0.2 * np.rint(volts / 2), volts), counts="dac", counts_zero=1.65).track(
        "counts"
    )
    assert np.array_equal(found, np.rint(volts / 2))


def test_a_column_of_text_by_number(load):
    content = "".join(f"{-count / 4},{y}\n" for count, y in zip(COUNTS, fold(VOLTS), strict=True))
    assert np.array_equal(load(content, rate=RATE, counts="1").track("counts"), COUNTS)


@pytest.mark.parametrize(
    ("counter", "options", "says"),
    [
        (VOLTS, {}, "does not step between evenly spaced levels"),
        (0 * VOLTS, {}, "never changes"),
        (np.arange(2_000) // 37 % 3, {}, "do not fold where"),
        (3.3 + COUNTS / 2, {}, "as in --counts-zero 3.3,"),
        (5 + COUNTS / 2, {}, "as in --counts-zero 5,"),
        (COUNTS, {"counts_zero": 0.5}, "0.5 is no level"),
        (COUNTS, {"counts": "dak"}, 'no column of numbers is called "dak"'),
        (COUNTS, {"counts": None, "counts_zero": 0}, "needs --counts"),
    ],
)
def test_what_is_no_counter_is_refused(saved, counter, options, says):
    with pytest.raises(FileError, match=says):
        Loaded(saved(counter), **({"counts": "dac"} | options))
