"""The main job on real processes: a pseudo-terminal, the daemon, and this process as its subscriber."""

import os
import select
import signal
from pathlib import Path

import numpy as np
import pytest
import zmq

from nodes.board.protocols.frames import encode
from nodes.commands.terminal import Terminal
from nodes.simulated import Simulated
from stream import subscribe
from stream.testing import join
from tests.daemon import PATIENCE, eventually

CONFIG = Path(__file__).parents[1] / "configs" / "serial.toml"
FIRST = 2**32 - 25_600  # so that every run crosses the index wrap
SECOND = Simulated().truth(FIRST, 102_400)

GRAPH = """
[nodes.port]
type = "serial"
device = "{device}"

[nodes.frames]
type = "frames"
input = "port"
rate = 102_400

[nodes.out]
type = "publish"
input = "{last}"
endpoint = "tcp://127.0.0.1:0"
"""

STUCK_NODE = """
import ctypes, os
from stream import Chunk, Node

class Stuck(Node):
    '''Blocks on its first chunk, in a C call that may keep the GIL, until a byte comes down a pipe.'''
    pipe: str
    library: str

    def process(self, chunk: Chunk) -> Chunk:
        if self.pipe:
            pipe, self.pipe = os.open(self.pipe, os.O_RDWR), ""
            print("stuck", flush=True)
            getattr(ctypes, self.library)(None).read(pipe, ctypes.create_string_buffer(1), 1)
        return chunk
"""


@pytest.fixture
def terminal(tmp_path):
    with Terminal(tmp_path / "board") as terminal:
        yield terminal


def frames(first=0, end=None):
    return encode(SECOND.codes[first:end], SECOND.counts[first:end], FIRST + first)


def send(terminal, data):
    """As fast as the daemon reads, so that a busy machine cannot fail the test."""
    while data:
        assert select.select([], [terminal], [], PATIENCE)[1], "nobody reads the port"
        data = data[os.write(terminal.fileno(), data) :]


def joined(process):
    """A subscription that will miss nothing, once the port is open."""
    subscription = subscribe(process.wait_for(r"publishing on (tcp://[\d.:]+)")[1], timeout=PATIENCE)
    process.wait_for("opened ")
    eventually(lambda: process.status()["nodes"]["out"]["subscribers"])
    return subscription


def receive(subscription, count):
    chunks = []
    while sum(map(len, chunks)) < count:
        chunks.append(next(subscription))
    return join(chunks)


def as_shipped(daemon, terminal, *settings):
    settings = f"port.device={terminal.path}", "out.endpoint=tcp://127.0.0.1:0", *settings
    return daemon(CONFIG, *(f"--set={setting}" for setting in settings))


def unfolding(daemon, terminal, method):
    return as_shipped(daemon, terminal, f"unfold.type={method}", "unfold.restore=false")


def stop_after(process, count, number=signal.SIGINT):
    eventually(lambda: process.status()["nodes"]["port"]["bytes"] == count)
    assert process.stop(number) == 0


@pytest.mark.parametrize(
    ("method", "number"), [("lp", signal.SIGINT), ("uslse", signal.SIGTERM), ("auto", signal.SIGINT)]
)
def test_every_sample_arrives_on_the_right_fold(daemon, terminal, method, number):
    process = unfolding(daemon, terminal, method)
    with joined(process) as subscription:
        send(terminal, frames())
        stop_after(process, len(frames()), number)
        [chunk] = receive(subscription, len(SECOND.y))
    assert (chunk.start, chunk.rate) == (FIRST, 102_400)
    assert np.array_equal(chunk.samples, SECOND.y + 2 * SECOND.folds)
    assert chunk.trusted.mean() > 0.99


