"""One run of a graph: starts its processes in step, reports on them, and sees them to their end."""

import asyncio
import contextlib
import logging
import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from stream.control.assignments import watch_assignments
from stream.control.change import Change
from stream.control.tuner import Tuner, learn
from stream.errors import GraphError, explain
from stream.node import Dashboard
from stream.observe import metrics, presence, systemd
from stream.observe.answers import NodeStatus
from stream.observe.report import graph_problems
from stream.outlet import lost_lines
from stream.planning import registry
from stream.planning.plan import MAIN, Plan
from stream.processes.engine import TICK_SECONDS, Engine
from stream.processes.worker import Worker
from stream.runtime.crossing import off_ipc
from stream.runtime.threads import LoopThread

STATUS_VERSION = 1

log = logging.getLogger("modstream")


class Options:
    """The [daemon] table."""

    drain_timeout: Annotated[float, Field(gt=0)] = 10.0
    """Seconds for which a stop waits on a node or a host that makes no progress."""
    metrics: str | None = None
    """HOST:PORT on which to serve /metrics and /health."""
    insecure: bool = False
    """Allow `metrics` on an address that other computers can reach."""


class Supervisor:
    """Shares a thread with this process's engine. Any thread may call its public methods."""

    def __init__(
        self, name: str, plan: Plan, options: Options, only: Collection[str], seconds: float | None
    ) -> None:
        self.error: GraphError | None = None  # the first, since the rest tend to follow from it
        self.ready = threading.Event()  # or never will be
        self.ended = threading.Event()
        self._name, self._plan, self._options, self._only, self._seconds = name, plan, options, only, seconds
        self._state = "starting"
        self._began = time.monotonic()
        self._has_set_length = True  # unless only a stop ended it
        self._parts: list[Engine | Worker] = []
        self._reached: Counter[str] = Counter()  # how many parts have reported each event
        self._thread = LoopThread("engine")
        self._here, self._others = plan.here(only), plan.selected(only)
        self._ours = self._others.pop(next(iter(only), MAIN), [])  # the nodes of this process
        self._tuner = Tuner(plan, self._here, self._apply, self._thread, self.ended)

    def start(self) -> None:
        self._thread.submit(self._live())

    def stop(self, drain: bool = True) -> None:
        if self._state == "running" and self._seconds is None:
            self._has_set_length = False
        self._thread.call(self._stop, drain)

    def interrupt(self) -> None:
        """Stops at a signal. The engine's thread does the logging, which is not safe in a signal handler."""
        self._thread.call(log.info, "draining (press Ctrl-C again to quit at once)")
        self.stop()

    def set(self, name: str, values: Mapping[str, Any]) -> Change:
        return self._tuner.wait_for(self._tuner.submit(name, values))

    def kill_workers(self) -> None:
        for part in self._parts:
            if isinstance(part, Worker):
                part.kill()

    def status(self) -> dict[str, Any]:
        found = {name: status for part in self._parts for name, status in part.status().items()}
        nodes = {
            name: found[name] | {"type": registry.name_of(type(node)), "process": self._plan.process[name]}
            for name, node in self._plan.nodes.items()
            if name in found
        }
        state, problems = self._state, list(self._problems(nodes))
        return {
            "version": STATUS_VERSION,
            "name": self._name,
            "pid": os.getpid(),
            "state": state,
            "healthy": state == "running" and not problems,
            "problems": problems,
            "uptime": time.monotonic() - self._began,
            "lost_log_lines": lost_lines() + sum(p.lost_lines for p in self._parts if isinstance(p, Worker)),
            "nodes": nodes,
            "inputs": {name: list(self._plan.inputs[name]) for name in nodes},
        }

    def _problems(self, nodes: dict[str, NodeStatus]) -> Iterator[str]:
        if self.error:
            yield str(self.error)
        for name, node in nodes.items():
            yield from (f"{name}: {each}" for each in graph_problems(node, self._state == "starting"))

    def _states(self) -> tuple[str, Collection[str]]:
        """The graph's, and those that its nodes are in."""
        return self._state, set().union(*(part.states() for part in self._parts))

    async def _live(self) -> None:
        try:
            async with contextlib.AsyncExitStack() as stack:
                await stack.enter_async_context(presence.announce(self.status, self._tuner.answer))
                stack.enter_context(watch_assignments(self._plan, self._ours, self._tuner))
                stack.callback(asyncio.create_task(systemd.reassure(self._states)).cancel)
                if self._options.metrics:
                    counters = {name: node.status_counters for name, node in self._plan.nodes.items()}
                    stack.enter_context(metrics.serve(self._options.metrics, self.status, counters))
                alone = len(self._plan.selected(self._only)) == 1
                folder = (
                    "" if alone else stack.enter_context(tempfile.TemporaryDirectory(prefix="modstream-"))
                )
                if self._state == "starting":
                    self._parts = self._divide(Path(folder))
                    stack.callback(asyncio.create_task(self._show_status()).cancel)
                    await asyncio.gather(*map(self._run, self._parts))
                    self._check_kept()
        except Exception as error:
            log.debug("the graph failed", exc_info=True)
            self.error = self.error or GraphError(explain(error))
        finally:
            self._state = "failed" if self.error else "done"
            self._thread.close()
            self.ready.set()
            self.ended.set()

    def _divide(self, folder: Path) -> list[Engine | Worker]:
        plan, timeout = self._plan, self._options.drain_timeout
        edges, processes = plan.edges(self._only, folder), self._others
        if processes:
            edges = list(off_ipc(edges, folder))
        workers = [
            Worker(process, names, plan, edges, timeout, self._hear) for process, names in processes.items()
        ]
        nodes = {name: plan.nodes[name] for name in self._ours}
        return [Engine(nodes, edges, self._thread, timeout, self._hear), *workers]

    async def _run(self, part: Engine | Worker) -> None:
        await part.run()
        if isinstance(part, Worker):
            self._order("sever", part.names)

    async def _apply(self, name: str, values: Mapping[str, Any]) -> Change:
        if self._state != "running":
            raise GraphError(f"the graph is {self._state}, so nothing has changed")
        change = await next(part for part in self._parts if name in part.names).change(name, values)
        learn(self._plan, self._ours, change)
        for part in self._parts:
            if isinstance(part, Worker):
                part.learn(change)
        return change

    async def _show_status(self) -> None:
        dashboards = {name for name, node in self._plan.nodes.items() if isinstance(node, Dashboard)}
        while parts := [part for part in self._parts if dashboards.intersection(part.names)]:
            status = self.status()
            for part in parts:
                part.show(status)
            await asyncio.sleep(TICK_SECONDS)

    def _check_kept(self) -> None:
        for name, node in self.status()["nodes"].items() if self._has_set_length else ():
            if self._plan.nodes[name].must_keep and node["dropped"]:
                raise GraphError(f"nodes.{name}: {node['dropped']:,} samples could not be kept")

    def _order(self, *order: Any) -> None:
        for part in self._parts:
            part.obey(*order)

    def _hear(self, event: str, problem: str | None) -> None:
        self._reached[event] += 1
        is_unanimous = self._state == "starting" and self._reached[event] == len(self._parts)
        if problem:
            if self.error and self._state == "draining" and problem != str(self.error):
                log.error("%s", problem)
            self.error = self.error or GraphError(problem)
            self._stop()
        elif is_unanimous and event == "prepared":
            self._order("start")
        elif is_unanimous and event == "started":
            self._state = "running"
            if self._seconds is not None:
                asyncio.get_running_loop().call_later(self._seconds, self._stop)
            log.info("ready: %s", ", ".join(self._here))
            systemd.notify("READY=1")
            self.ready.set()

    def _stop(self, drain: bool = True) -> None:
        if self._state == "starting" or not drain:
            self._state = "stopping"
            self._order("halt")
        elif self._state == "running":
            self._state = "draining"
            systemd.notify("STOPPING=1")
            self._order("stop")
