"""Models of a smooth signal in white noise. Each is a Gaussian prior, so it gives any window a likelihood."""

from functools import lru_cache

import numpy as np

from nodes.dsp.jit import Floats, Records, one_blas_thread, step_kernel
from nodes.dsp.model.band import Band

WINDOW = 48  # samples
TAPS = 24  # of the filters that run on every sample
HIGHEST = (0.004, 0.012, 0.03, 0.06, 0.11, 0.18, 0.3)  # cycles a sample, of the flat spectra
SLOPES = ((0.02, 4), (0.008, 3), (0.003, 2))  # spectra that fall off as a filter does: its corner and order
SIGNAL_TO_NOISE = (1e1, 1e3, 1e5, 1e7, 1e9)
NOISE_FLOOR = 0.002  # fold steps; a 12-bit board has as much

SPIKE, STEP, RAMP, STEP_BY_RAMP = range(4)  # the shapes that events are made of

MODEL = np.dtype(
    [
        ("leftover", float, (3, WINDOW, WINDOW)),  # what it leaves of each shape, by where that begins
        ("energy", float, (4, WINDOW)),  # the energy of that
        ("filters", np.float32, (2, TAPS)),  # the size of a SPIKE in the middle; a STEP there, in deviations
        ("vagueness", float),  # nats that it pays for all that it could have explained
    ],
    align=True,
)


@lru_cache(maxsize=8)
def models_for(band: Band | None) -> Records:
    """One for each spectrum and SIGNAL_TO_NOISE. A stated band is only one more: it may be wrong."""
    lags, frequencies = np.arange(WINDOW), np.fft.rfftfreq(1 << 13)
    bands = [Band(0.0, high) for high in HIGHEST]
    if band and (band.low or band.high > HIGHEST[-2]):
        bands.append(band)
    sloping = [np.fft.irfft(1 / (1 + (frequencies / knee) ** (2 * order)))[lags] for knee, order in SLOPES]
    correlations = [each.correlation(lags) for each in bands] + [each / each[0] for each in sloping]
    with one_blas_thread():
        return np.array([_model(ratio * each) for each in correlations for ratio in SIGNAL_TO_NOISE], MODEL)


@step_kernel
def are_neighbours(one: int, other: int) -> bool:
    rungs = len(SIGNAL_TO_NOISE)
    return abs(one // rungs - other // rungs) + abs(one % rungs - other % rungs) == 1


def _model(covariance: Floats) -> tuple[Floats, Floats, Floats, float]:
    shapes, leftover, vagueness = _leftover(covariance, WINDOW)
    energy = np.sum(shapes[[SPIKE, STEP, RAMP, STEP]] * leftover[[SPIKE, STEP, RAMP, RAMP]], axis=2)
    spike, step, _ = _leftover(covariance, TAPS)[1][:, TAPS // 2]
    filters = np.stack([spike / spike[TAPS // 2], step / np.sqrt(step[TAPS // 2 :].sum())])
    return leftover, energy, filters, vagueness


def _leftover(covariance: Floats, size: int) -> tuple[Floats, Floats, float]:
    lag = np.subtract.outer(np.arange(size), np.arange(size))
    shapes = np.stack([lag == 0, lag <= 0, np.maximum(1 - lag, 0)], dtype=float)
    rest = np.linalg.svd(np.vander(np.arange(size), 2))[0][:, 2:]  # any straight line is smooth
    power, modes = np.linalg.eigh(rest.T @ covariance[np.abs(lag)] @ rest)
    power, modes = 1 + power.clip(0), rest @ modes
    return shapes, shapes @ (modes / power) @ modes.T, np.log(power).sum() / 2
