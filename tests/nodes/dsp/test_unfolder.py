"""What holds for every method."""

from dataclasses import astuple
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.dsp import METHODS, Unfolded, Unfolder, informed_lp, unfold
from tests.nodes.dsp.families import mixture
from tests.nodes.dsp.signals import RATE, bursts, gaussian, noisy_counts, paper, tone

every_method = pytest.mark.parametrize("method", METHODS)

EASY = tone(5, 0.05, 1_000, count=6_000)
CASES = [
    paper("fsk-1k5-2k5-8v5", 9_000).with_garbage(5_000, 200),
    bursts(1_200, 6_000),
    gaussian(10, 10, 0.26, 9_000),
]


def in_parts(y, counts, cuts, *arguments):
    unfolder = Unfolder(*arguments)
    spans = [slice(*span) for span in pairwise([0, *sorted(cuts), len(y)])]
    parts = [unfolder.push(y[span], None if counts is None else counts[span]) for span in spans]
    parts.append(unfolder.flush())
    return Unfolded(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))


def are_equal(one, other):
    return all(
        np.array_equal(*pair, equal_nan=True) for pair in zip(astuple(one), astuple(other), strict=True)
    )


@every_method
@settings(max_examples=20)
@given(
    st.sampled_from(CASES), st.lists(st.integers(0, 6_000), max_size=40), st.booleans(), st.integers(0, 5_999)
)
def test_any_split_gives_the_same_result(method, case, cuts, counted, hole):
    y = np.where(np.arange(case.y.size) == hole, np.nan, case.y) if hole % 2 else case.y
    counts = noisy_counts(case.folds) if counted or method == "counts" else None
    whole = unfold(y, 1.0, RATE, case.bandwidth, method, counts)
    assert are_equal(in_parts(y, counts, cuts, 1.0, RATE, case.bandwidth, method), whole)


@every_method
@pytest.mark.filterwarnings("ignore:the samples fold")
@pytest.mark.parametrize("threshold", [1.0, 0.6, 1.5])
def test_no_check_depends_on_the_split(method, threshold):
    for seed in range(8):
        case, random = mixture(seed), np.random.default_rng(seed)
        counts = case.folds.clip(-7, 7) if method == "counts" else case.counts
        whole = unfold(case.y, threshold, RATE, case.bandwidth, method, counts)
        cuts = random.integers(case.y.size, size=random.choice([3, 300]))
        assert are_equal(in_parts(case.y, counts, cuts, threshold, RATE, case.bandwidth, method), whole)


@every_method
def test_samples_are_exactly_the_input_plus_whole_folds(method):
    y = (0.396 * EASY.y).astype(np.float32)
    result = unfold(y, 0.396, RATE, EASY.bandwidth, method, EASY.folds)
    assert np.array_equal(result.folds, EASY.folds)
    assert np.array_equal(result.samples, y.astype(float) + 2 * 0.396 * result.folds)
    assert (result.folds.dtype, result.trusted.dtype) == (np.int64, bool)


@every_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_an_unusable_sample_passes_through_untrusted_and_poisons_nothing(method, bad):
    holes = np.isin(np.arange(EASY.y.size), [0, 2_000, 2_001, 4_000, 5_999])
    result = EASY._replace(y=np.where(holes, bad, EASY.y)).unfold(method, counts=EASY.folds)
    assert np.array_equal(result.samples[holes], np.full(5, bad), equal_nan=True)
    assert not result.trusted[holes].any()
    assert np.array_equal(result.folds[~holes], EASY.folds[~holes])


@every_method
@pytest.mark.parametrize("count", [0, 1, 2, 15, 16, 31, 32, 33, 63, 64, 65, 96, 97, 130, 300])
def test_every_length_comes_out_whole_and_what_is_trusted_is_right(method, count):
    result = unfold(EASY.y[:count], 1.0, RATE, EASY.bandwidth, method, EASY.folds[:count])
    assert result.samples.shape == result.folds.shape == result.trusted.shape == (count,)
    assert np.array_equal(result.folds[result.trusted], EASY.folds[:count][result.trusted])


