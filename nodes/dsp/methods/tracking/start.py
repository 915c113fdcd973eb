"""Gains lock with no history: guesses one window's folds, and proves the guess by decoding on from it."""

import numpy as np

from nodes.dsp.methods.tracking.follower import BLOCK, WORK_PER_TRIAL, Follower
from nodes.dsp.methods.tracking.lock import DRIFT, SLIP_LAG
from nodes.dsp.model.aliases import alias_in, is_ambiguous
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.model.lattice import likeliest_folds
from nodes.dsp.model.predictor import MEMORY, ORDER
from nodes.dsp.model.priors import WINDOW, Priors, priors_for
from nodes.dsp.odds import PROOF_NATS, SURE_NATS
from nodes.dsp.pipeline.tape import DOUBT, GUARD, RESTART, UNTRUSTED, Tape
from nodes.tracks import UNKNOWN_COUNT


def try_at(rows: Tape, board: Board, band: Band | None, follower: Follower, tries: int) -> tuple[int, bool]:
    """Returns how many rows it has read, and whether they are proven. If so, `follower` can go on from them.

    tries: how many there have been. The costlier ways to guess take turns.
    """
    # The counts would expose a false start, so with them it is safe to try other bands too.
    priors = priors_for(None if tries // 8 % 2 and _is_counted(rows) else band)
    window = rows.view(slice(WINDOW))
    prior, evidence, window.folds[:] = likeliest_folds(priors.lattices, window.wrapped)
    window.signal[:], window.marks[:] = window.wrapped + window.folds, 0
    follower.credit -= 4 * len(priors.bands)
    turn, rest = divmod(tries, 4)
    can_search = follower.searches and priors.for_beam and rows.size >= 2 * WINDOW
    if evidence <= SURE_NATS and can_search and not rest:
        prior = priors.for_beam[turn % len(priors.for_beam)]
        follower.expect(priors, prior, 0.0)
        evidence = _guess_by_beam(rows, board, follower)
    return _prove(rows, board, follower, priors, prior, evidence) if evidence > SURE_NATS else (0, False)


def guess_short(rows: Tape) -> None:
    """For a stretch too short to prove: the folds that bend it least, in doubt."""
    slopes = np.diff(rows.wrapped)
    changes = np.unwrap(slopes, period=1) - slopes
    changes -= np.rint((slopes + changes).sum() / max(slopes.size, 1))
    rows.folds[:1], rows.folds[1:], rows.marks[:] = 0, np.rint(np.cumsum(changes)), DOUBT
    rows.signal[:] = rows.wrapped + rows.folds


def _guess_by_beam(rows: Tape, board: Board, follower: Follower) -> float:
    """Spoilt samples defeat the lattice, but the beam can step over them. Returns the evidence, in nats."""
    padded = Tape._make(np.append(column[:1].repeat(ORDER - 1), column[: 2 * WINDOW]) for column in rows)
    padded.marks[:ORDER], padded.folds[:ORDER], padded.signal[:ORDER] = RESTART, 0, rows.wrapped[0]
    trial = follower.attempt(padded, board, follower.predictor, least_spoilt=0.3)
    rows.paste(0, trial.rows.view(slice(ORDER - 1, ORDER - 1 + WINDOW)))
    rows.marks[0] = 0
    return -trial.cost / 2 if trial.reached == padded.size else 0.0


def _prove(
    rows: Tape, board: Board, follower: Follower, priors: Priors, prior: int, evidence: float
) -> tuple[int, bool]:
    """A guess may be off by an alias, which grows until it breaks the fit.

    So the reading is doubled in length again and again, and each time the alias that now shows is taken out.
    """
    band, is_counted, end, is_cut = priors.bands[prior], _is_counted(rows), WINDOW, False
    while True:
        known = rows.view(slice(end))
        if is_counted:
            is_inside = np.abs(known.wrapped - board.centre) < board.trip  # elsewhere a count may be early
            known.add_folds(-alias_in(1.0 * known.folds - known.counts, band, is_inside))
        elif end > WINDOW:
            known.add_folds(-alias_in(known.signal, band))
        follower.expect(priors, prior, float(known.signal.mean()))
        follower.learn(known, board)
        follower.credit -= WORK_PER_TRIAL
        is_last, is_clear = is_cut or end == rows.size, is_counted or not is_ambiguous(known.signal, band)
        if is_clear and (is_last or end >= MEMORY // 4):
            break
        if is_last:
            return end, False
        until = min(2 * end, rows.size)
        follower.may_have_alias = not is_clear
        reached, lost = follower.follow(rows, board, end, until, final=True)
        follower.may_have_alias = False
        reached = reached if lost is None else max(lost - SLIP_LAG, end)
        if (restarts := np.flatnonzero(rows.marks[end:reached] & RESTART)).size:
            reached = max(end + int(restarts[0]) - GUARD, end)
        end, is_cut = min(reached, until), reached < until
    # A wide band admits false guesses by chance. If the signal repeats, then so does that luck.
    repeats = priors.spreads[prior] > 3 * follower.predictor.spread[ORDER]
    if band.is_wide and repeats and evidence < PROOF_NATS / 2 and not is_counted:
        return end, False
    sure = end
    if is_cut or np.any(known.marks & UNTRUSTED):  # it learns from what follows, and then reads this again
        reached, lost = follower.follow(rows, board, end, min(MEMORY // 2, rows.size), final=True)
        sure = int(np.count_nonzero(rows.marks[: lost or reached] & UNTRUSTED == 0))
    return end, evidence + DRIFT * (sure - WINDOW) > PROOF_NATS and sure >= min(BLOCK, rows.size / 2)


def _is_counted(rows: Tape) -> bool:
    return bool(np.all(rows.counts != UNKNOWN_COUNT))
