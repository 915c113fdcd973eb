"""`restore=True` on simulated boards."""

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.dsp import Unfolder, unfold
from tests.nodes.dsp.signals import RATE, folded, on_board

pytestmark = pytest.mark.filterwarnings("ignore:restore")

COUNT = 20_000
INDEX = np.arange(COUNT)
QUIET = {"adc_noise": 5e-4, "rise_delay": 5e-7, "fall_delay": 5e-7, "count_lag": 3e-7}
TONES = Signal("two-tones", 9, 2_471, 613)
NOISE = Signal("noise", 10, 2_500)
EVERYTHING = {"step_error": -0.03, "level_error": 0.02, "settling": 2e-6}
FLAWS = {
    "step": {"step_error": 0.01},
    "step far off": {"step_error": -0.1},
    "uneven": {"level_error": 0.03},
    "clips": {"rise_delay": 7e-6, "fall_delay": 8e-6},
    "settles in 0.2 µs": {"settling": 2e-7},
    "settles in 5 µs": {"settling": 5e-6},
    "everything": EVERYTHING,
    "rings": {"settling": 1e-6, "ringing": 4e5, "level_error": 0.02},
    "slews": {"slew_rate": 5e5, "step_error": 0.02},
    "slews fast": {"slew_rate": 5e6},
}


def recorded(signal=TONES, counted=False, count=COUNT, **flaws):
    return on_board(signal.sample(0, count, RATE, 1), signal.bandwidth, counted, **(QUIET | flaws))


