"""A running fit of a board's sample index to the time at which its samples come.

A sample can come late but never early. So the line is laid under the earliest arrivals, and neither bursts
nor a busy computer move it. Its slope is a robust one, which a loss or a pause does not tilt.
"""

import math
from collections import deque
from collections.abc import Iterable
from statistics import median

BIN_SECONDS = 0.25  # each gives one point: its earliest arrival
SLOPE_POINTS, OFFSET_POINTS = 20, 8
LAG_POINTS = 4  # between the two points of one slope
SETTLED_POINTS, MEASURED_POINTS = 3, 8
LEAST_TOLERANCE_SECONDS = 0.02  # a USB adapter may hold bytes for 16 ms
SCATTERS = 4  # of the points, added to the tolerance
RATE_TOLERANCE = 0.01

Point = tuple[int, float]  # an index, and when that sample had come


class Clock:
    """`tolerance` is how many seconds late a sample may come without it meaning anything."""

    def __init__(self, rate: float, points: Iterable[Point] = ()) -> None:
        self.points: deque[Point] = deque(points, maxlen=SLOPE_POINTS)
        self.anchor: Point = 0, math.nan
        self.period, self.tolerance = 1 / rate, LEAST_TOLERANCE_SECONDS
        self.stated_period = 1 / rate
        self.gain = 0.0  # the share by which the board runs fast
        self.is_off = False  # the stated rate is not the true one
        self._recent: deque[Point] = deque(maxlen=OFFSET_POINTS)  # since the line was last moved
        self._best: Point | None = None
        self._best_lateness, self._bin_began = 0.0, math.nan
        self._fit_slope()

    @property
    def measured_rate(self) -> float | None:
        return 1 / self.period if len(self.points) >= MEASURED_POINTS else None

    def time_of(self, index: int) -> float:
        return self.anchor[1] + (index - self.anchor[0]) * self.period

    def observe(self, index: int, came: float) -> None:
        if not 0 <= came - self._bin_began < BIN_SECONDS:
            self._close_bin()
            self._bin_began = came
        if not (lateness := came - self.time_of(index)) > 0:
            self.anchor, lateness = (index, came), 0.0
        if self._best is None or lateness <= self._best_lateness:
            self._best, self._best_lateness = (index, came), lateness

    def move_to(self, index: int, came: float, is_step: bool) -> None:
        """Lays the line through this point. After a step, the points move too, or they would tilt it."""
        if is_step:
            step = came - self.time_of(index)
            self.points = deque(((at, time + step) for at, time in self.points), SLOPE_POINTS)
        self._recent.clear()
        self.anchor, self._best = (index, came), None

    def _close_bin(self) -> None:
        if self._best is None:
            return
        self.points.append(self._best)
        self._recent.append(self._best)
        self._best = None
        self._fit_slope()
        lateness = [came - self.time_of(index) for index, came in self._recent]
        self.anchor = self._recent[lateness.index(least := min(lateness))]
        if len(lateness) >= SETTLED_POINTS:
            self.tolerance = LEAST_TOLERANCE_SECONDS + SCATTERS * (median(lateness) - least)

    def _fit_slope(self) -> None:
        """Of the middle third of the slopes between points, the value nearest to the stated one."""
        if len(self.points) < SETTLED_POINTS:
            return
        points = list(self.points)
        pairs = zip(points, points[min(LAG_POINTS, len(points) // 3) :], strict=False)
        if slopes := sorted((t1 - t0) / (i1 - i0) for (i0, t0), (i1, t1) in pairs if i1 > i0 and t1 > t0):
            third = len(slopes) // 3
            self.period = min(max(self.stated_period, slopes[third]), slopes[-1 - third])
        self.gain = self.stated_period / self.period - 1
        self.is_off = len(points) >= MEASURED_POINTS and abs(self.gain) > RATE_TOLERANCE
