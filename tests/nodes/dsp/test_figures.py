"""That `measure` and `intermodulation` do not flatter, on random cases whose truth is known."""

import tracemalloc

import numpy as np
import pytest
from pytest import approx

from nodes.board import PAPER_BOARD, Board, Signal
from nodes.board.adc import Adc
from nodes.dsp import intermodulation, measure, tones, unfold
from nodes.dsp.analysis.dynamic_range import PlainAdc, dynamic_range
from nodes.dsp.analysis.shapes import looks_folded
from nodes.dsp.model.band import Band
from stream import Chunk
from tests.nodes.dsp.test_measurement import RATE, unfolded

COUNT = 4_000
INDEX = np.arange(COUNT)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def sine(rng, hertz=None, count=COUNT):
    return np.cos(
        2 * np.pi * (hertz or rng.uniform(800, 3_000)) / RATE * np.arange(count) + rng.uniform(0, 7)
    )


def db(signal, error):
    return 10 * np.log10(signal.var() / error.var())


@pytest.mark.parametrize("bandwidth", [None, 5_000])
def test_every_sample_counts_and_a_break_forgives_no_slip(rng, bandwidth):
    clean, at = 10 * sine(rng), rng.integers(20, 200)
    errors = rng.normal(0, 0.01, COUNT) + 2 * (at > INDEX)  # at the start, where a window would hide it
    for record in unfolded(clean + errors, at <= INDEX), unfolded(clean + errors, breaks=at == INDEX):
        found = measure(record, RATE, bandwidth)
        assert found.sinad > 56
        assert found.sinad_all == approx(db(clean, errors), abs=0.7 if bandwidth else 0.3)
        assert found.left_out == approx(1 - found.used / COUNT)


def test_only_a_gap_may_have_lost_time(rng):
    hertz, at = rng.uniform(800, 3_000), rng.integers(1_000, 3_000)
    samples = sine(rng, hertz) * np.where(at > INDEX, 1, -1) + rng.normal(0, 1e-3 / np.sqrt(2), COUNT)
    assert measure(unfolded(samples, breaks=at == INDEX), RATE).sinad_all < 6
    samples[at - 5 : at] = np.nan
    assert measure(unfolded(samples, breaks=at == INDEX), RATE).sinad_all == approx(60, abs=0.4)
    assert measure(unfolded(samples + 2 * (at > INDEX), breaks=at == INDEX), RATE).sinad_all < 0


@pytest.mark.parametrize(
    ("hertz", "peak", "snr"), [(20_000, 3, 67), (5_000, 0.01, 40)], ids=["beyond", "on the edge"]
)
def test_a_tone_beyond_the_band_neither_spoils_nor_flatters_sinad_all(rng, hertz, peak, snr):
    samples = sine(rng) + peak * sine(rng, hertz) + rng.normal(0, 1e-3, COUNT)
    found = measure(unfolded(samples, INDEX > 20), RATE, 5_000)
    assert found.sinad_all < found.sinad + 0.1
    assert found.sinad_all > min(snr, found.sinad) - 1


def test_a_struggling_board_has_the_sinad_of_its_bare_samples():
    # So long, that the frequency of the short trusted stretches is several of its bins out.
    record = PAPER_BOARD.record(Signal("sine", 10, 3_400), 50_000)
    result = unfold(record.y, 1, RATE, 3_500, clipped=record.clipped)
    assert measure(result, RATE).sinad_all == approx(measure(result.samples, RATE).sinad, abs=0.1)


def test_a_board_driven_over_its_range_is_measured_with_a_warning():
    record = Board().record(Signal("sine", 16, 1_234.5), COUNT)
    result = unfold(record.y, 1, RATE, 3_500, clipped=record.clipped)
    with pytest.warns(RuntimeWarning, match="over range"):
        assert measure(result, RATE).sinad == approx(measure(result.samples, RATE).sinad)
    with pytest.raises(ValueError, match="too few samples"):
        measure(unfolded(result.samples, False), RATE)


