import csv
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
nodes.unfold = {{type = "lp", input = "frames", bandwidth = 3_500, restore = true}}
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
    assert "look folded: unfold them first" in run(*saved(RECORD.y), status=1).stderr
    assert "look folded" in run(*saved(RECORD.y[:200]), "--tones").stderr
    Path("dump.bin").write_bytes(encode(RECORD.codes, RECORD.counts, 0))
    assert "dump.bin: the capture is still folded" in run("dump.bin", "--rate", RATE, status=1).stderr


def test_a_bad_band_is_not_blamed_on_folding():
    message = run(*saved(KNOWN), "--bandwidth", "1230:1240", status=1).stderr
    assert "too narrow" in message
    assert "fold" not in message


def test_a_live_stream(daemon):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    daemon(LIVE.format(endpoint=endpoint))
    data = json.loads(run(endpoint, "--seconds", 0.2, "--json").stdout)
    assert data["restored"] and 0 < data["read"] <= 20_480
    (found,) = data["channels"]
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
    assumed = "column 2 from line 1, timed by column 1; 102400 Hz from the times; values taken to be volts"
    assert result.stderr == f"unfolded.csv: {assumed}\n"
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
    message = run(*saved(tone(1_000, 0) + tone(1_700, 0)), status=1).stderr
    assert "--tones" in message and "fold" not in message


def saved_csv(name, samples, **flags):
    columns = {"time": np.arange(len(samples)) / RATE, "value": samples, **flags}
    np.savetxt(
        name, np.column_stack([*columns.values()]), "%.12g", ",", header=",".join(columns), comments=""
    )
    return name


def plotted(name):
    return " ".join(re.findall(r"<!-- (.*) -->", Path(name).read_text()))


def test_both_sinads_are_shown_only_where_they_differ():
    wrong = np.arange(4_000) % 100 == 50
    name = saved_csv("y.csv", KNOWN[:4_000] + 0.5 * wrong, trusted=~wrong)
    (found,) = channels(name)
    assert (found["sinad"], found["sinad_all"], found["left_out"]) == approx((57, 23.05, 0.01), rel=0.01)
    both = f"{found['sinad']:.1f} dB with 1 % left out, and {found['sinad_all']:.1f} dB with every sample"
    assert both in run(name, "--plot", "y.svg").stdout and both in plotted("y.svg")
    assert (
        "left out" not in run(saved_csv("y.csv", KNOWN[:4_000], trusted=~wrong | (KNOWN[:4_000] < 1))).stdout
    )


@pytest.mark.parametrize("name", ["out.csv", "out.mat", "out.sigmf-meta"])
def test_a_file_says_whether_it_is_restored(name):
    for restore in [], ["--restore"]:
        settings = "-o", name, "--threshold", 1, "--bandwidth", 3_500, *restore
        run(*saved(RECORD.y[:3_000]), *settings, command=unfold)
        data = json.loads(run(name, "--json").stdout)
        assert (data["restored"], len(data["channels"])) == (bool(restore), 1)
        assert ("restored" in run(name).stdout) == bool(restore)


def test_the_plot_says_what_makes_its_figures_unsure():
    name = saved_csv("y.csv", tone(RATE / 3, count=999) + noise(-60, 999), restored=np.ones(999))
    assert "Warning: y.csv: harmonics fall on the sine" in run(name, "--plot", "y.svg").stderr
    assert "y.csv, restored" in plotted("y.svg") and "harmonics fall on the sine" in plotted("y.svg")
    assert "harmonics fall on the sine" in channels(name)[0]["warnings"][0]


def test_a_signal_may_be_called_restored():
    Path("y.csv").write_text("\n".join(["restored", *map(str, KNOWN[:1_000])]))
    assert not json.loads(run("y.csv", "--rate", RATE, "--json").stdout)["restored"]


def test_the_full_scale_and_the_tone_can_be_given():
    arguments = *saved((tone() + tone(5_000, -20))[:2_000]), "--frequency", 5_000, "--full-scale", 10
    (found,) = channels(*arguments)
    assert (found["frequency"], found["dbfs"], found["enob"]) == approx((5_000, -40, 3.03), rel=0.002)
    assert "-40.00 dBFS" in run(*arguments).stdout


