"""Gives decoded samples their time, and uses the clock to measure the gaps that a counter cannot.

Samples that come late have either been held up on the way, and then those behind them catch up, or follow
a gap. They wait here until it is clear which.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nodes.board.protocols.decoder import Decoder, Run
from nodes.board.protocols.timeline import Seam
from nodes.board.timing.clock import Clock

# A delay is there to stay once samples have come for this long without catching up. A slight one needs twice
# that, since it may be chance. A silence tells nothing, so it counts only as one step.
CONFIRM_SECONDS, STEP_SECONDS = 0.5, 0.125
AGREE_SECONDS = 0.1  # a counter that is this near to the clock is right
# A counter that jumps this far into the future has been reset. Until the clock is sure, allow for a backlog.
IMPOSSIBLE_SECONDS, UNSURE_IMPOSSIBLE_SECONDS = 1.0, 60.0


class Placed(NamedTuple):
    run: Run
    time: float  # of its first sample, or NaN
    arrival: float
    doubtful: int = 0  # leading samples that may belong on the other side of a gap


@dataclass(slots=True)
class _Piece:
    """Indices are the decoder's own."""

    run: Run
    jump: int  # from the run before it
    seam: Seam | None
    newest: int  # the last sample that had come by `came`
    came: float
    arrival: float
    is_fresh: bool  # nothing newer came with it, so `came` tells how late it is
    is_suspect: bool = False  # its counter cannot be right as it stands


