"""What to expect of a signal before any of it is unfolded: a ladder of spectra, loudnesses and noises."""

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
    for_beam: list[int]  # those of a bench signal on a rough board, from which the beam can start
    for_onsets: list[int]  # those of loud speech, which follow an onset that defeats the greedy step


class _Rung(NamedTuple):
    band: Band
    predictor: Predictor
    covariance: Floats
    is_loud_speech: bool


@lru_cache(maxsize=32)
def priors_for(band: Band | None) -> Priors:
    tried = [band] if band else [Band(0.0, high) for high in UNSTATED_BANDS]
    rungs = [rung for each in tried for rung in _rungs(each)]
    rungs.sort(key=lambda rung: rung.predictor.spread[ORDER])
    bands, predictors, covariances, is_loud_speech = zip(*rungs, strict=True)
    taps, spreads = (
        np.array([each.taps[ORDER] for each in predictors]),
        np.array([each.spread for each in predictors]),
    )
    lattices = Lattice._make(map(np.stack, zip(*map(reduced_lattice, covariances), strict=True)))
    loudness, spread = spreads[:, 0], spreads[:, ORDER].copy()
    for_beam = np.flatnonzero((loudness > 1.2) & (loudness < 4) & (spread > 0.04) & (spread < 0.17)).tolist()
    for_onsets = np.flatnonzero(is_loud_speech).tolist() if band and band.is_wide else []
    return Priors(bands, predictors, taps, spread, lattices, for_beam, for_onsets)


def _rungs(band: Band) -> Iterator[_Rung]:
    """A window's mean is unknown by a fold step or so, since only the fraction of one can matter."""
    skirt, speech = (band.high - band.low) / 4, spectra.falling(band.high / 10, 2, band.high)
    filtered = spectra.flat(Band(max(band.low - skirt, 0), band.high + skirt))
    shapes = [(spectra.flat(band), LOUDNESSES, NOISES), (filtered, LOUDNESSES[1:5], NOISES[1:3])]
    if not band.low:
        shapes += [
            (speech, LOUDNESSES[2:5], NOISES[1:3]),  # or an ECG
            (spectra.falling(band.high, 2), LOUDNESSES[:3], NOISES[2:3]),  # keyed tones
            (spectra.falling(band.high / 4, 2), LOUDNESSES[:4], NOISES[2:3]),  # pulses
        ]
    for spectrum, loudnesses, noises in shapes:
        shape = spectra.covariance_of(spectrum, WINDOW)
        for loudness, noise in product(loudnesses, noises):
            covariance = 1 + loudness**2 * shape + max(noise, 1e-6 * loudness) ** 2 * np.eye(WINDOW)
            predictor = predictor_for(covariance[: ORDER + 1, : ORDER + 1])
            if SPREADS[0] < predictor.spread[ORDER] < SPREADS[1]:
                yield _Rung(band, predictor, covariance, spectrum is speech and loudness == 10)
