"""Endless Gaussian sequences that can be read from any index, so that chunking changes nothing."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nodes.board.adc import Volts

_BLOCK = 1 << 14  # samples drawn from one generator


def white(seed: int, purpose: str, start: int, count: int) -> Volts:
    """Independent samples of unit variance. Each `purpose` has a sequence of its own."""
    return _read(lambda block: _draw(seed, purpose, block), start, count)


def band_limited(seed: int, band: float, start: int, count: int) -> Volts:
    """Unit variance, with a flat spectrum up to `band` cycles a sample."""
    # Two sequences of tapered bursts, half a burst apart, whose powers add up to a constant.
    early = _read(lambda block: _burst(seed, "early", band, block), start, count)
    late = _read(lambda block: _burst(seed, "late", band, block), start + _BLOCK // 2, count)
    return early + late


def _read(block: Callable[[int], Volts], start: int, count: int) -> Volts:
    firsts = range(start - start % _BLOCK, start + count + 1, _BLOCK)
    return np.concatenate([block(at // _BLOCK)[max(start - at, 0) : start + count - at] for at in firsts])


@lru_cache(maxsize=16)
def _draw(seed: int, purpose: str, block: int) -> Volts:
    return np.random.default_rng([seed, block % 2**64, *purpose.encode()]).standard_normal(_BLOCK)


@lru_cache(maxsize=8)
def _burst(seed: int, purpose: str, band: float, block: int) -> Volts:
    bins = max(int(band * _BLOCK), 1)
    spectrum = np.fft.rfft(_draw(seed, purpose, block))[: bins + 1]
    spectrum[0] = 0
    taper = np.sin(np.pi / 2 * np.sin(np.pi * np.arange(_BLOCK) / _BLOCK) ** 2)  # the Vorbis window
    burst: Volts = np.fft.irfft(spectrum, _BLOCK) * taper * np.sqrt(_BLOCK / (2 * bins))
    return burst
