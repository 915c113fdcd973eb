"""A general frame, described by settings: sync, header fields, samples, checksum, trailer."""

import zlib
from collections.abc import Sequence
from typing import Literal

import numpy as np

from nodes.board.protocols.checksums import CHECKSUMS, Checksum
from nodes.board.protocols.decoder import Run
from nodes.board.protocols.framed import FramedDecoder

ByteOrder = Literal["little", "big"]
SampleType = Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"]

MAX_PAYLOAD = 1 << 14  # bytes

_ROLES = ("counter", "index", "samples", "bytes", "skip")
_FIELD_SIZES = {"uint8": 1, "uint16": 2, "uint32": 4}


class PacketDecoder(FramedDecoder):
    """The arguments are the `packets` node's settings, which docs/boards.md explains."""

    def __init__(
        self,
        sync: bytes,
        header: Sequence[str] = (),
        sample_type: SampleType = "uint16",
        samples: int | None = None,
        channels: int = 1,
        byte_order: ByteOrder = "little",
        checksum: Checksum = "none",
        checksum_from: int | None = None,
        trailer: bytes = b"",
    ) -> None:
        if not sync:
            raise ValueError('"sync" is empty: give the bytes that begin a packet, such as "AA 55"')
        self._fields, header_size = _lay_out(header, len(sync))
        if (samples is not None) + ("samples" in self._fields) + ("bytes" in self._fields) != 1:
            raise ValueError(
                'say in one way how long a packet is: "samples = N", '
                'or a header field such as "samples:uint8" or "bytes:uint16"'
            )
        self._type = np.dtype(sample_type).newbyteorder(byte_order)
        self._row_shape = () if channels == 1 else (channels,)
        self._row_size = self._type.itemsize * channels
        self._fixed_payload = (samples or 0) * self._row_size
        if self._fixed_payload > MAX_PAYLOAD:
            raise ValueError(
                f'"samples" makes {self._fixed_payload} bytes a packet; the limit is {MAX_PAYLOAD}'
            )
        self._byte_order, self._trailer = byte_order, trailer
        checksum_size, self._checksum = CHECKSUMS[checksum]
        self._checksum_from = len(sync) if checksum_from is None else checksum_from
        self._footer_size = checksum_size + len(trailer)
        overhead = (header_size + self._footer_size) / samples if samples else 0
        # With nothing else to vouch for a packet, the next one's sync must follow it.
        lookahead = 0 if self._footer_size else len(sync)
        self._stamp = next((role for role in ("index", "counter") if role in self._fields), None)
        span = self._fields[self._stamp] if self._stamp else range(4)
        super().__init__(sync, header_size, self._row_size + overhead, lookahead, 8 * len(span))

    def _field(self, role: str, data: bytes, at: int = 0) -> int:
        span = self._fields[role]
        return int.from_bytes(data[at + span.start : at + span.stop], self._byte_order)

    def _size(self, data: bytes, at: int) -> int | None:
        if "samples" in self._fields:
            size = self._field("samples", data, at) * self._row_size
        else:
            size = self._fixed_payload or self._field("bytes", data, at)
        if not 0 < size <= MAX_PAYLOAD or size % self._row_size:
            return None
        return self._header_size + size + self._footer_size

    def _intact(self, frame: bytes, following: bytes) -> bool:
        end = len(frame) - self._footer_size
        stated = int.from_bytes(frame[end : len(frame) - len(self._trailer)], self._byte_order)
        return (
            frame.endswith(self._trailer)
            and self._sync.startswith(following)
            and self._checksum(frame[self._checksum_from : end]) == stated
        )

    def _place(self, frame: bytes) -> tuple[int, int] | None:
        length = len(self._payload(frame)) // self._row_size
        if not self._stamp:
            if self._previous:  # the bytes skipped are all that tells of a loss
                self.timeline.skip(-(-self._skipped // len(frame)) * length)
            self.timeline.turn = length
            return self.timeline.append(length), length
        counter, tick = self._field(self._stamp, frame), length if self._stamp == "counter" else 1
        if self._is_repeat(counter, zlib.crc32(frame)):
            return None
        return self.timeline.place(counter, length, tick), length

    def _payload(self, frame: bytes) -> bytes:
        return frame[self._header_size : len(frame) - self._footer_size]

    def _unpack(self, start: int, frames: list[bytes]) -> Run:
        values = np.frombuffer(b"".join(map(self._payload, frames)), self._type)
        return Run(start, values.reshape(-1, *self._row_shape))


def _lay_out(header: Sequence[str], at: int) -> tuple[dict[str, range], int]:
    """Where each field lies in a packet, and where the header ends."""
    fields = {}
    for field in header:
        role, _, kind = (part.strip() for part in field.partition(":"))
        if role not in _ROLES or kind not in _FIELD_SIZES or (role in fields and role != "skip"):
            raise ValueError(
                f'cannot use the header field "{field}": write "ROLE:TYPE", with a role of '
                f"{', '.join(_ROLES)} (each but skip once) and a type of {', '.join(_FIELD_SIZES)}"
            )
        fields[role] = range(at, at := at + _FIELD_SIZES[kind])
    return fields, at
