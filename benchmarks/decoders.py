"""How many times faster than a 102.4 kHz board each decoder runs, with its timekeeping, on 12 ms reads.

python benchmarks/decoders.py
"""

import struct
import time
from collections.abc import Callable

import numpy as np
from report import spread

from nodes import Frames, Lines, Packets, Words
from nodes.board import Board, Signal
from nodes.board.protocols.checksums import CHECKSUMS
from nodes.board.protocols.frames import encode
from stream import Bytes

RATE, SECONDS, READ_SECONDS, ROUNDS = 102_400, 4, 0.012, 5
RECORD = Board().record(Signal(), RATE * SECONDS)
CODES = RECORD.codes.astype("<u2")
WIDE = (CODES.astype("<i4") << 10).view(np.uint8).reshape(-1, 4)[:, :3]


def packets(rows: np.ndarray, samples: int, checksum: str, wrap: Callable[[bytes], bytes]) -> bytes:
    size, compute = CHECKSUMS[checksum]
    parts = np.split(rows, len(rows) // samples)
    bodies = (struct.pack("<H", number % 2**16) + part.tobytes() for number, part in enumerate(parts))
    return b"".join(wrap(body + compute(body).to_bytes(size, "little")) for body in bodies)


WRAPS = {
    "sync": lambda body: b"\xaa\x55" + body,
    "cobs": lambda body: b"".join(bytes([len(part) + 1]) + part for part in body.split(b"\0")) + b"\0",
    "slip": lambda body: body.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0",
}


def forms() -> dict[str, tuple[type, dict, bytes]]:
    found = {
        "frames": (Frames, {}, encode(RECORD.codes, RECORD.counts, 0)),
        "words": (Words, {}, CODES.tobytes()),
        "words under a mask": (Words, {"mask": 0x0FFF}, (CODES | 0x6000).tobytes()),
        "24-bit words": (Words, {"sample_type": "int24"}, WIDE.tobytes()),
    }
    for framing, samples, checksum, kind in [
        ("sync", 128, "crc32", "uint16"),
        ("sync", 16, "crc16-modbus", "uint16"),
        ("sync", 16, "crc32", "int24"),
        ("cobs", 16, "crc32", "uint16"),
        ("slip", 16, "crc32", "uint16"),
    ]:
        settings = {"framing": framing, "sync": "AA 55" * (framing == "sync"), "header": ["counter:uint16"]}
        settings |= {"samples": samples, "checksum": checksum, "sample_type": kind}
        data = packets(WIDE if kind == "int24" else CODES, samples, checksum, WRAPS[framing])
        found[f"{framing} packets of {samples} {kind}, {checksum}"] = Packets, settings, data
    for syntax, form in {"plain": "{}\n", "json": '{{"adc":{}}}\n', "plotter": ">adc:{}\n"}.items():
        found[f"{syntax} lines"] = Lines, {"syntax": syntax}, "".join(map(form.format, CODES)).encode()
    return found


def speed(kind: type, settings: dict, data: bytes) -> float:
    node, size = kind(rate=RATE, **settings), round(len(data) / SECONDS * READ_SECONDS)
    node.setup()
    node._give_when_quiet = lambda *_: None
    starts = range(0, len(data), size)
    reads = [Bytes(data[at : at + size], at, 1 + (at + size) / len(data) * SECONDS) for at in starts]
    began = time.process_time()
    decoded = sum(len(chunk) for read in reads for chunk in node.process(read))
    seconds = time.process_time() - began
    assert decoded > 0.99 * len(CODES), "it did not decode"
    return SECONDS / seconds


if __name__ == "__main__":
    for name, form in forms().items():
        print(f"{name:42}{spread((speed(*form) for _ in range(ROUNDS)), 'times real time', 0)}", flush=True)
