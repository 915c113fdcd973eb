"""One run of a graph: starts its processes in step, reports on them, and sees them to their end."""

import asyncio
import contextlib
import logging
import os
import tempfile
import threading
import time
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from stream.errors import ConfigError, GraphError, explain
from stream.planning import registry
from stream.planning.plan import MAIN, Plan
from stream.runtime import metrics, presence
from stream.runtime.engine import Engine
from stream.runtime.lane import Lane
from stream.runtime.worker import Worker

STATUS_VERSION = 1
HEALTHY_STATES = {"running", "finishing", "done"}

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
    """Runs on a hub of its own. Any thread may call its public methods."""

    def __init__(
        self, name: str, plan: Plan, options: Options, only: Collection[str], seconds: float | None
    ) -> None:
        self.error: GraphError | None = None  # the first, since the rest tend to follow from it
        self.ready = threading.Event()  # or never will be
        self.ended = threading.Event()
        self._name, self._plan, self._options, self._only, self._seconds = name, plan, options, only, seconds
        self._state = "starting"
        self._began = time.monotonic()
        self._parts: list[Engine | Worker] = []
        self._starting: asyncio.Task[None] | None = None
        self._hub = Lane("hub")

    def start(self) -> None:
        self._hub.submit(self._live())

    def stop(self) -> None:
        self._hub.call(self._stop)

    def interrupt(self) -> None:
        """Stops at a signal. The hub does the logging, which is not safe in a signal handler."""
        self._hub.call(log.info, "draining (press Ctrl-C again to quit at once)")
        self.stop()

    def halt(self) -> None:
        """Stops without draining."""
        self._hub.call(self._halt)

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
        return {
            "version": STATUS_VERSION,
            "name": self._name,
            "pid": os.getpid(),
            "state": self._state,
            "healthy": self._state == "running"
            and all(node["state"] in HEALTHY_STATES for node in nodes.values()),
            "uptime": time.monotonic() - self._began,
            "nodes": nodes,
        }

    async def _live(self) -> None:
        try:
            async with contextlib.AsyncExitStack() as stack:
                await stack.enter_async_context(presence.announce(self.status))
                if self._options.metrics:
                    stack.enter_context(metrics.serve(self._options.metrics, self.status))
                alone = len(self._plan.selected(self._only)) == 1
                folder = (
                    "" if alone else stack.enter_context(tempfile.TemporaryDirectory(prefix="modstream-"))
                )
                await self._run(Path(folder))
        except Exception as error:
            log.debug("the graph failed", exc_info=True)
            self.error = self.error or GraphError(explain(error))
        finally:
            self._state = "failed" if self.error else "done"
            self._hub.close()
            self.ready.set()
            self.ended.set()

    async def _run(self, folder: Path) -> None:
        self._starting = asyncio.create_task(self._start(folder))
        if self._state != "starting":
            self._starting.cancel()
        await asyncio.wait([self._starting])
        if not self._starting.cancelled() and (error := self._starting.exception()):
            self._fail(GraphError(explain(error)))
        await asyncio.gather(*(part.wait() for part in self._parts))

    async def _start(self, folder: Path) -> None:
        plan, timeout = self._plan, self._options.drain_timeout
        links, processes = plan.links(self._only, folder), plan.selected(self._only)
        ours = next(iter(self._only), MAIN)
        for process, names in processes.items():
            if process == ours:
                nodes = {name: plan.nodes[name] for name in names}
                self._parts.append(Engine(nodes, links, self._hub, timeout, self._fail))
            elif os.name == "posix":
                self._parts.append(Worker(process, names, plan, links, timeout, self._fail, self._sever))
            else:
                raise ConfigError(f'process "{process}": on Windows, run each process with --only')
        await asyncio.gather(*(part.prepare() for part in self._parts))
        await asyncio.gather(*(part.start() for part in self._parts))
        self._state = "running"
        if self._seconds is not None:
            self._hub.loop.call_later(self._seconds, self._stop)
        log.info("ready: %s", ", ".join(name for names in processes.values() for name in names))
        presence.notify_systemd("READY=1")
        self.ready.set()

    def _stop(self) -> None:
        if self._state == "starting":
            self._halt()
        elif self._state == "running":
            self._state = "draining"
            presence.notify_systemd("STOPPING=1")
            for part in self._parts:
                part.stop()

    def _halt(self) -> None:
        self._state = "stopping"
        if self._starting:
            self._starting.cancel()
        for part in self._parts:
            part.halt()

    def _sever(self, names: Collection[str]) -> None:
        for part in self._parts:
            part.sever(names)

    def _fail(self, error: GraphError) -> None:
        if self.error and self._state == "draining":
            log.error("%s", error)
        self.error = self.error or error
        self._stop()
