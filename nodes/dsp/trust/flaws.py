"""The errors that a board makes beside its folds, learnt from the stream so that they count as noise.

A late sample, feedback that has not settled and an uneven level all leave errors there and nowhere else.
Their cause does not matter: each place beside a fold gets the deviation that its errors have shown.
"""

from typing import Any

import numpy as np

from nodes.dsp.jit import Records, inline_kernel, step_kernel
from nodes.dsp.model.folding import Folding
from nodes.dsp.model.step import MOST_ERROR
from nodes.dsp.pipeline.tape import Tape
from nodes.dsp.trust.events import EDGE, GLITCH, PROOF, is_heard
from nodes.dsp.trust.models import SPIKE, STEP, WINDOW

# Each row is a kind of event, and how many samples it lies after the first one past a fold.
FLAWS = np.array([(GLITCH, 0), (GLITCH, -1), (GLITCH, 1), (EDGE, 0)])
ROUGH = 0.1  # fold steps of deviation, from which an error can leave a sample's own fold in doubt
MOVING = 0.08  # fold steps a sample; a faster signal's errors hide where it is heading
EARLY = 0.03  # fold steps short of the trip level, at which uneven levels can make a board fold
MEMORY = 1 << 15  # samples

STATE = [("flaws", float, len(FLAWS))]  # their deviations, in fold steps


@inline_kernel
def forget(samples: int, state: Any) -> None:
    for flaw in range(len(FLAWS)):
        state.flaws[flaw] *= 1 - samples / MEMORY


@step_kernel
def allow_for(tape: Tape, first: int, folding: Folding, state: Any) -> None:
    """Sets `state.slack` for the window that begins at `first`."""
    state.has_slack = state.flaws.any()
    for kind, shape in ((GLITCH, SPIKE), (EDGE, STEP)):
        for n in range(WINDOW * state.has_slack):
            flaw = _flaw_at(tape, first, n, kind, folding, True)
            state.slack[shape, n] = state.flaws[flaw] if flaw >= 0 else 0.0


@step_kernel
def learn(tape: Tape, first: int, folding: Folding, events: Records, noise: float, state: Any) -> bool:
    """Returns whether any flaw grew. An edge can look like a glitch, so all events must be the board's."""
    for event in events:
        is_signal = _flaw_at(tape, first, event.at, event.kind, folding, False) < 0
        is_signal |= abs(event.size) > 1  # the method's error, since a board's is under a whole fold
        is_signal |= event.kind == EDGE and (abs(event.size) > MOST_ERROR or not folding.is_proven)
        if is_heard(event, noise) and is_signal:
            return False
    has_grown = False
    for event in events:
        flaw = _flaw_at(tape, first, event.at, event.kind, folding, False)
        # The largest error so far counts as two deviations. An edge past MOST_ERROR must still be heard.
        deviation = min(abs(event.size) / 2, MOST_ERROR / PROOF if event.kind == EDGE else np.inf)
        if is_heard(event, noise) and deviation > state.flaws[flaw]:
            state.flaws[flaw], has_grown = deviation, True
    return has_grown


@step_kernel
def _flaw_at(tape: Tape, first: int, n: int, kind: int, folding: Folding, may_be_spoilt: bool) -> int:
    """The first row of FLAWS that fits an event at sample n of the window, or -1."""
    for flaw in range(len(FLAWS)):
        fold = n - FLAWS[flaw, 1]
        if (
            FLAWS[flaw, 0] == kind
            and 0 <= fold < WINDOW
            and _is_board_fold(tape, first + fold, folding, may_be_spoilt)
        ):
            return flaw
    return -1


@inline_kernel
def _is_board_fold(tape: Tape, n: int, folding: Folding, may_be_spoilt: bool) -> bool:
    """Whether a fold comes just before n, and the signal was heading for it. A sudden edge folds too.

    If the samples before it `may_be_spoilt`, any sign of that will do.
    """
    phase, folds = tape.phase, tape.folds
    if n < 4 or folds[n] == folds[n - 1]:
        return False
    way, trip = np.sign(folds[n] - folds[n - 1]), folding.trip - EARLY - folding.resolution
    last, before = way * (phase[n - 1] - folding.centre), way * (phase[n - 2] - folding.centre)
    before += way * (folds[n - 2] - folds[n - 1])
    slope = abs(phase[n - 2] + folds[n - 2] - phase[n - 4] - folds[n - 4]) / 2
    is_likely = slope > MOVING or last + 2 * (last - before) > trip
    return bool(before + 3 * slope > trip or (may_be_spoilt and is_likely))
