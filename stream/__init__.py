"""The dataflow engine. The names in `__all__` are its public interface."""

from stream.chunk import Bytes, Chunk
from stream.client import subscribe
from stream.errors import ConfigError, GraphError
from stream.node import Node, Sink, Source

__all__ = ["Bytes", "Chunk", "ConfigError", "GraphError", "Node", "Sink", "Source", "subscribe"]
