"""Recognises packets of one length, and works out the layout of those that hold 12-bit codes."""

from dataclasses import replace
from itertools import groupby, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nodes.board.adc import TOP_CODE
from nodes.board.protocols.checksums import CHECKSUMS, Checksum
from nodes.board.protocols.packets import ByteOrder
from nodes.board.protocols.words import byte_order_looks_wrong, log_roughness
from nodes.board.recognition.finding import MOSTLY, Evidence, Finding, quality_of
from nodes.board.recognition.words import ORDERS

Rows = NDArray[np.uint8]  # a packet in each
Flags = NDArray[np.bool_]

FEWEST_PACKETS, MOST_PACKETS = 6, 600
SHORTEST_PACKET, MOST_OVERHEAD = 4, 32  # bytes
SYNC_BYTES = 2  # any more that look fixed may be the top of a counter
CHECKED_PACKETS = 12


def as_packets(data: bytes) -> Finding | None:
    if (rows := _cut(data)) is None or (is_fixed := _mostly(rows == np.median(rows, axis=0))).all():
        return None
    payloads = ((order, *_payload(rows, order)) for order in ORDERS)
    layouts = [
        layout
        for order, first, length in payloads
        for samples in (length, length - 1)  # a small checksum looks like one more code
        if (layout := _lay_out(rows, is_fixed, order, first, samples))
    ]
    if layouts:
        return max(layouts, key=lambda layout: (layout.evidence, layout.settings["samples"], layout.quality))
    rows = _rotated(rows, _run_start(is_fixed))
    has_counter = any(_counter(rows, 0, order, rows.shape[1], 0) for order in ORDERS)
    return _described(rows, Evidence.COUNTER if has_counter else Evidence.PERIOD)


def _cut(data: bytes) -> Rows | None:
    """At the pair of bytes that recurs most steadily."""
    values = np.frombuffer(data, np.uint8)
    pairs = values[:-1].astype(np.int64) << 8 | values[1:]
    places = np.argsort(pairs, kind="stable")
    is_again = np.diff(pairs[places]) == 0
    kinds, counts = np.unique(
        np.diff(places)[is_again] << 16 | pairs[places[1:]][is_again], return_counts=True
    )
    sizes = kinds >> 16
    covered = counts * sizes * (counts >= FEWEST_PACKETS) * (sizes >= SHORTEST_PACKET)
    if not len(kinds) or covered.max() < len(data) / 2:
        return None
    size, pair = divmod(kinds[covered.argmax()], 1 << 16)
    starts = np.flatnonzero((pairs[:-size] == pair) & (pairs[size:] == pair))[:MOST_PACKETS]
    return np.asarray(values[starts[:, None] + np.arange(size)])


def _lay_out(rows: Rows, is_fixed: Flags, order: ByteOrder, first: int, samples: int) -> Finding | None:
    size, end = rows.shape[1], first + 2 * samples
    if samples < 1 or not SYNC_BYTES <= size - 2 * samples <= MOST_OVERHEAD:
        return None
    codes = _field(_rotated(rows, first), 2 * np.arange(samples), 2, order).ravel()
    if byte_order_looks_wrong(codes):
        return None
    is_fixed = np.roll(is_fixed, -end)
    for checksum, (footer, _) in sorted(CHECKSUMS.items(), key=lambda entry: -entry[1][0]):
        header = size - 2 * samples - footer
        if header < SYNC_BYTES or not is_fixed[footer : footer + SYNC_BYTES].all():
            continue
        packets = _rotated(rows, (end + footer) % size)
        # The earliest offset, since zeros that change no sum yet may be the top of a counter.
        covered = next((at for at in range(header + 1) if _checks(packets, checksum, at, order)), None)
        if covered is None:
            continue
        fields = _counter(packets, SYNC_BYTES, order, header, samples)
        settings: dict[str, Any] = {
            "sync": _sync(packets),
            "header": fields or ["skip:uint8"] * (header - SYNC_BYTES),
            "samples": samples,
            "byte_order": order,
        } | ({"checksum": checksum, "checksum_from": covered} if footer else {})
        evidence = Evidence.CHECKSUM if footer else Evidence.COUNTER if fields else Evidence.PERIOD
        guess = f"a packet is taken for {samples} samples of one channel: check that against the firmware"
        return replace(
            _described(packets, evidence),
            decoder="packets",
            settings=settings,
            guesses=(guess,),
            quality=quality_of(log_roughness(codes)),
        )
    return None


