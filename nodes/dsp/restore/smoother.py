"""Removes the noise outside the signal's band, and keeps what stands out from it there.

One sharp filter finds all that lies outside. That is split into zones of frequency, each twice as wide as the
last, and a zone is taken off wherever noise accounts for its power. So a tone keeps its zone, a corner keeps
all of them for a moment, and no sample moves by much more than the noise.
"""

import math

import numpy as np
from scipy import fft

from nodes.dsp.jit import Flags, Floats, Integers, kernel
from nodes.dsp.model.band import Band
g = lambda name, default=None: default

REACHES = (160, 4096)  # the fewest and the most samples that the filter sees on either side
STOP_DB = 110.0  # by which it rejects the band
SKIRT = (STOP_DB - 8) / (2.285 * 4 * math.pi)  # its transition in cycles a sample, times its reach (Kaiser)
AVERAGED = 4  # a zone's power is measured over this many independent values of it,
BRIEFEST = 16  # and over at least the reach divided by this, since a narrow band makes false alarms costly
LOUDEST = 3.0  # times its mean power, which noise seldom exceeds in so short a time
BREAK_EVEN = 2.0  # times the rounding error's power; past this, more signal would go than error
RIDGE = 1e-8  # the noise's share of the power, as assumed when the signal is continued past an end


class Smoother:
    """`reach` makes the filter's transition about as wide as the band, which costs 1.5 dB."""

    def __init__(self, band: Band | None) -> None:
        low, high = band or (0.0, 0.5)
        self._span = min(math.ceil(SKIRT / (high - low)), REACHES[1])
        self.reach = reach = max(self._span, REACHES[0])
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
        self._zones = np.diff(within, axis=0, prepend=0, append=1).astype(np.float32)
        self._shares = np.mean(np.abs(self._zones * self._band_stop) ** 2, axis=1)  # of white noise
        self._lengths = np.maximum(g("avg",4) / (self._shares + 1e-6), reach / g("brief",16)).astype(np.int64)
        self._tones = np.append(0, np.linspace(low, high, math.ceil(3 * SKIRT) + 2))  # three to a bin
        self._window: Floats = np.empty(0)

    def noise_in(self, values: Floats, trusted: Flags, first: int, end: int, rounding: float) -> Floats:
        """What to take off values[first:end]. It looks `reach` ahead, and twice as far back.

        rounding: the variance of the ADC's rounding error, or 0.
        """
        if end == first or values.size < REACHES[0] or not self._is_outside.any():
            return np.zeros(end - first)
        starts = range(first, end, longest := self._size - 3 * self.reach)
        parts = [self._in_part(values, trusted, at, min(at + longest, end), rounding) for at in starts]
        return np.concatenate(parts)

    def _in_part(self, values: Floats, trusted: Flags, first: int, end: int, rounding: float) -> Floats:
        reach, size, since = self.reach, self._size, max(first - self.reach, 0)
        seen = values[max(since - reach, 0) : end + reach]
        seen = seen - seen.mean()
        before, after = self._run_on(seen[::-1], reach - since), self._run_on(seen, end + reach - values.size)
        padded = np.concatenate([before[::-1], seen, after])
        outside = fft.irfft(fft.rfft(padded, size) * self._band_stop, size)[2 * reach : padded.size]
        zones = fft.irfft(fft.rfft(outside.astype(np.float32), size) * self._zones, size)
        if self._window.size != outside.size:
            self._window = np.hanning(outside.size + 2)[1:-1] / math.sqrt(3 / 8 * outside.size)
        spectrum = np.abs(fft.rfft(outside * self._window, size)[self._is_outside])
        widest = self._shares.argmax()
        in_time = (1.4826*np.median(np.abs(zones[widest, :outside.size] * (trusted[since:end] if g('strust',1) else 1))))**2 / self._shares[widest]
        floor = min(in_time if g('intime',1) else 9, np.median(spectrum)**2 / math.log(2) if g('infreq',1) else 9)
        noise = _noise(outside, zones, self._shares, self._lengths, float(floor)*g('loud',1), rounding*g('undith',1))
        return noise[first - since :]

    def _run_on(self, values: Floats, count: int) -> Floats:
        """The `count` samples that would follow, by a fit of tones across the band. They do not ring."""
        if count <= 0:
            return values[:0]
        if g('odd_ext'): return np.pad(values,(0,count),'reflect',reflect_type='odd')[values.size:]
        near = values[-self._span :]
        angles = np.outer(self._tones, 2 * np.pi * np.arange(near.size + count))
        known, unknown = np.hsplit(np.concatenate([np.cos(angles), np.sin(angles)]), [near.size])
        products = np.einsum("in,jn", known, known) + RIDGE * near.size * np.eye(len(known))
        return np.asarray(np.einsum("in,i", unknown, np.linalg.solve(products, known @ near)))


@kernel
def _noise(
    outside: Floats,
    zones: Floats,
    shares: Floats,
    lengths: Integers,
    floor: float,
    rounding: float,
) -> Floats:
    # A median over time ignores corners, and one over frequency ignores tones. Untrusted samples count as 0.
    size = outside.size
    # Without enough noise to dither it, the rounding error is a sweeping tone, which may lie in any zone.
    undithered = rounding * math.exp(-(math.pi**2) / 3 * max(floor / (rounding + 1e-30) - 1, 0))
    noise, further = np.zeros(size), np.zeros(size)  # the second sums this zone and those further out
    own, whole = np.zeros(size + 1), np.zeros(size + 1)  # running sums of their squares
    for row in range(shares.size - 1, -1, -1):
        zone, share = zones[row], shares[row]
        length = min(lengths[row], size)
        for n in range(size):
            further[n] += zone[n]
            own[n + 1], whole[n + 1] = own[n] + zone[n] ** 2, whole[n] + further[n] ** 2
        for n in range(size):
            first = min(max(n - length // 2, 0), size - length)
            as_white = LOUDEST * floor * share / (own[first + length] - own[first] + 1e-30)
            as_rounding = BREAK_EVEN * undithered / (whole[first + length] - whole[first] + 1e-30)
            noise[n] += zone[n] * min(length * max(as_white, as_rounding), 1.0) ** 2
    return noise
