"""The four-parameter sine fit of IEEE 1241, on samples with gaps and breaks.

Frequencies are in cycles a sample.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nodes.dsp.jit import Flags, Floats, Integers
from nodes.dsp.model.band import Band

WHOLE_BAND = Band(0.0, 0.5)
FALSE_TONE = 1e-4  # the chance of finding a tone in a record of white noise
ROUNDING = 1e-12  # the relative error that floating point leaves in a sum over a long record
PADDING = 4  # points of a periodogram in each bin, so that its grid costs a peak under 0.1 dB
TOLERANCE = 0.01  # standard errors: a step of a fit that is shorter than this is the last
MOST_STEPS = 20  # of a fit, which bounds its cost where the signal is not what it models
MOST_GUESSES = 6  # peaks that are each fitted when there are gaps, which bounds that cost
IMAGE_POWER = 0.01  # of the highest peak: a sine whose crests are missing can show this much below its images
LEAST_STRETCH = 16  # samples: four for each parameter of the fit


@dataclass(frozen=True, eq=False)
class Record:
    """Samples with their indices, in stretches between breaks. Within one, the level holds and time runs on.

    The methods take arrays whose last axis is like `values`.
    """

    values: Floats
    indices: Integers
    sizes: Integers  # the number of values in each stretch

    @classmethod
    def of(cls, samples: Floats, breaks: Flags | None = None) -> Self:
        """Leaves out what is not finite."""
        indices = np.flatnonzero(np.isfinite(samples))
        sizes = np.array([len(indices)]) if breaks is None else np.bincount(np.cumsum(breaks)[indices])
        return cls(samples[indices], indices, sizes[sizes > 0])

    def __len__(self) -> int:
        return len(self.values)

    def holding(self, values: Floats) -> Self:
        return replace(self, values=values)

    def only(self, stretches: Flags) -> Self:
        kept = np.repeat(stretches, self.sizes)
        return type(self)(self.values[kept], self.indices[kept], self.sizes[stretches])

    @cached_property
    def starts(self) -> Integers:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def spans(self) -> Integers:
        """Each stretch's length, with its gaps."""
        return self.indices[self.starts + self.sizes - 1] - self.indices[self.starts] + 1

    @cached_property
    def grid(self) -> float:
        """The frequency to which a periodogram places a peak, and so the longest step that a fit takes."""
        return 1 / (PADDING * int(self.spans.max()))

    @cached_property
    def times(self) -> Floats:
        """In samples from the stretch's middle, where an error in frequency does not move the phase."""
        return self.centred(self.indices.astype(float))

    def spread(self, each: Floats) -> Floats:
        """From a value for each stretch to one for each sample."""
        return np.repeat(each, self.sizes, axis=-1)

    def centred(self, x: Floats) -> Floats:
        return x - self.spread(self._sums(x) / self.sizes)

    def along(self, x: Floats, column: Floats) -> Floats:
        """For each stretch, the multiple of `column` that is nearest `x`."""
        energy: Floats = np.maximum(self._sums(column**2), ROUNDING * self.sizes)
        return self._sums(x * column) / energy

    def without(self, x: Floats, column: Floats) -> Floats:
        """`x`, less its projection on `column` in each stretch."""
        return x - self.spread(self.along(x, column)) * column

    def periodogram(self) -> tuple[Floats, Floats]:
        """Frequencies, and about the power of a sine at each. Hann-windowed stretches add in power."""
        lags, centred = np.zeros(self.spans.max()), self.centred(self.values)
        for start, size, span in zip(self.starts, self.sizes, self.spans, strict=True):
            indices, values = self.indices[start : start + size], centred[start : start + size]
            filled = np.bincount(indices - indices[0], values * np.hanning(size + 2)[1:-1])
            lags[:span] += np.fft.irfft(np.abs(np.fft.rfft(filled, _fft_size(2 * span))) ** 2)[:span] / size
        points = _fft_size(PADDING * len(lags))
        power = 2 * np.fft.rfft(lags, points).real - lags[0]
        # A sine's power is half its squared amplitude, of which the window and one side leave a sixteenth.
        return np.linspace(0, 0.5, len(power)), 8 * np.maximum(power, 0) / len(self)

    def _sums(self, x: Floats) -> Floats:
        return np.add.reduceat(x, self.starts, axis=-1)


@dataclass(frozen=True, eq=False)
class Sine:
    """`amplitude * cos(2π * frequency * record.times + phase)`, with both given for each stretch.

    wave: that, less its mean over each stretch.
    """

    frequency: float
    amplitudes: Floats
    phases: Floats
    wave: Floats


