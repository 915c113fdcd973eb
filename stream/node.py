"""The base classes that users extend. A node's typed attributes are its settings."""

import logging
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any

from stream.chunk import Bytes, Chunk, Scalar


class Node:
    """Turns chunks into chunks. Any method but `check` and `status` may be `async`."""

    def __init__(self, **settings: Any) -> None:
        vars(self).update(settings)
        self.name = type(self).__name__
        self.log = logging.getLogger(f"modstream.{self.name}")

    def check(self, upstream: Sequence["Node"]) -> None:
        """Raises ValueError if the settings clash with each other or with the nodes upstream, nearest first."""

    def setup(self) -> Any:
        """Opens and compiles what the node needs. Runs before any source starts, and again on a restart."""

    def process(self, chunk: Any) -> Any:
        """Returns a chunk, several or None. The annotations say whether `Chunk` or `Bytes` go in and out."""
        raise NotImplementedError

    def flush(self) -> Any:
        """Returns what the node still holds, once its input has ended."""

    def teardown(self) -> Any:
        """Releases what `setup` opened."""

    def status(self) -> dict[str, Scalar]:
        """The node's own figures, for `modstream status`."""
        return {}


class Source(Node):
    """A node with no input."""

    @property
    def live(self) -> bool:
        """True if data is lost when the source waits, as at a port. Other sources are slowed instead."""
        return False

    def produce(self) -> Iterator[Chunk | Bytes] | AsyncIterator[Chunk | Bytes]:
        """Yields until the data ends or the graph stops. The annotation says `Chunk` or `Bytes`."""
        raise NotImplementedError


class Sink(Node):
    """A node with no output."""
