"""The dataflow engine. The names in `__all__` are its public interface."""

from typing import TYPE_CHECKING

from stream.chunk import Bytes, Chunk
from stream.control.change import Change, Live
from stream.control.client import Daemon
from stream.errors import ConfigError, GraphError
from stream.network.client import Subscription, subscribe
from stream.node import Node, Sink, Source

if TYPE_CHECKING:
    from stream.graph import Graph
else:

    def __getattr__(name):  # a subscriber need not wait for the engine to load
        if name != "Graph":
            raise AttributeError(f"module 'stream' has no attribute '{name}'")
        from stream.graph import Graph

        return Graph


__all__ = [
    "Bytes",
    "Change",
    "Chunk",
    "ConfigError",
    "Daemon",
    "Graph",
    "GraphError",
    "Live",
    "Node",
    "Sink",
    "Source",
    "Subscription",
    "subscribe",
]
