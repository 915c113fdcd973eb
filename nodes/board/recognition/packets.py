"""Finds packets: in datagrams, between delimiters, or at a sync that comes at even steps."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from nodes.board.protocols.framing import Cobs, FramingName, Slip
from nodes.board.recognition.layouts import Packets, Rows
from nodes.board.recognition.reading import MOSTLY, Evidence, Recognition

FEWEST_PACKETS, MOST_PACKETS = 6, 600
SHORTEST_PACKET = 4  # bytes
MOST_SYNCS = 3  # places that are tried for a packet's beginning
SYNC_BYTES = 2  # any more that look fixed may be the top of a counter


def as_packets(data: bytes, datagrams: Sequence[bytes]) -> Recognition | None:
    found = list(_alike(datagrams, "datagram") if datagrams else _delimited(data))
    if all(packets.framing == "slip" for packets in found) and not datagrams:  # C0 may be only a trailer
        found += _synced(data)
    if not found:
        return None
    best = max(found, key=lambda packets: packets.evidence)
    rivals = [
        packets for packets in found if packets.evidence == best.evidence or best.evidence < Evidence.CHECKSUM
    ]
    shown = list(map(bytes, best.rows[:FEWEST_PACKETS]))
    return Recognition(best.what, best.evidence, lambda: chain(*map(Packets.readings, rivals)), packets=shown)


def _delimited(data: bytes) -> Iterator[Packets]:
    framings: dict[FramingName, type[Cobs | Slip]] = {"cobs": Cobs, "slip": Slip}
    for name, framing in framings.items():
        parts = [part for part in data.split(framing.delimiter)[1:-1] if part]
        packets = [packet for packet in map(framing.unstuff, parts) if packet]
        # Other bytes pass for SLIP as long as its escape is rare among them, but not in packets of one size.
        if len(packets) >= MOSTLY * len(parts):
            yield from (each for each in _alike(packets, name) if name == "cobs" or each.has_one_size)


def _alike(packets: Sequence[bytes], framing: FramingName) -> Iterator[Packets]:
    """Those of the commonest size."""
    for size, count in Counter(map(len, packets)).most_common(1):
        if count >= FEWEST_PACKETS:
            rows = [list(packet) for packet in packets if len(packet) == size][:MOST_PACKETS]
            yield Packets(np.array(rows, np.uint8), framing, has_one_size=count >= MOSTLY * len(packets))


def _synced(data: bytes) -> Iterator[Packets]:
    """Any fixed byte may begin the sync. One that follows a changing byte or a line's end is likeliest."""
    if (rows := _cut(data)) is None:
        return
    usual = np.median(rows, axis=0).astype(np.uint8)
    is_fixed = (rows == usual).mean(axis=0) >= MOSTLY
    is_sync = is_fixed & (usual != 0) & ~is_fixed.all()
    is_likely = is_sync & ~np.isin(usual, list(b"\r\n"))
    is_likeliest = is_likely & ~np.roll(is_likely, 1)
    for first in sorted(np.flatnonzero(is_sync), key=lambda at: (~is_likeliest[at], ~is_likely[at]))[
        :MOST_SYNCS
    ]:
        size = int(np.cumprod(np.roll(is_sync, -first)[:SYNC_BYTES]).sum())
        rotated = np.hstack([rows[:-1, first:], rows[1:, :first]])
        yield Packets(rotated, "sync", sync=bytes(np.roll(usual, -first)[:size]))


def _cut(data: bytes) -> Rows | None:
    """At the pair of bytes, or else the one byte, that recurs most steadily. Zeros are no sync."""
    values = np.frombuffer(data, np.uint8).astype(np.int64)
    for marks in values[:-1] << 8 | values[1:], values:
        places = np.argsort(marks, kind="stable")
        is_again = np.diff(marks[places]) == 0
        kinds, counts = np.unique(
            np.diff(places)[is_again] << 16 | marks[places[1:]][is_again], return_counts=True
        )
        sizes = kinds >> 16
        covered = (
            counts * sizes * (counts >= FEWEST_PACKETS) * (sizes >= SHORTEST_PACKET) * (kinds % (1 << 16) > 0)
        )
        if len(kinds) and covered.max() >= len(data) / 2:
            size, mark = divmod(kinds[covered.argmax()], 1 << 16)
            starts = np.flatnonzero((marks[:-size] == mark) & (marks[size:] == mark))[:MOST_PACKETS]
            return values[starts[:, None] + np.arange(size)].astype(np.uint8)
    return None
