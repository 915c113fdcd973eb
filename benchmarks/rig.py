"""The bench that live.py and soak.py share: boards on pseudo-terminals, the daemon, and its subscribers.

The boards run in one process and the subscribers in another, on the same cores as the daemon.
"""

import asyncio
import json
import multiprocessing
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil

from nodes.board import EXPERIMENTS, Board
from nodes.board.protocols.frames import FRAME_SAMPLES, encode
from nodes.commands.terminal import Terminal
from stream import Bytes, Source, subscribe

RATE = 102_400
BAUD = 3_000_000
FRAMES_A_SECOND = RATE // FRAME_SAMPLES
CASE = EXPERIMENTS["two-0k5-3k5-10v"]
LOOP = Board().record(CASE.signal, RATE)  # both tones fit a second exactly, so it repeats without a seam
SETTLE_SECONDS = 1  # left out of latency, CPU and memory: lock is gained in it
PATIENCE_SECONDS = 120

Table = dict[str, dict[str, object]]


class Replay(Source):
    """The looped signal as frames, flat out."""

    seconds: int

    def produce(self) -> Iterator[Bytes]:
        for second in range(self.seconds):
            data = encode(LOOP.codes, LOOP.counts, second * RATE)
            yield Bytes(data, second * len(data))


@dataclass
class Heard:
    """What one subscriber received."""

    samples: int = 0
    wrong: int = 0
    ends: list[int] = field(default_factory=list)  # of each chunk
    times: list[float] = field(default_factory=list)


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


@contextmanager
def daemon(nodes: Table, folder: Path) -> Iterator[psutil.Popen]:
    lines = [
        f"nodes.{name}.{key} = {json.dumps(value)}" for name in nodes for key, value in nodes[name].items()
    ]
    (config := folder / "graph.toml").write_text("\n".join(lines))
    process = psutil.Popen(
        [sys.executable, "-m", "stream", "--quiet", "run", config], stdin=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            process.send_signal(signal.SIGINT)
        process.wait()


async def listen(address: str, total: int, heard: Heard) -> None:
    folds = np.tile(LOOP.folds, 2)
    with subscribe(address, timeout=PATIENCE_SECONDS) as chunks:
        async for chunk in chunks:
            heard.times.append(time.time())
            heard.ends.append(chunk.end)
            at = chunk.start % RATE
            heard.wrong += np.count_nonzero(chunk.tracks["folds"] != folds[at : at + len(chunk)])
            heard.samples += len(chunk)
            if chunk.end >= total:
                return


def paced(method: str, seconds: int, boards: int = 1, processes: int = 1, **shared: object) -> Outcome:
    """Runs boards in real time through one daemon. `shared` are settings for all of its nodes."""
    with tempfile.TemporaryDirectory() as temporary, ExitStack() as stack:
        folder, names, nodes = Path(temporary), [str(number) for number in range(boards)], {}
        for name in names:
            place = {"process": f"p{int(name) % processes}"} if int(name) % processes else {}
            port = {"type": "serial", "device": str(folder / name)}
            nodes |= chain(name, port, method, folder, **shared, **place)
        pipe, far_end = multiprocessing.Pipe()
        context = multiprocessing.get_context("spawn")
        sender = context.Process(target=_send, args=([folder / name for name in names], seconds, far_end))
        sender.start()
        stack.callback(sender.kill)
        pipe.recv()
        launched, heard = time.time(), [Heard() for _ in names]
        process = stack.enter_context(daemon(nodes, folder))

        async def observe() -> list[tuple[float, float, float]]:
            total = seconds * RATE
            listeners = [
                asyncio.create_task(listen(endpoint(n, folder), total, heard[int(n)])) for n in names
            ]
            usage = []
            while not await asyncio.to_thread(pipe.poll, 1):
                if process.poll() is not None:
                    raise RuntimeError("the daemon has failed")
                if heard[0].samples >= SETTLE_SECONDS * RATE or usage:
                    usage.append(_usage(process))
            process.send_signal(signal.SIGINT)
            await asyncio.to_thread(process.wait)
            await asyncio.wait(listeners, timeout=2)
            return usage

        clock, busy, megabytes = np.array(asyncio.run(observe())).T
        written, overrun = pipe.recv()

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
    return time.monotonic(), busy, sum(member.memory_info().rss for member in family) / 1e6


def _send(links: list[Path], seconds: int, pipe: "multiprocessing.connection.Connection") -> None:
    """The boards. They start when every port is open, and never wait for the daemon after that."""
    with ExitStack() as stack, suppress(EOFError):
        terminals = [stack.enter_context(Terminal(link)) for link in links]
        pipe.send("plugged in")
        while not all(terminal.has_reader for terminal in terminals):
            time.sleep(0.001)
        began, written = time.monotonic(), np.empty(seconds * FRAMES_A_SECOND)
        line_free = began
        for number in range(len(written)):
            part = slice(at := number * FRAME_SAMPLES % RATE, at + FRAME_SAMPLES)
            frame = encode(LOOP.codes[part], LOOP.counts[part], number * FRAME_SAMPLES)
            due = max(began + (number + 1) / FRAMES_A_SECOND, line_free)
            time.sleep(max(due - time.monotonic(), 0))
            line_free = time.monotonic() + len(frame) * 10 / BAUD  # if late, catch up no faster than a wire
            written[number] = time.time()
            for terminal in terminals:
                terminal.send(frame)
        time.sleep(0.2)  # for the last frame to be read
        pipe.send((written, sum(terminal.overrun for terminal in terminals)))
        pipe.recv()  # the ports stay until the daemon has gone
