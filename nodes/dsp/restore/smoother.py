"""Removes the noise outside the signal's band, and keeps what stands out from it there.

A bank of filters splits all that lies outside into zones, each twice as wide and as brief as the last. A zone
is taken off wherever noise accounts for its power. So a tone keeps its zone, and a corner keeps all of them
for a moment. No sample moves by much more than the noise.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from nodes.dsp.jit import Flags, Floats
from nodes.dsp.tape import Band

REACHES = (160, 4096)  # the fewest and the most samples that the filters see on either side
STOP_DB = 110.0
SKIRT = (STOP_DB - 8) / (2.285 * 4 * math.pi)  # a filter's transition in cycles, over its reach (Kaiser)
BREAK_EVEN = 2.0  # times the noise's power; taking off a stronger zone would cost more than it gains


class Smoother:
    """`reach` makes the first filter's transition about as wide as the band, which costs 1.5 dB."""

    def __init__(self, band: Band | None) -> None:
        self._band = band = band or Band(0.0, 0.5)
        self.reach = min(max(math.ceil(SKIRT / (band.high - band.low)), REACHES[0]), REACHES[1])
        self._zones = np.diff(list(_nested_filters(band, self.reach)), axis=0)
        self._responses: Floats = np.empty((0, 0))

    def noise_in(self, values: Floats, trusted: Flags, first: int, end: int, resolution: float) -> Floats:
        """What to take off values[first:end]. It looks `reach` ahead, and twice as far back."""
        reach, since = self.reach, max(first - self.reach, 0)
        if not self._zones.size or values.size < REACHES[0]:
            return np.zeros(end - first)
        seen = values[max(since - reach, 0) : end + reach]
        missing = max(reach - since, 0), max(end + reach - values.size, 0)
        zones = self._split(np.pad(seen - seen.mean(), missing, "reflect", reflect_type="odd"))
        shares = np.sum(self._zones**2, axis=1)
        floor = self._floor(zones, trusted[since:end], shares)
        # Without enough noise to dither it, the ADC's rounding error is a sweeping tone, in any one zone.
        rounding = resolution**2 / 12
        tonal = rounding and rounding * math.exp(-(math.pi**2) / 3 * max(floor / rounding - 1, 0))
        noise, total = np.zeros(zones.shape[1]), zones.sum(axis=0) ** 2
        for index, (zone, share) in enumerate(zip(zones, shares, strict=True)):
            own, whole = uniform_filter1d([zone**2, total], 2 * (reach >> index) + 1).clip(1e-30)
            noise += zone * np.minimum(BREAK_EVEN * np.maximum(floor * share / own, tonal / whole), 1) ** 2
        return noise[first - since :]

    def _split(self, values: Floats) -> Floats:
        """A row for each zone, without the `reach` samples at either end."""
        size = 1 << (values.size - 1).bit_length()
        if self._responses.shape[1] != size // 2 + 1:
            self._responses = fft.rfft(self._zones, size)
        return np.asarray(fft.irfft(fft.rfft(values, size) * self._responses)[:, 2 * self.reach : values.size])

    def _floor(self, zones: Floats, trusted: Flags, shares: Floats) -> float:
        """The noise's variance. A median over time ignores corners, and one over frequency ignores tones."""
        widest, window = shares.argmax(), np.hanning(zones.shape[1] + 2)[1:-1]
        spectrum = np.abs(fft.rfft(zones.sum(axis=0) * window)) ** 2 / (window @ window)
        frequencies, skirt = fft.rfftfreq(window.size), SKIRT / self.reach
        outside = spectrum[(frequencies < self._band.low - skirt) | (frequencies > self._band.high + skirt)]
        over_time = np.median(trusted * zones[widest] ** 2) / 0.455 / shares[widest]  # 0.455 is chi-squared's median
        return float(min(over_time, np.median(outside) / math.log(2))) if outside.size else 0.0


def _nested_filters(band: Band, reach: int) -> Iterator[Floats]:
    """The first passes the band, each passes all that the one before lets through, and the last is all-pass."""
    (low, high), own = band, reach
    while True:
        skirt, lags = SKIRT / own, np.arange(-own, own + 1)
        edges = np.clip([low - skirt / 2, high + skirt / 2], 0, 0.5)[:, None]
        below, above = 2 * edges * np.sinc(2 * edges * lags)
        yield np.pad((above - below) * np.kaiser(lags.size, 0.1102 * (STOP_DB - 8.7)), reach - own)
        if np.ptp(edges) == 0.5:
            return
        low, high, own = low - skirt, high + skirt, own // 2
