"""This computer's clock, which may be stepped, tied to a steady one, which is not."""

import sys
import time
from functools import partial

STEP_SECONDS = 0.05  # Windows's clock ticks by 16 ms. A smaller step is followed as drift

# Each keeps counting while the computer sleeps, as a board does, and is the same in every process.
if sys.platform == "linux":
    _steady_now = partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    _steady_now = partial(time.clock_gettime, time.CLOCK_MONOTONIC)
else:
    _steady_now = time.perf_counter


class HostClock:
    """`time.time()` is steady time plus `offset`. It has been stepped `steps` times, last by `last_step`."""

    def __init__(self) -> None:
        self.offset = _offset()
        self.steps, self.last_step = 0, 0.0
        self._is_in_step = False  # while times from before the step may still be on their way

    def steady(self, stamp: float) -> float:
        """The steady time of a recent `time.time()`."""
        now = time.time()
        if abs(now - _steady_now() - self.offset) > STEP_SECONDS:
            step = _offset() - self.offset  # measured again, since this thread may have been held up
            if abs(step) > STEP_SECONDS:
                self.offset, self.steps, self.last_step = self.offset + step, self.steps + 1, step
                self._is_in_step, now = True, time.time()
        if self._is_in_step:
            age = now - stamp
            self._is_in_step = age < 0 or 0 <= age - self.last_step < age
        return stamp - self.offset + self.last_step * self._is_in_step


def _offset() -> float:
    return max(time.time() - _steady_now() for _ in range(3))
