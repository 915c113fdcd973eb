"""Asks nodes for their own figures and problems, which is code that may fail or block like any other."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from stream.errors import explain
from stream.runtime.runner import Runner

MUTE_SECONDS = 2.0  # `modstream status` waits for 3

NodeStatus = dict[str, Any]
Answer = tuple[NodeStatus, list[str]]


class Asker:
    """Any thread may use it."""

    def __init__(self, runners: Sequence[Runner]) -> None:
        self._runners, self._lock = runners, threading.Lock()
        self._unanswered: set[Runner] = set()
        self._asked_at = 0.0  # the latest node

    def answers(self) -> dict[Runner, Answer]:
        """Asks on another thread, and leaves that behind in a node that does not answer."""
        answers: dict[Runner, Answer] = {}
        with self._lock:
            waiting = deque(runner for runner in self._runners if runner not in self._unanswered)
            while waiting:
                self._asked_at = time.monotonic()
                thread = threading.Thread(target=self._ask_in_turn, args=(waiting, answers), daemon=True)
                thread.start()
                while thread.is_alive() and (left := self._asked_at + MUTE_SECONDS - time.monotonic()) > 0:
                    thread.join(left)
        mute: Answer = {}, ["its status() or problems() does not return"]
        return {runner: answers.get(runner, mute) for runner in self._runners}

    def _ask_in_turn(self, waiting: deque[Runner], answers: dict[Runner, Answer]) -> None:
        with suppress(IndexError):
            while runner := waiting.popleft():
                self._asked_at = time.monotonic()
                self._unanswered.add(runner)
                try:
                    answers[runner] = _ask(runner)
                finally:
                    self._unanswered.remove(runner)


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
