"""`lp` and `auto`, through `unfold`."""

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.commands.evaluate.scoring import Score, misleading
from nodes.dsp import Unfolder, unfold
from tests.nodes.dsp.signals import RATE, Case, bursts, folded, gaussian, noisy_counts, paper, tone

both = pytest.mark.parametrize("method", ["lp", "auto"])


@both
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_papers_cases_are_recovered_from_the_first_sample(method, name):
    for seed in range(3):
        case = paper(name, 20_000, seed)
        result = case.unfold(method)
        assert np.mean(result.folds == case.folds) >= (1 if method == "auto" else 0.999)
        assert result.trusted.mean() >= 0.99


@pytest.mark.parametrize("stated", [2, None])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_auto_needs_only_a_rough_bandwidth_or_none(name, stated):
    case = paper(name)
    result = case._replace(bandwidth=stated and stated * case.bandwidth).unfold()
    assert np.array_equal(result.folds[result.trusted], case.folds[result.trusted])
    assert result.trusted.mean() > 0.99


def test_auto_says_so_when_it_finds_no_bandwidth():
    with pytest.warns(RuntimeWarning, match="found no bandwidth"):
        assert not gaussian(10, 10, 2.0)._replace(bandwidth=None).unfold().trusted.any()


@pytest.mark.parametrize(
    "cell", [(10, 10, 0.2), (5, 10, 0.12), (3, 10, 0.03), (2, 10, 0.003), (5, 100, 0.03), (10, 1000, 0.02)]
)
def test_auto_holds_at_the_frontier(cell):
    for seed in range(3):
        case = gaussian(*cell, seed=seed)
        assert Score.of(case.unfold(), case.folds).right >= 0.99


@both
@pytest.mark.parametrize("count", [30, 63])
def test_a_record_too_short_to_prove_is_guessed_and_untrusted(method, count):
    case = tone(6, 0.2, 3_500, count)
    result = case.unfold(method)
    assert np.ptp(result.folds - case.folds) == 0 < np.ptp(case.folds)
    assert not result.trusted.any()


def test_the_beam_gets_through_noise_that_stops_the_greedy_step():
    case = gaussian(10, 10, 0.22)
    assert case.unfold("lp").trusted.mean() < 0.8 < case.unfold("auto").trusted.mean()


@both
@pytest.mark.parametrize("radians", [0.01, 0.15])
def test_a_tone_of_a_thousand_thresholds_is_not_mistaken_for_one_on_a_ramp(method, radians):
    case = tone(1000, radians, 2_500)
    assert Score.of(case.unfold(method), case.folds).exact


@both
@pytest.mark.parametrize("seed", range(4))
def test_an_alias_is_never_trusted(method, seed):
    for case in (tone(9, 1.5, RATE / 4, seed=seed), gaussian(2, 40, 0.002, seed=seed)):
        assert Score.of(case.unfold(method), case.folds).wrong_yet_trusted == 0


@both
def test_a_very_loud_signal_is_not_trusted_with_a_near_alias_on_it(method):
    for seed in range(5):
        case = gaussian(4, 1_000, 0.01, 5_000, seed)
        assert not misleading(case.unfold(method), case.folds).any()


@pytest.mark.parametrize("frequency", [1_200, 4_900])
def test_auto_gets_through_glitches_and_jumps_in_time(frequency):
    cases = [bursts(frequency, seed=seed) for seed in range(5)]
    results = [(case.unfold(), case.folds) for case in cases]
    assert np.mean([result.folds == folds for result, folds in results]) > 0.95
    assert np.mean([misleading(result, folds) for result, folds in results]) < 0.01


def test_auto_follows_a_sudden_loud_onset_on_a_wandering_baseline():
    time = np.arange(30_000)
    loudness = 1 + 60 * np.exp(-(((time - 20_000) / 150) ** 2))
    speech = Signal("noise", 1.5, 12_000).sample(0, time.size, RATE) * loudness
    baseline = 40 * np.clip(time - 8_000, 0, 8_000) / 8_000
    case = folded(speech + baseline + np.random.default_rng(0).normal(0, 0.008, time.size), 12_800)
    assert np.array_equal(case.unfold().folds, case.folds)


@both
def test_glitches_do_not_pull_a_wandered_baseline_back_to_zero(method):
    time = np.arange(20_000)
    case = folded(5 * np.sin(0.1 * time) + 8 * np.clip(time - 5_000, 0, 2_000) / 2_000, 2_000)
    case.y[14_000:14_008:2] += 0.35
    assert np.array_equal(case.unfold(method).folds[14_100:], case.folds[14_100:])


@both
@pytest.mark.parametrize("centre", [0.29, 0.38, 0.44])
def test_a_narrow_band_near_nyquist_is_recovered(method, centre):
    index, random = np.arange(12_000), np.random.default_rng(0)
    frequencies = centre + random.uniform(-0.008, 0.008, 6)
    signal = np.sin(2 * np.pi * np.outer(index, frequencies) + random.uniform(0, 7, 6)).sum(axis=1)
    case = folded(
        2 * signal + random.normal(0, 0.005, index.size), ((centre - 0.01) * RATE, (centre + 0.01) * RATE)
    )
    result = case.unfold(method)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted.mean() > 0.99


@both
def test_an_onset_of_a_fold_a_sample_does_not_leave_a_lasting_ramp(method):
    time = np.arange(20_000)
    case = folded(
        16 * np.sin(np.maximum(time - 5_000, 0) / 8) + np.random.default_rng(0).normal(0, 0.004, time.size),
        2_500,
    )
    result = case.unfold(method)
    assert np.array_equal(result.folds[12_000:], case.folds[12_000:])
    assert result.trusted[12_000:].all()


