"""The message format of docs/messages.md: a fixed header, then raw arrays. No I/O and no pickle."""

import json
import struct
from collections.abc import Iterator, Mapping
from functools import lru_cache
from math import inf
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.chunk import NOTHING, Bytes, Chunk, Message, Scalar

MAGIC = b"MODS"
VERSION = 1
MAX_MESSAGE_BYTES = 64 << 20
MAX_NOTES_BYTES = 16 << 10

# magic, version, sample type, channels, size, rows, start, rate, arrival, run, notes' size, reserved
HEADER = struct.Struct("<4sBBHIIqddQI12x")
RAW_BYTES = 0
TYPE_NAMES = (
    "bool int8 uint8 int16 uint16 int32 uint32 int64 uint64 float16 float32 float64 complex64 complex128"
)
TYPES = {code: np.dtype(name).newbyteorder("<") for code, name in enumerate(TYPE_NAMES.split(), start=1)}
CODES = {dtype: code for code, dtype in TYPES.items()}
BOOL = TYPES[1]
PADDING = [bytes(-size % 8) for size in range(8)]

Track = tuple[str, int, int]  # name, type code, channels


class WireError(ValueError):
    """Bytes that are not a message, or a chunk that cannot be made into one."""


def encode(message: Message) -> bytes:
    """The message's bytes, whose length is a multiple of 8."""
    if isinstance(message, Bytes):
        code, channels, rate, run, notes = RAW_BYTES, 0, 0.0, 0, b""
        sections = [bytes(message.data)]
        rows = len(sections[0])
    else:
        code, channels, samples = _pack(message.samples)
        rows, rate, run, notes = len(message.samples), message.rate, message.run, b""
        sections = [samples, message.trusted.tobytes()]
        if message.meta or message.tracks:
            packed = {name: _pack(track) for name, track in message.tracks.items()}
            notes = _notes(tuple((name, *track[:2]) for name, track in packed.items()), message.meta)
            sections += [notes, *(track[2] for track in packed.values())]
    parts, size = [b""], HEADER.size
    for section in sections:
        padding = PADDING[len(section) % 8]
        parts += section, padding
        size += len(section) + len(padding)
    if size > MAX_MESSAGE_BYTES:
        raise WireError(
            f"a message of {size:,} bytes is over the limit of {MAX_MESSAGE_BYTES:,}: send less at once"
        )
    try:
        parts[0] = HEADER.pack(
            MAGIC, VERSION, code, channels, size, rows, message.start, rate, message.arrival, run, len(notes)
        )
    except struct.error as error:
        raise WireError(
            f"start, run, arrival or the number of channels does not fit a message: {error}"
        ) from None
    return b"".join(parts)


def _pack(array: NDArray[Any]) -> tuple[int, int, bytes]:
    code = CODES.get(array.dtype)
    if code is None:
        code = CODES.get(array.dtype.newbyteorder("<"))
        if code is None:
            raise WireError(f"an array of {array.dtype} cannot be sent: use numbers or booleans")
        array = array.astype(TYPES[code])
    return code, array.shape[1] if array.ndim == 2 else 0, array.tobytes()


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
        raise WireError(f"a message of {len(buffer):,} bytes is over the limit of {MAX_MESSAGE_BYTES:,}")
    message, end = _decode_at(bytes(buffer), 0)
    if end != len(buffer):
        raise WireError(f"{len(buffer) - end:,} stray bytes follow the message")
    return message


def decode_all(buffer: bytes) -> Iterator[Message]:
    """Each of the messages that lie end to end in `buffer`."""
    offset = 0
    while offset < len(buffer):
        message, offset = _decode_at(buffer, offset)
        yield message


def _decode_at(buffer: bytes, offset: int) -> tuple[Message, int]:
    if len(buffer) - offset < HEADER.size or not buffer.startswith(MAGIC, offset):
        raise WireError("not a modstream message")
    _, version, code, channels, size, rows, start, rate, arrival, run, notes = HEADER.unpack_from(
        buffer, offset
    )
    if version != VERSION:
        raise WireError(
            f"the message has format version {version}, but this modstream reads {VERSION}: upgrade it"
        )
    end, at = offset + size, offset + HEADER.size
    if end > len(buffer):
        raise WireError(f"the message is cut short: {len(buffer) - offset:,} of {size:,} bytes")
    message: Message
    if code == RAW_BYTES:
        message = Bytes(buffer[at : at + rows], start, arrival)
        at += rows + 7 & ~7
    else:
        if notes > MAX_NOTES_BYTES or not 0 < rate < inf:
            raise WireError("the message is malformed: its rate or its notes' size is out of range")
        try:
            # The arrays are views, so a false size allocates nothing; numpy refuses what overruns the buffer.
            shape = (rows, channels) if channels else (rows,)
            samples = np.ndarray(shape, TYPES[code], buffer, at)
            at += samples.nbytes + 7 & ~7
            trusted = np.ndarray(shape, BOOL, buffer, at)
            at += trusted.nbytes + 7 & ~7
            meta = tracks = NOTHING
            if notes:
                meta, listed = _read_notes(buffer[at : at + notes])
                at += notes + 7 & ~7
                arrays = {}
                for name, code, channels in listed:
                    arrays[name] = np.ndarray((rows, channels) if channels else rows, TYPES[code], buffer, at)
                    at += arrays[name].nbytes + 7 & ~7
                tracks = MappingProxyType(arrays)
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise WireError(f"the message is malformed: {error!r}") from None
        # All that `Chunk()` would check holds by construction, and this is the engine's hottest line.
        message = object.__new__(Chunk)
        fields = {
            "samples": samples,
            "start": start,
            "rate": rate,
            "trusted": trusted,
            "tracks": tracks,
            "meta": meta,
            "arrival": arrival,
            "run": run,
        }
        object.__setattr__(message, "__dict__", fields)
    if at != end:
        raise WireError("the message is malformed: its parts do not add up to its size")
    return message, end
