"""The base classes that users extend. A node's typed attributes are its settings."""

import copy
from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

from stream.chunk import Bytes, Chunk, Scalar
from stream.control.change import Change
from stream.log import RateLimitedLog

if TYPE_CHECKING:
    from asyncio import Task


class Node:
    """Turns chunks into chunks. Any method but `check`, `status` and `problems` may be `async`.

    A node has a thread and an event loop to itself, so it may block. One that is `quick` shares them.
    """

    on_error: Literal["restart", "skip", "stop"] | None = None
    """What follows an exception. By default a restart, but a source that would replay its data stops."""
    max_failures: int = 10
    """This many restarts within a minute, or skips in a row, stop the graph."""
    slack: float = 10.0
    """Seconds that the node may fall behind a live source before it loses its oldest input."""
    gather: float | None = None
    """Seconds for which the live source upstream collects data before sending it on. More costs less CPU
    and adds latency. If several nodes on a branch set it, the smallest value applies."""
    lossy: bool = False
    """Lose input rather than slow a source that could wait, such as a file. For viewers."""

    quick: ClassVar[bool] = False
    """A promise never to block once set up. Such nodes share the engine's thread, which saves CPU."""
    batches: ClassVar[bool] = False
    """A promise that chunk boundaries mean nothing to the node, so a backlog may arrive as one chunk.
    A live source promises to collect data while it is paused, and then to yield it all at once."""
    must_keep: ClassVar[bool] = False
    """For recorders: a run of set length has failed if the node has `dropped` anything."""
    status_counters: ClassVar[Collection[str]] = ()
    """The keys of `status` that only ever rise. Prometheus gets them as counters."""

    _given: dict[str, Any]
    _spawn: Callable[[Coroutine[Any, Any, Any]], "Task[Any]"]
    _give_when_quiet: Callable[[float, Callable[[], Any]], None]  # see `Driver.give_when_quiet`
    _take_assignment: Callable[[str, Any], bool] | None = None  # see `watch_assignments`

    def __new__(cls, *_: Any, **settings: Any) -> Self:
        node = super().__new__(cls)
        node._given = settings  # from which another process builds its own copy
        return node

    def __init__(self, **settings: Any) -> None:
        from stream.settings import validate  # late: subscribers need not wait for pydantic to load

        vars(self).update(validate(type(self), settings))

    if not TYPE_CHECKING:  # or any attribute would pass for a valid one

        def __setattr__(self, name, value):
            if name[0] == "_" or not (self._take_assignment and self._take_assignment(name, value)):
                super().__setattr__(name, value)

    @cached_property
    def name(self) -> str:
        """The node's name in its graph."""
        return type(self).__name__

    @cached_property
    def log(self) -> RateLimitedLog:
        """A standard logger, on which a warning that repeats is shown only every few seconds."""
        return RateLimitedLog(self.name)

    def spawn(self, work: Coroutine[Any, Any, Any]) -> "Task[Any]":
        """Runs `work` in the background until just before `teardown`. If it raises, the node has failed."""
        return self._spawn(work)

    def check(self, upstream: Sequence["Node"]) -> None:
        """Raises ValueError if the settings clash with each other or with those upstream, nearest first."""

    def setup(self) -> Any:
        """Opens and compiles what the node needs. Runs before any source starts, and again on a restart."""

    # Declared loosely, because a node with several inputs takes the input's name as a second argument.
    process: Callable[..., Any]
    """Returns a chunk, several or None. The annotations say whether `Chunk` or `Bytes` go in and out."""

    def on_change(self, names: Collection[str]) -> Any:
        """Called between two chunks, once these `Live` settings have new values. It may return chunks.

        If it raises, the change is refused and they get their old values back.
        """

    def flush(self) -> Any:
        """Returns what the node still holds, once its input has ended."""

    def teardown(self) -> Any:
        """Releases what `setup` opened."""

    def status(self) -> dict[str, Scalar]:
        """The node's own figures, for `modstream status`. Called from another thread: only read."""
        return {}

    def problems(self) -> Sequence[str]:
        """Sentences that say what is wrong now. Any makes the daemon unhealthy. Called like `status`."""
        return ()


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


class Resumable:
    """For a built-in node that carries something over when its process dies and is started again."""

    def checkpoint(self) -> Any:
        """Plain values. The daemon takes them twice a second."""

    def resume(self, checkpoint: Any) -> None:
        """Called before `setup`, with the last that the daemon took."""
        raise NotImplementedError


class Tunable:
    """For a built-in node that has more to do with a change of its settings."""

    def warm_up(self) -> None:
        """Called on a copy with the new settings, on another thread, so that the change itself is quick."""

    def next_sample(self) -> tuple[int, float] | None:
        """The index and rate of the first sample that a change would reach, if no chunk shows that."""


class Witness:
    """For a built-in node that keeps an account of the changes upstream of it."""

    def witness(self, change: Change) -> None:
        """Called from another thread, and perhaps before `setup`."""
        raise NotImplementedError


class Dashboard:
    """For a built-in node that shows how its graph is doing."""

    def show_status(self, status: Mapping[str, Any]) -> None:
        """Called twice a second, from another thread, with what `modstream status --json` would print."""
        raise NotImplementedError


def with_settings(node: Node, values: Mapping[str, Any]) -> Node:
    """A shallow copy, on which new settings can be tried."""
    trial = copy.copy(node)
    vars(trial).update(values, _take_assignment=None)
    return trial
