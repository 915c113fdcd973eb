"""The bench that live.py and soak.py share: boards on pseudo-terminals, the daemon, and its subscribers.

The boards run in one process and the subscribers in another, on the same cores as the daemon.
"""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
import zmq

from nodes.board import EXPERIMENTS, Board
from nodes.board.protocols.frames import FRAME_SAMPLES, encode
from nodes.commands.terminal import Terminal
from stream import wire

RATE = 102_400
BAUD = 3_000_000
FRAMES_A_SECOND = RATE // FRAME_SAMPLES
CASE = EXPERIMENTS["two-0k5-3k5-10v"]
LOOP = Board().record(CASE.signal, RATE)  # both tones fit a second exactly, so it repeats without a seam
TRUE_FOLDS = np.tile(LOOP.folds, 2)
LUMP_SECONDS = 0.005  # of frames that may be written at once, as an adapter does
SETTLE_SECONDS = 1  # left out of latency, CPU and memory: lock is gained in it

Table = dict[str, dict[str, object]]


@dataclass
class Heard:
    """What one subscriber received."""

    samples: int = 0
    wrong: int = 0
    ends: list[int] = field(default_factory=list)  # of each chunk
    times: list[float] = field(default_factory=list)

    def add(self, message: bytes) -> None:
        self.times.append(time.time())
        if message.startswith(wire.MAGIC) and (chunk := wire.decode(message)).tracks:  # the floor has none
            at = chunk.start % RATE
            self.ends.append(chunk.end)
            self.wrong += np.count_nonzero(chunk.tracks["folds"] != TRUE_FOLDS[at : at + len(chunk)])
            self.samples += len(chunk)


@dataclass
class Outcome:
    lost: int
    wrong: int
    overrun: int  # bytes that found the terminal full
    latency: np.ndarray  # seconds from writing a frame until a subscriber has all of it; (boards, frames)
    cpu: float  # share of one core
    megabytes: list[float]  # resident, once a second
    start_up: float  # seconds from launch to the first unfolded sample


def chain(name: str, source: dict[str, object], method: str, folder: Path, **shared: object) -> Table:
    """source -> frames -> unfolder -> publish."""
    nodes = {
        "port": source,
        "frames": {"type": "frames", "input": f"port{name}", "rate": RATE},
        "unfold": {"type": method, "input": f"frames{name}", "bandwidth": CASE.bandwidth},
        "out": {
            "type": "publish",
            "input": f"unfold{name}",
            "endpoint": endpoint(name, folder),
            "wait_for": 1,
        },
    }
    return {f"{role}{name}": settings | shared for role, settings in nodes.items()}


def endpoint(name: str, folder: Path) -> str:
    return f"ipc://{folder}/out{name}"


def daemon(nodes: Table, folder: Path) -> list[object]:
    """The arguments for Python that run these nodes."""
    lines = [
        f"nodes.{name}.{key} = {json.dumps(value)}" for name in nodes for key, value in nodes[name].items()
    ]
    (config := folder / "graph.toml").write_text("\n".join(lines))
    return ["-P", "-m", "stream", "--quiet", "run", config]


@contextmanager
def running(arguments: list[object], tree: Path | None = None) -> Iterator[psutil.Popen]:
    """With the modstream that is in `tree`, if one is given."""
    command, path = [sys.executable, *map(str, arguments)], {"PYTHONPATH": str(tree)} if tree else {}
    process = psutil.Popen(command, stdin=subprocess.DEVNULL, env=os.environ | path)
    try:
        yield process
    finally:
        if process.poll() is None:
            process.send_signal(signal.SIGINT)
        process.wait()


class Subscribers:
    """One for each board. They share a thread, since they must leave the cores to what is being measured."""

    def __init__(self, folder: Path, boards: int) -> None:
        self._poller, self._heard = zmq.Poller(), {}
        for number in range(boards):
            socket = zmq.Context.instance().socket(zmq.SUB)
            socket.subscribe(b"")
            socket.connect(endpoint(str(number), folder))
            self._poller.register(socket, zmq.POLLIN)
            self._heard[socket] = Heard()
        self.heard = list(self._heard.values())

    def listen(self, seconds: float) -> bool:
        """Returns whether anything came."""
        until, is_any = time.monotonic() + seconds, False
        while (left := until - time.monotonic()) > 0:
            for socket, _ in self._poller.poll(1 + 1000 * left):
                self._heard[socket].add(socket.recv())
                is_any = True
        return is_any

    def close(self) -> None:
        for socket in self._heard:
            socket.close(linger=0)


