"""Runs some of a graph's nodes in another process. This is the daemon's side, and `child` is the other.

They exchange lines of JSON over a connection on loopback, whose port and password the child reads from its
standard input. When that closes the child leaves, so it cannot outlive the daemon. It has a process group of
its own, so Ctrl-C reaches the daemon alone.
"""

import asyncio
import contextlib
import json
import logging
import math
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, cast

from pydantic_core import to_jsonable_python

from stream.control.change import Change
from stream.errors import ConfigError, Failures
from stream.network.endpoint import LOOPBACK
from stream.node import Source
from stream.observe.answers import NodeStatus
from stream.observe.report import SUSPECT_SECONDS
from stream.planning import registry
from stream.planning.plan import Edge, Plan, blame
from stream.processes.engine import Report
from stream.runtime.gauge import Gauge

CHILD_MODULE = "stream.processes.child"
MAX_CRASHES = 5
LEAVE_SECONDS = 2.0  # for a child to flush, tear down and exit, once the daemon has let go of it
MAX_REPORT_BYTES = 1 << 24

Channel = tuple[asyncio.StreamReader, asyncio.StreamWriter]


def describe(plan: Plan, names: Sequence[str]) -> dict[str, Any]:
    """How to build these nodes again, and those upstream, which their `check` is shown."""
    recipes = {}
    for name in {above for own in names for above in (own, *plan.upstream(own))}:
        node = plan.nodes[name]
        with blame(f"nodes.{name}"):
            settings = _plain(node._given)
            recipes[name] = registry.reference_to(type(node)), settings, plan.inputs[name]
    return recipes


def _plain(settings: Mapping[str, Any]) -> Any:
    try:
        return to_jsonable_python(settings)
    except ValueError:
        raise ConfigError("its settings cannot pass to another process: use plain values") from None


