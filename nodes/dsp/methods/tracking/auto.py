"""`auto`: linear prediction that is greedy while the signal is easy, and a beam search when in doubt."""

from itertools import pairwise

import numpy as np

from nodes.dsp.level.mean import LEAST_STRETCH, tapered_mean
from nodes.dsp.methods.tracking.beam import Odds, search
from nodes.dsp.methods.tracking.checks import run_away
from nodes.dsp.methods.tracking.follower import MOST_OWED_WORK, WORK_PER_TRIAL, Follower
from nodes.dsp.methods.tracking.greedy import EASY_BRINK, try_greedily
from nodes.dsp.methods.tracking.path import (
    COUNTS_AGREE,
    GLITCH,
    JUMP,
    SHOCK,
    Observed,
    Path,
    Trial,
    count_offset,
    defies_counts,
    judge,
)
from nodes.dsp.methods.tracking.predictor import LENIENT_SPREAD, ORDER, Predictor, tells_level
from nodes.dsp.methods.tracking.priors import rescuers
from nodes.dsp.model.aliases import alias_in
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.tape import BREAK, DOUBT, GUARD, add_break

HARD_BLOCK = (256, 160)  # samples decided at a time, and weighed beyond them
NOISY_BLOCK = (640, 512)
# The fewest sequences that are kept, and how many searches the saved work must last for
USUAL_EFFORT, NOISY_EFFORT, JUMPY_EFFORT = (8, 4), (6, 1), (32, 1)
MOST_WIDTH = 64

NOISY_SPREAD = 0.11  # fold steps; from here on the greedy step rarely gets through a block
SHARPEST_EDGE = 0.45  # fold steps of second difference

TAIL = 192  # samples
RELEARN_AFTER = 350  # samples
EVENT_MEMORY = 8192  # samples over which glitches and jumps are counted
JUMPY = 2.5  # so many jumps make them a trait of the stream, and not an accident
GLITCH_RATES = (2e-4, 2e-2)  # the least and most that are believed, per sample
JUMP_RATES = (1e-6, 5e-3)
LOUDEST_JUMP = 12.0  # fold steps of deviation; a louder signal has too many levels to try


