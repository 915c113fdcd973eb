"""A user's function as a method."""

from functools import partial

import numpy as np
import pytest

from nodes.board import Board, Signal
from nodes.commands.evaluate.scoring import misleading
from nodes.dsp import Unfolder, measure, published, unfold
from tests.nodes.dsp.signals import RATE, folded, gaussian, tone

CASE = tone(6, 0.05, 1_000, count=1_500)
RANDOM = np.random.default_rng(5)


def unwrap(y, threshold, rate, bandwidth):
    return np.rint((np.unwrap(y, period=2 * threshold) - y) / (2 * threshold))


def test_each_block_may_have_its_own_constant_and_its_input_may_be_changed():
    seen = set()

    def careless(y, *settings):
        seen.add((len(y), *settings))
        folds, y[:] = unwrap(y, *settings) + RANDOM.integers(-(10**9), 10**9), np.nan
        return folds.astype(int).tolist()

    y = 0.5 * CASE.y
    result = unfold(y, 0.5, RATE, 1_000, careless)
    assert np.array_equal(result.samples, 0.5 * CASE.y + CASE.folds) and result.trusted.all()
    assert np.array_equal(y, 0.5 * CASE.y) and seen == {(256, 0.5, RATE, 1_000)}


def test_any_split_gives_the_one_shot_result():
    y = tone(6, 0.05, 1_000, count=6_000).with_garbage(4_500, 40).y
    y[[5_200, 5_203]] = np.nan  # which leaves a stretch that is too short for this function
    whole, stream = unfold(y, 1.0, RATE, 1_000, published.uslse), Unfolder(1.0, RATE, 1_000, published.uslse)
    parts = [*map(stream.push, np.split(y, np.sort(RANDOM.integers(0, y.size, 60)))), stream.flush()]
    assert 0.8 < whole.trusted.mean() < 1
    for name, values in vars(whole).items():
        np.testing.assert_array_equal(np.concatenate([getattr(part, name) for part in parts]), values)


MISTAKES = {
    "zeros": lambda folds, n, at: 0 * folds,
    "noise": lambda folds, n, at: RANDOM.integers(-2, 3, n.size),
    "slip": lambda folds, n, at: folds + (n > at),
    "spike": lambda folds, n, at: folds - (n == at),
    "corner": lambda folds, n, at: folds + np.maximum(n - at, 0),
    "ramp": lambda folds, n, at: folds + n,
    "late": lambda folds, n, at: np.roll(folds, 1),
    "overflow": lambda folds, n, at: folds + 2.0 ** np.maximum(n - at, 0),
}


@pytest.mark.parametrize("mistake", MISTAKES.values(), ids=MISTAKES)
def test_wrong_folds_are_neither_mended_nor_trusted(mistake):
    def wrong(y, *settings):
        return mistake(unwrap(y, *settings), np.arange(y.size), RANDOM.integers(40, 200))

    for seed in range(5):
        case = gaussian(RANDOM.uniform(16, 64), RANDOM.uniform(4, 10), RANDOM.uniform(0, 0.05), 2_000, seed)
        result = case.unfold(wrong)
        assert case.unfold(unwrap).trusted.mean() > 0.99
        assert np.ptp(result.folds - case.folds) and not misleading(result, case.folds).any()


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (published.uslse, {}),
        (published.usalg, {"bound": 7}),
        (partial(published.fourier_prony, jumps=40), {}),
        (published.lp, {"covariance": 18 * np.cos(0.05 * np.arange(9)) + 1e-3 * (np.arange(9) == 0)}),
    ],
)
def test_the_published_forms_are_methods(function, options):
    result = CASE.unfold(function, **options)
    assert np.array_equal(result.folds, CASE.folds) and result.trusted.all()


def test_so_is_the_one_for_pulses():
    case = folded(7 * np.sinc((np.arange(640) - 320) / 8), 7_000)
    result = case.unfold(published.b2r2, support=(100, 156))
    assert np.array_equal(result.folds, case.folds) and result.trusted.all()


@pytest.mark.filterwarnings("ignore:the samples fold at")
def test_it_is_given_the_true_threshold_and_is_restored():
    y = Board(step_error=0.08, adc_noise=5e-4).record(Signal("sine", 6.5, 1_234.5), 8_000).y
    thresholds = []
    result = unfold(
        y, 1, RATE, 2_500, lambda *given: thresholds.append(given[1]) or unwrap(*given), restore=True
    )
    assert thresholds[-1] == pytest.approx(1.08, abs=0.002) and measure(result, RATE).sinad > 70


def raises(y, threshold, rate, bandwidth):
    return np.stack([y, y[1:]])


@pytest.mark.parametrize(
    ("function", "says"),
    [
        (lambda y, *_: y[1:] * 0, r"returned shape \(255,\) for 256 samples"),
        (lambda y, *_: 0 * y + 0.5, "returned 0.5 at index 0"),
        (lambda y, *_: np.where(np.arange(256) == 7, np.nan, 0), "returned nan at index 7"),
        (lambda y, *_: 0 * y + np.inf, "returned inf"),
        (lambda y, *_: None, "returned None"),
        (lambda y, *_: 0j * y, "returned complex128 values"),
        (lambda y, *_: (y, 3), r"returned \(array"),
        (lambda y: y, r"cannot be called with \(y, threshold, rate, bandwidth\)"),
        (published.usalg, "cannot be called .*'bound'"),
        (raises, rf"failed at line {raises.__code__.co_firstlineno + 1} of .*test_supplied.py: ValueError"),
    ],
)
def test_a_fault_names_the_function(function, says):
    with pytest.raises(ValueError, match=f'method "{function.__name__}" {says}'):
        CASE.unfold(function)


def test_it_needs_a_bandwidth():
    with pytest.raises(ValueError, match='"unwrap" needs a bandwidth'):
        Unfolder(1.0, RATE, method=unwrap)
