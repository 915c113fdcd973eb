"""`tones`: how many sines a record holds, and each one's frequency, amplitude and phase.

This is Newtonised OMP: take a peak of what is left, refine it off the grid, and refine all found so far.
Inside, frequencies are in cycles a sample.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.analysis.channel import Channel, Samples, as_band, rate_of
from nodes.dsp.analysis.multisine import Multisine, fit_together
from nodes.dsp.analysis.sines import FALSE_TONE, Record, around, fit_sine, tops_of, within
from nodes.dsp.jit import Flags, Floats, one_blas_thread
from nodes.dsp.model.band import Band

MOST_TONES = 64  # since a step of the fit costs their square for each sample
SAMPLES_A_TONE = 8  # at least: a tone takes three degrees of freedom, and the rest must show the noise
NEARBY = 32  # bins over which the noise is taken to be flat
HANN_BANDWIDTH = 1.5  # bins: a Hann periodogram has this many times the noise of a fit
LOOK_AHEAD = 16  # peaks that are fitted on trial, at a fit each, since crowded tones hide the noise
FAINTEST = 1e-18  # of the record's power: the rounding of the angles in a long record leaves less


class Tone(NamedTuple):
    """`amplitude * cos(2π * frequency * t + phase)`, in Hz and radians, with t = 0 at the first sample."""

    frequency: float
    amplitude: float
    phase: float


def tones(
    samples: Samples,
    rate: float | None = None,
    bandwidth: float | Sequence[float] | None = None,
    *,
    channel: int | None = None,
) -> list[Tone]:
    """The tones that stand out from the noise in one real channel: the strongest first, and at most 64.

    The arguments are those of `measure`. If there are breaks, only the longest stretch is used, since time
    may have been lost at a break.
    """
    rate = rate_of(samples, rate)
    band, record = as_band(bandwidth, rate), Channel.of(samples, channel).longest_stretch()
    with one_blas_thread():
        fit, is_tone = _pursue(record)
    half_bin = 0.5 / record.spans[0]  # nearer than this to DC or Nyquist, an amplitude would be a guess
    is_tone &= within(band, fit.frequencies) & within(Band(half_bin, 0.5 - half_bin), fit.frequencies)
    at_zero = fit.phasors * np.exp(-2j * np.pi * fit.frequencies * record.indices.mean())
    found = np.column_stack([fit.frequencies * rate, np.abs(at_zero), np.angle(at_zero)])[is_tone]
    return sorted(map(Tone._make, found.tolist()), key=lambda tone: -tone.amplitude)


class _Spectrum:
    """The peaks of a fit's misfit, and the energy that a tone needs to stand out from it.

    `limit` gives that energy at a frequency, and `usual_limit` is its median over the spectrum.
    """

    def __init__(self, record: Record, misfit: Floats) -> None:
        frequencies, power = record.holding(misfit).periodogram()
        energy, bins = power[:-1] * len(record), record.spans[0] / 2
        # The threshold of a cell-averaging detector with a constant false-alarm rate. The noise's mean height
        # is its median / ln 2. A median has an efficiency of (ln 2)², and Hann's bins overlap by about two.
        cells = np.log(2) ** 2 / 2 * min(3 * NEARBY, len(record) / 2)
        factor = cells * ((2 * bins / FALSE_TONE) ** (1 / cells) - 1) / np.log(2)
        width = len(energy) // max(round(bins / NEARBY), 1)

        def limits(spectrum: Floats) -> Floats:
            medians = np.median(sliding_window_view(spectrum, width)[::width], axis=1)
            return np.asarray(np.maximum(factor * medians, FAINTEST * (record.values @ record.values)))

        self.usual_limit = float(np.quantile(limits(energy / HANN_BANDWIDTH), 0.5, method="lower"))
        # The fit has no window, so its tones are tested against the unwindowed spectrum. The highest of
        # three neighbouring limits holds, or the edge of a band of noise would pass for tones.
        bare = np.fft.rfft(np.bincount(record.indices - record.indices[0], misfit), 2 * len(energy))[:-1]
        own = limits(2 * np.abs(bare) ** 2 / len(record))
        self._limits = sliding_window_view(np.pad(own, 1), 3).max(axis=1)
        self._width = frequencies[width]

        peaks, heights = tops_of(frequencies[:-1], energy)
        nyquist = 0.5 / np.gcd.reduce(np.diff(record.indices))  # lower, if every other sample is missing
        is_high = (heights > self.usual_limit) & (peaks < nyquist)
        self.peaks, self.heights = peaks[is_high], heights[is_high]

    def limit(self, frequencies: Floats) -> Floats:
        return np.asarray(self._limits.take((frequencies / self._width).astype(int), mode="clip"))


def _pursue(record: Record) -> tuple[Multisine, Flags]:
    """The last fit that gained a tone, and which of its sines are tones. The others fit noise."""
    fit = found = fit_together(record, np.zeros(0), np.zeros(0, complex))
    left, is_tone = _Spectrum(record, fit.misfit), np.zeros(0, bool)
    most, in_vain = min(MOST_TONES, len(record) // SAMPLES_A_TONE), list[float]()
    for _ in range(most):
        room = min(most, len(found) + LOOK_AHEAD - len(in_vain)) - len(fit)
        peaks, heights = _candidates(left, in_vain, record.spans[0])
        if room <= 0 or not len(peaks):
            break
        peaks = peaks[: min(room, len(fit) + 1)]
        trial, is_new, left_by_trial = _extended(record, fit, peaks, heights)
        if fit.misfit @ fit.misfit - trial.misfit @ trial.misfit < left.usual_limit / 2:
            in_vain.append(peaks[0])
            continue
        fit, left = trial, left_by_trial
        stands_out = fit.energies > left.limit(fit.frequencies)
        if stands_out[is_new].any():
            found, is_tone = fit, stands_out
    return found, is_tone


def _candidates(left: _Spectrum, in_vain: list[float], span: int) -> tuple[Floats, Floats]:
    """The peaks that stand out, with their heights. Failing those, the others that are high, on trial."""
    chosen = np.all(np.abs(np.subtract.outer(left.peaks, in_vain)) * span > 1, axis=1)
    if (clear := chosen & (left.heights > left.limit(left.peaks))).any():
        chosen = clear
    return left.peaks[chosen], left.heights[chosen]


def _extended(
    record: Record, fit: Multisine, peaks: Floats, heights: Floats
) -> tuple[Multisine, Flags, _Spectrum]:
    """The fit with a sine at each peak and none that it no longer needs; which are new; what it leaves."""
    frequencies, phasors, misfit = [*fit.frequencies], [*fit.phasors], fit.misfit
    reach = 4 * (1 / len(record) - 1 / record.spans[0]) + 1 / record.spans[0]  # gaps split a peak into many
    for peak, height in zip(peaks, heights, strict=False):
        sine = fit_sine(record.holding(misfit), around(peak, reach))
        if sine.wave @ sine.wave > height / 4:  # or it was a sidelobe or an image of an earlier one
            frequencies.append(sine.frequency)
            phasors.append(sine.amplitudes[0] * np.exp(1j * sine.phases[0]))
            misfit = misfit - sine.wave
    is_new = np.arange(len(frequencies)) >= len(fit)
    fit = fit_together(record, np.array(frequencies), np.array(phasors))
    left = _Spectrum(record, fit.misfit)
    while len(fit) and fit.energies.min() < left.usual_limit:
        kept = np.arange(len(fit)) != fit.energies.argmin()
        fit, is_new = fit_together(record, fit.frequencies[kept], fit.phasors[kept]), is_new[kept]
    return fit, is_new, left if len(fit) == len(frequencies) else _Spectrum(record, fit.misfit)
