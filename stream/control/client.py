"""Changes a daemon's settings from another program."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stream.control.change import Change
from stream.errors import ConfigError, GraphError
from stream.observe import presence


class Daemon:
    """One that this user runs on this computer. `which` is its process id, or a part of its config's name."""

    def __init__(self, which: str | int | None = None) -> None:
        found = presence.find(which)
        if len(found) > 1:
            listed = ", ".join(f"{each['pid']} ({each['name']})" for each in found.values())
            raise GraphError(
                f"several daemons are running, so choose one by its process id or name: {listed}"
            )
        ((self._path, status),) = found.items()
        if not status["nodes"]:
            raise GraphError(f"the daemon {status['pid']} is {status['state']}")

    def set(self, node: str, /, **settings: Any) -> Change:
        """As `Graph.set`."""
        (change,) = self._request({"values": {node: settings}})
        return change

    def _request(self, request: Mapping[str, Any]) -> Iterator[Change]:
        """The changes that were made, and then any error. Paths are relative to this program's folder."""
        answer = presence.request(self._path, {**request, "folder": Path.cwd()})
        yield from (Change(**change) for change in answer["changes"])
        if answer["error"]:
            raise ConfigError(answer["error"])
