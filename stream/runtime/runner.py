"""One node's life in a graph: set up, work, recover from failures, flush, tear down."""

import asyncio
import contextvars
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

from stream import wire
from stream.chunk import Message, join
from stream.driver import Driver
from stream.errors import Failures, explain
from stream.log import RateLimitedLog
from stream.node import Node, Source
from stream.planning import registry
from stream.runtime.gauge import Gauge
from stream.runtime.link import BATCH_BYTES, Link, frame_of
from stream.runtime.threads import LoopThread

SHARED_TURN_SECONDS = 0.005  # how long a node runs before the others on its loop get a turn
OWN_TURN_SECONDS = 0.05  # the same, where those are just its own background tasks
JOINED_LENGTH = 1 << 18  # longer gains no speed, and what nodes make of it lets memory swing widely
RESTART_SECONDS = 0.05  # more with each recent failure

Woken = asyncio.Future[Awaitable[None] | None]


class Runner:
    """Lives on `thread`, but any thread may call `stop`, `halt` and `detach`.

    `fail` is told of whatever should stop the graph.
    """

    def __init__(
        self,
        name: str,
        node: Node,
        thread: LoopThread,
        links: list[Link],
        fail: Callable[[str], None],
    ) -> None:
        self.name, self.node, self.thread, self._fail = name, node, thread, fail
        self.inputs = [link for link in links if link.edge.target == name]
        self.outputs = [link for link in links if link.edge.source == name]
        for link in self.inputs:  # or waiting for one would hold up the others
            link.period = min(other.period for other in self.inputs)
        self.state = "starting"
        self.gauge, self.failures, self.log = Gauge(), Failures(node.max_failures), RateLimitedLog(name)
        self._source = node if isinstance(node, Source) else None
        self._policy = node.on_error or ("stop" if self._source and not self._source.live else "restart")
        self._driver = Driver(node, self._emit, self._interrupt)
        self._held: deque[Message] = deque()  # taken from a link, so it outlives a restart
        self._held_from = ""
        self._in_hand: Message | None = None  # being processed
        self._woken: Woken | None = None
        self._wake = partial(thread.call, self._hear_bell)
        self._context = contextvars.copy_context()  # the node's own, such as NumPy's error settings
        self._turns = deque(self.inputs)
        self._turn = SHARED_TURN_SECONDS if node.quick else OWN_TURN_SECONDS
        self._turn_ends = 0.0
        self._rest = min((link.edge.gather for link in self.outputs), default=0.0) * node.batches
        self._stopping = self._halted = self._has_worked = False
        self._step: asyncio.Task[None] | None = None
        self._process_error: BaseException | None = None
        self._background_error: BaseException | None = None

    async def set_up(self) -> None:
        if error := await self._attempt(self._driver.setup()):
            self.log.debug("setup failed", exc_info=error)
        self.state = "running"  # now, since the graph says that it is ready before `live` gets its turn
        self._report(error)

    async def live(self) -> None:
        if self.state != "failed":
            self._report(await self._run())
        self.detach()
        self._report(await self._tear_down())
        self.state = "failed" if self.state == "failed" else "done"

    def stop(self) -> None:
        """Ends a source. Other nodes end when their input does."""
        self._stopping = True
        if self._source:
            self.thread.call(self._cancel, "running")

    def halt(self) -> None:
        """Skips to `teardown`."""
        self._halted = self._stopping = True
        self.thread.call(self._cancel, "starting", "running")

    def detach(self) -> None:
        """Ends the output, and counts all further input as dropped."""
        for link in self.outputs:
            link.queue.close()
        for link in self.inputs:
            link.abandon()
        held, self._held = self._held, deque()
        self.gauge.dropped += sum(map(len, held.copy()))

    def take_at_once(self, link: Link, data: bytes) -> bool:
        """Processes it now, on the caller's thread, unless the node is busy."""
        if not self._woken or self._woken.done():
            return False
        self._held += link.carry(data)
        self._held_from = link.edge.source
        self._hear_bell()
        return True

    @property
    def queued(self) -> int:
        return len(self._held) + sum(link.waiting for link in self.inputs)

    async def _run(self) -> BaseException | None:
        """Returns when the input has ended, or with the error of which the node has failed for good."""
        error = await self._work()
        while error and self._may_restart(error):
            await self._tear_down()
            self.state = "restarting"
            await asyncio.sleep(RESTART_SECONDS * self.failures.recent)
            error = await self._attempt(self._driver.setup()) or await self._work()
        if not error and (error := await self._attempt(self._driver.flush())):
            self._log_failure(error, "its last output is lost")
        # A short input can end before the failures mount up.
        return error or (None if self._has_worked else self._process_error)

    async def _tear_down(self) -> BaseException | None:
        if error := await self._attempt(self._driver.teardown(), interruptible=False):
            self._log_failure(error, "in teardown")
        return error

    async def _work(self) -> BaseException | None:
        self.state, error = "running", None
        if not (self._source and self._stopping):
            error = await self._attempt(self._driver.produce() if self._source else self._consume())
        self.state = "finishing"
        return error

    async def _consume(self) -> None:
        """The work is done by plain calls. This task wakes only for what they must wait for, or raise."""
        while True:
            try:
                while rest := await self._sleep():
                    await rest
                    self._count()
                return
            except BaseException as error:
                if (message := self._in_hand) is None:
                    raise
                self._in_hand, self._process_error = None, error if isinstance(error, Exception) else None
                self.gauge.dropped += len(message)
                if self._policy != "skip" or not isinstance(error, Exception) or self.failures.add():
                    raise
                self._log_failure(error, "skipping the chunk")

    def _work_off(self) -> Awaitable[None] | None:
        """Processes all the input that is ready, or returns what it must wait for first."""
        while True:
            while self._held:
                if time.monotonic() > self._turn_ends:
                    return self._pause()
                self._in_hand = message = self._held.popleft()
                if rest := self._driver.process(message, self._held_from):
                    return rest
                self._count()
            for _ in self.inputs:
                self._turns.rotate(-1)  # so that a busy input starves no other
                if (link := self._turns[-1]).is_early():
                    return self._pause(link.wait)
                if link.queue.entries:
                    self._take_from(link)
                    break
            else:
                return None

    def _take_from(self, link: Link) -> None:
        # What has been taken can no longer be dropped, so a slow node on a live link takes one by one.
        limit = 0 if link.edge.slack and not self.node.batches else BATCH_BYTES
        messages = link.carry(frame_of(link.take(limit)))
        self._held += join(messages, JOINED_LENGTH) if len(messages) > 1 and self.node.batches else messages
        self._held_from = link.edge.source

    def _count(self) -> None:
        if (message := self._in_hand) is not None:
            self._in_hand, self._has_worked = None, True
            if self.failures.recent and self._policy == "skip":
                self.failures.forget()
            if not self.outputs:
                self.gauge.count(message, len(message), is_last=not self._held)

    async def _sleep(self) -> Awaitable[None] | None:
        """Until `_work_off` has something to wait for. None at the end of the input."""
        woken: Woken = asyncio.get_running_loop().create_future()
        self._woken = woken
        self._work_or_wake(woken)
        try:
            return await woken
        except asyncio.CancelledError:
            if not woken.cancelled() and asyncio.iscoroutine(rest := woken.result()):
                rest.close()
            raise

    def _hear_bell(self) -> None:
        if self._woken and not self._woken.done():
            self._turn_ends = self.gauge.enter() + self._turn
            self._context.run(self._work_or_wake, self._woken)

    def _work_or_wake(self, woken: Woken) -> None:
        self.inputs[0].queue.bell.waiting.add(self._wake)  # before looking, or a ring could be missed
        has_ended = self.inputs[0].queue.closed and all(link.queue.closed for link in self.inputs)
        try:
            if (rest := self._work_off()) or has_ended:
                return woken.set_result(rest)
        except BaseException as error:
            return woken.set_result(_raise(error))
        self.gauge.leave()

    def _emit(self, message: Message) -> Awaitable[None] | None:
        if not self.outputs and not self._source:
            return None
        data, samples, full = wire.encode(message), len(message), False  # now: the node may reuse its arrays
        now = self.gauge.count(message, samples)
        for link in self.outputs:
            if link.reader:  # whose work is not this node's load
                self.gauge.leave()
            link.put(data, samples)
            full = full or link.queue.full
        if self.gauge.since is None:
            self.gauge.enter()
        if self._stopping and self._source and self.state == "running":
            raise asyncio.CancelledError  # a plain generator gives a cancellation no other way in
        if self._rest:
            return self._pause(partial(self.thread.next_period, self._rest, now))
        return self._pause() if full or now > self._turn_ends else None

    async def _pause(self, wait: Callable[[], Awaitable[None]] | None = None) -> None:
        """Gives others a turn, and waits for room in the outputs."""
        self.gauge.leave()
        await (wait() if wait else asyncio.sleep(0))
        for link in self.outputs:
            if link.queue.full:
                await link.room()
        self._turn_ends = self.gauge.enter() + self._turn

    async def _attempt(
        self, step: Coroutine[Any, Any, None], interruptible: bool = True
    ) -> BaseException | None:
        """Runs some of the node's code as a task, so that it can be cut short. Returns what it raised."""
        task = asyncio.create_task(step, context=self._context)
        self._step = task if interruptible else None
        if interruptible and (self._halted or self._background_error):
            task.cancel()
        self.gauge.enter()
        await asyncio.wait([task])
        self.gauge.leave()
        error, self._background_error = self._background_error, None
        if not task.cancelled():
            return task.exception() or error
        return error or (None if self._stopping else RuntimeError("the node was cancelled"))

    def _cancel(self, *states: str) -> None:
        if self._step and self.state in states:
            self._step.cancel()

    def _interrupt(self, error: BaseException) -> None:
        self._background_error = error
        self._cancel(self.state)

    def _may_restart(self, error: BaseException) -> bool:
        is_final = self._policy == "stop" or self.failures.exhausted or self.failures.add()
        self._log_failure(error, "stopping the graph" if is_final else "restarting the node")
        return not is_final

    def _report(self, error: BaseException | None) -> None:
        if error:
            self.state = "failed"
            self._fail(f"nodes.{self.name}: {explain(error)}")

    def _log_failure(self, error: BaseException, outcome: str) -> None:
        self.failures.total += 1
        # A built-in node's ValueError or OSError says all that a user needs; a traceback would bury it.
        plain = registry.is_installed(type(self.node)) and isinstance(error, ValueError | OSError)
        self.log.error(f"%s ({outcome})", explain(error), exc_info=None if plain else error)


async def _raise(error: BaseException) -> None:
    raise error
