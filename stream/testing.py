"""Runs one node without a graph, for unit tests."""

import asyncio
from collections.abc import Iterable
from functools import partial
from typing import Any, Self

from stream import wire
from stream.chunk import Message, join
from stream.driver import Driver
from stream.node import Node, Source, with_settings
from stream.settings import validate_live

__all__ = ["Harness", "drive", "join"]


def drive(
    node: Node, inputs: Iterable[Message | tuple[str, Message]] = (), *, limit: int | None = None
) -> list[Any]:
    """Takes a node through its whole life, and returns all that it gave. Its exceptions pass through.

    An input is a message, or (input's name, message). A source runs to its end, or for `limit` messages.
    """

    async def live() -> list[Any]:
        async with Harness(node) as harness:
            if isinstance(node, Source):
                return await harness.take(limit) + await harness.flush()
            given = []
            for item in inputs:
                given += await (
                    harness.push(item[1], item[0]) if isinstance(item, tuple) else harness.push(item)
                )
            return given + await harness.flush()

    return asyncio.run(live())


class Harness:
    """Drives a node step by step: `async with Harness(node) as harness` sets it up and tears it down."""

    def __init__(self, node: Node) -> None:
        self.node = node
        pause = partial(asyncio.sleep, 0)
        self._driver = Driver(node, self._collect, pause, self._interrupt, lambda w: bool(node.spawn(w())))
        self._given: list[Message] = []
        self._failure: BaseException | None = None
        self._producing: asyncio.Task[None] | None = None
        self._changed = asyncio.Event()

    async def __aenter__(self) -> Self:
        self.node.check([])
        await self._driver.setup()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stop_producing()
        await self._driver.teardown()
        self._hand_over()

    async def push(self, message: Message, input: str = "input") -> list[Any]:
        """What the node gives for one message."""
        await (self._driver.process(message, input) or asyncio.sleep(0))
        return self._hand_over()

    async def set(self, **settings: Any) -> list[Any]:
        """Changes `Live` settings, and returns what the node gives for that."""
        values = validate_live(type(self.node), settings)
        with_settings(self.node, values).check([])
        await self._driver.change(values)
        return self._hand_over()

    async def take(self, count: int | None = None) -> list[Any]:
        """A source's next `count` messages, or all of them. It keeps running between calls."""
        assert isinstance(self.node, Source), "only a source produces"
        if self._producing is None:
            self._producing = self.node.spawn(self._driver.produce())
            self._producing.add_done_callback(lambda _: self._changed.set())
        while not (self._producing.done() or self._failure) and (count is None or len(self._given) < count):
            self._changed.clear()
            await self._changed.wait()
        await asyncio.sleep(0)  # lets a failure of the source be reported
        return self._hand_over(count)

    async def flush(self) -> list[Any]:
        """What the node still holds. A source is stopped first, and what was not taken is discarded."""
        await self._stop_producing()
        self._given.clear()
        await self._driver.flush()
        return self._hand_over()

    async def _stop_producing(self) -> None:
        if self._producing:
            self._producing.cancel()
            await asyncio.wait([self._producing])

    def _collect(self, message: Message) -> bool:
        self._given.append(wire.decode(wire.encode(message)))  # as a link would
        self._changed.set()
        return True

    def _interrupt(self, error: BaseException) -> None:
        self._failure = error
        self._changed.set()

    def _hand_over(self, count: int | None = None) -> list[Any]:
        if failure := self._failure:
            self._failure = None
            raise failure
        given = self._given[:count]
        del self._given[:count]
        return given
