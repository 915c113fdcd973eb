"""What to expect of a signal before any of it is unfolded: a ladder of loudnesses and noise levels."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats
from nodes.dsp.model import spectra
from nodes.dsp.model.band import Band
from nodes.dsp.model.lattice import Lattice, reduced_lattice
from nodes.dsp.model.predictor import ORDER, Predictor, predictor_for

WINDOW = 64  # samples that are rounded at once. The lattices cost its fourth power.

# Deviations, in fold steps. A prior still works if it is off by half of the ratio between two rungs.
LOUDNESSES = (0.3, 1.2, 3.5, 10.0, 40.0, 200.0, 1000.0)
NOISES = (0.0003, 0.0015, 0.005, 0.014, 0.035, 0.065, 0.11)
SPREADS = (0.015, 0.22)  # of the prediction: a sharper prior adds nothing, and a vaguer one cannot lock
UNSTATED_BANDS = (0.012, 0.04, 0.1, 0.18, 0.26)  # cycles a sample: from 42x to 2x oversampling


class Priors(NamedTuple):
    """Sharpest first. The arrays are stacks, so that one kernel can try them all."""

    bands: tuple[Band, ...]
    predictors: tuple[Predictor, ...]
    taps: Floats
    spreads: Floats
    lattices: Lattice
    onsets: list


@lru_cache(maxsize=32)
def priors_for(band: Band | None) -> Priors:
    rungs = []
    for each in [band] if band else [Band(0.0, high) for high in UNSTATED_BANDS]:
        for covariance in _covariances(each):
            predictor = predictor_for(covariance[: ORDER + 1, : ORDER + 1])
            if SPREADS[0] < predictor.spread[ORDER] < SPREADS[1]:
                rungs.append((each, predictor, covariance))
    bands, predictors, covariances = zip(*sorted(rungs, key=lambda rung: rung[1].spread[ORDER]), strict=True)
    taps, spreads = (np.array([each[field][ORDER] for each in predictors]) for field in (0, 1))
    lattices = Lattice._make(map(np.stack, zip(*map(reduced_lattice, covariances), strict=True)))
    return Priors(
        bands,
        predictors,
        taps,
        spreads,
        lattices,
        [
            i
            for i, (_, _, c) in enumerate(sorted(rungs, key=lambda rung: rung[1].spread[ORDER]))
            if c[0, 1] == _onset(band or Band(0, 0.1))
        ],
    )


def _covariances(band: Band) -> Iterator[Floats]:
    """Of a window. Its mean is unknown by a fold step or so, since only the fraction of one can matter."""
    skirt = (band.high - band.low) / 4
    shapes = [
        (spectra.flat(band), LOUDNESSES, NOISES),
        (
            spectra.flat(Band(max(band.low - skirt, 0), band.high + skirt)),
            LOUDNESSES[1:5],
            NOISES[1:3],
        ),  # a real filter
    ]
    if not band.low:
        shapes += [
            (spectra.falling(band.high / 10, 2, band.high), LOUDNESSES[2:5], NOISES[1:3]),  # speech, ECG
            (spectra.falling(band.high, 2), LOUDNESSES[:3], NOISES[2:3]),  # keyed tones
            (spectra.falling(band.high / 4, 2), LOUDNESSES[:4], NOISES[2:3]),  # pulses
        ]
    for spectrum, loudnesses, noises in shapes:
        shape = spectra.covariance_of(spectrum, WINDOW)
        for loudness, noise in product(loudnesses, noises):
            yield 1 + loudness**2 * shape + max(noise, 1e-6 * loudness) ** 2 * np.eye(WINDOW)


def _onset(band):
    return (
        (1 + 10.0**2 * spectra.covariance_of(spectra.falling(band.high / 10, 2, band.high), WINDOW))[0, 1]
        if band.high > 0.11
        else 0
    )
