"""The least that the daemon's work can cost in Python: the yardstick of live.py.

python benchmarks/floor.py FOLDER BOARDS SECONDS_BETWEEN_READS

One asyncio thread reads each port, checks the frames, unwraps them with 16 fixed taps and publishes the
result, with a ZeroMQ hop at each step. It copes with no damage, marks no doubt and counts no loss.
"""

import asyncio
import os
import struct
import sys
import time
import zlib
from contextlib import suppress

import numba
import numpy as np
import zmq

HEAD_BYTES, SAMPLES, FRAME_BYTES = 12, 256, 528
HEADER = struct.Struct("<qd48x")
TAPS = np.array([0.0] * 14 + [-1.0, 2.0])


@numba.njit(nogil=True)
def to_volts(words):
    frames = words.reshape(-1, FRAME_BYTES // 2)
    volts = np.empty(len(frames) * SAMPLES)
    for n in range(volts.size):
        volts[n] = (frames[n // SAMPLES, HEAD_BYTES // 2 + n % SAMPLES] & 4095) * (3.3 / 4096) - 2
    return volts


@numba.njit(nogil=True, fastmath=True)
def unwrap(volts, history):
    signal = np.concatenate((history, volts))
    for n in range(volts.size):
        predicted = 0.0
        for tap in range(TAPS.size):
            predicted += TAPS[tap] * signal[n + tap]
        signal[n + TAPS.size] += 2 * np.rint((predicted - volts[n]) / 2)
    history[:] = signal[volts.size :]
    return signal[TAPS.size :]


class Hop:
    def __init__(self) -> None:
        self.entry, self.outlet = (zmq.Context.instance().socket(zmq.PAIR) for _ in range(2))
        self.entry.bind(f"inproc://{id(self)}")
        self.outlet.connect(f"inproc://{id(self)}")

    def __call__(self, data: bytes) -> bytes:
        self.entry.send(HEADER.pack(0, time.time()) + data)
        return self.outlet.recv()[HEADER.size :]


class Chain:
    def __init__(self, folder: str, number: int) -> None:
        self.hops, self.rest, self.history = [Hop() for _ in range(3)], b"", np.zeros(TAPS.size)
        self.out = zmq.Context.instance().socket(zmq.PUB)
        self.out.bind(f"ipc://{folder}/out{number}")
        self.port = os.open(f"{folder}/{number}", os.O_RDONLY | os.O_NONBLOCK)

    def advance(self) -> None:
        with suppress(BlockingIOError):
            while part := os.read(self.port, 4096):
                self.rest += self.hops[0](part)
                if len(part) < 4095:
                    break
        whole = len(self.rest) - len(self.rest) % FRAME_BYTES
        data, self.rest = self.rest[:whole], self.rest[whole:]
        for at in range(0, whole, FRAME_BYTES):
            zlib.crc32(data[at + 4 : at + FRAME_BYTES])
        if data:
            volts = np.frombuffer(self.hops[1](to_volts(np.frombuffer(data, "<u2")).tobytes()))
            self.out.send(self.hops[2](unwrap(volts, self.history).tobytes()))


async def main(folder: str, boards: int, pause: float) -> None:
    unwrap(np.frombuffer(to_volts(np.frombuffer(bytes(FRAME_BYTES), "<u2")).tobytes()), TAPS.copy())
    chains = [Chain(folder, number) for number in range(boards)]
    for chain in () if pause else chains:
        asyncio.get_running_loop().add_reader(chain.port, chain.advance)
    while True:
        await asyncio.sleep(pause - time.monotonic() % pause if pause else 3600)
        for chain in chains:
            chain.advance()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        asyncio.run(main(sys.argv[1], int(sys.argv[2]), float(sys.argv[3])))
