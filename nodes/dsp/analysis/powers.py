"""Splits a record's power into a sine, its harmonics and noise. Frequencies are in cycles a sample."""

from dataclasses import dataclass

import numpy as np

from nodes.dsp.analysis.channel import LEAST_SAMPLES, TooFew
from nodes.dsp.analysis.harmonics import ORDERS, Periodic, fit_harmonics, overlaps
from nodes.dsp.analysis.shapes import COMPARABLE, NotASine, check_shape, is_clipped
from nodes.dsp.analysis.sines import (
    ROUNDING,
    Record,
    Sine,
    around,
    fit_sine,
    peaks,
    refine_sine,
    stands_out,
    within,
)
from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band

LEAST_FREEDOM = 8  # degrees of freedom, with which the noise is known to about 2 dB
MOST_SPURS = 4  # tones that are fitted besides the harmonics. Each costs another fit of those.
CLEAR = 1 / 3  # of the sine's power: a higher peak of the noise leaves in doubt which is the tone
MISTUNING = 1e-3  # of a frequency: the most by which a generator's clock and the ADC's are taken to differ
NEARBY_BINS = 8  # each side of the sine, over which the noise that disturbs its frequency is averaged


class TooShort(TooFew, NotASine):
    """Less than a cycle."""


@dataclass(frozen=True, eq=False)
class Powers:
    """All within the band.

    level: the DC on which the sine lies.
    vicinity: where another fit may find the same sine. Short stretches make it wide.
    uncertainty: one standard error of the sine's frequency.
    frequencies, powers: for each of the `ORDERS`. A harmonic that does not count has no power.
    distortion: the harmonics' power, less the noise that they hold.
    noise: all the rest.
    rival: the power and the frequency of the strongest tone that is not a harmonic, or peak of the noise.
    overlaps: see `harmonics.overlaps`.
    """

    used: int
    level: float
    vicinity: Band
    uncertainty: float
    frequencies: Floats
    powers: Floats
    distortion: float
    noise: float
    rival: tuple[float, float]
    overlaps: dict[int, int]


def split(record: Record, band: Band, rate: float, frequency: float | None) -> tuple[Powers, Floats]:
    """The powers, and the spectrum of all but the sine from DC to Nyquist. `rate` serves only the errors.

    The sine is the strongest tone, or the one at `frequency`. That one is measured whatever else is there.
    """
    search = band if frequency is None else near(frequency, record)
    record, sine = _whole_cycles(record, search)
    bare, stronger = (record, []) if frequency is None else without_stronger(record, search)
    periodic, weaker = _take_apart(bare, fit_sine(bare, search) if stronger else sine)
    others = stronger + weaker
    noise, power = record.holding(periodic.misfit), periodic.powers[0]
    counted = within(band, periodic.frequencies) & (periodic.powers > 0) & (ORDERS > 1)

    # The fit has taken some of the noise with it: a degree of freedom for each unknown in the band.
    share = 2 * (band.high - band.low)
    freedom = len(record) * share - 2 * (counted.sum() + 1) - len(record.sizes) * (1 + (band.low == 0))
    if freedom < LEAST_FREEDOM:
        raise ValueError("the band is too narrow for so few unbroken samples: widen it, or give more")
    density = noise.values @ noise.values * _in_band(noise, band) / freedom  # white noise as dense has this

    tones = [tone for tone in others if within(band, tone.frequency)]
    rival = max([*tones, refine_sine(noise, peaks(noise, band)[0][0], band)], key=lambda t: t.wave.var())
    # Each further stretch gives the tone two more weights, which take up noise.
    rival_power = max(rival.wave.var() - 2 * (len(record.sizes) - 1) * density / len(record), 0)

    if frequency is not None:
        if not (stands_out(power, density, record) and _is_peak(bare, periodic, search)):
            raise NotASine(f"no tone stands clear of the rest at {frequency * rate:g} Hz")
    else:
        has_rival = rival_power > power * (COMPARABLE if stands_out(rival_power, density, record) else CLEAR)
        if not stands_out(power, density, record) or (has_rival and density * share > power):
            raise NotASine("no tone stands clear of the rest, as in noise or a keyed or swept signal")
        if not is_clipped(periodic, record):
            check_shape(periodic, sum((tone.wave for tone in tones), noise.values), others, record)
        if has_rival:
            low, high = sorted([periodic.frequencies[0] * rate, rival.frequency * rate])
            raise NotASine(f"there are comparable tones at {low:.5g} and {high:.5g} Hz")

    rest = record.holding(record.values - np.sqrt(2 * power) * np.cos(periodic.angle))
    grid, spectrum = rest.periodogram()
    nearby = within(around(periodic.frequencies[0], NEARBY_BINS / record.spans.max()), grid)
    found = Powers(
        len(record),
        rest.values.mean(),
        near(periodic.frequencies[0], record),
        _uncertainty(spectrum[nearby].mean() / power, record),
        periodic.frequencies,
        periodic.powers * (counted | (ORDERS == 1)),
        max((periodic.powers - density * periodic.noise_gains)[counted].sum(), 0),
        density * share + sum(tone.wave.var() for tone in tones),
        (rival_power, rival.frequency),
        overlaps(periodic, record.spans.max()),
    )
    return found, spectrum


def near(frequency: float, record: Record) -> Band:
    """Where a tone that is said to be at `frequency` may be."""
    return around(frequency, MISTUNING * frequency + 1 / record.spans.max())


def without_stronger(record: Record, band: Band) -> tuple[Record, list[Sine]]:
    """Takes out the tones that are stronger than any in the band, since they would leak into it."""
    tones: list[Sine] = []
    while len(tones) < MOST_SPURS and not within(band, (tone := fit_sine(record)).frequency):
        tones.append(tone)
        record = record.holding(record.values - tone.wave)
    return record, tones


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
        raise TooShort("there is less than one cycle" + " between breaks" * (len(is_long) > 1))
    record = record.only(is_long)
    return record, fit_sine(record, band)


def _take_apart(record: Record, sine: Sine) -> tuple[Periodic, list[Sine]]:
    """The sine with its harmonics, and the other tones that stand out. These are not in its misfit."""
    tones: list[Sine] = []
    while True:
        periodic = fit_harmonics(record, sine)
        noise = record.holding(periodic.misfit)
        tone = refine_sine(noise, peaks(noise)[0][0])
        if len(tones) == MOST_SPURS or not stands_out(tone.wave.var(), noise.values.var(), record):
            return periodic, tones
        tones.append(tone)
        record = record.holding(record.values - tone.wave)


def _uncertainty(floor: float, record: Record) -> float:
    """The Cramér-Rao bound on a frequency, from the periodogram's `floor` beside the sine, over its power.

    The floor there, unlike the total noise, also shows drift, modulation and noise that a filter has shaped.
    """
    variance = floor / (3 * len(record.sizes))  # of the phase; each Hann-windowed stretch raises the floor
    return float(np.sqrt(variance / record.times.var()) / (2 * np.pi))


def _in_band(record: Record, band: Band) -> float:
    """The share of its power."""
    frequencies, power = record.periodogram()
    return float(power[within(band, frequencies)].sum() / power.sum()) if power.any() else 0


def _is_peak(record: Record, periodic: Periodic, search: Band) -> bool:
    """Whether the fit is of a tone in the `search` band. A sidelobe of another is far lower in a window."""
    is_inside = within(search, periodic.frequencies[0])
    return bool(is_inside and peaks(record, search)[1][0] > periodic.powers[0] / 4)
