import numpy as np
import pytest

from tests.nodes.dsp.signals import folded, noisy_counts, paper

pytestmark = pytest.mark.parametrize("method", ["lp", "auto", "uslse"])

TIME = np.arange(20_000)
TONE = 5 * np.sin(0.1 * TIME)


def test_counts_give_the_level_and_their_outliers_are_ignored(method):
    case = folded(TONE + 6.2, 2_000)
    assert np.array_equal(case.unfold(method).folds, case.folds - 3)
    result = case.unfold(method, counts=noisy_counts(case.folds))
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.mean() > 0.99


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
    assert not forced.trusted[1:][np.diff(forced.folds - case.folds) != 0].any()


def test_less_than_a_cycle_cannot_tell_its_level(method):
    assert not folded(9 * np.sin(TIME[:200] / 60), 2_000).unfold(method).trusted.any()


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
