"""The part of a graph that runs in one process: its nodes, their lanes, and the ends of their links."""

import asyncio
import gc
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import zmq

from stream.errors import GraphError, explain
from stream.node import Node, Source
from stream.planning.plan import Link
from stream.runtime.lane import Lane
from stream.runtime.link import Receiver, Sender
from stream.runtime.runner import Runner

TICK_SECONDS = 0.5
SUSPECT_SECONDS = 5.0  # in one call, after which a node's state is "blocked", or a live source's "silent"
REMOTE_GRACE_SECONDS = 1.0  # for another host that was stopped at the same time to send its last
LIVE_GIL_SLICE_SECONDS = 0.0005

NodeStatus = dict[str, Any]


class Engine:
    """Lives on the hub, the lane that does all ZeroMQ I/O. It is `prepare`d, `start`ed, then waited for.

    `nodes` are in order, upstream first. `fail` is told of whatever should stop the graph.
    """

    def __init__(
        self,
        nodes: Mapping[str, Node],
        links: Sequence[Link],
        hub: Lane,
        drain_timeout: float,
        fail: Callable[[GraphError], None],
    ) -> None:
        self._hub, self._drain_timeout, self._fail = hub, drain_timeout, fail
        self._context = zmq.Context()
        self._senders = [Sender(link, self._context, hub) for link in links if link.source in nodes]
        self._receivers = [Receiver(link, self._context, hub) for link in links if link.target in nodes]
        self._lanes: dict[str | None, Lane] = {}
        self._runners = [
            Runner(
                name,
                node,
                self._lane_for(name, node),
                [end for end in self._receivers if end.link.target == name],
                [end for end in self._senders if end.link.source == name],
            )
            for name, node in nodes.items()
        ]
        self._lives: dict[Runner, asyncio.Task[None]] = {}
        self._calls: dict[Runner, asyncio.Future[str | None]] = {}
        self._stopped_at: float | None = None
        self._ticker = asyncio.create_task(self._tick())
        self._usual_gil_slice = sys.getswitchinterval()
        if any(link.slack for link in links):
            # Beside a busy Python loop, each system call costs a reader one slice. A tty holds four of 5 ms.
            sys.setswitchinterval(LIVE_GIL_SLICE_SECONDS)
        # Until glibc has freed a large block, it hands smaller ones back to the kernel. Faulting them in
        # again for every batch took a quarter of the engine's time.
        bytes(4 << 20)

    def _lane_for(self, name: str, node: Node) -> Lane:
        live = isinstance(node, Source) and node.live
        if node.quick and not live:
            return self._hub
        key = None if node.quick else name  # quick live sources share a lane, where no maths holds them up
        if key not in self._lanes:
            self._lanes[key] = Lane(key or "sources")
        return self._lanes[key]

    async def prepare(self) -> None:
        """Opens the links and sets up all but the sources, so that kernels compile before a port opens."""
        for end in (*self._senders, *self._receivers):
            try:
                end.open()
            except ValueError as error:
                raise GraphError(f"{end.link}: {error}") from None
        await self._launch([runner for runner in self._runners if not isinstance(runner.node, Source)])

    async def start(self) -> None:
        # A full collection of all that numba has loaded would hold the GIL for longer than a tty can wait.
        gc.freeze()
        await self._launch([runner for runner in self._runners if isinstance(runner.node, Source)])

    async def _launch(self, runners: list[Runner]) -> None:
        for runner in runners:
            ready: asyncio.Future[str | None] = self._hub.loop.create_future()
            self._lives[runner] = asyncio.create_task(self._live(runner, ready))
            if problem := await asyncio.shield(ready):
                raise GraphError(f"nodes.{runner.name}: {problem}")

    async def _live(self, runner: Runner, ready: asyncio.Future[str | None]) -> None:
        problem = await self._call(runner, runner.set_up)
        ready.set_result(problem)
        if not problem:
            self._report(runner, await self._call(runner, runner.run))
        runner.detach()
        self._report(runner, await self._call(runner, runner.tear_down))
        if runner.state not in ("failed", "stuck"):
            runner.state = "done"
        for end in (*runner.outputs, *runner.inputs):
            await end.finished.wait()
        for receiver in runner.inputs:
            receiver.acknowledge()

    async def _call(self, runner: Runner, method: Callable[[], Any]) -> str | None:
        """Runs a method on the runner's lane. Cancelling the call's future gives up waiting for it."""
        if runner.state == "stuck":
            return None
        self._calls[runner] = call = asyncio.shield(asyncio.wrap_future(runner.lane.submit(method())))
        await asyncio.wait([call])
        return None if call.cancelled() else call.result()

    def _report(self, runner: Runner, problem: str | None) -> None:
        if problem:
            self._fail(GraphError(f"nodes.{runner.name}: {problem}"))

    def stop(self) -> None:
        """Ends the sources. All else drains."""
        self._stopped_at = self._stopped_at or time.monotonic()
        for runner in self._runners:
            runner.stop()

    def halt(self) -> None:
        """Ends every node without draining."""
        self.stop()
        for runner in self._runners:
            runner.halt()
        self.sever([runner.name for runner in self._runners])

    def sever(self, names: Collection[str]) -> None:
        """Gives up the links to and from these nodes."""
        for end in (*self._senders, *self._receivers):
            if end.link.source in names or end.link.target in names:
                end.sever()

    async def wait(self) -> None:
        """Returns when every node has ended, and releases everything."""
        try:
            await asyncio.gather(*self._lives.values())
        finally:
            self._ticker.cancel()
            gc.unfreeze()
            sys.setswitchinterval(self._usual_gil_slice)
            for end in (*self._senders, *self._receivers):
                end.close()
            self._context.term()
            for lane in self._lanes.values():
                lane.close()

    async def _tick(self) -> None:
        while True:
            for runner in self._runners:
                runner.gauge.tick()
            if self._stopped_at:
                self._unblock_drain(self._stopped_at)
            await asyncio.sleep(TICK_SECONDS)

    def _unblock_drain(self, stopped_at: float) -> None:
        """A drain takes as long as it needs, provided that it moves. This gives up on whatever does not."""

        def overdue(since: float | None, limit: float = self._drain_timeout) -> bool:
            return since is not None and time.monotonic() - max(since, stopped_at) > limit

        for receiver in self._receivers:
            if receiver.link.remote and overdue(stopped_at, REMOTE_GRACE_SECONDS):
                receiver.sever()
        for sender in self._senders:
            if sender.link.remote and not sender.finished.is_set() and overdue(sender.last_sent):
                if sender.queue.messages:
                    self._fail(
                        GraphError(f"{sender.link}: nothing on {sender.link.endpoint} took the last data")
                    )
                sender.sever()
        for runner, call in self._calls.items():
            if not call.done() and overdue(runner.gauge.since):
                self._abandon(runner)
                call.cancel()
            elif runner.queued and overdue(stopped_at, SUSPECT_SECONDS):
                runner.log.warning("still draining: %d chunks wait for this node", runner.queued)

    def _abandon(self, runner: Runner) -> None:
        runner.halt()
        runner.state = "stuck"
        problem = f"did not return within {self._drain_timeout:g} s of the stop (see daemon.drain_timeout)"
        if isinstance(runner.node, Source):  # it waits for data, so none is lost
            runner.log.warning("%s, so it was not torn down", problem)
        else:
            self._report(runner, problem)

    def status(self) -> dict[str, NodeStatus]:
        """Any thread may ask."""
        return {runner.name: _status_of(runner) for runner in self._runners}