class BeamFollower(Follower):
    """Searches each hard block, at odds for glitches and jumps that it learns from the stream."""

    def __init__(self) -> None:
        super().__init__()
        self._glitches = self._jumps = 0.0
        self._plain_for = 0  # samples for which the plain search comes first, since it has lately done best

    @property
    def may_cruise(self) -> bool:
        return self.fitted and not self._jumpy

    @property
    def hard_block(self) -> tuple[int, int]:
        # In noise, a slip's only lasting trace is the shifted mean, which takes long to show.
        return NOISY_BLOCK if self._noisy else HARD_BLOCK

    def pass_time(self, samples: int) -> None:
        super().pass_time(samples)
        fade = np.exp(-samples / EVENT_MEMORY)
        self._glitches, self._jumps = fade * self._glitches, fade * self._jumps
        self._plain_for -= samples

    def resolve(self, observed: Observed, path: Path) -> Trial:
        # Where time is known to jump, a smooth path proves little: a jump can land near a whole fold.
        if not self._jumpy and not self._noisy:
            greedy = _held_to_counts(observed, try_greedily(observed, path, self.predictor, EASY_BRINK))
            if self._is_as_expected(greedy) and not greedy.marked(BREAK).size:
                return greedy
            if self._plain_for > 0:
                plain = self._search_plainly(observed, path, self.predictor)
                if self._is_as_expected(plain, LENIENT_SPREAD):
                    return plain
        searched = self._search(observed, path, self.predictor)
        if self._is_as_expected(searched) and (self._jumpy or not searched.marked(GLITCH | BREAK).size):
            return searched
        fallback = _held_to_counts(observed, self._best_greedy(observed, path, EASY_BRINK))
        if not fallback.complete:
            fallback = self._search(observed, path, self._prior_predictor())
        if fallback.complete and not self._jumpy and not fallback.marked(JUMP).size:
            if np.array_equal(fallback.path.folds, searched.path.folds):
                # An edge is to be learnt from, and not skipped.
                return min(fallback, searched, key=Trial.blemishes)
            if not self._has_only_plain_jumps(searched):
                return fallback
        return min(fallback, searched, key=Trial.rank)

    def rescue(self, observed: Observed, path: Path, rows: slice, trial: Trial) -> Trial:
        """A corner, an onset or a late sample can pass for a jump, so the plain search tries too."""
        band = self.priors.bands[self.prior]
        cuts = trial.marked(BREAK | GLITCH * band.is_wide)
        if trial.complete and cuts.size and _ends_on_alias(trial, band):
            trial = Trial(trial.path, int(cuts[0]))
        if self._noisy or self._jumpy or (trial.complete and not cuts.size):
            return trial
        readings = [trial] if trial.complete else []
        vague = [each.about(float(self.predictor.bias[0])) for each in rescuers(band)]
        for predictor in self.predictor, self._prior_predictor(), *vague:
            if self.saved_work < -MOST_OWED_WORK:
                break
            whole = self._search_plainly(observed.part(rows), path.part(rows), predictor)
            whole = run_away(whole, self.predictor)
            if not whole.complete or _ends_on_alias(whole, band):
                continue
            worst = ORDER + int(whole.path.cost[ORDER:].argmax())
            whole.path.marks[worst] |= DOUBT
            if trial.complete and np.count_nonzero(whole.path.folds != trial.path.folds) <= GUARD:
                self._plain_for = self._plain_for if whole.marked(BREAK).size else EVENT_MEMORY
                return min(trial, whole, key=Trial.blemishes)
            if band.is_wide or whole.path.cost[worst] > SHOCK:  # the likeliest reading may not be true
                add_break(whole.path.marks, worst, 0)
            if band.is_wide or not trial.complete:
                readings.append(whole)
        return min(readings, key=lambda each: self.priors.roughness(each.path.value), default=trial)

    def learn(self, path: Path, first: int, end: int) -> None:
        self._glitches += int(np.count_nonzero(path.marks[first:end] & GLITCH))
        self._jumps += int(np.count_nonzero(path.marks[first:end] & JUMP))
        jumps = (path.marks[first:end] & JUMP).nonzero()[0]
        is_blind = self.moments.weight[0] > RELEARN_AFTER and not tells_level(self.predictor)
        if self._jumpy and jumps.size and is_blind:
            # The predictor cannot tell levels apart, most likely since it learnt across a missed jump.
            self.expect(self.priors, self.prior)
            first += jumps[-1] + ORDER
        super().learn(path, first, end)

    @property
    def _noisy(self) -> bool:
        return bool(self.predictor.spread[ORDER] > NOISY_SPREAD)

    @property
    def _jumpy(self) -> bool:
        return self._jumps > JUMPY

    def _has_only_plain_jumps(self, trial: Trial) -> bool:
        """Whether, after each jump, the old signal goes on for long, on a level that is clear."""
        stretches = np.diff([*trial.marked(JUMP), trial.reached])
        plain = tells_level(self.predictor) and self._is_as_expected(trial)
        return not stretches.size or (plain and bool(stretches.min() > 2 * ORDER))

    def _search_plainly(self, observed: Observed, path: Path, predictor: Predictor) -> Trial:
        """Takes every error for noise: there are no glitches or jumps, and large errors are cheap."""
        return self._search(observed, path, predictor.lenient(), is_plain=True)

    def _search(self, observed: Observed, path: Path, predictor: Predictor, is_plain: bool = False) -> Trial:
        jump_rate = _clip(self._jumps / EVENT_MEMORY, *JUMP_RATES)
        odds = Odds(
            glitch=-np.log(_clip(self._glitches / EVENT_MEMORY, *GLITCH_RATES)),
            jump=-np.log(jump_rate) if predictor.spread[0] < LOUDEST_JUMP else np.inf,
            count_offset=_heeded_offset(observed, path),
        )
        odds = odds._replace(glitch=np.inf, jump=np.inf) if is_plain else odds
        least, searches = NOISY_EFFORT if self._noisy else JUMPY_EFFORT if self._jumpy else USUAL_EFFORT
        width = int(_clip(self.saved_work // (searches * len(path.folds)), least, MOST_WIDTH))
        path = path.part()
        reached, steps = search(observed, path, predictor, odds, width)
        self.saved_work -= steps + WORK_PER_TRIAL
        if not self._jumpy:  # the predictor is to learn the board's errors as noise
            is_glitch = path.marks & GLITCH != 0
            path.value[is_glitch] = (observed.phase + path.folds)[is_glitch]
        trial = Trial(path, judge(path, ORDER, reached))
        _review_jumps(trial, predictor, self._jumpy)
        return trial


def _ends_on_alias(trial: Trial, band: Band) -> bool:
    return bool(np.ptp(alias_in(trial.path.value[-TAIL:], band)))


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def _review_jumps(trial: Trial, predictor: Predictor, jumpy: bool) -> None:
    """A jump that lands on course was a keying edge, to learn from. One of doubtful level is centred."""
    path = trial.path
    for at, until in pairwise([*trial.marked(JUMP), trial.reached]):
        if not jumpy and np.abs(np.diff(path.value[at - 3 : at + 3], 2)).max() < SHARPEST_EDGE:
            path.marks[at] ^= JUMP
            continue
        is_level_unclear = not tells_level(predictor) or np.any(path.marks[at - 2 : until] & BREAK)
        path.marks[at] |= BREAK
        if is_level_unclear and until - at >= LEAST_STRETCH:
            shift = round(tapered_mean(path.value[at:until]))
            path.folds[at:until] -= shift
            path.value[at:until] -= shift


def _heeded_offset(observed: Observed, path: Path) -> float:
    """The board's count less our fold, if the two have agreed lately and the counter is not stuck."""
    offset, support = count_offset(observed.counts[:ORDER], path.folds[:ORDER])
    return float(offset) if support > COUNTS_AGREE and np.ptp(observed.counts[ORDER:]) else np.nan


def _held_to_counts(observed: Observed, trial: Trial) -> Trial:
    """The greedy step does not weigh the counts, so its trial fails where they turn against it."""
    is_defiant = defies_counts(observed, trial.path, ORDER, trial.reached)
    return Trial(trial.path, ORDER) if is_defiant else trial
