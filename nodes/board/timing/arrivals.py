"""What a series of arrivals shows: whether samples come at their rate, and whether they still catch up."""

import math

PACE_SECONDS, PACE_READS = 0.06, 3  # equally late for this long, they come at their rate to within a third
CONFIRM_SECONDS = 0.5  # without catching up, after which a delay is there to stay
STEP_SECONDS = 0.125  # a silence tells nothing of that, so it counts only as one step


class Arrivals:
    def __init__(self) -> None:
        self._least = self._most = math.nan  # lateness, since the pace was last broken
        self._reads, self._since, self._latest = 0, math.nan, math.nan
        self._to_beat, self._stood = math.inf, 0.0
        self.have_kept_pace = False

    @property
    def keep_pace(self) -> bool:
        return self._reads >= PACE_READS and self._latest - self._since >= PACE_SECONDS

    @property
    def stay_late(self) -> bool:
        return self._stood >= CONFIRM_SECONDS

    def add(self, came: float, lateness: float, tolerance: float) -> None:
        """`lateness` may be counted from any line, as long as it is always the same one."""
        self._least, self._most = min(self._least, lateness), max(self._most, lateness)
        if not self._most - self._least <= tolerance:
            self._least, self._most, self._reads, self._since = lateness, lateness, 0, came
        if lateness < self._to_beat:
            self._to_beat, self._stood = lateness - tolerance, 0.0
        else:
            self._stood += min(came - self._latest, STEP_SECONDS)
        self._reads, self._latest = self._reads + 1, came
        self.have_kept_pace |= self.keep_pace
