"""Our own serial frame. docs/firmware.md has its layout."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import Literal

import numpy as np

from nodes.board.adc import TOP_CODE, Codes, Counts
from nodes.board.protocols.decoder import Unpacked
from nodes.board.protocols.framed import FramedDecoder
from nodes.board.protocols.framing import Sync
from nodes.tracks import UNKNOWN_COUNT

Payload = Literal["words", "packed"]

SYNC = b"\xa5\x5a\x4d\x31"
FRAME_SAMPLES = 256
LENGTHS = range(8, 1024 + 1, 8)

_HEADER = struct.Struct("<4sBbHI")  # sync, payload format, first count, sample count, index
_STAMP = struct.Struct("<4sBxHI")  # the same without the count
_MARK_SIZE = 8  # a frame's last bytes tell it from all others, since its CRC covers its index
_FORM_AND_LENGTH = itemgetter(4, 6, 7)  # their bytes
_CRC_SIZE = 4
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any message followed by its own CRC-32
_WORDS, _PACKED = 1, 2
_FORMATS = {"words": _WORDS, "packed": _PACKED}
_PAIR_SIZES = {_WORDS: 4, _PACKED: 3}  # bytes for two samples
_CODE_BITS = np.uint16(TOP_CODE)
_UNKNOWN_NIBBLE = -8
_UNKNOWN_BYTE = UNKNOWN_COUNT % 256
# A word's count, as a signed byte, by its high byte
_COUNTS = bytes(n % 256 for n in (*range(8), UNKNOWN_COUNT, *range(-7, 0)) for _ in range(16))


def frame_size(payload: Payload, length: int) -> int:
    return _frame_size(_FORMATS[payload], length)


def encode(
    codes: Codes,
    counts: Counts | None,
    index: int,
    payload: Payload = "words",
    frame_samples: int = FRAME_SAMPLES,
) -> bytes:
    """Frames of `frame_samples` each; the last may be shorter. `index` is that of the first sample."""
    if frame_samples not in LENGTHS or len(codes) % LENGTHS.step:
        raise ValueError("a frame holds a multiple of 8 samples, from 8 to 1024")
    if counts is None:
        counts = np.full(len(codes), UNKNOWN_COUNT, np.int8)
    form = _FORMATS[payload]
    body = pack_words(codes, counts) if form == _WORDS else _pack_pairs(codes)
    pair_size = _PAIR_SIZES[form]
    parts = []
    for at in range(0, len(codes), frame_samples):
        length = min(frame_samples, len(codes) - at)
        frame = _HEADER.pack(SYNC, form, counts[at], length, (index + at) % 2**32)
        frame += body[at // 2 * pair_size : (at + length) // 2 * pair_size]
        parts += [frame, zlib.crc32(frame[len(SYNC) :]).to_bytes(_CRC_SIZE, "little")]
    return b"".join(parts)


class FrameLayout:
    sync, header_size, counter_bits, has_footer = SYNC, _HEADER.size, 32, True

    def __init__(self) -> None:
        self.bytes_per_sample = _frame_size(_PACKED, LENGTHS[-1]) / LENGTHS[-1]

    def size(self, data: bytes, at: int) -> int | None:
        _, form, _, length, _ = _HEADER.unpack_from(data, at)
        return _frame_size(form, length) if form in _PAIR_SIZES and length in LENGTHS else None

    def is_intact(self, packet: bytes) -> bool:
        return zlib.crc32(packet[len(SYNC) :]) == _CRC_RESIDUE

    def stamp(self, packet: bytes) -> tuple[int, int, int]:
        *_, length, index = _HEADER.unpack_from(packet)
        return index, length, 1

    def payload(self, packet: bytes) -> bytes:
        return packet[_HEADER.size : -_CRC_SIZE]

    def unpack(self, packets: list[bytes]) -> Unpacked:
        if len(packets) == 1:
            codes, counts = _unpack_alike(packets[0])
        else:
            parts = [_unpack_alike(b"".join(alike)) for _, alike in groupby(packets, _FORM_AND_LENGTH)]
            codes, counts = np.concatenate([part[0] for part in parts]), b"".join(part[1] for part in parts)
        has_counts = counts[0] != _UNKNOWN_BYTE or counts.count(_UNKNOWN_BYTE) < len(counts)
        return codes, np.frombuffer(counts, np.int8) if has_counts else None


class FrameDecoder(FramedDecoder):
    def __init__(self) -> None:
        super().__init__(partial(Sync, is_false=self._is_overtaken), FrameLayout())
        self._form = _WORDS  # of the latest frame

    def _scan(self, data: bytes, is_last: bool = False) -> Iterator[tuple[int, int, bytes]]:
        """Frames that follow the last one without a fault need no hunting, and are given as one piece."""
        data, self._framing.held, used = self._framing.held + data, b"", 0
        if (first := self.timeline.due) is not None and self._seen and not is_last:
            size = _frame_size(form := self._form, length := self.timeline.length)
            index = first
            for end in range(size, len(data) + 1, size):
                is_due = _STAMP.unpack_from(data, used) == (SYNC, form, length, index % 2**32)
                if not is_due or zlib.crc32(data[used + len(SYNC) : end]) != _CRC_RESIDUE:
                    break
                self._seen.append(data[end - _MARK_SIZE : end])
                index, used = index + length, end
            if used:
                start, self.timeline.length = self.timeline.place(first, index - first), length
                yield start, index - first, data[:used]
        for start, length, frame in super()._scan(data[used:], is_last) if used < len(data) else ():
            self._form = frame[len(SYNC)]
            yield start, length, frame

    def _mark(self, packet: bytes) -> bytes:
        return packet[-_MARK_SIZE:]

    def _is_overtaken(self, data: bytes, at: int) -> bool:
        """True if the frame that is due, or one soon after it, lies whole inside what `at` lays claim to."""
        while 0 <= (at := data.find(SYNC, at + 1)) <= len(data) - _HEADER.size:
            size = self._layout.size(data, at)
            if size and self._layout.is_intact(data[at : at + size]):
                missed = self.timeline.ticks_missed(_HEADER.unpack_from(data, at)[-1])
                return missed is not None and missed <= 2 * LENGTHS[-1]
        return False


def split_words(words: bytes) -> tuple[Codes, bytes]:
    """Bits 0-11 of each little-endian word are the code, and bits 12-15 the signed fold count."""
    return np.frombuffer(words, "<u2") & _CODE_BITS, words[1::2].translate(_COUNTS)


def _frame_size(form: int, length: int) -> int:
    return _HEADER.size + length // 2 * _PAIR_SIZES[form] + _CRC_SIZE


def _unpack_alike(frames: bytes) -> tuple[Codes, bytes]:
    """Of frames that lie end to end, and have one payload format and length."""
    _, form, length, _ = _STAMP.unpack_from(frames)
    size = _frame_size(form, length)
    shape = len(frames) // size, size - _HEADER.size - _CRC_SIZE
    body = np.ndarray(shape, np.uint8, frames, _HEADER.size, (size, 1)).tobytes()
    if form == _WORDS:
        codes, counts = split_words(body)
    else:
        codes = _unpack_pairs(body)
        counts = bytes([_UNKNOWN_BYTE]) * len(codes)
    if _UNKNOWN_BYTE in (firsts := counts[::length]):  # the headers have these too
        stated, filled = frames[len(SYNC) + 1 :: size], bytearray(counts)
        filled[::length] = [stated[n] if given == _UNKNOWN_BYTE else given for n, given in enumerate(firsts)]
        counts = bytes(filled)
    return codes, counts


def pack_words(codes: Codes, counts: Counts) -> bytes:
    nibbles = np.where((counts > _UNKNOWN_NIBBLE) & (counts < -_UNKNOWN_NIBBLE), counts, _UNKNOWN_NIBBLE)
    return (nibbles.astype(np.uint16) << 12 | codes).astype("<u2").tobytes()


def _pack_pairs(codes: Codes) -> bytes:
    pairs = (codes[0::2] | codes[1::2].astype(np.uint32) << 12).astype("<u4")
    return pairs.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()


def _unpack_pairs(body: bytes) -> Codes:
    low, middle, high = np.frombuffer(body, np.uint8).astype(np.uint16).reshape(-1, 3).T
    codes = np.empty(2 * len(low), np.uint16)
    codes[0::2] = low | (middle & 0xF) << 8
    codes[1::2] = middle >> 4 | high << 4
    return codes
