"""The banded kernels, against the dense algebra that they stand for."""

import numpy as np
import pytest

from nodes.dsp.restore import algebra, feedback, fill, spectrum

SIZE = 300
RANDOM = np.random.default_rng(0)
SIGNAL = 3 * np.sin(0.1 * np.arange(SIZE)) + RANDOM.normal(0, 0.01, SIZE)
VARIANCES = RANDOM.choice([0, 0, 0.01, 1], SIZE)


@pytest.fixture(scope="module")
def whitener():
    ages = spectrum.ages_after(np.isin(np.arange(SIZE), [140, 150]))
    taps = np.zeros((spectrum.TAPS, spectrum.TAPS))
    spectrum.fit(taps, SIGNAL, ages, np.ones(SIZE))
    return fill.Whitener(taps, ages, RANDOM.uniform(0.5, 1, SIZE))


@pytest.fixture(scope="module")
def matrix(whitener):
    dense = np.zeros((SIZE, SIZE))
    for n, age in enumerate(whitener.ages):
        dense[n, n - age : n + 1] = whitener.gains[n] * whitener.taps[age, age::-1]
    return dense


def test_the_whitener_and_its_transpose(whitener, matrix):
    assert fill.whiten(whitener, SIGNAL) == pytest.approx(matrix @ SIGNAL)
    assert fill.trace_back(whitener, SIGNAL) == pytest.approx(matrix.T @ SIGNAL)
    assert np.std((matrix @ SIGNAL / whitener.gains)[whitener.ages > 0]) == pytest.approx(1, abs=0.2)


def test_the_errors_and_their_uncertainty(whitener, matrix):
    at = np.flatnonzero(VARIANCES)
    inverse = np.linalg.inv(matrix[:, at].T @ matrix[:, at] + np.diag(1 / VARIANCES[at]))
    filling = fill.prepare(whitener, VARIANCES)
    errors = inverse @ matrix[:, at].T @ matrix @ SIGNAL
    assert fill.errors_in(filling, SIGNAL)[at] == pytest.approx(errors, abs=1e-9)
    assert fill.uncertainty(filling)[at] == pytest.approx(np.diag(inverse))


def test_the_evidence_for_the_step_and_a_level(whitener, matrix):
    counts, flaws = SIGNAL.round(1), np.zeros(feedback.LEVELS + 9)
    filling = fill.prepare(whitener, np.zeros(SIZE))
    information, score = feedback.weigh(filling, SIGNAL, SIGNAL, counts, np.zeros(SIZE), flaws)
    effects = matrix @ np.column_stack([counts, np.maximum(1 - np.abs(counts - 2), 0)])
    which = [feedback.STEP, feedback.LEVELS + feedback.most_count(flaws) + 2]
    assert information[np.ix_(which, which)] == pytest.approx(effects.T @ effects)
    assert score[which] == pytest.approx(-effects.T @ matrix @ SIGNAL)


def test_the_deviation_ignores_outliers():
    values = RANDOM.normal(0, 3e-4, 20_000) + (RANDOM.random(20_000) < 0.01)
    assert algebra.deviation(values, np.ones(20_000, bool)) == pytest.approx(3e-4, rel=0.04)
