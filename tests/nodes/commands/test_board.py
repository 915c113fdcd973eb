import os
import signal

import click
import numpy as np
import pytest
import serial
from click.testing import CliRunner

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.board.protocols.frames import FrameDecoder
from nodes.commands.board import simulator_options
from nodes.commands.terminal import Terminal
from stream.cli import main
from tests.daemon import PATIENCE, Daemon


def test_the_port_speaks_the_simulators_frames_until_it_is_stopped(tmp_path):
    link = tmp_path / "board"
    link.symlink_to(tmp_path / "left by a board that was killed")
    process = Daemon("board", "--link", link, "--signal", "fsk", "--set", "payload=packed")
    try:
        process.wait_for("Ctrl-C stops it")
        with serial.Serial(process.log.splitlines()[0], timeout=PATIENCE) as port:
            run, *_ = FrameDecoder().feed(port.read(2_000))
        truth = Board().record(EXPERIMENTS["fsk-1k5-2k5-8v5"].signal, len(run.values), start=run.start)
        assert np.array_equal(run.values, truth.codes)
        assert process.stop(signal.SIGTERM) == 0
        assert not link.is_symlink()
    finally:
        process.kill()


def test_the_flags_give_the_board_its_flaws():
    made = []
    command = click.command("flawed")(simulator_options(lambda simulator: made.append(simulator)))
    CliRunner().invoke(command, "--level-error 0.02 --settling 2e-6 --ringing 300e3 --slew-rate 1e6")
    board = Board(level_error=0.02, settling=2e-6, ringing=300e3, slew_rate=1e6)
    assert np.array_equal(made[0].truth(0, 500).codes, board.record(Signal(), 500).codes)
    assert made[0].summary.endswith("level error 20 mV, settling 2 µs, ringing 300 kHz, slew rate 1 V/µs")


def test_a_terminal_never_waits_and_counts_what_a_slow_reader_loses():
    with Terminal() as terminal:
        terminal.send(b"nobody hears this")
        with open(os.open(terminal.path, os.O_RDONLY | os.O_NOCTTY), "rb") as port:  # noqa: PTH123
            terminal.send(bytes(1_000_000))
            assert 0 < (kept := 1_000_000 - terminal.overrun) < 100_000
            assert port.read(kept) == bytes(kept)


def test_what_one_reader_left_unread_does_not_reach_the_next():
    with Terminal() as terminal:
        for text in b"stale", b"fresh":
            with open(os.open(terminal.path, os.O_RDONLY | os.O_NOCTTY), "rb", 0) as port:  # noqa: PTH123
                terminal.send(text)
                assert port.read(2) == text[:2]
            terminal.send(b"nobody hears this")


def test_a_link_never_replaces_a_file(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("precious")
    with pytest.raises(FileExistsError, match="give another name"):
        Terminal(notes)
    assert notes.read_text() == "precious"


def test_a_link_needs_its_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        Terminal(tmp_path / "missing" / "board")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("settling=2", "2 µs is 2e-6"),
        ("nois=1", 'did you mean "noise"'),
        ("noise", "KEY=VALUE"),
        ("frequency=1e6", "lower the frequency"),
    ],
)
def test_a_mistake_is_one_line(setting, message):
    result = CliRunner().invoke(main, ["board", "--set", setting])
    assert result.exit_code != 0
    [line] = result.stderr.splitlines()
    assert message in line
