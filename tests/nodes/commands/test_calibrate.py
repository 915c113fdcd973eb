import re
import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

from nodes.board import Board, Signal
from nodes.board.protocols.frames import encode
from nodes.commands.calibrate import calibrate
from nodes.commands.unfold import unfold
from tests.daemon import free_port

RECORD = Board(step_error=0.05).record(Signal("two-tones", 8, 2_345, 456), 30_720)
SETTINGS = ("--rate", 102_400, "--bandwidth", 2_400)

LIVE = """
nodes.board = {{type = "simulated", step_error = 0.05}}
nodes.frames = {{type = "frames", input = "board", rate = 102_400}}
nodes.unfold = {{type = "uslse", input = "frames", bandwidth = 3_500}}
nodes.out = {{type = "publish", input = "{source}", endpoint = "{endpoint}"}}
"""


def run(*arguments, status=0):
    result = CliRunner().invoke(calibrate, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def settings(*arguments):
    return tomllib.loads(run(*arguments).stdout)


def saved(tmp_path, y):
    np.save(tmp_path / "y.npy", y)
    return tmp_path / "y.npy"


@pytest.mark.parametrize("hint", [(), ("--threshold", 1)])
def test_it_prints_settings_that_are_toml(tmp_path, hint):
    found = settings(saved(tmp_path, RECORD.y + 0.2), *SETTINGS, *hint)
    assert found == {"threshold": pytest.approx(1.05, rel=0.002), "bias": pytest.approx(2.2, abs=0.03)}


def test_the_printed_flags_leave_nothing_to_correct(tmp_path):
    path = saved(tmp_path, RECORD.y - 0.3)
    flags = run(path, *SETTINGS, "--offset", 0.1).stdout.split("modstream unfold:")[1].split()
    assert settings(path, *SETTINGS, *flags) == {"threshold": pytest.approx(1.05, rel=0.002)}


def test_a_serial_dump_with_lost_frames(tmp_path):
    spans = [slice(first, first + 5_120) for first in range(0, 30_720, 5_376)][:5]
    dump = b"".join(encode(RECORD.codes[span], RECORD.counts[span], span.start) for span in spans)
    (tmp_path / "dump.bin").write_bytes(dump)
    assert settings(tmp_path / "dump.bin", *SETTINGS)["threshold"] == pytest.approx(1.05, rel=0.002)


@pytest.mark.parametrize("source", ["frames", "unfold"])
def test_a_live_stream_folded_or_not(daemon, source):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    daemon(LIVE.format(source=source, endpoint=endpoint))
    found = settings(endpoint, "--samples", 40_000, "--bandwidth", 3_500)
    assert found["threshold"] == pytest.approx(1.05, rel=0.002)


def test_a_channel_that_cannot_tell_does_not_hide_one_that_can(tmp_path):
    quiet = 0.5 * np.sin(np.arange(len(RECORD.y)) / 20)
    result = run(saved(tmp_path, np.column_stack([quiet, RECORD.y])), *SETTINGS, "--threshold", 1, status=1)
    assert "cannot tell: channel 1: only 0 folds" in result.stderr
    assert result.stdout.startswith("# channel 2: fold step 2.")


def test_each_channel_starts_from_its_own_threshold_and_the_last_line_gives_them_all(tmp_path):
    printed = run(saved(tmp_path, np.outer(RECORD.y, [1, 0.5])), *SETTINGS, "--threshold", "1,0.5").stdout
    setting, flag = printed.split("For all the channels: ")[1].split(", or --threshold ")
    assert tomllib.loads(setting)["threshold"] == pytest.approx([1.05, 0.525], rel=0.002)
    assert list(map(float, flag.split(","))) == tomllib.loads(setting)["threshold"]


def test_a_nominal_threshold_that_is_far_off_still_leads_to_the_true_one(tmp_path):
    found = settings(saved(tmp_path, RECORD.y), *SETTINGS, "--threshold", 0.6)
    assert found["threshold"] == pytest.approx(1.05, rel=0.002)


def test_a_noisy_signal_is_called_rough(tmp_path):
    record = Board().record(Signal("sine", 6.5, 1_500, noise=0.05), 10_000)
    assert "rough" in run(saved(tmp_path, record.y), *SETTINGS).stdout


def test_noise_gives_no_settings(tmp_path):
    result = run(saved(tmp_path, np.random.default_rng(0).uniform(-1, 1, 5_000)), *SETTINGS, status=1)
    assert "cannot tell" in result.stderr
    assert not result.stdout


def test_file_options_are_refused_for_a_stream():
    assert "describe a file" in run("tcp://127.0.0.1:1", "--scale", 2, status=2).stderr


@pytest.mark.parametrize("name", ["bursts/sine-100", "bursts/sine-400", "capture/two-tone-8k"])
def test_real_captures_come_near_their_labels(shared_data, tmp_path, name):
    case = np.load(shared_data / "cases" / f"{name}.npz")
    printed = run(saved(tmp_path, case["y"]), "--rate", case["rate"], "--bandwidth", case["bandwidth"]).stdout
    assert tomllib.loads(printed)["threshold"] == pytest.approx(case["threshold"], rel=0.05)


def test_a_slow_uneven_board_is_described(tmp_path):
    board = Board(level_error=0.02, settling=2e-6)
    printed = run(
        saved(tmp_path, board.record(Signal("two-tones", 8, 2_345, 456), 30_720).y), *SETTINGS
    ).stdout
    assert float(re.search(r"time constant of (\S+) µs", printed)[1]) == pytest.approx(2, rel=0.15)
    assert float(re.search(r"\+3: (\S+) V", printed)[1]) == pytest.approx(board.levels[3], abs=0.003)
    assert "threshold" in tomllib.loads(printed)


def test_unfolded_samples_that_do_not_say_so_are_refused(tmp_path):
    unfolded = saved(tmp_path, RECORD.y + 2 * RECORD.folds)
    assert "are not folded at" in run(unfolded, "--threshold", 1, *SETTINGS, status=1).stderr


def test_a_restored_recording_is_refused_since_it_would_look_ideal(tmp_path):
    restored = tmp_path / "restored.sigmf-meta"
    options = [saved(tmp_path, RECORD.y), "-o", restored, "--threshold", 1, *SETTINGS, "--restore"]
    assert CliRunner().invoke(unfold, list(map(str, options))).exit_code == 0
    assert "the samples are restored" in run(restored, status=1).stderr


def test_a_real_captures_threshold_stands_unless_the_samples_refute_it(shared_data, tmp_path):
    case = np.load(shared_data / "field" / "hardware" / "sine-100.npz")
    options = saved(tmp_path, case["y"]), "--rate", case["rate"], "--bandwidth", case["bandwidth"]
    assert settings(*options, "--threshold", 1.08)["threshold"] == 1.08
    assert settings(*options, "--threshold", 1)["threshold"] == pytest.approx(1.08, rel=0.02)


@pytest.mark.parametrize(
    ("board", "amplitude", "says"),
    [
        (
            Board(),
            7,
            r"trips at \+(0\.99|1\.00).*\n# loop delay rising: 3\.\d+ ±.*\n.*falling: (5\.[89]|6\.[01])",
        ),
        (Board(gate=True), 7, "trips at .*\n# loop delay rising: cannot tell: .* S gate"),
        (Board(rise_delay=0), 7, "rising: cannot tell: it is too short"),
        (Board(), 2, "cannot tell the trip points or the loop delay: the folds' slopes"),
    ],
)
def test_the_trip_points_and_delays_are_told_only_if_they_show(tmp_path, board, amplitude, says):
    printed = run(saved(tmp_path, board.record(Signal("sine", amplitude, 987.6), 5_000).y), *SETTINGS).stdout
    assert re.search(says, printed), printed
    assert list(tomllib.loads(printed)) == ["threshold"]
