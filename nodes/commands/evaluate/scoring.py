"""How a method did against the truth, which only this side of the evaluation sees."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from nodes.dsp import Unfolded
from nodes.dsp.jit import Flags, Integers
from nodes.formats.write import staged

SLIP_WINDOW = 32  # a slip is flagged if a sample this near to it is untrusted


def fold_error(folds: Integers, truth: Integers) -> Integers:
    """Less the commonest shift, since modulo samples fix a signal only up to a whole number of folds."""
    shifts, times = np.unique(folds - truth, return_counts=True)
    return np.asarray(folds - truth - shifts[times.argmax()])


def misleading(result: Unfolded, truth: Integers) -> Flags:
    """The trusted samples that break the promise: off their stretch's level or, if anchored, the true one."""
    error = result.folds - truth
    for rows in np.split(np.arange(error.size), np.flatnonzero(result.breaks)):
        assumed = rows[result.trusted[rows] & ~result.anchored[rows]]
        if assumed.size:
            error[assumed] = fold_error(result.folds[assumed], truth[assumed])
    return np.asarray(result.trusted & (error != 0))


@dataclass(frozen=True)
class Score:
    """Counts, so that the scores of several records add up."""

    records: int = 0
    exact_records: int = 0
    samples: int = 0
    wrong: int = 0
    untrusted: int = 0
    wrong_yet_trusted: int = 0
    slips: int = 0
    unflagged_slips: int = 0

    @classmethod
    def of(cls, result: Unfolded, truth: Integers) -> Self:
        """Scores one record against its true folds."""
        error, trusted = fold_error(result.folds, truth), result.trusted
        wrong, slips = error != 0, np.diff(error) != 0
        flagged = np.convolve(~trusted, np.ones(2 * SLIP_WINDOW + 1))[SLIP_WINDOW + 1 : -SLIP_WINDOW] > 0
        misled = misleading(result, truth)
        counts = (int(flags.sum()) for flags in (wrong, ~trusted, misled, slips, slips & ~flagged))
        return cls(1, int(not wrong.any()), len(error), *counts)

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    @property
    def exact(self) -> float:
        """The share of records with no wrong sample."""
        return self.exact_records / self.records

    @property
    def right(self) -> float:
        """The share of samples on the right fold."""
        return 1 - self.wrong / self.samples


class Trial(Protocol):
    """One method on one case, over several seeds. A frozen dataclass, whose repr identifies the work."""

    def score(self) -> Score: ...


def write_csv(path: Path, scores: Mapping[Any, Score], columns: Sequence[str]) -> None:
    """A row for each trial: those of its fields named in `columns`, and its score."""
    rows = [
        {name: getattr(trial, name) for name in columns} | asdict(score) for trial, score in scores.items()
    ]
    with staged(path) as partial, partial.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