def test_a_chunk_brings_its_rate_and_flags(rng):
    samples = sine(rng, 2_000) + 2 * (INDEX >= 2_500) + 9 * (INDEX < 100) + rng.normal(0, 1e-3, COUNT)
    flags = {"trusted": INDEX >= 100, "tracks": {"breaks": INDEX == 2_500}}
    chunk = Chunk(samples, 77, RATE, **flags)
    assert measure(chunk) == measure(unfolded(samples, INDEX >= 100, INDEX == 2_500), RATE)
    assert tones(chunk)[0][:2] == approx((2_000, 1), rel=1e-3)
    assert measure(chunk.replace(meta={"restored": True})).restored
    with pytest.raises(ValueError, match="rate is 102400 Hz, not 3500"):
        measure(chunk, 3_500)


@pytest.mark.parametrize("restore", [False, True])
def test_a_result_knows_that_it_is_restored(restore):
    y = Board().record(Signal("sine", 6.5, 1_234.5), COUNT).y
    assert measure(unfold(y, 1, RATE, 3_500, restore=restore), RATE).restored == restore


def test_an_ideal_converter_has_its_bits_of_full_scale_at_any_level(rng):
    peak = rng.uniform(100, 2_000)
    found = measure(np.rint(peak * sine(rng)), RATE, full_scale=2_048)
    assert (found.enob, found.dbfs) == approx((12, 20 * np.log10(peak / 2_048)), abs=0.05)


