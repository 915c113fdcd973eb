"""The message format of docs/messages.md: a fixed header, then raw arrays. No I/O and no pickle."""

import json
import struct
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, repeat
from math import inf, isfinite, nan, prod
from operator import attrgetter
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy import ndarray
from numpy.typing import NDArray

from stream.chunk import NOTHING, Bytes, Chunk, Message, Scalar, assemble

MAGIC = b"MODS"
VERSION = 1
MAX_MESSAGE_BYTES = 64 << 20
MAX_NOTES_BYTES = 16 << 10

COPIED_BYTES = 1 << 14  # below which copying an array is quicker than borrowing its memory
PLANS = 512  # a stream repeats a few forms of message, so how to write and read each is worked out once

# magic, version, sample type, channels, size, rows; start, rate, arrival, run, notes' size, the rest
HEADER = struct.Struct("<4sBBHIIqddQI12x")
# The same in two parts, of which the second ends with the time.
LEAD, _SPLIT_HEADER = struct.Struct("<4sBBHII"), struct.Struct("<16sqddQI4xd")
HEADER_BYTES = HEADER.size
RUN_AT = 40
RAW_BYTES = 0
TYPE_NAMES = (
    "bool int8 uint8 int16 uint16 int32 uint32 int64 uint64 float16 float32 float64 complex64 complex128"
)
TYPES = {code: np.dtype(name).newbyteorder("<") for code, name in enumerate(TYPE_NAMES.split(), start=1)}
CODES = {dtype: code for code, dtype in TYPES.items()}
BOOL = TYPES[1]
_TYPE_AND_SHAPE = attrgetter("dtype", "shape")
_array_over: Callable[..., NDArray[Any]] = ndarray  # (shape, type, buffer, offset)


class WireError(ValueError):
    """Bytes that are not a message, or a chunk that cannot be made into one."""


def encode(message: Message) -> bytes:
    """The message's bytes, whose length is a multiple of 8."""
    try:
        if isinstance(message, Bytes):
            rows, data = len(message.data), bytes(message.data)
            size = _checked(HEADER_BYTES + _padded(rows))
            start, arrival, latest = message.start, message.arrival, message.latest
            lead = LEAD.pack(MAGIC, VERSION, RAW_BYTES, 0, size, rows)
            head = _SPLIT_HEADER.pack(lead, start, 0, arrival, 0, 0, latest)
            return (head + data).ljust(size, b"\0")
        return message._encoded or _encode_chunk(message)
    except struct.error as error:
        raise WireError(f"start, run, a time or the channel count does not fit a message: {error}") from None


def _encode_chunk(chunk: Chunk) -> bytes:
    samples, tracks, meta = chunk.samples, chunk.tracks, chunk.meta
    form: tuple[Any, ...] = ()
    if tracks or meta:
        form = tuple(tracks), tuple(map(_TYPE_AND_SHAPE, tracks.values())), tuple(meta), *meta.values()
    try:
        size, lead, notes, blanks, as_buffer = _plan_writing(samples.dtype, samples.shape, *form)
    except TypeError:
        raise WireError(f"meta must map names to numbers, booleans or strings, not {dict(meta)}") from None
    time = chunk.time if isfinite(chunk.time) else 0.0
    head = _SPLIT_HEADER.pack(lead, chunk.start, chunk.rate, chunk.arrival, chunk.run, len(notes), time)
    _checked(size)
    if not notes:
        return b"".join((head, as_buffer(samples), blanks[3], as_buffer(chunk.trusted), blanks[5]))
    parts = blanks.copy()
    parts[::2] = head, as_buffer(samples), as_buffer(chunk.trusted), notes, *map(as_buffer, tracks.values())
    return b"".join(parts)


def with_run(encoded: bytes, run: int) -> bytes:
    """The same message with another `run`, at a fraction of the cost of encoding it again."""
    return b"".join((encoded[:RUN_AT], run.to_bytes(8, "little"), memoryview(encoded)[RUN_AT + 8 :]))


@lru_cache(maxsize=PLANS, typed=True)
def _plan_writing(
    dtype: Any, shape: tuple[int, ...], names: Any = (), forms: Any = (), keys: Any = (), *values: Scalar
) -> tuple[int, bytes, bytes, list[Any], Callable[[NDArray[Any]], Any]]:
    """The size, the header's lead, the notes, each section's blank and padding, and how to get at data."""
    arrays = (dtype, shape), (BOOL, shape), *forms
    (code, channels), _, *tracks = (_code_and_channels(*array) for array in arrays)
    notes = _write_notes(dict(zip(keys, values, strict=True)), names, tracks) if keys or names else b""
    sizes = [each.itemsize * prod(its_shape) for each, its_shape in arrays]
    sizes = [HEADER_BYTES, *sizes[:2], len(notes), *sizes[2:]]
    blanks = [part for size in sizes for part in (None, bytes(-size % 8))]
    lead = LEAD.pack(MAGIC, VERSION, code, channels, size := _checked(sum(map(_padded, sizes))), shape[0])
    quickest = ndarray.tobytes if size < COPIED_BYTES else np.ascontiguousarray
    return size, lead, notes, blanks, quickest if all(each in CODES for each, _ in arrays) else _little_endian


def _code_and_channels(dtype: Any, shape: tuple[int, ...]) -> tuple[int, int]:
    if (code := CODES.get(dtype.newbyteorder("<"))) is None:
        raise WireError(f"an array of {dtype} cannot be sent: use numbers or booleans")
    return code, sum(shape[1:])


