"""Times for chunks, such that `time + i / rate` always rises from one sample to the next.

Chunks carry the stated rate. So for a board that runs fast, each would begin before the last had ended.
Here the time goes back by less than a sample at once, and a chunk is cut where it must do so more often.
"""

import math
from collections.abc import Iterator

from nodes.board.protocols.decoder import Run

STEP_BACK = 0.75  # samples
SLACK_SECONDS = 0.001  # a smaller error is left alone, since chunks on one line can be joined
MOST_AHEAD_SECONDS = 0.015  # more would take too long to work off, so samples go undated until it has passed
SURE_GAIN, WIDE_SLACK_SECONDS = 0.0015, 0.003  # a smaller gain may be chance, and each step costs CPU
CATCH_UP = 1.5  # times the board's own gain, at which the time goes back


class Stamps:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._origin = 0, -math.inf  # an index and its time, which fix the line that the times lie on
        self._end = 0  # of the samples that have been given a time

    def parts(self, run: Run, time: float, gain: float) -> Iterator[tuple[Run, float]]:
        """Each with its time. `time` is the best guess for the first, and the board is fast by `gain`."""
        at, length, slack = 0, len(run.values), SLACK_SECONDS if gain > SURE_GAIN else WIDE_SLACK_SECONDS
        while at < length:
            index, wanted, size = run.start + at, time + at / self._rate, length - at
            given = self._origin[1] + (index - self._origin[0]) / self._rate
            if is_off := given - wanted > slack or wanted - given > SLACK_SECONDS:
                given = max(wanted, given - (index - self._end + STEP_BACK) / self._rate)
            if (ahead := given - wanted) <= MOST_AHEAD_SECONDS:
                if gain > 0 and ahead > slack + SLACK_SECONDS:  # one step a chunk has not been enough
                    size = min(size, math.ceil(STEP_BACK / CATCH_UP / gain))
                self._origin, self._end = (index, given) if is_off else self._origin, index + size
            else:
                given = math.nan
            yield (run if size == length else run.part(at, at + size)), given
            at += size
