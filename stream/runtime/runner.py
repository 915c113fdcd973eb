"""One node's life in a graph: set up, work, recover from failures, flush, tear down."""

import asyncio
import contextvars
from collections import deque
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future
from typing import Any

from stream.chunk import Chunk
from stream.control.change import Change
from stream.driver import Driver
from stream.errors import Failures, explain
from stream.log import RateLimitedLog
from stream.node import Node, Source, Tunable
from stream.planning import registry
from stream.runtime.link import Link
from stream.runtime.output import DeadEnd, Output, SourceOutput
from stream.runtime.scheduler import Scheduler, Slot
from stream.trouble import Trouble

RESTART_SECONDS = 0.05  # more with each recent failure

OWNER: contextvars.ContextVar["Runner"] = contextvars.ContextVar("owner")  # in all the code that a node runs


class Runner:
    """Lives on its scheduler's thread, but any may call the methods that are not async.

    `fail` stops the graph.
    """

    def __init__(
        self, name: str, node: Node, scheduler: Scheduler, links: list[Link], fail: Callable[[str], None]
    ) -> None:
        self.name, self.node, self.scheduler, self._fail = name, node, scheduler, fail
        self.inputs = [link for link in links if link.edge.target == name]
        self.outputs = [link for link in links if link.edge.source == name]
        self.state, self.failures, self.log = "starting", Failures(node.max_failures), RateLimitedLog(name)
        output = self._new_output()
        self._driver = Driver(
            node, output.emit, output.pause, self._interrupt, lambda w: self.slot.interject(w)
        )
        self.slot: Slot = Slot(scheduler, self.inputs, self._driver, output)
        self.gauge, self.context = output.gauge, self._driver.context
        self.context.run(OWNER.set, self)
        self._policy = node.on_error or ("stop" if isinstance(node, Source) and not node.live else "restart")
        self.dropping, self.missing = Trouble(), Trouble()
        self.is_abandoned = self._halted = False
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
        self._driver.is_stopping = True
        if not self.inputs:
            self.scheduler.thread.call(self._cancel, "running")

    def halt(self) -> None:
        """Skips to `teardown`."""
        self._halted = self._driver.is_stopping = True
        self.scheduler.thread.call(self._cancel, "starting", "running")

    def change(self, values: Mapping[str, Any]) -> Future[Change]:
        """Makes it between two messages. Until then, cancelling the future withdraws it."""
        outcome: Future[Change] = Future()

        async def request() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    await self._driver.change(values)
                    outcome.set_result(Change(self.name, values, *self._next_sample()))
                except Exception as error:
                    outcome.set_exception(error)
                except BaseException:
                    outcome.set_exception(ValueError("it was interrupted, so nothing has changed"))
                    raise

        self.scheduler.thread.call(setattr, self._driver, "request", request)
        self.scheduler.thread.call(self.slot.wake)
        return outcome

    def detach(self) -> None:
        """Ends the output, and counts all further input as dropped."""
        for link in self.outputs:
            link.end()
        for link in self.inputs:
            link.abandon()
        held, self.slot.held = self.slot.held, deque()
        self.gauge.dropped += sum(map(len, held.copy()))

    @property
    def queued(self) -> int:
        return len(self.slot.held) + sum(link.waiting for link in self.inputs)

    @property
    def dropped(self) -> int:
        links = self.inputs + [link for link in self.outputs if link.leaves]
        return self.gauge.dropped + sum(link.dropped for link in links)

    def tick(self) -> None:
        self.gauge.tick()
        if not self.node.lossy:
            self.dropping.watch(self.dropped)
            self.missing.watch(sum(each.missing - each.dropped for each in self.inputs if each.edge.is_first))

    def _next_sample(self) -> tuple[Any, ...]:
        if isinstance(self.node, Tunable) and (known := self.node.next_sample()):
            return known
        passed = self.slot.last_input, self.gauge.last_counted
        return next(((each.end, each.rate) for each in passed if isinstance(each, Chunk)), ())

    def _new_output(self) -> Output:
        gather = min((link.edge.pause_of(self.name) for link in self.inputs or self.outputs), default=0.0)
        if not isinstance(self.node, Source):
            return (Output if self.outputs else DeadEnd)(self.outputs, gather)
        return SourceOutput(self.outputs, gather, self.scheduler.pass_after if self.node.live else None)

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
        return error or (None if self.slot.processed else self._process_error)

    async def _tear_down(self) -> BaseException | None:
        if error := await self._attempt(self._driver.teardown(), interruptible=False):
            self._log_failure(error, "in teardown")
        return error

    async def _work(self) -> BaseException | None:
        self.state, error = "running", None
        if self.inputs or not self._driver.is_stopping:
            error = await self._attempt(self._consume() if self.inputs else self._driver.produce())
        self.state = "finishing"
        return error

    async def _consume(self) -> None:
        while True:
            processed = self.slot.processed
            try:
                return await self.slot.run_errands()
            except BaseException as error:
                if self._policy == "skip" and self.slot.processed > processed:
                    self.failures.forget()  # only skips in a row count
                message, self.slot.in_hand = self.slot.in_hand, None
                if message is None:
                    raise
                self.gauge.dropped += len(message)
                self._process_error = error if isinstance(error, Exception) else None
                if self._policy != "skip" or not self._process_error or self.failures.add():
                    raise
                self._log_failure(error, "skipping the chunk")

    async def _attempt(
        self, step: Coroutine[Any, Any, None], interruptible: bool = True
    ) -> BaseException | None:
        """Runs some of the node's code as a task, so that it can be cut short. Returns what it raised."""
        asyncio.get_running_loop().call_soon(self.gauge.enter)  # not now: another node may run in between
        task = asyncio.create_task(step, context=self.context)
        self._step = task if interruptible else None
        if interruptible and (self._halted or self._background_error):
            task.cancel()
        await asyncio.wait([task])
        self.gauge.leave()
        error, self._background_error = self._background_error, None
        if not task.cancelled():
            return task.exception() or error
        return error or (None if self._driver.is_stopping else RuntimeError("the node was cancelled"))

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
