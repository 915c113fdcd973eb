"""What the page shows of a daemon's status: its problems, and what the unfolder says of the board."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple


class DaemonView(NamedTuple):
    """status: as `modstream status --json` gives it. sink: the node whose input the page shows."""

    status: Mapping[str, Any] = {}
    sink: str = ""

    def report(self, channel: int) -> dict[str, Any]:
        """`board` is None if there is no unfolder to ask, and its `step` is None until one is learnt."""
        unfolder, is_direct = self._unfolder()
        # A node in between may have picked other channels, so their numbers hold only without one.
        ending = f"_{channel + 1}" if is_direct and "step" not in unfolder else ""
        levels = sorted(
            (int(found[2]) * (1 if found[1] == "plus" else -1), volts)
            for key, volts in unfolder.items()
            if (found := re.fullmatch(rf"level_(plus|minus)_(\d+){ending}", key))
        )
        board = {name: unfolder.get(name + ending) for name in ("step", "step_uncertainty", "settling")} | {
            "levels": levels
        }
        is_known = unfolder and (is_direct or "locked_1" not in unfolder)
        return {
            "problems": self.status.get("problems", ()),
            "warning": unfolder.get("warning", ""),
            "board": board if is_known else None,
        }

    def _unfolder(self) -> tuple[Mapping[str, Any], bool]:
        """The status of the nearest one upstream, or an empty one, and whether it feeds the sink itself."""
        name, is_direct = self.sink, True
        while len(inputs := self.status.get("inputs", {}).get(name, ())) == 1:
            (name,) = inputs
            if {"locked", "anchored"} <= (node := self.status["nodes"].get(name, {})).keys():
                return node, is_direct
            is_direct = False
        return {}, False
