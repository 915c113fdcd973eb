"""`lp` and `auto`: search for lock, decode back from it, follow it, and lose it."""

import numpy as np

from nodes.dsp.jit import Integers
from nodes.dsp.methods.tracking import start
from nodes.dsp.methods.tracking.follower import LOOKAHEAD, WORK_PER_SAMPLE, Follower
from nodes.dsp.methods.tracking.lock import SLIP_LAG
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY, ORDER
from nodes.dsp.model.priors import WINDOW
from nodes.dsp.pipeline.tape import DOUBT, Tape

HINDSIGHT = 1024  # samples, or 10 ms, that a search keeps back, to decode them backwards once it succeeds


class Tracker:
    """Without lock, samples are left as they are folded, and in doubt."""

    def __init__(self, band: Band | None, searches: bool) -> None:
        self._band, self._follower, self._is_locked = band, Follower(searches), False
        # Without lock, these two count samples past the decided ones:
        self._lost = 0  # up to where it was lost
        self._tried = 0  # and up to the next try
        self._tries = 0

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        if final and tape.size < WINDOW:
            start.guess_short(tape)
            return tape.size
        while True:
            if not self._is_locked:
                first = self._search(tape, board, first, final)
            if not self._is_locked:
                return first
            first, lost = self._follower.follow(tape, board, first, tape.size, final)
            if lost is None:
                return first
            self._is_locked, self._lost, self._tried = False, lost - first, lost - first

    def _search(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        """Tries to gain lock. A try waits for all the samples that it could use, so splits cannot sway it."""
        follower = self._follower
        while (at := first + self._tried) + (WINDOW if final else MEMORY) <= tape.size:
            if self._tried - self._lost > HINDSIGHT:
                first = self._give_up(tape, first, at - HINDSIGHT)
            rows, self._tries = tape.copy(slice(at, at + MEMORY)), self._tries + 1
            paid_for = follower.paid_for
            read, is_proven = start.try_at(rows, board, self._band, follower, self._tries)
            if is_proven:
                self._is_locked, self._tries = True, 0
                return self._join(tape, board, first, at, rows.view(slice(read)))
            follower.earn(paid_for - follower.paid_for)  # those samples will be read again
            skipped = max((WINDOW + read + 1) // 2, -follower.credit // WORK_PER_SAMPLE)
            follower.earn(skipped)
            self._tried += max(skipped, min(self._tries, HINDSIGHT // 4))  # a hopeless input costs little
        return self._give_up(tape, first, tape.size) if final else first

    def _give_up(self, tape: Tape, first: int, end: int) -> int:
        """Decides the rows up to `end`, which it returns. Those past the loss of lock stay folded."""
        rows = tape.view(slice(first + self._lost, end))
        rows.folds[:], rows.signal[:], rows.marks[:] = 0, rows.wrapped, DOUBT
        tape.marks[first + max(self._lost - SLIP_LAG, 0) : end] |= DOUBT
        self._lost, self._tried = 0, self._tried - (end - first)
        return end

    def _join(self, tape: Tape, board: Board, first: int, at: int, proof: Tape) -> int:
        """Decodes backwards from a proof, and joins that to the reading that lost lock. Returns how far.

        It starts from past the guessed window, whose ends are the least certain part of the proof.
        """
        end, lost, since = at + min(proof.size, 3 * WINDOW), first + self._lost, max(first - LOOKAHEAD, 0)
        mirrored = tape.copy(slice(end - 1, since - 1 if since else None, -1))
        mirrored.paste(0, proof.view(slice(end - at - 1, None, -1)))
        reached, failed = self._follower.fork().follow(mirrored, board, ORDER, mirrored.size, final=True)
        back, found = mirrored.view(slice(None, None, -1)), end - (failed or reached)  # it begins at `since`
        apart = tape.folds[found:lost] - back.folds[found - since : lost - since]
        if (agreed := _last_agreement(apart)) is not None:
            seam, shift, doubted = max(found + agreed, first), int(apart[agreed]), slice(0)
        else:
            if found > lost:
                self._give_up(tape, first, found)
            seam, gap = max(found, first), sorted((found, lost))
            last = min(seam, lost) - 1  # the level is likeliest not to have moved since then
            shift = round(tape.signal[last] - back.signal[seam - since]) if last >= 0 else 0
            doubted = slice(max(gap[0] - SLIP_LAG, first), gap[1] and gap[1] + SLIP_LAG)
        back.add_folds(shift)
        self._follower.shift(shift)
        tape.paste(seam, back.view(slice(seam - since, None)))
        tape.marks[doubted] |= DOUBT
        return end


def _last_agreement(apart: Integers) -> int | None:
    """The middle of the last SLIP_LAG samples over which two readings stay the same distance apart."""
    if apart.size <= SLIP_LAG:
        return None
    agreed = np.flatnonzero(~np.convolve(np.diff(apart) != 0, np.ones(SLIP_LAG, bool), "valid"))
    return int(agreed[-1]) + SLIP_LAG // 2 if agreed.size else None
