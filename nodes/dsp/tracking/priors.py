"""What to expect of a signal before any of it is unfolded: a ladder of loudnesses and noise levels."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nodes.dsp.tracking.lattice import Lattice, reduced_lattice
from nodes.dsp.tracking.predictor import ORDER, Predictor, band_covariance, edge_covariance, predictor_for
from nodes.jit import Floats

LOUDNESSES = (0.3, 1.5, 8.0, 40.0, 200.0, 1000.0)  # deviations, in fold steps
NOISES = (0.0003, 0.0015, 0.005, 0.014, 0.035, 0.065, 0.11)
EDGES = ((0.015, 0.003), (0.05, 0.008), (0.03, 0.03))  # kicks and noise, in fold steps
SPREADS = (0.012, 0.22)  # a sharper prior adds nothing, and a vaguer one cannot lock
UNSTATED_BANDS = (0.008, 0.03, 0.06, 0.11, 0.18, 0.26)  # cycles a sample; tried when no bandwidth is given


class Priors(NamedTuple):
    """Each field stacks the arrays of every prior, so that one kernel can try them all."""

    bands: tuple[float, ...]
    predictors: Predictor
    lattices: Lattice

    def predictor(self, index: int, mean: float) -> Predictor:
        taps, _, spread = (stack[index] for stack in self.predictors)
        return Predictor(taps, mean * (1 - taps.sum(axis=1)), spread)


@lru_cache(maxsize=32)
def ladder(band: float | None, window: int) -> Priors:
    """The priors for a band, with lattices over `window` samples."""
    bands, predictors, lattices = [], [], []
    for tried in UNSTATED_BANDS if band is None else (band,):
        for covariance in _covariances(tried, max(window, ORDER + 1)):
            predictor = predictor_for(covariance[: ORDER + 1, : ORDER + 1].copy())
            if SPREADS[0] < predictor.spread[ORDER] < SPREADS[1]:
                bands.append(tried)
                predictors.append(predictor)
                # The added constant is an unknown mean, of which only the fraction of a fold can matter.
                lattices.append(reduced_lattice(covariance[:window, :window] + 1.0))
    return Priors(
        tuple(bands),
        Predictor(*map(np.stack, zip(*predictors, strict=True))),
        Lattice(*map(np.stack, zip(*lattices, strict=True))),
    )


def _covariances(band: float, size: int) -> Iterator[Floats]:
    for loudness, noise in product(LOUDNESSES, NOISES):
        yield band_covariance(band, loudness, noise, size)
    for kick, noise in EDGES:
        yield edge_covariance(band, kick, size) + noise**2 * np.eye(size)
