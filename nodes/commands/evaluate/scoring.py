"""How a method did against the truth, which only this side of the evaluation sees."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np

from nodes.dsp import Unfolded
from nodes.dsp.jit import Flags, Floats, Integers
from nodes.formats.write import staged

SLIP_WINDOW = 32  # a slip is flagged if a sample this near to it is untrusted
STRAY = 0.6  # fold steps from the input: half of one, and a little for noise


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


def errors_of(result: Unfolded, volts: Floats) -> Floats:
    """Against the board's input, with each stretch on its own level unless it is anchored."""
    errors: Floats = result.samples - volts
    for rows in np.split(np.arange(errors.size), np.flatnonzero(result.breaks)):
        if (judged := errors[rows][result.trusted[rows]]).size:
            errors[rows] -= np.median(judged) * ~result.anchored[rows]
    return errors


def strays(result: Unfolded, volts: Floats, step: float) -> int:
    """How many trusted samples break the promise, on a board whose late samples have no one true fold."""
    return int(np.count_nonzero(result.trusted & (np.abs(errors_of(result, volts)) > STRAY * step)))


def holds_on(result: Unfolded) -> bool:
    return bool(result.trusted.mean() >= 0.95 and result.breaks.sum() <= 5)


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

    def score(self) -> Any: ...


def write_csv(path: Path, scores: Mapping[Any, Any], columns: Sequence[str]) -> None:
    """A row for each trial: those of its fields named in `columns`, and its score."""
    rows = [
        {name: getattr(trial, name) for name in columns} | asdict(score) for trial, score in scores.items()
    ]
    with staged(path) as partial, partial.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
