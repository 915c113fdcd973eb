"""Calls a node's methods in whichever form they were written: plain, `async`, or either kind of generator."""

import asyncio
import contextvars
import inspect
from collections.abc import AsyncIterable, Awaitable, Callable, Coroutine, Iterable, Mapping
from typing import Any, cast

import numpy as np

from stream.chunk import Bytes, Chunk, Message
from stream.node import Node, Source

FIGURES = (
    "return chunk.replace(meta={**chunk.meta, **figures}) to send figures with the samples, "
    "or return the dict from status()"
)


def takes_input_name(node: Node) -> bool:
    """Whether `process` has a second parameter, for the name of the input that a chunk came by."""
    parameters = list(inspect.signature(node.process).parameters.values())
    return len(parameters) > 1 and (
        parameters[1].name == "input" or parameters[1].default is inspect.Parameter.empty
    )


class Driver:
    """Hands all that a node gives to `emit`, and before it goes on, awaits `pause` if that returns True.

    `interrupt` is told of an exception in one of the node's background tasks. `interject` is given work
    to do between two messages, and returns whether the node was idle and so took it.
    """

    def __init__(
        self,
        node: Node,
        emit: Callable[[Message], bool],
        pause: Callable[[], Awaitable[None]],
        interrupt: Callable[[BaseException], None],
        interject: Callable[[Callable[[], Coroutine[Any, Any, None]]], bool],
    ) -> None:
        self.node = node
        self.context = contextvars.copy_context()  # for the node's own, such as NumPy's error settings
        self.is_stopping = False  # a source then ends at its next yield
        self.request: Callable[[], Awaitable[None]] | None = None  # to be served before the next message
        self._emit, self._pause = emit, pause
        self._interrupt, self._interject = interrupt, interject
        self._timer: asyncio.TimerHandle | None = None
        self._named = hasattr(node, "process") and takes_input_name(node)
        self._tasks: set[asyncio.Task[Any]] = set()
        self._open = False

    async def setup(self) -> None:
        self.node._spawn, self.node._give_when_quiet = self._spawn, self.give_when_quiet
        if inspect.isawaitable(result := self.node.setup()):
            await result
        self._open = True

    def process(self, message: Message, input: str) -> Awaitable[None] | None:
        """Returns something to wait for, unless the work is already done: most calls need no coroutine."""
        result = self.node.process(message, input) if self._named else self.node.process(message)
        if type(result) is list and len(result) < 2:
            self._emit_checked(result[0] if result else None)
        elif type(result) is Chunk:
            self._emit(result)
        elif result is not None:
            return self._deliver(result)
        return None

    async def produce(self) -> None:
        await self._deliver(cast(Source, self.node).produce(), self._between_yields)

    async def flush(self) -> None:
        await self._deliver(self.node.flush())

    async def change(self, values: Mapping[str, Any]) -> None:
        """Gives settings new values, unless the node refuses them by raising."""
        own, now = vars(self.node), {name: getattr(self.node, name) for name in values}
        old = {name: value for name, value in now.items() if not np.array_equal(value, values[name])}
        own.update(values)
        try:
            await self._deliver(self.node.on_change(set(old)) if old else None)
        except BaseException:
            own.update(old)
            raise

    async def serve(self) -> None:
        if request := self.request:
            self.request = None
            await request()

    def give_when_quiet(self, seconds: float, give: Callable[[], Any]) -> None:
        """Emits what `give` returns in `seconds`, once the node is idle. It replaces an earlier call."""

        def offer() -> None:
            if not self._interject(lambda: self._deliver_later(give)):
                self.give_when_quiet(seconds, give)

        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, offer)

    async def _deliver_later(self, give: Callable[[], Any]) -> None:
        await self._deliver(give())

    async def teardown(self) -> None:
        """Ends the background tasks, and undoes `setup` if that succeeded."""
        if self._timer:
            self._timer.cancel()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._open:
            self._open = False
            if inspect.isawaitable(result := self.node.teardown()):
                await result

    async def _between_yields(self) -> bool:
        """Returns whether the source is to end."""
        if not self.is_stopping:
            await self._pause()
            await self.serve()
        return self.is_stopping

    async def _deliver(self, result: Any, pause: Callable[[], Awaitable[object]] | None = None) -> None:
        """Emits every message in what one of the node's methods returned, unless `pause` returns True."""
        pause = pause or self._pause
        if inspect.isawaitable(result):
            result = await result
        if isinstance(result, Chunk | Bytes):
            result = (result,)
        try:
            if isinstance(result, AsyncIterable):
                async for message in result:
                    if (self._emit_checked(message) or self.is_stopping) and await pause():
                        break
            elif isinstance(result, Iterable) and not _is_mistake(result):
                for message in result:
                    if (self._emit_checked(message) or self.is_stopping) and await pause():
                        break
            else:
                self._emit_checked(result)
        finally:  # a generator that was cut short runs its own `finally` now, not when it is collected
            if inspect.isasyncgen(result):
                await result.aclose()
            elif inspect.isgenerator(result):
                result.close()

    def _emit_checked(self, message: Any) -> bool:
        if isinstance(message, (Chunk, Bytes)):
            return self._emit(message)
        if message is not None:
            remedy = FIGURES if isinstance(message, Mapping) else "write, for one, chunk.replace(samples=...)"
            raise TypeError(f"a node gives chunks, not {type(message).__name__}: {remedy}")
        return False

    def _spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._reap)
        return task

    def _reap(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._interrupt(error)


def _is_mistake(result: Iterable[Any]) -> bool:
    """Whether it is to be named in the error, rather than its first item."""
    return isinstance(result, np.ndarray | str | bytes) or (isinstance(result, Mapping) and bool(result))