def fit_sine(record: Record, band: Band = WHOLE_BAND) -> Sine:
    """The strongest sine in the band. The stretches share its frequency, and nothing else."""
    frequencies, power = peaks(record, band)
    guesses = {frequencies[0]}
    starts = np.union1d(record.starts, np.flatnonzero(np.diff(record.indices) > 1) + 1)
    if len(starts) > len(record.starts):
        # Gaps add images of a tone. If they recur with its period, those at its multiples may be higher.
        images = frequencies[power >= IMAGE_POWER * power[0]]
        guesses |= {*images[:MOST_GUESSES], images.min()}
        # Long gaps split a peak into many of nearly equal height. A fit within the bursts picks among them.
        bursts = replace(record, sizes=np.diff(starts, append=len(record)))
        if bursts.sizes.max() >= LEAST_STRETCH:
            rough = refine_sine(bursts.only(bursts.sizes >= LEAST_STRETCH), frequencies[0], band)
            guesses.add(frequencies[np.abs(frequencies - rough.frequency).argmin()])

    def misfit(sine: Sine) -> float:
        """Of two that fit alike, as when every other sample is missing, the lower wins."""
        return float(record.centred(record.values - sine.wave).var() * (len(record) + sine.frequency))

    return min((refine_sine(record, guess, band) for guess in guesses), key=misfit)


def refine_sine(record: Record, frequency: float, band: Band = WHOLE_BAND) -> Sine:
    """The best fit near `frequency`: Gauss-Newton steps in it, with the other three solved at each."""
    y, frequency = record.centred(record.values), max(float(frequency), record.grid)
    for _ in range(MOST_STEPS):
        angle = 2 * np.pi * frequency * record.times
        cos, sin = np.cos(angle), np.sin(angle)
        first, second = record.centred(cos), record.centred(sin)
        apart = record.without(second, first)
        b = record.along(y, apart)
        a = record.along(y - record.spread(b) * second, first)
        wave = record.spread(a) * first + record.spread(b) * second
        sine = Sine(frequency, np.hypot(a, b), np.arctan2(-b, a), wave)

        slope = 2 * np.pi * record.times * (record.spread(b) * cos - record.spread(a) * sin)
        slope = record.without(record.without(record.centred(slope), first), apart)
        misfit, weight = y - wave, float(slope @ slope)
        step = np.clip(slope @ misfit / weight, -record.grid, record.grid) if weight else 0
        frequency = float(np.clip(frequency + step, max(band.low, record.grid), band.high))
        if has_converged((frequency - sine.frequency) ** 2 * weight, misfit, y):
            break
    return sine


def has_converged(gain: float, misfit: Floats, y: Floats, tolerance: float = TOLERANCE) -> bool:
    """Whether a Gauss-Newton step that takes the energy `gain` from the misfit to `y` can be the last."""
    return bool(gain <= tolerance**2 * np.mean(misfit**2) + ROUNDING**2 * (y @ y))


def peaks(record: Record, band: Band = WHOLE_BAND) -> tuple[Floats, Floats]:
    """The frequency and power of the periodogram's peaks in the band, the highest first."""
    frequencies, power = record.periodogram()
    inside = within(band, frequencies) & (frequencies < 0.5)  # a fit cannot leave Nyquist: its slope is zero
    if not inside.any():
        return np.array([(band.low + band.high) / 2]), np.zeros(1)
    return tops_of(frequencies[inside], power[inside])


def tops_of(frequencies: Floats, power: Floats) -> tuple[Floats, Floats]:
    """A spectrum's local maxima, the highest first."""
    tops = np.flatnonzero((np.diff(power, prepend=0) >= 0) & (np.diff(power, append=0) <= 0))
    tops = tops[np.argsort(-power[tops])]
    return frequencies[tops], power[tops]


def stands_out(power: float, density: float, record: Record) -> bool:
    """Whether white noise is unlikely to fit so strong a tone, at any of `len(record)` frequencies."""
    limit = special.chdtri(2 * len(record.sizes), FALSE_TONE / len(record))  # two weights in each stretch
    return bool(power * len(record) > density * limit)


def aliased(frequencies: ArrayLike) -> Floats:
    """Where they appear, from DC to Nyquist."""
    return np.asarray(np.abs(frequencies - np.rint(frequencies)))


def around(frequency: float, reach: float) -> Band:
    return Band(max(frequency - reach, 0), min(frequency + reach, 0.5))


def decibels(ratio: float) -> float:
    """Of powers."""
    return float(10 * np.log10(ratio)) if ratio else -np.inf


def within(band: Band, frequency: Floats | float) -> Flags:
    return np.logical_and(band.low <= frequency, frequency <= band.high)


def _fft_size(least: int) -> int:
    return 1 << int(least - 1).bit_length()
