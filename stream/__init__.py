"""The dataflow engine. The names in `__all__` are its public interface."""

from stream.chunk import Bytes, Chunk
from stream.node import Node, Sink, Source

__all__ = ["Bytes", "Chunk", "Node", "Sink", "Source"]
