import os
import re
import sys

import numpy as np
import pytest
import sigmf
import soundfile
from click.testing import CliRunner
from scipy.io import loadmat

from nodes.board import Board, Signal
from nodes.board.protocols.frames import encode
from nodes.commands.unfold import unfold
from nodes.dsp import Reason
from nodes.formats.write import SAMPLES_ONLY, WRITERS
from tests.nodes.dsp.pairs import LOUD, PAIR, WHITE, folded_twice
from tests.nodes.formats.helpers import BANDWIDTH, RATE, Loaded, assert_same, fold, signal

X = signal(3_072)
SETTINGS = ("--threshold", 1, "--bandwidth", BANDWIDTH, "--method", "uslse")
KEPT = np.delete(np.arange(len(X)), range(1_280, 1_792))
WITH_GAP = np.where(np.isin(np.arange(len(X)), KEPT), X, np.nan)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("in.npz", y=fold(X), rate=RATE)
    np.savetxt("gap.csv", np.column_stack([KEPT / RATE - 0.001, fold(X)[KEPT]]), delimiter=",")


def run(*arguments, status=0):
    result = CliRunner().invoke(unfold, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_the_exports_unfold_to_the_reference(shared_data):
    expected = np.load(shared_data / "exports" / "expected.npz")
    exports = [path for path in (shared_data / "exports").iterdir() if path.suffix != ".npz"]
    assert exports
    for path in exports:
        run(path, "-o", "out.npy", "--threshold", 1, "--bandwidth", 2500)
        assert_same(np.load("out.npy"), expected["y"] + 2 * expected["folds"], 1e-4)


@pytest.mark.parametrize("name", ["sine-100", "sine-400"])
def test_the_burst_captures_unfold_from_a_bare_column(shared_data, name):
    case = np.load(shared_data / "cases" / "bursts" / f"{name}.npz")
    np.savetxt("bare.txt", case["y"], "%.3f")
    run("bare.txt", "-o", "out.mat", *(f"--{key}={case[key]}" for key in ("threshold", "rate", "bandwidth")))
    errors = loadmat("out.mat")["fold"].ravel() - case["folds"]
    assert np.mean(errors == np.median(errors)) > 0.9


def test_the_default_method_needs_no_bandwidth():
    assert "by auto" in run("in.npz", "-o", "out.npy", "--threshold", 1)
    assert_same(np.load("out.npy"), X)


def test_the_summary():
    summary = run("gap.csv", "-o", "out.npy", *SETTINGS)
    for fact in (
        "2,560 samples",
        "102400 Hz",
        f"{np.abs(X[KEPT]).max():.2f} thresholds",
        "trusted   100 %",
        "samples 1,280 to 1,791 (0.011500 to 0.016490 s)",
        "NaN in the gaps",
        "level     assumed from the mean",
        "breaks    1,",
        "sample 1,792 (0.016500 s)",
        "reasons   1  a gap or damaged samples: check the link",
        "does not mark the breaks",
    ):
        assert fact in summary


def test_restoring_gives_the_input_and_says_what_it_learnt():
    record = Board(step_error=0.02, settling=1e-6).record(Signal("two-tones", 6, 2_345, 456), 12_000)
    np.savez("flawed.npz", y=record.y, rate=RATE)
    summary = run("flawed.npz", "-o", "out.npy", "--threshold", 1, "--bandwidth", 2_500, "--restore")
    step, settling = re.search(r"board +fold step ([\d.]+) .* of ([\d.]+) µs", summary).groups()
    assert float(step) == pytest.approx(2.04, abs=0.003)
    assert float(settling) == pytest.approx(1, abs=0.2)
    assert float(re.search(r"\+3: ([\d.]+) V", summary)[1]) == pytest.approx(6.12, abs=0.01)
    assert "by auto, restored" in summary
    assert np.std(np.load("out.npy") - record.signal) < 0.005


def test_restoring_says_when_it_had_no_folds_to_learn_from():
    np.savez("small.npz", y=X / 10, rate=RATE)
    assert "too few clear folds" in run("small.npz", "-o", "out.npy", *SETTINGS, "--restore")


def test_a_wild_sample_sets_neither_the_peak_nor_the_scale_of_the_plot(tmp_path):
    np.savez("wild.npz", y=np.where(np.arange(len(X)) == 1_500, 9.9e37, fold(X)), rate=RATE)
    summary = run("wild.npz", "--plot", "out.svg", *SETTINGS)
    assert f"{np.abs(X).max():.2f} thresholds" in summary
    assert "sample 1,500 (0.014648 s)" in summary
    assert "<!-- 1e3" not in (tmp_path / "out.svg").read_text()  # the axis's exponent


def test_the_summary_hints_at_wrong_settings():
    np.savez("small.npz", y=X / 10, rate=RATE)
    assert "no sample was folded" in run("small.npz", "-o", "out.npy", *SETTINGS)
    assert "little is trusted" in run("in.npz", "-o", "out.npy", *SETTINGS, "--rate", 6_000)


def test_times_in_an_unstated_unit_call_for_the_rate():
    np.savetxt("ms.csv", np.column_stack([np.arange(len(X)) / RATE * 1e3, fold(X)]), delimiter=",")
    assert "pass --rate" in run("ms.csv", "-o", "out.npy", *SETTINGS, status=1)
    run("ms.csv", "-o", "out.npy", *SETTINGS, "--rate", RATE)
    assert_same(np.load("out.npy"), X)


def test_an_unfolded_recording_is_not_unfolded_again():
    run("in.npz", "-o", "out.sigmf-meta", *SETTINGS)
    assert "unfolded already" in run("out.sigmf-meta", "-o", "again.npy", *SETTINGS, status=1)


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_keeps_gaps_in_place(suffix, tmp_path):
    run("gap.csv", "-o", f"out{suffix}", *SETTINGS)
    loaded = Loaded(tmp_path / f"out{suffix}", rate=RATE if suffix == ".npy" else None)
    assert_same(loaded.samples, WITH_GAP, 1e-6)
    assert loaded.rate == RATE


def test_other_programs_read_the_outputs():
    for suffix in ".csv", ".mat", ".wav", ".sigmf-meta", ".sigmf":
        run("gap.csv", "-o", f"out{suffix}", *SETTINGS)
    for table in np.genfromtxt("out.csv", delimiter=",", names=True), loadmat("out.mat", squeeze_me=True):
        assert_same(table["time"], KEPT / RATE - 0.001)
        assert_same(table["value"], X[KEPT])
        assert_same(table["fold"], (X - fold(X))[KEPT] / 2)
        assert table["trusted"].all()
    assert_same(soundfile.read("out.wav")[0], WITH_GAP, 1e-6)
    for name in "out.sigmf-meta", "out.sigmf":
        recording = sigmf.fromfile(name)
        recording.validate()
        assert [capture["core:global_index"] for capture in recording.get_captures()] == [0, 1_792]


@pytest.mark.parametrize("suffix", WRITERS)
def test_doubt_is_in_the_file_or_the_summary_says_that_it_is_not(suffix, tmp_path):
    y = fold(X)
    y[1_500:1_700] = np.random.default_rng(0).uniform(-1, 1, 200)
    np.savez("noisy.npz", y=y, rate=RATE)
    summary = run("noisy.npz", "-o", f"out{suffix}", *SETTINGS)
    assert "doubtful  " in summary
    if "does not mark the doubtful samples" not in summary:
        trusted = Loaded(tmp_path / f"out{suffix}").track("trusted")
        assert trusted[:500].all() and not trusted[1_520:1_680].any()


@pytest.mark.parametrize("suffix", sorted(set(WRITERS) - set(SAMPLES_ONLY)))
def test_each_channels_flags_are_written_and_read_back(suffix, tmp_path):
    index = np.arange(len(X))[:, None]
    missing = index == [-1, 2_000]
    np.savez("in.npz", y=np.where(missing, np.nan, fold(np.column_stack([X / 2, X / 2]))), rate=RATE)
    run("in.npz", "-o", f"new/out{suffix}", *SETTINGS, "--level", "start-in-range")
    both = Loaded(path := tmp_path / f"new/out{suffix}")
    assert both.samples.shape == missing.shape
    assert np.array_equal(both.track("trusted"), ~missing)
    assert np.array_equal(both.track("breaks"), index == [-1, 2_001])
    assert both.track("anchored")[:2_000].all()
    assert np.array_equal(both.track("reasons"), Reason.GAP * (missing | both.track("breaks")))
    first = Loaded(path, column=({".csv": "value_1", ".tsv": "value_1", ".mat": "value:1"}.get(suffix, "1"),))
    assert first.track("trusted").all() and not first.track("breaks").any()


def test_a_csv_has_its_level_columns_after_every_channels_first_three(tmp_path):
    np.save("in.npy", fold(np.column_stack([X, X])))
    run("in.npy", "-o", "out.csv", "--rate", RATE, *SETTINGS)
    assert (
        (tmp_path / "out.csv")
        .read_text()
        .startswith(
            "time,value_1,fold_1,trusted_1,value_2,fold_2,trusted_2,breaks_1,anchored_1,breaks_2,anchored_2,"
            "reasons_1,reasons_2\n"
        )
    )


@pytest.mark.parametrize("suffix", [".mat", ".sigmf-meta"])
@pytest.mark.parametrize("given", ["in the file", "as a flag"])
def test_each_channel_has_its_own_threshold(given, suffix, tmp_path):
    in_file, flag = ([1, 0.5], ()) if given == "in the file" else (3, ("--threshold", "1,0.5"))
    np.savez("in.npz", y=np.outer(fold(X), [1, 0.5]), rate=RATE, threshold=in_file)
    summary = run("in.npz", "-o", f"out{suffix}", "--plot", "out.png", "--bandwidth", BANDWIDTH, *flag)
    loaded = Loaded(tmp_path / f"out{suffix}")
    assert_same(loaded.samples, np.outer(X, [1, 0.5]), 1e-6)
    assert loaded.threshold == (1, 0.5)
    assert re.search(rf"channel 2 .* peak {np.abs(X).max():.2f} thresholds of 0.5 V", summary)


def test_a_dead_channel_leaves_the_other_its_trust_in_the_summary():
    np.save("in.npy", np.column_stack([fold(X), np.random.default_rng(0).uniform(-1, 1, len(X))]))
    summary = run("in.npy", "-o", "out.npy", "--rate", RATE, *SETTINGS)
    for words in "channel 1 100 % trusted", "channel 2 0 % trusted", "little is trusted in some channels":
        assert words in summary


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf"])
def test_over_range_is_in_the_summary_the_plot_and_the_recording(suffix, tmp_path):
    record = Board().record(Signal("sine", 20, 200), 10_240)
    (tmp_path / "dump.bin").write_bytes(encode(record.codes, record.counts, 0))
    summary = run("dump.bin", "-o", f"new/out{suffix}", "--plot", "out.svg", "--rate", RATE, *SETTINGS[:4])
    loaded = Loaded(tmp_path / f"new/out{suffix}")
    assert f"over range: {loaded.track('over_range').sum():,} samples" in summary
    assert np.array_equal(loaded.track("clipped"), record.clipped)
    assert len(list((tmp_path / "new").iterdir())) == 1 or suffix != ".sigmf"
    for words in "over range", "level anchored":
        assert words in (tmp_path / "out.svg").read_text()


def test_a_contradicted_threshold_is_a_warning():
    summary = run("in.npz", "-o", "out.npy", "--threshold", 0.6, "--bandwidth", BANDWIDTH)
    assert re.search(r"warning +.*0\.6 V", summary)
    assert "warning   set the threshold to 1, or turn on restore" in summary
    assert "reasons   3,072  a wrong threshold: " in summary


def test_the_summary_says_when_the_signal_is_too_steep_for_the_board():
    record = Board(closed_loop=True).record(Signal("sine", 12, 6_000), 5_000)
    np.savez("steep.npz", y=record.y, counts=record.counts, clipped=record.clipped, rate=RATE)
    summary = run("steep.npz", "-o", "out.npy", "--threshold", 1, "--bandwidth", 7_000)
    assert re.search(r"reasons +[\d,]+  too steep for the board: lower the input's amplitude", summary)
    assert "warning   the signal is too steep for the board" in summary


@pytest.mark.parametrize(
    ("signal_", "flags", "words"),
    [
        (LOUD, ("--bandwidth", 25_000), "by auto"),
        (X * 2, (), "by auto"),
        (WHITE, (), "no fold shows, so the combined samples are given as they are"),
        (WHITE, ("--bandwidth", RATE / 2), "not oversampled, so the combined samples are given as they are"),
    ],
)
def test_two_channels_are_combined_and_then_unfolded_if_they_can_be(signal_, flags, words, tmp_path):
    np.savez("pair.npz", y=folded_twice(signal_), rate=RATE, threshold=PAIR)
    summary = run("pair.npz", "-o", "out.csv", "--combine", *flags)
    assert words in summary and "trusted   100 %" in summary and "warning" not in summary
    assert "thresholds of 0.25 and 0.3 V into one of 1.5 V" in summary
    assert_same(Loaded(tmp_path / "out.csv").samples, signal_)


def test_combining_warns_of_swapped_thresholds_and_of_a_signal_beyond_its_range(tmp_path):
    np.savez("pair.npz", y=folded_twice(LOUD), rate=RATE)
    combining = "pair.npz", "-o", "out.mat", "--combine", "--threshold"
    assert "the input may be larger" in run(*combining, "0.25,0.3", "--bandwidth", RATE)
    summary = run(*combining, "0.3,0.25", "--bandwidth", 25_000)
    assert "warning   channel 1 folds at about ±0.25 V" in summary and "trusted   0 %" in summary
    assert (Loaded(tmp_path / "out.mat").track("reasons") & Reason.DISAGREEMENT).all()
    assert "one is a multiple of the other" in run(*combining, "0.25,0.5", status=1)
    assert "input has 1" in run("in.npz", *combining[1:], "1,1.2", status=1)


def test_a_band_pass_signal():
    volts = 6 * np.sin(2 * np.pi * 36_100 / RATE * np.arange(12_000)).round(3)
    np.savez("in.npz", y=fold(volts), rate=RATE)
    run("in.npz", "-o", "out.npy", "--threshold", 1, "--bandwidth", "35000:37000")
    assert_same(np.load("out.npy"), volts)


@pytest.mark.parametrize(
    "flag", ["--bandwidth=2:1", "--bandwidth=:5", "--bandwidth=1:2:3", "--threshold=1,0"]
)
def test_a_bad_band_or_list_is_refused(flag):
    assert f"Invalid value for '{flag.split('=')[0]}'" in run("in.npz", "-o", "out.npy", flag, status=2)


def test_doubt_in_the_input_stays():
    trusted = np.arange(len(X)) != 2_000
    np.savez("in.npz", y=fold(X), trusted=trusted, rate=RATE)
    assert "sample 2,000 " in run("in.npz", "-o", "out.mat", *SETTINGS)
    assert_same(loadmat("out.mat")["trusted"].ravel(), trusted)


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.parametrize("kind", ["channels", "complex", "both"])
def test_channels_and_iq_unfold_one_by_one(kind, suffix, tmp_path):
    pair = np.column_stack([X, signal(len(X), phase=2)])
    volts = {"channels": pair, "complex": pair @ [1, 1j], "both": pair - 1j * pair}[kind]
    np.save("in.npy", fold(volts))
    run("in.npy", "-o", f"out{suffix}", "--rate", RATE, *SETTINGS)
    if suffix in (".csv", ".tsv", ".wav"):
        volts = volts.view(float).reshape(len(X), -1)
    assert_same(Loaded(tmp_path / f"out{suffix}", rate=RATE).samples, volts, 1e-6)


def test_the_input_is_never_overwritten(tmp_path):
    run("in.npz", "-o", "take.sigmf-meta", *SETTINGS)
    (tmp_path / "soft.csv").symlink_to("gap.csv")
    os.link("gap.csv", "hard.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for arguments in (
        ["gap.csv", "-o", tmp_path / "gap.csv"],
        ["gap.csv", "-o", "soft.csv"],
        ["gap.csv", "-o", "hard.csv"],
        ["gap.csv", "-o", "new/../gap.csv"],
        ["gap.csv", "in.npz", "-o", ".", "--format", "csv"],
        ["take.sigmf-data", "-o", "take.sigmf-meta"],
    ):
        assert "is an input" in run(*arguments, *SETTINGS, status=1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("suffix", WRITERS)
def test_a_failure_midway_leaves_the_old_output(suffix, tmp_path):
    run("in.npz", "-o", f"out{suffix}", *SETTINGS)
    np.savez("in.npz", y=np.append(np.zeros(65_536), 100 * X), rate=RATE)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    run("in.npz", "-o", f"out{suffix}", *SETTINGS, status=1)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("nowhere.csv -o out.npy --threshold 1", "no such file"),
        ("in.npz -o out.xlsx --threshold 1", "must end in one of .npy"),
        ("in.npz --plot out.bmp --threshold 1", "must end in one of .png"),
        ("in.npz -o out.npy", "--threshold"),
        ("in.npz -o out.npy --threshold 1 --method uslse", "needs a bandwidth"),
        ("in.npz -o out.npy --threshold 1 --bandwidth 60000", "Nyquist"),
        ("in.npz -o out.npy --threshold 1 --bandwidth 100:60000", "Nyquist"),
        ("in.npz -o out.npy --threshold 1,2", "list of 2, but the samples have 1 channel"),
        ("in.npz -o out.npy --threshold 1 --method counts", "needs the board's fold counts"),
        ("in.npz -o out.npy --threshold 0.001 --method counts", "--scale"),
        ("in.npz -o gap.csv/out.npy --threshold 1 --method counts", "cannot be written"),
        ("in.npz gap.csv -o out.npy --threshold 1", "need a folder"),
    ],
)
def test_a_mistake_is_one_line_with_the_remedy(arguments, remedy):
    (line,) = run(*arguments.split(), status=1).splitlines()
    assert remedy in line


def test_an_enormous_gap_is_not_filled():
    np.savez("far.npz", y=fold(X), t=(np.arange(len(X)) + 10**10 * (np.arange(len(X)) > 2_000)) / RATE)
    assert "too long to fill" in run("far.npz", "-o", "out.npy", *SETTINGS, status=1)
    run("far.npz", "-o", "out.csv", "--plot", "out.png", *SETTINGS)


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [("soundfile", "-oout.wav", "files"), ("matplotlib.figure", "--plot=p.png", "plot")],
)
def test_a_missing_extra_is_named(monkeypatch, module, option, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"`{extra}` extra" in run("in.npz", option, *SETTINGS, status=1)


def test_the_plot_shows_three_panels_and_keeps_a_name_as_text(tmp_path):
    (tmp_path / "gap.csv").rename("$a_$.csv")
    run("$a_$.csv", "--plot", "plot.svg", *SETTINGS)
    picture = (tmp_path / "plot.svg").read_text()
    for words in (
        "folded (V)",
        "fold count",
        "unfolded (V)",
        "close-up",
        "gap",
        "break",
        "level assumed",
        "$a_$.csv",
    ):
        assert words in picture
