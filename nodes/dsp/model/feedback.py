"""The board's feedback: its true step, each count's own voltage, and how fast it settles. In fold steps.

    feedback(count) = (1 + step error) * count + offset[count]
    error[n] = decay * error[n - 1] + what a fold adds at sample n

The unknowns are the flaws, in the order: decay, step error, and an offset for each count. All are 0 on an
ideal board. The signal is linear in each, so every block gives normal equations, and those add up.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from nodes.dsp.jit import Floats, Integers

PROOF = 16.0  # the chi-squared that is taken as proof: four deviations, which chance gives once in 16,000
MOST_FLAW = 0.15  # the most that a step can be off and still unfold; the prior deviation of it and the decay
UNEVENNESS = 0.02  # fold steps; the prior deviation of an offset, for a ladder of 2 % resistors
MOST_COUNT = 255  # an 8-bit counter's span, however it is numbered; counts beyond it get no offset


@dataclass(frozen=True)
class Feedback:
    counts: Integers = field(default_factory=lambda: np.zeros(0, np.int64))  # seen lately, in rising order
    flaws: Floats = field(default_factory=lambda: np.zeros(2))
    information: Floats = field(default_factory=lambda: np.zeros((2, 2)))  # times the flaws, gives `score`
    score: Floats = field(default_factory=lambda: np.zeros(2))
    folds: float = 0.0  # how many the evidence comes from
    settling: float = 0.0  # the time constant in samples, summed over those folds
    # The information and the score of the ADC's square law, and beside them those of its cube law
    bend: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    noise: float = 0.0  # the deviation of the latest samples from what their neighbours say

    @property
    def decay(self) -> float:
        """The share of an error that is left a sample later. A board that leaves over half cannot unfold."""
        return min(max(float(self.flaws[0]), -0.5), 0.5)

    @property
    def step(self) -> float:
        return 1 + float(self.flaws[1])

    @property
    def step_blur(self) -> float:
        """A bent ADC's gain varies by this much across its range, so no smaller step error can be proven."""
        return float(np.abs(self.bend[1] / (self.bend[0] + 1)).max())

    @property
    def step_information(self) -> float:
        """One over the variance that noise leaves in the step."""
        return float(self.information[1, 1]) + MOST_FLAW**-2

    @property
    def mean_step(self) -> float:
        """The one step that best fits the folds seen, offsets included."""
        return 1 + float(self.information[1, 1:] @ self.flaws[1:]) / self.step_information

    def at(self, counts: Integers) -> Floats:
        """What the board subtracts at each count, once it has settled."""
        if not self.counts.size:
            return np.asarray(self.step * counts)
        places = np.searchsorted(self.counts[:-1], counts)
        return np.asarray(self.step * counts + self.flaws[2:][places] * (self.counts[places] == counts))

    def knows(self, counts: Integers) -> bool:
        """Whether their offsets are measured to within the noise."""
        is_known = self.information.diagonal()[2:] * self.noise**2 > 1
        return set(counts.tolist()) <= set(self.counts[is_known].tolist())

    def without_tails(self, values: Floats) -> Floats:
        """The filter 1 - decay/z, behind which a fold spoils only one sample."""
        filtered = values.copy()
        filtered[..., 1:] -= self.decay * values[..., :-1]
        return filtered

    def effects(self, counts: Floats, errors: Floats) -> Floats:
        """A row for each flaw: what one unit of it adds to the signal. `counts` need not be whole."""
        stairs = np.maximum(1 - np.abs(counts - self.counts[:, None]), 0)
        return np.vstack([-np.append(0, errors[:-1]), self.without_tails(np.vstack([counts, stairs]))])

    def carried_to(self, counts: Integers, folds: int, memory: float) -> "Feedback":
        """For a new block with these counts and so many folds. Evidence lasts `memory` folds a count."""
        # A count is forgotten once its evidence says less than the prior does.
        kept = np.flatnonzero(self.information.diagonal()[2:] > UNEVENNESS**-2)
        union = np.union1d(self.counts[kept], counts[np.abs(counts) <= MOST_COUNT])
        old, new = (np.append([0, 1], 2 + each) for each in (kept, np.searchsorted(union, self.counts[kept])))
        size = union.size + 2
        fade = np.exp(-folds / (memory * size))
        flaws, information, score = np.zeros(size), np.zeros((size, size)), np.zeros(size)
        flaws[new], score[new] = self.flaws[old], fade * self.score[old]
        information[new[:, None], new] = fade * self.information[old[:, None], old]
        sums = fade * self.folds + folds, fade * self.settling, fade * self.bend
        return Feedback(union, flaws, information, score, *sums)

    def with_evidence(self, information: Floats, score: Floats, bend: Floats) -> "Feedback":
        """The likeliest flaws, given one more block.

        If the two explain far less together than apart, the board has changed, and only the new one is kept.
        """
        new = replace(self, information=information, score=score)
        both = replace(self, information=self.information + information, score=self.score + score)
        conflict = self._explained + new._explained - both._explained
        kept = both if conflict < PROOF * score.size else new
        return replace(kept._solved(score.size), bend=self.bend + bend)

    def proven(self, doubt: float) -> "Feedback":
        """Without the flaws that may be false. doubt: the chi-squared that errors at the folds can feign."""
        squares = self._factors[1] ** 2
        of_step, of_offsets = squares[1], max(squares[2:].sum() - 2 * self.counts.size, 0)  # Akaike's penalty
        if of_step + of_offsets < PROOF + doubt:
            return self._solved(1)
        return self._solved(2 if of_offsets < PROOF + min(doubt, of_step) else squares.size)

    @cached_property
    def _priors(self) -> Floats:
        return np.append([MOST_FLAW, MOST_FLAW], UNEVENNESS * (self.counts != 0))  # count 0 subtracts nothing

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        """The Cholesky factor, and parts whose squares are the chi-squared that each next flaw explains."""
        priors = self._priors
        lower = lapack.dpotrf(self.information * priors * priors[:, None] + np.eye(priors.size), lower=1)[0]
        return lower, lapack.dtrtrs(lower, priors * self.score, lower=1)[0]

    @property
    def _explained(self) -> float:
        return float(self._factors[1] @ self._factors[1])

    def _solved(self, count: int) -> "Feedback":
        """For the first `count` flaws, with the others held at 0."""
        lower, parts = self._factors
        flaws = (
            self._priors * lapack.dtrtrs(lower, parts * (np.arange(parts.size) < count), lower=1, trans=1)[0]
        )
        if abs(flaws[1]) > MOST_FLAW:  # the signal's own edges have been taken for folds
            flaws[1:] = 0
        return replace(self, flaws=flaws)
