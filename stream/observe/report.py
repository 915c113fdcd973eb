"""A node's entry in the status: the engine's figures, its own, and its problems."""

import math
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stream.errors import explain
from stream.node import Source
from stream.observe.stalls import Stall
from stream.runtime.runner import Runner

SUSPECT_SECONDS = 5.0  # in one call, after which a node's state is "blocked", or a source's "silent"
MUTE_SECONDS = 1.0  # for a node to give its own figures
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

NodeStatus = dict[str, Any]
Answer = tuple[NodeStatus, list[str]]  # a node's own figures and problems


def state_of(runner: Runner, stall: Stall | None) -> str:
    if stall and stall.culprit is runner:
        is_overdue = runner.state in WORKING_STATES and time.monotonic() - stall.since > SUSPECT_SECONDS
        if is_overdue or stall.kind == "compiling":
            return stall.kind
    return runner.state


def status_of(runner: Runner, state: str, answer: Answer, link_problems: Iterable[str]) -> NodeStatus:
    status: NodeStatus = {"state": state, **runner.gauge.read()}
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


def answers_of(runners: Sequence[Runner]) -> dict[Runner, Answer]:
    """Asks on another thread, so that a node that does not answer holds up nothing else."""
    answers: dict[Runner, Answer] = {}
    waiting = deque(each for each in runners if (each.asked_at or math.inf) > time.monotonic() - MUTE_SECONDS)

    def ask_in_turn() -> None:
        with suppress(IndexError):
            while runner := waiting.popleft():
                runner.asked_at = time.monotonic()
                answers[runner], runner.asked_at = _ask(runner), None

    while waiting:
        (asker := threading.Thread(target=ask_in_turn, name="modstream-status", daemon=True)).start()
        answered = -1
        while asker.is_alive() and answered < (answered := len(answers)):
            asker.join(MUTE_SECONDS)
    mute: Answer = {}, ["its status() or problems() does not return"]
    return {runner: answers.get(runner, mute) for runner in runners}


def _ask(runner: Runner) -> Answer:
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
