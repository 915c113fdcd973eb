"""The ports are pseudo-terminals and loopback sockets. A wrong baud rate is simulated, bit by bit."""

import contextlib
import itertools
import os
import re
import select
import socket
import threading
import time
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nodes import Words
from nodes.board import PAPER_BOARD, Board, Signal
from nodes.commands import probe
from nodes.commands.probe import listening
from nodes.commands.terminal import Terminal
from stream import Bytes, Graph
from stream.cli import main
from stream.testing import drive
from tests.daemon import eventually
from tests.nodes.board.streams import STREAMS, over_uart, packets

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


def heard(monkeypatch, blocks, every):
    pieces = [(every * number, block) for number, block in enumerate(blocks)]
    monkeypatch.setattr(probe, "hear", lambda *_: (115_200, pieces))


def test_blocks_that_join_up_are_no_bursts_and_what_is_slow_or_impossible_is_said(monkeypatch):
    data = STREAMS["lines"][1](RECORD).splitlines(keepends=True)
    heard(monkeypatch, [b"".join(data[256 * block :][:256]) for block in range(7)], every=0.5)
    assert "and not 1,000: correct --rate" in run("COM3", "--rate", 1_000, status=1)
    printed = run("COM3", "--bandwidth", 3_500)
    assert "rate      512 samples" in printed and "nothing comes out for 8 s" in printed
    assert "--bandwidth is left out" in printed
    Graph.from_toml("board.toml").check()
    assert Graph.from_toml("board.toml").nodes["frames"].burst is None


@pytest.mark.parametrize("name", ["words", "counted words", "lines", "bare packets"])
@pytest.mark.parametrize("signal", [Signal(), Signal("sine", 3, 100)], ids=["two tones", "slow sine"])
def test_bursts_are_recognised_and_their_rate_is_asked_for(monkeypatch, name, signal):
    records = [PAPER_BOARD.record(signal, 512, start=30_011 * n) for n in range(9)]
    heard(monkeypatch, map(STREAMS[name][1], records), every=0.3)
    printed = run("COM3", status=1)
    assert "bursts of 512" in printed and "--rate" in printed and not Path("board.toml").exists()
    run("COM3", "--rate", 102_400)
    (graph := Graph.from_toml("board.toml")).check()
    decoder = graph.nodes["frames"]
    assert (decoder.burst, decoder.rate, decoder.scale) == (512, 102_400, PAPER_BOARD.adc.scale)


def test_one_or_two_bursts_are_not_taken_for_a_slow_stream(monkeypatch):
    heard(monkeypatch, [STREAMS["words"][1](RECORD)[at : at + 1_000] for at in (0, 7_000)], every=1.5)
    assert "give more --seconds" in run("COM3", status=1)


def test_a_board_that_waits_is_sent_its_command_and_so_does_the_config():
    data = STREAMS["packets"][1](RECORD)
    with Terminal() as terminal, contextlib.ExitStack() as stack:

        def board():
            eventually(lambda: terminal.has_reader and select.select([terminal], [], [], 0)[0])
            if os.read(terminal.fileno(), 99) == b"GO\xff\r\n":
                stack.enter_context(sending(data, terminal.send))

        threading.Thread(target=board, daemon=True).start()
        run(terminal.path, "--seconds", 1, "--baudrate", 9_600, "--send", r"GO\xff\r\n", "--rts", "send")
    port = Graph.from_toml("board.toml").nodes["port"]
    assert (port.start_command, port.rts) == (r"GO\xff\r\n", "send")


def test_datagrams_with_a_counter_and_no_sync():
    with socket.socket(type=socket.SOCK_DGRAM) as board:
        board.bind(("127.0.0.1", 0))
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            address = free.getsockname()
        with sending(packets(RECORD, b"", "I", 80), lambda data: board.sendto(data, address)):
            run(f"udp://127.0.0.1:{address[1]}", "--seconds", 1)
    nodes = tomllib.loads(Path("board.toml").read_text("utf-8"))["nodes"]
    assert nodes["port"] == {"type": "udp", "host": "127.0.0.1", "port": address[1]}
    assert (nodes["frames"]["framing"], nodes["frames"]["samples"]) == ("datagram", 80)
    assert nodes["frames"]["header"][0].startswith("index")


def test_noise_is_dumped_and_saved_and_gives_no_config():
    printed = probed(np.random.default_rng(0).bytes(80_000), "--save", "raw.bin", status=1)
    assert "unknown bytes" in printed and f"0000  {Path('raw.bin').read_bytes()[:16].hex(' ')}" in printed
    assert "tried     modstream's frames" in printed and not Path("board.toml").exists()


def test_the_rate_is_measured_through_bursts_and_a_stall():
    data, rng = STREAMS["words"][1](RECORD), np.random.default_rng(0)
    due = np.arange(1, 257) * 160 / 12_345
    came = np.maximum.accumulate(
        np.ceil(due * 1e3) / 1e3 + rng.exponential(0.002, 256) + 0.3 * (np.arange(256) == 250)
    )
    pieces = [(when, data[320 * number :][:320]) for number, when in enumerate(came.tolist())]
    decoder = Words(rate=1).decoder()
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
    monkeypatch.setattr(listening, "BOOT_SECONDS", 0.05)
    Path("notes.txt").write_text("precious")
    with Terminal() as terminal:
        for arguments, message in [
            ([terminal.path, "--baudrate", 9_600], "is silent: check"),
            (["nowhere"], "modstream ports"),
            (["nowhere", "--send", r"a\q"], "the escapes are"),
            (["notes.txt"], "check that it is a serial port"),
            ([terminal.path, "--save", "notes.txt"], "notes.txt is taken"),
            ([terminal.path, "--save", "same", "-o", "same"], "same is taken"),
        ]:
            assert re.fullmatch(f"Error: .*{message}.*\n", run(*arguments, status=1))
    assert Path("notes.txt").read_text() == "precious"
