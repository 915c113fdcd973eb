"""A node's entry in the status: the engine's figures, its own, and its problems."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from stream.errors import explain
from stream.node import Source
from stream.runtime.runner import Runner

SUSPECT_SECONDS = 5.0  # in one call, after which a node's state is "blocked", or a source's "silent"
WORKING_STATES = ("running", "restarting", "finishing")
BAD_STATES = {
    "starting": "it has not started",
    "restarting": "it has failed, and is being restarted",
    "blocked": f"it has not returned from a call for over {SUSPECT_SECONDS:g} s",
    "silent": f"it has given nothing for over {SUSPECT_SECONDS:g} s",
    "stuck": "it did not return, so the stop gave up on it",
    "failed": "it has failed",
}

NodeStatus = dict[str, Any]


def state_of(runner: Runner) -> str:
    state, since = runner.state, runner.gauge.since
    if state in WORKING_STATES and since and time.monotonic() - since > SUSPECT_SECONDS:
        return "silent" if state == "running" and isinstance(runner.node, Source) else "blocked"
    return state


def status_of(runner: Runner, is_stuck: bool, link_problems: Iterable[str]) -> NodeStatus:
    status: NodeStatus = {"state": "stuck" if is_stuck else state_of(runner), **runner.gauge.read()}
    status |= {"queue": runner.queued, "failures": runner.failures.total, "dropped": runner.dropped}
    status["missing"] = sum(link.missing for link in runner.inputs)
    if any(link.edge.remote for link in runner.inputs):
        status["refused"] = sum(link.refused for link in runner.inputs)
    if isinstance(runner.node, Source):
        status["load"] = None  # its time in `produce` is mostly waiting
    own, problems = _ask(runner)
    status["dropped"] += own["dropped"] if isinstance(own.get("dropped"), int) else 0
    if runner.state in WORKING_STATES and (problems := [*problems, *link_problems, *_losses(runner)]):
        status["problems"] = problems
    return status | {key: value for key, value in own.items() if key not in status}


def problems_of(status: NodeStatus) -> list[str]:
    """A node may also have a figure of that name."""
    return found if isinstance(found := status.get("problems"), list) else []


def _losses(runner: Runner) -> Iterator[str]:
    if runner.dropping.lasts:
        cause = "it keeps failing" if runner.failures.total else "it, or a link from it, cannot keep up"
        yield f"samples keep being dropped, {runner.dropped:,} so far: {cause}"
    if runner.missing.lasts:
        yield "its source keeps losing data"


def _ask(runner: Runner) -> tuple[NodeStatus, list[str]]:
    """The node's figures, fit for JSON, and its problems. They cannot be had at every stage of its life."""
    own: NodeStatus = {}
    problems: list[str] = []
    try:
        if callable(runner.node.problems):
            problems += _sentences(runner.node.problems())
    except Exception as error:
        if runner.state == "running":  # then nobody knows that all is well
            problems.append(f"problems() failed: {explain(error)}")
    try:
        figures = dict(runner.node.status())
        if isinstance(figures.get("problems"), str | list | tuple):
            problems += _sentences(figures.pop("problems"))
        own = {str(key): _plain(value) for key, value in figures.items()}
    except Exception as error:
        if runner.state == "running":
            runner.log.warning("status() failed: %s", explain(error))
    return own, problems


def _sentences(given: Any) -> list[str]:
    return [
        " ".join(str(each).split()) for each in ([given] if isinstance(given, str) else given or ()) if each
    ]


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)
