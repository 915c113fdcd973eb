"""For live.py: the floor's own maths inside the daemon, and then the real nodes in its place, one at a time.

python benchmarks/steps.py engine|frames|unfolder BOARDS GATHER_SECONDS FOLDER
"""

import sys
import zlib

import numpy as np
from floor import FRAME_BYTES, TAPS, to_volts, unwrap

from nodes import Frames, Lp, Publish, Serial
from stream import Chunk, Graph, Node

RATE = 102_400


class BareFrames(Node):
    quick = batches = True

    def setup(self):
        self.rest, self.end = b"", 0
        to_volts(np.frombuffer(bytes(FRAME_BYTES), "<u2"))

    def process(self, chunk):
        data = self.rest + chunk.data
        whole = len(data) - len(data) % FRAME_BYTES
        data, self.rest = data[:whole], data[whole:]
        for at in range(0, whole, FRAME_BYTES):
            zlib.crc32(data[at + 4 : at + FRAME_BYTES])
        volts, start = to_volts(np.frombuffer(data, "<u2")), self.end
        self.end += len(volts)
        return Chunk(volts, start, RATE, arrival=chunk.arrival)


class BareUnwrap(Node):
    quick = batches = True

    def setup(self):
        self.history = np.zeros(TAPS.size)
        unwrap(np.frombuffer(bytes(8)), self.history)

    def process(self, chunk):
        return Chunk(unwrap(chunk.samples, self.history), chunk.start, RATE, arrival=chunk.arrival)


if __name__ == "__main__":
    step, boards, gather, folder = sys.argv[1:]
    graph = Graph()
    for n in range(int(boards)):
        graph.add(f"port{n}", Serial(device=f"{folder}/{n}", gather=float(gather)))
        graph.add(f"frames{n}", BareFrames() if step == "engine" else Frames(rate=RATE), input=f"port{n}")
        unfolder = Lp(bandwidth=3_500) if step == "unfolder" else BareUnwrap()
        graph.add(f"unfold{n}", unfolder, input=f"frames{n}")
        graph.add(f"out{n}", Publish(endpoint=f"ipc://{folder}/out{n}"), input=f"unfold{n}")
    graph.run()
