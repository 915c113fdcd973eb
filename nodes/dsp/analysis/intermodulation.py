"""`intermodulation`: the tones that a nonlinearity makes of two others.

Inside, frequencies are in cycles a sample.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.analysis.channel import Channel, Samples, as_band, is_restored, rate_of
from nodes.dsp.analysis.figures import Line
from nodes.dsp.analysis.line_spectrum import HANN_BANDWIDTH
from nodes.dsp.analysis.multisine import Multisine, fit_at, fit_together
from nodes.dsp.analysis.shapes import COMPARABLE, StillFolded, looks_folded
from nodes.dsp.analysis.sines import ROUNDING, Record, aliased, decibels, fit_sine, stands_out, within
from nodes.dsp.jit import Floats, one_blas_thread
from nodes.dsp.model.band import Band

# Each as its multiples of the lower and of the higher tone
PRODUCTS = {
    "f2-f1": (-1, 1),
    "f1+f2": (1, 1),
    "2f1-f2": (2, -1),
    "2f2-f1": (-1, 2),
    "2f1+f2": (2, 1),
    "f1+2f2": (1, 2),
}
LINES = {"f1": (1, 0), "f2": (0, 1), "2f1": (2, 0), "2f2": (0, 2), "3f1": (3, 0), "3f2": (0, 3)} | PRODUCTS
WEAKEST = 0.01  # of the stronger tone's power: SMPTE's test has a sixteenth
NOISE_PEAK = 4.6  # times its mean power, which the noise at one frequency exceeds once in 100 records


@dataclass(frozen=True)
class Intermodulation:
    """Levels are in dB relative to one tone (dBc): to their mean power, if the two differ.

    frequencies, amplitudes: of the lower tone, f1, and the higher, f2. In Hz, and as peaks.
    imd2, imd3: the strongest product of that order. NaN if none of them can be measured.
    products: by name, such as "2f1-f2", at their aliases. Only those in the band, and apart from other lines.
    floor: the level that noise alone may give a product.
    used, left_out, restored, warnings: as in a `Measurement`.
    """

    frequencies: tuple[float, float]
    amplitudes: tuple[float, float]
    imd2: float
    imd3: float
    products: dict[str, Line] = field(repr=False)
    floor: float
    used: int = field(repr=False)
    left_out: float
    restored: bool
    warnings: tuple[str, ...] = field(repr=False)


def intermodulation(
    samples: Samples,
    rate: float | None = None,
    bandwidth: float | Sequence[float] | None = None,
    *,
    channel: int | None = None,
) -> Intermodulation:
    """Measures the products of two tones. Raises ValueError, with the cause, for any other signal.

    The arguments are those of `tones`, and likewise only the longest stretch between breaks is used.
    """
    rate, chosen = rate_of(samples, rate), Channel.of(samples, channel)
    band, record = as_band(bandwidth, rate), chosen.longest_stretch()
    with one_blas_thread():
        if not (pair := _two_tones(record, band)):
            refusal = "not two tones: it takes two within 20 dB of each other, and 12 dB above any other"
            raise (StillFolded if looks_folded(chosen.values) else ValueError)(refusal)
        # The products bias the tones' frequencies, so those are fitted again without them.
        for _ in range(2):
            lines, hidden = _distinct(np.sort(pair.frequencies), record.spans[0])
            phasors, misfit = fit_at(record, frequencies := np.array([*lines.values()]))
            tones = (phasors[:2] @ np.exp(2j * np.pi * np.outer(frequencies[:2], record.times))).real
            pair = fit_together(record.holding(misfit + tones), frequencies[:2], phasors[:2])

    powers = dict(zip(lines, np.abs(phasors) ** 2 / 2, strict=True))
    power = (powers["f1"] + powers["f2"]) / 2
    products = {
        name: Line(lines[name] * rate, decibels(powers[name] / power))
        for name in PRODUCTS
        if name not in hidden and within(band, lines[name])
    }
    imd = {
        order: max((line.level for name, line in products.items() if _order(name) == order), default=math.nan)
        for order in (2, 3)
    }
    places, noise = record.holding(misfit).periodogram()
    floor = decibels(NOISE_PEAK * noise[within(band, places)].mean() / HANN_BANDWIDTH / power)
    notes = [f"IMD{order} is in the noise, and may be lower" for order in imd if imd[order] < floor]
    if lost := ", ".join(f"{name} on {hidden[name]}" for name in PRODUCTS if name in hidden):
        notes.append(f"products that fall on other lines are left out ({lost}): change a frequency")
    for note in notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    return Intermodulation(
        frequencies=(lines["f1"] * rate, lines["f2"] * rate),
        amplitudes=(float(abs(phasors[0])), float(abs(phasors[1]))),
        imd2=imd[2],
        imd3=imd[3],
        products=products,
        floor=floor,
        used=len(record),
        left_out=1 - len(record) / chosen.present,
        restored=is_restored(samples),
        warnings=tuple(notes),
    )


def _two_tones(record: Record, band: Band) -> Multisine | None:
    """The two strongest in the band, if they stand out from the noise and from any third."""
    first = fit_sine(record, band)
    second = fit_sine(record.holding(record.values - first.wave), band)
    phasors = np.array([each.amplitudes[0] * np.exp(1j * each.phases[0]) for each in (first, second)])
    if np.abs(phasors).min() <= ROUNDING * np.abs(record.values).max():
        return None
    pair = fit_together(record, np.array([first.frequency, second.frequency]), phasors)
    weaker, stronger = np.sort(np.abs(pair.phasors) ** 2 / 2)
    third = fit_sine(record.holding(pair.misfit), band).wave.var()
    is_apart = np.diff(np.sort([0, *pair.frequencies, 0.5])).min() * record.spans[0] >= 1
    is_clear = stands_out(weaker, pair.misfit.var(), record) and third < COMPARABLE * weaker
    return pair if is_apart and is_clear and weaker >= WEAKEST * stronger else None


def _distinct(tones: Floats, span: int) -> tuple[dict[str, float], dict[str, str]]:
    """The frequencies of the `LINES` to fit, and for each that is within a bin of another, that other."""
    places = dict(zip(LINES, aliased(np.array([*LINES.values()]) @ tones).tolist(), strict=True))
    lines, hidden = {"DC": 0.0, "Nyquist": 0.5}, dict[str, str]()
    for name, place in places.items():
        if other := next((other for other in lines if abs(lines[other] - place) * span < 1), None):
            hidden |= {name: other, other: name}
        else:
            lines[name] = place
    return {name: lines[name] for name in LINES if name in lines}, hidden


def _order(name: str) -> int:
    return sum(map(abs, PRODUCTS[name]))