def _write_notes(given: dict[str, Any], names: tuple[str, ...], tracks: list[tuple[int, int]]) -> bytes:
    meta = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
    if not all(isinstance(name, str) and isinstance(value, Scalar) for name, value in meta.items()):
        raise TypeError
    pairs = zip(names, tracks, strict=True)
    listed = [{"name": str(name), "type": code, "channels": channels} for name, (code, channels) in pairs]
    notes = json.dumps({"meta": meta, "tracks": listed}, separators=(",", ":")).encode()
    if len(notes) > MAX_NOTES_BYTES:
        raise WireError(f"meta and the tracks' names take over {MAX_NOTES_BYTES:,} bytes: shorten them")
    return notes


def _little_endian(array: NDArray[Any]) -> bytes:
    return array.astype(array.dtype.newbyteorder("<")).tobytes()


def _padded(size: int) -> int:
    return size + 7 & ~7


def _checked(size: int, remedy: str = ": give less at once") -> int:
    if size > MAX_MESSAGE_BYTES:
        raise WireError(f"{size:,} bytes are over a message's limit of {MAX_MESSAGE_BYTES:,}{remedy}")
    return size


def decode(buffer: bytes | bytearray | memoryview) -> Message:
    """The one message that `buffer` holds. Raises WireError, at once, for anything else."""
    _checked(len(buffer), remedy="")
    if not (messages := decode_all(bytes(buffer), most=1)):
        raise WireError("not a modstream message")
    return messages[0]


def decode_all(buffer: bytes, most: float = 1 << 12) -> list[Message]:
    """The messages that lie end to end in `buffer`."""
    messages: list[Message] = []
    offset, length = 0, len(buffer)
    while offset < length:
        if len(messages) == most:
            raise WireError(f"{length - offset:,} stray bytes follow the message")
        if length - offset < HEADER_BYTES:
            raise WireError("not a modstream message")
        lead, start, rate, arrival, run, notes_size, time = _SPLIT_HEADER.unpack_from(buffer, offset)
        size, shape, dtype, trusted_at, notes_at = _plan_reading(lead, notes_size)
        data = buffer[offset : offset + size]  # a copy, so that a chunk that is kept does not pin the others
        if (offset := offset + size) > length:
            raise WireError(f"the message is cut short: {len(data):,} of {size:,} bytes")
        if dtype is None:
            messages.append(Bytes(data[HEADER_BYTES:trusted_at], start, arrival, time))
            continue
        if not 0 < rate < inf:
            raise WireError("the message is malformed: its rate is out of range")
        meta = tracks = NOTHING
        if notes_size:
            notes = data[notes_at : notes_at + notes_size]
            meta, names, shapes, dtypes, offsets = _read_notes(notes, notes_at, shape[0], size)
            arrays = map(_array_over, shapes, dtypes, repeat(data), offsets)
            tracks = MappingProxyType(dict(zip(names, arrays, strict=True)))
        samples = _array_over(shape, dtype, data, HEADER_BYTES)
        trusted = _array_over(shape, BOOL, data, trusted_at)
        messages.append(
            assemble(samples, start, rate, trusted, tracks, meta, arrival, run, time or nan, data)
        )
    return messages


@lru_cache(maxsize=PLANS)
def _plan_reading(lead: bytes, notes_size: int) -> tuple[int, tuple[int, ...], Any, int, int]:
    """The message's size, its samples' shape and type, where they end, and where the notes begin."""
    magic, version, code, channels, size, rows = LEAD.unpack(lead)
    if magic != MAGIC:
        raise WireError("not a modstream message")
    if version != VERSION:
        raise WireError(f"the message has version {version}, but this modstream reads {VERSION}: upgrade it")
    if code == RAW_BYTES:
        _check_end(HEADER_BYTES + _padded(rows), size)
        return size, (rows,), None, HEADER_BYTES + rows, size
    if code not in TYPES or notes_size > MAX_NOTES_BYTES:
        raise WireError("the message is malformed: its type or its notes' size is out of range")
    shape = (rows, channels) if channels else (rows,)
    trusted_at = HEADER_BYTES + _padded(prod(shape) * TYPES[code].itemsize)
    notes_at = trusted_at + _padded(prod(shape))
    _check_end(max(notes_at + notes_size, size) if notes_size else notes_at, size)
    return size, shape, TYPES[code], trusted_at, notes_at


@lru_cache(maxsize=PLANS)
def _read_notes(text: bytes, at: int, rows: int, size: int) -> tuple[Any, ...]:
    """The meta, and the tracks' names, shapes, types and offsets."""
    try:
        notes = json.loads(text)
        meta, listed = notes["meta"], [(t["name"], TYPES[t["type"]], t["channels"]) for t in notes["tracks"]]
        if not all(isinstance(value, Scalar) for value in meta.values()):
            raise ValueError("meta holds more than numbers, booleans and strings")
        if not all(isinstance(name, str) and type(n) is int and 0 <= n < 1 << 16 for name, _, n in listed):
            raise ValueError("a track is described wrongly")
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise WireError(f"the message is malformed: {error!r}") from None
    names, dtypes, widths = zip(*listed, strict=True) if listed else ((), (), ())
    sizes = (_padded(rows * max(width, 1) * dtype.itemsize) for _, dtype, width in listed)
    *offsets, end = accumulate(sizes, initial=at + _padded(len(text)))
    _check_end(end, size)
    return MappingProxyType(meta), names, [(rows, n) if n else (rows,) for n in widths], dtypes, offsets


def _check_end(end: int, size: int) -> None:
    if end != size:
        raise WireError("the message is malformed: its parts do not add up to its size")
