"""Families of random cases, for a threshold of 1 V. Each is a function of a seed."""

import numpy as np

from nodes.board import EXPERIMENTS, PAPER_BOARD, Signal
from nodes.board.cases import random_case
from tests.nodes.dsp.signals import RATE, Case, bursts, folded, gaussian, on_board, paper

COUNT = 12_000
INDEX = np.arange(COUNT)


def board(seed, counted=False):
    """A closed loop with random delays, gate, hysteresis, ADC and analog flaws. Many are overdriven."""
    case = random_case(seed)
    record, scale = case.record(COUNT), 1 / case.board.threshold
    counts, bandwidth = record.counts if counted else None, case.bandwidth * RATE / case.board.rate
    return Case(scale * record.y, record.folds, bandwidth, counts, record.clipped, scale * record.signal)


def counted_board(seed):
    return board(seed, counted=True)


def gated(seed):
    """The paper's experiments on its own board, whose S gate takes samples late."""
    experiment = list(EXPERIMENTS.values())[seed % len(EXPERIMENTS)]
    record = experiment.record(COUNT, seed, PAPER_BOARD)
    return Case(record.y, record.folds, experiment.bandwidth, None, record.clipped, record.signal)


def slow_board(seed):
    """Feedback that settles, rings or slews slowly, with uneven levels."""
    random = np.random.default_rng(seed)
    flaws = [
        {"settling": random.uniform(0.2e-6, 5e-6)},
        {"settling": random.uniform(0.5e-6, 1.5e-6), "ringing": random.uniform(3e5, 6e5)},
        {"slew_rate": random.uniform(0.5e6, 5e6)},
    ][seed % 3] | {"step_error": random.uniform(-0.04, 0.04), "level_error": random.uniform(0, 0.03)}
    signal = Signal(["noise", "two-tones"][seed % 2], random.uniform(4, 10), random.uniform(500, 2_500), 413)
    quiet = {"adc_noise": random.uniform(5e-4, 5e-3), "rise_delay": 5e-7, "fall_delay": 5e-7}
    return on_board(signal.sample(0, COUNT, RATE, seed), signal.bandwidth, **quiet, **flaws)


def frontier(seed):
    """Band-limited noise whose least prediction error (Kolmogorov's formula) is 0.04 to 0.2 fold steps."""
    random = np.random.default_rng(seed)
    oversampling = random.choice([2, 3, 5, 10, 30])
    peak = np.exp(random.uniform(np.log(4), np.log(min(5 * oversampling**2, 1_000))))
    share, error = 1 / oversampling, 2 * random.uniform(0.04, 0.2)
    noise = (error / (peak / 4 / share**0.5) ** share) ** (1 / (1 - share))
    return gaussian(oversampling, peak, noise, COUNT, seed)


def pulses(seed):
    """A detector's pulses, which begin with a slope of about a fold a sample."""
    random = np.random.default_rng(seed)
    starts = np.cumsum(random.integers(600, 1_800, 20))
    since = np.maximum(INDEX[:, None] - starts, 0)
    shape = np.sum((1 - np.exp(-since / random.uniform(3, 15))) * np.exp(-since / 80), axis=1)
    volts = shape * random.uniform(0.8, 3) / np.diff(shape).max() + random.normal(0, 0.01, COUNT)
    return folded(volts, 0.05 * RATE)._replace(events=np.count_nonzero(starts < COUNT))


def onset(seed):
    """A loud tone that begins at once, on a board whose overshoot clips the ADC."""
    random = np.random.default_rng(seed)
    since = np.maximum(INDEX[:6_000] - random.uniform(4_500, 5_000), 0)
    volts = random.uniform(-0.5, 0.5) + 8 * np.sin(random.uniform(0.12, 0.2) * since)
    return on_board(volts, 3_500)._replace(events=1)


def fast_edges(seed):
    """Tones, and the edges of a square wave that a filter has spread over a few samples."""
    random = np.random.default_rng(seed)
    period, width = random.uniform(1_500, 4_000), random.uniform(0.3, 3)
    square = np.tanh(np.sin(2 * np.pi * INDEX / period + 1) * period / (2 * np.pi * width))
    volts = _tones(random, 0.02) + random.uniform(0.5, 4) * square + random.normal(0, 0.005, COUNT)
    return folded(volts, 0.02 * RATE)._replace(events=round(2 * COUNT / period) + 1)


def time_jumps(seed):
    """A sine with glitches, and an unmarked jump in time every 222 samples."""
    return bursts(np.random.default_rng(seed).uniform(800, 5_600), 6_000, seed)


def garbage(seed):
    """One of the paper's signals, with a run of corrupt samples in it."""
    case = paper(list(EXPERIMENTS)[seed % len(EXPERIMENTS)], 8_000, seed)
    return case.with_garbage(5_000, np.random.default_rng(seed).choice([3, 6, 10, 40, 200]), seed)


def mixture(seed, **flaws):
    """What a bench gives: tones with steps, edges, a swell past the counter's end, noise and gaps."""
    random = np.random.default_rng(seed)
    band = random.uniform(0.005, 0.06)  # cycles a sample
    noise = random.choice([0.002, 0.01, 0.04])
    volts = _tones(random, band) + random.normal(0, noise, COUNT)
    step, edges, swell = _step(random, band), _edges(random, noise), _swell(random, band)
    step, edges, swell = (
        part * (random.random() < chance) for part, chance in ((step, 0.5), (edges, 0.5), (swell, 0.25))
    )
    volts += step + edges + swell
    if random.random() < 0.35 and not flaws:
        case = folded(volts, band * RATE)
    else:
        case = on_board(volts, band * RATE, counted=random.random() < 0.4, **flaws)
    for first in random.integers(COUNT, size=random.choice([0, 0, 1, 3])):
        case.y[first : first + random.choice([1, 20, 500])] = np.nan
    is_upset = (np.diff(edges, prepend=edges[0]) != 0) | (np.abs(volts) > 15) | np.isnan(case.y)
    return case._replace(events=np.count_nonzero(np.diff(is_upset.astype(int)) > 0))


def slow_mixture(seed):
    """The same on a board that settles slowly. Some are steeper than it can follow."""
    return mixture(seed, adc_noise=0.002, level_error=0.02, settling=1e-6)


def _tones(random, band):
    frequencies = band * random.uniform(0.02, 1, random.integers(1, 4))
    amplitudes = random.uniform(1, 9) * random.dirichlet(np.ones(frequencies.size))
    phases = random.uniform(0, 1, frequencies.size)
    return np.sin(2 * np.pi * (np.outer(INDEX, frequencies) + phases)) @ amplitudes


def _step(random, band):
    height, middle = random.uniform(-6, 6), random.integers(COUNT)
    return height / 2 * np.tanh((INDEX - middle) * band / random.uniform(0.5, 5))


def _edges(random, noise):
    """Raw edges. Each is far enough from a whole number of folds to leave a trace above the noise."""
    margin = 0.15 + 6 * noise
    size = 2 * (random.integers(0, 3) + random.uniform(margin, 1 - margin))
    places = np.cumsum(random.integers(100, 4_000, random.integers(1, 12)))
    return size * (np.searchsorted(places, INDEX) % 2 - 0.5)


def _swell(random, band):
    distance = (INDEX - random.integers(COUNT)) * band / random.uniform(5, 30)
    return random.choice([-1, 1]) * random.uniform(12, 25) * np.exp(-(distance**2))