class Timekeeper:
    """`lost_samples` and `resets` are the decoder's counts, put right. `moves` counts the times that the
    clock had to be moved with no gap to explain it, the last time by `moved_by` seconds."""

    def __init__(self, decoder: Decoder, rate: float, checkpoint: dict[str, Any] | None = None) -> None:
        self.clock = Clock(rate, map(tuple, checkpoint["points"]) if checkpoint else ())
        self.lost_samples = self.resets = self.moves = 0
        self.moved_by = 0.0
        self._decoder, self._timeline = decoder, decoder.timeline
        self._shift = self._end = 0  # from the decoder's index to ours; the end of its last run
        self._more_lost = self._more_resets = self._doubt_until = 0
        self._held: list[_Piece] = []
        self._is_halting = False  # pieces come one at a time, so nothing would follow one that is held
        self._mark = math.inf, 0.0, 0.0  # the lateness to beat, for how long it has stood, and until when
        self._checkpoint = checkpoint
        if checkpoint:
            self._resume(**checkpoint)

    @property
    def patience(self) -> float | None:
        """Seconds of silence after which to `release` what is held. None if nothing is."""
        if not self._held:
            return None
        return CONFIRM_SECONDS + 2 * min(len(self._held[-1].run.values) * self.clock.period, CONFIRM_SECONDS)

    def add(self, runs: Sequence[Run], came: float, arrival: float, are_fresh: bool = True) -> list[Placed]:
        """Takes what the decoder has just returned, for bytes of which the newest had come by `came`."""
        placed = []
        for run in runs:
            jump, self._end = run.start - self._end, run.start + len(run.values)
            is_fresh = are_fresh and run is runs[-1]
            newest = self._end - 1 + is_fresh * self._decoder.pending
            seam = self._seam_before(run) if self._timeline.seams else None
            placed += self._take(_Piece(run, jump, seam, newest, came, arrival, is_fresh))
        self._count()
        return placed

    def release(self) -> list[Placed]:
        """What is held, placed by the evidence so far."""
        placed = []
        self._is_halting = len(self._held) == 1
        while self._held:
            placed += self._decide()
        self._count()
        return placed

    def checkpoint(self) -> dict[str, Any] | None:
        """What another timekeeper needs to carry on with the same stream."""
        if self._end and not self._held:
            where = {"end": self._end, "due": self._timeline.due, "shift": self._shift}
            self._checkpoint = where | {"anchor": self.clock.anchor, "points": list(self.clock.points)}
        return self._checkpoint

    def _resume(self, end: int, due: int | None, shift: int, anchor: Any, **_: object) -> None:
        self._timeline.end, self._timeline.due, self._end, self._shift = end, due, end, shift
        self._timeline.break_off()
        # Samples went out after the checkpoint. With no counter, err late, so that no index is used twice.
        self.clock.move_to(anchor[0], anchor[1] - (self.clock.tolerance if due is None else 0))

    def _seam_before(self, run: Run) -> Seam | None:
        seams, found = self._timeline.seams, None
        while seams and seams[0].start <= run.start:
            found = seams.popleft()
        return found if found and found.start == run.start else None

    def _count(self) -> None:
        if not self._held:
            self.lost_samples = self._decoder.tally.lost_samples + self._more_lost
            self.resets = self._decoder.tally.resets + self._more_resets

    def _lateness(self, piece: _Piece) -> float:
        return piece.came - self.clock.time_of(piece.newest + self._shift)

    @property
    def _is_sure(self) -> bool:
        return self.clock.is_settled and not self.clock.is_off and self.clock.tolerance < AGREE_SECONDS

    @property
    def _shows_slight_losses(self) -> bool:
        """Then a slight delay is no gap, and is not worth holding samples back for."""
        return self._timeline.due is not None and self._timeline.turn * self.clock.period > CONFIRM_SECONDS

    def _take(self, piece: _Piece) -> list[Placed]:
        held, lateness = self._held, self._lateness(piece)
        if piece.seam and not math.isnan(lateness):  # before the first date, no gap has a length
            impossible = IMPOSSIBLE_SECONDS if self._is_sure else UNSURE_IMPOSSIBLE_SECONDS
            piece.is_suspect = piece.seam.guessed > 0 or lateness < -impossible
            if piece.is_suspect and held:
                return self.release() + self._take(piece)
        if not held:
            self._mark = math.inf, 0.0, piece.came
        held.append(piece)
        if not piece.is_fresh:
            return [] if held[0].seam or held[0].is_fresh else self._pass_on(len(held))
        is_late = lateness > self.clock.tolerance
        if held[0].is_suspect:
            return self._decide() if not is_late or self._lasts(lateness, piece.came) else []
        if is_late and self._is_slight(lateness) and self._shows_slight_losses:
            is_late = False
        was_halting, self._is_halting = self._is_halting, self._is_halting and is_late
        if is_late and (self._is_sure or len(held) > 1):
            return self._decide() if self._lasts(lateness, piece.came) or was_halting else []
        return self._pass_on(len(held), is_timed=not lateness > AGREE_SECONDS + self.clock.tolerance)

    def _lasts(self, lateness: float, came: float) -> bool:
        """Whether the samples have stopped catching up."""
        to_beat, stood, until = self._mark
        stood += min(came - until, STEP_SECONDS)
        if lateness < to_beat:
            to_beat, stood = lateness - self.clock.tolerance, 0.0
        self._mark = to_beat, stood, came
        return self._is_confirmed(to_beat + self.clock.tolerance)

    def _is_confirmed(self, lateness: float) -> bool:
        return self._mark[1] >= CONFIRM_SECONDS * (1 + self._is_slight(lateness))

    def _is_slight(self, lateness: float) -> bool:
        return lateness < AGREE_SECONDS + self.clock.tolerance

    def _decide(self) -> list[Placed]:
        """Places the held pieces up to the least late of them. The rest are judged again."""
        held = self._held
        fresh = [at for at, piece in enumerate(held) if piece.is_fresh]
        if not fresh and not held[0].is_suspect:
            return self._pass_on(len(held))
        lateness = {at: self._lateness(held[at]) for at in fresh or [len(held) - 1]}
        least = min(lateness.values())
        if self._is_slight(least) and not self._is_confirmed(least) and not any(piece.seam for piece in held):
            return self._pass_on(len(held))
        best = next(at for at in lateness if lateness[at] == least)
        # Those before the first that is no later than the rest had been waiting, from before the gap.
        steady = next(at for at in lateness if lateness[at] <= least + self.clock.tolerance)
        cut = 0 if held[0].is_suspect else next((at for at in range(steady, -1, -1) if held[at].seam), steady)
        after, anchor = held[cut], held[best]
        added = self._measure_gap(after, least)
        if added and not after.seam:
            self._doubt_until = after.newest + 1
        placed = self._pass_on(cut, is_timed=bool(added or after.seam), observe=False)
        self._shift += added
        self.clock.move_to(anchor.newest + self._shift, anchor.came)
        placed += self._pass_on(best + 1 - cut)
        rest, self._held = self._held, []
        return placed + [each for piece in rest for each in self._take(piece)]

    def _measure_gap(self, piece: _Piece, lateness: float) -> int:
        """Books the gap before `piece`, and returns how many samples longer it is than the decoder said."""
        _, counted, guessed = piece.seam or Seam(0, piece.jump, 0)
        period, turn, has_counter = self.clock.period, self._timeline.turn, self._timeline.due is not None
        by_clock = round(piece.jump + lateness / period)
        by_counter = counted + max(round((by_clock - counted) / turn), 0) * turn
        if not has_counter and guessed:
            gap = lost = max(by_counter, piece.jump)
        elif self._is_sure and abs(by_counter - by_clock) * period <= AGREE_SECONDS:
            gap = lost = by_counter
            self._more_resets -= bool(guessed)
        elif piece.is_suspect or (piece.seam and self._is_sure):
            gap, lost = by_clock if by_clock > 0 else guessed or 1, 0
            self._more_resets += not guessed
        else:
            gap = lost = piece.jump
            if lateness > AGREE_SECONDS:
                self.moves, self.moved_by = self.moves + 1, lateness
        self._more_lost += lost - (piece.jump - guessed)
        return gap - piece.jump

    def _pass_on(self, count: int, is_timed: bool = True, observe: bool = True) -> list[Placed]:
        clock, shift, placed = self.clock, self._shift, []
        pieces, self._held = self._held[:count], self._held[count:]
        if observe and pieces[-1].is_fresh:  # the least late of them
            clock.observe(pieces[-1].newest + shift, pieces[-1].came)
        for piece in pieces:
            run = Run(piece.run.start + shift, piece.run.values, piece.run.counts) if shift else piece.run
            time = clock.time_of(run.start) if is_timed else math.nan
            placed.append(Placed(run, time, piece.arrival, max(self._doubt_until - piece.run.start, 0)))
        return placed
