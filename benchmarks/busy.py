"""For live.py: ports beside a node that never lets go of the interpreter unless it is made to.

python benchmarks/busy.py BOARDS modstream|os.read FOLDER
"""

import os
import sys
import time

from nodes.decoders import Frames
from nodes.publish import Publish
from nodes.serial import Serial, port
from stream import Graph, Sink


class Busy(Sink):
    def process(self, chunk):
        until = time.monotonic() + len(chunk) / chunk.rate
        while time.monotonic() < until:
            pass


def read_by_os(fd, buffer, _size):
    try:
        return os.readv(fd, [buffer])
    except OSError:
        return -1


if __name__ == "__main__":
    boards, read, folder = sys.argv[1:]
    if read == "os.read":
        port._read_keeping_gil = lambda: read_by_os
    graph = Graph()
    for n in range(int(boards)):
        graph.add(f"port{n}", Serial(device=f"{folder}/{n}"))
        graph.add(f"frames{n}", Frames(rate=102_400), input=f"port{n}")
        graph.add(f"out{n}", Publish(endpoint=f"ipc://{folder}/out{n}", format="raw"), input=f"frames{n}")
    graph.add("busy", Busy(), input="frames0").run()
