"""Removes the noise outside the signal's band, and keeps what stands out from it there.

One sharp filter finds all that lies outside. That is split into zones of frequency, each twice as wide as the
last, and a zone is taken off wherever noise accounts for its power. So a tone keeps its zone, a corner keeps
all of them for a moment, and no sample moves by much more than the noise.
"""

import math

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from nodes.dsp.jit import Floats
from nodes.dsp.model.band import Band
from nodes.dsp.restore.spoilt import deviation

REACHES = (160, 4096)  # samples that the filter sees either side, which it must wait for: 1.6 to 40 ms
STOP_DB = 110.0  # by which it rejects the band: the range of an 18-bit ADC
AVERAGED = 4  # independent values in a zone's power; noise then passes 3 times its mean once in 60 times


class Smoother:
    """`reach` makes the filter's transition about as wide as the band, which costs 1.5 dB."""

    def __init__(self, band: Band | None, block: int) -> None:
        low, high = band or (0.0, 0.5)
        # Kaiser's formulas: the transition in cycles a sample times the reach, and the window's shape.
        bins, shape = (STOP_DB - 8) / (2.285 * 4 * math.pi), 0.1102 * (STOP_DB - 8.7)
        self._span = min(math.ceil(bins / (high - low)), REACHES[1])
        self.reach = reach = max(self._span, REACHES[0])
        skirt, lags = bins / reach, np.arange(-reach, reach + 1)
        edges = np.clip([[low - skirt / 2], [high + skirt / 2]], 0, 0.5)
        below, above = 2 * edges * np.sinc(2 * edges * lags) * np.kaiser(lags.size, shape)
        self._size = fft.next_fast_len(4 * reach + block, real=True)
        self._band_stop = fft.rfft((lags == 0) - above + below, self._size)

        frequencies = fft.rfftfreq(self._size)
        distances = np.maximum(low - frequencies, frequencies - high).clip(0)
        self._is_outside = distances > skirt
        widths = skirt * 2.0 ** np.arange(1, math.log2(max(distances.max() / skirt, 1)) - 0.5)
        within = np.exp(-((distances / widths[:, None]) ** 4))  # soft edges ring little
        self._zones = np.diff(within, axis=0, prepend=0, append=1)
        self._shares = np.mean(np.abs(self._zones * self._band_stop) ** 2, axis=1)  # of white noise
        self._tones = np.append(0, np.linspace(low, high, math.ceil(3 * bins) + 2))  # three to a bin

    def noise_in(self, values: Floats, first: int, end: int, resolution: float) -> Floats:
        """What to take off values[first:end], by looking `reach` ahead and twice as far back."""
        if end == first or values.size < REACHES[0] or not self._is_outside.any():
            return np.zeros(end - first)
        reach, size, since = self.reach, self._size, max(first - self.reach, 0)
        seen = values[max(since - reach, 0) : end + reach]
        seen = seen - seen.mean()
        before, after = self._run_on(seen[::-1], reach - since), self._run_on(seen, end + reach - values.size)
        padded = np.concatenate([before[::-1], seen, after])
        outside = fft.irfft(fft.rfft(padded, size) * self._band_stop, size)[2 * reach : padded.size]
        zones = fft.irfft(fft.rfft(outside, size) * self._zones, size)[:, : outside.size]
        return self._noise_of(zones, self._floor(outside, zones), resolution**2 / 12)[first - since :]

    def _floor(self, outside: Floats, zones: Floats) -> float:
        """The white noise's power. A median over time ignores corners, and one over frequency tones."""
        in_time = deviation(zones[self._shares.argmax()]) ** 2 / self._shares.max()
        window = np.hanning(outside.size)
        powers = np.abs(fft.rfft(outside * window, self._size)[self._is_outside]) ** 2 / (window @ window)
        return float(min(in_time, np.median(powers) / math.log(2)))

    def _noise_of(self, zones: Floats, floor: float, rounding: float) -> Floats:
        """The sum of the zones, each as far as white noise or rounding error of those powers explains it."""
        # Without enough noise to dither it, the rounding error is a sweeping tone, which may lie in any zone.
        undithered = rounding and rounding * math.exp(-(math.pi**2) / 3 * max(floor / rounding - 1, 0))
        noise, further = np.zeros((2, zones.shape[1]))
        for zone, share in zip(zones[::-1], self._shares[::-1], strict=True):
            further += zone
            length = min(round(AVERAGED / share), zone.size)
            own, whole = uniform_filter1d([zone**2, further**2], length).clip(np.finfo(np.float32).tiny)
            # Past twice the rounding error's power, more signal would go than error.
            noise += zone * np.minimum(np.maximum(3 * floor * share / own, 2 * undithered / whole), 1) ** 2
        return noise

    def _run_on(self, values: Floats, count: int) -> Floats:
        """The `count` samples that would follow, by a fit of tones across the band. They do not ring."""
        if count <= 0:
            return values[:0]
        near = values[-self._span :]
        angles = np.outer(self._tones, 2 * np.pi * np.arange(near.size + count))
        known, unknown = np.hsplit(np.concatenate([np.cos(angles), np.sin(angles)]), [near.size])
        ridge = 1e-8 * near.size * np.eye(len(known))  # for noise 80 dB below each tone
        return np.asarray(np.linalg.solve(known @ known.T + ridge, known @ near) @ unknown)
