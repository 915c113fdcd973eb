"""`measure`: the figures by which an ADC is judged, from its samples of a sine (IEEE 1241)."""

import math
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nodes.dsp import inputs
from nodes.dsp.analysis.channel import (
    LEAST_SAMPLES,
    Channel,
    Samples,
    TooFew,
    arrays_of,
    as_band,
    is_restored,
    rate_of,
)
from nodes.dsp.analysis.figures import Line, Measurement
from nodes.dsp.analysis.harmonics import ORDERS
from nodes.dsp.analysis.overall import Overall, fit_overall
from nodes.dsp.analysis.powers import Powers, split
from nodes.dsp.analysis.shapes import MOST_MODULATION, NotASine, StillFolded, looks_folded
from nodes.dsp.analysis.sines import Record, decibels, peaks, within
from nodes.dsp.analysis.size import Size, combined, size_of
from nodes.dsp.jit import Floats, one_blas_thread
from nodes.dsp.reasons import Reason

PART = 1 << 20  # the most samples that are fitted at once, which bounds the memory
SCRAP = 0.1  # of a part: with fewer samples present, it is the edge of a gap, and may be too short to measure
OVER_RANGE = "the input is over range and too few samples are trusted, so the untrusted ones count too"


def measure(
    samples: Samples,
    rate: float | None = None,
    bandwidth: float | Sequence[float] | None = None,
    *,
    channel: int | None = None,
    full_scale: float | None = None,
    frequency: float | None = None,
) -> Measurement:
    """Measures the sine in one real channel. Raises ValueError, with the cause, if it holds anything else.

    samples: shaped (n,) or (n, channels), with NaN for any that are missing. An `Unfolded` or a `Chunk` has
        its untrusted samples left out, and may have a new level and phase after each break.
    rate: samples a second. A `Chunk` has its own.
    bandwidth: the highest frequency to count, or (low, high), in Hz. By default, all up to Nyquist.
    channel: which of several, from 0. A complex channel counts as two: I, then Q.
    full_scale: the peak of the ADC's range, to which `dbfs` and `enob` are then relative.
    frequency: the tone to measure, in Hz and to 0.1 %, however strong the rest is.
    """
    meter = Meter(rate_of(samples, rate), bandwidth, full_scale, frequency)
    meter.add(samples, channel)
    found = meter.read()
    for warning in found.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return found


class _Part(NamedTuple):
    trusted: Powers
    overall: Overall
    present: int
    size: Size


