"""Unpacks a compressed file, so that every reader can take it."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nodes.formats.capture import FileError

OPENERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
FREE_BYTES = 32_000_000
MAX_RATIO = 100  # Past both of these, a small file could fill the disk.


def unpack(path: Path, opener: Callable[[Path], Any], target: Path) -> bool:
    """Returns whether it was whole."""
    most = max(FREE_BYTES, MAX_RATIO * path.stat().st_size)
    with opener(path) as packed, target.open("wb") as file:
        try:
            while data := packed.read1(1 << 20):
                if file.tell() > most:
                    raise FileError(
                        f"it unpacks to more than {most:,} bytes: unpack it first, if it is sound"
                    )
                file.write(data)
        except EOFError:
            return False
    return True
