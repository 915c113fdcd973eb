"""`lp` and `auto`: search for lock, decode back from it, follow it, and lose it."""

import copy

import numpy as np

from nodes.dsp.methods.tracking.follower import WORK_PER_TRIAL, Follower
from nodes.dsp.model.lattice import likeliest_folds
from nodes.dsp.methods.tracking.lock import DRIFT
from nodes.dsp.model.priors import WINDOW, Priors, priors_for
from nodes.dsp.model.aliases import alias_in, is_ambiguous
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.predictor import MEMORY, ORDER
from nodes.dsp.odds import SURE_NATS
from nodes.dsp.pipeline.tape import DOUBT, GUARD, RESTART, UNKNOWN_COUNT, Tape

HINDSIGHT = 1024  # samples that are kept back during a search, to be decoded backwards once it succeeds
PROOF = 40.0  # nats by which a start must beat chance


class Tracker:
    """Without lock, samples are left as they are folded, and in doubt."""

    def __init__(self, band: Band | None, searches: bool) -> None:
        self._band, self._follower, self._is_locked = band, Follower(searches), False
        self._tried = 0  # samples past the decided ones, on which no start was found
        self._tries = 0
        self._is_fresh = True  # no sample has been given up since lock was lost

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        while True:
            if not self._is_locked:
                first = self._search(tape, board, first, final)
            if not self._is_locked:
                return first
            first, is_lost = self._follower.follow(tape, board, first, tape.size, final)
            if not is_lost:
                return first
            self._is_locked, self._tried, self._is_fresh = False, 0, True

    def _search(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        """Tries to gain lock. A try waits for all the samples that it could use, so splits cannot sway it."""
        follower = self._follower
        while (at := first + self._tried) + (WINDOW if final else MEMORY) <= tape.size:
            rows, self._tries = tape.copy(slice(at, at + MEMORY)), self._tries + 1
            priors = priors_for(self._band)
            prior, evidence = self._guess(rows, board, priors)
            proven = self._prove(rows, board, priors, prior, evidence) if evidence > SURE_NATS else -0
            if proven > 0:
                self._is_locked = True
                return self._decode_backwards(tape, board, first, at, rows.view(slice(proven)))
            skipped = max(WINDOW // 2 - proven // 2, -follower.credit // 16)
            follower.earn(skipped)
            given_up = min(max(self._tried + skipped - HINDSIGHT, 0), tape.size - first)
            _give_up(tape.view(slice(first, first + given_up)))
            first, self._tried = first + given_up, self._tried + skipped - given_up
        if final:
            _give_up(tape.view(slice(first, None)))
        return tape.size if final else first

    def _guess(self, rows: Tape, board: Board, priors: Priors) -> tuple[int, float]:
        """Unfolds the first WINDOW rows. Returns the prior that it took, and the nats by which that beats chance."""
        window, follower = rows.view(slice(WINDOW)), self._follower
        prior, evidence, window.folds[:] = likeliest_folds(priors.lattices, window.wrapped)
        window.signal[:], window.marks[:] = window.wrapped + window.folds, 0
        follower.credit -= 4 * len(priors.bands)
        if evidence > SURE_NATS or not follower.searches or self._tries % 4 or rows.size < 2 * WINDOW:
            return prior, evidence
        # Spoilt samples defeat the lattice, but the beam can step over them.
        robust = [i for i, each in enumerate(priors.predictors) if 1 < each.loudness < 4 and 0.04 < each.spread[ORDER] < 0.17]
        if not robust:
            return prior, evidence
        prior = robust[self._tries // 4 % len(robust)]
        follower.expect(priors, prior)
        padded = Tape._make(np.concatenate([column[:1].repeat(ORDER - 1), column[: 2 * WINDOW]]) for column in rows)
        padded.marks[ORDER - 1] |= RESTART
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
        is_counted = bool(np.all(rows.counts != UNKNOWN_COUNT))
        while True:
            known = rows.view(slice(end))
            if is_counted:
                known.add_folds(-alias_in(1.0 * known.folds - known.counts, band, np.abs(known.wrapped - board.centre) < board.trip))
            else:
                known.add_folds(-alias_in(known.signal, band))
            follower.expect(priors, prior)
            follower.learn(known, board)
            follower.credit -= WORK_PER_TRIAL
            is_last = is_cut or end == rows.size
            if is_last or end >= HINDSIGHT:
                is_clear = is_counted or not is_ambiguous(known.signal, band)
                if is_clear or is_last:
                    is_proven = evidence + DRIFT * (end - WINDOW) > PROOF
                    return end if is_clear and is_proven else -end
            until = min(2 * end, rows.size)
            reached, _ = follower.follow(rows, board, end, until, final=True)
            restarts = np.flatnonzero(rows.marks[end:reached] & RESTART)
            reached = max(end + int(restarts[0]) - GUARD, end) if restarts.size else reached
            end, is_cut = min(reached, until), reached < until

    def _decode_backwards(self, tape: Tape, board: Board, first: int, at: int, proof: Tape) -> int:
        """Recovers the samples spent searching, as a signal played backwards. Returns how far all is decided.

        It starts from past the guessed window, whose ends are the least certain part of the proof.
        """
        end = at + min(proof.size, WINDOW + ORDER)
        tape.paste(at, proof.view(slice(end - at)))
        mirrored = tape.copy(slice(end - 1, first - 1 if first else None, -1))
        reached, _ = copy.deepcopy(self._follower, {id(p := priors_for(self._band)): p}).follow(mirrored, board, ORDER, mirrored.size, final=True)
        tape.paste(end - reached, mirrored.view(slice(reached - 1, None, -1)))
        _give_up(tape.view(slice(first, end - reached)))
        if first:  # the best guess at the level is that it has not moved
            found = tape.view(slice(end - reached, end))
            found.add_folds(round(tape.signal[first - 1] - found.signal[0]))
            found.marks[: 2 * GUARD] |= DOUBT
        return end


def _give_up(rows: Tape) -> None:
    rows.folds[:], rows.signal[:], rows.marks[:] = 0, rows.wrapped, DOUBT
