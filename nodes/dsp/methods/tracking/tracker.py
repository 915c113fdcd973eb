"""`lp` and `auto`: search for lock, decode back from it, follow it, and lose it."""

import numpy as np

from nodes.dsp.methods.tracking.follower import LOOKAHEAD, WORK_PER_TRIAL, Follower
from nodes.dsp.methods.tracking.lock import DRIFT, SLIP_LAG
from nodes.dsp.model.aliases import alias_in, is_ambiguous
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.lattice import likeliest_folds
from nodes.dsp.model.predictor import MEMORY, ORDER
from nodes.dsp.model.priors import WINDOW, Priors, priors_for
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import DOUBT, GUARD, RESTART, Tape
from nodes.tracks import UNKNOWN_COUNT

HINDSIGHT = 1024  # samples that are kept back during a search, to be decoded backwards once it succeeds
PROOF = 40.0  # nats by which a start must beat chance


class Tracker:
    """Without lock, samples are left as they are folded, and in doubt."""

    def __init__(self, band: Band | None, searches: bool) -> None:
        self._band, self._follower, self._is_locked = band, Follower(searches), False
        # Without lock, these count samples past the decided ones:
        self._lost = 0  # up to where it was lost
        self._tried = 0  # and up to the next try
        self._tries = 0

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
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
            # The counts would expose a false start, so with them it is safe to try other bands too.
            priors = priors_for(None if self._tries // 8 % 2 and _is_counted(rows) else self._band)
            prior, evidence = self._guess(rows, board, priors)
            proven = self._prove(rows, board, priors, prior, evidence) if evidence > SURE_NATS else 0
            if proven > 0:
                self._is_locked, self._tries = True, 0
                return self._join(tape, board, first, at, rows.view(slice(proven)))
            skipped = max(WINDOW // 2 - proven // 2, -follower.credit // 16)
            follower.earn(skipped)
            self._tried += skipped
        return self._give_up(tape, first, tape.size) if final else first

    def _give_up(self, tape: Tape, first: int, end: int) -> int:
        """Decides the rows up to `end`, which it returns. Those past the loss of lock stay folded."""
        rows = tape.view(slice(first + self._lost, end))
        rows.folds[:], rows.signal[:], rows.marks[:] = 0, rows.wrapped, DOUBT
        tape.marks[first + max(self._lost - SLIP_LAG, 0) : end] |= DOUBT
        self._lost, self._tried = 0, self._tried - (end - first)
        return end

    def _guess(self, rows: Tape, board: Board, priors: Priors) -> tuple[int, float]:
        """Unfolds the first WINDOW rows. Returns the prior that it took, and the nats by which that beats chance."""
        window, follower = rows.view(slice(WINDOW)), self._follower
        prior, evidence, window.folds[:] = likeliest_folds(priors.lattices, window.wrapped)
        window.signal[:], window.marks[:] = window.wrapped + window.folds, 0
        follower.credit -= 4 * len(priors.bands)
        if evidence > SURE_NATS or not follower.searches or self._tries % 4 or rows.size < 2 * WINDOW:
            return prior, evidence
        # Spoilt samples defeat the lattice, but the beam can step over them.
        robust = [
            i
            for i, each in enumerate(priors.predictors)
            if 1.2 < each.spread[0] < 4 and 0.04 < each.spread[ORDER] < 0.17
        ]
        if not robust:
            return prior, evidence
        prior = robust[self._tries // 4 % len(robust)]
        follower.expect(priors, prior, 0.0)
        padded = Tape._make(
            np.concatenate([column[:1].repeat(ORDER - 1), column[: 2 * WINDOW]]) for column in rows
        )
        padded.marks[:ORDER], padded.folds[:ORDER], padded.signal[:ORDER] = RESTART, 0, rows.wrapped[0]
        trial = follower.attempt(padded, board, follower.predictor, at_folds=0.3)
        rows.paste(0, trial.rows.view(slice(ORDER - 1, ORDER - 1 + WINDOW)))
        rows.marks[0] = 0
        return prior, -trial.cost / 2 if trial.reached == padded.size else 0.0

    def _prove(self, rows: Tape, board: Board, priors: Priors, prior: int, evidence: float) -> int:
        """Decodes on from a guess. Returns how many rows are sure, or minus how many it tried if it is false.

        A guess may be off by an alias, which grows until it breaks the fit. So the reading is doubled in
        length step by step, and at each step the alias that now shows is taken out.
        """
        follower, band, end, is_cut = self._follower, priors.bands[prior], WINDOW, False
        is_counted = _is_counted(rows)
        while True:
            known = rows.view(slice(end))
            if is_counted:
                known.add_folds(
                    -alias_in(
                        1.0 * known.folds - known.counts,
                        band,
                        np.abs(known.wrapped - board.centre) < board.trip,
                    )
                )
            else:
                known.add_folds(-alias_in(known.signal, band))
            follower.expect(priors, prior, float(known.signal.mean()))
            follower.learn(known, board)
            follower.credit -= WORK_PER_TRIAL
            is_last = is_cut or end == rows.size
            if is_last or end >= HINDSIGHT:
                is_clear = is_counted or not is_ambiguous(known.signal, band)
                if is_clear or is_last:
                    sure = end
                    if is_clear and (
                        is_cut or np.any(known.marks & DOUBT)
                    ):  # learn from what follows, and come back knowing the signal
                        sure = follower.follow(rows, board, end, min(MEMORY // 2, rows.size), final=True)
                        sure = np.count_nonzero(rows.marks[: sure[1] or sure[0]] & DOUBT == 0)
                    is_proven = evidence + DRIFT * (sure - WINDOW) > PROOF and sure >= min(256, rows.size / 2)
                    return end if is_clear and is_proven else -end
            until = min(2 * end, rows.size)
            reached, lost = follower.follow(rows, board, end, until, final=True)
            reached = reached if lost is None else max(lost - SLIP_LAG, end)
            restarts = np.flatnonzero(rows.marks[end:reached] & RESTART)
            reached = max(end + int(restarts[0]) - GUARD, end) if restarts.size else reached
            end, is_cut = min(reached, until), reached < until

    def _join(self, tape: Tape, board: Board, first: int, at: int, proof: Tape) -> int:
        """Decodes backwards from a proof, and joins that to the reading that lost lock. Returns how far.

        It starts from past the guessed window, whose ends are the least certain part of the proof.
        """
        end, lost, since = at + min(proof.size, 3 * WINDOW), first + self._lost, max(first - LOOKAHEAD, 0)
        mirrored = tape.copy(slice(end - 1, since - 1 if since else None, -1))
        mirrored.paste(0, proof.view(slice(end - at - 1, None, -1)))
        reached, failed = self._follower.fork().follow(mirrored, board, ORDER, mirrored.size, final=True)
        back, found = (
            mirrored.view(slice(None, None, -1)),
            end - (failed or reached),
        )  # `back` begins at `since`
        apart = tape.folds[max(found, since) : lost] - back.folds[max(found, since) - since : lost - since]
        agreed = (
            np.flatnonzero(np.convolve(np.diff(apart) != 0, np.ones(SLIP_LAG, bool), "valid") == 0)
            if apart.size > SLIP_LAG
            else []
        )
        if len(agreed):
            seam = max(found, since) + agreed[-1] + SLIP_LAG // 2
            shift, doubted = apart[agreed[-1]], slice(0)
        else:
            seam = max(found, first)
            if found > lost:
                self._give_up(tape, first, found)
            last = min(seam, lost) - 1
            shift = (
                round(tape.signal[last] - back.signal[seam - since]) if last >= 0 else 0
            )  # the level is likeliest not to have moved
            doubted = slice(
                max(min(found, lost) - SLIP_LAG, first), max(found, lost) + SLIP_LAG * (max(found, lost) > 0)
            )
        seam = max(seam, first)
        back.add_folds(int(shift))
        self._follower.shift(int(shift))
        tape.paste(seam, back.view(slice(seam - since, None)))
        tape.marks[doubted] |= DOUBT
        return end


def _is_counted(rows: Tape) -> bool:
    return bool(np.all(rows.counts != UNKNOWN_COUNT))
