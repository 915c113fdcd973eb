"""The paper's twelve experiments on the simulated board, and what each method is told of them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from nodes.board import EXPERIMENTS, Board, Experiment, Record
from nodes.board.experiments import Verdict
from nodes.commands.evaluate.scoring import Score
from nodes.commands.methods import Method
from nodes.dsp import Unfolded, published, unfold
from nodes.dsp.jit import Floats, Integers
from nodes.dsp.methods.blocks.stopband import GUARD_BAND

PUBLISHED = "published."
METHODS = (
    *("published.usalg", "usalg", "published.lp", "lp", "published.uslse", "uslse"),
    *("published.b2r2", "auto", "published.fourier_prony", "counts"),
)
SEEDS = 100
SAMPLES = 500  # as in the paper

LP_TAPS = 16  # the paper does not give its P
TRAINING_SAMPLES, TRAINING_SEED = 200_000, 2**31  # for LP's covariance, from a record that is never scored

RECOVERS = 0.95  # least share of records that are exact
MINOR_ERRORS = 0.9  # least share of samples that are right


@dataclass(frozen=True)
class Run:
    experiment: str
    method: Method
    seeds: int
    samples: int
    board: Board

    def __str__(self) -> str:
        return f"{self.method} on {self.experiment}"

    @property
    def is_published(self) -> bool:
        return _is_published(self.method)

    @property
    def papers_verdict(self) -> Verdict | None:
        return EXPERIMENTS[self.experiment].verdicts.get(str(self.method).removeprefix(PUBLISHED))

    def score(self) -> Score:
        outcomes = map(self.unfold, range(self.seeds))
        return sum((Score.of(result, record.folds) for record, result in outcomes), Score())

    def unfold(self, seed: int) -> tuple[Record, Unfolded]:
        experiment = EXPERIMENTS[self.experiment]
        record = experiment.record(self.samples, seed, self.board)
        if not self.is_published:
            return record, self._ours(experiment, record)
        folds = self._as_published(experiment, record)
        return record, Unfolded(record.y + 2 * Board.threshold * folds, folds, np.zeros(len(folds), bool))

    def _ours(self, experiment: Experiment, record: Record) -> Unfolded:
        """As in the paper, only `counts` sees the board's counts, and only `usalg` is told the amplitude."""
        counts = record.counts if self.method == "counts" else None
        peak = experiment.signal.amplitude / Board().step
        options: dict[str, Any] = {"peak": peak} if self.method == "usalg" else {}
        settings = Board.threshold, Board.rate, experiment.bandwidth, self.method
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a flawed board's step
            return unfold(record.y, *settings, counts, clipped=record.clipped, **options)

    def _as_published(self, experiment: Experiment, record: Record) -> Integers:
        """Each is told what its paper takes as known, which for three of them is some of the truth."""
        y, threshold, rate, bandwidth = record.y, Board.threshold, Board.rate, experiment.bandwidth
        guarded = bandwidth + GUARD_BAND * rate  # the same room for keying edges as USLSE has
        match str(self.method).removeprefix(PUBLISHED):
            case "usalg":
                return published.usalg(y, threshold, rate, bandwidth, experiment.signal.amplitude)
            case "lp":
                covariance = _covariance(self.experiment, self.board)
                return published.lp(y, threshold, covariance, _unfolded(record)[:LP_TAPS])
            case "uslse":
                return published.uslse(y, threshold, rate, bandwidth)
            case "b2r2":
                folded = np.flatnonzero(record.folds)
                return published.b2r2(y, threshold, rate, guarded, (folded[0], folded[-1] + 1))
            case _:
                jumps = int(np.count_nonzero(np.diff(record.folds)))
                return published.fourier_prony(y, threshold, rate, guarded, jumps)


def trials(methods: Sequence[Method], seeds: int, samples: int, board: Board) -> list[Run]:
    """The published forms solve a record as one block, at a cost that soars with its length."""
    lengths = {method: SAMPLES if _is_published(method) else samples for method in methods}
    return [Run(name, method, seeds, lengths[method], board) for name in EXPERIMENTS for method in methods]


def verdict(score: Score) -> Verdict:
    if score.exact >= RECOVERS:
        return "recovers"
    return "minor errors" if score.right >= MINOR_ERRORS else "fails"


def _is_published(method: Method) -> bool:
    return isinstance(method, str) and method.startswith(PUBLISHED)


def _unfolded(record: Record) -> Floats:
    return record.y + 2 * Board.threshold * record.folds


@lru_cache(maxsize=1)
def _covariance(experiment: str, board: Board) -> Floats:
    volts = _unfolded(EXPERIMENTS[experiment].record(TRAINING_SAMPLES, TRAINING_SEED, board))
    return np.correlate(np.pad(volts, (0, LP_TAPS)), volts) / len(volts)
