"""Models of a smooth signal in white noise. Each is a Gaussian prior, so it gives any window a likelihood."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.jit import Floats, Singles, one_blas_thread
from nodes.dsp.model import spectra
from nodes.dsp.model.band import Band

WINDOW = 48  # samples. The cost grows with its square, and an event needs some twenty on either side.
SPIKE, STEP, RAMP = range(3)  # the shapes that begin at one sample. Each is the running sum of the last.

# The ladders. A model still fits if it is off by half of the ratio between two rungs.
BANDWIDTHS = (0.004, 0.012, 0.03, 0.06, 0.11, 0.18, 0.3)  # cycles a sample, of the flat spectra
KNEES = {4: 0.02, 3: 0.008, 2: 0.003}  # of the falling ones, by their order
SIGNAL_TO_NOISE = (1e1, 1e3, 1e5, 1e7, 1e9)


class Smoothness(NamedTuple):
    """A stack of models."""

    leftover: Floats  # (models, shape, where it begins, WINDOW): what the model leaves of each shape
    energy: Floats  # (models, shape, where it begins): of that. An extra shape is a step times a ramp.
    step_filter: Singles  # (models, WINDOW / 2): the size of a step in the middle, in units of the noise
    vagueness: Floats  # (models,): nats that it pays for all that it could have explained


def smoothness_for(band: Band | None) -> Smoothness:
    """A stated band may be wrong, so it only adds to the usual ones, and only if none is like it."""
    return _smoothness(band if band and (band.low or band.high > BANDWIDTHS[-2]) else None)


def shapes_of(size: int) -> Floats:
    """(shape, where it begins, size)."""
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    return np.stack([lag == 0, lag <= 0, np.maximum(1 - lag, 0)], dtype=float)


@lru_cache(maxsize=8)
def _smoothness(band: Band | None) -> Smoothness:
    shapes = [spectra.flat(each) for each in (*(Band(0.0, high) for high in BANDWIDTHS), band) if each]
    shapes += [spectra.falling(knee, order) for order, knee in KNEES.items()]
    with one_blas_thread():
        covariances = [spectra.covariance_of(each, WINDOW) for each in shapes]
        models = [_model(ratio * each) for each in covariances for ratio in SIGNAL_TO_NOISE]
    return Smoothness._make(map(np.array, zip(*models, strict=True)))


def _model(covariance: Floats) -> tuple[Floats, Floats, Singles, float]:
    leftover, vagueness = _leftover(covariance)
    energy = np.sum(
        shapes_of(WINDOW)[[SPIKE, STEP, RAMP, STEP]] * leftover[[SPIKE, STEP, RAMP, RAMP]], axis=2
    )
    step = _leftover(covariance[: WINDOW // 2, : WINDOW // 2])[0][STEP, WINDOW // 4]
    return leftover, energy, (step / np.sqrt(step[WINDOW // 4 :].sum())).astype(np.float32), vagueness


def _leftover(covariance: Floats) -> tuple[Floats, float]:
    size = len(covariance)
    rest = np.linalg.svd(np.vander(np.arange(size), 2))[0][:, 2:]  # any straight line is smooth
    power, modes = np.linalg.eigh(rest.T @ covariance @ rest)
    power, modes = 1 + power.clip(0), rest @ modes
    return shapes_of(size) @ (modes / power) @ modes.T, np.log(power).sum() / 2
