"""A node's way out to its links, and its pauses: for room in them, to gather, and at the end of its turn."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial

from stream import wire
from stream.chunk import Message
from stream.runtime.gauge import Gauge
from stream.runtime.link import Link, gathering

TURN_SECONDS = 0.005  # for which a node may run before the rest of its thread's work gets a turn
LIVE_TURN_SECONDS = 0.05  # the same for a live source, which spends most of that waiting anyway

PassAfter = Callable[[Callable[[Message], bool], Message], bool]
Wait = Callable[[], Awaitable[None]]


class Output:
    """`gather` is the seconds for which this node is the one to pause while data gathers."""

    _turn = TURN_SECONDS

    def __init__(self, links: list[Link], gather: float) -> None:
        self.links, self.gauge, self.turn_ends = links, Gauge(), 0.0
        self.gather, self.gathering = gather, partial(gathering, gather)

    def begin_turn(self) -> None:
        self.turn_ends = self.gauge.enter() + self._turn

    def emit(self, message: Message) -> bool:
        """Returns whether the node's turn is over, as it is once a link is full."""
        data, samples = wire.encode(message), len(message)  # now: the node may reuse its arrays
        now = self.gauge.count(message, samples)
        for link in self.links:
            link.put(data, 1, samples, now)
            if link.is_full:
                self.turn_ends = 0.0
        return now > self.turn_ends

    def note_input(self, message: Message) -> None:
        """The node has finished with it."""

    async def pause(self, wait: Wait | None = None) -> None:
        self.gauge.leave()
        await (wait() if wait else asyncio.sleep(0))
        for link in self.links:
            if link.is_full:
                await link.room()
        self.begin_turn()


class DeadEnd(Output):
    """What a node with no reader gives is not even encoded, and its gauge counts its input."""

    def emit(self, message: Message) -> bool:
        return False

    def note_input(self, message: Message) -> None:
        self.gauge.count(message, len(message))


class SourceOutput(Output):
    """A live source has its scheduler's `pass_after`, so that its data goes on while it is fresh."""

    def __init__(self, links: list[Link], gather: float, pass_after: PassAfter | None) -> None:
        super().__init__(links, gather)
        self._pass_after, self._turn = pass_after, LIVE_TURN_SECONDS if pass_after else TURN_SECONDS

    def emit(self, message: Message) -> bool:
        must_pause = self._pass_after(super().emit, message) if self._pass_after else super().emit(message)
        return must_pause or self.gather > 0

    async def pause(self, wait: Wait | None = None) -> None:
        await super().pause(self.gathering)