def _status_of(runner: Runner) -> NodeStatus:
    node, state, since = runner.node, runner.state, runner.gauge.since
    if state == "running" and since and time.monotonic() - since > SUSPECT_SECONDS:
        state = "silent" if isinstance(node, Source) else "blocked"
    status = {
        "state": state,
        **runner.gauge.read(),
        "queue": runner.queued,
        "failures": runner.failures.total,
    }
    status["missing"] = sum(receiver.missing for receiver in runner.inputs)
    if any(receiver.link.remote for receiver in runner.inputs):
        status["refused"] = sum(receiver.refused for receiver in runner.inputs)
    if isinstance(node, Source):
        status["load"] = None  # its time in `produce` is mostly waiting
    own = _own_status(runner)
    if isinstance(dropped := own.get("dropped"), int):
        status["dropped"] += dropped  # type: ignore[operator]
    return status | {key: value for key, value in own.items() if key not in status}


def _own_status(runner: Runner) -> NodeStatus:
    """The node's figures in a form that JSON can hold. They cannot be had at every stage of its life."""
    try:
        figures = runner.node.status()
        return {str(key): _plain(value) for key, value in figures.items()}
    except Exception as error:
        if runner.state == "running":
            runner.log.warning("status() failed: %s", explain(error))
        return {}


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)
