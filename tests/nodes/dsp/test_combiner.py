import math
from itertools import pairwise

import numpy as np
import pytest

from nodes.board import Board, Signal
from nodes.dsp import Reason, combine, unfold
from nodes.dsp.combiner import Combiner
from tests.nodes.dsp.pairs import INDEX, LOUD, PAIR, WHITE, folded_twice

SLOW = 1.4 * np.sin(INDEX / 300)


def misled(result, signal):
    """Trusted samples that are over half a divisor out."""
    error = (result.samples - signal + result.threshold) % (2 * result.threshold) - result.threshold
    return np.count_nonzero(result.trusted & (abs(error) > 0.05))


def boards(signal, trips=(1, 1), **flaws):
    records = [
        Board(closed_loop=True, threshold=volts, trip=trip * volts, max_count=40, **flaws).record(
            signal, INDEX.size, seed=seed
        )
        for seed, (volts, trip) in enumerate(zip(PAIR, trips, strict=True))
    ]
    return np.column_stack([record.y for record in records]), records[0].signal


@pytest.mark.parametrize(("p", "q"), [(2, 3), (5, 2), (4, 9), (13, 8), (15, 16)])
def test_any_signal_in_the_range_comes_back_with_the_noise_of_both_averaged(p, q):
    signal, thresholds = WHITE * p * q / 30, (p / 20, q / 20)
    result = combine(folded_twice(signal, thresholds, noise=0.004), thresholds)
    assert result.threshold == p * q / 20 and result.trusted.all()
    assert np.std(result.samples - signal) == pytest.approx(0.004 / math.sqrt(2), rel=0.05)


def test_the_pair_unfolds_where_either_channel_fails():
    y = folded_twice(LOUD, noise=0.004)
    assert not unfold(y, PAIR, 1, 0.25).trusted.any()
    result = combine(y, PAIR)
    unfolded = unfold(result.samples, result.threshold, 1, 0.25)
    assert unfolded.trusted.all() and abs(unfolded.samples - LOUD).max() < 0.02


@pytest.mark.parametrize("trips", [(1, 1), (2, 1), (1.2, 1.9)])
def test_overshoot_and_hysteresis_neither_cost_trust_nor_hide_a_swap(trips):
    y, signal = boards(Signal("two-tones", 4, 900, 230), trips)
    result = combine(y, PAIR)
    assert result.trusted.all() and not misled(result, signal)
    with pytest.warns(RuntimeWarning, match="channel 1 folds at about ±0.25 V"):
        assert not combine(y, PAIR[::-1]).trusted.any()


def test_samples_taken_during_a_fold_are_untrusted():
    y, signal = boards(Signal("two-tones", 4, 300, 70), settling=1e-6)
    result = combine(y, PAIR)
    assert 0.6 < result.trusted.mean() < 1 and not misled(result, signal)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("signal", [WHITE, SLOW], ids=["white", "slow"])
@pytest.mark.parametrize(
    ("second", "stated", "noise"),
    [
        (np.flip, PAIR, 0),
        (lambda x: x + 0.06, PAIR, 0),
        (lambda x: x * 1.075, PAIR, 0),  # a whole divisor at the crests
        (np.copy, PAIR[::-1], 0),
        (np.copy, (0.25, 0.35), 0),
        (np.copy, (0.24, 0.3), 0),
        (np.copy, PAIR, 0.02),
    ],
    ids=["unrelated", "offset", "gain", "swapped", "same divisor", "another divisor", "noise"],
)
def test_channels_that_disagree_are_untrusted(signal, second, stated, noise):
    result = combine(folded_twice(np.c_[signal, second(signal)], noise=noise + 0.001), stated)
    assert set(result.reasons) == {Reason.DISAGREEMENT} and not result.trusted.any()


def test_a_square_wave_whose_edges_look_like_folds_is_trusted():
    signal = np.where(INDEX // 100 % 2, 0.9, -0.9)
    result = combine(folded_twice(signal, noise=0.002), PAIR)
    assert result.trusted.all() and not misled(result, signal)


def test_a_missing_or_clipped_sample_costs_only_itself():
    y, clipped = folded_twice(WHITE), np.zeros((INDEX.size, 2), bool)
    y[10, 0], y[20, 1], y[30:90, 1], clipped[30:90, 1] = np.nan, np.inf, 0.3, True
    result = combine(y, PAIR, clipped=clipped)
    assert np.flatnonzero(~result.trusted).tolist() == [10, 20, *range(30, 90)]
    assert result.reasons[[10, 20, 30]].tolist() == [Reason.GAP, Reason.GAP, Reason.OVER_RANGE]
    assert np.flatnonzero(np.isnan(result.samples)).tolist() == [10, 20]


def test_a_short_record_needs_closer_agreement():
    assert len(combine(np.empty((0, 2)), PAIR)) == 0
    assert combine(folded_twice(WHITE[:10], noise=0.001), PAIR).trusted.all()
    assert not combine(folded_twice(WHITE[:10], noise=0.006), PAIR).trusted.any()


def test_any_split_gives_the_same_result_and_trust_returns_after_a_fault():
    rng, y = np.random.default_rng(2), folded_twice(WHITE, noise=0.004)
    y[5_000:5_200, 0] = rng.uniform(-0.25, 0.25, 200)
    y = np.vstack([y, y[:4_000]])
    whole, combiner = combine(y, PAIR), Combiner(PAIR)
    cuts = [0, *np.sort(rng.integers(len(y), size=50)), len(y)]
    parts = [combiner.push(y[a:b], final=b == len(y)) for a, b in pairwise(cuts)]
    for name in "samples", "reasons":
        assert np.array_equal(np.concatenate([getattr(part, name) for part in parts]), getattr(whole, name))
    assert whole.trusted[:4_000].all() and whole.trusted[-1_000:].all()
    assert not whole.trusted[5_000:5_200].any()


def test_rounded_thresholds_stand_for_their_ratio():
    result = combine(folded_twice(WHITE / 2, (1 / 3, 0.5)), (0.333, 0.5))
    assert result.trusted.all() and abs(result.samples - WHITE / 2).max() < 0.002


@pytest.mark.parametrize(
    ("thresholds", "words"),
    [
        ((1, 1), "about equal"),
        ((1, 0.5), "a multiple of the other"),
        ((1, math.sqrt(2)), r"no ratio of whole numbers.* 1 and 1\.4286 V \(7:10\)"),
        ((1,), "two thresholds"),
        ((1, -1), "positive"),
    ],
)
def test_thresholds_that_cannot_be_combined_are_refused(thresholds, words):
    with pytest.raises(ValueError, match=words):
        combine(np.zeros((9, 2)), thresholds)


@pytest.mark.parametrize("y", [np.zeros(9), np.zeros((2, 9)), np.zeros((9, 2), complex)])
def test_only_two_real_channels_are_taken(y):
    with pytest.raises(ValueError, match="two real channels"):
        combine(y, PAIR)
