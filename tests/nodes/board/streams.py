"""What various firmware would send for a simulated board's samples."""

import struct

import numpy as np

from nodes.board.protocols.checksums import CHECKSUMS
from nodes.board.protocols.frames import encode


def words(values, kind):
    return np.asarray(values).astype(kind).tobytes()


def lines(pattern, record):
    cells = enumerate(zip(record.codes.tolist(), record.counts.tolist(), record.y, strict=True))
    return "".join(
        pattern.format(i=i, ms=i * 100 // 97, byte=i % 256, flag=i // 50 % 2, t=i / 1e4, c=c, n=n, v=v)
        for i, (c, n, v) in cells
    ).encode()


def packets(
    record, sync, header="", samples=64, order="<", checksum="none", trailer=b"", kind="u2", first=70_000_000
):
    """`header` has a letter for each field: Counter or counter (16 or 8 bits), Index, Length or length."""
    parts, (size, compute) = [], CHECKSUMS[checksum]
    for number, at in enumerate(range(0, len(record.codes) - samples + 1, samples)):
        fields = {
            "C": ("H", (number + 230) % 2**16),
            "c": ("B", number % 256),
            "I": ("I", first + at),
            "L": ("H", samples),
            "l": ("B", samples % 256),
        }
        body = b"".join(struct.pack(order + fields[name][0], fields[name][1]) for name in header)
        body += words(record.codes[at : at + samples], order + kind)
        parts += [sync, body, compute(body).to_bytes(size, "little" if order == "<" else "big"), trailer]
    return b"".join(parts)


def counted(record):
    return record.codes | record.counts.astype(np.uint16) << 12


SYNC = b"\xaa\x55"
# By name: the decoder that reads it, the bytes, and the values that should come out, unless the codes.
STREAMS = {
    "frames": ("frames", lambda r: encode(r.codes, r.counts, 0), None),
    "packed frames": ("frames", lambda r: encode(r.codes, r.counts, 0, "packed", 1024), None),
    "lines": ("lines", lambda r: lines("{c}\r\n", r), None),
    "lines with counts": ("lines", lambda r: lines("{i},{c},{n}\n", r), None),
    "labelled lines": ("lines", lambda r: lines("ms: {ms} adc={c} ok\n", r), None),
    "lines of volts": (
        "lines",
        lambda r: lines("{t:.4f};{v:.3f}\n", r),
        lambda r: np.char.mod("%.3f", r.y).astype(float),
    ),
    "words": ("words", lambda r: words(r.codes, "<u2"), None),
    "big words": ("words", lambda r: words(r.codes, ">u2"), None),
    "counted words": ("words", lambda r: words(counted(r), "<u2"), None),
    "big counted words": ("words", lambda r: words(counted(r), ">u2"), None),
    "14-bit words": ("words", lambda r: words(wide(r, 4), "<u2"), lambda r: wide(r, 4)),
    "left-aligned words": ("words", lambda r: words(r.codes << 4, "<u2"), lambda r: r.codes << 4),
    "signed words": ("words", lambda r: words(wide(r, 8) - 19_856, ">i2"), lambda r: wide(r, 8) - 19_856),
    "packets": ("packets", lambda r: packets(r, SYNC, "Cl", checksum="crc16-modbus"), None),
    "bare packets": ("packets", lambda r: packets(r, SYNC), None),
    "long packets": ("packets", lambda r: packets(r, SYNC, "c", 1000, checksum="sum8"), None),
    "big packets": ("packets", lambda r: packets(r, b"\xde\xad\xbe\xef", "IL", 32, ">", "crc32"), None),
    "ended packets": ("packets", lambda r: packets(r, SYNC, "c", 16, ">", "xor8", b"\r\n"), None),
    "packets of one": ("packets", lambda r: packets(r, SYNC, "c", 1), None),
}


def wide(record, factor):
    """As a finer ADC would give them."""
    return record.codes.astype(int) * factor + np.random.default_rng(0).integers(
        factor, size=len(record.codes)
    )


def over_uart(data, sent, received):
    """What an 8N1 receiver at one baud rate makes of bytes sent back to back at another."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], axis=1, bitorder="little")
    line = np.pad(np.pad(bits, ((0, 0), (1, 0))), ((0, 0), (0, 1)), constant_values=1).ravel()
    falls, bit = np.flatnonzero(np.diff(line.astype(int), prepend=1) < 0), sent / received
    starts, at = [], 0
    while at < len(falls) and falls[at] + 10 * bit <= len(line):
        starts.append(falls[at])
        at = np.searchsorted(falls, falls[at] + 9.5 * bit)
    sampled = line[(np.array(starts)[:, None] + (1.5 + np.arange(8)) * bit).astype(int)]
    return np.packbits(sampled, axis=1, bitorder="little").tobytes()


def cobs(packet):
    stuffed = b""
    for part in packet.split(b"\0"):
        while len(part) >= 254:
            stuffed, part = stuffed + b"\xff" + part[:254], part[254:]
        stuffed += bytes([len(part) + 1]) + part
    return stuffed + b"\0"


def slip(packet):
    return packet.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc") + b"\xc0"
