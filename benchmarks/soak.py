"""Long runs, which exit with 1 unless memory stays flat and every sample is accounted for.

python benchmarks/soak.py [--hours 6]     flat out, across the index wrap, through a line that does damage
python benchmarks/soak.py --paced [10]    that many minutes in real time, through a pseudo-terminal
"""

import argparse
import logging
import sys
import time
from collections.abc import Iterator, Sequence

import numpy as np
import psutil
import rig

from nodes.board.protocols.frames import FRAME_SAMPLES, SYNC, frame_size
from nodes.commands.demo import UNFOLDERS, Referee
from nodes.decoders import Frames
from nodes.publish import Publish
from nodes.simulated import Simulated
from stream import Bytes, Graph, Node

FRAME_BYTES = frame_size("words", FRAME_SAMPLES)
FAULT_CHANCE = 0.05  # for each batch of frames: about one fault in 1.6 s of signal
FLAT_MEGABYTES = 10


class Vandal(Node):
    """Damages the stream, and keeps its own count of the samples that this must cost."""

    def setup(self) -> None:
        self._random = np.random.default_rng(0)
        self._position = self.faults = self.destroyed = 0

    def process(self, chunk: Bytes) -> Iterator[Bytes]:
        data = bytearray(chunk.data)
        # The first and last frames are spared: a loss at either end of a run cannot be counted.
        if (frames := len(data) // FRAME_BYTES) > 2 and self._random.random() < FAULT_CHANCE:
            first = int(self._random.integers(1, frames - 1))
            self.destroyed += FRAME_SAMPLES * self._damage(data, first * FRAME_BYTES, frames - 1 - first)
            self.faults += 1
        yield Bytes(bytes(data), self._position)
        self._position += len(data)

    def _damage(self, data: bytearray, at: int, most: int) -> int:
        """Returns how many frames are gone."""
        inside = at + int(self._random.integers(FRAME_BYTES - 8))
        match self._random.choice(["bit flip", "lost bytes", "gap", "false header", "repeat"]):
            case "bit flip":
                data[inside] ^= 1 << int(self._random.integers(8))
                return 1
            case "lost bytes":
                del data[inside : inside + 3]
                return 1
            case "gap":
                missing = int(self._random.integers(1, most + 1))
                del data[at : at + missing * FRAME_BYTES]
                return missing
            case "false header":
                data[at:at] = SYNC + b"\x01\x00\x00\x04" + self._random.bytes(20)
            case "repeat":
                data[at:at] = data[at : at + FRAME_BYTES]
        return 0


def is_flat(megabytes: Sequence[float]) -> bool:
    """Compares the last quarter with the second, by when every queue has had time to fill."""
    quarters = [float(np.median(quarter)) for quarter in np.array_split(megabytes, 4)]
    print(
        "memory by quarter:",
        ", ".join(f"{quarter:.0f}" for quarter in quarters),
        f"MB; peak {max(megabytes):.0f}",
    )
    return quarters[3] - quarters[1] < FLAT_MEGABYTES


def flat_out(method: str, hours: float) -> dict[str, bool]:
    logging.getLogger("modstream.frames").setLevel(logging.ERROR)  # the damage is ours
    half = min(round(hours * 1800 * rig.RATE), 2**32)
    board = Simulated(paced=False, seconds=hours * 3600, first_index=2**32 - half)
    vandal, referee = Vandal(), Referee(simulator=board)
    graph = Graph()
    graph.add("board", board)
    graph.add("line", vandal, input="board")
    graph.add("frames", Frames(rate=rig.RATE), input="line")
    graph.add("unfold", UNFOLDERS[method](bandwidth=board.waveform.bandwidth), input="frames")
    graph.add("out", Publish(endpoint="tcp://127.0.0.1:0"), input="unfold")
    graph.add("referee", referee, input="unfold")

    megabytes, began = [], time.monotonic()
    graph.run(watch=lambda _: megabytes.append(psutil.Process().memory_info().rss / 1e6))
    nodes = graph.status()["nodes"]
    lost, out = nodes["frames"]["lost_samples"], nodes["out"]["samples"]
    print(f"{hours:g} h of signal in {time.monotonic() - began:.0f} s, with {vandal.faults:,} faults")
    print(f"{board.samples_sent:,} samples in, {out:,} out, {lost:,} counted as lost")
    print(f"{referee.wrong:,} on the wrong fold, {referee.untrusted:,} untrusted")
    return {
        "in = out + counted losses": board.samples_sent == out + lost,
        "only damaged frames were lost": lost == vandal.destroyed,
        "the wrap was not taken for a reset": nodes["frames"]["resets"] == 0,
        "no wrong sample was trusted": referee.wrong_but_trusted == 0,
        "memory is flat": is_flat(megabytes),
    }


def paced(method: str, minutes: float) -> dict[str, bool]:
    outcome = rig.paced(method, max(round(minutes * 60), 8))
    print(f"{outcome.lost:,} samples lost, {outcome.wrong:,} wrong, {outcome.overrun:,} bytes overrun")
    print(f"worst latency {outcome.latency.max() * 1e3:.0f} ms, {outcome.cpu:.0%} of a core")
    return {
        "nothing was lost": outcome.lost == outcome.overrun == 0,
        "every fold is right": outcome.wrong == 0,
        "memory is flat": is_flat(outcome.megabytes),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--hours", type=float, default=6)
    parser.add_argument("--paced", type=float, nargs="?", const=10, metavar="MINUTES")
    parser.add_argument("--method", choices=["auto", "lp", "uslse"], default="auto")
    options = parser.parse_args()
    checks = (
        paced(options.method, options.paced) if options.paced else flat_out(options.method, options.hours)
    )
    for claim, holds in checks.items():
        print("ok    " if holds else "FAILED", claim)
    sys.exit(not all(checks.values()))


if __name__ == "__main__":
    main()
