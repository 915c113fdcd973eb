"""Lists the layouts that packets may have: where their samples lie, and what is around them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.board.protocols.checksums import CHECKSUMS, Checksum
from nodes.board.protocols.framing import FramingName
from nodes.board.protocols.samples import ByteOrder
from nodes.board.recognition.reading import (
    CHANNEL_BITS,
    MOST_CHANNELS,
    MOSTLY,
    Evidence,
    Reading,
    bits_for,
    bits_for_spare,
)
from nodes.board.recognition.samples import ORDERS, SHAPES, Settings, described, formats, read

Rows = NDArray[np.uint8]  # a packet in each

MOST_HEADER, MOST_FOOTER = 16, 8  # bytes
STUFFING = {"cobs": 2, "slip": 1}  # bytes that these add to a packet
TRAILER_BITS = 0.5  # on top, for each byte after the samples, so that a tie goes to a header
CHECKED_PACKETS, JUDGED_BYTES = 12, 3_000


class Check(NamedTuple):
    name: Checksum
    orders: list[ByteOrder]
    first: int  # of the bytes that it covers
    at: int


@dataclass
class Packets:
    rows: Rows
    framing: FramingName
    sync: bytes = b""
    has_one_size: bool = True

    @property
    def what(self) -> str:
        kind = {"sync": "packets", "datagram": "datagrams"}.get(
            self.framing, f"{self.framing.upper()} packets"
        )
        return f"{kind} of {self.rows.shape[1]:,} bytes" + f" that begin with {_hex(self.sync)}" * bool(
            self.sync
        )

    @cached_property
    def evidence(self) -> Evidence:
        if self._check:
            return Evidence.CHECKSUM
        has_counter = any(step == 1 for *_, step in self._counters["little"])
        return Evidence.COUNTER if has_counter or self.framing == "cobs" else Evidence.PERIOD

    def readings(self) -> Iterator[Reading]:
        size = self.rows.shape[1]
        ends = [self._check.at] if self._check else range(size, max(size - MOST_FOOTER, 1) - 1, -1)
        orders = self._check.orders if self._check else ORDERS
        for (width, order), first, end in product(SHAPES, range(len(self.sync), MOST_HEADER + 1), ends):
            if first < end and (end - first) % width == 0 and order in orders:
                payloads = self.rows[: max(JUDGED_BYTES // size, 2), first:end].tobytes()
                for form in formats(payloads, width, order):
                    yield from self._readings(payloads, form, range(first, end, width))

    def _readings(self, payloads: bytes, form: Settings, places: range) -> Iterator[Reading]:
        """For each number of channels. `places` are those of the samples in a packet."""
        (values, dropped_bits), count = read(payloads, form), len(places)
        size = self.rows.shape[1] + STUFFING.get(self.framing, 0)
        around = (
            self._spare_bits[: places.start].sum() + (self._spare_bits[places.stop :] + TRAILER_BITS).sum()
        )
        for channels in (each for each in range(1, MOST_CHANNELS + 1) if count % each == 0):
            spare_bits = around + count * (dropped_bits + CHANNEL_BITS * np.log2(channels))
            bits = count * bits_for(values.reshape(-1, channels)) + spare_bits
            what = f"{count // channels:,} × {described(form)}" + f" × {channels} channels" * (channels > 1)
            yield Reading(
                f"{self.what}, with {what} from byte {places.start}",
                "packets",
                self._settings(form, places, channels),
                bits / size,
                spare_bits / size,
                count / size,
                (f"a packet is taken for {what}: check that against the firmware",),
            )

    def _settings(self, form: Settings, places: range, channels: int) -> Settings:
        check, samples = self._check, len(places) // channels
        wanted = {
            "framing": self.framing != "sync" and self.framing,
            "sync": _hex(self.sync),
            "header": self._header(places.start, form["byte_order"], samples),
            "samples": self.has_one_size and samples,
            "channels": channels > 1 and channels,
            **form,
            "trailer": " ".join(self._as_trailer[places.stop + (CHECKSUMS[check.name][0] if check else 0) :]),
        }
        settings = {name: value for name, value in wanted.items() if value}
        return settings | ({"checksum": check.name, "checksum_from": check.first} if check else {})

    @cached_property
    def _spare_bits(self) -> NDArray[np.float64]:
        return bits_for_spare(self.rows)

    @cached_property
    def _as_trailer(self) -> list[str]:
        """Each byte, as "trailer" would have it. Only a line's end is sure to stay as it is."""
        is_return, is_feed = ((self.rows == byte).mean(axis=0) >= MOSTLY for byte in b"\r\n")
        return list(np.select([is_return, is_feed], ["0D", "0A"], "??"))

    def _header(self, end: int, order: ByteOrder, samples: int) -> list[str]:
        """With a field that counts the packets or the samples, if there is one."""
        for at, size, step in self._counters[order]:
            if at + size <= end and (step == 1 or (step == samples and size > 1)):
                counter = f"{'counter' if step == 1 else 'index'}:uint{8 * size}"
                return ["skip:uint8"] * (at - len(self.sync)) + [counter] + ["skip:uint8"] * (end - at - size)
        return ["skip:uint8"] * (end - len(self.sync))

    @cached_property
    def _counters(self) -> dict[ByteOrder, list[tuple[int, int, int]]]:
        """The place, size and step of each field that rises evenly, the widest first."""
        found: dict[ByteOrder, list[tuple[int, int, int]]] = {order: [] for order in ORDERS}
        for order, size in product(ORDERS, (4, 2, 1)):
            for at in range(len(self.sync), min(MOST_HEADER, self.rows.shape[1]) - size + 1):
                values = (
                    self.rows[:, at : at + size] @ 256 ** np.arange(size)[:: 1 if order == "little" else -1]
                )
                steps = np.diff(values) % 256**size
                is_proven = np.ptp(values >> 8 * (size - 1)) > 0  # or its top byte may be another field
                if is_proven and (steps == (step := int(np.median(steps)))).mean() >= MOSTLY:
                    found[order].append((at, size, step))
        return found

    @cached_property
    def _check(self) -> Check | None:
        """The widest that holds, and from the earliest byte, since zeros may be the top of a counter."""
        packets, length = list(map(bytes, self.rows[:CHECKED_PACKETS])), self.rows.shape[1]
        for name, (size, compute) in sorted(CHECKSUMS.items(), key=lambda entry: -entry[1][0])[:-1]:
            for trailer, first in product(range(3), range(MOST_HEADER)):
                if (at := length - size - trailer) - first < 2 or len(
                    {each[at : at + size] for each in packets}
                ) < 4:
                    continue
                orders = [order for order in ORDERS if _holds(packets, compute, first, at, size, order)]
                if orders:
                    return Check(name, orders, first, at)
        return None


def _holds(packets: list[bytes], compute: Any, first: int, at: int, size: int, order: ByteOrder) -> bool:
    failures = (
        each for each in packets if compute(each[first:at]) != int.from_bytes(each[at : at + size], order)
    )
    return len(list(islice(failures, most := len(packets) // 5 + 1))) < most


def _hex(data: bytes) -> str:
    return data.hex(" ").upper()
