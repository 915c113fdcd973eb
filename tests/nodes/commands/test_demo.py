import re
import socket
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from click.testing import CliRunner

import nodes.commands.demo
from nodes.board import PAPER_BOARD, Board
from nodes.commands.demo import Referee
from nodes.simulated import Simulated
from stream import Chunk, subscribe
from stream.cli import main
from stream.testing import drive
from tests.daemon import PATIENCE, Daemon

ANY_PORTS = ["--endpoint", "tcp://127.0.0.1:0", "--scope-port", "0"]


def demo(*options):
    return CliRunner().invoke(main, ["demo", "--seconds", "0.5", *options])


def test_it_serves_what_it_announces_and_sums_up_at_ctrl_c(tmp_path):
    process = Daemon("demo", *ANY_PORTS, cwd=tmp_path)
    try:
        with build_opener(ProxyHandler({})).open(process.wait_for(r"Scope: +(\S+)")[1]) as page:
            assert page.headers.get_content_type() == "text/html"
        with subscribe(process.wait_for(r"modstream tail (\S+)")[1], timeout=PATIENCE) as subscription:
            assert next(subscription).meta["method"] == "auto"
        process.wait_for(r"locked +peak \d")
        assert process.stop() == 0
    finally:
        process.kill()
    assert re.search(r": ([1-9][\d,]+) of \1 samples on the right fold", process.log)


@pytest.mark.parametrize(("asked_for", "exit_code"), [(False, 0), (True, 1)])
def test_a_taken_port_is_avoided_unless_it_was_asked_for(monkeypatch, asked_for, exit_code):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(nodes.commands.demo, "PUBLISH_PORT", port)
        result = demo(
            "--method", "lp", "--scope-port", "0", *["--endpoint", f"tcp://127.0.0.1:{port}"] * asked_for
        )
    assert result.exit_code == exit_code
    assert (str(port) if asked_for else "51,200 of 51,200 samples") in result.output


@pytest.mark.parametrize("amplitude", ["20", "100"])
def test_over_range_is_said_and_nothing_wrong_is_trusted(tmp_path, amplitude):
    process = Daemon("demo", "--amplitude", amplitude, *ANY_PORTS, cwd=tmp_path)
    try:
        process.wait_for(r"kHz +(over range|too steep for the board) +peak")
        assert process.stop() == 0
    finally:
        process.kill()
    assert re.search(r"[1-9][\d,]* wrong \(0 of them trusted\)", process.log)
    assert "samples were over range" in process.log


def test_the_referee_goes_by_the_input_and_not_by_the_boards_fold():
    simulator = Simulated(signal="sine", amplitude=20, frequency=100)
    truth = simulator.truth(0, 1_024)
    tracks = {"folds": truth.folds, "over_range": np.zeros(1_024, bool)}
    drive(
        referee := Referee(simulator=simulator), [Chunk(truth.y + 2 * truth.folds, 0, 102_400, tracks=tracks)]
    )
    assert referee.wrong_but_trusted == pytest.approx(
        np.sum((truth.signal > 16.3) | (truth.signal < -17)), abs=2
    )


def judged(simulator, samples):
    tracks = {"over_range": np.zeros(len(samples), bool)}
    drive(referee := Referee(simulator=simulator), [Chunk(samples, 0, 102_400, tracks=tracks)])
    return referee.wrong


def test_a_late_sample_on_its_own_fold_is_right():
    simulator = Simulated(signal="sine", frequency=4_500, **vars(PAPER_BOARD) | {"adc_high": 3.0})
    truth = simulator.truth(0, 2_000)
    unfolded = truth.y + 2 * truth.folds
    assert abs(unfolded - truth.signal).max() > 1
    assert judged(simulator, unfolded) == judged(simulator, truth.signal) == 0
    assert judged(simulator, unfolded + 4) == 2_000


def test_the_gate_does_not_excuse_a_clipped_sample():
    simulator = Simulated(signal="sine", amplitude=20, frequency=100, **vars(PAPER_BOARD))
    truth = simulator.truth(0, 1_024)
    beyond = np.sum((truth.signal > 16.3) | (truth.signal < -17))
    assert judged(simulator, truth.y + 2 * truth.folds) == pytest.approx(beyond, abs=2)


@pytest.mark.parametrize(
    ("settings", "says"),
    [
        ([], "a second, closed loop, S gate. Method"),
        (["gate=false"], "a second, closed loop. Method"),
        (["gate=false", "closed_loop=false"], "a second. Method"),
        (["adc_bits=8", "adc_low=-3", "adc_high=3", "trip=1.5"], "S gate, trips at 1.5 V. Method"),
    ],
)
def test_the_board_is_the_papers_unless_it_is_changed(settings, says):
    flags = [word for setting in settings for word in ("--set", setting)]
    result = demo("--amplitude", "4", "--frequency", "1000", *flags, *ANY_PORTS)
    assert says in result.output
    assert "51,200 of 51,200 samples on the right fold" in result.output


def test_the_summary_owns_up_to_wrong_samples():
    result = demo("--method", "counts", *ANY_PORTS)
    wrong, trusted = (
        int(n.replace(",", "")) for n in re.search(r"(\S+) wrong \((\S+)", result.output).groups()
    )
    assert 0.01 < wrong / 51_200 < 0.015  # the counts that are read after the next fold
    assert result.exit_code == (1 if trusted else 0)


def test_it_restores_a_flawed_board_and_says_what_it_learnt():
    result = demo("--level-error", "0.02", "--settling", "1e-6", "--restore", *ANY_PORTS)
    assert result.exit_code == 0, result.output
    assert "51,200 of 51,200 samples on the right fold" in result.output
    assert float(re.search(r"time constant of (\S+) µs", result.output)[1]) == pytest.approx(1, rel=0.2)
    assert float(re.search(r"\+2: (\S+) V", result.output)[1]) == pytest.approx(
        Board(level_error=0.02).levels[2], abs=0.002
    )


@pytest.mark.parametrize("burst", [500, 512], ids=["bare words", "frames"])
def test_a_board_that_samples_in_bursts(burst):
    result = demo("--set", f"burst={burst}", "--set", "paced=false", *ANY_PORTS)
    assert result.exit_code == 0
    assert f"{6 * burst:,} of {6 * burst:,} samples on the right fold" in result.output
