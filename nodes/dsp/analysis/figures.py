"""What `measure` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nodes.dsp.jit import Floats


class Line(NamedTuple):
    """A tone in the spectrum: where it appears, in Hz, and its power in dB relative to the sine (dBc)."""

    frequency: float
    level: float


@dataclass(frozen=True)
class Measurement:
    """All within the band, and relative to the sine. Only `sinad_all` counts untrusted samples.

    frequency, amplitude: in Hz, and as the peak in the samples' unit.
    frequency_uncertainty: one standard error, in Hz. It takes the rate to be exact.
    mean, rms, peak_to_peak: of the trusted samples on one level, in any band. See `size.size_of`.
    sinad: the sine over everything else but DC, in dB.
    snr: the same, without harmonics 2 to 10.
    thd: those harmonics over the sine, so negative. Minus infinity if none is in the band.
    sfdr: the sine over `spur`.
    enob: effective bits, (sinad - 1.76 - dbfs) / 6.02. Without a full scale, the sine is taken to fill it.
    harmonics: by order, at their aliases.
    spur: the strongest other tone, a harmonic or not.
    used: the number of samples.
    spectrum: Hz and dBc, as in a `Line`, of all but the sine, even beyond the band.
    sinad_all: SINAD with every sample that is present, on one level across the breaks.
    left_out: the share of those that the other figures leave out.
    dbfs: the sine's level relative to the full scale, if that was given.
    restored: whether the samples say that they are restored, which hides the board's own distortion.
    parts: in how many a long record was fitted, each with a frequency and a phase of its own.
    warnings: sentences on what makes these figures unsure.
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
    sinad_all: float
    left_out: float
    dbfs: float | None = field(repr=False)
    restored: bool
    parts: int = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    frequency_uncertainty: float = field(repr=False)
    mean: float = field(repr=False)
    rms: float = field(repr=False)
    peak_to_peak: float = field(repr=False)


def for_json(figures: Mapping[str, float | None]) -> dict[str, Any]:
    """JSON has neither infinity nor NaN."""
    return {name: value if math.isfinite(value or 0) else None for name, value in figures.items()}