class Worker:
    """Stands in for the `Engine` of a child process, and restarts that if it dies."""

    def __init__(
        self,
        process: str,
        names: Sequence[str],
        plan: Plan,
        edges: Sequence[Edge],
        drain_timeout: float,
        report: Report,
    ) -> None:
        self.names, self._drain_timeout, self._report = names, drain_timeout, report
        self._title = f'process "{process}" ({", ".join(names)})'
        self._replays = any(isinstance(plan.nodes[name], Source) and not plan.is_live(name) for name in names)
        self.lost_lines = 0
        self._checkpoints: dict[str, Any] = {}
        self._changes: dict[str, Any] = {}  # the latest of each setting
        self._answer: asyncio.Future[Any] | None = None  # to the last "set"
        self._orders: list[Any] = [  # all that a restarted child must be told again
            {
                "names": names,
                "recipes": describe(plan, names),
                "checkpoints": self._checkpoints,
                "changes": self._changes,
                "edges": to_jsonable_python(edges),
                "drain_timeout": drain_timeout,
                "path": [str(Path(entry).absolute()) for entry in sys.path],
                "log_level": logging.getLogger("modstream").getEffectiveLevel(),
            }
        ]
        blank = {"state": "starting", **Gauge().read(), "queue": 0, "failures": 0, "missing": 0}
        self._status: dict[str, NodeStatus] = dict.fromkeys(names, blank)
        self._heard = time.monotonic()
        self._events: set[str] = set()  # that it has reported, in any of its lives
        self._stopped_at = math.inf
        self._crashes = Failures(MAX_CRASHES)
        self._writer: asyncio.StreamWriter | None = None
        self._child: subprocess.Popen[bytes] | None = None

    async def run(self) -> None:
        try:
            while cause := await self._run_child():
                self._crashes.total += 1
                may_restart = self._stopped_at == math.inf and "started" in self._events and not self._replays
                hopeless = self._crashes.add() or not may_restart
                state = {
                    "state": "failed" if hopeless else "restarting",
                    "problems": [f"{self._title} {cause}"],
                }
                self._status = {name: status | state for name, status in self._status.items()}
                if hopeless:
                    return self._report("failed", f"{self._title} {cause}")
                logging.getLogger("modstream").error("%s %s (restarting it)", self._title, cause)
        except OSError as error:
            self._report("failed", f"{self._title} cannot start: {error.strerror}")

    def obey(self, *order: Any) -> None:
        if order[0] in ("stop", "halt"):
            self._stopped_at = min(self._stopped_at, time.monotonic())
        self._orders.append(order)
        self._tell(order)

    async def change(self, name: str, values: Mapping[str, Any]) -> Change:
        if self.status()[name]["state"] in ("blocked", "restarting") or not self._tell(
            ("set", name, _plain(values))
        ):
            raise ConfigError(f"{self._title} does not answer, so nothing has changed")
        self._answer = asyncio.get_running_loop().create_future()
        if isinstance(answer := await self._answer, str):
            raise ConfigError(answer)
        return Change(name, values, *answer)

    def learn(self, change: Change) -> None:
        if change.node in self._orders[0]["recipes"]:
            told = vars(change) | {"settings": _plain(change.settings)}
            for name, value in told["settings"].items():
                self._changes[f"{change.node}.{name}"] = told | {"settings": {name: value}}
            self._tell(("learn", told))

    def show(self, status: Mapping[str, Any]) -> None:
        if "blocked" not in self.states():
            self._tell(("show", status))

    def states(self) -> set[str]:
        return {status["state"] for status in self.status().values()}

    def kill(self) -> None:
        if self._child:
            self._child.kill()

    def status(self) -> dict[str, NodeStatus]:
        mute = time.monotonic() - self._heard > SUSPECT_SECONDS
        return {
            name: status
            | {"failures": status["failures"] + self._crashes.total}
            | ({"state": "blocked"} if mute and status["state"] == "running" else {})
            for name, status in self._status.items()
        }

    def _tell(self, order: Sequence[Any]) -> bool:
        if not self._writer or self._writer.is_closing():
            return False
        self._writer.write(encode_line(order))
        return True

    def _hear_answer(self, answer: Any) -> None:
        if self._answer and not self._answer.done():
            self._answer.set_result(answer)

    async def _start_child(self) -> tuple[subprocess.Popen[bytes], Channel | None]:
        """There is no channel if it died, or the graph was stopped, before it called."""
        password, called = secrets.token_hex().encode(), asyncio.get_running_loop().create_future()

        async def admit(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with contextlib.suppress(OSError, EOFError):
                if secrets.compare_digest(await reader.readexactly(len(password)), password):
                    return called.set_result((reader, writer))
            writer.close()

        with contextlib.closing(
            await asyncio.start_server(admit, LOOPBACK, 0, limit=MAX_REPORT_BYTES)
        ) as server:
            self._child = child = subprocess.Popen(
                [sys.executable, "-P", "-m", CHILD_MODULE],  # -P keeps a user's nodes.py from hiding ours
                bufsize=0,
                stdin=subprocess.PIPE,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            with contextlib.suppress(OSError), cast(IO[bytes], child.stdin) as pipe:
                pipe.write(b"%d %b\n" % (server.sockets[0].getsockname()[1], password))
            self._heard = time.monotonic()
            await self._wait(called, child)
        return child, called.result() if called.done() else None

    async def _wait(self, work: asyncio.Future[Any], child: subprocess.Popen[bytes]) -> None:
        """Or until the child has died, or is mute after a stop. What it forked may hold the channel open."""
        while not (await asyncio.wait([work], timeout=1))[0] and child.poll() is None:
            if time.monotonic() - max(self._heard, self._stopped_at) > self._drain_timeout + 1:
                break

    async def _run_child(self) -> str | None:
        """Returns how the child ended, unless it finished its work."""
        child, channel = await self._start_child()
        is_mute = (not channel or await self._converse(child, *channel)) and child.poll() is None
        with contextlib.suppress(subprocess.TimeoutExpired):
            await asyncio.to_thread(child.wait, 0 if is_mute else LEAVE_SECONDS)
        child.kill()
        code = await asyncio.to_thread(child.wait)
        if "finished" in self._events:
            return None
        if is_mute:
            return f"did not answer within {self._drain_timeout:g} s of the stop, and was killed"
        return _cause_of(code)

    async def _converse(
        self, child: subprocess.Popen[bytes], reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> bool:
        """Returns whether it was broken off."""
        self._writer = writer
        writer.writelines(map(encode_line, self._orders))
        await self._wait(listening := asyncio.create_task(self._listen(reader)), child)
        writer.close()
        self._hear_answer(f"{self._title} has ended, so nothing has changed")
        return listening.cancel()

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        lost_before = self.lost_lines
        with contextlib.suppress(ConnectionError):
            while "finished" not in self._events and (line := await reader.readline()).endswith(b"\n"):
                event, problem, status, checkpoints, lost_lines = json.loads(line)
                self._heard, self._status = time.monotonic(), self._status | status
                self._checkpoints.update(checkpoints)
                self.lost_lines = lost_before + lost_lines
                if event == "answer":
                    self._hear_answer(problem)
                elif problem or event not in self._events:
                    self._events.add(event)
                    self._report(event, problem)


def _cause_of(code: int) -> str:
    if code >= 1 << 30:  # one of Windows's, which are known by their hex
        return f"exited with status {code:#x}"
    if code >= 0:
        return f"exited with status {code}"
    name = next((each.name for each in signal.Signals if each == -code), f"signal {-code}")
    return f"was killed by {name} ({signal.strsignal(-code)})"


def encode_line(value: object) -> bytes:
    return json.dumps(value).encode() + b"\n"
