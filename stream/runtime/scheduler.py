"""The loop that gives nodes their input: in each pass, every node that has some, upstream first.

A node that must wait leaves the loop with an *errand*: an awaitable, which the node's own task sees to while
the loop passes the node over. It may be the rest of an `async` call, a failure, or a pause: for room in a
link, for data to gather, or for the others' turns. A source's whole `produce` is one errand.
"""

import asyncio
import contextvars
from collections import deque
from collections.abc import Awaitable, Callable
from time import monotonic

from stream import wire
from stream.chunk import Message
from stream.driver import Driver
from stream.node import Node, Source
from stream.runtime.gauge import Gauge
from stream.runtime.link import Link, gathering
from stream.runtime.threads import LoopThread

TURN_SECONDS = 0.005  # for which a node may run before the rest of its thread's work gets a turn

Errand = Awaitable[None]


class Scheduler:
    """The nodes that share a thread."""

    def __init__(self, name: str) -> None:
        self.thread = LoopThread(name)
        self.slots: list[Slot] = []
        self.current: Slot | None = None  # during a pass
        self.is_due = False  # a pass is about to begin

    def wake(self) -> None:
        """Asks for a pass, unless the caller is in one. Any thread may."""
        if not self.is_due and not (self.current and self.thread.is_current()):
            self.is_due = True
            self.thread.call(self.run_pass)

    def run_pass(self) -> None:
        self.is_due = False
        for slot in self.slots:
            if slot.has_news and slot.idle and not slot.idle.done():
                self.current = slot
                slot.context.run(slot.take_turn, slot.idle)
        self.current = None


class Slot:
    """One node's place in the loop. `interrupt` is told of an exception in one of its background tasks."""

    def __init__(
        self,
        name: str,
        node: Node,
        scheduler: Scheduler,
        inputs: list[Link],
        outputs: list[Link],
        interrupt: Callable[[BaseException], None],
    ) -> None:
        self.driver, self.gauge = Driver(node, self._emit, self._pause, interrupt, self._interject), Gauge()
        self.context = contextvars.copy_context()  # the node's own, such as NumPy's error settings
        self.idle: asyncio.Future[Errand | None] | None = None  # to be given an errand, or None at the end
        self.held: deque[Message] = deque()  # taken from a link, so it outlives a restart
        self.in_hand: Message | None = None  # being processed
        self.processed = 0
        self.has_news = self.ends_at_yield = False
        self._scheduler, self._inputs, self._outputs = scheduler, deque(inputs), outputs
        self._held_from, self._turn_ends = "", 0.0
        edges = (link.edge for link in inputs or outputs)
        self._gather = min((edge.gather * (edge.gatherer == name) for edge in edges), default=0.0)
        # A live source that gathers leaves its data for a pass that serves all such sources at once.
        self._leads = isinstance(node, Source) and node.live and not self._gather
        scheduler.slots.append(self)
        for link in inputs:
            link.wake = self._wake

    def take_turn(self, idle: asyncio.Future[Errand | None]) -> None:
        """Processes all that waits, unless the node leaves with an errand first."""
        self.has_news, errand, processed = False, None, self.processed
        self._turn_ends = self.gauge.enter() + TURN_SECONDS
        try:
            while not errand and (self.held or self._fetch()):
                self.in_hand = message = self.held.popleft()
                if not (errand := self.driver.process(message, self._held_from)):
                    self._finish()
                    errand = self._pause() if monotonic() > self._turn_ends else None
        except BaseException as error:
            errand = _raise(error)
        self.gauge.leave()
        first = self._inputs[0]
        if errand or (first.is_closed and all(each.is_closed and not each.parcels for each in self._inputs)):
            self.has_news = True
            idle.set_result(errand)
        elif self._gather and self.processed > processed:
            idle.set_result(self._pause(self._gather))
        elif first.is_dense:
            idle.set_result(first.fill())

    async def run_errands(self) -> None:
        """Until the input ends. After an exception, `in_hand` is the message that raised it, if one did."""
        self.has_news = True
        while errand := await self._wait_for_errand():
            await errand
            self._finish()

    async def _wait_for_errand(self) -> Errand | None:
        self.gauge.leave()
        self.idle = idle = asyncio.get_running_loop().create_future()
        if self.has_news:
            self._scheduler.wake()
        try:
            errand: Errand | None = await idle
            return errand
        except asyncio.CancelledError:
            if not idle.cancelled() and asyncio.iscoroutine(never_begun := idle.result()):
                never_begun.close()
            raise
        finally:
            self.idle, self._turn_ends = None, self.gauge.enter() + TURN_SECONDS

    def _wake(self) -> None:
        self.has_news = True
        if self.idle:
            self._scheduler.wake()

    def _interject(self, work: Callable[[], Errand]) -> bool:
        if not self.idle or self.idle.done() or self.has_news:
            return False
        self.idle.set_result(work())
        return True

    def _fetch(self) -> bool:
        for link in self._inputs:
            if link.parcels:
                self.held += link.take()
                self._held_from = link.edge.source
                self._inputs.rotate()  # so that a busy input starves no other
                return bool(self.held)
        return False

    def _finish(self) -> None:
        if (message := self.in_hand) is not None:
            if not self._outputs:
                self.gauge.count(message, len(message))
            self.in_hand, self.processed = None, self.processed + 1

    def _emit(self, message: Message) -> bool:
        """Returns whether the node must pause."""
        if self._inputs and not self._outputs:
            return False
        data, samples = wire.encode(message), len(message)  # now: the node may reuse its arrays
        must_pause = (now := self.gauge.count(message, samples)) > self._turn_ends
        if self._leads:
            self._scheduler.is_due = True
        for link in self._outputs:
            link.put(data, 1, samples, now)
            must_pause |= link.is_full
        if self._leads:
            self._scheduler.run_pass()
        if self.ends_at_yield:
            raise asyncio.CancelledError  # again, for a source that has swallowed the first
        return must_pause or (self._gather > 0 and not self._inputs)

    async def _pause(self, gather: float = 0.0) -> None:
        self.gauge.leave()
        await gathering(gather if self._inputs else self._gather)
        for link in self._outputs:
            if link.is_full:
                await link.room()
        self._turn_ends = self.gauge.enter() + TURN_SECONDS


async def _raise(error: BaseException) -> None:
    raise error
