"""The decoder that `lp` and `auto` share: search for lock, decode back from it, follow it, lose it."""

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.backlog import Backlog
from nodes.dsp.decoder import ANEW, NOTHING, SHAKEN, UNKNOWN_COUNT, Decided, Observed
from nodes.dsp.jit import kernel
from nodes.dsp.tracking.follower import Follower
from nodes.dsp.tracking.path import DOUBT, FRESH, LOCK, Path, blank_path
from nodes.dsp.tracking.predictor import ORDER
from nodes.dsp.tracking.priors import ladder
from nodes.dsp.tracking.start import LONGEST_PROOF, USUAL_PROOF, WINDOW, best_nearby, guess_start, prove

LEAST_WINDOW = 16  # samples; a shorter stretch cannot be unfolded
REHEARSAL = 2048  # samples
HINDSIGHT = 1024  # samples kept back during a search, to be decoded backwards once it succeeds


class Tracker:
    """Without lock, samples come out untrusted: on the board's counts if it has any, or else still folded."""

    def __init__(self, band: float | None, follower: Follower) -> None:
        self._band, self._follower = band, follower
        self._held = Backlog(*(column.dtype.type for column in (*NOTHING, *blank_path(0))))
        self._dropped = 0  # samples before the first one held; the indices below count from that one
        self._decided = self._next_try = 0
        self._searched_since, self._locked = 0, False

    def push(self, observed: Observed) -> Decided:
        self._held.add(*observed)
        return self._advance(final=False)

    def flush(self) -> Decided:
        return self._advance(final=True)

    def _advance(self, final: bool) -> Decided:
        columns, sent = self._held.columns, self._decided
        observed, path = Observed(*columns[:3]), Path(*columns[3:])
        while self._locked or self._search(observed, path, final):
            self._decided, lost = self._follower.follow(observed, path, self._decided, final)
            if not lost:
                break
            self._locked, self._searched_since = False, self._dropped + self._decided
            self._give_up(observed, path, self._decided + 1)
            self._next_try = self._decided + self._follower.samples_owed
            path.marks[self._decided - 1] |= LOCK
        rows = slice(sent, self._decided)
        decided = Decided(path.folds[rows], path.marks[rows] & DOUBT == 0, _breaks(path.marks[rows]))
        spare = max(self._decided - ORDER, 0)
        self._held.take(spare)
        self._dropped, self._next_try = self._dropped + spare, self._next_try - spare
        self._decided -= spare
        return decided

    def _search(self, observed: Observed, path: Path, final: bool) -> bool:
        """Tries to gain lock. A try waits for all the samples that it could use, so splits cannot sway it."""
        size = len(observed.phase)
        window = WINDOW if not final or self._dropped + size >= WINDOW else size
        last = size - (window if final else LONGEST_PROOF)
        while window >= LEAST_WINDOW and self._next_try <= last:
            priors = ladder(self._band, window)
            stride = max(len(priors.bands), WINDOW // 2)  # more priors, fewer tries
            guess = guess_start(priors, observed.phase, self._next_try, last, stride)
            self._next_try = guess.at
            self._give_up(observed, path, guess.at - HINDSIGHT)
            if guess.prior < 0:
                break
            self._follower.pass_time(self._dropped + guess.at - self._searched_since)
            self._searched_since = self._dropped + guess.at
            end = guess.at + LONGEST_PROOF
            guess = best_nearby(guess, priors, observed.phase)
            ahead = observed.part(slice(guess.at, end))
            proof, holds = prove(guess, priors, ahead, self._follower)
            if holds:
                self._lock(observed, path, guess.at, proof)
                return True
            self._next_try += max(stride + len(proof.folds) // 2, self._follower.samples_owed)
        if final:
            self._give_up(observed, path, size)
        return False

    def _lock(self, observed: Observed, path: Path, at: int, proof: Path) -> None:
        """Anchors past the rounded window, whose ends are its least certain part, and decodes back."""
        end = min(len(proof.folds), WINDOW + ORDER)
        if len(proof.folds) < min(USUAL_PROOF, len(observed.phase) - at):
            # A break cut the proof short. Learn from what follows, and come back knowing the signal.
            ahead = observed.part(slice(at, at + REHEARSAL))
            known, proof = proof, blank_path(len(ahead.phase))
            proof.paste(0, known)
            reached, _ = self._follower.follow(ahead, proof, end, final=True)
            clear = np.convolve(proof.marks[:reached] & DOUBT, np.ones(2 * ORDER), "valid") == 0
            end = max([end, *np.flatnonzero(clear)[-1:] + 3 * ORDER // 2])
        path.paste(at, proof, slice(end))
        first = self._decode_backwards(observed, path, at + end) if end > ORDER else at
        self._give_up(observed, path, min(first, at))
        for seam in (first, min(first, at)):
            path.marks[seam] |= LOCK | (DOUBT if self._dropped + seam else 0)
        self._decided, self._locked = at + end, True

    def _decode_backwards(self, observed: Observed, path: Path, end: int) -> int:
        """Recovers the samples spent searching, as a signal played backwards. Returns where it stops."""
        rows = slice(end - 1, self._decided - 1 if self._decided else None, -1)
        mirrored = path.part(rows)
        reached, _ = self._follower.fork().follow(observed.part(rows), mirrored, ORDER, final=True)
        breaks = mirrored.marks & FRESH  # a break marks the sample after it, which is now the one before
        mirrored.marks[:] = mirrored.marks ^ breaks | np.roll(breaks, -1)
        path.paste(end - reached, mirrored, slice(reached - 1, None, -1))
        return end - reached

    def _give_up(self, observed: Observed, path: Path, end: int) -> None:
        rows = slice(self._decided, max(self._decided, end))
        counts = observed.counts[rows]
        path.folds[rows], path.marks[rows] = np.where(counts == UNKNOWN_COUNT, 0, counts), DOUBT
        self._decided = rows.stop


@kernel
def _breaks(marks: NDArray[np.uint8]) -> NDArray[np.uint8]:
    breaks = np.empty_like(marks)
    for n in range(marks.size):
        breaks[n] = ANEW if marks[n] & LOCK else SHAKEN if marks[n] & FRESH else 0
    return breaks