class Meter:
    """Measures a record of any length in bounded memory, by fitting parts and averaging their powers."""

    def __init__(
        self,
        rate: float,
        bandwidth: float | Sequence[float] | None = None,
        full_scale: float | None = None,
        frequency: float | None = None,
    ) -> None:
        self._rate, self._band, self._full_scale = rate, as_band(bandwidth, rate), full_scale
        self._frequency = None if frequency is None else frequency / rate
        if full_scale is not None:
            inputs.check_positive("full scale", full_scale)
        if self._frequency is not None and not self._band.low < self._frequency <= self._band.high:
            low, high = self._band.low * rate, self._band.high * rate
            raise ValueError(f"the frequency, {frequency:g} Hz, must be in the band, {low:g} to {high:g} Hz")
        self._parts: list[_Part] = []
        self._spectrum = np.zeros(0)  # the sum of the parts', each times the samples that it used
        self._rows = self._skipped = 0
        self._restored = self._over_range = False
        self._refusal = "there are no samples"

    def add(self, samples: Samples, channel: int | None = None) -> None:
        """Takes the record's next samples. Raises ValueError if a part of them cannot be measured."""
        self._restored |= is_restored(samples)
        rows = len(arrays_of(samples)[0])
        edges = np.linspace(0, rows, max(math.ceil(rows / PART), 1) + 1, dtype=int)
        for first, end in pairwise(edges.tolist()):
            part = Channel.of(samples, channel, slice(first, end))
            try:
                with one_blas_thread():
                    self._add(part)
            except ValueError as refusal:
                if part.present < SCRAP * (end - first):
                    self._skipped, self._refusal = self._skipped + part.present, str(refusal)
                elif self._rows + first:
                    refusal.args = (f"from {(self._rows + first) / self._rate:.4g} s on: {refusal}",)
                    raise
                else:
                    raise
        self._rows += rows

    def read(self) -> Measurement:
        if not self._parts:
            raise ValueError(self._refusal)
        trusted, overall, present, sizes = zip(*self._parts, strict=True)
        rate, used = self._rate, [part.used for part in trusted]
        frequencies = np.average([part.frequencies for part in trusted], 0, used) * rate
        powers = np.average([part.powers for part in trusted], 0, used)
        noise, distortion = np.average([(part.noise, part.distortion) for part in trusted], 0, used)
        # As in one fit, a change of amplitude between parts is noise. For `sinad_all`, so is one of level.
        power, noise = powers[0], noise + _spread(np.sqrt([part.powers[0] for part in trusted]), used)
        all_powers, errors, levels = np.transpose(overall)
        error = np.average(errors, 0, present) + _spread(np.sqrt(all_powers), present)
        error += _spread(levels, present) * (self._band.low == 0)

        def line(at: int) -> Line:
            return Line(float(frequencies[at]), decibels(powers[at] / power))

        harmonics = {int(ORDERS[at]): line(int(at)) for at in np.flatnonzero(powers)[1:]}
        rival_power, rival = max(part.rival for part in trusted)
        spur = max(
            [*harmonics.values(), Line(rival * rate, decibels(rival_power / power))], key=lambda t: t.level
        )
        sinad = -decibels((noise + distortion) / power)
        dbfs = None if self._full_scale is None else decibels(2 * power / self._full_scale**2)
        spectrum = 10 * np.log10(self._spectrum / sum(used) / power + np.finfo(float).eps ** 2)
        uncertainty = math.hypot(*(part.used * part.uncertainty for part in trusted)) / sum(used)
        size = combined(sizes)
        return Measurement(
            frequency=float(frequencies[0]),
            amplitude=float(np.sqrt(2 * power)),
            sinad=sinad,
            snr=-decibels(noise / power),
            thd=decibels(powers[1:].sum() / power),
            sfdr=-spur.level,
            enob=(sinad - (dbfs or 0) - decibels(1.5)) / decibels(4),
            harmonics=harmonics,
            spur=spur,
            used=sum(used),
            spectrum=(np.linspace(0, rate / 2, len(spectrum)), spectrum),
            sinad_all=-decibels(float(error / np.average(all_powers, 0, present))),
            left_out=1 - sum(used) / (sum(present) + self._skipped),
            dbfs=dbfs,
            restored=self._restored,
            parts=len(trusted),
            warnings=self._warnings(),
            frequency_uncertainty=uncertainty * rate,
            mean=size.mean,
            rms=size.rms,
            peak_to_peak=size.peak_to_peak,
        )

    def _add(self, part: Channel) -> None:
        try:
            found, spectrum = self._split(part.trusted_record(), part)
        except TooFew:
            if part.present < LEAST_SAMPLES or not (part.reasons & Reason.OVER_RANGE).any():
                raise
            found, spectrum = self._split(part.whole_record(), part)
            self._over_range = True
        if self._parts:
            self._check_steady(self._parts[0].trusted, found)
        overall = Overall(found.powers[0], found.noise + found.distortion, found.level)
        if found.used < part.present or part.breaks[1:].any():
            # The trusted samples' error is a floor, in case the two fits differ on a tone at the band's edge.
            least = overall.error * found.used / part.present
            overall = fit_overall(part.whole_record(), found.vicinity, self._band)
            overall = overall._replace(error=max(overall.error, least))
        if self._parts:
            grid, own = (np.linspace(0, 1, len(each)) for each in (self._spectrum, spectrum))
            self._spectrum += found.used * np.interp(grid, own, spectrum)
        else:
            self._spectrum = found.used * spectrum
        self._parts.append(_Part(found, overall, part.present, size_of(part, found.frequencies[0])))

    def _split(self, record: Record, part: Channel) -> tuple[Powers, Floats]:
        try:
            if self._frequency is not None and looks_folded(part.values):
                split(record, self._band, self._rate, None)  # to refuse it, though it has a tone there
            return split(record, self._band, self._rate, self._frequency)
        except NotASine as reason:
            cause = str(reason)
            if self._frequency is None and not within(self._band, strongest := peaks(record)[0][0]):
                cause = f"the strongest tone, near {strongest * self._rate:.4g} Hz, is outside the band"
            kind = StillFolded if looks_folded(part.values) else type(reason)
            raise kind(f"not a sine: {cause}") from None

    def _check_steady(self, first: Powers, later: Powers) -> None:
        before, now = (each.frequencies[0] for each in (first, later))
        if not (within(first.vicinity, now) or within(later.vicinity, before)):
            raise NotASine(
                f"the frequency has changed from {before * self._rate:g} to {now * self._rate:g} Hz"
            )
        before, now = (np.sqrt(2 * each.powers[0]) for each in (first, later))
        if (now - before) ** 2 > MOST_MODULATION * (now + before) ** 2:
            raise NotASine(f"the amplitude has changed from {before:.4g} to {now:.4g}")

    def _warnings(self) -> tuple[str, ...]:
        found = [OVER_RANGE] * self._over_range
        if self._skipped:
            found.append(
                f"{self._skipped:,} samples beside long gaps could not be measured, and are in no figure"
            )
        first = self._parts[0].trusted
        places: dict[str, list[str]] = {}
        for order, lower in first.overlaps.items():
            if within(self._band, first.frequencies[lower - 1] if lower else 0):
                places.setdefault(("DC", "the sine", "lower ones")[min(lower, 2)], []).append(str(order))
        if places:
            listed = " and ".join(f"on {place} ({', '.join(orders)})" for place, orders in places.items())
            found.append(
                f"harmonics fall {listed}, so SINAD, THD and SFDR may be wrong: "
                "use a frequency that is not a simple fraction of the rate"
            )
        return tuple(found)


def _spread(values: Floats, weights: Sequence[int]) -> float:
    """Their variance, which is exactly zero for one."""
    offsets = values - values[0]
    return float(np.average((offsets - np.average(offsets, 0, weights)) ** 2, 0, weights))
