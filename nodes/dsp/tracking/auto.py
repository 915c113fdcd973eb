"""`auto`: linear prediction that is greedy while the signal is easy, and a beam search when in doubt."""

import numpy as np

from nodes.dsp.decoder import UNKNOWN_COUNT, Observed
from nodes.dsp.tracking.beam import Odds, search
from nodes.dsp.tracking.follower import EASY_BRINK, Follower, Trial
from nodes.dsp.tracking.path import GLITCH, JUMP, Path, judge, part
from nodes.dsp.tracking.predictor import ORDER, Predictor

WIDTHS = (6, 64)  # sequences kept, when work is owed and when it is not
STEPS_PER_SAMPLE = 22  # the work earned, which bounds the time that any input can take
MOST_SAVED_STEPS = 100_000
STEPS_PER_CALL = 600  # what a search costs before its first step

EVENT_MEMORY = 8192  # samples over which glitches and jumps are counted
GLITCH_RATES = (2e-4, 2e-2)  # the least and most that are believed, per sample
JUMP_RATES = (1e-6, 5e-3)
LOUDEST_JUMP = 6.0  # fold steps of deviation; a louder signal has too many levels to try


class BeamFollower(Follower):
    lookahead = 160

    def __init__(self) -> None:
        super().__init__()
        self._glitches = self._jumps = 0.0
        self._saved_steps, self._now = MOST_SAVED_STEPS, 0

    def pass_time(self, samples: int) -> None:
        self._saved_steps = min(self._saved_steps + STEPS_PER_SAMPLE * samples, MOST_SAVED_STEPS)
        fade = np.exp(-samples / EVENT_MEMORY)
        self._glitches, self._jumps = fade * self._glitches, fade * self._jumps

    def can_start(self) -> bool:
        return self._saved_steps > 0

    def extend(self, observed: Observed, path: Path, predictor: Predictor, learned: bool = False) -> Trial:
        trial = self.greedily(observed, path, predictor, learned, EASY_BRINK)
        return trial if trial.complete else self._search(observed, path, predictor, learned)

    def resolve(self, observed: Observed, path: Path) -> Trial:
        greedy = self.best_greedy(observed, path, EASY_BRINK)
        # Where time is known to jump, a smooth path proves little: a jump can land near a whole fold.
        if greedy.complete and self._jumps < 0.5:
            return greedy
        trials = [greedy] if greedy.complete else []
        if self.fitted:
            trials.append(self._search(observed, path, self.predictor, learned=True))
        if not any(trial.complete and not _events(trial, GLITCH | JUMP) for trial in trials):
            trials.append(self._search(observed, path, self.priors.predictor(self.prior, self.mean), False))
        return min(trials, key=lambda trial: (-trial.reached, trial.cost))

    def commit(self, trial: Trial, path: Path, first: int, end: int) -> None:
        self._glitches += np.count_nonzero(path.marks[first:end] & GLITCH)
        self._jumps += np.count_nonzero(path.marks[first:end] & JUMP)
        super().commit(trial, path, first, end)

    def _search(self, observed: Observed, path: Path, predictor: Predictor, learned: bool) -> Trial:
        odds = Odds(
            -np.log(np.clip(self._glitches / EVENT_MEMORY, *GLITCH_RATES)),
            -np.log(np.clip(self._jumps / EVENT_MEMORY, *JUMP_RATES))
            if predictor.spread[0] < LOUDEST_JUMP
            else np.inf,
            _count_offset(observed, path),
        )
        width = int(np.clip(self._saved_steps // len(path.folds), *WIDTHS))
        path = part(path, slice(None))
        reached, steps = search(observed, path, predictor, odds, width)
        self._saved_steps -= steps + STEPS_PER_CALL
        return Trial(path, judge(path, ORDER, reached), learned)


def _events(trial: Trial, marks: int) -> int:
    return int(np.count_nonzero(trial.path.marks[ORDER:] & marks))


def _count_offset(observed: Observed, path: Path) -> float:
    """The board's count less our fold, if the two have agreed lately and the counter is not stuck."""
    known = observed.counts[:ORDER] != UNKNOWN_COUNT
    if not known.any() or observed.counts.min() == observed.counts.max():
        return np.nan
    offsets = (observed.counts[:ORDER] - path.folds[:ORDER])[known]
    offset = np.sort(offsets)[offsets.size // 2]
    return float(offset) if np.mean(offsets == offset) > 0.7 else np.nan
