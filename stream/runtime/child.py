"""The program that a `Worker` runs: an engine that takes its orders from the daemon."""

import asyncio
import contextlib
import json
import logging
import os
import socket
import sys
from pathlib import Path
from typing import Any

from stream.errors import GraphError, explain
from stream.log import log_to_stderr
from stream.planning import registry
from stream.planning.plan import Link, Plan, blame
from stream.runtime.engine import TICK_SECONDS, Engine
from stream.runtime.lane import Lane, exit_within
from stream.runtime.worker import LEAVE_SECONDS, encode_line


class Child:
    def __init__(self, brief: dict[str, Any], daemon: socket.socket) -> None:
        self.hub = Lane("hub")
        self.orders: asyncio.Queue[list[Any]] = asyncio.Queue()
        self._brief, self._daemon = brief, daemon
        self._engine: Engine | None = None
        self._may_start = asyncio.Event()

    async def live(self) -> None:
        try:
            await self._run()
        except Exception as error:
            self._report("finished", explain(error))
        else:
            self._report("finished")

    async def _run(self) -> None:
        brief = self._brief
        links = [Link(**link | {"key": link["key"] and Path(link["key"])}) for link in brief["links"]]
        plan = self._rebuild()
        nodes = {name: plan.nodes[name] for name in brief["names"]}
        self._engine = engine = Engine(nodes, links, self.hub, brief["drain_timeout"], self._fail)
        starting = asyncio.create_task(self._start(engine))
        async with asyncio.TaskGroup() as group:
            chores = (
                group.create_task(self._obey(engine, starting)),
                group.create_task(self._keep_reporting()),
            )
            await asyncio.wait([starting])
            await engine.wait()
            for chore in chores:
                chore.cancel()

    def _rebuild(self) -> Plan:
        plan = Plan()
        logging.disable(logging.WARNING)  # the daemon has shown these already
        for name, (reference, settings, inputs) in self._brief["recipes"].items():
            with blame(f"nodes.{name}"):
                plan.add(name, registry.find(reference, Path())(**settings), inputs)
        for name in self._brief["names"]:
            with blame(f"nodes.{name}"):
                plan.check_node(name)
        logging.disable(logging.NOTSET)
        return plan

    async def _start(self, engine: Engine) -> None:
        try:
            await engine.prepare()
            self._report("prepared")
            await self._may_start.wait()
            await engine.start()
            self._report("started")
        except GraphError as error:
            self._fail(error)
            engine.halt()

    async def _obey(self, engine: Engine, starting: asyncio.Task[None]) -> None:
        while True:
            match await self.orders.get():
                case ["start"]:
                    self._may_start.set()
                case ["stop"]:
                    engine.stop()
                case ["sever", names]:
                    engine.sever(names)
                case ["halt"]:
                    starting.cancel()
                    engine.halt()
                case ["orphaned"]:
                    starting.cancel()
                    engine.stop()
                    ends = {link[end] for link in self._brief["links"] for end in ("source", "target")}
                    engine.sever(ends - set(self._brief["names"]))

    async def _keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            self._report("status")

    def _fail(self, error: GraphError) -> None:
        self._report("failed", str(error))

    def _report(self, event: str, problem: str | None = None) -> None:
        with contextlib.suppress(OSError):  # the main thread is seeing to it
            self._daemon.sendall(encode_line([event, self._engine.status() if self._engine else {}, problem]))


def main() -> None:
    daemon = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with daemon, daemon.makefile("rb") as lines:
        if not (line := lines.readline()):
            return
        brief = json.loads(line)
        sys.path[:] = brief["path"]
        log_to_stderr(brief["log_level"])
        child = Child(brief, daemon)
        life = child.hub.submit(child.live())
        with contextlib.suppress(ConnectionError):
            for line in lines:
                child.hub.call(child.orders.put_nowait, json.loads(line))
        child.hub.call(child.orders.put_nowait, ["orphaned"])
        exit_within(LEAVE_SECONDS, 1)
        life.result()
        child.hub.close()


if __name__ == "__main__":
    main()
