"""The method that `lp` and `auto` share: search for lock, decode back from it, follow it, lose it."""

import numpy as np

from nodes.dsp.methods.tracking.follower import Follower
from nodes.dsp.methods.tracking.path import Observed, Path, blank_path
from nodes.dsp.methods.tracking.predictor import ORDER
from nodes.dsp.methods.tracking.priors import ladder
from nodes.dsp.methods.tracking.start import (
    LONGEST_PROOF,
    USUAL_PROOF,
    WINDOW,
    best_nearby,
    guess_start,
    is_counted,
    prove,
)
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import BREAK, DOUBT, Tape

LEAST_WINDOW = 16  # samples; a shorter stretch cannot be unfolded
REHEARSAL = 2048  # samples
TURN = 512  # samples
LEAST_LOCK = 256  # sure samples; a false start can last for fewer
HINDSIGHT = 1024  # samples kept back during a search, to be decoded backwards once it succeeds


class Tracker:
    """Without lock, samples are left as they are folded, and in doubt."""

    def __init__(self, band: Band | None, follower: Follower) -> None:
        self._band, self._follower = band, follower
        self._decided = self._next_try = self._searched_since = self._lost_at = 0  # places on the tape
        self._locked = False

    def decode(self, tape: Tape, first: int, final: bool) -> int:
        moved, self._decided = first - self._decided, first  # the tape's start may have been dropped
        self._next_try, self._searched_since = self._next_try + moved, self._searched_since + moved
        self._lost_at += moved
        observed = Observed(tape.phase, tape.counts, tape.clipped)
        path = Path(tape.value, tape.folds, tape.cost, tape.marks)
        while self._locked or self._search(observed, path, final):
            self._decided, lost = self._follower.follow(observed, path, self._decided, final)
            if not lost:
                break
            self._locked, self._searched_since, self._lost_at = False, self._decided, self._decided
            self._give_up(path, self._decided + 1)
            self._next_try = self._decided + self._follower.samples_owed
            path.marks[self._decided - 1] |= BREAK
        return self._decided

    def _search(self, observed: Observed, path: Path, final: bool) -> bool:
        """Tries to gain lock. A try waits for all the samples that it could use, so splits cannot sway it."""
        size = len(observed.phase)
        window = WINDOW if not final or size >= WINDOW else size
        last = size - (window if final else LONGEST_PROOF)
        while window >= LEAST_WINDOW and self._next_try <= last:
            # The counts would expose a false start, so with them it is safe to try other bands in turn.
            turn, into_turn = divmod(self._next_try - self._lost_at, TURN)
            until = min(last, self._next_try - into_turn + TURN - 1)
            tries_others = turn % 2 and is_counted(observed.counts[self._next_try - into_turn :][:WINDOW])
            priors = ladder(None if tries_others else self._band, window)
            stride = max(len(priors.bands), WINDOW // 2)  # more priors, fewer tries
            guess = guess_start(priors, observed.phase, self._next_try, until, stride)
            self._next_try = guess.at
            self._give_up(path, guess.at - HINDSIGHT)
            if guess.prior < 0:
                continue
            self._follower.pass_time(guess.at - self._searched_since)
            self._searched_since = guess.at
            end = guess.at + LONGEST_PROOF
            guess = best_nearby(guess, priors, observed.phase)
            ahead = observed.part(slice(guess.at, end))
            proof, holds = prove(guess, priors, ahead, self._follower)
            if holds and self._lock(observed, path, guess.at, proof):
                return True
            self._next_try += max(stride + len(proof.folds) // 2, self._follower.samples_owed)
        if final:
            self._give_up(path, size)
        return False

    def _lock(self, observed: Observed, path: Path, at: int, proof: Path) -> bool:
        """Anchors past the rounded window, whose ends are its least certain part, and decodes back."""
        end = min(len(proof.folds), WINDOW + ORDER)
        if len(proof.folds) < min(USUAL_PROOF, len(observed.phase) - at):
            # A break cut the proof short. Learn from what follows, and come back knowing the signal.
            ahead = observed.part(slice(at, at + REHEARSAL))
            known, proof = proof, blank_path(len(ahead.phase))
            proof.paste(0, known)
            reached, _ = self._follower.follow(ahead, proof, end, final=True)
            if np.count_nonzero(proof.marks[:reached] & DOUBT == 0) < min(LEAST_LOCK, len(ahead.phase) / 2):
                return False
            clear = np.convolve(proof.marks[:reached] & DOUBT, np.ones(2 * ORDER), "valid") == 0
            end = max([end, *np.flatnonzero(clear)[-1:] + 3 * ORDER // 2])
        path.paste(at, proof, slice(end))
        first = self._decode_backwards(observed, path, at + end) if end > ORDER else at
        self._give_up(path, min(first, at))
        for seam in (first, min(first, at)):
            path.marks[seam] |= (BREAK | DOUBT) * (seam > 0)
        if max(first - ORDER, 0) < self._lost_at:  # the best guess at the level is that it has not moved
            self._shift(path, slice(first, at + end), path.value[self._lost_at - 1] - path.value[first])
        self._decided, self._locked = at + end, True
        return True

    def _shift(self, path: Path, rows: slice, by: float) -> None:
        path.folds[rows] += round(by)
        path.value[rows] += round(by)
        self._follower.shift(round(by))

    def _decode_backwards(self, observed: Observed, path: Path, end: int) -> int:
        """Recovers the samples spent searching, as a signal played backwards. Returns where it stops."""
        rows = slice(end - 1, self._decided - 1 if self._decided else None, -1)
        mirrored = path.part(rows)
        reached, _ = self._follower.fork().follow(observed.part(rows), mirrored, ORDER, final=True)
        breaks = mirrored.marks & BREAK  # a break marks the sample after it, which is now the one before
        mirrored.marks[:] = mirrored.marks ^ breaks | np.roll(breaks, -1)
        path.paste(end - reached, mirrored, slice(reached - 1, None, -1))
        return end - reached

    def _give_up(self, path: Path, end: int) -> None:
        rows = slice(self._decided, max(self._decided, end))
        path.folds[rows], path.marks[rows], self._decided = 0, DOUBT, rows.stop
