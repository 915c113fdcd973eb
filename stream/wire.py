"""The message format of docs/messages.md: a fixed header, then raw arrays. No I/O and no pickle."""

import json
import struct
from collections.abc import Mapping
from functools import lru_cache
from math import inf
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from stream.chunk import NOTHING, Bytes, Message, Scalar, assemble

MAGIC = b"MODS"
VERSION = 1
MAX_MESSAGE_BYTES = 64 << 20
MAX_NOTES_BYTES = 16 << 10

# magic, version, sample type, channels, size, rows, start, rate, arrival, run, notes' size, reserved
HEADER = struct.Struct("<4sBBHIIqddQI12x")
HEADER_BYTES = HEADER.size
RUN_AT = 40
RAW_BYTES = 0
TYPE_NAMES = (
    "bool int8 uint8 int16 uint16 int32 uint32 int64 uint64 float16 float32 float64 complex64 complex128"
)
TYPES = {code: np.dtype(name).newbyteorder("<") for code, name in enumerate(TYPE_NAMES.split(), start=1)}
CODES = {dtype: code for code, dtype in TYPES.items()}
BOOL = TYPES[1]
_PADDING = [bytes(-length % 8) for length in range(8)]  # by a length's last three bits

Track = tuple[str, int, int]  # name, type code, channels


class WireError(ValueError):
    """Bytes that are not a message, or a chunk that cannot be made into one."""


def encode(message: Message) -> bytes:
    """The message's bytes, whose length is a multiple of 8."""
    if isinstance(message, Bytes):
        code, channels, rows, rate, run, notes = RAW_BYTES, 0, len(message.data), 0.0, 0, b""
        body = bytes(message.data) + _PADDING[rows & 7]
    elif message._encoded:
        return message._encoded
    else:
        code, channels, body = _pack(message.samples)
        rows, rate, run, notes = len(message.samples), message.rate, message.run, b""
        trusted = message.trusted.tobytes()
        parts = [body, trusted, _PADDING[len(trusted) & 7]]
        if message.meta or message.tracks:
            listed, arrays = [], []
            for name, track in message.tracks.items():
                track_code, track_channels, data = _pack(track)
                listed.append((name, track_code, track_channels))
                arrays.append(data)
            notes = _notes(tuple(listed), message.meta)
            parts += notes, _PADDING[len(notes) & 7], *arrays
        body = b"".join(parts)
    size = HEADER_BYTES + len(body)
    if size > MAX_MESSAGE_BYTES:
        raise WireError(
            f"{size:,} bytes are over a message's limit of {MAX_MESSAGE_BYTES:,}: give less at once"
        )
    try:
        start, arrival = message.start, message.arrival
        head = HEADER.pack(MAGIC, VERSION, code, channels, size, rows, start, rate, arrival, run, len(notes))
    except struct.error as error:
        raise WireError(f"start, run, arrival or the channel count does not fit a message: {error}") from None
    return head + body


def with_run(encoded: bytes, run: int) -> bytes:
    """The same message with another `run`, at a fraction of the cost of encoding it again."""
    return b"".join((encoded[:RUN_AT], run.to_bytes(8, "little"), memoryview(encoded)[RUN_AT + 8 :]))


def _pack(array: NDArray[Any]) -> tuple[int, int, bytes]:
    """The type code, the channels and the padded data."""
    if (code := CODES.get(array.dtype)) is None:
        if (code := CODES.get(array.dtype.newbyteorder("<"))) is None:
            raise WireError(f"an array of {array.dtype} cannot be sent: use numbers or booleans")
        array = array.astype(TYPES[code])
    return code, array.shape[1] if array.ndim == 2 else 0, array.tobytes() + _PADDING[array.nbytes & 7]


def _notes(tracks: tuple[Track, ...], meta: Mapping[str, Scalar]) -> bytes:
    try:
        return _write_notes(tracks, tuple(meta), *meta.values())
    except TypeError:
        raise WireError(f"meta must map names to numbers, booleans or strings, not {dict(meta)}") from None


