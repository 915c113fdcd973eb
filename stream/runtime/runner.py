"""One node's life in a graph: set up, work, recover from failures, flush, tear down."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from stream import wire
from stream.chunk import Message, join
from stream.driver import Driver
from stream.errors import Failures, explain
from stream.log import RateLimitedLog
from stream.node import Node, Source
from stream.planning import registry
from stream.runtime.gauge import Gauge
from stream.runtime.lane import Bell, Lane
from stream.runtime.link import Receiver, Sender
from stream.runtime.queue import BATCH_BYTES

SHARED_TURN_SECONDS = 0.005  # how long a node runs before the others on its lane get a turn
OWN_TURN_SECONDS = 0.05  # the same, where those are just its own background tasks
OBSERVE_SECONDS = 0.001  # in a burst, timing every chunk would cost more than it tells
JOINED_LENGTH = 1 << 18  # longer gains no speed, and what nodes make of it lets memory swing widely
RESTART_SECONDS = 0.05  # more with each recent failure


class Runner:
    """Runs on the node's lane. `stop`, `halt` and `detach` may be called from any thread."""

    def __init__(
        self, name: str, node: Node, lane: Lane, inputs: list[Receiver], outputs: list[Sender]
    ) -> None:
        self.name, self.node, self.lane, self.inputs, self.outputs = name, node, lane, inputs, outputs
        self.state = "starting"
        self.gauge = Gauge()
        self.failures = Failures(node.max_failures)
        self.log = RateLimitedLog(name)
        self._source = node if isinstance(node, Source) else None
        self._policy = node.on_error or ("stop" if self._source and not self._source.live else "restart")
        self._driver = Driver(node, self._emit, self._interrupt)
        self._bell = Bell(lane)
        self._held: deque[Message] = deque()  # taken from a queue, so it outlives a restart
        self._held_from = ""
        self._turn = SHARED_TURN_SECONDS if node.quick else OWN_TURN_SECONDS
        self._turn_ends = 0.0
        self._rest = min((sender.link.rest for sender in outputs), default=0.0)
        self._stopping = self._halted = self._has_worked = False
        self._process_error: BaseException | None = None
        self._step: asyncio.Task[None] | None = None
        self._background_error: BaseException | None = None
        for receiver in inputs:
            receiver.on_change = self._bell.ring
            receiver.queue.on_drop = self._report_drop("it has fallen behind")
        for sender in outputs:
            sender.queue.on_room = self._bell.ring
            sender.queue.on_drop = self._report_drop(f"{sender.link.target} is out of reach")

    async def set_up(self) -> str | None:
        """Like `run` and `tear_down`, returns what went wrong, if anything."""
        if error := await self._attempt(self._driver.setup()):
            self.log.debug("setup failed", exc_info=error)
        else:
            self.state = "running"  # now, since the graph says that it is ready before `run` gets its turn
        return self._verdict(error)

    async def run(self) -> str | None:
        """Returns when the input has ended, or the node has failed for good."""
        error = await self._work()
        while error and self._may_restart(error):
            await self.tear_down()
            self.state = "restarting"
            await asyncio.sleep(RESTART_SECONDS * self.failures.recent)
            error = await self._attempt(self._driver.setup()) or await self._work()
        if not error and (error := await self._attempt(self._flush())):
            self._log_failure(error, "its last output is lost")
        if not self._has_worked:  # a short input can end before the failures mount up
            error = error or self._process_error
        return self._verdict(error)

    async def tear_down(self) -> str | None:
        if error := await self._attempt(self._driver.teardown(), interruptible=False):
            self._log_failure(error, "in teardown")
        return self._verdict(error)

    def stop(self) -> None:
        """Ends a source. Other nodes end when their input does."""
        self._stopping = True
        if self._source:
            self.lane.call(self._cancel, "running")

    def halt(self) -> None:
        """Skips to `teardown`."""
        self._halted = self._stopping = True
        self.lane.call(self._cancel, "starting", "running")

    def detach(self) -> None:
        """Ends the output, and counts all further input as dropped."""
        for sender in self.outputs:
            sender.end()
        self.gauge.drop(sum(map(len, self._held.copy())))
        self._held.clear()
        for receiver in self.inputs:
            receiver.queue.on_drop = self.gauge.drop
            receiver.queue.discard()

    @property
    def queued(self) -> int:
        return len(self._held) + sum(receiver.queue.messages for receiver in self.inputs)

    async def _work(self) -> BaseException | None:
        self.state = "running"
        error = None
        if not (self._source and self._stopping):
            error = await self._attempt(self._produce(self._source) if self._source else self._consume())
        self.state = "finishing"
        return error

    async def _produce(self, source: Source) -> None:
        await self._driver.deliver(source.produce())

    async def _consume(self) -> None:
        while self._held or await self._refill():
            message = self._held.popleft()
            try:
                if rest := self._driver.process(message, self._held_from):
                    await rest
            except BaseException as error:
                self.gauge.drop(len(message))
                self._process_error = error if isinstance(error, Exception) else None
                if self._policy != "skip" or not isinstance(error, Exception) or self.failures.add():
                    raise
                self._log_failure(error, "skipping the chunk")
                continue
            self._has_worked = True
            if self.failures.recent and self._policy == "skip":
                self.failures.forget()
            overdue = time.monotonic() > self._turn_ends
            if not self.outputs:
                self.gauge.samples += len(message)
                if overdue or not self._held:
                    self.gauge.observe(message)
            if overdue:
                await self._pause()

    async def _refill(self) -> bool:
        """Waits for more input. False at its end."""
        while not self._held:
            if not self.queued:
                await self._wait(lambda: self.queued or all(end.queue.closed for end in self.inputs))
                if not self.queued:
                    return False
            receiver, *others = self.inputs
            self.inputs = [*others, receiver]  # in turn, so that a busy input starves no other
            frames = receiver.queue.take(BATCH_BYTES if self.node.batches else 0)
            messages = [message for frame in frames for message in frame]
            joinable = self.node.batches and len(messages) > 1
            self._held.extend(join(messages, JOINED_LENGTH) if joinable else messages)
            self._held_from = receiver.link.source
        return True

    async def _flush(self) -> None:
        await self._driver.deliver(self.node.flush())

    def _emit(self, message: Message) -> Awaitable[None] | None:
        if not self.outputs and not self._source:
            return None
        data, samples, full = wire.encode(message), len(message), False  # now: the node may reuse its arrays
        for sender in self.outputs:
            sender.put(data, samples)
            full = full or sender.queue.full
        self.gauge.samples += samples
        now = time.monotonic()
        if now > self.gauge.observed_at + OBSERVE_SECONDS:
            self.gauge.observe(message)
        if self._stopping and self._source and self.state == "running":
            raise asyncio.CancelledError  # a plain generator gives a cancellation no other way in
        return self._pause() if full or self._rest or now > self._turn_ends else None

    async def _pause(self) -> None:
        """Gives others a turn, and waits for room in the outputs."""
        self.gauge.leave()
        await asyncio.sleep(self._rest)
        await self._wait(lambda: not any(sender.queue.full for sender in self.outputs))

    async def _wait(self, condition: Callable[[], object]) -> None:
        self.gauge.leave()
        await self._bell.until(condition)
        self.gauge.enter()
        self._turn_ends = time.monotonic() + self._turn

    async def _attempt(
        self, step: Coroutine[Any, Any, None], interruptible: bool = True
    ) -> BaseException | None:
        """Runs some of the node's code as a task, so that it can be cut short. Returns what it raised."""
        task = asyncio.create_task(step)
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
        if self._policy == "stop" or self.failures.exhausted or self.failures.add():
            self._log_failure(error, "stopping the graph")
            return False
        self._log_failure(error, "restarting the node")
        return True

    def _log_failure(self, error: BaseException, outcome: str) -> None:
        self.failures.total += 1
        # A built-in node's ValueError or OSError says all that a user needs; a traceback would bury it.
        plain = registry.is_installed(type(self.node)) and isinstance(error, ValueError | OSError)
        self.log.error(f"%s ({outcome})", explain(error), exc_info=None if plain else error)

    def _verdict(self, error: BaseException | None) -> str | None:
        if error is None:
            return None
        self.state = "failed"
        return explain(error)

    def _report_drop(self, reason: str) -> Callable[[int], None]:
        def report(samples: int) -> None:
            total = self.gauge.drop(samples)
            self.log.warning("dropped %d samples, %d in all: %s", samples, total, reason)

        return report
