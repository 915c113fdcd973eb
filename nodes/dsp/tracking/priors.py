"""What to expect of a signal before any of it is unfolded: a ladder of loudnesses and noise levels."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.tracking.lattice import Lattice, reduced_lattice
from nodes.dsp.tracking.predictor import ORDER, Predictor, band_covariance, edge_covariance, predictor_for

# Deviations, in fold steps
LOUDNESSES = (0.3, 1.2, 3.5, 10.0, 40.0, 200.0, 1000.0)
NOISES = (0.0003, 0.0015, 0.005, 0.014, 0.035, 0.065, 0.11)
SPREADS = (0.015, 0.22)  # a sharper prior adds nothing, and a vaguer one cannot lock

UNKNOWN_MEAN = 1.0  # its variance; only the fraction of a fold can matter

ROLL_OFF = 1.25  # a real filter's band ends this far past its nominal edge
ROLL_OFF_PRIORS = (
    (1.5, 0.005),
    (8.0, 0.0015),
    (8.0, 0.005),
    (40.0, 0.0015),
    (40.0, 0.005),
)  # loudness, noise
RESONANCES = (0.85, 0.45, 0.1)  # shares of the band
KICKS = ((0.02, 0.004), (0.07, 0.008))  # kick, noise
UNSTATED_BANDS = (0.012, 0.04, 0.1, 0.18, 0.26)  # cycles a sample; tried when no bandwidth is given


class Priors(NamedTuple):
    """Each field stacks the arrays of every prior, sharpest first, so that one kernel can try them all."""

    bands: tuple[float, ...]
    predictors: Predictor
    lattices: Lattice

    def predictor(self, index: int, mean: float) -> Predictor:
        taps, _, spread = (stack[index] for stack in self.predictors)
        return Predictor(taps.copy(), mean * (1 - taps.sum(axis=1)), spread.copy())

    def likeliest_for(self, signal: Floats) -> int:
        """Of an unfolded stretch that is longer than ORDER."""
        runs = np.lib.stride_tricks.sliding_window_view(signal - signal.mean(), ORDER + 1)
        errors = runs[:, ORDER:] - runs[:, :ORDER] @ self.predictors.taps[:, ORDER].T
        spreads = self.predictors.spread[:, ORDER]
        return int(np.argmin(np.log(spreads) + np.mean(errors**2, axis=0) / (2 * spreads**2)))


@lru_cache(maxsize=32)
def ladder(band: float | None, window: int) -> Priors:
    """The priors for a band, with lattices over `window` samples."""
    rungs = [
        (predictor_for(covariance[: ORDER + 1, : ORDER + 1].copy()), covariance[:window, :window], tried)
        for tried in (UNSTATED_BANDS if band is None else (band,))
        for covariance in (UNKNOWN_MEAN + each for each in _covariances(tried, max(window, ORDER + 1)))
    ]
    rungs = [rung for rung in rungs if SPREADS[0] < rung[0].spread[ORDER] < SPREADS[1]]
    predictors, covariances, bands = zip(*sorted(rungs, key=lambda rung: rung[0].spread[ORDER]), strict=True)
    lattices = [reduced_lattice(covariance) for covariance in covariances]
    return Priors(
        bands,
        Predictor(*map(np.stack, zip(*predictors, strict=True))),
        Lattice(*map(np.stack, zip(*lattices, strict=True))),
    )


def _covariances(band: float, size: int) -> Iterator[Floats]:
    for loudness, noise in product(LOUDNESSES, NOISES):
        yield band_covariance(band, loudness, noise, size)
    for loudness, noise in ROLL_OFF_PRIORS:
        yield band_covariance(min(ROLL_OFF * band, 0.5), loudness, noise, size)
    for share, (kick, noise) in product(RESONANCES, KICKS):
        yield edge_covariance(share * band, kick, size) + noise**2 * np.eye(size)
