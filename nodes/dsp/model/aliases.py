"""Aliases: whole-number sequences inside the band. Adding one to the folds leaves every fit as good.

They are the polynomials, of which the level is the first, and the oscillations with a period of 6, 4, 3 or 2
samples. Only their size gives them away, and only over a long stretch.
"""

from functools import lru_cache

import numpy as np

from nodes.dsp.jit import Flags, Floats, Integers
from nodes.dsp.model.band import Band

DEGREE = 3  # of the polynomials. A higher one outgrows any signal within a window.

# Each period has the gain in x[n] = gain * x[n - 1] - x[n - 2], and the amplitude of its smallest case.
OSCILLATIONS = {6: (1, 1.15), 4: (0, 0.71), 3: (-1, 0.67), 2: (-2, 1.0)}
# At these periods, a whole-number sequence of this amplitude is a pure tone to within a board's noise.
NEAR_ALIASES = dict.fromkeys((12, 10, 8, 5), 20.0)


def alias_in(signal: Floats, band: Band, is_known: Flags | None = None) -> Integers:
    """The alias whose removal leaves the known samples smallest, by Babai's nearest plane."""
    periods = tuple(period for period in OSCILLATIONS if _is_inside(period, band))
    shapes, duals = _basis(signal.size, periods)
    if is_known is not None:
        duals = _duals(shapes, taper(signal.size) * (is_known + 1e-6))
    alias = np.zeros(signal.size)
    for shape, dual in zip(shapes[::-1], duals[::-1], strict=True):
        if times := round(dual @ (signal - alias)):
            alias += times * shape
    return alias.astype(np.int64)


def is_ambiguous(signal: Floats, band: Band) -> bool:
    """Whether this reading might be the true signal plus an alias.

    It is not, if it has next to nothing where the aliases are: then every other reading has much more.
    """
    if signal.size < 12 * signal.std():  # a ramp of one fold a sample would have 3.5 times that deviation
        halves = np.array_split(np.diff(signal), 2)
        if max(abs(half @ taper(half.size)) for half in halves) > 0.3:
            return True
    for period, (_, amplitude) in OSCILLATIONS.items():
        if _is_inside(period, band):
            line, beside = np.array(_line_at(signal, period)) / amplitude
            if beside > 0.19 or line > np.clip(6 * beside, 0.06, 0.3):
                return True
    for period, amplitude in NEAR_ALIASES.items():
        if _is_inside(period, band) and np.ptp(signal) > 2 * amplitude:
            line, beside = _line_at(signal, period)
            if line > max(amplitude, 6 * beside):
                return True
    return False


@lru_cache(maxsize=16)
def taper(size: int) -> Floats:
    """Weights for a mean that part of a cycle at either end cannot sway."""
    weights = (np.arange(1.0, size + 1) * np.arange(size, 0, -1)) ** 2
    return np.asarray(weights / weights.sum())


def _is_inside(period: int, band: Band) -> bool:
    """A short predictor's pass band ends softly, about a tenth past its edges."""
    return 0.9 * band.low < 1 / period < 1.1 * band.high


def _line_at(signal: Floats, period: int) -> tuple[float, float]:
    """The spectrum's peak in the taper's main lobe at that period, and its rms in the bins beside."""
    turned = (
        (signal - signal.mean()) * taper(signal.size) * np.exp(-2j * np.pi / period * np.arange(signal.size))
    )
    amplitudes = 2 * np.abs(np.fft.fft(turned)[np.arange(-8, 9)])
    return amplitudes[6:-6].max(), np.sqrt(np.mean(np.r_[amplitudes[:6], amplitudes[-6:]] ** 2))


@lru_cache(maxsize=16)
def _basis(size: int, periods: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Each shape drives the next, so that whole combinations of them reach every alias."""
    shapes = [np.ones(size)]
    for period in periods:
        gain, ringing = OSCILLATIONS[period][0], [0.0, 0.0]
        for drive in shapes[-1].tolist():
            ringing.append(drive + gain * ringing[-1] - ringing[-2])
        shapes += [np.array(ringing[1:-1]), np.array(ringing[2:])]
    for _ in range(DEGREE):
        shapes.append(np.cumsum(shapes[-1]))
    return np.array(shapes), _duals(np.array(shapes), taper(size))


def _duals(shapes: Floats, weights: Floats) -> Floats:
    """Row i gives a signal's share of shape i, once the shapes before it are projected out."""
    roots = weights**0.25
    modes, triangle = np.linalg.qr((shapes * roots).T)
    return np.asarray((modes / np.diag(triangle)).T * roots)
