"""Random inputs of the kinds that a bench gives, for a threshold of 1 V."""

import numpy as np

from tests.nodes.dsp.signals import RATE, folded, on_board

COUNT = 12_000
INDEX = np.arange(COUNT)


def tones(random, band):
    frequencies = band * random.uniform(0.02, 1, random.integers(1, 4))
    amplitudes = random.uniform(1, 9) * random.dirichlet(np.ones(frequencies.size))
    phases = random.uniform(0, 1, frequencies.size)
    return np.sin(2 * np.pi * (np.outer(INDEX, frequencies) + phases)) @ amplitudes


def step(random, band):
    return (
        random.uniform(-6, 6) / 2 * np.tanh((INDEX - random.integers(COUNT)) * band / random.uniform(0.5, 5))
    )


def edges(random, noise):
    """Raw edges. Each is far enough from a whole number of folds to leave a trace above the noise."""
    margin = 0.15 + 6 * noise
    size = 2 * (random.integers(0, 3) + random.uniform(margin, 1 - margin))
    places = np.cumsum(random.integers(100, 4_000, random.integers(1, 12)))
    return size * (np.searchsorted(places, INDEX) % 2 - 0.5)


def swell(random, band):
    """Takes the board past the end of its counter."""
    distance = (INDEX - random.integers(COUNT)) * band / random.uniform(5, 30)
    return random.choice([-1, 1]) * random.uniform(12, 25) * np.exp(-(distance**2))


def mixture(seed, **flaws):
    random = np.random.default_rng(seed)
    band = random.uniform(0.005, 0.06)  # cycles a sample
    noise = random.choice([0.002, 0.01, 0.04])
    volts = tones(random, band) + random.normal(0, noise, COUNT)
    for part, chance in ((step(random, band), 0.5), (edges(random, noise), 0.5), (swell(random, band), 0.25)):
        volts += part * (random.random() < chance)
    if random.random() < 0.35 and not flaws:
        case = folded(volts, band * RATE)
    else:
        case = on_board(volts, band * RATE, counted=random.random() < 0.4, **flaws)
    for first in random.integers(COUNT, size=random.choice([0, 0, 1, 3])):
        case.y[first : first + random.choice([1, 20, 500])] = np.nan
    return case
