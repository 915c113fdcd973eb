"""For live.py: a source that every release can run."""

from collections.abc import Iterator
from pathlib import Path

from stream import Bytes, Source


class Replay(Source):
    """A file of frames, flat out."""

    path: Path
    size: int  # bytes at a time

    def produce(self) -> Iterator[Bytes]:
        with self.path.open("rb") as file:
            while data := file.read(self.size):
                yield Bytes(data, file.tell() - len(data))
