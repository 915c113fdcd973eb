"""The engine beside ezmsg: source -> relay -> sink, flat out, with chunks of 512 float32 samples.

python benchmarks/engine.py [--rounds 5] [--chunks 20000]

Each round runs every contender once, in a fresh interpreter, so that all meet the same machine.
"""

import argparse
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from stream import Chunk, Graph, Node, Sink, Source

RATE = 102_400.0
BLOCK = np.zeros(512, np.float32)
TARGET = 3
# whether the relay has a process of its own, and whether it makes a new chunk or passes on the one it got
CASES = {
    "one process": (False, False),
    "two processes": (True, False),
    "one process, relay multiplies": (False, True),
    "two processes, relay multiplies": (True, True),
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


def run_modstream(chunks: int, split: bool, multiply: bool) -> None:
    graph = Graph().add("source", Blocks(chunks=chunks))
    graph.add("relay", Relay(multiply=multiply), input="source", process="relay" if split else None)
    graph.add("sink", Tally(chunks=chunks), input="relay").run()


def run_ezmsg(chunks: int, split: bool, multiply: bool) -> None:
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
    command = [sys.executable, "-P", str(Path(__file__)), "--chunks", str(chunks), "--once", engine, case]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    if not (found := re.search(r"([\d.]+) chunks/s", done.stdout)):
        sys.exit(f"{engine} failed (ezmsg comes with pip install '.[bench]'):\n{done.stderr}")
    return float(found[1])


def spread(values: list[float], form: str) -> str:
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--chunks", type=int, default=20_000)
    parser.add_argument("--once", nargs=2, metavar=("ENGINE", "CASE"), help="make one measurement")
    options = parser.parse_args()
    if options.once:
        engine, case = options.once
        return ENGINES[engine](options.chunks, *CASES[case])
    print(f"Chunks a second: median (range) of {options.rounds}. The target for a plain relay is {TARGET}x.")
    print(f"{'':32}{'modstream':>30}{'ezmsg':>30}{'ratio':>22}")
    for case in CASES:
        rounds = [
            [measure(engine, case, options.chunks) for engine in ENGINES] for _ in range(options.rounds)
        ]
        ours, theirs = map(list, zip(*rounds, strict=True))
        ratios = [a / b for a, b in rounds]
        print(
            f"{case:32}{spread(ours, ',.0f'):>30}{spread(theirs, ',.0f'):>30}{spread(ratios, '.1f'):>22}",
            flush=True,
        )


if __name__ == "__main__":
    main()
