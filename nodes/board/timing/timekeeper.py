"""Gives a live board's samples their index and time, by the table in `states.py`."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

from nodes.board.protocols.decoder import Decoder, Run
from nodes.board.timing.arrivals import CONFIRM_SECONDS, Arrivals
from nodes.board.timing.clock import RATE_TOLERANCE, Clock
from nodes.board.timing.gap import AGREE_SECONDS, Gap, counted_gap, measured_gap, uncounted_gap
from nodes.board.timing.keeper import MOST_ERROR_SECONDS, Keeper, Placed
from nodes.board.timing.stamps import Stamps
from nodes.board.timing.states import TRANSITIONS, Action, Event, State

SILENCE_SECONDS = 0.25  # in which the board may have restarted


@dataclass(slots=True)
class _Piece:
    run: Run
    gap: Gap | None  # before it, as far as is known
    start: int
    newest: int  # the last sample that had come by `came`
    came: float
    arrival: float
    is_restart: bool = False
    ends_read: bool = False  # nothing newer came with it


class Timekeeper(Keeper):
    clock: Clock

    def __init__(self, decoder: Decoder[Any], rate: float, checkpoint: dict[str, Any] | None = None) -> None:
        super().__init__(decoder)
        self.state, self.clock = State.LEARNING, Clock(rate)
        self._timeline, self._stamps, self._arrivals = decoder.timeline, Stamps(rate), Arrivals()
        self._held: list[_Piece] = []
        self._placed: list[Placed] = []
        self._booked = Counter(lost_samples=0, resets=0, pauses=0)
        self._end = self._decoded_end = 0  # of the latest run: by our index, and by the decoder's
        self._came, self._last_lateness, self._prompted_at = -math.inf, 0.0, math.nan
        self._checkpoint = checkpoint
        if checkpoint:
            self._resume(rate, **checkpoint)

    @property
    def patience(self) -> float | None:
        if not self._held:
            return None
        return CONFIRM_SECONDS + 2 * min(len(self._held[-1].run.values) * self.clock.period, CONFIRM_SECONDS)

    def feed(self, data: bytes, came: float, arrival: float, waited: float = 0.0) -> list[Placed]:
        if not came - self._came <= SILENCE_SECONDS:
            self.decoder.note_silence()
        self._came = came
        placed = super().feed(data, came, arrival)
        if math.isnan(came):  # any number of samples may be missing after these, and only a counter can tell
            placed += (self.break_off() if self._timeline.due is None else []) + self.release()
        return placed

    def release(self, now: float = math.nan) -> list[Placed]:
        self._prompted_at = now if len(self._held) == 1 else math.nan
        self._give_up_waiting()
        return self._place([])

    def counts(self) -> dict[str, int]:
        return super().counts() | self._booked

    def checkpoint(self) -> dict[str, Any] | None:
        if self._end and not self._held:
            where = {"end": self._end, "due": self._timeline.due, "state": self.state.name}
            self._checkpoint = where | {"anchor": self.clock.anchor, "points": list(self.clock.points)}
        return self._checkpoint

    def _resume(self, rate: float, end: int, due: int | None, state: str, anchor: Any, points: Any) -> None:
        self.state, self.clock = State[state], Clock(rate, map(tuple, points))
        self._timeline.end = self._end = self._decoded_end = end
        self._timeline.due = due
        self._timeline.break_off()
        # Samples went out after the checkpoint. With no counter, err late, so that no index is used twice.
        self.clock.anchor = anchor[0], anchor[1] - (self.clock.tolerance if due is None else 0)

    def _place(self, runs: list[Run]) -> list[Placed]:
        for run in runs:
            self._take(self._piece_of(run, ends_read=run is runs[-1]))
        placed, self._placed = self._placed, []
        return placed

    def _piece_of(self, run: Run, ends_read: bool) -> _Piece:
        """Takes the counter to have only gone forward, unless that cannot be."""
        seam, jump, self._decoded_end = run.seam, run.start - self._decoded_end, run.end
        gap, is_restart = seam and Gap(seam.counted, lost=seam.counted), False
        if seam and (seam.is_reset or (self.state is not State.LEARNING and self._timeline.due is not None)):
            due = self.clock.time_of(self._end + seam.counted + len(run.values) - 1)
            if is_restart := seam.is_start or not self._came >= due - self.clock.tolerance:
                self._give_up_waiting()
                gap = counted_gap(seam, jump)
        start = self._end + (gap.length if gap else jump)
        self._end = start + len(run.values)
        newest = self._end - 1 + ends_read * self.decoder.pending
        return _Piece(run, gap, start, newest, self._came, self._arrival, is_restart, ends_read)

    def _take(self, piece: _Piece) -> None:
        self._held.append(piece)
        if not math.isnan(piece.came) and (piece.ends_read or piece.is_restart):
            self._react(self._events(piece))

    def _events(self, piece: _Piece) -> set[Event]:
        clock, is_learning = self.clock, self.state is State.LEARNING
        events = {Event.LATE if self._lateness(piece) > clock.tolerance else Event.ON_TIME}
        if piece.is_restart:
            events.add(Event.RESTART)
        if 0 <= piece.came - self._prompted_at < AGREE_SECONDS:
            events.add(Event.PROMPTED)
        if clock.is_off:
            events.add(Event.OFF_RATE)
        if self.state is State.STEADY:
            if events == {Event.ON_TIME}:
                return events
            self._arrivals = Arrivals()
        period = clock.stated_period if is_learning else clock.period
        self._arrivals.add(piece.came, piece.came - piece.newest * period, clock.tolerance)
        # A board that sends in large lumps shows its pace only over seconds.
        if self._arrivals.keep_pace or (
            is_learning and clock.measured_rate and clock.tolerance < AGREE_SECONDS
        ):
            events.add(Event.AT_PACE)
        return events | {Event.STAYED_LATE} if self._arrivals.stay_late else events

    def _give_up_waiting(self) -> None:
        while self._held:
            is_known = self._arrivals.have_kept_pace  # how late they are
            self._react({Event.SILENCE, Event.STAYED_LATE} if is_known else {Event.SILENCE})

    def _react(self, events: set[Event]) -> None:
        row = TRANSITIONS[self.state]
        action, self.state = row[next(filter(events.__contains__, row))]
        if action is Action.HOLD:
            return
        held, self._held = self._held, []
        if action is Action.MEASURE and not math.isnan(self._lateness(held[0])):
            self._measure(held)
            return
        last = held[-1]
        if is_heard := action is not Action.DOUBT and last.ends_read and not math.isnan(last.came):
            self.clock.observe(last.newest, last.came)
        lateness = self._lateness(last)
        self._last_lateness = lateness if is_heard else self._last_lateness
        is_near = lateness <= max(self.clock.tolerance, MOST_ERROR_SECONDS)
        self._give(held, is_dated=is_near, is_trusted=is_near or action is not Action.DOUBT)

    def _lateness(self, piece: _Piece) -> float:
        return piece.came - self.clock.time_of(piece.newest)

    def _measure(self, held: list[_Piece]) -> None:
        """Makes the first gap among these pieces. Those after it are judged again."""
        clock, self._arrivals = self.clock, Arrivals()
        lateness = [self._lateness(piece) for piece in held]
        # A piece is known not to have been held up only if the next one came at the board's pace.
        paced = [at for at in range(len(held) - 1) if self._is_paced(held[at], held[at + 1])]
        best = min(paced or [len(held) - 1], key=lateness.__getitem__)
        last = next((at for at in paced if lateness[at] <= lateness[best] + clock.tolerance), best)
        unclear, is_clear = held[: last + 1], True  # the gap lies before one of them, or inside one
        step = lateness[best] - self._last_lateness  # a small one is drift
        has_gap = held[0].is_restart or step > max(clock.tolerance, clock.period) / 2
        if has_gap:
            seams = [at for at, piece in enumerate(unclear) if piece.gap]
            self._widen_gap(held[0 if held[0].is_restart else max(seams, default=last) :], lateness[best])
            usual = self._timeline.length + self.decoder.pending + clock.tolerance / clock.period
            is_clear = seams == [0] and held[last].newest - held[0].start < usual  # no room for another
        clock.move_to(held[best].newest, held[best].came, is_step=has_gap)
        self._last_lateness = 0.0
        if self.state is State.LEARNING:  # there is no better to wait for
            self._give(unclear)
        else:
            self._give(unclear, is_dated=is_clear and bool(paced), is_trusted=is_clear)
        for piece in held[last + 1 :]:
            self._take(piece)

    def _is_paced(self, piece: _Piece, after: _Piece) -> bool:
        """Whether the one came after the other neither in a backlog nor past a further gap."""
        due = (after.newest - piece.newest) * self.clock.period
        return not after.gap and due / 2 <= after.came - piece.came <= due + self.clock.tolerance

    def _widen_gap(self, pieces: list[_Piece], lateness: float) -> None:
        """Sets the gap before the first of them by the clock."""
        first, clock, timeline = pieces[0], self.clock, self._timeline
        so_far = first.gap.length if first.gap else 0
        by_clock = round(so_far + lateness / clock.period)
        if timeline.due is None:
            first.gap = uncounted_gap(first.run.seam, by_clock, timeline.turn)
        else:
            first.gap = measured_gap(first.run.seam, by_clock, timeline.turn, clock.period, clock.tolerance)
        added = first.gap.length - so_far
        for piece in pieces:
            piece.start, piece.newest = piece.start + added, piece.newest + added
        self._end += added

    def _give(self, pieces: list[_Piece], is_dated: bool = True, is_trusted: bool = True) -> None:
        gain = self.clock.gain
        is_dated &= not (gain > 0 and self.clock.is_off)
        # Following a gain costs CPU, and a busy computer's first reads fake a small one. That can wait.
        least = 0 if self.clock.measured_rate else RATE_TOLERANCE / 3
        gain *= least < gain <= RATE_TOLERANCE and self.state is not State.LEARNING
        for piece in pieces:
            if gap := piece.gap:
                self._booked.update(lost_samples=gap.lost, resets=gap.resets, pauses=gap.pauses)
            run = piece.run if piece.run.start == piece.start else piece.run._replace(start=piece.start)
            time = self.clock.time_of(run.start) if is_dated else math.nan
            for part, dated in self._stamps.parts(run, time, gain):
                self._placed.append(Placed(part, dated, piece.arrival, is_trusted))
