"""How a setting is marked as one that can change, and how a change is reported."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

T = TypeVar("T")

LIVE = object()
Live = Annotated[T, LIVE]
"""Marks a setting that may be changed while the graph runs, as in `gain: Live[float] = 1.0`."""


@dataclass(frozen=True)
class Change:
    """New values of one node's settings, and where they took effect.

    sample: the first that has them, counted as in the node's input; for a source or a decoder, its output.
        None if no sample had passed the node.
    rate: samples a second of that count.
    """

    node: str
    settings: Mapping[str, Any]
    sample: int | None = None
    rate: float | None = None

    def __str__(self) -> str:
        values = (json.dumps(value, ensure_ascii=False, default=str) for value in self.settings.values())
        text = ", ".join(
            f"{self.node}.{name}={value}" for name, value in zip(self.settings, values, strict=True)
        )
        return text if self.sample is None else f"{text} from sample {self.sample:,}"
