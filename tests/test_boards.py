"""Real daemons, and boards on pseudo-terminals and loopback, in real time."""

import itertools
import math
import os
import signal
import socket
import struct
import threading
import time
import zlib

import numpy as np
import pytest

from nodes import Auto, File, Filter, Frames, Lines, Record, Words
from nodes.board.protocols.frames import encode
from nodes.commands.terminal import Terminal
from stream import Bytes
from stream.chunk import join
from stream.testing import drive
from tests.daemon import Daemon, eventually

RATE, PACKET = 25_600, 32  # an 8-bit counter turns in 0.32 s
RECORDED = """
[nodes.port]
{source}

[nodes.frames]
type = "packets"
input = "port"
rate = {rate}
{framing}
header = ["counter:uint8"]
samples = {packet}
sample_type = "float32"
checksum = "crc32"
checksum_from = 0

[nodes.disk]
type = "record"
input = "frames"
path = "run"
"""


def packet(number, sync=b"\xaa\x55"):
    """Each sample is its own index."""
    body = sync + struct.pack(f"<B{PACKET}f", number % 256, *range(PACKET * number, PACKET * (number + 1)))
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.fixture
def terminal():
    with Terminal() as terminal:
        yield terminal


@pytest.fixture
def board():
    """Starts a thread that calls `send` with each packet's number, as it falls due."""
    done, threads = threading.Event(), []

    def run(send):
        began = time.monotonic()
        for number in itertools.count():
            if done.wait(began + (number + 1) * PACKET / RATE - time.monotonic()):
                return
            send(number)

    def start(send):
        threads.append(threading.Thread(target=run, args=[send]))
        threads[-1].start()

    yield start
    done.set()
    for thread in threads:
        thread.join()


def wait_for_samples(running, seconds):
    goal = running.status()["nodes"]["disk"]["samples"] + seconds * RATE
    eventually(lambda: running.status()["nodes"]["disk"]["samples"] > goal)


def assert_true_indices(path):
    for chunk in drive(File(path=path)):
        assert np.array_equal(chunk.samples[chunk.trusted], np.arange(chunk.start, chunk.end)[chunk.trusted])
    assert chunk.trusted.all()


def test_after_the_daemon_was_stopped_every_trusted_sample_has_its_true_index(
    daemon, terminal, board, tmp_path
):
    source = f'type = "serial"\ndevice = "{terminal.path}"'
    running = daemon(RECORDED.format(source=source, framing='sync = "AA 55"', rate=RATE, packet=PACKET))
    running.wait_for("opened ")
    board(lambda number: terminal.send(packet(number)))
    wait_for_samples(running, 1)
    os.kill(running.pid, signal.SIGSTOP)
    eventually(lambda: terminal.overrun > 70_000)  # two turns of the counter
    os.kill(running.pid, signal.SIGCONT)
    wait_for_samples(running, 2)
    assert running.stop() == 0
    assert_true_indices(tmp_path / "run-000001.sigmf-meta")


def test_datagrams_that_are_lost_or_overtaken_are_counted(daemon, board, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        address = free.getsockname()
    source = f'type = "udp"\nport = {address[1]}'
    running = daemon(RECORDED.format(source=source, framing='framing = "datagram"', rate=RATE, packet=PACKET))
    running.wait_for("listening on UDP")
    link, order = socket.socket(type=socket.SOCK_DGRAM), {300: [], 400: [], 401: [401, 400]}
    board(lambda number: [link.sendto(packet(each, b""), address) for each in order.get(number, [number])])
    wait_for_samples(running, 1.5)
    status = running.status()["nodes"]["frames"]
    assert (status["lost_samples"], status["reordered"], status["resets"]) == (2 * PACKET, 1, 0)
    assert running.stop() == 0
    assert_true_indices(tmp_path / "run-000001.sigmf-meta")


def test_the_papers_board_sends_bursts_down_a_slow_line_and_the_daemon_is_healthy(daemon, tmp_path):
    simulated = Daemon("board", "--set", "burst=500", "--link", link := tmp_path / "board")
    try:
        simulated.wait_for("in bursts of 500")
        running = daemon(
            f'[nodes.port]\ntype = "serial"\ndevice = "{link}"\nbaudrate = 115_200\n'
            '[nodes.frames]\ntype = "words"\ninput = "port"\nrate = 102_400\ncounts = true\nburst = 500\n'
            '[nodes.unfold]\ntype = "auto"\ninput = "frames"\nbandwidth = 3_500\n'
            '[nodes.disk]\ntype = "record"\ninput = "unfold"\npath = "run"\n'
        )
        eventually(lambda: (now := running.status())["nodes"]["frames"]["bursts"] > 20 and now["healthy"])
        assert running.stop() == 0
    finally:
        simulated.stop()
    bursts = join(drive(File(path=tmp_path / "run-000001.sigmf-meta")))
    assert {len(burst) for burst in bursts} == {500}
    assert all(burst.trusted.all() and 9 < burst.samples.max() < 11 for burst in bursts)


def sample_times(chunks):
    return np.concatenate([chunk.time + np.arange(len(chunk)) / chunk.rate for chunk in chunks])


def test_a_fast_boards_times_rise_through_every_node_and_a_recording(tmp_path):
    codes = np.rint(2_482 + 1_000 * np.sin(np.arange(1_024) * 2 * np.pi / 128)).astype(np.uint16)
    data = [encode(codes, None, 1_024 * number) for number in range(600)]
    reads = [Bytes(each, n * len(each), 1.8e9 + (n + 1) / 100.2) for n, each in enumerate(data)]
    decoded = drive(Frames(rate=102_400), reads)
    unfolded = drive(Auto(bandwidth=2_000), join(decoded, timed=True))
    drive(Record(path=tmp_path / "run"), unfolded)
    filtered = drive(Filter(bandwidth=2_000, decimate=2), unfolded)
    for chunks in decoded, unfolded, filtered, drive(File(path=tmp_path / "run-000001.sigmf-meta")):
        times = sample_times(chunks)
        assert (np.diff(times) > 0).all()
        assert times[-1] - 1.8e9 == pytest.approx(600 / 100.2, abs=0.005)


@pytest.mark.parametrize(
    ("node", "piece", "is_joined"),
    [
        (Frames(rate=6_400), lambda n: encode(np.full(64, 9, np.uint16), None, 64 * n), True),
        (Words(rate=6_400), lambda n: b"\x09\0" * 64, False),
        (Lines(rate=6_400), lambda n: b"9\n" * 64, False),
    ],
    ids=["frames", "words", "lines"],
)
def test_bytes_from_before_the_opening_have_no_time(node, piece, is_joined):
    waiting = Bytes(b"".join(map(piece, range(10))), 0, 100.0, math.nan)
    fresh = [Bytes(piece(n), n * len(piece(n)), 100 + n / 100) for n in range(10, 40)]
    chunks = join(drive(node, [waiting, *fresh]), timed=True)
    assert np.flatnonzero(np.isnan(sample_times(chunks))).tolist() == list(range(len(chunks[0])))
    assert len(chunks[0]) >= 639 and (chunks[1].start == chunks[0].end) == is_joined