def _payload(rows: Rows, order: ByteOrder) -> tuple[int, int]:
    """Where the longest row of 12-bit codes begins, and its length. A counter or a constant is no code."""
    size = rows.shape[1]
    words = _field(np.tile(rows, 2), np.arange(size), 2, order)
    steps = np.diff(words, axis=0)
    is_code = _mostly(words <= TOP_CODE, 0.98) & ~_mostly(steps == np.median(steps, axis=0))
    best = 0, 0
    for parity in 0, 1:
        places = np.arange(parity, 2 * size, 2) % size
        for are_codes, group in groupby(places.tolist(), is_code.__getitem__):
            if are_codes and len(run := list(group)) > best[1]:
                best = run[0], len(run)
    return best


def _counter(packets: Rows, first: int, order: ByteOrder, end: int, samples: int) -> list[str] | None:
    """The header's fields, if one of them counts the packets or the samples."""
    roles = {"counter": 1} | ({"index": samples} if samples > 1 else {})
    for size, (role, step) in product((4, 2, 1), roles.items()):
        places = np.arange(first, end - size + 1)
        values = _field(packets, places, size, order)
        is_proven = np.ptp(values >> 8 * (size - 1), axis=0) > 0  # or its top byte may be another field
        is_counter = _mostly(np.diff(values, axis=0) % 256**size == step % 256**size) & is_proven
        if is_counter.any() and (size > 1 or role == "counter"):
            at = places[is_counter.argmax()]
            return [
                *["skip:uint8"] * (at - first),
                f"{role}:uint{8 * size}",
                *["skip:uint8"] * (end - at - size),
            ]
    return None


def _checks(packets: Rows, checksum: Checksum, first: int, order: ByteOrder) -> bool:
    size, compute = CHECKSUMS[checksum]
    end = packets.shape[1] - size
    passed = [
        compute(packet[first:end]) == int.from_bytes(packet[end:], order)
        for packet in map(bytes, packets[:CHECKED_PACKETS])
    ]
    return bool(np.mean(passed) >= MOSTLY)


def _described(packets: Rows, evidence: Evidence) -> Finding:
    what = f"packets of {packets.shape[1]:,} bytes that begin with {_sync(packets)}"
    return Finding(what, evidence, packets=tuple(map(bytes, packets[:FEWEST_PACKETS])))


def _sync(packets: Rows) -> str:
    return bytes(np.median(packets[:, :SYNC_BYTES], axis=0).astype(np.uint8)).hex(" ").upper()


def _run_start(is_fixed: Flags) -> int:
    """Of the fixed bytes around the first column."""
    return int(np.flatnonzero(~is_fixed)[-1] + 1) % len(is_fixed)


def _rotated(rows: Rows, first: int) -> Rows:
    """The same bytes, cut at another column."""
    return np.hstack([rows[:-1, first:], rows[1:, :first]])


def _field(rows: Rows, places: NDArray[np.int64], size: int, order: ByteOrder) -> NDArray[np.int64]:
    """The unsigned numbers of `size` bytes that begin at each of `places`."""
    weights = 256 ** np.arange(size)[:: 1 if order == "little" else -1]
    return np.asarray(rows[:, places[:, None] + np.arange(size)] @ weights)


def _mostly(holds: Flags, share: float = MOSTLY) -> Flags:
    return np.asarray(holds.mean(axis=0) >= share)