def decibels(samples, volts):
    """Of the signal over the error, after a quarter of the record for learning."""
    rows = slice(len(volts) // 4, -200)
    return 10 * np.log10(volts[rows].var() / (samples - volts)[rows].var())


def misleading(result, volts):
    """How many trusted samples are not on the level of their stretch, or on the true one if anchored."""
    off, count = np.rint((result.samples - volts) / 2), 0
    for rows in np.split(np.arange(len(volts)), np.flatnonzero(result.breaks)):
        if (levels := off[rows][result.trusted[rows]]).size:
            count += np.count_nonzero(levels != np.median(levels))
    return count + np.count_nonzero(result.trusted & result.anchored & (off != 0))


def streamed(case, cuts, **options):
    """The unfolder, and what it returned for each push and then for the flush."""
    unfolder = Unfolder(1.0, RATE, case.bandwidth, **options)
    pieces = zip(np.split(case.y, cuts), np.split(case.clipped, cuts), strict=True)
    return unfolder, [*(unfolder.push(y, clipped=clipped) for y, clipped in pieces), unfolder.flush()]


@pytest.mark.filterwarnings("ignore:the samples fold at about")
@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("signal", [TONES, NOISE], ids=["tones", "noise"])
@pytest.mark.parametrize("flaw", FLAWS)
def test_each_flaw_is_taken_out(flaw, signal, counted):
    case = recorded(signal, counted, **FLAWS[flaw])
    result = case.unfold(restore=True)
    assert decibels(result.samples, case.volts) > 75 > decibels(case.unfold().samples, case.volts)
    assert result.trusted.mean() > 0.99
    assert not result.breaks.any()
    assert not misleading(result, case.volts)


@pytest.mark.parametrize("flaw", ["uneven", "settles in 0.2 µs", "everything", "rings"])
@pytest.mark.parametrize(("volts", "period"), [(3, 50), (4, 64), (9, 80), (6.5, 100)])
def test_errors_that_repeat_with_the_signal_are_not_taken_for_its_harmonics(volts, period, flaw):
    case = recorded(Signal("sine", volts, RATE / period), **FLAWS[flaw])
    assert decibels(case.unfold(restore=True).samples, case.volts) > 75


def test_a_fold_that_a_crest_begins_and_undoes_is_no_break():
    assert not recorded(NOISE, count=60_000, settling=5e-6).unfold().breaks.any()


def test_a_signals_own_harmonics_are_kept():
    angle = 2 * np.pi * INDEX / 100
    volts = 6 * np.sin(angle) + 0.03 * np.sin(9 * angle) + 0.02 * np.sin(31 * angle)
    case = on_board(volts, 1_500, **QUIET)
    assert decibels(case.unfold(restore=True).samples, case.volts) > 75


@pytest.mark.parametrize(
    ("method", "least"), [("auto", 0.98), ("lp", 0.98), ("uslse", 0.98), ("counts", 0.8)]
)
def test_the_methods_hold_lock_on_a_slow_board(method, least):
    case = recorded(counted=method == "counts", **EVERYTHING)
    result = case.unfold(method, restore=True)
    assert decibels(result.samples, case.volts) > 75
    assert result.trusted.mean() > least


def test_usalg_loses_lock_on_a_slow_board_and_says_so():
    case = recorded(**EVERYTHING)
    result = case.unfold("usalg", restore=True)
    assert not result.trusted.all()
    assert not misleading(result, case.volts)


def test_it_needs_no_bandwidth():
    case = recorded(**EVERYTHING)._replace(bandwidth=None)
    assert decibels(case.unfold(restore=True).samples, case.volts) > 75


def test_a_caught_sample_gets_the_fold_that_lies_nearest():
    case = recorded(settling=2e-6)
    assert np.mean(case.unfold(restore=True).folds != case.folds) < 1e-4


@pytest.mark.parametrize("settling", [0, 3e-7, 2e-6, 5e-6])
def test_it_says_what_it_learnt(settling):
    flaws = {"step_error": 0.04, "level_error": 0.02, "settling": settling}
    unfolder, _ = streamed(recorded(**flaws), [], restore=True)
    [found], true = unfolder.diagnoses, Board(**flaws).levels
    assert all(found.levels[count] == pytest.approx(true[count], abs=1e-3) for count in range(-4, 5))
    assert found.step == pytest.approx(2.08, abs=0.01)
    assert found.settling == pytest.approx(settling, rel=0.15)


def test_a_level_that_the_signal_seldom_reaches_stays_learnt():
    case = on_board(Signal("noise", 10, 2_500).sample(0, 160_000, RATE), 2_500, **QUIET, level_error=0.02)
    assert 0 < np.mean(np.abs(case.folds) == 5) < 1e-3
    assert np.abs(case.unfold(restore=True).samples - case.volts)[5_000:-200].max() < 0.004


def test_it_says_nothing_until_it_has_seen_folds():
    assert streamed(recorded(Signal("sine", 0.8, 1_000)), [], restore=True)[0].diagnoses == [None]
    assert streamed(recorded(), [])[0].diagnoses == []


@pytest.mark.parametrize(
    ("step_error", "least"),
    [(0.002 * INDEX / COUNT, 68), (0.02 * (INDEX > 3_000), 80)],
    ids=["drift", "jump"],
)
def test_it_follows_a_board_that_changes(step_error, least):
    volts = TONES.sample(0, COUNT, RATE)
    y = volts - 2 * (1 + step_error) * np.rint(volts / 2) + np.random.default_rng(0).normal(0, 5e-4, COUNT)
    assert decibels(unfold(y, 1.0, RATE, 2_500, restore=True).samples, volts) > least


@pytest.mark.parametrize("noise", [5e-4, 5e-3])
@pytest.mark.parametrize("name", [name for name in EXPERIMENTS if not EXPERIMENTS[name].signal.noise])
def test_the_papers_signals_only_gain_on_an_ideal_board(name, noise):
    case = recorded(EXPERIMENTS[name].signal, adc_noise=noise)
    plain, restored = case.unfold(), case.unfold(restore=True)
    assert decibels(restored.samples, case.volts) > decibels(plain.samples, case.volts)
    assert restored.trusted.mean() > plain.trusted.mean() - 0.001


SHAPES = {
    "triangle": 16 * np.abs(INDEX % 200 / 200 - 0.5) - 4,
    "bursts": 9 * np.sin(INDEX * np.pi / 16) * (INDEX % 2_048 < 192),
    "square": 5.3 * (INDEX // 300 % 2),
    "rounded square": 6 * np.tanh(12 * np.sin(INDEX / 100)),
    "a sixth of the rate": 5 * np.sin(INDEX * np.pi / 3 + 0.3),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_signals_own_edges_are_not_taken_for_flaws(shape):
    bandwidth = 18_000 if "sixth" in shape else 3_500
    case = on_board(SHAPES[shape], bandwidth, counted=True, rise_delay=0, fall_delay=0, count_lag=0)
    plain, restored = case.unfold(), case.unfold(restore=True)
    assert np.abs(restored.samples - plain.samples)[plain.trusted].max() < 0.05  # ten times the noise
    assert restored.trusted.mean() > plain.trusted.mean() - 0.002


@pytest.mark.parametrize("amplitude", [8.6, 9.0, 9.4, 9.8])
def test_a_burst_after_silence_is_not_taken_for_samples_spoilt_at_every_fold(amplitude):
    bursts = amplitude * np.sin(INDEX * np.pi / 16) * ((INDEX + 320) % 2_048 < 192)
    case = on_board(bursts, 3_500, counted=True, rise_delay=0, fall_delay=0, count_lag=0)
    plain, restored = case.unfold(), case.unfold(restore=True)
    assert np.abs(restored.samples - plain.samples)[plain.trusted].max() < 0.1


def test_noise_ahead_of_the_modulo_is_removed_and_not_taken_for_a_short_step():
    clean = 6.5 * np.sin(0.09 * INDEX)
    result = on_board(clean + np.random.default_rng(0).normal(0, 0.1, COUNT), 1_500).unfold(restore=True)
    assert np.std(result.samples - clean) < 0.05
    assert np.polyfit(clean, result.samples, 1)[0] == pytest.approx(1, abs=0.003)


@pytest.mark.parametrize(("radians", "volts"), [(0.12, 1e-3), (0.9, 0.05)], ids=["in the band", "past it"])
def test_a_weak_tone_survives(radians, volts):
    weak = np.sin(radians * INDEX)
    case = on_board(6.5 * np.sin(0.05 * INDEX) + volts * weak, 2_500, **QUIET | {"adc_noise": 2e-3})
    rest = case.unfold(restore=True).samples - 6.5 * np.sin(0.05 * INDEX)
    assert 2 * np.mean(rest * weak) == pytest.approx(volts, rel=0.1)


def test_a_long_run_of_clipped_samples_is_untrusted_and_a_short_one_is_filled_in():
    case = recorded(NOISE)
    for first, count in ((9_000, 2), (12_000, 60)):
        case.clipped[first : first + count] = True
        case.y[first : first + count] += 0.1
    result = case.unfold(restore=True)
    assert result.samples[9_000:9_002] == pytest.approx(case.volts[9_000:9_002], abs=0.002)
    assert result.trusted[9_000:9_002].all()
    assert not result.trusted[12_010:12_050].any()


@pytest.mark.parametrize("seed", range(3))
def test_any_split_gives_the_same_output(seed):
    case = recorded(**EVERYTHING).with_garbage(9_000, 300)
    case.y[14_000:14_020] = np.nan
    whole = case.unfold(restore=True)
    cuts = np.sort(np.random.default_rng(seed).integers(0, COUNT, 10 ** (seed + 1)))
    _, parts = streamed(case, cuts, restore=True)
    for name in ("samples", "folds", "trusted", "breaks", "anchored", "over_range"):
        joined = np.concatenate([getattr(part, name) for part in parts])
        assert np.array_equal(joined, getattr(whole, name), equal_nan=True), name
    assert whole.breaks.sum() >= 2
    assert decibels(whole.samples[14_100:], case.volts[14_100:]) > 75


@pytest.mark.parametrize(("method", "seconds"), [("auto", 0.01), ("lp", 0.013), ("uslse", 0.013)])
def test_it_adds_a_bounded_delay(method, seconds):
    case, cuts = recorded(level_error=0.002), np.arange(8, COUNT, 8)

    def most_held(restore):
        _, parts = streamed(case, cuts, method=method, restore=restore)
        return (cuts - np.cumsum([len(part) for part in parts[: len(cuts)]]))[cuts > 8_000].max()

    assert 0 < most_held(True) - most_held(False) < seconds * RATE


def test_each_channel_learns_its_own_board():
    one, other = recorded(step_error=0.05), recorded(NOISE, **EVERYTHING)
    unfolder = Unfolder(1.0, RATE, 2_500, restore=True)
    samples = np.concatenate([unfolder.push(one.y + 1j * other.y).samples, unfolder.flush().samples])
    assert min(decibels(samples.real, one.volts), decibels(samples.imag, other.volts)) > 75
    assert [each.step for each in unfolder.diagnoses] == pytest.approx([2.1, 1.94], abs=0.01)


@pytest.mark.parametrize("count", [0, 1, 2, 40, 100, 300, 768, 769, 801])
def test_a_short_record_comes_out_whole(count):
    case = recorded(**EVERYTHING)
    result = unfold(case.y[:count], 1.0, RATE, 2_500, restore=True)
    assert len(result) == count
    assert np.isfinite(result.samples).all()
    assert not misleading(result, case.volts[:count])


@pytest.mark.parametrize("volts", [np.zeros(COUNT), 7 * np.sin(0.05 * INDEX), INDEX / 100 - 100])
def test_a_noiseless_signal_is_left_as_it_is(volts):
    case = folded(volts, 2_500)
    assert case.unfold(restore=True).samples == pytest.approx(case.unfold().samples, abs=1e-5)


def test_garbage_stays_untrusted():
    assert not unfold(
        np.random.default_rng(0).uniform(-1, 1, 9_000), 1.0, RATE, 2_500, restore=True
    ).trusted.any()


def test_restore_is_true_or_false():
    with pytest.raises(ValueError, match="restore must be True or False, not 'no'"):
        Unfolder(1.0, RATE, restore="no")


def test_a_real_capture_gains(shared_data):
    case = np.load(shared_data / "field" / "hardware" / "sine-100.npz")
    settings = float(case["threshold"]), float(case["rate"]), float(case["bandwidth"])
    plain, restored = (unfold(case["y"], *settings, restore=restore).samples for restore in (False, True))
    judged = case["judged"]
    assert (
        decibels(restored[judged], case["truth"][judged]) > decibels(plain[judged], case["truth"][judged]) + 4
    )
