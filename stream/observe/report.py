"""A node's entry in the status: the engine's figures, its own, and its problems."""

import time
from collections.abc import Iterable, Iterator

from stream.node import Source
from stream.observe.answers import Answer, NodeStatus
from stream.observe.stalls import Stall
from stream.runtime.runner import Runner

SUSPECT_SECONDS = 5.0  # in one call, after which a node's state is "blocked", or a source's "silent"
WORKING_STATES = ("running", "restarting", "finishing")
BAD_STATES = {
    "starting": "it has not started",
    "compiling": "it is compiling, which can take minutes on a first run",
    "restarting": "it has failed, and is being restarted",
    "blocked": f"it has not returned from a call for over {SUSPECT_SECONDS:g} s",
    "silent": f"it has given nothing for over {SUSPECT_SECONDS:g} s",
    "stuck": "it did not return, so the stop gave up on it",
    "failed": "it has failed",
}


def state_of(runner: Runner, stall: Stall | None) -> str:
    """A node's first setup may wait for as long as it likes, as for subscribers."""
    if runner.is_abandoned:
        return "stuck"
    if stall and stall.culprit is runner and stall.kind == "compiling":
        return stall.kind
    return stall.kind if stall and _is_overdue(runner, stall) and runner.state != "starting" else runner.state


def status_of(
    runner: Runner, stall: Stall | None, answer: Answer, link_problems: Iterable[str]
) -> NodeStatus:
    status: NodeStatus = {"state": state_of(runner, stall), **runner.gauge.read()}
    status |= {"queue": runner.queued, "failures": runner.failures.total, "dropped": runner.dropped}
    status["missing"] = sum(link.missing for link in runner.inputs)
    if any(link.edge.remote for link in runner.inputs):
        status["refused"] = sum(link.refused for link in runner.inputs)
    if isinstance(runner.node, Source):
        status["load"] = None  # its time in `produce` is mostly waiting
    own, problems = answer
    status["dropped"] += own["dropped"] if isinstance(own.get("dropped"), int) else 0
    if runner.state in WORKING_STATES and (problems := [*problems, *link_problems, *_losses(runner)]):
        status["problems"] = problems
    elif status["state"] == "starting" and stall and _is_overdue(runner, stall):
        status["problems"] = [f"it has been in its setup for over {SUSPECT_SECONDS:g} s"]
    return status | {key: value for key, value in own.items() if key not in status}


def problems_of(status: NodeStatus) -> list[str]:
    """A node may also have a figure of that name."""
    return found if isinstance(found := status.get("problems"), list) else []


def graph_problems(status: NodeStatus, is_starting: bool) -> list[str]:
    """What a node adds to its graph's problems. During a start, the only news is what that waits for."""
    state, own = status["state"], problems_of(status)
    if is_starting and not (state == "compiling" or (state == "starting" and own)):
        return []
    return own or ([BAD_STATES[state]] if state in BAD_STATES else [])


def _is_overdue(runner: Runner, stall: Stall) -> bool:
    return stall.culprit is runner and time.monotonic() - stall.since > SUSPECT_SECONDS


def _losses(runner: Runner) -> Iterator[str]:
    if runner.dropping.lasts:
        cause = "it keeps failing" if runner.failures.total else "it, or a link from it, cannot keep up"
        yield f"samples keep being dropped, {runner.dropped:,} so far: {cause}"
    if runner.missing.lasts:
        yield "its source keeps losing data"
