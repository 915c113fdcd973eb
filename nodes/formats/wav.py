"""Reads WAV files. Integer samples span -1 to 1 V, unless scaled."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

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
from nodes.formats.tables.table import choose_channels
from stream.chunk import Chunk

SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}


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

    return Capture(chunks(), rate, source=source, notes=notes, progress=progress)


def _unfinished_at(path: Path) -> int | None:
    """Where the samples begin, if their stated length leads neither to a chunk nor to the file's end."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(12)[:4] != b"RIFF":
            return None
        while chunk := _chunk(file, size):
            name, end = chunk
            start = file.tell()
            file.seek(end + end % 2)
            if name == b"data":
                following = _chunk(file, size)
                return None if end <= size < end + 2 or (following and following[1] <= size) else start
    return None


def _chunk(file: BinaryIO, size: int) -> tuple[bytes, int] | None:
    """The name of the chunk that starts here, and where it ends."""
    if file.tell() + 8 > size:
        return None
    name, length = struct.unpack("<4sI", file.read(8))
    return (name, file.tell() + length) if name[:3].isalnum() else None
