"""The engine beside ezmsg: source -> relay -> sink, flat out, with chunks of 512 float32 samples.

python benchmarks/engine.py [--rounds 5] [--chunks 20000]

Each round runs every contender once, in a fresh interpreter, so that all meet the same machine.
"""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from report import spread

from stream import Chunk, Graph, Node, Sink, Source

RATE = 102_400.0
BLOCK = np.zeros(512, np.float32)
TARGET = 3


class Case(NamedTuple):
    split: bool = False  # the relay has a process of its own
    multiply: bool = False  # it makes a new chunk, rather than pass on the one it got
    quick: bool = False  # our nodes promise not to block and share a thread, as ezmsg's always do


CASES = {
    "one process": Case(),
    "one process, quick nodes": Case(quick=True),
    "two processes": Case(split=True),
    "one process, relay multiplies": Case(multiply=True),
    "two processes, relay multiplies": Case(split=True, multiply=True),
}


class Stopwatch:
    """Times from the first chunk to the last, so that neither engine's start counts."""

    def __init__(self, chunks: int) -> None:
        self.chunks, self.seen, self.began = chunks, 0, 0.0

    def count(self) -> bool:
        """Returns whether that was the last."""
        self.seen += 1
        if self.seen == 1:
            self.began = time.perf_counter()
        if self.seen == self.chunks:
            print(f"{(self.chunks - 1) / (time.perf_counter() - self.began)} chunks/s", flush=True)
        return self.seen == self.chunks


class Blocks(Source):
    chunks: int

    def produce(self):
        for index in range(self.chunks):
            yield Chunk(BLOCK, index * len(BLOCK), RATE)


class Relay(Node):
    multiply: bool

    def process(self, chunk):
        return chunk.replace(samples=chunk.samples * 2) if self.multiply else chunk


class Tally(Sink):
    chunks: int

    def setup(self):
        self.watch = Stopwatch(self.chunks)

    def process(self, chunk):
        self.watch.count()


def run_modstream(chunks: int, split: bool, multiply: bool, quick: bool) -> None:
    Blocks.quick = Relay.quick = Tally.quick = quick
    graph = Graph().add("source", Blocks(chunks=chunks))
    graph.add("relay", Relay(multiply=multiply), input="source", process="relay" if split else None)
    graph.add("sink", Tally(chunks=chunks), input="relay").run()


def run_ezmsg(chunks: int, split: bool, multiply: bool, _quick: bool) -> None:
    import ezmsg.core as ez
    from ezmsg.util.messages.axisarray import AxisArray, replace

    class EzBlocks(ez.Unit):
        OUTPUT = ez.OutputStream(AxisArray)

        @ez.publisher(OUTPUT)
        async def produce(self):
            for index in range(chunks):
                axes = {"time": AxisArray.TimeAxis(RATE, index * len(BLOCK) / RATE)}
                yield self.OUTPUT, AxisArray(BLOCK, ["time"], axes)

    class EzRelay(ez.Unit):
        INPUT, OUTPUT = ez.InputStream(AxisArray), ez.OutputStream(AxisArray)

        @ez.subscriber(INPUT)
        @ez.publisher(OUTPUT)
        async def process(self, array):
            yield self.OUTPUT, replace(array, data=array.data * 2) if multiply else array

    class EzTally(ez.Unit):
        INPUT = ez.InputStream(AxisArray)

        @ez.subscriber(INPUT)
        async def process(self, array):
            if watch.count():
                raise ez.NormalTermination

    watch, units = Stopwatch(chunks), {"BLOCKS": EzBlocks(), "RELAY": EzRelay(), "TALLY": EzTally()}
    blocks, relay, tally = units.values()
    connections = [(blocks.OUTPUT, relay.INPUT), (relay.OUTPUT, tally.INPUT)]
    ez.run(components=units, connections=connections, process_components=[relay] if split else None)


ENGINES = {"modstream": run_modstream, "ezmsg": run_ezmsg}


def measure(engine: str, case: str, chunks: int) -> float:
    command = [sys.executable, str(Path(__file__)), "--chunks", str(chunks), "--once", engine, case]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    if not (found := re.search(r"([\d.]+) chunks/s", done.stdout)):
        sys.exit(f"{engine} failed (ezmsg comes with pip install '.[bench]'):\n{done.stderr}")
    return float(found[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chunks", type=int, default=20_000)
    parser.add_argument("--once", nargs=2, metavar=("ENGINE", "CASE"), help="make one measurement")
    options = parser.parse_args()
    if options.once:
        engine, case = options.once
        return ENGINES[engine](options.chunks, *CASES[case])
    print(f"Chunks a second: median (range) of {options.rounds}. The target in one process is {TARGET}x.")
    print(f"{'':32}{'modstream':>30}{'ezmsg':>30}{'ratio':>22}")
    for case in CASES:
        rounds = [
            [measure(engine, case, options.chunks) for engine in ENGINES] for _ in range(options.rounds)
        ]
        ours, theirs = map(list, zip(*rounds, strict=True))
        ratios = [a / b for a, b in rounds]
        print(
            f"{case:32}{spread(ours, '', 0):>30}{spread(theirs, '', 0):>30}{spread(ratios, 'x'):>22}",
            flush=True,
        )


if __name__ == "__main__":
    main()
