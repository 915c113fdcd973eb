"""Reads WAV files. Integer samples span -1 to 1 V, unless scaled."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from nodes.formats.capture import (
    CHUNK_ROWS,
    Array,
    Capture,
    Notes,
    Progress,
    ReadOptions,
    known_rate,
    optional,
)
from nodes.formats.scales import FULL_SCALE
from nodes.formats.tables.table import choose_channels
from stream.chunk import Chunk

SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
TAG = re.compile(rb"TAG|ID3|APETAGEX|LYRICSBEGIN|LIST|[\t-\r -~]{32}")  # that programs append, or any text
TRAILER_BYTES = 4_096  # as many zeros are silence, and no padding


def read_wav(path: Path, options: ReadOptions) -> Capture:
    soundfile = optional("soundfile", "files")
    info, notes = soundfile.info(path), Notes()
    channels, source = choose_channels(info.channels, options.column)
    frames, batches = info.frames, soundfile.blocks(path, CHUNK_ROWS, always_2d=True)
    if info.subtype in SAMPLE_BYTES and (offset := _unfinished_at(path)):
        size = SAMPLE_BYTES[info.subtype] * info.channels
        frames = (path.stat().st_size - offset) // size
        notes.add("its header has the wrong length, as when a writer dies: it is read to the end of the file")

        def headless() -> Iterator[Array]:
            form = {"samplerate": info.samplerate, "channels": info.channels, "subtype": info.subtype}
            with path.open("rb") as file:
                file.seek(offset)
                while len(data := file.read(CHUNK_ROWS * size)) >= size:
                    yield soundfile.read(
                        io.BytesIO(data), always_2d=True, format="RAW", endian="LITTLE", **form
                    )[0]

        batches = headless()

    rate, progress = known_rate(options.rate, info.samplerate), Progress()

    def chunks() -> Iterator[Chunk]:
        start = 0
        for samples in batches:
            progress.share = (start + len(samples)) / frames
            yield Chunk(samples[:, channels], start, rate)
            start += len(samples)

    return Capture(chunks(), rate, source=source, notes=notes, progress=progress, scales=[FULL_SCALE])


def _unfinished_at(path: Path) -> int | None:
    """Where the samples begin, if the file has fewer than it states, or has more that are nothing else."""
    size, long_length = path.stat().st_size, None
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64"):
            return None
        while len(header := file.read(8)) == 8:
            name, length = struct.unpack("<4sI", header)
            start = file.tell()
            if name == b"ds64":  # RF64's lengths
                long_length = int.from_bytes(file.read(16)[8:], "little")
            elif name == b"data":
                end = start + (length if long_length is None else long_length)
                file.seek(min(end, size))
                is_finished = start < end <= size and _is_trailer(file.read(TRAILER_BYTES), size - end)
                return None if is_finished else start
            file.seek(start + length + length % 2)
    return None


def _is_trailer(start: bytes, size: int) -> bool:
    """Whether the `size` bytes that begin so are padding, a tag or a chunk, and not more samples."""
    rest = start.lstrip(b"\0")
    is_chunk = re.match(rb"[\w ]{4}", rest) and int.from_bytes(rest[4:8], "little") <= size - 8
    return size < 2 or bool(is_chunk or TAG.match(rest)) or (not rest and size < TRAILER_BYTES)