def paced(
    method: str,
    seconds: int,
    boards: int = 1,
    processes: int = 1,
    gather: float | None = None,
    sink: dict[str, object] | None = None,
) -> Outcome:
    """Runs boards in real time through one daemon. `sink` is a further node on the first unfolder."""

    def arguments(folder: Path) -> list[object]:
        nodes = {"sink": sink | {"input": "unfold0"}} if sink else {}
        for number in range(boards):
            place = {"process": f"p{number % processes}"} if number % processes else {}
            port = {"type": "serial", "device": str(folder / str(number))}
            nodes |= chain(str(number), port, method, folder, **place)
            nodes[f"unfold{number}"] |= {} if gather is None else {"gather": gather}
        return daemon(nodes, folder)

    return measure(arguments, seconds, boards)


def measure(arguments: Callable[[Path], list[object]], seconds: int, boards: int) -> Outcome:
    """Runs a program that reads board N at FOLDER/N, and publishes it at ipc://FOLDER/outN."""
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        folder, (pipe, far_end) = Path(temporary), multiprocessing.Pipe()
        links = [folder / str(number) for number in range(boards)]
        sender = multiprocessing.get_context("spawn").Process(target=_send, args=(links, seconds, far_end))
        sender.start()
        stack.callback(sender.kill)
        pipe.recv()
        launched, usage = time.time(), []
        subscribers = stack.enter_context(closing(Subscribers(folder, boards)))
        process, heard = stack.enter_context(running(arguments(folder))), subscribers.heard
        while not pipe.poll():
            if process.poll() is not None:
                raise RuntimeError("the daemon has failed")
            if heard[0].times and time.time() > heard[0].times[0] + SETTLE_SECONDS:
                usage.append(_usage(process))
            subscribers.listen(0.5)
        written, overrun = pipe.recv()
        process.send_signal(signal.SIGINT)
        while subscribers.listen(0.2) or process.poll() is None:
            pass

    clock, busy, megabytes = np.array([each for each in usage if each[0] < written[-1]]).T
    frames = np.arange(SETTLE_SECONDS * FRAMES_A_SECOND, (seconds - 1) * FRAMES_A_SECOND)
    received = [
        np.append(h.times, np.inf)[np.searchsorted(h.ends, (frames + 1) * FRAME_SAMPLES)] for h in heard
    ]
    return Outcome(
        lost=boards * seconds * RATE - sum(h.samples for h in heard),
        wrong=sum(h.wrong for h in heard),
        overrun=overrun,
        latency=np.array(received) - written[frames],
        cpu=(busy[-1] - busy[0]) / (clock[-1] - clock[0]),
        megabytes=list(megabytes),
        start_up=heard[0].times[0] - launched,
    )


def _usage(process: psutil.Process) -> tuple[float, float, float]:
    """The time, and the CPU seconds and resident megabytes of the daemon with its workers."""
    family = [process, *process.children(recursive=True)]
    busy = sum(sum(member.cpu_times()[:2]) for member in family)
    return time.time(), busy, sum(member.memory_info().rss for member in family) / 1e6


def _send(links: list[Path], seconds: int, pipe: "multiprocessing.connection.Connection") -> None:
    """The boards. They start when every port is open, and never wait for the daemon after that."""
    with ExitStack() as stack, suppress(EOFError):
        terminals = [stack.enter_context(Terminal(link)) for link in links]
        pipe.send("plugged in")
        while not all(terminal.has_reader for terminal in terminals):
            time.sleep(0.001)
        began, written = time.monotonic(), np.empty(seconds * FRAMES_A_SECOND)
        line_free, overrun = began, 0
        for number in range(len(written)):
            part = slice(at := number * FRAME_SAMPLES % RATE, at + FRAME_SAMPLES)
            frame = encode(LOOP.codes[part], LOOP.counts[part], number * FRAME_SAMPLES)
            due = max(began + (number + 1) / FRAMES_A_SECOND, line_free)
            time.sleep(max(due - time.monotonic(), 0))
            # If late, catch up at a wire's speed. A sleep that overshoots must not slow that further.
            line_free = max(due, time.monotonic() - LUMP_SECONDS) + len(frame) * 10 / BAUD
            written[number] = time.time()
            for terminal in terminals:
                overrun += len(frame)
                with suppress(OSError):  # Terminal.send would cost as much as the daemon's reading
                    overrun -= os.write(terminal.fileno(), frame)
        time.sleep(0.2)  # for the last frame to be read
        pipe.send((written, overrun))
        pipe.recv()  # the ports stay until the daemon has gone