def test_seconds_count_the_gaps_and_lift_the_default_limit(monkeypatch):
    monkeypatch.setattr("nodes.commands.source.SAMPLES", 500)
    rows = np.column_stack([np.arange(3_000) / RATE, KNOWN[:3_000]])
    np.savetxt("y.csv", np.delete(rows, np.s_[600:700], axis=0), delimiter=",", header="time,volts")
    limits = [], ["--seconds", 0.02], ["--seconds", 0.02, "--samples", 900], ["--seconds", 650 / RATE]
    assert [channels("y.csv", *each)[0]["used"] for each in limits] == [500, 2_048 - 100, 900, 600]


def test_a_long_file_is_measured_as_it_is_read(monkeypatch):
    monkeypatch.setattr("nodes.commands.measure.report.PART", 4_500)
    (found,) = channels(*saved(KNOWN))
    assert tuple(found[name] for name in ("sinad_all", "snr", "thd", "sfdr")) == KNOWN_FIGURES
    assert (found["parts"], found["used"]) == (4, len(KNOWN))


def test_a_lack_of_memory_is_explained(monkeypatch):
    monkeypatch.setattr("nodes.dsp.tones", lambda *_, **__: np.empty(10**18, np.uint8))
    with pytest.raises(ValueError, match="not enough memory: give fewer --samples"):
        run(*saved(KNOWN), "--tones")


def test_the_manual_shows_what_the_command_for_intermodulation_prints():
    x = 3 * (tone(1_000, count=5_000) + tone(1_170, count=5_000))
    saved_csv("two.csv", x + x**2 / 1_000 + x**3 / 10_000)
    assert (
        run(*shlex.split(examples("measuring.md", "sh")[2])[2:]).stdout == examples("measuring.md", "text")[2]
    )
    assert Path("imd.png").exists()
    (found,) = channels("two.csv", "--imd", "--bandwidth", "800:1400")
    assert (found["imd2"], found["imd3"]) == (None, approx(-63.4, abs=0.1))


def test_the_manual_shows_what_the_command_for_a_set_prints():
    for volts in 0.1, 1, 12, 16:
        record = Board().record(Signal("sine", volts, 1_234.5), 2_000)
        saved_csv(f"sine-{volts:04.1f}.csv", record.y + 2 * record.folds)
    arguments = shlex.split(examples("measuring.md", "sh")[3])[3:]
    assert run(*sorted(Path().glob("sine-*.csv")), *arguments).stdout == examples("measuring.md", "text")[3]
    assert Path("sinad.png").exists() and len(Path("sinad.csv").read_text().splitlines()) == 5


def test_a_bad_capture_loses_no_other_and_a_name_stays_text():
    good = [
        saved_csv(name, a * tone(count=999) + noise(-60, 999)) for name, a in (("=1+1.csv", 1), ("1e3", 10))
    ]
    Path("@junk.csv").write_text("junk")
    bad = "@junk.csv", "missing.csv", saved_csv("noise.csv", noise(0, 999))
    result = run(*bad, *good, "--table", "table.csv", "--json", status=1)
    assert all(f"Error: {name}: " in result.stderr for name in bad)
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["source"] for row in rows] == ["./@junk.csv", *bad[1:], "./=1+1.csv", "./1e3"]
    assert [row["error"][:6] for row in rows] == ["no tab", "no suc", "not a ", "", ""]
    assert [float(row["sinad"]) for row in rows[3:]] == approx([60, 80], abs=0.5)
    (found,) = json.loads(result.stdout)["dynamic_ranges"]
    assert (found["decibels"], found["is_open"]) == (approx(80, abs=0.5), True)
    with pytest.raises(ValueError, match="would be overwritten"):
        run(*good, "--table", good[0])


def test_a_set_that_varies_in_frequency_is_drawn_against_it():
    names = [saved_csv(f"{hz}.csv", tone(hz, -hz / 1e3, 999) + noise(-60, 999)) for hz in (510, 1_510, 3_510)]
    assert "dynamic range" not in run(*names, "--plot", "y.svg", "--bits", 8, "--full-scale", 1).stdout
    assert "frequency (Hz)" in plotted("y.svg") and "without folding (8 bits" in plotted("y.svg")


@pytest.mark.parametrize(
    "flags", ["--tones --imd", "--imd b.csv", "--tones --table t.csv", "--bits 8 b.csv", "--table t.txt"]
)
def test_flags_that_do_not_go_together(flags):
    run("a.csv", *flags.split(), status=2)