def test_the_shipped_config_restores_a_flawed_board(daemon, terminal):
    sent = Simulated(step_error=0.02, level_error=0.02, settling=2e-6).truth(FIRST, 51_200)
    data, process = encode(sent.codes, sent.counts, FIRST), as_shipped(daemon, terminal)
    with joined(process) as subscription:
        send(terminal, data)
        step = eventually(lambda: process.status()["nodes"]["unfold"].get("step"))
        stop_after(process, len(data))
        [chunk] = receive(subscription, len(sent.y))
    assert (chunk.start, chunk.meta["restored"]) == (FIRST, True)
    assert step == pytest.approx(2.04, abs=0.02)
    assert chunk.trusted.mean() > 0.99
    learnt = chunk.trusted & (np.arange(len(sent.y)) >= 5_120)  # the levels take some blocks to prove
    assert np.std((chunk.samples - sent.signal)[learnt]) < 0.005  # the ADC's own noise


def test_an_unplugged_adapter_costs_only_what_the_board_sent_meanwhile(daemon, tmp_path):
    before, after = (
        frames(0, 25_600) + frames(25_600)[:100],
        frames(51_200 - 256)[-len(frames(51_200)) - 100 :],
    )
    with Terminal(tmp_path / "board") as terminal:
        process = unfolding(daemon, terminal, "auto")
        subscription = joined(process)
        send(terminal, before)
        eventually(lambda: process.status()["nodes"]["port"]["bytes"] == len(before))
    process.wait_for("waiting for it to come back")
    with subscription, Terminal(tmp_path / "board") as terminal:
        eventually(lambda: terminal.has_reader)
        send(terminal, after)
        eventually(lambda: process.status()["nodes"]["frames"]["lost_samples"] == 25_600)
        stop_after(process, len(before + after))
        first, second = receive(subscription, 76_800)
    assert (first.end, second.start) == (FIRST + 25_600, FIRST + 51_200)
    assert np.array_equal(first.tracks["folds"], SECOND.folds[:25_600])
    assert np.array_equal(second.tracks["folds"], SECOND.folds[51_200:])


@pytest.mark.parametrize("library", ["CDLL", "PyDLL"], ids=["blocks", "blocks holding the GIL"])
def test_a_stuck_node_costs_no_byte_at_the_port(daemon, terminal, tmp_path, library):
    """The node is freed only after the port has taken a second of signal, which is far more than a
    terminal holds. So a writer that waits hides nothing: it would wait for ever."""
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "stuck.py").write_text(STUCK_NODE)
    stuck = (
        f'[nodes.stuck]\ntype = "stuck.py:Stuck"\ninput = "frames"\npipe = "{pipe}"\nlibrary = "{library}"'
    )
    process = daemon(GRAPH.format(device=terminal.path, last="stuck") + stuck)
    with joined(process) as subscription:
        send(terminal, frames(0, 256))
        process.wait_for(r"(?m)^stuck$")
        send(terminal, frames(256))
        pipe.write_bytes(b"!")
        [chunk] = receive(subscription, len(SECOND.y))
    assert np.array_equal(chunk.samples, SECOND.y)
    assert process.stop() == 0


def test_a_stalled_subscriber_costs_no_byte_at_the_port(daemon, terminal):
    """Each frame is sent, without waiting for room, once the last has come out: until past the stall."""
    process = daemon(GRAPH.format(device=terminal.path, last="frames"))
    with joined(process) as subscription, zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 4096, 0
        stalled.subscribe(b"")
        stalled.connect(process.status()["nodes"]["out"]["endpoint"])
        eventually(lambda: process.status()["nodes"]["out"]["subscribers"] == 2)
        index, was_stalled = 0, False
        while not was_stalled:
            was_stalled = process.status()["nodes"]["out"]["stalls"] > 0
            for _ in range(500):
                terminal.send(encode(SECOND.codes[:256], None, index))
                chunk = next(subscription)
                assert (chunk.start, len(chunk)) == (index, 256)
                index = chunk.end
    assert terminal.overrun == 0
    assert process.stop() == 0