def test_a_tone_is_measured_where_it_is_said_to_be_and_only_there(rng):
    weak, hertz = 10 ** rng.uniform(-2, 0), rng.uniform(3_500, 4_500)
    samples = sine(rng, 3_300) + rng.normal(0, 1e-3, COUNT)
    found = measure(samples + weak * sine(rng, hertz), RATE, frequency=1.0005 * hertz)
    assert (found.frequency, found.sinad) == approx((hertz, 20 * np.log10(weak)), abs=0.2)
    with pytest.raises(ValueError, match="no tone stands clear of the rest at 3350 Hz"):
        measure(samples, RATE, frequency=3_350)
    with pytest.raises(ValueError, match="look folded"):
        measure((2 * samples + 1) % 2 - 1, RATE, frequency=3_300)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "pass rate="),
        ({"rate": RATE, "full_scale": 0}, "full scale must be a positive"),
        ({"rate": RATE, "frequency": 60_000}, "must be in the band, 0 to 51200 Hz"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        measure(np.cos(INDEX), **options)


def test_a_clipped_a_coarse_and_a_buried_sine_are_sines(rng):
    clean = sine(rng)
    clipped = (rng.uniform(4, 15) * clean).clip(-1, rng.uniform(1, 2))
    for samples in clipped, np.rint(rng.uniform(1, 2) * clean), (clean + rng.normal(0, 1.8, COUNT))[:600]:
        fundamental = np.polyval(np.polyfit(clean[: len(samples)], samples, 1), clean[: len(samples)])
        assert measure(samples, RATE).sinad == approx(db(fundamental, samples - fundamental), abs=0.5)


def test_only_folded_samples_look_folded(rng):
    hertz = rng.uniform(800, 3_000)
    assert looks_folded(Board().record(Signal("sine", rng.uniform(1.3, 10), hertz), COUNT).y)
    others = [Signal(name, 10, hertz).sample(0, COUNT, RATE) for name in ("fsk", "ask", "two-tones", "noise")]
    assert not any(map(looks_folded, [*others, np.sign(sine(rng)), sine(rng, 14 * hertz), rng.random(COUNT)]))


@pytest.fixture
def short_parts(monkeypatch):
    monkeypatch.setattr("nodes.dsp.analysis.measurement.PART", 2_000)


def test_parts_give_the_figures_of_one_fit(rng, request):
    hertz = rng.uniform(800, 3_000)
    gain = np.repeat(1 + rng.normal(0, 0.002, 4), 2_000)
    samples = gain * sine(rng, hertz, 8_000) + 0.01 * sine(rng, 3 * hertz, 8_000) + rng.normal(0, 2e-3, 8_000)
    whole = measure(samples, RATE)
    request.getfixturevalue("short_parts")
    found = measure(samples, RATE)
    assert (whole.parts, found.parts, found.used) == (1, 4, 8_000)
    for name in "frequency", "sinad", "sinad_all", "snr", "thd", "sfdr":
        assert getattr(found, name) == approx(getattr(whole, name), abs=0.3)
    assert found.spectrum[1].max() == approx(-40, abs=0.3)
    assert measure(samples + (np.arange(8_000) < 4_000), RATE).sinad_all == approx(3, abs=0.1)


def test_memory_does_not_grow_with_the_record(short_parts):
    peaks = []
    for count in 4_000, 40_000:
        samples = (np.cos(0.1 * np.arange(count)) + np.random.default_rng(0).normal(0, 0.01, count)).astype(
            "f4"
        )
        tracemalloc.start()
        measure(samples, RATE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_change_between_parts_is_refused_and_a_long_gap_is_not(rng, short_parts):
    first, hiss = sine(rng, 2_000), rng.normal(0, 1e-3, 2 * COUNT)
    for second, cause in (2 * first, "amplitude"), (sine(rng, 2_100), "frequency"):
        with pytest.raises(ValueError, match=f"from 0.03906 s on: the {cause} has changed"):
            measure(np.append(first, second) + hiss, RATE)
    with pytest.warns(RuntimeWarning, match="^30 samples beside long gaps"):
        found = measure(np.append(np.where(INDEX < 30, first, np.nan), first) + hiss, RATE)
    assert (found.used, found.sinad) == (COUNT, approx(57, abs=0.4))


def test_the_products_of_a_polynomial(rng):
    f1, f2 = np.cumsum(rng.uniform([5_000, 200], [20_000, 1_000]))
    (a, b), (square, cube) = rng.uniform(0.5, 2, 2), 10 ** rng.uniform(-4, -2, 2)
    x = a * sine(rng, f1) + b * sine(rng, f2)
    found = intermodulation(x + square * x**2 + cube * x**3 + rng.normal(0, 1e-6, COUNT), RATE)
    tops = [one + 0.75 * cube * one * (one**2 + 2 * other**2) for one, other in ((a, b), (b, a))]
    second, low, high = square * a * b, 0.75 * cube * a * a * b, 0.75 * cube * a * b * b
    levels = 10 * np.log10(np.square([second, second, low, high, low, high]) / np.mean(np.square(tops)))
    assert [line.level for line in found.products.values()] == approx(levels, abs=0.02)
    assert (found.imd2, found.imd3) == approx((levels[0], levels[2:].max()), abs=0.02)
    assert (*found.frequencies, *found.amplitudes) == approx((f1, f2, *tops), rel=1e-5)
    assert found.products["2f1-f2"].frequency == approx(2 * f1 - f2)


def test_products_that_cannot_be_measured_are_not_passed_off(rng):
    x = sine(rng, 1_000) + sine(rng, 2_000)
    with pytest.warns(RuntimeWarning) as caught:
        found = intermodulation(x + 0.01 * x**2 + rng.normal(0, 1e-3, COUNT), RATE)
    assert np.isnan(found.imd2) and "f2-f1 on f1" in found.warnings[-1]
    assert found.floor == approx(10 * np.log10(4.6 * 4e-6 / COUNT), abs=0.5)
    assert "IMD3 is in the noise" in str(caught[0].message)


def test_other_signals_are_not_two_tones(rng):
    one, hiss = sine(rng, 1_000), rng.normal(0, 1e-3, COUNT)
    for samples in one + hiss, hiss, np.sign(one), one + sine(rng, 1_500) + sine(rng, 2_700), 0 * one:
        with pytest.raises(ValueError, match=r"^not two tones"):
            intermodulation(samples, RATE)


@pytest.mark.parametrize("high", [0.5, 0.12])
def test_the_model_of_an_adc_without_folding_matches_one(rng, high):
    adc, hertz = Adc(2 / 256, 1, 255), rng.uniform(1_000, 3_000)
    for peak in rng.uniform(0.1, 0.9), rng.uniform(1.3, 8):
        samples = adc.volts(adc.codes(peak * sine(rng, hertz) + rng.normal(0, 0.004, COUNT)))
        expected = PlainAdc(8, 1, 0.004).sinad(peak, hertz / RATE, Band(0, high))
        assert measure(samples, RATE, high * RATE).sinad == approx(expected, abs=0.9)


@pytest.mark.parametrize(
    ("sinads", "expected"),
    [
        ([20, 40, 38, 10], (0.1, 100, False)),
        ([-5, 20, 40, 60], (1, 1_000, True)),
        ([20, 40, -9, 39], (0.1, 10, False)),
        ([-5, -4, -3, -2], None),
    ],
)
def test_the_dynamic_range(sinads, expected):
    assert dynamic_range(np.array([1_000, 100, 10, 1.0]), np.array(sinads[::-1])) == approx(expected)
