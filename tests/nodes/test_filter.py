import numpy as np
import pytest

from nodes import Auto, Filter, Frames, Record, Simulated, load
from nodes.dsp import Reason
from stream import Chunk, ConfigError, Graph
from stream.testing import drive, join

RATE = 102_400
REACH = 469  # of the filter for 3.5 kHz
UNFOLDED = {"threshold": 1.0, "method": "auto"}


def sine(hertz, start=0, count=8_000):
    return np.sin(2 * np.pi * hertz * np.arange(start, start + count) / RATE + 1)


def filtered(*chunks, **settings):
    return join(drive(Filter(**{"bandwidth": 3_500} | settings), chunks))


def flagged(count, *places):
    return np.isin(np.arange(count), places)


def test_the_simulated_sine_recorded_and_loaded_is_the_boards_input_at_the_same_times(tmp_path):
    board = Simulated(
        signal="sine", frequency=1_000, amplitude=6.5, seconds=0.5, paced=False, first_index=1_003
    )
    graph = Graph().add("board", board).add("frames", Frames(rate=RATE), input="board")
    graph.add("unfold", Auto(bandwidth=3_500), input="frames")
    graph.add("band", Filter(bandwidth=3_500, decimate=8), input="unfold")
    graph.add("disk", Record(path=tmp_path / "run", max_seconds=0.2), input="band").run()
    chunk = load(tmp_path / "run")
    assert (chunk.rate, chunk.start, len(chunk)) == (12_800, 126, 6_400)
    error = chunk.samples - board.truth(8 * chunk.start, 8 * len(chunk)).signal[::8]
    assert np.sqrt(np.mean(error**2)) < 0.004
    assert error[chunk.trusted].std() < 0.0016 and chunk.trusted[60:-60].all()


@pytest.mark.parametrize("decimate", [1, 7])
@pytest.mark.parametrize(
    ("bandwidth", "kept", "stopped"),
    [(3_500, [0, 3_500], [4_200, 40_000]), ((2_000, 6_000), [2_000, 6_000], [0, 6_800])],
)
def test_the_band_passes_with_no_delay_and_the_rest_is_stopped(bandwidth, kept, stopped, decimate):
    wanted, others = (sum(sine(hertz, 33) for hertz in tones) for tones in (kept, stopped))
    [chunk] = filtered(Chunk(wanted + others, 33, RATE), bandwidth=bandwidth, decimate=decimate)
    assert chunk.rate == RATE / decimate and chunk.trusted.mean() > 0.85
    error = chunk.samples - wanted[chunk.start * decimate - 33 :: decimate]
    assert abs(error[chunk.trusted]).max() < 1e-4


def test_decimating_alone_lets_nothing_alias():
    [chunk] = filtered(Chunk(sine(5_000) + sine(6_450), 0, RATE), bandwidth=None, decimate=8)
    assert abs(chunk.samples - sine(5_000)[::8])[chunk.trusted].max() < 1e-4


def test_keeping_the_papers_band_takes_11_db_off_white_noise():
    [chunk] = filtered(Chunk(np.random.default_rng(0).normal(size=200_000), 0, RATE), decimate=8)
    assert 10 * np.log10(chunk.samples[chunk.trusted].var()) == pytest.approx(-11.3, abs=0.3)


def test_doubt_spreads_exactly_as_far_as_a_sample_has_effect():
    bad = flagged(8_000, 4_000)
    tracks = {"over_range": bad, "anchored": np.arange(8_000) >= 3_000, "folds": np.ones(8_000, int)}
    [chunk] = filtered(Chunk(1e3 * bad, 0, RATE, trusted=~bad, tracks=tracks, meta=UNFOLDED))
    felt = abs(chunk.samples) > 1e-9
    assert np.flatnonzero(felt)[[0, -1]].tolist() == [4_000 - REACH, 4_000 + REACH]
    near = abs(np.arange(8_000) - 4_000) <= REACH
    assert np.array_equal(chunk.trusted[REACH:-REACH], ~near[REACH:-REACH])
    assert not chunk.trusted[:REACH].any() and not chunk.trusted[-REACH:].any()
    assert np.array_equal(chunk.tracks["over_range"], near)
    assert np.array_equal(chunk.tracks["anchored"], tracks["anchored"])
    assert "folds" not in chunk.tracks and chunk.meta == UNFOLDED


def test_nothing_crosses_a_break_and_the_other_channel_does_not_feel_it():
    samples, breaks = np.ones((8_000, 2)), np.zeros((8_000, 2), bool)
    samples[4_003:, 0], breaks[4_003, 0] = 5, True
    [chunk] = filtered(Chunk(samples, 0, RATE, tracks={"breaks": breaks}), decimate=8)
    assert chunk.samples == pytest.approx(samples[::8])
    assert np.argwhere(chunk.tracks["breaks"]).tolist() == [[501, 0]]
    assert not chunk.trusted[445:555, 0].any() and chunk.trusted[60:-60, 1].all()


