"""`auto`: linear prediction that is greedy while the signal is easy, and a beam search when in doubt."""

from itertools import pairwise

import numpy as np

from nodes.dsp.decoder import UNKNOWN_COUNT, Observed
from nodes.dsp.level import tapered_mean
from nodes.dsp.tracking.beam import Odds, search
from nodes.dsp.tracking.follower import EASY_BRINK, Follower, Trial
from nodes.dsp.tracking.path import FRESH, GLITCH, JUMP, Path, expected_cost, judge, part
from nodes.dsp.tracking.predictor import ORDER, Predictor

WIDTHS = (6, 64)  # sequences kept, when work is owed and when it is not
STEPS_PER_SAMPLE = 22  # the work earned, which bounds the time that any input can take
MOST_SAVED_STEPS = 100_000
STEPS_PER_CALL = 600  # what a search costs before its first step

NOISY_SPREAD = 0.09  # fold steps; from here on the greedy step rarely gets through a block
EXPECTED_EXCESS = 0.4  # nats a sample above what the predictor expects
SHARPEST_EDGE = 0.45  # fold steps of second difference

EVENT_MEMORY = 8192  # samples over which glitches and jumps are counted
GLITCH_RATES = (2e-4, 2e-2)  # the least and most that are believed, per sample
JUMP_RATES = (1e-6, 5e-3)
LOUDEST_JUMP = 6.0  # fold steps of deviation; a louder signal has too many levels to try


class BeamFollower(Follower):
    lookahead = 160

    def __init__(self) -> None:
        super().__init__()
        self._glitches = self._jumps = 0.0
        self._saved_steps = MOST_SAVED_STEPS

    def pass_time(self, samples: int) -> None:
        self._saved_steps = min(self._saved_steps + STEPS_PER_SAMPLE * samples, MOST_SAVED_STEPS)
        fade = np.exp(-samples / EVENT_MEMORY)
        self._glitches, self._jumps = fade * self._glitches, fade * self._jumps

    def can_start(self) -> bool:
        return self._saved_steps > 0

    def resolve(self, observed: Observed, path: Path) -> Trial:
        # Where time is known to jump, a smooth path proves little: a jump can land near a whole fold.
        direct = self.fitted and (self._jumps > 0.5 or self.predictor.spread[ORDER] > NOISY_SPREAD)
        if not direct and (greedy := self.best_greedy(observed, path, EASY_BRINK)).complete:
            return greedy
        trials = [self._search(observed, path, self.predictor)] if self.fitted else []
        if not (direct and self._is_as_expected(trials[0])):
            if direct:
                self.best_greedy(observed, path, EASY_BRINK)  # picks the prior
            trials.append(self._search(observed, path, self.priors.predictor(self.prior, self.mean)))
        return min(trials, key=lambda trial: (-trial.reached, _is_eventful(trial), trial.cost))

    def learn(self, path: Path, first: int, end: int) -> None:
        self._glitches += np.count_nonzero(path.marks[first:end] & GLITCH)
        self._jumps += np.count_nonzero(path.marks[first:end] & JUMP)
        super().learn(path, first, end)

    def _is_as_expected(self, trial: Trial) -> bool:
        if not trial.complete or (self._jumps < 0.5 and np.any(trial.path.marks[ORDER:] & JUMP)):
            return False
        return trial.cost < (trial.reached - ORDER) * (expected_cost(self.predictor) + EXPECTED_EXCESS)

    def _search(self, observed: Observed, path: Path, predictor: Predictor) -> Trial:
        jump_rate = np.clip(self._jumps / EVENT_MEMORY, *JUMP_RATES)
        odds = Odds(
            glitch=-np.log(np.clip(self._glitches / EVENT_MEMORY, *GLITCH_RATES)),
            jump=-np.log(jump_rate) if predictor.spread[0] < LOUDEST_JUMP else np.inf,
            count_offset=_count_offset(observed, path),
        )
        width = int(np.clip(self._saved_steps // len(path.folds), *WIDTHS))
        path = part(path, slice(None))
        reached, steps = search(observed, path, predictor, odds, width)
        self._saved_steps -= steps + STEPS_PER_CALL
        reached = judge(path, ORDER, reached)
        _review_jumps(observed, path, reached, self.mean)
        return Trial(path, reached)


def _is_eventful(trial: Trial) -> bool:
    return bool(np.any(trial.path.marks[ORDER:] & (GLITCH | JUMP)))


def _review_jumps(observed: Observed, path: Path, end: int, mean: float) -> None:
    """A jump that lands on course was a keying edge, to learn from. One of doubtful level is centred."""
    jumps = ORDER + np.flatnonzero(path.marks[ORDER:end] & JUMP)
    for at, until in pairwise([*jumps, end]):
        if np.abs(np.diff(path.value[at - 3 : at + 3], 2)).max() < SHARPEST_EDGE:
            path.marks[at] ^= JUMP
        elif np.any(path.marks[at - 2 : until] & FRESH):
            shift = round(tapered_mean(observed.phase[at:until], path.folds[at:until]) - mean)
            path.folds[at:until] -= shift
            path.value[at:until] -= shift


def _count_offset(observed: Observed, path: Path) -> float:
    """The board's count less our fold, if the two have agreed lately and the counter is not stuck."""
    known = observed.counts[:ORDER] != UNKNOWN_COUNT
    if not known.any() or observed.counts.min() == observed.counts.max():
        return np.nan
    offsets = (observed.counts[:ORDER] - path.folds[:ORDER])[known]
    offset = np.sort(offsets)[offsets.size // 2]
    return float(offset) if np.mean(offsets == offset) > 0.7 else np.nan
