"""Runs some of a graph's nodes in another process. This is the daemon's side, and `child` is the other.

They exchange lines of JSON over a socket that is the child's standard input. When that closes the child
leaves, so it cannot outlive the daemon. It has a session of its own, so Ctrl-C reaches the daemon alone.
"""

import asyncio
import contextlib
import json
import logging
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from stream.errors import ConfigError, Failures, GraphError
from stream.node import Source
from stream.planning import registry
from stream.planning.plan import Link, Plan, blame
from stream.runtime.engine import SUSPECT_SECONDS, NodeStatus
from stream.runtime.gauge import Gauge

CHILD_MODULE = "stream.runtime.child"
MAX_CRASHES = 5
LEAVE_SECONDS = 2.0  # for a child to flush, tear down and exit, once the daemon has let go of it
MAX_REPORT_BYTES = 1 << 24


def describe(plan: Plan, names: Sequence[str]) -> dict[str, Any]:
    """How to build these nodes again, and those upstream, which their `check` is shown."""
    recipes = {}
    for name in {above for own in names for above in (own, *plan.upstream(own))}:
        node = plan.nodes[name]
        with blame(f"nodes.{name}"):
            try:
                settings = to_jsonable_python(node._given)
            except ValueError:
                raise ConfigError("its settings cannot pass to another process: use plain values") from None
            recipes[name] = registry.reference_to(type(node)), settings, plan.inputs[name]
    return recipes


class Worker:
    """Offers what an `Engine` does, for nodes in a child process, and restarts that if it dies."""

    def __init__(
        self,
        process: str,
        names: Sequence[str],
        plan: Plan,
        links: Sequence[Link],
        drain_timeout: float,
        fail: Callable[[GraphError], None],
        gone: Callable[[Collection[str]], None],
    ) -> None:
        self._names, self._drain_timeout, self._fail, self._gone = names, drain_timeout, fail, gone
        self._title = f'process "{process}" ({", ".join(names)})'
        self._replays = any(isinstance(plan.nodes[name], Source) and not plan.is_live(name) for name in names)
        self._orders: list[Any] = [  # all that a restarted child must be told again
            {
                "names": names,
                "recipes": describe(plan, names),
                "links": to_jsonable_python([asdict(link) for link in links]),
                "drain_timeout": drain_timeout,
                "path": [str(Path(entry).absolute()) for entry in sys.path],
                "log_level": logging.getLogger("modstream").getEffectiveLevel(),
            }
        ]
        blank = {"state": "starting", **Gauge().read(), "queue": 0, "failures": 0, "missing": 0}
        self._status: dict[str, NodeStatus] = dict.fromkeys(names, blank)
        self._heard = time.monotonic()
        self._stopping = False
        self._crashes = Failures(MAX_CRASHES)
        self._writer: asyncio.StreamWriter | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._stages = {"prepared": asyncio.Event(), "started": asyncio.Event()}
        self._life = asyncio.create_task(self._supervise())

    async def prepare(self) -> None:
        await self._stages["prepared"].wait()

    async def start(self) -> None:
        self._order("start")
        await self._stages["started"].wait()

    def stop(self) -> None:
        self._stopping = True
        self._order("stop")

    def halt(self) -> None:
        self._stopping = True
        self._order("halt")

    def sever(self, names: Collection[str]) -> None:
        self._order("sever", list(names))

    async def wait(self) -> None:
        await self._life

    def kill(self) -> None:
        if self._child:
            self._child.kill()

    def status(self) -> dict[str, NodeStatus]:
        mute = not self._life.done() and time.monotonic() - self._heard > SUSPECT_SECONDS
        return {
            name: status
            | {"failures": status["failures"] + self._crashes.total}
            | ({"state": "blocked"} if mute and status["state"] == "running" else {})
            for name, status in self._status.items()
        }

    def _order(self, *order: object) -> None:
        self._orders.append(order)
        if self._writer and not self._writer.is_closing():
            self._writer.write(encode_line(order))

    async def _supervise(self) -> None:
        log = logging.getLogger("modstream")
        try:
            while cause := await self._run_child():
                self._crashes.total += 1
                hopeless = self._stopping or self._replays or not self._stages["started"].is_set()
                hopeless = self._crashes.add() or hopeless
                state = {"state": "failed" if hopeless else "restarting"}
                self._status = {name: status | state for name, status in self._status.items()}
                if hopeless:
                    self._fail(GraphError(f"{self._title} {cause}"))
                    break
                log.error("%s %s (restarting it)", self._title, cause)
        except OSError as error:
            self._fail(GraphError(f"{self._title} cannot start: {error.strerror}"))
        finally:
            self._gone(self._names)

    async def _run_child(self) -> str | None:
        """Returns how the child ended, unless it finished its work."""
        ours, theirs = socket.socketpair()
        with theirs:  # -P keeps the working directory, and any nodes.py in it, off the module path
            command = [sys.executable, "-P", "-m", CHILD_MODULE]
            self._child = child = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
        reader, self._writer = await asyncio.open_connection(sock=ours, limit=MAX_REPORT_BYTES)
        self._writer.writelines(map(encode_line, self._orders))
        self._heard = time.monotonic()
        try:
            finished = await self._listen(reader, child)
        except TimeoutError:
            child.kill()
            return f"did not answer within {self._drain_timeout:g} s of the stop, and was killed"
        finally:
            self._writer.close()
            code = await asyncio.to_thread(_reap, child)
        if finished:
            return None
        return f"was killed ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"

    async def _listen(self, reader: asyncio.StreamReader, child: subprocess.Popen[bytes]) -> bool:
        """Follows the child's reports to their end, and returns whether it finished its work."""
        mute_seconds = 0
        while mute_seconds <= self._drain_timeout:
            try:
                line = await asyncio.wait_for(reader.readline(), 1)
            except ConnectionError:
                return False
            except TimeoutError:
                if child.poll() is not None:  # and something that it forked holds the socket open
                    return False
                mute_seconds += self._stopping
                continue
            if not line.endswith(b"\n"):
                return False
            self._heard, mute_seconds = time.monotonic(), 0
            event, status, problem = json.loads(line)
            self._status = self._status | status
            if problem:
                self._fail(GraphError(problem))
            if event in self._stages:
                self._stages[event].set()
            if event == "finished":
                return True
        raise TimeoutError


def _reap(child: subprocess.Popen[bytes]) -> int:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(LEAVE_SECONDS)
    child.kill()
    return child.wait()


def encode_line(value: object) -> bytes:
    return json.dumps(value).encode() + b"\n"