@pytest.mark.parametrize("decimate", [1, 8])
def test_reasons_spread_with_the_doubt_and_explain_the_ends_too(decimate):
    over, breaks = flagged(8_000, 3_001), flagged(8_000, 3_503)
    tracks = {"breaks": breaks, "reasons": (Reason.OVER_RANGE * over + Reason.JUMP * breaks).astype(np.uint8)}
    [chunk] = filtered(Chunk(sine(500), 0, RATE, trusted=~over, tracks=tracks), decimate=decimate)
    reasons = chunk.tracks["reasons"]
    assert np.array_equal(reasons != 0, ~chunk.trusted | chunk.tracks["breaks"])
    found = reasons[np.array([0, 2_000, 2_800, 3_200, 3_800]) // decimate].tolist()
    assert found == [Reason.GAP, 0, Reason.OVER_RANGE, Reason.OVER_RANGE | Reason.JUMP, Reason.JUMP]


@pytest.mark.parametrize("lost", [2, 1_000])
def test_nothing_crosses_a_gap_and_even_one_shorter_than_a_step_leaves_a_break(lost):
    before, after = (
        Chunk(np.full(4_001, volts), start, RATE, tracks={"breaks": flagged(4_001)})
        for start, volts in [(0, 1.0), (4_001 + lost, 5.0)]
    )
    chunks = filtered(before, after, decimate=8)
    index = np.concatenate([8 * np.arange(chunk.start, chunk.end) for chunk in chunks])
    assert index.tolist() == [at for at in range(0, after.end, 8) if not before.end <= at < after.start]
    assert np.concatenate([chunk.samples for chunk in chunks]) == pytest.approx(
        np.where(index < before.end, 1, 5)
    )
    assert np.flatnonzero(np.concatenate([chunk.tracks["breaks"] for chunk in chunks])).tolist() == [501]


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e300])
def test_a_sample_that_is_no_number_spoils_no_other(wild):
    [chunk] = filtered(Chunk(np.where(flagged(8_000, 4_000), wild, 2.0), 0, RATE))
    assert np.delete(chunk.samples, 4_000) == pytest.approx(2)
    assert not chunk.trusted[4_000 - REACH : 4_001 + REACH].any() and chunk.trusted[4_001 + REACH]


@pytest.mark.parametrize("seed", range(6))
def test_any_split_gives_the_same_result(seed):
    rng, decimate = np.random.default_rng(seed), [1, 3, 8][seed % 3]
    samples = rng.normal(size=(9_000, 2)) * (1 + 1j * (seed % 2))
    samples[rng.random(samples.shape) < 2e-4] = np.nan
    tracks = {"breaks": rng.random(samples.shape) < 5e-4, "clipped": rng.random(samples.shape) < 2e-4}
    whole = Chunk(samples, 5, RATE, trusted=rng.random(samples.shape) > 2e-4, tracks=tracks)
    cuts = np.sort(rng.integers(9_000, size=60)).tolist()
    [one] = filtered(whole, decimate=decimate)
    [many] = filtered(
        *(whole[a:b] for a, b in zip([0, *cuts], [*cuts, 9_000], strict=True)), decimate=decimate
    )
    np.testing.assert_allclose(many.samples, one.samples, atol=1e-12)
    assert np.array_equal(many.trusted, one.trusted) and one.trusted.any()
    assert all(np.array_equal(many.tracks[name], one.tracks[name]) for name in tracks)


def test_each_sample_keeps_its_date_through_a_step_of_the_clock():
    first, second = (
        Chunk(sine(500, at, 3_001), at, RATE, time=when + at / RATE) for at, when in [(3, 100), (3_004, 107)]
    )
    chunks = drive(Filter(bandwidth=3_500, decimate=8), [first, second])
    for chunk in chunks:
        assert 8 * chunk.start >= 3_004 or 8 * (chunk.end - 1) < 3_004
        assert chunk.time - chunk.start / chunk.rate == pytest.approx(
            100 if 8 * chunk.start < 3_004 else 107, abs=1e-9
        )
    assert sum(map(len, chunks)) == 750


def test_folded_input_is_warned_of_and_loses_its_threshold(caplog):
    [chunk] = filtered(Chunk(sine(500), 0, RATE, meta={"threshold": 1.0}))
    assert not chunk.meta and "still folded" in caplog.text


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        ([{}], "nothing to do"),
        ([{"bandwidth": 3_500, "decimate": 16}], 'below 3200 Hz only.*lower "decimate"'),
        ([{"decimate": 8}, {"bandwidth": 7_000}], "below 6400 Hz only"),
        ([{"bandwidth": [0.01, 3_500]}], "taps: widen the band"),
    ],
)
def test_impossible_settings_are_refused_before_anything_runs(filters, message):
    graph = Graph().add("board", Simulated()).add("0", Frames(rate=RATE), input="board")
    for number, settings in enumerate(filters):
        graph.add(str(number + 1), Filter(**settings), input=str(number))
    with pytest.raises(ConfigError, match=message):
        graph.check()
