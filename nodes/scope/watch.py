"""All that the scope works out from the stream. It exists only while a tab is open."""

import time
from dataclasses import asdict
from typing import Any

from nodes.dsp import Reason
from nodes.scope.channels import ChannelMeter
from nodes.scope.recent import Recent
from stream import Chunk
from stream.meter import Meter

READING_SECONDS = 0.5
CAUSES = {int(reason): reason.cause for reason in Reason}


class Watch:
    def __init__(self) -> None:
        self._meter, self._channels, self._recent = Meter(), ChannelMeter(), Recent()
        self._reading: dict[str, Any] | None = None
        self._next_reading = 0.0

    def add(self, chunk: Chunk) -> None:
        self._meter.add(chunk)
        self._channels.add(chunk)
        self._recent.add(chunk)

    def report(self, channel: int) -> dict[str, Any]:
        if (now := time.monotonic()) >= self._next_reading and (reading := self._meter.read()):
            self._reading = asdict(reading) | {"channels": self._channels.read()}
            self._next_reading = now + READING_SECONDS
        return {
            "reading": self._reading,
            "figures": self._recent.figures(channel),
            "doubt": self._channels.doubt(channel),
            "causes": CAUSES,
        }

    def close(self) -> None:
        self._recent.close()
