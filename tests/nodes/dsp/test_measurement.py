import numpy as np
import pytest
from pytest import approx

from nodes.board import Signal
from nodes.dsp import Unfolded, measure
from nodes.dsp.analysis.sines import Record, fit_sine

RATE, COUNT, HZ = 102_400, 20_000, 1_234.567
INDEX = np.arange(COUNT)


def tone(frequency=HZ, dbc=0.0, count=COUNT):
    return 10 ** (dbc / 20) * np.cos(2 * np.pi * frequency / RATE * np.arange(count) + 0.4)


def noise(dbc, count=COUNT):
    return np.random.default_rng(1).normal(0, 10 ** (dbc / 20) / np.sqrt(2), count)


def figures(found):
    return found.sinad, found.snr, found.thd, found.sfdr


def unfolded(samples, trusted=True, breaks=False):
    trusted, breaks = (np.broadcast_to(flags, samples.shape) for flags in (trusted, breaks))
    return Unfolded(samples, np.zeros(samples.shape, int), trusted, breaks)


KNOWN = tone() + tone(3 * HZ, -60) + noise(-60)
KNOWN_FIGURES = approx((57, 60, -60, 60), abs=0.5)


@pytest.mark.parametrize(("bits", "sinad"), [(8, 49.9), (12, 74.0), (14, 86.0)])
def test_an_ideal_converter_has_its_own_bits(bits, sinad):
    found = measure(np.floor((2 ** (bits - 1) - 1e-6) * tone()), RATE)
    assert found.sinad == approx(sinad, abs=0.3)
    assert found.enob == approx(bits, abs=0.05)


def test_a_long_clean_record():
    found = measure(3 + 10 * (tone(count=300_000) + noise(-90, 300_000)), RATE)
    assert (found.frequency, found.amplitude) == approx((HZ, 10), rel=1e-6)
    assert (found.sinad, found.snr) == approx((90, 90), abs=0.05)


@pytest.mark.parametrize(
    "frequency", [1.3 * RATE / COUNT, HZ, 31_234], ids=["1.3 cycles", "plain", "aliased"]
)
def test_harmonics_are_distortion_and_not_noise(frequency):
    found = measure(tone(frequency) + tone(2 * frequency, -40) + tone(3 * frequency, -50) + noise(-90), RATE)
    assert figures(found) == approx((39.59, 90, -39.59, 40), abs=0.15)
    assert found.harmonics[3] == approx((min(3 * frequency, RATE - 3 * frequency), -50), abs=0.05)


@pytest.mark.parametrize("divisor", [3, 4, 8])
def test_harmonics_that_alias_onto_each_other_or_the_sine(divisor):
    with pytest.warns(RuntimeWarning, match=rf"on the sine \({divisor - 1}, "):
        found = measure(tone(RATE / divisor) + noise(-60), RATE)
    assert f"on DC ({divisor}" in found.warnings[0]
    assert (found.amplitude, found.sinad) == approx((1, 60), rel=0.003)


@pytest.mark.parametrize("frequency", [50, HZ + 10 * RATE / COUNT, 40_000])
def test_a_spur_is_noise_and_sets_the_sfdr(frequency):
    found = measure(tone() + tone(frequency, -50) + tone(2 * HZ, -70) + noise(-90), RATE)
    assert figures(found) == approx((49.96, 50, -70, 50), abs=0.1)
    assert found.spur.frequency == approx(frequency, abs=0.1)


def test_the_spectrum_shows_all_but_the_sine():
    frequencies, levels = measure(KNOWN, RATE).spectrum
    assert frequencies[levels.argmax()] == approx(3 * HZ, abs=1)
    assert levels.max() == approx(-60, abs=0.3)


@pytest.mark.parametrize("missing", [False, noise(0) > 1], ids=["whole", "gaps"])
@pytest.mark.parametrize(("bandwidth", "snr"), [(5_120, 90), ((500, 1_780), 96)])
def test_a_band_leaves_out_what_is_beyond_it(bandwidth, snr, missing):
    samples = np.where(missing, np.nan, tone() + tone(5 * HZ, -40) + tone(20_000, 10) + noise(-80)[::-1])
    found = measure(samples, RATE, bandwidth)
    assert (found.sinad, found.snr) == approx((snr, snr), abs=0.6)
    assert 5 not in found.harmonics


def test_a_band_counts_its_own_noise_and_not_a_share_of_all():
    samples = tone() + noise(-80)[::-1] + np.diff(noise(-60, COUNT + 4), 4)
    assert measure(samples, RATE, 5_120).snr == approx(90, abs=0.5)


