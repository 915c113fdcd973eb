"""The signal generator on the bench: the paper's four waveforms, and band-limited noise."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, get_args

import numpy as np

from nodes.board import noise
from nodes.board.adc import Volts

Waveform = Literal["sine", "two-tones", "fsk", "ask", "noise"]
WAVEFORMS: tuple[Waveform, ...] = get_args(Waveform)

_CREST_FACTOR = 4  # the "noise" waveform's amplitude, in standard deviations


@dataclass(frozen=True)
class Signal:
    """A test signal, in volts and hertz.

    sine: `amplitude` at `frequency`.
    two-tones: half of `amplitude` at `frequency`, and half at `second_frequency`.
    fsk: keyed at random between `frequency` and `second_frequency`.
    ask: keyed at random between `amplitude` and `second_amplitude`.
    noise: Gaussian and flat up to `frequency`; `amplitude` is four standard deviations.

    `noise` adds white noise whose three standard deviations are that share of `amplitude`.
    """

    waveform: Waveform = "two-tones"
    amplitude: float = 10.0
    frequency: float = 3_500.0
    second_frequency: float = 500.0
    second_amplitude: float = 5.0
    symbol_rate: float = 1_000.0
    noise: float = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if self.waveform not in WAVEFORMS:
            raise ValueError(f'unknown waveform "{self.waveform}": choose from {", ".join(WAVEFORMS)}')

    @property
    def bandwidth(self) -> float:
        """The highest nominal frequency. Keying edges reach past it."""
        has_second = self.waveform in ("two-tones", "fsk")
        return max(self.frequency, self.second_frequency) if has_second else self.frequency

    @property
    def peak_slope(self) -> float:
        """Volts a second, apart from added noise and keying edges. For "noise", four standard deviations."""
        volts = max(self.amplitude, self.second_amplitude) if self.waveform == "ask" else self.amplitude
        match self.waveform:
            case "two-tones":
                hertz = (self.frequency + self.second_frequency) / 2
            case "noise":
                hertz = self.frequency / math.sqrt(3)  # the rms frequency of a flat band
            case _:
                hertz = self.bandwidth
        return 2 * math.pi * hertz * volts

    def sample(self, start: int, count: int, rate: float, seed: int = 0) -> Volts:
        """Samples `start` to `start + count`. Each depends on its index and the seed alone."""
        index = np.arange(start, start + count)

        def tone(frequency: float) -> Volts:
            # A 64-bit phase accumulator wraps exactly, so it is as precise after years as at the start.
            step = np.uint64(round(Fraction(frequency) / Fraction(rate) * 2**64) % 2**64).view(np.int64)
            return np.sin(index * step * (2 * np.pi / 2**64))

        def keyed(one: Volts | float, zero: Volts | float) -> Volts:
            symbol = (index * self.symbol_rate // rate).astype(np.int64)
            first, last = symbol[[0, -1]].tolist() if count else (0, 0)
            bits = noise.white(seed, "bits", first, last - first + 1) > 0
            return np.where(bits[symbol - first], one, zero)

        match self.waveform:
            case "sine":
                volts = self.amplitude * tone(self.frequency)
            case "two-tones":
                volts = self.amplitude / 2 * (tone(self.frequency) + tone(self.second_frequency))
            case "fsk":
                volts = self.amplitude * keyed(tone(self.frequency), tone(self.second_frequency))
            case "ask":
                volts = keyed(self.amplitude, self.second_amplitude) * tone(self.frequency)
            case "noise":
                deviation = self.amplitude / _CREST_FACTOR
                volts = deviation * noise.band_limited(seed, self.frequency / rate, start, count)
        if self.noise:
            volts += self.noise * self.amplitude / 3 * noise.white(seed, "input", start, count)
        return volts + self.offset
