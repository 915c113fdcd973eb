"""`measure`: the figures by which an ADC is judged, from its samples of a sine (IEEE 1241)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nodes.dsp import inputs
from nodes.dsp.analysis.harmonics import ORDERS, Periodic, aliases, fit_harmonics
from nodes.dsp.analysis.sines import (
    FALSE_TONE,
    LEAST_STRETCH,
    ROUNDING,
    WHOLE_BAND,
    Record,
    Sine,
    fit_sine,
    peaks,
    refine_sine,
    within,
)
from nodes.dsp.jit import Floats, one_blas_thread
from nodes.dsp.model.band import Band
from nodes.dsp.pipeline.unfolder import Unfolded

LEAST_SAMPLES = 64  # three for each unknown of a sine with its harmonics
LEAST_FREEDOM = 8  # degrees of freedom, with which the noise is known to about 2 dB
MOST_SPURS = 4  # tones that are fitted besides the harmonics. Each costs another fit of those.
COMPARABLE = 1 / 16  # of the sine's power, so a quarter of its amplitude: more is a signal and not a flaw
FALSE_REFUSAL = 1e-6  # the chance that the noise on a steady sine passes for modulation
MOST_MODULATION = 0.01  # of the sine's power, so 10 % RMS in amplitude or 0.1 radians in phase
MODULATED_SHARE = 0.3  # of the misfit's power: with less, the noise sets the figures and not the modulation


class NotASine(ValueError):
    """Figures for any other signal would look plausible, and mean nothing."""


class Line(NamedTuple):
    """A tone in the spectrum: where it appears, in Hz, and its power in dB relative to the sine (dBc)."""

    frequency: float
    level: float


@dataclass(frozen=True)
class Measurement:
    """All within the band, and relative to the sine rather than to the ADC's full scale.

    frequency, amplitude: in Hz, and as the peak in the samples' unit.
    sinad: the sine over everything else but DC, in dB.
    snr: the same, without harmonics 2 to 10.
    thd: those harmonics over the sine, so negative. Minus infinity if none is in the band.
    sfdr: the sine over `spur`.
    enob: effective bits, (sinad - 1.76) / 6.02.
    harmonics: by order, at their aliases.
    spur: the strongest other tone, a harmonic or not.
    used: the number of samples.
    spectrum: Hz and dBc, as in a `Line`, of all but the sine, even beyond the band.
    """

    frequency: float
    amplitude: float
    sinad: float
    snr: float
    thd: float
    sfdr: float
    enob: float
    harmonics: dict[int, Line] = field(repr=False)
    spur: Line = field(repr=False)
    used: int = field(repr=False)
    spectrum: tuple[Floats, Floats] = field(repr=False, compare=False)


def measure(
    samples: ArrayLike | Unfolded,
    rate: float,
    bandwidth: float | Sequence[float] | None = None,
    *,
    channel: int | None = None,
) -> Measurement:
    """Measures the sine in one real channel. Raises ValueError, with the cause, if it holds anything else.

    samples: shaped (n,) or (n, channels), with NaN for any to leave out. An `Unfolded` has its untrusted
        samples left out, and may have a new level and phase after each break.
    rate: samples a second.
    bandwidth: the highest frequency to count, or (low, high), in Hz. By default, all up to Nyquist.
    channel: which of several, from 0. A complex channel counts as two: I, then Q.
    """
    band, record = as_band(bandwidth, rate), as_record(samples, channel)
    with one_blas_thread():
        try:
            return _measure(*_whole_cycles(record, band), rate, band)
        except NotASine as reason:
            cause = str(reason)
            if not within(band, strongest := peaks(record)[0][0]):
                cause = f"the strongest tone, near {strongest * rate:.4g} Hz, is outside the band"
            if not isinstance(samples, Unfolded):
                cause += ". If the samples are still folded, unfold them first"
            raise NotASine(f"not a sine: {cause}") from None


def as_band(bandwidth: float | Sequence[float] | None, rate: float) -> Band:
    inputs.check_positive("rate", rate)
    if bandwidth is None:
        return WHOLE_BAND
    if (high := np.max(bandwidth, initial=0)) > rate / 2:
        raise ValueError(f"the bandwidth, {high:g} Hz, must not be above Nyquist, {rate / 2:g} Hz")
    band = inputs.as_band(bandwidth, 2 * rate)  # which would refuse Nyquist itself
    return Band(2 * band.low, 2 * band.high)


def as_record(samples: ArrayLike | Unfolded, channel: int | None) -> Record:
    if not isinstance(samples, Unfolded):
        y = inputs.as_samples(samples)
        samples = Unfolded(y, np.zeros(y.shape, int), ~np.ma.getmaskarray(np.ma.asarray(samples)))
    y = inputs.columns(inputs.as_samples(samples.samples))
    if (at := 0 if channel is None and y.shape[1] == 1 else channel) is None or at not in range(y.shape[1]):
        raise ValueError(f"the samples have {y.shape[1]} real channels: pass channel=0 to {y.shape[1] - 1}")
    trusted, breaks = (
        inputs.columns(flags)[:, at // (1 + np.iscomplexobj(samples.samples))]
        for flags in (samples.trusted, samples.breaks)
    )
    record = Record.of(np.where(trusted, y[:, at], np.nan), breaks)
    record = record.only(record.sizes >= LEAST_STRETCH)
    if len(record) < LEAST_SAMPLES:
        raise ValueError(
            f"too few samples: it takes {LEAST_SAMPLES} that are present, trusted and not crowded by breaks, "
            f"and {len(record)} of these {len(y):,} are"
        )
    return record


def _whole_cycles(record: Record, band: Band) -> tuple[Record, Sine]:
    """The stretches that hold a cycle, and their sine. In a shorter one the fit absorbs the errors."""
    if np.abs(record.centred(record.values)).max() <= ROUNDING * np.abs(record.values).max():
        raise NotASine("the samples are constant")
    sine = fit_sine(record, band)
    if (0.5 - sine.frequency) * record.spans.max() < 0.5:  # half a beat, without which it has no amplitude
        raise NotASine("the strongest tone is too near Nyquist to measure in so few samples")
    if (is_long := sine.frequency * record.spans >= 1).all():
        return record, sine
    if record.sizes[is_long].sum() < max(LEAST_SAMPLES, len(record) / 4):
        raise NotASine("there is less than one cycle" + " between breaks" * (len(is_long) > 1))
    record = record.only(is_long)
    return record, fit_sine(record, band)


def _measure(record: Record, sine: Sine, rate: float, band: Band) -> Measurement:
    periodic, others = _take_apart(record, sine)
    noise, power = record.holding(periodic.misfit), periodic.powers[0]
    counted = within(band, periodic.frequencies) & (periodic.powers > 0) & (ORDERS > 1)
    distortion = periodic.powers[counted].sum()

    # The fit has taken some of the noise with it: a degree of freedom for each unknown in the band.
    share = 2 * (band.high - band.low)
    freedom = len(record) * share - 2 * (counted.sum() + 1) - len(record.sizes) * (1 + (band.low == 0))
    if freedom < LEAST_FREEDOM:
        raise ValueError("the band is too narrow for so few unbroken samples: widen it, or give more")
    frequencies, floor = noise.periodogram()
    in_band = floor[within(band, frequencies)].sum() / floor.sum() if floor.any() else 0
    density = noise.values @ noise.values * in_band / freedom  # the variance of white noise as dense

    tones = [tone for tone in others if within(band, tone.frequency)]
    rest = sum((tone.wave for tone in tones), noise.values)
    unrelated = density * share + sum(tone.wave.var() for tone in tones)
    rival = max([*tones, refine_sine(noise, peaks(noise, band)[0][0], band)], key=lambda t: t.wave.var())
    # Each further stretch gives the tone two more weights, which take up noise.
    rival_power = max(rival.wave.var() - 2 * (len(record.sizes) - 1) * density / len(record), 0)

    has_rival = rival_power > COMPARABLE * power
    if not _stands_out(power, density, record) or (has_rival and density * share > power):
        raise NotASine("no tone stands clear of the rest, as in noise or a keyed or swept signal")
    _check_shape(periodic, rest, others, record)
    if has_rival:
        low, high = sorted([periodic.frequencies[0] * rate, rival.frequency * rate])
        raise NotASine(f"there are comparable tones at {low:.5g} and {high:.5g} Hz")

    def dbc(other: float) -> float:
        return float(10 * np.log10(other / power)) if other else -np.inf

    harmonics = {
        int(ORDERS[at]): Line(float(periodic.frequencies[at] * rate), dbc(periodic.powers[at]))
        for at in np.flatnonzero(counted)
    }
    spur = max([*harmonics.values(), Line(rival.frequency * rate, dbc(rival_power))], key=lambda t: t.level)
    # The harmonics' powers hold some of the noise, which must not count twice.
    sinad = -dbc(unrelated + max(distortion - density * periodic.noise_gains[counted].sum(), 0))
    _, spectrum = record.holding(record.values - np.sqrt(2 * power) * np.cos(periodic.angle)).periodogram()
    return Measurement(
        frequency=float(periodic.frequencies[0] * rate),
        amplitude=float(np.sqrt(2 * power)),
        sinad=sinad,
        snr=-dbc(unrelated),
        thd=dbc(distortion),
        sfdr=-spur.level,
        enob=float((sinad - 10 * np.log10(1.5)) / (20 * np.log10(2))),
        harmonics=harmonics,
        spur=spur,
        used=len(record),
        spectrum=(frequencies * rate, 10 * np.log10(spectrum / power + np.finfo(float).eps ** 2)),
    )


def _take_apart(record: Record, sine: Sine) -> tuple[Periodic, list[Sine]]:
    """The sine with its harmonics, and the other tones that stand out. These are not in its misfit."""
    tones: list[Sine] = []
    while True:
        periodic = fit_harmonics(record, sine)
        noise = record.holding(periodic.misfit)
        tone = refine_sine(noise, peaks(noise)[0][0])
        if len(tones) == MOST_SPURS or not _stands_out(tone.wave.var(), noise.values.var(), record):
            return periodic, tones
        tones.append(tone)
        record = record.holding(record.values - tone.wave)


def _stands_out(power: float, density: float, record: Record) -> bool:
    """Whether white noise is unlikely to fit so strong a tone, at any of `len(record)` frequencies."""
    limit = special.chdtri(2 * len(record.sizes), FALSE_TONE / len(record))  # two weights in each stretch
    return bool(power * len(record) > density * limit)


def _check_shape(periodic: Periodic, rest: Floats, tones: list[Sine], record: Record) -> None:
    """Harmonics count even beyond the band, or a band would hide that a wave is square, or still folded."""
    power, distortion = periodic.powers[0], periodic.powers[1:].sum()
    if distortion > COMPARABLE * power and _stands_out(distortion, periodic.misfit.var(), record):
        raise NotASine(
            f"its harmonics are {np.sqrt(distortion / power):.0%} of its fundamental, "
            "as in a square wave, or two tones of which one is a multiple of the other"
        )
    for tone in tones:
        beats = np.abs(aliases(tone.frequency)[1:] - periodic.frequencies[0]) * record.spans.max()
        if tone.wave.var() > power / COMPARABLE and beats.min() < 0.5:
            raise NotASine("it is a harmonic of a stronger tone")
    # Noise is as strong at the crests as at the crossings. A change of amplitude or of phase is not.
    contrast = 2 * rest**2 * np.cos(2 * periodic.angle)
    is_sure = contrast.sum() ** 2 > special.chdtri(1, FALSE_REFUSAL) * (contrast @ contrast)
    if is_sure and abs(contrast.mean()) > max(MOST_MODULATION * power, MODULATED_SHARE * rest.var()):
        raise NotASine(
            f"its {'amplitude' if contrast.mean() > 0 else 'phase'} changes, "
            "as in a keyed or modulated signal, or where samples were lost with no gap to show it"
        )
