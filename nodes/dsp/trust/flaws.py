"""The errors that a board makes beside its folds, learnt from the stream so that they count as noise.

A late sample, feedback that has not settled and an uneven step all leave errors there and nowhere else.
Their cause does not matter: each place beside a fold gets the deviation that its errors have shown.
"""

import numpy as np

from nodes.dsp.jit import Floats, Table, inline_kernel, step_kernel
from nodes.dsp.model.board import OUTSIDE, Board
from nodes.dsp.model.smoothness import SPIKE, STEP, WINDOW
from nodes.dsp.model.step import MOST_ERROR
from nodes.dsp.odds import PROOF_DEVIATIONS
from nodes.dsp.pipeline.tape import SPOILT, Tape
from nodes.dsp.trust.events import CORNER, EDGE, Event

# Each row is a shape, and how many samples it lies after the first one past a fold.
PLACES = np.array([(SPIKE, 0), (SPIKE, -1), (SPIKE, 1), (STEP, 0)])


@inline_kernel
def allow_for(flaws: Floats, tape: Tape, first: int, board: Board, slack: Floats) -> None:
    """Adds them to the `slack` of the window that begins at `first`."""
    for n in range(WINDOW if flaws[0] + flaws[1] + flaws[2] + flaws[3] else 0):
        if _is_board_fold(tape, first + n, board, True) or _is_undone_fold(tape, first + n, board):
            for flaw in range(flaws.size):
                shape, at = PLACES[flaw, 0], n + PLACES[flaw, 1]
                if 0 <= at < WINDOW:
                    slack[shape, at] = max(slack[shape, at], flaws[flaw])


@inline_kernel
def learn(flaws: Floats, tape: Tape, first: int, board: Board, events: Table[Event], count: int) -> bool:
    """Returns whether any flaw grew. An edge can look like a glitch, so every event must be the board's."""
    for index in range(count):
        if _flaw_of(events[index], tape, first, board) < 0:
            return False
    has_grown = False
    for index in range(count):
        event = events[index]
        # The largest error so far counts as two deviations. An edge past MOST_ERROR must still be heard.
        deviation = min(abs(event.size) / 2, MOST_ERROR / PROOF_DEVIATIONS if event.kind == EDGE else np.inf)
        flaw = _flaw_of(event, tape, first, board)
        if deviation > flaws[flaw]:
            flaws[flaw], has_grown = deviation, True
    return has_grown


@step_kernel
def _flaw_of(event: Event, tape: Tape, first: int, board: Board) -> int:
    """The first row of PLACES that fits, or -1 if the event is the signal's own."""
    if event.kind == CORNER or abs(event.size) > (MOST_ERROR * board.is_proven if event.kind == EDGE else 1):
        return -1
    for flaw in range(len(PLACES)):
        is_alike = (PLACES[flaw, 0] == STEP) == (event.kind == EDGE)
        if is_alike and _is_board_fold(tape, first + event.at - PLACES[flaw, 1], board, False):
            return flaw
    return -1


@inline_kernel
def _is_board_fold(tape: Tape, n: int, board: Board, may_be_spoilt: bool) -> bool:
    """Whether a fold comes just before n, and the signal was heading for it. A sudden edge folds too.

    If the samples before it `may_be_spoilt`, any sign of that will do.
    """
    wrapped, folds = tape.wrapped, tape.folds
    if not 4 <= n < folds.size or folds[n] == folds[n - 1]:
        return False
    way, trip = np.sign(folds[n] - folds[n - 1]), board.trip - OUTSIDE - board.resolution
    last, before = way * (wrapped[n - 1] - board.centre), way * (wrapped[n - 2] - board.centre)
    before += way * (folds[n - 2] - folds[n - 1])
    slope = abs(wrapped[n - 2] + folds[n - 2] - wrapped[n - 4] - folds[n - 4]) / 2
    is_likely = slope > 0.08 or last + 2 * (last - before) > trip
    return bool(before + 3 * slope > trip or (may_be_spoilt and is_likely))


@inline_kernel
def _is_undone_fold(tape: Tape, n: int, board: Board) -> bool:
    """Whether the sample before n was caught in a fold that a crest began at the trip level, and undid."""
    is_spoilt = n > 1 and tape.marks[n - 1] & SPOILT != 0
    return bool(is_spoilt and abs(tape.wrapped[n - 2] - board.centre) > board.trip - OUTSIDE)