def test_channels_and_complex_parts_unfold_apart():
    one, other = paper(count=6_000), paper("sine-1k5-6v5", 6_000)
    y, folds = np.c_[one.y, other.y], np.c_[one.folds, other.folds]
    assert np.array_equal(in_parts(y, None, [100, 4_500], 1.0, RATE, 2_500).folds, folds)
    result = unfold(y @ [1, 1j], 1.0, RATE, 2_500)
    assert np.array_equal(result.folds, folds @ [1, 1j])
    assert np.array_equal(result.samples, (y + 2 * folds) @ [1, 1j])


def test_each_channel_has_its_own_threshold_and_trust():
    case, dead = paper(count=6_000), np.random.default_rng(0).uniform(-1, 1, 6_000)
    result = unfold(np.c_[case.y, 0.4 * case.y, dead], [1.0, 0.4, 1.0], RATE, 2_500)
    assert np.array_equal(result.folds[:, :2], np.c_[case.folds, case.folds])
    assert np.array_equal(result.samples[:, 1], 0.4 * case.y + 0.8 * case.folds)
    assert result.trusted.mean(axis=0).tolist() == [1, 1, 0]


def test_a_flush_is_a_break_but_the_first_sample_is_not():
    unfolder = Unfolder(1.0, RATE, EASY.bandwidth)
    parts = [unfolder.push(EASY.y), unfolder.flush(), unfolder.push(EASY.y), unfolder.flush()]
    assert np.flatnonzero(np.concatenate([part.breaks for part in parts])).tolist() == [EASY.y.size]


def test_what_was_returned_is_not_overwritten_and_a_flush_starts_afresh():
    unfolder = Unfolder(1.0, RATE, EASY.bandwidth)
    first = [unfolder.push(EASY.y), unfolder.flush()]
    second = [unfolder.push(np.c_[EASY.y, EASY.y][::-1]), unfolder.flush()]
    assert np.array_equal(np.concatenate([part.folds for part in first]), EASY.folds)
    assert np.array_equal(np.concatenate([part.folds for part in second])[::-1, 1], EASY.folds)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bandwidth": RATE / 2}, "below Nyquist"),
        ({"bandwidth": -1}, "bandwidth must be a positive"),
        ({"bandwidth": None, "method": "lp"}, "needs a bandwidth"),
        ({"threshold": 0}, "threshold must be a positive"),
        ({"threshold": [1, -1]}, "threshold must be a positive"),
        ({"threshold": [1, 1]}, "2 thresholds were given, but the samples have 1 channel"),
        ({"bandwidth": (900, 800)}, "needs 0 <= low < high"),
        ({"bandwidth": (1, 2, 3)}, "a frequency or a pair"),
        ({"rate": np.nan}, "rate must be a positive"),
        ({"method": "best"}, 'unknown method "best"'),
        ({"method": "counts"}, "needs the board's fold counts"),
        ({"level": "dc"}, 'unknown level "dc"'),
        ({"order": 3}, 'has no option "order"'),
        ({"y": np.zeros((2, 2, 2))}, "must be shaped"),
        ({"counts": [0]}, "counts must be shaped like the samples"),
        ({"counts": np.full(6_000, 0.5)}, "whole numbers"),
    ],
)
def test_bad_arguments_name_their_fault(change, message):
    with pytest.raises(ValueError, match=message):
        unfold(**{"y": EASY.y, "threshold": 1.0, "rate": RATE, "bandwidth": 1_000} | change)


@pytest.mark.parametrize("bandwidth", [1e-3, 0.3 * RATE, 0.499 * RATE])
@pytest.mark.parametrize("method", ["lp", "auto"])
def test_any_band_below_nyquist_passes_a_signal_that_never_folds(method, bandwidth):
    y = np.random.default_rng(0).normal(0.2, 0.01, 3_000)
    assert np.array_equal(unfold(y, 1.0, RATE, bandwidth, method).samples, y)


def test_the_informed_lp_recovers_a_signal_and_stops_trusting_at_garbage():
    case = gaussian(10, 10, 0.05, count=4_000)
    covariance = 2.5**2 * np.sinc(np.arange(13) / 10) + 0.05**2 * (np.arange(13) == 0)
    first = (case.y + 2 * case.folds)[:12]
    result = informed_lp(case.y, 1.0, covariance, first)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.all()
    assert not informed_lp(case.with_garbage(2_000, 50).y, 1.0, covariance, first).trusted[2_050:].any()
    with pytest.raises(ValueError, match="lags 0 to 3"):
        informed_lp(case.y, 1.0, covariance, first[:3])
