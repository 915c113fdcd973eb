"""Random firmware: what it would send for a simulated board's signal, and the codes that it means."""

from typing import NamedTuple

import numpy as np

from nodes.board import Board, Signal
from nodes.board.protocols.checksums import CHECKSUMS
from tests.nodes.board.streams import cobs, slip

RATE = 10_000


class Firmware(NamedTuple):
    what: str
    data: bytes
    codes: np.ndarray  # shaped (n, channels)
    is_readable: bool = True  # by some settings of a decoder


def random_firmware(seed, samples=12_288):
    rng = np.random.default_rng(seed)
    kind = rng.choice([_packets, _packets, _words, _lines, _unreadable])
    return kind(rng, lambda: _codes(rng, samples))


def _codes(rng, samples):
    """12 bits, and a fraction for a finer ADC."""
    hertz, noise = np.exp(rng.uniform(np.log(8), np.log(250))), rng.choice([0, 0, 0.01])
    signal = Signal("sine", rng.uniform(2.5, 8), hertz, noise=noise)
    return Board(rate=RATE).record(signal, samples, seed=int(rng.integers(1000))).codes + rng.random(samples)


def _binary(rng, codes):
    """Their name, the whole codes, the words' bytes as rows, and the byte order."""
    name, size, bits, shift, tag = [
        ("12 bits", 2, 12, 0, 0),
        ("10 bits", 2, 10, 0, 0),
        ("tagged", 2, 12, 0, int(rng.integers(1, 16)) << 12),
        ("left-aligned", 2, 12, 4, 0),
        ("16 bits", 2, 16, 0, 0),
        ("signed", 2, 15, 0, -19_856),
        ("24 bits", 3, 23, 0, -5_000_000),
        ("32 bits", 4, 12, 0, 0),
    ][rng.integers(8)]
    whole, order = (codes * 2.0 ** (bits - 12)).astype(np.int64), rng.choice(["little", "big"])
    rows = ((whole << shift) + tag).ravel().astype("<i4").view(np.uint8).reshape(-1, 4)[:, :size]
    return f"{name}, {order}", whole, rows if order == "little" else rows[:, ::-1], order


def _words(rng, signal):
    what, codes, rows, _ = _binary(rng, signal()[:, None])
    return Firmware(f"words of {what}", rows.tobytes(), codes)


def _packets(rng, signal):
    channels, samples = rng.choice([1, 1, 1, 2, 3]), rng.choice([1, 4, 16, 50, 128])
    what, codes, rows, order = _binary(rng, np.column_stack([signal() for _ in range(channels)]))
    framing, checksum = rng.choice(["sync", "sync", "cobs", "slip"]), rng.choice([*CHECKSUMS, "none", "own"])
    fields = rng.permutation(["counter", "length", "clock"])[: rng.integers(3)].tolist()
    sync, trailer = rng.bytes(rng.integers(1, 5)), [b"", b"", b"\r\n", b"\xee"][rng.integers(4)]
    size, compute = CHECKSUMS.get(checksum, (2, lambda body: sum(body) * 7919 % 65_521))
    parts = []
    for number, payload in enumerate(
        np.split(rows, range(samples * channels, len(rows), samples * channels))[:-1]
    ):
        values = {"counter": (number % 65_536, 2), "length": (int(samples), 1), "clock": (number * 1_237, 4)}
        body = (
            b"".join(values[name][0].to_bytes(values[name][1], order) for name in fields) + payload.tobytes()
        )
        body += compute(body).to_bytes(size, order)
        parts.append({"cobs": cobs, "slip": slip}.get(framing, lambda body: sync + body + trailer)(body))
    what = f"{framing} packets of {samples} x {channels} x {what}, {fields}, {checksum}"
    return Firmware(what, b"".join(parts), codes)


def _lines(rng, signal):
    form = rng.choice(
        [
            *("{c}\n", "{c:X}\r\n", "0x{c:04x}\n", "{i},{c:03x}\n", "adc: {c}\n", "[INFO] {c}\n"),
            *('{{"t": {t}, "adc": {c}}}\n', "[{i}, {c}]\r\n", ">adc:{c}\n", ">adc:{t}:{c}|g\n"),
            *(">adc:{c}\n>temp:2{flag}.5\n", ">n:{i},adc:{c}\r\n", "t={t}\nadc={c}\n"),
        ]
    )
    codes = signal().astype(int)
    text = "".join(form.format(c=c, i=i, t=7 * i // 3, flag=i // 900 % 2) for i, c in enumerate(codes))
    return Firmware(f"lines as {form!r}", text.encode(), codes[:, None])


def _unreadable(rng, signal):
    codes, other = signal().astype(int), signal().astype(int)
    pairs, cuts = codes.reshape(-1, 2), np.cumsum(rng.integers(20, 90, len(codes) // 50))
    kinds = {
        "swapped pairs": pairs[:, ::-1].astype("<u2"),
        "two channels": np.column_stack([codes, other]).astype("<u2"),
        "one signal twice": np.column_stack([codes, codes + 30]).astype(">u2"),
        "two tagged channels": np.column_stack([codes, other | 0x1000]).astype("<u2"),
        "two 8-bit channels": (np.column_stack([codes, other]) >> 4).astype("u1"),
        "packed pairs": (pairs[:, 0] | pairs[:, 1] << 12).astype("<u4").view("u1").reshape(-1, 4)[:, :3],
        "Gray code": (codes ^ codes >> 1).astype("<u2"),
        "uneven packets": np.concatenate([[0x0AAA, *part] for part in np.split(codes, cuts)]).astype("<u2"),
        "noise": rng.integers(0, 4096, len(codes)).astype("<u2"),
    }
    what = rng.choice(list(kinds))
    return Firmware(what, kinds[what].tobytes(), codes[:, None], is_readable=False)
