"""Moves one node's data: off its links, through its code, and onto the next links."""

import asyncio
import contextvars
import time
from collections import deque
from collections.abc import Awaitable, Callable

from stream import wire
from stream.chunk import Message, join
from stream.driver import Driver
from stream.node import Node
from stream.runtime.gauge import Gauge
from stream.runtime.link import BATCH_BYTES, Link, frame_of

SHARED_TURN_SECONDS = 0.005  # how long a node runs before the others on its loop get a turn
OWN_TURN_SECONDS = 0.05  # the same, where those are just its own background tasks
AT_ONCE_SECONDS = 0.05  # a node that takes longer over one message may be falling behind
CACHED_BYTES = 1 << 17  # of input at a time; more would not stay in the processor's cache
JOINED_LENGTH = 1 << 18  # longer gains no speed, and what nodes make of it lets memory swing widely


class Pump:
    """`interrupt` is told of an exception in one of the node's background tasks."""

    def __init__(
        self, node: Node, inputs: list[Link], outputs: list[Link], interrupt: Callable[[BaseException], None]
    ) -> None:
        self.driver, self.gauge = Driver(node, self._emit, interrupt, self._interject), Gauge()
        self.context = contextvars.copy_context()  # the node's own, such as NumPy's error settings
        self.held: deque[Message] = deque()  # taken from a link, so it outlives a restart
        self.in_hand: Message | None = None  # being processed
        self.processed = 0
        self.is_stopping = self._is_producing = self._is_idle = False
        self._inputs, self._outputs, self._batches, self._held_from = deque(inputs), outputs, node.batches, ""
        # What has been taken can no longer be dropped, so a node takes little live data at a time.
        self._live_batch, self._batch = (CACHED_BYTES, BATCH_BYTES) if node.batches else (0, CACHED_BYTES)
        self._unfinished: Awaitable[None] | None = None  # of what `take_at_once` began
        self._turn, self._turn_ends = SHARED_TURN_SECONDS if node.quick else OWN_TURN_SECONDS, 0.0
        self._gather = min((link.edge.gather for link in outputs), default=0.0) * node.batches

    async def produce(self) -> None:
        self._is_producing = True
        try:
            await self.driver.produce()
        finally:
            self._is_producing = False

    async def consume(self) -> None:
        """Until the input ends. After an exception, `in_hand` is the message that raised it, if one did."""
        while self.held or await self._wait_for_input():
            rest, self._unfinished = self._unfinished or self._begin(), None
            if rest:
                await rest
            self._finish()
            if time.monotonic() > self._turn_ends:
                await self._pause()

    def take_at_once(self, link: Link, data: bytes) -> bool:
        """Processes it within this call, if the node is idle. `consume` finishes what must wait, or fails."""
        if not self._is_idle:
            return False
        self.held += link.carry(data)
        self._held_from, self._turn_ends = link.edge.source, self.gauge.enter() + AT_ONCE_SECONDS
        while self.held and self._is_idle:
            try:
                self._unfinished = self.context.run(self._begin)
            except BaseException as error:
                self._unfinished = _raise(error)
            if not self._unfinished:
                self._finish()
            # Otherwise what follows goes by the queue, where a backlog belongs.
            self._is_idle = not self._unfinished and time.monotonic() < self._turn_ends
        if not self._is_idle:
            link.queue.bell.ring()
        self.gauge.leave()
        return True

    def _interject(self, work: Callable[[], Awaitable[None]]) -> bool:
        """Has `consume` do it, unless there is input to see to."""
        if not self._is_idle or any(link.has_news for link in self._inputs):
            return False
        self._unfinished, self._is_idle = work(), False
        self._inputs[0].queue.bell.ring()
        return True

    async def _wait_for_input(self) -> bool:
        """False at its end."""
        self.gauge.leave()
        while not (self.held or self._unfinished):
            has_ended = all(link.queue.closed for link in self._inputs)  # first, or a put could be missed
            self._inputs.rotate()  # so that a busy input starves no other
            if link := next((link for link in self._inputs if link.has_news), None):
                parcels = await link.take(self._live_batch if link.edge.slack else self._batch)
                messages, self._held_from = link.carry(frame_of(parcels)), link.edge.source
                self.held += join(messages, JOINED_LENGTH, timed=True) if self._batches else messages
            elif has_ended:
                return False
            else:
                await self._idle()
        self.gauge.enter()
        return True

    async def _idle(self) -> None:
        def has_news() -> bool:
            queues = [link.queue for link in self._inputs]
            return not self._is_idle or any(q.entries for q in queues) or all(q.closed for q in queues)

        self._is_idle = True
        try:
            await self._inputs[0].queue.bell.until(has_news)
        except asyncio.CancelledError:
            if asyncio.iscoroutine(self._unfinished):
                self._unfinished.close()
            self._unfinished = None
            raise
        finally:
            self._is_idle, self._turn_ends = False, time.monotonic() + self._turn

    def _begin(self) -> Awaitable[None] | None:
        self.in_hand = message = self.held.popleft()
        return self.driver.process(message, self._held_from)

    def _finish(self) -> None:
        if not self._outputs and self.in_hand is not None:
            self.gauge.count(self.in_hand, len(self.in_hand), is_last=not self.held)
        self.in_hand, self.processed = None, self.processed + 1

    def _emit(self, message: Message) -> Awaitable[None] | None:
        if self._inputs and not self._outputs:
            return None
        data, samples, full = wire.encode(message), len(message), False  # now: the node may reuse its arrays
        now = self.gauge.count(message, samples)
        for link in self._outputs:
            if link.reader:  # whose work counts neither as this node's load nor as its turn
                self.gauge.leave()
            link.put(data, samples)
            full = full or link.queue.full
        is_overdue = now > self._turn_ends
        if self.gauge.since is None:
            self._turn_ends += self.gauge.enter() - now
        if self.is_stopping and self._is_producing:
            raise asyncio.CancelledError  # a plain generator gives a cancellation no other way in
        return self._pause() if full or self._gather or is_overdue else None

    async def _pause(self) -> None:
        """Gives others a turn, and waits for room in the outputs."""
        self.gauge.leave()
        # Sources gather by one clock, so one wake-up reads all the ports. The 1 % keeps them in order.
        await asyncio.sleep(self._gather and self._gather - 0.99 * (time.monotonic() % self._gather))
        for link in self._outputs:
            await link.room()
        self._turn_ends = self.gauge.enter() + self._turn


async def _raise(error: BaseException) -> None:
    raise error
