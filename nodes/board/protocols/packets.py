"""A general packet, described by settings: sync, header fields, samples, checksum, trailer."""

from collections.abc import Sequence

from nodes.board.protocols.checksums import CHECKSUMS, Checksum
from nodes.board.protocols.decoder import Unpacked
from nodes.board.protocols.framed import FramedDecoder
from nodes.board.protocols.framing import FRAMINGS, FramingName
from nodes.board.protocols.samples import SampleFormat

MAX_PAYLOAD = 1 << 14  # bytes

_ROLES = ("counter", "index", "samples", "bytes", "skip")
_FIELD_SIZES = {"uint8": 1, "uint16": 2, "uint24": 3, "uint32": 4}


class PacketLayout:
    """The arguments are the `packets` node's settings, which docs/boards.md explains."""

    def __init__(
        self,
        sync: bytes = b"",
        header: Sequence[str] = (),
        form: SampleFormat | None = None,
        samples: int | None = None,
        channels: int = 1,
        checksum: Checksum = "none",
        checksum_from: int | None = None,
        trailer: Sequence[int | None] = (),
    ) -> None:
        self.sync, self._form = sync, form or SampleFormat()
        self._trailer = [(at, byte) for at, byte in enumerate(trailer, -len(trailer)) if byte is not None]
        fields, self.header_size = _lay_out(header, len(sync))
        self.stated_lengths = (samples is not None) + ("samples" in fields) + ("bytes" in fields)
        self._row_shape, self._row_size = (() if channels == 1 else (channels,)), self._form.size * channels
        self._fixed_payload = (samples or 0) * self._row_size
        if self._fixed_payload > MAX_PAYLOAD:
            raise ValueError(
                f'"samples" makes {self._fixed_payload} bytes a packet; the limit is {MAX_PAYLOAD}'
            )
        self._length = fields.get("samples") or fields.get("bytes")
        self._length_unit = self._row_size if "samples" in fields else 1
        self._counter, self._counts_samples = fields.get("index") or fields.get("counter"), "index" in fields
        self.counter_bits = 8 * (self._counter.stop - self._counter.start) if self._counter else 32
        self._checksum_size, self._checksum = CHECKSUMS[checksum]
        self._checksum_from = len(sync) if checksum_from is None else checksum_from
        self.has_footer = bool(self._checksum_size or self._trailer)
        self._overhead = self.header_size + self._checksum_size + len(trailer)
        self._payload = slice(self.header_size, self.header_size - self._overhead or None)
        self.bytes_per_sample = self._row_size + (self._overhead / samples if samples else 0)

    def size(self, data: bytes, at: int) -> int | None:
        if not self._length:
            return self._fixed_payload + self._overhead if self._fixed_payload else None
        field = data[at + self._length.start : at + self._length.stop]
        size = int.from_bytes(field, self._form.byte_order) * self._length_unit
        return size + self._overhead if self._can_hold(size) else None

    def is_intact(self, packet: bytes) -> bool:
        size = len(packet)
        if not (
            size == self.size(packet, 0) if self.stated_lengths else self._can_hold(size - self._overhead)
        ):
            return False
        if self._checksum_size:
            end = size - self._overhead + self.header_size
            stated = int.from_bytes(packet[end : end + self._checksum_size], self._form.byte_order)
            if self._checksum(packet[self._checksum_from : end]) != stated:
                return False
        for at, byte in self._trailer:
            if packet[at] != byte:
                return False
        return packet.startswith(self.sync)

    def stamp(self, packet: bytes) -> tuple[int | None, int, int]:
        length = (len(packet) - self._overhead) // self._row_size
        counter = int.from_bytes(packet[self._counter], self._form.byte_order) if self._counter else None
        return counter, length, 1 if self._counts_samples else length

    def payload(self, packet: bytes) -> bytes:
        return packet[self._payload]

    def unpack(self, packets: list[bytes]) -> Unpacked:
        payloads = b"".join([packet[self._payload] for packet in packets])
        return self._form.read(payloads).reshape(-1, *self._row_shape), None

    def _can_hold(self, payload_size: int) -> bool:
        return 0 < payload_size <= MAX_PAYLOAD and not payload_size % self._row_size


def packet_decoder(layout: PacketLayout, framing: FramingName = "sync") -> FramedDecoder:
    if framing == "sync" and not layout.sync:
        raise ValueError(
            'add the setting "sync", the bytes that begin a packet, such as "AA 55", or set "framing"'
        )
    if layout.stated_lengths > 1 or (framing == "sync" and not layout.stated_lengths):
        raise ValueError(
            'say in one way how long a packet is: "samples = N", '
            'or a header field such as "samples:uint8" or "bytes:uint16"'
        )
    return FramedDecoder(FRAMINGS[framing], layout)


def _lay_out(header: Sequence[str], at: int) -> tuple[dict[str, slice], int]:
    """Where each field lies in a packet, and where the header ends."""
    fields = {}
    for field in header:
        role, _, kind = (part.strip() for part in field.partition(":"))
        if role not in _ROLES or kind not in _FIELD_SIZES or (role in fields and role != "skip"):
            raise ValueError(
                f'cannot use the header field "{field}": write "ROLE:TYPE", with a role of '
                f"{', '.join(_ROLES)} (each but skip once) and a type of {', '.join(_FIELD_SIZES)}"
            )
        fields[role] = slice(at, at := at + _FIELD_SIZES[kind])
    return fields, at
