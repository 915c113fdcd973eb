"""What `node.setting = value` does while the node runs: it takes effect, or it raises."""

from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import Any

from stream import settings
from stream.control.change import Change
from stream.control.tuner import Tuner
from stream.node import Node
from stream.planning import registry
from stream.planning.plan import Plan
from stream.runtime.runner import OWNER, Runner


@contextmanager
def watch_assignments(plan: Plan, running: Collection[str], tuner: Tuner) -> Iterator[None]:
    """`running` names the nodes of this process. The others here are only copies."""

    def assign(name: str, setting: str, value: Any) -> bool:
        node, owner = plan.nodes[name], OWNER.get(None)
        if (owner and owner.node is node) or setting not in settings.declared(type(node)):
            return False
        if name in running and _is_users_own(type(node), setting):
            return False
        changing = tuner.submit(name, {setting: value})
        if owner:  # it must not wait, since the other node may be waiting for it
            changing.add_done_callback(partial(_log_refusal, owner))
        else:
            tuner.wait_for(changing)
        return True

    for name, node in plan.nodes.items():
        node._take_assignment = partial(assign, name)
    try:
        yield
    finally:
        for node in plan.nodes.values():
            node._take_assignment = None


def _log_refusal(owner: Runner, changing: Future[Change]) -> None:
    if not changing.cancelled() and (error := changing.exception()):
        owner.log.error("its assignment was refused: %s", error)


def _is_users_own(cls: type[Node], setting: str) -> bool:
    """An unmarked attribute of a user's node is assigned as any other is, since the node may well read it."""
    ours = [Node, *(base for base in cls.__mro__ if registry.is_built_in(base))]
    return setting not in settings.live(cls) and not any(setting in settings.declared(each) for each in ours)