@pytest.mark.parametrize(
    "missing",
    [noise(0)[::-1] > 0, INDEX % 2 == 0, INDEX % 2_000 > 200, abs(INDEX - COUNT / 2) < 9_000],
    ids=["half", "every other", "bursts", "the middle"],
)
def test_missing_samples_are_left_out(missing):
    spoilt = np.where(missing, 7, KNOWN)
    for samples in (
        np.where(missing, np.nan, KNOWN),
        np.ma.array(spoilt, mask=missing),
        unfolded(spoilt, ~missing),
    ):
        found = measure(samples, RATE)
        assert figures(found) == KNOWN_FIGURES
        assert found.used == np.sum(~missing)


@pytest.mark.parametrize("limit", [0.8, 0.3])
def test_a_sine_is_found_without_its_crests(limit):
    found = measure(unfolded(KNOWN, abs(tone()) < limit), RATE)
    assert (found.frequency, found.amplitude, found.snr) == approx((HZ, 1, 60), rel=0.01)


@pytest.mark.parametrize("length", [200, 5_000])
def test_level_and_phase_may_change_at_a_break(length):
    kept = INDEX % length < length - 17
    samples = KNOWN + 2 * (INDEX // length % 3)
    assert (
        figures(measure(unfolded(samples[kept], breaks=(INDEX % length == 0)[kept]), RATE)) == KNOWN_FIGURES
    )


def test_a_channel_is_chosen_by_number_with_i_and_q_apart():
    samples = np.column_stack([KNOWN + 2j * KNOWN, 3 * KNOWN + 4j * KNOWN])
    record = unfolded(samples, np.column_stack([INDEX >= 0, INDEX < 5_000]))
    found = [measure(record, RATE, channel=channel) for channel in range(4)]
    assert [each.amplitude for each in found] == approx([1, 2, 3, 4], rel=1e-3)
    assert [each.used for each in found] == [COUNT, COUNT, 5_000, 5_000]


def test_a_sine_below_the_noise_is_still_a_sine():
    assert measure(tone() + noise(10), RATE).sinad == approx(-10, abs=0.5)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.full(COUNT, 2.5), "constant"),
        (INDEX, "less than one cycle"),
        (noise(0), "no tone stands clear"),
        (np.cos(1e-5 * INDEX**2), "no tone stands clear"),
        (np.sign(tone()), "harmonics are 43%"),
        (tone() + tone(2_000, -6), "comparable tones at 1234.6 and 2000 Hz"),
        (Signal("ask").sample(0, COUNT, RATE), "amplitude changes"),
        (tone()[INDEX % 300 < 222], "phase changes"),
        (tone(RATE / 2 - 0.1), "too near Nyquist"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_signals_are_refused(samples, cause):
    with pytest.raises(ValueError, match=f"^not a sine: .*{cause}"):
        measure(samples, RATE)


@pytest.mark.parametrize("bandwidth", [None, 2_000])
@pytest.mark.parametrize("amplitude", [1.05, 2.5, 10])
def test_folded_samples_are_to_be_unfolded_first(amplitude, bandwidth):
    with pytest.raises(ValueError, match="unfold them first"):
        measure((amplitude * tone(count=4_000) + 1) % 2 - 1, RATE, bandwidth)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([], RATE), "too few samples"),
        ((np.full(100, np.nan), RATE), "0 of these 100"),
        ((unfolded(KNOWN, breaks=INDEX % 8 == 0), RATE), "crowded by breaks"),
        ((np.ones((100, 2)), RATE), "2 real channels: pass channel=0 to 1"),
        ((np.ones((9, 9, 9)), RATE), "must be shaped"),
        ((KNOWN, 0), "rate must be a positive"),
        ((KNOWN, RATE, 60_000), "above Nyquist"),
        ((KNOWN, RATE, (2_000, 1_000)), "low < high"),
        ((KNOWN, RATE, (1_230, 1_240)), "too narrow"),
        ((KNOWN, RATE, 1_000), "near 123. Hz, is outside the band"),
        ((KNOWN, RATE, (3_000, 4_000)), "outside the band"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        measure(*arguments)


def test_the_sine_fit_stands_alone():
    record = Record.of(5 + 2 * tone())
    sine = fit_sine(record)
    assert sine.frequency * RATE == approx(HZ)
    angle = 2 * np.pi * sine.frequency * record.times + sine.phases[0]
    assert sine.amplitudes[0] * np.cos(angle) == approx(2 * tone(), abs=1e-9)


@pytest.mark.parametrize("smoothing", [1, 16])
def test_the_frequencys_uncertainty_is_its_scatter_even_in_filtered_noise(smoothing):
    noises = np.random.default_rng(0).normal(0, 0.02, (40, 1_000))
    wave = np.sin(0.1 * np.arange(1_000))
    found = [
        measure(wave + np.convolve(each, np.ones(smoothing), "same") / smoothing, RATE) for each in noises
    ]
    scatter = np.std([each.frequency for each in found])
    assert np.mean([each.frequency_uncertainty for each in found]) == approx(scatter, rel=0.35)
