"""What to expect of a signal before any of it is unfolded: a ladder of loudnesses and noise levels."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.methods.tracking.lattice import Lattice, reduced_lattice
from nodes.dsp.methods.tracking.predictor import (
    ORDER,
    Predictor,
    band_covariance,
    edge_covariance,
    predictor_for,
    sloping_covariance,
)
from nodes.dsp.model.band import Band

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
KNEES = (0.1, 0.3)  # shares of the band, above which a natural signal's spectrum falls
SLOPING_PRIORS = ((3.0, 0.001), (3.0, 0.003), (10.0, 0.003))  # loudness, noise
RESONANCES = (0.85, 0.45, 0.1)  # shares of the band
KICKS = ((0.02, 0.004), (0.07, 0.008))  # kick, noise
UNSTATED_BANDS = tuple(Band(0.0, high) for high in (0.012, 0.04, 0.1, 0.18, 0.26))


class Priors(NamedTuple):
    """Each field stacks the arrays of every prior, sharpest first, so that one kernel can try them all."""

    bands: tuple[Band, ...]
    predictors: Predictor
    lattices: Lattice

    @property
    def are_wide(self) -> bool:
        return any(band.is_wide for band in self.bands)

    def predictor(self, index: int, mean: float) -> Predictor:
        return Predictor(*(stack[index] for stack in self.predictors)).about(mean)

    def likeliest_for(self, signal: Floats) -> int:
        """Of an unfolded stretch that is longer than ORDER."""
        spreads = self.predictors.spread[:, ORDER]
        return int(np.argmin(np.log(spreads) + np.mean(self._errors(signal) ** 2, axis=0) / (2 * spreads**2)))

    def roughness(self, signal: Floats) -> float:
        """Its cost under the best prior, were the errors Cauchy's: a few large ones beat many small ones."""
        return float(np.log(SPREADS[0] ** 2 + self._errors(signal) ** 2).sum(axis=0).min())

    def _errors(self, signal: Floats) -> Floats:
        runs = np.lib.stride_tricks.sliding_window_view(signal - signal.mean(), ORDER + 1)
        return np.asarray(runs[:, ORDER:] - runs[:, :ORDER] @ self.predictors.taps[:, ORDER].T)


@lru_cache(maxsize=32)
def ladder(band: Band | None, window: int) -> Priors:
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


@lru_cache(maxsize=32)
def rescuers(band: Band) -> list[Predictor]:
    """For a sudden onset in a wide band, or a corner in a narrow one."""
    if band.low:
        return []
    size, (kick, noise) = ORDER + 1, KICKS[-1]
    if band.is_wide:
        shape = sloping_covariance(KNEES[0] * band.high, band.high, size)
        covariances = [
            loudness**2 * shape + noise**2 * np.eye(size) for loudness, noise in SLOPING_PRIORS[:2]
        ]
    else:
        covariances = [
            edge_covariance(share * band.high, kick, size) + noise**2 * np.eye(size)
            for share in RESONANCES[:2]
        ]
    return [predictor_for(UNKNOWN_MEAN + each) for each in covariances]


def _covariances(band: Band, size: int) -> Iterator[Floats]:
    for loudness, noise in product(LOUDNESSES, NOISES):
        yield band_covariance(band, loudness, noise, size)
    skirt = (ROLL_OFF - 1) * (band.high - band.low)
    for loudness, noise in ROLL_OFF_PRIORS:
        yield band_covariance(
            Band(max(band.low - skirt, 0), min(band.high + skirt, 0.5)), loudness, noise, size
        )
    for knee, (loudness, noise) in product(() if band.low else KNEES, SLOPING_PRIORS):
        yield loudness**2 * sloping_covariance(knee * band.high, band.high, size) + noise**2 * np.eye(size)
    for share, (kick, noise) in product(RESONANCES, KICKS):
        yield edge_covariance(band.low + share * (band.high - band.low), kick, size) + noise**2 * np.eye(size)