@both
def test_a_change_of_frequency_does_not_lose_lock(method):
    radians = np.repeat(np.random.default_rng(0).uniform(0.02, 0.15, 8), 2_000)
    case = folded(10 * np.sin(np.cumsum(radians)), 2_500)
    assert np.array_equal(case.unfold(method).folds, case.folds)


@both
@pytest.mark.parametrize("count", [10, 40, 300, 3_000])
def test_after_garbage_lock_returns_at_once_on_the_right_level(method, count):
    case = paper(count=16_000).with_garbage(6_000, count)
    result = case.unfold(method)
    clear = np.r_[: 6_000 - 40, 6_040 + count : 16_000]
    assert np.array_equal(result.folds[clear], case.folds[clear])
    assert result.trusted[clear].all()
    assert result.trusted[6_000 : 6_000 + count].sum() <= 5


@both
@pytest.mark.parametrize("name", ["two-0k5-3k5-10v", "fsk-0k5-1k5-4v5", "ask-2k5-6v5-4v5"])
def test_a_few_samples_of_garbage_cannot_leave_a_wrong_signal_behind(method, name):
    for seed in range(4):
        case = paper(name, 10_000, seed).with_garbage(5_000, 10, seed)
        result = case.unfold(method)
        assert not np.delete(misleading(result, case.folds), np.s_[5_000:5_010]).any()
        assert np.array_equal(result.folds[5_800:], case.folds[5_800:])


@pytest.mark.parametrize(("name", "seed"), [("sine-1k5-10v-noisy", 446), ("sine-1k5-6v5-noisy", 469)])
def test_a_vague_prior_does_not_smooth_over_a_slip_that_the_fit_doubts(name, seed):
    case = paper(name, 20_000, seed)
    random = np.random.default_rng(seed)
    random.choice(4)
    case.y[9_990:10_000] = random.uniform(-1, 1, 10)
    assert not misleading(case.unfold(), case.folds).any()


def test_garbage_does_not_turn_a_keyed_signals_corners_into_breaks_for_good():
    for seed in range(12):
        result = paper("fsk-0k5-1k5-4v5", 20_000, seed).with_garbage(9_000, 1_000, seed).unfold()
        assert not result.breaks[16_000:].any()


@both
@pytest.mark.parametrize("cell", [(10, 10, 2.0), (2, 10, 0.4)])
def test_nothing_hopeless_is_trusted(method, cell):
    assert not gaussian(*cell).unfold(method).trusted.any()


@both
def test_the_promise_holds_where_the_signal_is_barely_decodable(method):
    cases = [gaussian(os, 10, noise) for os in (5, 10, 30) for noise in (0.15, 0.2, 0.25, 0.3)]
    total = sum((Score.of(case.unfold(method), case.folds) for case in cases), Score())
    assert total.wrong > 1_000
    assert total.untrusted < 0.7 * total.samples
    assert total.wrong_yet_trusted < 2e-4 * total.samples


@both
def test_without_lock_the_boards_counts_are_the_best_guess(method):
    case = gaussian(10, 10, 2.0)
    result = case.unfold(method, counts=case.folds)
    assert np.array_equal(result.folds, case.folds)
    assert not result.trusted.any()


def test_counts_show_auto_a_step_of_exactly_one_fold():
    record = Board().record(Signal("ask", 6.5, 1_250, second_amplitude=4.5), 20_000)
    case = Case(record.y, record.folds, 1_250)
    assert np.mean(case.unfold().folds == case.folds) < 0.9
    assert np.mean(case.unfold(counts=record.counts).folds == case.folds) > 0.995


def test_in_heavy_noise_wrong_counts_still_beat_none():
    case = gaussian(10, 10, 0.27)
    counts = noisy_counts(case.folds)
    alone, helped = (np.mean(case.unfold(counts=each).folds == case.folds) for each in (None, counts))
    assert helped >= np.mean(counts == case.folds) - 0.002 > alone


@both
def test_a_clipped_sample_counts_for_less_but_its_fold_is_trusted(method):
    case = tone(10, 0.1, 2_000)
    clipped = case.y > 0.8
    result = case._replace(y=case.y.clip(max=0.8)).unfold(method, clipped=clipped)
    assert np.array_equal(result.folds, case.folds)
    assert result.trusted[clipped].mean() > 0.99


@both
def test_the_delay_is_bounded_with_lock_and_without(method):
    for case, most in ((paper(), 420), (gaussian(10, 10, 2.0, count=24_000), 9_700)):
        unfolder = Unfolder(1.0, RATE, case.bandwidth, method)
        given = np.cumsum([len(unfolder.push(part)) for part in case.y.reshape(-1, 100)])
        assert (100 * np.arange(1, given.size + 1) - given)[50:].max() < most


@pytest.mark.parametrize(
    ("name", "method", "least"),
    [
        ("capture/two-tone-8k", "lp", 1),
        ("capture/two-tone-8k", "auto", 1),
        ("bursts/sine-100", "auto", 0.95),
        ("bursts/sine-400", "auto", 0.95),
        ("recordings/ecg-peak100", "auto", 0.999),
        ("recordings/guitar-peak100", "auto", 0.999),
        ("recordings/voice-peak100", "auto", 0.999),
    ],
)
def test_real_signals(shared_data, name, method, least):
    case = np.load(shared_data / "cases" / f"{name}.npz")
    result = unfold(case["y"], *(float(case[key]) for key in ("threshold", "rate", "bandwidth")), method)
    assert Score.of(result, case["folds"]).right >= least
