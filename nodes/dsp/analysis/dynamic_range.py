"""SINAD against input level: what an ADC gives without folding, and the dynamic range that a curve shows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.analysis.sines import WHOLE_BAND, aliased, decibels, within
from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band

OVERLOAD = 3.0  # dB below the best SINAD, where the range ends
POINTS = 4_096  # in one cycle of a clipped sine, whose harmonics beyond half this are negligible


class DynamicRange(NamedTuple):
    """Between two amplitudes. It `is_open` if no higher one was tried, so that it may reach further."""

    low: float
    high: float
    is_open: bool

    @property
    def decibels(self) -> float:
        return 2 * decibels(self.high / self.low)


def dynamic_range(amplitudes: Floats, sinads: Floats) -> DynamicRange | None:
    """From where SINAD is 0 dB to the highest amplitude at which it is within `OVERLOAD` of its best.

    The low end follows at 1 dB a dB from the lowest amplitude of the run above 0 dB that holds the best.
    """
    order = np.argsort(amplitudes)
    amplitudes, sinads = amplitudes[order], sinads[order]
    if not 0 < (best := sinads.max()) < np.inf:
        return None
    runs = np.cumsum(sinads <= 0)
    run = np.flatnonzero((runs == runs[sinads.argmax()]) & (sinads > 0))
    first, last = run[0], run[sinads[run] >= best - OVERLOAD][-1]
    low = amplitudes[first] / 10 ** (sinads[first] / 20)
    return DynamicRange(float(low), float(amplitudes[last]), bool(last == len(sinads) - 1))


@dataclass(frozen=True)
class PlainAdc:
    """It clips at ±`full_scale`. Its rounding is white noise, and so is `noise`, a standard deviation."""

    bits: int
    full_scale: float
    noise: float = 0.0

    def sinad(self, amplitude: float, frequency: float, band: Band = WHOLE_BAND) -> float:
        """For a sine in the middle of its range, at `frequency` in cycles a sample."""
        sine = amplitude * np.cos(2 * np.pi * np.arange(POINTS) / POINTS)
        powers = 2 * np.abs(np.fft.rfft(sine.clip(-self.full_scale, self.full_scale)) / POINTS) ** 2
        distortion = powers[2:] @ within(band, aliased(frequency * np.arange(2, len(powers))))
        step = 2 * self.full_scale / 2**self.bits
        noise = (step**2 / 12 + self.noise**2) * 2 * (band.high - band.low)
        return decibels(powers[1] / (noise + distortion))
