"""Reads WAV files. Integer samples span -1 to 1 V, unless scaled."""

from collections.abc import Iterator
from pathlib import Path

from nodes.formats.capture import BLOCK_ROWS, Block, Capture, ReadOptions, known_rate, optional
from nodes.formats.tables.table import choose_channels


def read_wav(path: Path, options: ReadOptions) -> Capture:
    soundfile = optional("soundfile", "files")
    info = soundfile.info(path)
    channels, source = choose_channels(info.channels, options.column)

    def blocks() -> Iterator[Block]:
        start = 0
        for samples in soundfile.blocks(path, BLOCK_ROWS, always_2d=True):
            yield Block(samples[:, channels], start, progress=(start + len(samples)) / info.frames)
            start += len(samples)

    return Capture(blocks(), known_rate(options.rate, info.samplerate), source=source)
