import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from nodes.board import Board, Signal
from nodes.board.protocols.frames import encode
from nodes.commands.measure import measure
from nodes.commands.new import new
from nodes.commands.unfold import unfold
from nodes.unfolders.joining import as_unfolded
from stream import Chunk
from tests.daemon import free_port
from tests.nodes.dsp.test_measurement import HZ, KNOWN, KNOWN_FIGURES, RATE, noise, tone
from tests.nodes.test_file_docs import examples

RECORD = Board().record(Signal("sine", 6.5, 1_234.5), 10_240)

LIVE = """
nodes.board = {{type = "simulated", signal = "sine", amplitude = 6.5, frequency = 1_234.5}}
nodes.frames = {{type = "frames", input = "board", rate = 102_400}}
nodes.unfold = {{type = "lp", input = "frames", bandwidth = 3_500}}
nodes.out = {{type = "publish", input = "unfold", endpoint = "{endpoint}"}}
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, status=0, command=measure):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def saved(samples, name="y.npy"):
    np.save(name, samples)
    return name, "--rate", RATE


def channels(*arguments, status=0):
    return json.loads(run(*arguments, "--json", status=status).stdout, parse_constant=pytest.fail)["channels"]


def test_the_text_names_what_sets_the_sfdr():
    assert re.search(r"SFDR +60\.\d dB, to harmonic 3 at 3703\.7 Hz", run(*saved(KNOWN)).stdout)
    assert "SFDR     40.0 dB, to a spur at 5000 Hz" in run(*saved(KNOWN + tone(5_000, -40))).stdout


def test_a_jump_in_time_is_a_gap():
    rows = np.column_stack([np.arange(len(KNOWN)) / RATE, KNOWN])
    np.savetxt("y.csv", np.delete(rows, np.s_[5_000:5_123], axis=0), delimiter=",", header="time,volts")
    (found,) = channels("y.csv")
    assert tuple(found[name] for name in ("sinad", "snr", "thd", "sfdr")) == KNOWN_FIGURES
    assert (found["frequency"], found["used"]) == (approx(HZ), len(KNOWN) - 123)


@pytest.mark.parametrize(("start", "length", "breaks"), [(15, 25, []), (10**12, 20, [10]), (0, 20, [10])])
def test_a_vast_gap_or_a_step_back_is_a_break(start, length, breaks):
    record = as_unfolded([Chunk(np.ones(size), at, RATE) for size, at in ((10, 0), (0, 10), (10, start))])
    assert (len(record), record.trusted.sum(), np.flatnonzero(record.breaks).tolist()) == (length, 20, breaks)


def test_a_band_without_harmonics_has_no_thd():
    (found,) = channels(*saved(KNOWN), "--bandwidth", "1000:1512")
    assert (found["thd"], found["harmonics"], found["sinad"]) == (None, [], approx(80, abs=1.5))
    assert "no harmonic in the band" in run(*saved(KNOWN), "--bandwidth", 2_000).stdout


def test_a_channel_with_no_sine_does_not_hide_one_that_has():
    arguments = saved(np.column_stack([noise(0), KNOWN]))
    first, second = channels(*arguments, status=1)
    assert "not a sine" in first["error"]
    assert (second["channel"], second["sinad"]) == ("2", approx(57, abs=0.3))
    result = run(*arguments, status=1)
    assert result.stdout.startswith("channel  2\n")
    assert "channel 1: not a sine" in result.stderr


def test_the_plot_marks_the_harmonics_and_keeps_a_name_as_text():
    run(*saved(KNOWN, "$x^$.npy"), "--plot", "out.svg", "--bandwidth", 5_000)
    texts = re.findall(r"<!-- (.*) -->", Path("out.svg").read_text())
    assert {"$x^$.npy", "2", "3", "4", "not counted"} <= set(texts)
    assert "5" not in texts
    assert "must end in" in run(*saved(KNOWN), "--plot", "out.txt", status=2).stderr


def test_a_folded_capture_is_to_be_unfolded_first():
    assert "If the capture is still folded, unfold it first" in run(*saved(RECORD.y), status=1).stderr
    Path("dump.bin").write_bytes(encode(RECORD.codes, RECORD.counts, 0))
    assert "dump.bin: the capture is still folded" in run("dump.bin", "--rate", RATE, status=1).stderr


def test_a_bad_band_is_not_blamed_on_folding():
    message = run(*saved(KNOWN), "--bandwidth", "1230:1240", status=1).stderr
    assert "too narrow" in message
    assert "fold" not in message


def test_a_live_stream(daemon):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    daemon(LIVE.format(endpoint=endpoint))
    (found,) = channels(endpoint, "--samples", 20_000)
    assert (found["frequency"], found["amplitude"]) == approx((1_234.5, 6.5), rel=0.01)


def test_the_manual_shows_what_its_commands_print():
    run(command=new)
    for line in examples("measuring.md", "sh")[0].splitlines():
        _, name, *arguments = shlex.split(line)
        printed = run(*arguments, command={"unfold": unfold, "measure": measure}[name]).stdout
    assert printed == examples("measuring.md", "text")[0]
    assert Path("spectrum.png").exists()


TWO_TONES = 4 * np.cos(2 * np.pi * np.outer(np.arange(500) / RATE, [1_234.5, 1_801]) + [1, -2]) @ [1, 0.025]
TWO_TONES += np.random.default_rng(0).normal(0, 0.005, 500)


def test_the_manual_shows_what_the_command_for_tones_prints():
    np.savetxt("unfolded.csv", np.column_stack([np.arange(500) / RATE, TWO_TONES]), delimiter=",")
    command = examples("measuring.md", "sh")[1]
    result = run(*shlex.split(command)[2:])
    assert result.stdout == examples("measuring.md", "text")[1]
    assert "still folded" in result.stderr  # nothing in this file says that it is not
    assert Path("tones.png").exists()


def test_the_python_example_prints_what_its_comments_say(capsys):
    exec(example := examples("measuring.md", "python")[0], {})
    assert re.findall(r"^# (.*)", example, re.MULTILINE) == capsys.readouterr().out.splitlines()


def test_each_channel_has_its_tones_or_none_or_a_reason():
    samples = np.column_stack([TWO_TONES, np.random.default_rng(0).normal(size=500), np.full(500, np.nan)])
    found = channels(*saved(samples), "--tones", "--bandwidth", "1500:2000", "--plot", "y.png", status=1)
    assert found[0]["tones"] == [approx({"frequency": 1_801, "amplitude": 0.1, "phase": -2}, rel=0.02)]
    assert (found[1]["tones"], found[1]["used"]) == ([], 500) and "too few samples" in found[2]["error"]
    assert "none above the noise" in run(*saved(samples[:, 1]), "--tones").stdout


def test_a_refusal_of_two_tones_points_to_the_list():
    assert "--tones" in run(*saved(tone(1_000, 0) + tone(1_700, 0)), status=1).stderr
