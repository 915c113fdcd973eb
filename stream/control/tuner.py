"""The daemon's side of `set`: checks a request as a config is checked, and sees it through."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from concurrent import futures
from dataclasses import replace
from pathlib import Path
from typing import Any

from stream import settings
from stream.control.change import Change
from stream.errors import ConfigError, GraphError, unknown
from stream.node import Witness, with_settings
from stream.planning import config
from stream.planning.plan import Plan, blame
from stream.runtime.threads import LoopThread

LOOK_SECONDS = 0.5  # a thread that has closed answers nothing
ENDED = "the graph has ended, so nothing has changed"

Values = Mapping[str, Any]

log = logging.getLogger("modstream")


class Tuner:
    """`here` names the nodes that this daemon runs. `apply` changes one of them, on `thread`."""

    def __init__(
        self,
        plan: Plan,
        here: Collection[str],
        apply: Callable[[str, Values], Awaitable[Change]],
        thread: LoopThread,
        ended: threading.Event,
    ) -> None:
        self._plan, self._here, self._apply, self._thread, self._ended = plan, here, apply, thread, ended
        self._lock = asyncio.Lock()  # a request is checked against the settings that the last one left

    def submit(self, name: str, values: Values) -> futures.Future[Change]:
        """For any other thread."""

        async def make() -> Change:
            (change,) = [each async for each in self._make({name: values})]
            return change

        if self._ended.is_set():
            raise GraphError(ENDED)
        return self._thread.submit(make())

    def wait_for(self, changing: futures.Future[Change]) -> Change:
        while not (futures.wait([changing], LOOK_SECONDS).done or self._ended.is_set()):
            pass
        if changing.cancelled() or not changing.done():
            raise GraphError(ENDED)
        return changing.result()

    async def answer(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """For a `Daemon`, which sends either values or a command line's assignments."""
        changes, folder, tables = [], Path(request["folder"]), request.get("values", {})
        try:
            for assignment in request.get("assignments", ()):
                name, key, text = config.split(assignment, self._plan.nodes)
                tables.setdefault(name, {})[key] = text
            async for change in self._make(tables, folder):
                changes.append(vars(change))
        except ConfigError as error:
            return {"changes": changes, "error": str(error)}
        return {"changes": changes, "error": None}

    async def _make(self, tables: Mapping[str, Values], folder: Path = Path()) -> AsyncIterator[Change]:
        """Checks them all before it makes any. Upstream comes first, as the samples do."""
        async with self._lock:
            checked = await asyncio.to_thread(self._checked, tables, folder)
            for name in (name for name in self._plan.ordered() if name in checked):
                with blame(f"nodes.{name}"):
                    change = await self._apply(name, checked[name])
                log.info("set %s", change)
                yield change

    def _checked(self, tables: Mapping[str, Values], folder: Path) -> dict[str, Values]:
        """Works on copies, since `check` may keep what it finds."""
        plan, checked = self._plan, {}
        for name, table in tables.items():
            if name not in self._here:
                elsewhere = f'"{name}" runs on another host: change it there'
                raise ConfigError(elsewhere if name in plan.nodes else unknown("node", name, self._here))
            with blame(f"nodes.{name}"):
                cls = type(plan.nodes[name])
                checked[name] = settings.validate_live(cls, config.values_for(cls, table, folder, folder))
        concerned = [
            name for name in self._here if not checked.keys().isdisjoint([name, *plan.upstream(name)])
        ]
        copies = {name: with_settings(plan.nodes[name], checked.get(name, {})) for name in concerned}
        trial = replace(plan, nodes=plan.nodes | copies)
        for name in concerned:
            with blame(f"nodes.{name}"):
                trial.check_node(name)
        return dict(checked)


def learn(plan: Plan, running: Collection[str], change: Change) -> None:
    """Brings one process up to date: its own copy of the node, and the nodes that it is `running`."""
    if node := plan.nodes.get(change.node):
        values = settings.validate_live(type(node), change.settings)
        vars(node).update(values, _given=node._given | values)
    for name in running:
        if isinstance(witness := plan.nodes[name], Witness) and change.node in plan.upstream(name):
            witness.witness(change)
