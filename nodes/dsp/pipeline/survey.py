"""The first stage: it keeps the board's `Board` up to date, and holds samples back until it has looked."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Counts, Flags, Floats
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board, measure_board
from nodes.dsp.model.step import CHANCE_FIT, SHARES, fit_of
from nodes.dsp.pipeline.columns import Columns
from nodes.tracks import UNKNOWN_COUNT

WINDOW = 4096  # samples that are measured at once: a delay of 40 ms at 102.4 kHz
LONGEST_WINDOW = 32 * WINDOW  # for a slow signal with few folds. A proven step is checked this often.
COARSE = 1 / 128  # fold steps in a code, from which a crest may reach into the last one
LONGEST_CREST = WINDOW // 4  # samples that may wait for a clipped run to end


class Samples(NamedTuple):
    volts: Floats
    counts: Counts | int = UNKNOWN_COUNT  # these two may be one value for all
    clipped: Flags | bool = False


class Survey:
    """Samples wait for a measurement at the start, after a gap, and when a calm signal first jumps.

    At other times they pass at once, and are measured afterwards. `board` changes only between the
    pieces that are given out, at samples that do not depend on how the input was split.
    """

    def __init__(self, step: float, band: Band | None) -> None:
        self.board, self._band = Board(step), band
        self._least_fit = np.inf  # of a proven step, under which the board is measured again
        self._restart()

    def _restart(self) -> None:
        self._rows = Columns[tuple[Floats, Counts, Flags]](float, np.int8, bool)
        self._passed = 0  # this and the next two are places in the rows
        self._window = slice(0, WINDOW)
        self._holds = True  # the window's samples wait until it is measured
        self._is_calm = False  # the last window had nothing like a fold

    @property
    def held(self) -> int:
        return len(self._rows) - self._passed

    def push(self, volts: Floats, counts: Counts | None, clipped: Flags | None) -> Iterator[Samples]:
        given = Samples(
            volts, UNKNOWN_COUNT if counts is None else counts, False if clipped is None else clipped
        )
        first, end = self._window.start - volts.size, self._window.stop - volts.size
        if len(self._rows) <= first and self.board.resolution <= COARSE:  # no need to keep a copy
            self._window = slice(first, end)
            yield given
            return
        self._rows.add(*given)
        while True:
            if self._is_calm and (jump := self._next_jump()) is not None:
                yield from self._pass(jump)
                self._window, self._holds, self._is_calm = slice(jump, jump + WINDOW), True, False
            if not self._holds:
                yield from self._pass(min(self._window.stop, len(self._rows)))
            if len(self._rows) < self._window.stop:
                return
            self._measure()
            yield from self._pass(self._window.stop)
            self._move_on()

    def flush(self) -> Iterator[Samples]:
        if self._holds and self.held:
            self._measure()
        yield from self._pass(len(self._rows), final=True)
        self._restart()

    def _measure(self) -> None:
        volts, counts = self._rows.columns[0][self._window], self._rows.columns[1][self._window]
        has_stood_still = counts[0] != UNKNOWN_COUNT and not np.ptp(counts)
        if has_stood_still or (self.board.is_proven and fit_of(volts, self.board.step) > self._least_fit):
            return
        self.board = measure_board(volts, self.board, self._band)
        self._least_fit = min(fit_of(volts, self.board.step) / 2, CHANCE_FIT)

    def _move_on(self) -> None:
        """Chooses the next window to measure."""
        first, end = self._window.start, self._window.stop
        jumps = None if self.board.is_proven else np.count_nonzero(self._jumps(first, end))
        if jumps is None:
            first, end = end + LONGEST_WINDOW - WINDOW, end + LONGEST_WINDOW
        elif 0 < jumps < (end - first) // 100 and end - first < LONGEST_WINDOW:  # too few: double it
            end += end - first
        else:
            first, end = end, end + WINDOW
        spare = max(min(first, self._passed - LONGEST_CREST), 0)
        self._rows.drop(spare)
        self._window, self._passed = slice(first - spare, end - spare), self._passed - spare
        self._holds, self._is_calm = False, jumps == 0

    def _jumps(self, first: int, end: int) -> Flags:
        """Where the signal bends as much as the smallest fold would make it."""
        volts = self._rows.columns[0][max(first - 2, 0) : end]
        return np.abs(np.diff(volts, 2)) > float(SHARES[-1]) * self.board.step

    def _next_jump(self) -> int | None:
        jumps = self._jumps(self._passed, self._window.stop)
        return self._passed + int(jumps.argmax()) if jumps.any() else None

    def _pass(self, end: int, final: bool = False) -> Iterator[Samples]:
        """Gives out the rows up to `end`."""
        volts, counts, clipped = self._rows.columns
        first = self._passed
        if self.board.resolution > COARSE and clipped[first:end].any():
            since = max(first - LONGEST_CREST, 0)
            deep = _deeply_clipped(volts[since:end], clipped[since:end], self.board, final)
            end, clipped = max(since + deep.size, first), np.append(clipped[:since], deep)
        if end > first:
            self._passed = end
            yield Samples(volts[first:end], counts[first:end], clipped[first:end])


def _deeply_clipped(volts: Floats, clipped: Flags, board: Board, final: bool) -> Flags:
    """`clipped`, less the crests that only reach into a coarse ADC's last code, and less an unfinished run.

    In half of the time that a crest spends in that code, the signal before it climbs about three codes.
    """
    firsts, ends = np.flatnonzero(np.diff(clipped, prepend=False, append=False)).reshape(-1, 2).T
    signal = np.unwrap(volts / board.step, period=1)
    climbs = np.abs(signal[firsts] - signal[np.maximum(firsts - (ends - firsts + 1) // 2, 0)])
    is_long = ends - firsts >= LONGEST_CREST
    deep = clipped.copy()
    deep[clipped] = np.repeat(is_long | (climbs > 4.5 * board.resolution), ends - firsts)
    return deep[: firsts[-1]] if clipped[-1] and not (final or is_long[-1]) else deep
