"""Tells a fault that lasts from one that happened once."""

import math
import time
from collections import deque

APART_SECONDS = 0.4  # sightings that are closer count as one
SIGHTINGS, WITHIN_SECONDS = 3, 5.0
OVER_SECONDS = 2.5  # without one


class Trouble:
    """Watches a count of faults. Any thread may ask whether it `lasts`."""

    def __init__(self) -> None:
        self._count = 0
        self._sightings: deque[float] = deque([-math.inf] * SIGHTINGS, maxlen=SIGHTINGS)

    def watch(self, count: int) -> None:
        if count > self._count and (now := time.monotonic()) - self._sightings[-1] > APART_SECONDS:
            self._sightings.append(now)
        self._count = max(count, self._count)

    @property
    def lasts(self) -> bool:
        first, last = self._sightings[0], self._sightings[-1]
        return last - first < WITHIN_SECONDS and time.monotonic() - last < OVER_SECONDS
