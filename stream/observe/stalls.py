"""Finds out, from another thread, which nodes are held up and by whom. It costs their own threads nothing."""

import asyncio
import contextvars
import time
from collections.abc import Sequence
from typing import Literal, NamedTuple

from stream.runtime.runner import OWNER, Runner
from stream.runtime.scheduler import Scheduler

COMPILER = ("numba.core.compiler_machinery", "numba.core.compiler_lock")  # at work, or waiting its turn
HANDLE_RUN = asyncio.Handle._run.__code__  # which runs every task and callback, in the handle's context
NOBODYS = contextvars.Context()
BETWEEN_KERNELS_SECONDS = 2.0  # a shorter break is part of one compile


class Stall(NamedTuple):
    """The `culprit` is the node itself, or one that holds up their thread. A "silent" one awaits data."""

    culprit: Runner
    kind: Literal["blocked", "silent", "compiling"]
    since: float  # its last sign of progress, as `time.monotonic()`


class Stalls:
    """Of the nodes of one process. Any thread may ask."""

    def __init__(self, runners: Sequence[Runner]) -> None:
        self._schedulers = {runner.scheduler for runner in runners}
        self._holders: dict[Scheduler, contextvars.Context] = {}  # of the code that holds each thread up
        self._compiled_at: dict[Runner | None, float] = {}

    def look(self) -> None:
        """Call it regularly. A thread that has not answered since the last look is held up."""
        self._holders = {each: self._holder_of(each) for each in self._schedulers if each.thread.pinged_at}
        for scheduler in self._schedulers:
            scheduler.thread.ping()

    def of(self, runner: Runner) -> Stall | None:
        """None while the node is idle, and its thread is free."""
        scheduler, own = runner.scheduler, runner.gauge.since
        stall = self._stall(runner, own, may_await_data=True) if own else None
        if (holder := self._holders.get(scheduler)) is None or not (pinged_at := scheduler.thread.pinged_at):
            return stall
        culprit = holder.get(OWNER, runner)
        if holder is not culprit.context:  # but a copy of it, so this is background work
            return self._stall(culprit, pinged_at)
        return self._stall(culprit, culprit.gauge.since or pinged_at, may_await_data=not culprit.node.quick)

    def _stall(self, culprit: Runner, since: float, may_await_data: bool = False) -> Stall:
        compiled_at = self._compiled_at.get(culprit, 0.0)
        if compiled_at > max(since, time.monotonic() - BETWEEN_KERNELS_SECONDS):
            return Stall(culprit, "compiling", compiled_at)
        awaits_data = may_await_data and not culprit.inputs and culprit.state == "running"
        return Stall(culprit, "silent" if awaits_data else "blocked", max(since, compiled_at))

    def _holder_of(self, scheduler: Scheduler) -> contextvars.Context:
        stack, slot = scheduler.thread.stack(), scheduler.current
        handles = (frame.f_locals["self"] for frame in stack if frame.f_code is HANDLE_RUN)
        context = slot.driver.context if slot else next((each._context for each in handles), NOBODYS)
        if any(frame.f_globals.get("__name__") in COMPILER for frame in stack):
            self._compiled_at[context.get(OWNER)] = time.monotonic()
        return context
