"""The program that a `Worker` runs: an engine that takes its orders from the daemon."""

import contextlib
import json
import logging
import signal
import socket
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stream.control.change import Change
from stream.control.tuner import learn
from stream.errors import ConfigError, explain
from stream.log import log_to_stderr
from stream.network.endpoint import LOOPBACK
from stream.node import Node, Resumable
from stream.outlet import lost_lines, unblock_output
from stream.planning import registry
from stream.planning.plan import Edge, Plan, blame
from stream.processes.engine import Engine
from stream.processes.worker import LEAVE_SECONDS, encode_line
from stream.runtime.threads import LoopThread, exit_within
from stream.settings import validate_live


def _rebuild(brief: dict[str, Any]) -> Plan:
    plan = Plan()
    logging.disable(logging.WARNING)  # the daemon has shown these already
    for name, (reference, settings, inputs) in brief["recipes"].items():
        with blame(f"nodes.{name}"):
            plan.add(name, registry.find(reference, Path())(**settings), inputs)
    for change in brief["changes"].values():
        learn(plan, brief["names"], Change(**change))
    for name in brief["names"]:
        with blame(f"nodes.{name}"):
            plan.check_node(name)
        if name in brief["checkpoints"] and isinstance(node := plan.nodes[name], Resumable):
            node.resume(brief["checkpoints"][name])
    logging.disable(logging.NOTSET)
    return plan


async def _change(engine: Engine, node: Node, name: str, values: Mapping[str, Any]) -> Any:
    """Where it took effect, or why it did not."""
    try:
        change = await engine.change(name, validate_live(type(node), values))
    except Exception as error:
        return explain(error)
    return change.sample, change.rate


def _serve(daemon: socket.socket) -> None:
    """Orders are read on this thread, so that it can end the process even if the engine's is stuck."""
    engine: Engine | None = None

    def report(event: str, problem: Any) -> None:
        news = (engine.status(), engine.checkpoints()) if engine else ({}, {})
        with contextlib.suppress(OSError):  # the daemon has gone, which the loop below will find
            daemon.sendall(encode_line([event, problem, *news, lost_lines()]))

    lines = daemon.makefile("rb")
    if not (brief := json.loads(lines.readline() or "null")):
        return
    sys.path[:] = brief["path"]
    log_to_stderr(brief["log_level"])
    unblock_output()
    edges = [Edge(**edge | {"key": edge["key"] and Path(edge["key"])}) for edge in brief["edges"]]
    try:
        plan, thread = _rebuild(brief), LoopThread("engine")
        nodes = {name: plan.nodes[name] for name in brief["names"]}
        engine = Engine(nodes, edges, thread, brief["drain_timeout"], report)
    except ConfigError as error:
        return report("finished", str(error))
    life = thread.submit(engine.run())
    life.add_done_callback(lambda _: report("finished", explain(e) if (e := life.exception()) else None))
    with contextlib.suppress(ConnectionError):
        for order in map(json.loads, lines):
            match order:
                case "show", status:
                    engine.show(status)
                case "set", name, values:
                    changing = thread.submit(_change(engine, nodes[name], name, values))
                    changing.add_done_callback(lambda done: thread.call(report, "answer", done.result()))
                case "learn", change:
                    learn(plan, nodes, Change(**change))
                case _:
                    thread.call(engine.obey, *order)
    thread.call(engine.obey, "stop")
    thread.call(engine.obey, "sever", brief["names"])
    exit_within(LEAVE_SECONDS, 1)
    life.result()


if __name__ == "__main__":
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)  # which, unlike Ctrl-C, reaches every process group
    if invitation := sys.stdin.read().split():
        connection = socket.create_connection((LOOPBACK, int(invitation[0])))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(invitation[1].encode())
        _serve(connection)
