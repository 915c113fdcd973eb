"""The loop that gives nodes their input: in each pass, every node that has some, upstream first.

A node that must wait leaves the loop with an *errand*: an awaitable, which the node's own task sees to while
the loop passes the node over. It may be the rest of an `async` call, a failure, or a pause: for room in a
link, for data to gather, or for the others' turns.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from time import monotonic

from stream.chunk import Message
from stream.driver import Driver
from stream.runtime.link import Link
from stream.runtime.output import Output
from stream.runtime.threads import LoopThread

Errand = Awaitable[None]


class Scheduler:
    """The nodes that share a thread."""

    def __init__(self, name: str) -> None:
        self.thread = LoopThread(name)
        self.slots: list[Slot] = []
        self.current: Slot | None = None  # during a pass
        self._is_due = False

    def wake(self) -> None:
        """Asks for a pass, unless the caller is in one. Any thread may."""
        if not self._is_due and not (self.current and self.thread.is_current()):
            self._is_due = True
            self.thread.call(self._run_pass)

    def pass_after(self, emit: Callable[[Message], bool], message: Message) -> bool:
        """Emits a source's message and runs a pass at once, which saves a round of the event loop."""
        self._is_due = True
        try:
            return emit(message)
        finally:
            self._run_pass()

    def _run_pass(self) -> None:
        self._is_due = False
        for slot in self.slots:
            if slot.has_news and slot.idle and not slot.idle.done():
                self.current = slot
                slot.driver.context.run(slot.take_turn, slot.idle)
        self.current = None


class Slot:
    """One node's place in the loop."""

    def __init__(self, scheduler: Scheduler, inputs: list[Link], driver: Driver, output: Output) -> None:
        self.driver, self.has_news, self.processed = driver, False, 0
        self.idle: asyncio.Future[Errand | None] | None = None  # to be given an errand, or None at the end
        self.held: deque[Message] = deque()  # taken from a link, so it outlives a restart
        self.in_hand: Message | None = None  # being processed
        self.last_input: Message | None = None  # that has been
        self._scheduler, self._inputs, self._output, self._held_from = scheduler, deque(inputs), output, ""
        self._must_gather = False  # it has taken all that had gathered
        scheduler.slots.append(self)
        for link in inputs:
            link.wake = self.wake

    def take_turn(self, idle: asyncio.Future[Errand | None]) -> None:
        """Processes all that waits, unless the node leaves with an errand first."""
        output, self.has_news = self._output, False
        errand: Errand | None = self.driver.serve() if self.driver.request else None
        output.begin_turn()
        try:
            while not errand and (self.held or self._fetch()):
                self.in_hand = message = self.held.popleft()
                if not (errand := self.driver.process(message, self._held_from)):
                    self._finish()
                    errand = output.pause() if monotonic() > output.turn_ends else None
        except BaseException as error:
            errand = _raise(error)
        output.gauge.leave()
        first = self._inputs[0]
        if errand or (first.is_closed and all(each.is_closed and not each.parcels for each in self._inputs)):
            self.has_news = True
            idle.set_result(errand)
        elif self._must_gather:
            self.has_news, self._must_gather = True, False
            idle.set_result(output.pause(output.gathering))
        elif first.is_dense:
            idle.set_result(output.pause(first.fill))

    async def run_errands(self) -> None:
        """Until the input ends. After an exception, `in_hand` is the message that raised it, if one did."""
        self.has_news = True
        while errand := await self._wait_for_errand():
            await errand
            self._finish()

    def interject(self, work: Callable[[], Errand]) -> bool:
        """Sends the node on an errand, if it has nothing else to do."""
        if not self.idle or self.idle.done() or self.has_news:
            return False
        self.idle.set_result(work())
        return True

    async def _wait_for_errand(self) -> Errand | None:
        self._output.gauge.leave()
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
            self.idle = None
            self._output.begin_turn()

    def wake(self) -> None:
        self.has_news = True
        if self.idle:
            self._scheduler.wake()

    def _fetch(self) -> bool:
        for link in () if self._must_gather else self._inputs:
            if link.parcels:
                self.held += link.take()
                self._must_gather = self._output.gather > 0 and not any(each.parcels for each in self._inputs)
                self._held_from = link.edge.source
                self._inputs.rotate()  # so that a busy input starves no other
                return bool(self.held)
        return False

    def _finish(self) -> None:
        if (message := self.in_hand) is not None:
            self._output.note_input(message)
            self.in_hand, self.last_input, self.processed = None, message, self.processed + 1


async def _raise(error: BaseException) -> None:
    raise error
