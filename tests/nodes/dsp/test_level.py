import numpy as np
import pytest

from nodes.commands.evaluate.scoring import misleading
from tests.nodes.dsp.signals import RATE, folded, noisy_counts, on_board, paper, tone

pytestmark = pytest.mark.parametrize("method", ["lp", "auto", "uslse"])

TIME = np.arange(20_000)
TONE = 5 * np.sin(0.1 * TIME)


def test_counts_give_the_level_and_their_outliers_are_ignored(method):
    case = folded(TONE + 6.2, 2_000)
    assert np.array_equal(case.unfold(method).folds, case.folds - 3)
    result = case.unfold(method, counts=noisy_counts(case.folds))
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.mean() > 0.99


def test_an_early_count_on_a_clipped_sample_casts_no_doubt(method):
    case = on_board(5 * np.sin(0.21 * TIME) + 5 * np.sin(0.03 * TIME), 3_500, counted=True)
    assert (case.clipped & (case.counts != case.folds)).sum() > 50
    assert case.unfold(method).trusted.mean() > 0.999


def test_one_count_in_each_frame_is_enough(method):
    case = folded(TONE + 6.2, 2_000)
    counts = np.where(TIME % 256, -128, case.folds)
    assert np.array_equal(case.unfold(method, counts=counts).folds, case.folds)


def test_one_wrong_count_in_a_frame_does_not_set_the_level(method):
    case = folded(TONE + 6.2, 2_000)
    counts = np.where(TIME % 256, -128, case.folds + (TIME % 5_120 == 0))
    result = case.unfold(method, counts=counts)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.mean() > 0.99


def test_counts_overrule_a_step_that_the_samples_hide(method):
    case = folded(TONE + 2 * (TIME >= 9_000), 2_000)
    result = case.unfold(method, counts=case.folds)
    assert np.mean(result.folds == case.folds) > 0.9995
    assert not result.trusted[8_990:9_010].all()


@pytest.mark.parametrize("counts", [0 * TIME, np.random.default_rng(0).integers(-7, 8, TIME.size)])
def test_useless_counts_cast_doubt_but_overrule_nothing(method, counts):
    case = paper(count=TIME.size)
    result = case.unfold(method, counts=counts)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.mean() < 0.6


def test_a_wandering_baseline_is_held_unless_zero_mean_is_forced(method):
    case = folded(TONE + 8 * np.clip(TIME - 6_000, 0, 4_000) / 4_000, 2_000)
    assert np.array_equal(case.unfold(method).folds, case.folds)
    forced = case.unfold(method, level="zero-mean")
    assert np.array_equal(forced.folds[13_000:], case.folds[13_000:] - 4)
    assert np.array_equal(forced.breaks[1:], np.diff(forced.folds - case.folds) != 0)


def test_only_counts_or_the_start_anchor_a_level(method):
    case = folded(TONE + 6.2, 2_000)
    assert not case.unfold(method).anchored.any()
    result = case.unfold(method, counts=case.folds)
    assert result.anchored.all()
    assert not result.breaks.any()


@pytest.mark.parametrize("count", [64, 100, 256])
def test_a_short_record_is_trusted_on_one_level(method, count):
    for seed in range(5):
        case = tone(6, 0.12, 2_500, count, seed)
        result = case.unfold(method)
        assert np.ptp(result.folds - case.folds) == 0
        assert result.trusted.mean() > 0.9


def test_a_start_in_range_anchors_pulses_until_the_first_break(method):
    pulses = 12 * np.sin(TIME / 40) ** 2 + np.random.default_rng(0).normal(0, 0.004, TIME.size)
    case = folded(pulses, 2_000)
    case.y[15_000] = np.nan
    assert np.all(case.unfold(method).folds[:15_000] == case.folds[:15_000] - 3)
    result = case.unfold(method, level="start-in-range")
    assert np.array_equal(result.folds[:15_000], case.folds[:15_000])
    assert np.array_equal(result.anchored, TIME < 15_000)
    assert np.flatnonzero(result.breaks).tolist() == [15_001]


@pytest.mark.parametrize("width", [6, 20, 100])
def test_a_smooth_step_is_followed_with_no_break(method, width):
    case = on_board(TONE / 2 + 3 * (1 + np.tanh((TIME - 9_000) / width)), 2_000)
    result = case.unfold(method)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.all()
    assert not result.breaks.any()


@pytest.mark.parametrize("period", [6, 4])
def test_counts_settle_an_alias_that_nothing_else_can(method, period):
    case = folded(3.3 * np.sin(2 * np.pi * TIME / period + 0.4), 1.05 * RATE / period)
    assert not misleading(case.unfold(method), case.folds).any()
    result = case.unfold(method, counts=case.folds)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.mean() > 0.4


@pytest.mark.parametrize(
    "volts",
    [
        6.1 * np.sign(np.sin(TIME / 50)),
        (TIME % 400 - 200) / 20,
        4 * np.sin(0.55 * TIME),
        8 * np.sin(TIME**2 / 80_000),
        16 * np.exp(-(TIME % 5_000) / 200) * np.sin(TIME % 5_000 / 8),
    ],
    ids=["square", "sawtooth", "past the band", "sweep", "ringdown"],
)
def test_with_counts_the_result_is_never_worse_than_the_counts(method, volts):
    case = on_board(volts, 2_500, counted=True)
    result = case.unfold(method)
    assert np.mean(result.folds == case.folds) >= np.mean(case.counts == case.folds) - 0.002
    assert misleading(result, case.folds).mean() <= 2e-4
    assert result.trusted.mean() > 0.4


def test_sparse_counts_overrule_a_hidden_step_too(method):
    case = folded(TONE + 2 * (TIME >= 9_000), 2_000)
    result = case.unfold(method, counts=np.where(TIME % 256, -128, case.folds))
    assert np.count_nonzero(result.folds != case.folds) < 256


def test_after_lost_lock_mains_hum_gets_its_level_back(method):
    for seed in range(6):
        case = folded(9 * np.sin(2 * np.pi * 60 * TIME / 102_400 + seed), 2_000).with_garbage(
            9_000, 100, seed
        )
        assert np.array_equal(case.unfold(method).folds[9_400:], case.folds[9_400:])
