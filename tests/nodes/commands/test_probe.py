"""The ports are pseudo-terminals and loopback sockets. A wrong baud rate is simulated, bit by bit."""

import contextlib
import itertools
import re
import socket
import threading
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nodes.board import Board, Signal
from nodes.commands import probe
from nodes.commands.probe import listening
from nodes.commands.terminal import Terminal
from stream import Bytes, Graph
from stream.cli import main
from stream.testing import drive
from tests.nodes.board.streams import STREAMS, over_uart

RATE = 10_000
RECORD = Board(rate=RATE).record(Signal("sine", 6.5, 123.4), 40_960)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["probe", *map(str, arguments)])
    assert result.exit_code == status, result.output
    return result.output


@contextlib.contextmanager
def sending(data, send):
    """At the board's pace, round and round."""
    done, size = threading.Event(), len(data) // 512

    def board():
        began = time.monotonic()
        for number in itertools.count():
            if done.wait(began + number * 80 / RATE - time.monotonic()):
                return
            with contextlib.suppress(OSError):  # the listener has left
                send(data[number % 512 * size :][:size])

    (thread := threading.Thread(target=board)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def probed(data, *options, status=0):
    with Terminal(Path('my "port"')) as terminal, sending(data, terminal.send):
        return run(terminal.path, "--seconds", 1, "--baudrate", 9_600, *options, status=status)


@pytest.mark.parametrize("name", ["frames", "lines with counts", "big words", "packets"])
def test_the_config_decodes_the_bytes_that_were_saved(name):
    kind, encode, _ = STREAMS[name]
    probed(data := encode(RECORD), "--save", "raw.bin", "--bandwidth", "50:300", "--threshold", 1.05)
    graph = Graph.from_toml("board.toml")
    graph.check()  # which a baud rate of 9,600 would not pass
    assert graph.nodes["port"].device == str(Path('my "port"').absolute())
    assert (graph.nodes["unfold"].bandwidth, graph.nodes["frames"].threshold) == ((50, 300), 1.05)
    assert type(graph.nodes["frames"]).__name__.lower() == kind
    raw = Path("raw.bin").read_bytes()
    assert raw[:200] in data
    longest = max(drive(graph.nodes["frames"], [Bytes(raw)]), key=len)
    assert len(longest) > 1_000 and longest.samples.tobytes() in RECORD.y.tobytes()


def test_bursts_a_long_wait_and_an_impossible_bandwidth_are_pointed_out(monkeypatch):
    data = STREAMS["lines"][1](RECORD).splitlines(keepends=True)
    pieces = [(0.5 * burst, b"".join(data[256 * burst :][:256])) for burst in range(7)]
    monkeypatch.setattr(probe, "_hear", lambda *_: (115_200, pieces))
    printed = run("COM3", "--bandwidth", 3_500)
    assert "rate      512 samples" in printed and "nothing comes out for 8 s" in printed
    assert "--bandwidth is left out" in printed
    assert "bursts, up to 0.5 s apart" in Path("board.toml").read_text("utf-8")
    Graph.from_toml("board.toml").check()


def test_noise_is_dumped_and_saved_and_gives_no_config():
    printed = probed(np.random.default_rng(0).bytes(80_000), "--save", "raw.bin", status=1)
    assert "unknown bytes" in printed and f"0000  {Path('raw.bin').read_bytes()[:16].hex(' ')}" in printed
    assert not Path("board.toml").exists()


def test_the_rate_is_measured_through_bursts_and_a_stall():
    data, rng = STREAMS["words"][1](RECORD), np.random.default_rng(0)
    due = np.arange(1, 257) * 160 / 12_345
    came = np.maximum.accumulate(
        np.ceil(due * 1e3) / 1e3 + rng.exponential(0.002, 256) + 0.3 * (np.arange(256) == 250)
    )
    pieces = [(when, data[320 * number :][:320]) for number, when in enumerate(came.tolist())]
    decoder = probe.decoders.Words(rate=1).decoder()
    assert probe.pace.sample_rate(decoder, pieces) == pytest.approx(12_345, rel=1e-3)


class Adapter:
    """Has no 3 Mbaud, as a CH340 has not."""

    def __init__(self, data, sent):
        self._data, self._sent = data, sent

    def __setattr__(self, name, value):
        if (name, value) == ("baudrate", 3_000_000):
            raise ValueError("Failed to set custom baud rate")
        super().__setattr__(name, value)

    def heard(self, seconds, *_):
        return (
            [(0.0, over_uart(self._data, self._sent, self.baudrate))]
            if seconds >= listening.TRIAL_SECONDS
            else []
        )


@pytest.mark.parametrize("sent", [9_600, 250_000, 1_000_000])
@pytest.mark.parametrize("name", ["frames", "lines", "words", "counted words", "bare packets"])
def test_the_baud_rate_is_found(name, sent, monkeypatch):
    monkeypatch.setattr(listening, "listen", Adapter.heard)
    assert (
        listening.best_baudrate(Adapter(STREAMS[name][1](RECORD)[:2_400], sent), listening.BAUDRATES) == sent
    )


def test_a_gateway_has_no_baud_rate_and_an_older_config_stays():
    Path("board.toml").write_text("mine")
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            link, _ = server.accept()
            with link, sending(STREAMS["lines"][1](RECORD), link.send), contextlib.suppress(OSError):
                link.recv(1)

        threading.Thread(target=serve, daemon=True).start()
        run(device := f"socket://127.0.0.1:{server.getsockname()[1]}", "--seconds", 1)
    assert tomllib.loads(Path("board-2.toml").read_text("utf-8"))["nodes"]["port"] == {
        "type": "serial",
        "device": device,
    }
    assert Path("board.toml").read_text() == "mine"


def test_silence_and_mistakes_are_one_line(monkeypatch):
    monkeypatch.setattr(probe, "BOOT_SECONDS", 0.05)
    Path("notes.txt").write_text("precious")
    with Terminal() as terminal:
        for arguments, message in [
            ([terminal.path, "--baudrate", 9_600], "is silent: check"),
            (["nowhere"], "modstream ports"),
            (["notes.txt"], "check that it is a serial port"),
            ([terminal.path, "--save", "notes.txt"], "notes.txt is taken"),
            ([terminal.path, "--save", "same", "-o", "same"], "same is taken"),
        ]:
            assert re.fullmatch(f"Error: .*{message}.*\n", run(*arguments, status=1))
    assert Path("notes.txt").read_text() == "precious"
