"""A decoder node's status, problems and warnings."""

import math
import time

from nodes.board.protocols.timeline import Tally
from nodes.board.timing.timekeeper import Timekeeper
from nodes.decoders.host_clock import HostClock
from stream.chunk import Scalar
from stream.log import QUIET_SECONDS, RateLimitedLog
from stream.trouble import Trouble

UNFRAMED_BYTES = 4_096  # more than damage to the longest of our frames would explain
UNFRAMED_SECONDS = 2.0  # the same, on a slow line
LOOK_SECONDS = 0.25


class DecoderMonitor:
    """`suspects` is what to check, besides the baud rate, when nothing decodes."""

    def __init__(
        self, log: RateLimitedLog, suspects: str, rate: float, tally: Tally, keeper: Timekeeper | None
    ) -> None:
        self.host = HostClock()
        self._log, self._suspects, self._rate, self._tally, self._keeper = log, suspects, rate, tally, keeper
        self._loss = Trouble()
        self._reported: dict[str, int] | None = None
        self._look_at = self._quiet_until = 0.0
        self._lost = self._steps = self._moves = 0  # at the last look
        self._wasted = 0  # bytes and frames that have given no sample
        self._barren: tuple[float, int] | None = None  # since when none has, and how many before that
        self._is_unframed = self._was_off = False

    def note_samples(self) -> None:
        self._barren, self._is_unframed = None, False
        self._wasted = self._tally.skipped_bytes + self._tally.repeats
        lost = (self._keeper or self._tally).lost_samples
        if (now := time.monotonic()) > self._look_at or lost != self._lost:
            self._look_at, self._lost = now + LOOK_SECONDS, lost
            self._look_at_damage(now)
            self._look_at_clock()

    def note_nothing(self, came: float) -> None:
        if (wasted := self._tally.skipped_bytes + self._tally.repeats) == self._wasted:
            return
        since, before = self._barren = self._barren or (came, self._wasted)
        self._wasted = wasted
        if not self._is_unframed and (wasted - before >= UNFRAMED_BYTES or came - since >= UNFRAMED_SECONDS):
            self._is_unframed = True
            self._log.warning("%s", self._unframed())

    def status(self) -> dict[str, Scalar]:
        status: dict[str, Scalar] = {**self._counts()}
        if self._keeper and (measured := self._keeper.clock.measured_rate):
            status["measured_rate"] = measured
        return status | ({"clock_steps": steps} if (steps := self._steps + self._moves) else {})

    def problems(self) -> list[str]:
        if self._is_unframed:
            return [self._unframed()]
        lost = self._counts()["lost_samples"]
        losing = f"samples keep being lost, {lost:,} so far: check the wiring, the baud rate and the supply"
        return [problem for problem in (self._wrong_rate(), self._loss.lasts and losing) if problem]

    def _counts(self) -> dict[str, int]:
        keeper = self._keeper
        timed = {"lost_samples": keeper.lost_samples, "resets": keeper.resets} if keeper else {}
        return vars(self._tally) | timed

    def _unframed(self) -> str:
        return f"bytes arrive but form no frame: check the baud rate, and {self._suspects}"

    def _wrong_rate(self) -> str | None:
        clock = self._keeper.clock if self._keeper else None
        if not (clock and clock.is_off and (measured := clock.measured_rate)):
            return None
        decimals = max(4 - math.floor(math.log10(measured)), 0)
        suspects = "the board's clock and the line" if measured < self._rate else "the board's clock"
        return (
            f'the measured rate is {measured:,.{decimals}f} samples a second, but "rate" is '
            f"{self._rate:,.7g}: correct it, or check {suspects}"
        )

    def _look_at_damage(self, now: float) -> None:
        totals = self._counts()
        self._loss.watch(totals["lost_samples"] + totals["resets"])
        if self._reported is None:  # joining in mid-frame is no damage
            self._reported = totals
        elif totals != self._reported and now > self._quiet_until:
            # Waits out the log's own limit, which would otherwise swallow the last of a series.
            text = ", ".join(f"{name} {count:,}" for name, count in totals.items() if count)
            self._log.warning("the stream is damaged (check the wiring and baud rate); so far: %s", text)
            self._reported, self._quiet_until = totals, now + QUIET_SECONDS

    def _look_at_clock(self) -> None:
        if self.host.steps > self._steps:
            self._steps, message = self.host.steps, "this computer's clock was stepped by %+.3f s"
            self._log.warning(f"{message}, and the samples' time follows it", self.host.last_step)
        if self._keeper and self._keeper.moves > self._moves:
            self._moves = self._keeper.moves
            message = "the samples' time has jumped by %+.3f s with none lost"
            self._log.warning(f"{message}: the board paused, or a clock was stepped", self._keeper.moved_by)
        if (problem := self._wrong_rate()) and not self._was_off:
            self._log.warning("%s", problem)
        self._was_off = bool(problem)
