"""Between two breaks every trusted sample is on one level, and where it is anchored, on the true one."""

import numpy as np
import pytest

from nodes.commands.evaluate.scoring import misleading, strays
from nodes.dsp import Unfolder
from tests.nodes.dsp.families import mixture, onset, slow_mixture
from tests.nodes.dsp.signals import RATE, folded, on_board, paper

METHODS = ["auto", "lp", "uslse"]
TIME = np.arange(16_000)


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@pytest.mark.filterwarnings("error")
def test_a_bench_signal_on_a_sound_board_raises_no_warning(method):
    trusted = [mixture(seed).unfold(method).trusted.mean() for seed in range(10)]
    assert np.mean(trusted) > 0.9


@pytest.mark.parametrize("height", [1.3, 4.9, 11.2])
def test_each_edge_of_a_square_wave_is_a_break(method, height):
    case = on_board(height * (TIME // 1_000 % 2 - 0.5), 2_500)
    result = case.unfold(method)
    assert not misleading(result, case.folds).any()
    assert np.abs(np.flatnonzero(result.breaks) - TIME[1_000::1_000]).max() <= 32
    assert result.trusted.mean() > 0.9


def test_a_clipped_sample_at_a_sharp_corner_hides_no_slip(method):
    case = onset(0)
    assert case.clipped.any()
    assert not misleading(case.unfold(method), case.folds).any()


def test_an_edge_that_throws_one_sample_to_a_rail_is_a_break(method):
    volts = (
        1.5 * np.sin(TIME / 9) + 4.9 * (TIME >= 9_020) + np.random.default_rng(0).normal(0, 0.04, TIME.size)
    )
    case = on_board(volts, 2_500)
    result = case.unfold(method)
    assert case.clipped[9_020]
    assert np.abs(np.flatnonzero(result.breaks) - 9_020).min() <= 32
    assert not misleading(result, case.folds).any()


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("flagged", [False, True])
def test_past_the_counters_end_is_over_range(method, counted, flagged):
    volts = 18 * np.sin(TIME / 150)
    case = on_board(volts, 2_500, counted)
    result = case.unfold(method, clipped=case.clipped if flagged else None)
    assert result.over_range[np.abs(volts) > 15.7].all()
    assert not result.over_range[np.abs(volts) < 15].any()
    assert not (result.trusted & result.over_range).any()
    assert not misleading(result, case.folds).any()
    assert result.trusted[np.abs(volts) < 13].mean() > 0.9


@pytest.mark.parametrize("seed", [4_077, 4_136, 4_199])
def test_an_edge_among_a_slow_boards_spoilt_samples_is_heard(seed):
    case = slow_mixture(seed)
    assert strays(case.unfold(), case.volts, 2.0) <= 2


def test_overshoot_that_clips_is_not_over_range(method):
    case = on_board(10 * np.sin(0.2 * TIME), 3_500)
    assert case.clipped.any()
    assert not case.unfold(method).over_range.any()


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("stated", [0.1, 0.6, 1.5, 10])
def test_a_wrong_threshold_is_named_and_nothing_wrong_is_trusted(method, stated, counted):
    for case in (on_board(7 * np.sin(TIME / 90), 2_500, counted), paper()):
        with pytest.warns(RuntimeWarning, match=r"fold at about ±(1|0\.9[89]\d*|1\.0[01]) V"):
            result = case.unfold(method, stated)
        assert not (result.trusted & (case.folds != 0)).any()


@pytest.mark.filterwarnings("error")
def test_a_signal_that_never_folds_says_nothing_of_the_threshold(method):
    for volts in (0.3 * np.sin(TIME / 9), 0.2 * np.sign(np.sin(TIME / 200)), (TIME % 500 - 250) / 1_000):
        case = folded(volts + np.random.default_rng(0).normal(0, 0.003, TIME.size), 2_500)
        assert not case.unfold(method).folds.any()


def test_a_stream_names_the_channel_whose_threshold_is_wrong(method):
    y, unfolder = paper().y, Unfolder([1.0, 1.5], RATE, 2_500, method)
    trusted = unfolder.push(np.c_[y, y]).trusted
    assert trusted.mean(axis=0).tolist() == [1, 0]
    assert unfolder.likely_thresholds == [None, pytest.approx(1, abs=0.02)]
    assert unfolder.warnings[0].startswith("channel 2: ")
