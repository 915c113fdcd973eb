"""Removes the noise outside the signal's band, and keeps what stands out from it there.

One sharp filter finds all that lies outside. That is split into zones of frequency, each twice as wide as the
last, and a zone is taken off wherever noise accounts for its power. So a tone keeps its zone, a corner keeps
all of them for a moment, and no sample moves by much more than the noise.
"""

import math

import numpy as np
from scipy import fft

from nodes.dsp.jit import Flags, Floats
from nodes.dsp.tape import Band

REACHES = (160, 4096)  # the fewest and the most samples that the filter sees on either side
STOP_DB = 110.0  # by which it rejects the band
SKIRT = (STOP_DB - 8) / (2.285 * 4 * math.pi)  # its transition in cycles a sample, times its reach (Kaiser)
AVERAGED = 4  # independent values of a zone, over which its power is measured
LOUDEST = 3.0  # times its mean power, which noise seldom exceeds in so short a time


class Smoother:
    """`reach` makes the filter's transition about as wide as the band, which costs 1.5 dB."""

    def __init__(self, band: Band | None) -> None:
        low, high = band or (0.0, 0.5)
        self.reach = reach = min(max(math.ceil(SKIRT / (high - low)), REACHES[0]), REACHES[1])
        skirt, lags = SKIRT / reach, np.arange(-reach, reach + 1)
        edges = np.clip([[low - skirt / 2], [high + skirt / 2]], 0, 0.5)
        below, above = 2 * edges * np.sinc(2 * edges * lags) * np.kaiser(lags.size, 0.1102 * (STOP_DB - 8.7))
        self._size = fft.next_fast_len(3 * reach + 8 * REACHES[0], real=True)
        self._band_stop = fft.rfft((lags == 0) - above + below, self._size)

        frequencies = fft.rfftfreq(self._size)
        distances = np.maximum(low - frequencies, frequencies - high).clip(0)
        self._is_outside = distances > skirt
        widths = skirt * 2.0 ** np.arange(1, math.log2(max(distances.max() / skirt, 1)) - 0.5)
        within = np.exp(-((distances / widths[:, None]) ** 4))  # soft edges ring little
        self._zones = np.diff(within, axis=0, prepend=0, append=1)
        self._shares = np.mean(np.abs(self._zones * self._band_stop) ** 2, axis=1)  # of white noise

    def noise_in(self, values: Floats, trusted: Flags, first: int, end: int, resolution: float) -> Floats:
        """What to take off values[first:end]. It looks `reach` ahead, and twice as far back."""
        if values.size < REACHES[0] or not self._is_outside.any():
            return np.zeros(end - first)
        starts = range(first, end, longest := self._size - 3 * self.reach)
        parts = [self._in_part(values, trusted, at, min(at + longest, end), resolution) for at in starts]
        return np.concatenate(parts)

    def _in_part(self, values: Floats, trusted: Flags, first: int, end: int, resolution: float) -> Floats:
        reach, size, since = self.reach, self._size, max(first - self.reach, 0)
        seen = values[max(since - reach, 0) : end + reach]
        missing = max(reach - since, 0), max(end + reach - values.size, 0)
        padded = np.pad(seen - seen.mean(), missing, "reflect", reflect_type="odd")
        outside = fft.irfft(fft.rfft(padded, size) * self._band_stop, size)[2 * reach : padded.size]
        zones = fft.irfft(fft.rfft(outside, size) * self._zones, size)[:, : outside.size]

        floor, rounding = self._floor(outside, zones * trusted[since:end]), resolution**2 / 12
        # Without enough noise to dither it, the ADC's rounding error is a sweeping tone, in any one zone.
        undithered = rounding and rounding * math.exp(-(math.pi**2) / 3 * max(floor / rounding - 1, 0))
        noise = np.zeros(outside.size)
        for zone, share in zip(zones, self._shares, strict=True):
            own, whole = (_local_power(each, round(AVERAGED / share)) for each in (zone, outside))
            noise += zone * np.maximum(LOUDEST * floor * share / own, 2 * undithered / whole).clip(max=1) ** 2
        return noise[first - since :]

    def _floor(self, outside: Floats, zones: Floats) -> float:
        """The noise's variance. A median over time ignores corners, and one over frequency ignores tones."""
        widest, window = self._shares.argmax(), np.hanning(outside.size + 2)[1:-1]
        spectrum = np.abs(fft.rfft(outside * window, self._size)[self._is_outside]) ** 2 / (window @ window)
        over_time = np.median(zones[widest] ** 2) / self._shares[widest]
        return float(min(over_time / 0.455, np.median(spectrum) / 0.693))  # the medians of chi-squared


def _local_power(values: Floats, length: int) -> Floats:
    """The mean square of the `length` samples nearest to each."""
    length, sums = min(length, values.size), np.cumsum(np.append(0, values**2))
    means = (sums[length:] - sums[:-length]) / length + 1e-30
    return np.asarray(means.take(np.arange(values.size) - length // 2, mode="clip"))
