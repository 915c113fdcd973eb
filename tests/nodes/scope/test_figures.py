"""The page's figures, without a browser."""

import json
import math

import numpy as np
import pytest

from nodes.scope.figures import figures_of
from stream import Chunk

RATE = 102_400


def figures(samples, rate=RATE):
    return figures_of([Chunk(samples, 0, rate)], 0)


@pytest.mark.parametrize(
    ("frequency", "count", "rate", "noise", "least_digits"),
    [
        (2.01234, 256_000, RATE, 0.001, 5),
        (51_190.7, 60_000, RATE, 0.01, 5),
        (1_234.567, 8_192, RATE, 2.0, 2),
        (3_456.78, 200, RATE, 0.005, 3),  # a burst
        (16.789, 8_192, RATE, 0.02, 2),  # little more than a cycle
        (0.123456, 3_000, 100, 0.01, 3),
        (1_234_567, 20_000, 10e6, 0.1, 5),
    ],
)
def test_a_frequency_has_only_digits_that_are_right(frequency, count, rate, noise, least_digits):
    for seed in range(1 + 20_000 // count):
        random = np.random.default_rng(seed)
        angle = 2 * np.pi * frequency * np.arange(count) / rate + seed
        tone = figures(np.sin(angle) + random.normal(0, noise, count), rate)["tone"]
        last_digit = 10.0 ** (math.floor(math.log10(frequency)) + 1 - tone["digits"])
        assert tone["digits"] >= least_digits
        assert abs(tone["frequency"] - frequency) < last_digit / 2


def test_a_sweep_or_noise_has_a_size_and_no_frequency():
    time = np.arange(8_192) / RATE
    sweep, noise = (
        np.sin(2 * np.pi * (1000 + 2000 * time) * time),
        np.random.default_rng(0).normal(size=8_192),
    )
    for samples in sweep, noise:
        found = figures(samples)
        assert (found["tone"], found["sine"], found["refusal"]) == (None, None, "not a sine")
        assert found["size"]["rms"] == pytest.approx(samples.std(), rel=0.01)


def test_a_rare_pulse_counts_in_the_size_though_the_fit_is_shorter():
    samples = np.sin(0.1 * np.arange(RATE)) + 5 * (np.arange(RATE) == 0)
    found = figures(samples)
    assert (found["fit_seconds"], found["size_seconds"], found["size"]["peak"]) == (0.08, 1, 5)


@pytest.mark.parametrize("samples", [[1.0], [np.nan] * 99, [np.inf, 0] * 99, np.int8([-128, 127] * 99)])
def test_any_samples_give_figures_that_json_can_hold(samples):
    json.dumps(figures(samples), allow_nan=False)