@lru_cache(maxsize=256, typed=True)  # a stream repeats its notes in every message
def _write_notes(tracks: tuple[Track, ...], names: tuple[str, ...], *values: Scalar) -> bytes:
    meta = {name: v.item() if isinstance(v, np.generic) else v for name, v in zip(names, values, strict=True)}
    if not all(isinstance(name, str) and isinstance(value, Scalar) for name, value in meta.items()):
        raise TypeError
    listed = [{"name": str(name), "type": code, "channels": channels} for name, code, channels in tracks]
    notes = json.dumps({"meta": meta, "tracks": listed}, separators=(",", ":")).encode()
    if len(notes) > MAX_NOTES_BYTES:
        raise WireError(f"meta and the tracks' names take over {MAX_NOTES_BYTES:,} bytes: shorten them")
    return notes


@lru_cache(maxsize=256)
def _read_notes(text: bytes) -> tuple[Mapping[str, Scalar], list[Track]]:
    notes = json.loads(text)
    meta, tracks = notes["meta"], [(t["name"], t["type"], t["channels"]) for t in notes["tracks"]]
    if not all(isinstance(value, Scalar) for value in meta.values()):
        raise ValueError("meta holds more than numbers, booleans and strings")
    if not all(isinstance(name, str) and channels in range(1 << 16) for name, _, channels in tracks):
        raise ValueError("a track is described wrongly")
    return MappingProxyType(meta), tracks


def decode(buffer: bytes | bytearray | memoryview) -> Message:
    """The one message that `buffer` holds. Raises WireError, at once, for anything else."""
    if len(buffer) > MAX_MESSAGE_BYTES:
        raise WireError(f"{len(buffer):,} bytes are over a message's limit of {MAX_MESSAGE_BYTES:,}")
    messages = decode_all(bytes(buffer), most=1)
    if not messages:
        raise WireError("not a modstream message")
    return messages[0]


def decode_all(buffer: bytes, most: float = 1 << 12) -> list[Message]:
    """The messages that lie end to end in `buffer`. This is the engine's hottest loop, hence its flatness."""
    messages: list[Message] = []
    offset, length = 0, len(buffer)
    while offset < length:
        if len(messages) == most:
            raise WireError(f"{length - offset:,} stray bytes follow the message")
        if length - offset < HEADER_BYTES:
            raise WireError("not a modstream message")
        magic, version, code, channels, size, rows, start, rate, arrival, run, notes = HEADER.unpack_from(
            buffer, offset
        )
        if magic != MAGIC:
            raise WireError("not a modstream message")
        if version != VERSION:
            raise WireError(
                f"the message has version {version}, but this modstream reads {VERSION}: upgrade it"
            )
        data = buffer[offset : offset + size]  # a copy, so that a chunk that is kept does not pin the others
        offset += size
        if offset > length:
            raise WireError(f"the message is cut short: {len(data):,} of {size:,} bytes")
        if code == RAW_BYTES:
            messages.append(Bytes(data[HEADER_BYTES : HEADER_BYTES + rows], start, arrival))
            at = HEADER_BYTES + rows + 7 & ~7
        elif notes > MAX_NOTES_BYTES or not 0 < rate < inf:
            raise WireError("the message is malformed: its rate or its notes' size is out of range")
        else:
            try:  # the arrays are views, so a false size allocates nothing: numpy refuses to overrun `data`
                shape = (rows, channels) if channels else rows
                samples = ndarray(shape, TYPES[code], data, HEADER_BYTES)
                at = HEADER_BYTES + samples.nbytes + 7 & ~7
                trusted = ndarray(shape, BOOL, data, at)
                at += trusted.nbytes + 7 & ~7
                meta = tracks = NOTHING
                if notes:
                    meta, tracks, at = _decode_notes(data, at, notes, rows)
            except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
                raise WireError(f"the message is malformed: {error!r}") from None
            parts = {
                "samples": samples,
                "start": start,
                "rate": rate,
                "trusted": trusted,
                "tracks": tracks,
                "meta": meta,
                "arrival": arrival,
                "run": run,
                "_encoded": data,
            }
            messages.append(assemble(parts))
        if at != size:
            raise WireError("the message is malformed: its parts do not add up to its size")
    return messages


def _decode_notes(
    data: bytes, at: int, size: int, rows: int
) -> tuple[Mapping[str, Any], Mapping[str, Any], int]:
    """The meta, the tracks, and the offset at which they end."""
    meta, listed = _read_notes(data[at : at + size])
    at += size + 7 & ~7
    tracks = {}
    for name, code, channels in listed:
        tracks[name] = track = ndarray((rows, channels) if channels else rows, TYPES[code], data, at)
        at += track.nbytes + 7 & ~7
    return meta, MappingProxyType(tracks), at
