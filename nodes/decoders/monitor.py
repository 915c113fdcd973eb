"""A decoder node's status, problems and warnings."""

import math
import time

from nodes.board.timing.keeper import Keeper
from nodes.decoders.host_clock import HostClock
from stream.chunk import Scalar
from stream.log import QUIET_SECONDS, RateLimitedLog
from stream.trouble import Trouble

UNFRAMED_BYTES = 4_096  # more than damage to the longest of our frames would explain
UNFRAMED_SECONDS = 2.0  # the same, on a slow line
LOOK_SECONDS = 0.25
DAMAGE = ("lost_samples", "crc_errors", "skipped_bytes", "repeats", "reordered", "resets")
RARE = ("reordered", "pauses", "clock_steps")  # left out of the status while they are 0
PAUSING = 'the board keeps pausing: check its firmware, or set "burst" if it stops sampling to send'
BAFFLED = 'check "burst", or have the board wait 20 ms after sending each, so that their ends can be seen'


class DecoderMonitor:
    """`suspects` is what to check, besides the baud rate, when nothing decodes."""

    def __init__(
        self, log: RateLimitedLog, suspects: str, rate: float, burst: int | None, keeper: Keeper
    ) -> None:
        self.host = HostClock()
        self._log, self._suspects, self._rate, self._burst, self._keeper = log, suspects, rate, burst, keeper
        self._loss, self._pausing = Trouble(), Trouble()
        self._reported: dict[str, int] | None = None
        self._look_at = self._quiet_until = 0.0
        self._decoded = self._lost = self._wasted = self._steps = self._pauses = 0  # at the last look
        self._barren: tuple[float, int] | None = None  # since when no sample has come, and the waste before
        self._is_unframed = False
        self._said: list[str] = []

    def look(self, came: float) -> None:
        """After each read."""
        decoder, before = self._keeper.decoder, self._wasted
        self._wasted = decoder.tally.skipped_bytes + decoder.tally.repeats + decoder.passed_over
        if self._keeper.decoded > self._decoded:
            self._decoded, self._barren, self._is_unframed = self._keeper.decoded, None, False
            lost = decoder.tally.lost_samples
            if (now := time.monotonic()) > self._look_at or lost != self._lost:
                self._look_at, self._lost = now + LOOK_SECONDS, lost
                self._look_at_damage(now)
                self._look_at_time()
        elif self._wasted > before and not self._is_unframed:
            since, before = self._barren = self._barren or (came, before)
            if self._wasted - before >= UNFRAMED_BYTES or came - since >= UNFRAMED_SECONDS:
                self._is_unframed = True
                self._log.warning("%s", self._unframed())

    def status(self) -> dict[str, Scalar]:
        counts = self._keeper.counts()
        counts["clock_steps"] = self._steps + counts.get("pauses", 0)
        status: dict[str, Scalar] = {key: count for key, count in counts.items() if count or key not in RARE}
        if self._keeper.clock and (measured := self._keeper.clock.measured_rate):
            status["measured_rate"] = measured
        return status

    def problems(self) -> list[str]:
        if self._is_unframed:
            return [self._unframed()]
        lost = self._keeper.counts()["lost_samples"]
        losing = f"samples keep being lost, {lost:,} so far: check the wiring, the baud rate and the supply"
        return self._wrong_settings() + [losing] * self._loss.lasts + [PAUSING] * self._pausing.lasts

    def _unframed(self) -> str:
        return f"bytes arrive but form no frame: check the baud rate, and {self._suspects}"

    def _wrong_settings(self) -> list[str]:
        clock = self._keeper.clock
        if self._keeper.is_baffled:
            return [f"samples arrive but form no burst of {self._burst:,}: {BAFFLED}"]
        if not (clock and clock.is_off and (measured := clock.measured_rate)):
            return []
        decimals = max(4 - math.floor(math.log10(measured)), 0)
        slowing = ' and the line, or set "burst" if it stops sampling to send' * (measured < self._rate)
        return [
            f'the measured rate is {measured:,.{decimals}f} samples a second, but "rate" is '
            f"{self._rate:,.7g}: correct it, or check the board's clock{slowing}"
        ]

    def _look_at_damage(self, now: float) -> None:
        counts = self._keeper.counts()
        self._loss.watch(counts["lost_samples"] + counts["resets"])
        # A board may well print something between its bursts.
        totals = {name: counts[name] for name in DAMAGE if not (self._burst and name == "skipped_bytes")}
        if self._reported is None:  # joining in mid-frame is no damage
            self._reported = totals
        elif totals != self._reported and now > self._quiet_until:
            # Waits out the log's own limit, which would otherwise swallow the last of a series.
            text = ", ".join(f"{name} {count:,}" for name, count in totals.items() if count)
            self._log.warning("the stream is damaged (check the wiring and baud rate); so far: %s", text)
            self._reported, self._quiet_until = totals, now + QUIET_SECONDS

    def _look_at_time(self) -> None:
        if self.host.steps > self._steps:
            self._steps, message = self.host.steps, "this computer's clock was stepped by %+.3f s"
            self._log.warning(f"{message}, and the samples' time follows it", self.host.last_step)
        self._pausing.watch(pauses := self._keeper.counts().get("pauses", 0))
        if pauses > self._pauses:
            self._pauses = pauses
            self._log.warning("the board paused, so there is a gap (%d so far)", pauses)
        if (problems := self._wrong_settings()) and not self._said:
            self._log.warning("%s", problems[0])
        self._said = problems
