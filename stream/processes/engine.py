"""The nodes and links of one process. Those that are quick share a thread, and each other has its own."""

import asyncio
import gc
import time
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from functools import cache, partial
from typing import Any

import zmq

from stream.control.change import Change
from stream.errors import explain
from stream.node import Dashboard, Node, Resumable, Source, Tunable, with_settings
from stream.observe.answers import Asker, NodeStatus
from stream.observe.report import SUSPECT_SECONDS, state_of, status_of
from stream.observe.stalls import Stall, Stalls
from stream.planning.plan import Edge
from stream.runtime.crossing import Inbound, Outbound
from stream.runtime.link import Link
from stream.runtime.runner import Runner
from stream.runtime.scheduler import Scheduler
from stream.runtime.threads import LoopThread

TICK_SECONDS = 0.5
REMOTE_GRACE_SECONDS = 1.0  # for another host that was stopped at the same time to send its last

Report = Callable[[str, str | None], None]  # "prepared", "started", "tick", or "failed" with the cause


class Engine:
    """Runs on `thread`, where no node runs. Any thread may ask for the `status`.

    `nodes` are in order, upstream first.
    """

    def __init__(
        self,
        nodes: Mapping[str, Node],
        edges: Sequence[Edge],
        thread: LoopThread,
        drain_timeout: float,
        report: Report,
    ) -> None:
        self.names, self._drain_timeout, self._report = list(nodes), drain_timeout, report
        self._links = [Link(edge, nodes) for edge in edges if edge.source in nodes or edge.target in nodes]
        shared, fail = cache(lambda: Scheduler("quick")), partial(thread.call, report, "failed")
        self._runners = [
            Runner(name, node, shared() if _may_share(node) else Scheduler(name), self._links, fail)
            for name, node in nodes.items()
        ]
        self._stalls, self._asker = Stalls(self._runners), Asker(self._runners)
        self._crossings: list[Inbound | Outbound] = []
        self._calls: dict[Runner, asyncio.Future[None]] = {}
        self._may_start = asyncio.Event()
        self._stopped_at: float | None = None

    async def run(self) -> None:
        """Sets up all but the sources, so that kernels compile before a port opens, and awaits "start"."""
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        ticker = asyncio.create_task(self._tick())
        try:
            async with asyncio.TaskGroup() as tasks:
                self._open_links(context, tasks)
                await self._launch(tasks, sources=False, then="prepared")
                await self._may_start.wait()
                if any(link.edge.slack for link in self._links):
                    gc.collect()  # now, or the one that setting up has made due stalls the first samples
                await self._launch(tasks, sources=True, then="started")
        finally:
            ticker.cancel()
            for link in self._links:
                link.close()
            context.term()
            for runner in self._runners:
                runner.scheduler.thread.close()

    def obey(self, order: str, names: Collection[str] = ()) -> None:
        """An order is "start", "stop" (drain), "halt" (do not), or "sever" (give up the links to `names`)."""
        if order != "sever":
            self._may_start.set()
        if order in ("stop", "halt"):
            self._stopped_at = self._stopped_at or time.monotonic()
            for runner in self._runners:
                runner.stop() if order == "stop" else runner.halt()
        for link in self._links if order == "halt" else ():
            link.done.set()
        for crossing in self._crossings:
            if order == "halt" or crossing.edge.source in names or crossing.edge.target in names:
                crossing.ended.set()

    async def change(self, name: str, values: Mapping[str, Any]) -> Change:
        """Raises what the node raises to refuse it."""
        runner = next(each for each in self._runners if each.name == name)
        if isinstance(trial := with_settings(runner.node, values), Tunable):
            await asyncio.to_thread(trial.warm_up)
        outcome, life = runner.change(values), self._calls[runner]
        waiting: asyncio.Future[Any] = asyncio.wrap_future(outcome)
        await asyncio.wait([waiting, life], timeout=SUSPECT_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        if outcome.cancel():
            cause = "has ended" if life.done() else f"has not finished a chunk for {SUSPECT_SECONDS:g} s"
            raise ValueError(f"it {cause}, so nothing has changed")
        await waiting
        return outcome.result()

    def show(self, status: Mapping[str, Any]) -> None:
        for runner in self._runners:
            if isinstance(runner.node, Dashboard):
                runner.node.show_status(status)

    def status(self) -> dict[str, NodeStatus]:
        down = [(end.node, problem) for end in self._crossings if (problem := end.problem())]
        return {
            each.name: status_of(
                each, self._stalls.of(each), answer, (p for at, p in down if at == each.name)
            )
            for each, answer in self._asker.answers().items()
        }

    def states(self) -> set[str]:
        return {state_of(runner, self._stalls.of(runner)) for runner in self._runners}

    def checkpoints(self) -> dict[str, Any]:
        return {
            each.name: each.node.checkpoint() for each in self._runners if isinstance(each.node, Resumable)
        }

    def _open_links(self, context: zmq.Context[zmq.Socket[bytes]], tasks: asyncio.TaskGroup) -> None:
        for link in self._links:
            try:
                if not link.leaves:
                    link.open(context)
                if link.leaves or link.enters:
                    self._crossings.append(crossing := (Outbound if link.leaves else Inbound)(link, context))
                    tasks.create_task(crossing.run())
                    crossing.open()
            except (ValueError, zmq.ZMQError) as error:
                self._report("failed", f"{link.edge}: {explain(error)}")
                return self.obey("halt")

    async def _launch(self, tasks: asyncio.TaskGroup, sources: bool, then: str) -> None:
        for runner in self._runners:
            if isinstance(runner.node, Source) == sources:
                if not self._stopped_at:
                    await self._call(runner, runner.set_up)
                if runner.state == "failed":
                    self.obey("halt")
                tasks.create_task(self._see_out(runner))
        if not self._stopped_at:
            self._report(then, None)

    async def _see_out(self, runner: Runner) -> None:
        if runner in self._calls and not runner.is_abandoned:
            await self._call(runner, runner.live)
        runner.detach()
        for link in runner.outputs:
            await link.done.wait()
        for link in runner.inputs:
            link.done.set()

    async def _call(self, runner: Runner, method: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Runs it on the node's thread. Cancelling the call's future gives up waiting for it."""
        running = runner.scheduler.thread.submit(method())
        self._calls[runner] = call = asyncio.shield(asyncio.wrap_future(running))
        await asyncio.wait([call])
        if not call.cancelled():
            call.result()

    async def _tick(self) -> None:
        while True:
            for runner in self._runners:
                runner.tick()
            self._stalls.look()
            if self._stopped_at:
                self._unblock_drain(self._stopped_at)
            self._report("tick", None)
            await asyncio.sleep(TICK_SECONDS)

    def _unblock_drain(self, stopped_at: float) -> None:
        """Shutdown waits for as long as nodes and hosts make progress. This gives up on those that do not."""

        def overdue(since: float | None, limit: float = self._drain_timeout) -> bool:
            return since is not None and time.monotonic() - max(since, stopped_at) > limit

        for end in self._crossings:
            if not end.edge.remote or end.ended.is_set():
                continue
            if overdue(end.last_sent) if end.link.leaves else overdue(stopped_at, REMOTE_GRACE_SECONDS):
                if end.unsent is not None:
                    self._report("failed", f"{end.edge}: nothing on {end.edge.endpoint} took the last data")
                end.ended.set()
        for runner, call in self._calls.items():
            if not call.done() and (stall := self._stalls.of(runner)) and overdue(stall.since):
                self._abandon(runner, stall)
                call.cancel()
            elif runner.queued and overdue(stopped_at, SUSPECT_SECONDS):
                runner.log.warning("still draining: %d chunks wait for this node", runner.queued)

    def _abandon(self, runner: Runner, stall: Stall) -> None:
        runner.halt()
        runner.is_abandoned = True
        problem = f"did not return within {self._drain_timeout:g} s of the stop (see daemon.drain_timeout)"
        if stall.kind == "silent":  # it waits for data, so none is lost
            runner.log.warning("%s, so it was not torn down", problem)
        else:
            self._report("failed", f"nodes.{stall.culprit.name}: {problem}")


def _may_share(node: Node) -> bool:
    """The other nodes' work holds a live source up, so it must also be able to collect data meanwhile."""
    return node.quick and (node.batches or not (isinstance(node, Source) and node.live))
