"""The banded kernels and the least squares, against the dense algebra that they stand for."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from nodes.dsp.model.feedback import Feedback
from nodes.dsp.model.whitening import whitener_for
from nodes.dsp.restore import fill, spoilt

SIZE, TAPS = 300, 12
RANDOM = np.random.default_rng(0)
SIGNAL = 3 * np.sin(0.1 * np.arange(SIZE)) + RANDOM.normal(0, 0.01, SIZE)
COVARIANCE = toeplitz(4.5 * np.cos(0.1 * np.arange(TAPS))) + 1e-4 * np.eye(TAPS)
WHITENER = whitener_for(COVARIANCE)
AGES, GAINS = np.minimum(np.arange(SIZE) % 145, TAPS - 1), RANDOM.uniform(0.5, 1, SIZE)
COUNTS = np.rint(SIGNAL).astype(np.int64)


@pytest.fixture(scope="module")
def responses():
    return fill.responses_of(WHITENER, AGES, GAINS)


@pytest.fixture(scope="module")
def matrix():
    dense = np.zeros((SIZE, SIZE))
    for n, age in enumerate(AGES):
        dense[n, n - age : n + 1] = GAINS[n] * WHITENER[age, : age + 1]
    return dense


def test_each_row_whitens_a_sample_given_those_before():
    assert np.allclose(WHITENER @ COVARIANCE @ WHITENER.T, np.eye(TAPS))
    assert not np.triu(WHITENER, 1).any()


def test_the_filter_and_its_transpose(responses, matrix):
    assert fill.whiten(responses, SIGNAL[None])[0] == pytest.approx(matrix @ SIGNAL)
    assert fill.pulls_on(responses, np.arange(SIZE), SIGNAL[None])[0] == pytest.approx(matrix.T @ SIGNAL)


def test_the_errors_of_the_spoilt_samples(responses, matrix):
    variances = RANDOM.choice([0, 0, 0.01, 1], SIZE)
    at = np.flatnonzero(variances)
    normal = matrix[:, at].T @ matrix[:, at] + np.diag(1 / variances[at])
    errors = np.linalg.solve(normal, matrix[:, at].T @ matrix @ SIGNAL)
    assert fill.Fill(responses, variances).errors_in(SIGNAL)[at] == pytest.approx(errors, abs=1e-9)


@pytest.mark.parametrize(("step", "offset"), [(1, 0), (1.05, 0), (1.05, 0.03)])
def test_only_the_flaws_that_a_board_has_are_proven(matrix, step, offset):
    subtracted = step * COUNTS + offset * (COUNTS == 2)
    blank = Feedback().carried_to(COUNTS, 50, np.inf)
    effects = matrix @ blank.effects(1.0 * COUNTS, np.zeros(SIZE)).T
    score = -effects.T @ matrix @ (SIGNAL - subtracted + COUNTS)
    proven = blank.with_evidence(effects.T @ effects, score, blank.bend).proven(doubt=0)
    assert proven.at(COUNTS) == pytest.approx(subtracted, abs=0.015)
    assert (proven.step != 1, proven.flaws[2:].any()) == (step != 1, offset != 0)


def test_the_deviation_ignores_outliers():
    values = RANDOM.normal(0, 3e-4, 20_000) + (RANDOM.random(20_000) < 0.01)
    assert spoilt.deviation(values) == pytest.approx(3e-4, rel=0.04)
