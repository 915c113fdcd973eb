import json
import re

import numpy as np
import pytest

from nodes.board import EXPERIMENTS, Board, Signal
from nodes.decoders import Frames, Lines
from nodes.dsp import Reason, Unfolder
from nodes.simulated import Simulated
from nodes.unfolders import Auto, Counts, Lp, Usalg, Uslse
from stream import Bytes, Chunk
from stream.cli.status import render
from stream.errors import ConfigError
from stream.observe.metrics import Collector
from stream.runtime.gauge import Gauge
from stream.testing import drive, join
from tests.nodes.dsp.signals import RATE, folded, gaussian, tone

CASE = tone(6, 0.05, 1_000)


def chunks(first=0, end=12_000, case=CASE, size=250, **fields):
    fields = {"tracks": {"counts": case.folds.astype(np.int8)}, "meta": {"threshold": 1.0}} | fields
    whole = Chunk(case.y, 0, RATE, **fields)
    return [whole[at : min(at + size, end)] for at in range(first, end, size)]


def table(node):
    """As `modstream status` shows it."""
    figures = {"type": node.method, "state": "running", "queue": 0} | Gauge().read() | node.status()
    return render({"name": "", "pid": 1, "state": "running", "uptime": 1, "nodes": {"unfold": figures}})


@pytest.mark.parametrize("node", [*(kind(bandwidth=1_000) for kind in (Auto, Lp, Uslse, Usalg)), Counts()])
def test_a_gap_loses_no_sample_on_either_side(node):
    given = join(drive(node, chunks(0, 5_100) + chunks(5_777, 12_000)))
    assert [(chunk.start, chunk.end) for chunk in given] == [(0, 5_100), (5_777, 12_000)]
    for chunk in given:
        assert np.array_equal(chunk.samples, (CASE.y + 2 * CASE.folds)[chunk.start : chunk.end])
        assert np.array_equal(chunk.tracks["folds"], CASE.folds[chunk.start : chunk.end])
        assert chunk.meta == {"threshold": 1.0, "method": node.method}
        assert chunk.tracks["anchored"].all()
    assert [np.flatnonzero(chunk.tracks["breaks"]).tolist() for chunk in given] == [[], [0]]
    assert all(np.array_equal(c.tracks["reasons"] & Reason.GAP != 0, c.tracks["breaks"]) for c in given)


def test_doubt_in_the_input_stays():
    trusted = np.arange(12_000) % 777 != 3
    (given,) = join(drive(Lp(bandwidth=1_000), chunks(trusted=trusted)))
    assert np.array_equal(given.trusted, trusted)
    assert np.array_equal(given.tracks["reasons"], Reason.GAP * ~trusted)


def test_clipped_flags_stay_with_their_samples_even_if_only_some_chunks_have_them():
    clipped = np.arange(12_000) % 777 == 3
    inputs = (
        chunks(0, 1_000, tracks={})
        + chunks(1_000, 9_000, tracks={"clipped": clipped})
        + chunks(9_000, tracks={})
    )
    given = drive(Lp(bandwidth=1_000), inputs)
    found = [chunk.start + at for chunk in given for at in np.flatnonzero(chunk.tracks.get("clipped", []))]
    assert found == list(range(1_557, 9_000, 777))


@pytest.mark.parametrize(
    "change", [{"start": 6_001}, {"run": 2}, {"rate": RATE + 1}, {"meta": {"threshold": 1.001}}], ids=str
)
def test_only_the_streams_very_start_is_in_range_and_any_other_is_a_break(change):
    first, second = chunks(size=6_000, tracks={})
    given = join(
        drive(node := Lp(bandwidth=1_000, level="start-in-range"), [first, second.replace(**change)])
    )
    breaks, anchored = (np.concatenate([c.tracks[name] for c in given]) for name in ("breaks", "anchored"))
    assert np.flatnonzero(breaks).tolist() == [6_000]
    assert np.array_equal(anchored, np.arange(12_000) < 6_000)
    assert (node.status()["breaks"], node.status()["anchored"]) == (1, False)
    assert node.status()["reason_gap"] == 1


def test_a_restart_is_a_break_too():
    node = Lp(bandwidth=1_000, level="start-in-range")
    drive(node, chunks(0, 6_000, tracks={}))
    (given,) = join(drive(node, chunks(6_000, tracks={})))
    assert np.flatnonzero(given.tracks["breaks"]).tolist() == [0]
    assert not given.tracks["anchored"].any()


@pytest.mark.parametrize(
    ("settings", "meta"),
    [({"threshold": [1, 0.5]}, {"threshold": 3.0}), ({}, {"threshold_1": 1.0, "threshold_2": 0.5})],
)
def test_each_channel_has_its_own_threshold(settings, meta):
    pair = Chunk(np.outer(CASE.y, [1, 0.5]), 0, RATE, meta=meta)
    (given,) = join(drive(node := Lp(bandwidth=1_000, **settings), [pair]))
    assert np.array_equal(given.samples, np.outer(CASE.y + 2 * CASE.folds, [1, 0.5]))
    assert given.meta == {"threshold_1": 1.0, "threshold_2": 0.5, "method": "lp"}
    assert node.status()["peak"] == pytest.approx(6, abs=0.05)


def test_a_band_pass_signal():
    case = folded(6 * np.sin(2 * np.pi * 36_100 / RATE * np.arange(12_000)), None)
    (given,) = join(drive(Lp(bandwidth=[35_000, 37_000]), chunks(case=case, tracks={})))
    assert np.array_equal(given.tracks["folds"], case.folds)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        *(({"threshold": bad}, "one for each channel") for bad in (0, [], [1, -1], [1, True], "high")),
        *(({"bandwidth": bad}, "low below high") for bad in (-1, [2, 1], [1], [1, 2, 3], [-1, 2])),
        ({"level": "start"}, "start-in-range"),
    ],
)
def test_a_bad_setting_is_told_what_is_wanted(settings, words):
    with pytest.raises(ConfigError, match=words):
        Auto(**settings)


def test_a_band_is_refused_at_the_check_by_a_method_that_cannot_use_it():
    with pytest.raises(ValueError, match="auto"):
        Uslse(bandwidth=[1_000, 2_000]).check([])


def test_a_decoder_sends_a_threshold_for_each_channel_and_needs_as_many_as_it_has():
    (chunk,) = drive(Lines(rate=1, columns=["sample"] * 2, threshold=[1, 0.5]), [Bytes(b"\n1,2\n")])
    assert chunk.meta == {"threshold_1": 1.0, "threshold_2": 0.5}
    with pytest.raises(ValueError, match="list of 2, but the samples have 1 channel"):
        Frames(rate=1, threshold=[1, 0.5]).check([])


def test_a_dead_channel_is_named_and_leaves_the_other_locked_in_every_form_of_the_status(caplog):
    live, dead = tone(6, 0.05, 1_000, count=120_000), gaussian(10, 10, 2.0, count=120_000)
    pair = live._replace(y=np.column_stack([live.y, dead.y]))
    drive(node := Lp(bandwidth=1_000), chunks(0, 120_000, pair, size=10_000, tracks={}))
    status = json.loads(json.dumps(node.status()))
    assert (status["locked_1"], status["trusted_1"], status["locked_2"]) == (True, 1, False)
    assert status["trusted_2"] < 0.1
    assert "channel 2: no lock" in caplog.text
    assert " locked_1=true locked_2=false " in table(node)
    metrics = Collector(lambda: {"healthy": True, "nodes": {"unfold": status}}).collect()
    assert {metric.name: metric.samples[0].value for metric in metrics}["modstream_locked_1"] == 1


def test_over_range_is_said_while_it_lasts_and_counted_for_good(caplog):
    def recorded(amplitude, start, count):
        record = Board().record(Signal("sine", amplitude, 200), count, start=start)
        tracks = {"counts": record.counts, "clipped": record.clipped}
        return Chunk(record.y, start, RATE, tracks=tracks, meta={"threshold": 1.0})

    node = Auto(bandwidth=1_000)
    node.setup()
    (given,) = join(node.process(recorded(20, 0, 10_240)) + node.flush())
    count = given.tracks["over_range"].sum()
    assert node.status()["over_range"] == count > 3_000
    assert "over range" in table(node)
    assert "over range" in caplog.text
    for start in 10_240, 70_240:
        node.process(recorded(5, start, 60_000))
    assert "over range" not in table(node)
    assert node.status()["over_range"] == count


def test_a_contradicted_threshold_is_reported_with_the_likely_one(caplog):
    drive(node := Auto(bandwidth=1_000, threshold=0.6), chunks(tracks={}))
    assert node.status()["likely_threshold"] == pytest.approx(1, rel=0.1)
    assert "0.6 V" in node.status()["warning"]
    assert "0.6 V" in caplog.text


@pytest.mark.parametrize("restore", [False, True])
def test_the_comparators_level_as_the_threshold_is_a_problem_unless_restoring(restore, caplog):
    y = Board(closed_loop=True, trip=1.0, threshold=0.5).record(Signal("sine", 5, 500), 12_000).y
    drive(node := Auto(bandwidth=1_000, threshold=1.0, restore=restore), [Chunk(y, 0, RATE)])
    for text in node.status()["warning"], caplog.text, *node.problems():
        assert float(re.search(r"set the threshold to ([\d.]+)", text)[1]) == pytest.approx(0.5, abs=0.01)
    assert len(node.problems()) == (not restore)


def test_a_signal_too_steep_for_the_board_is_named_as_the_cause():
    record = Board(closed_loop=True).record(Signal("sine", 12, 6_000), 5_000)
    tracks = {"counts": record.counts, "clipped": record.clipped}
    slowed = Chunk(record.y, 0, RATE / 40, tracks=tracks)  # so that it lasts over a second
    (given,) = join(drive(node := Auto(bandwidth=7_000 / 40, threshold=1.0), [slowed]))
    status = node.status()
    assert status["reason_overdriven"] == np.count_nonzero(given.tracks["reasons"] & Reason.OVERDRIVEN) > 0
    assert "reason_overdriven" in node.status_counters
    for text in status["warning"], *node.problems():
        assert text.startswith(Reason.OVERDRIVEN.cause) and text.endswith(Reason.OVERDRIVEN.remedy)
    assert len(node.problems()) == 1


def test_output_carries_the_arrival_of_its_oldest_sample():
    inputs = [chunk.replace(arrival=float(chunk.start)) for chunk in chunks()]
    assert all(chunk.arrival == chunk.start // 250 * 250 for chunk in drive(Lp(bandwidth=1_000), inputs))


def test_the_status_counts_clipped_samples_and_shows_lock():
    drive(node := Auto(bandwidth=1_000), chunks(tracks={"clipped": np.arange(12_000) % 1_000 == 0}))
    assert node.status() == {
        "locked": True,
        "peak": pytest.approx(6, abs=0.05),
        "untrusted": 0,
        "clipped": 12,
        "breaks": 0,
        "over_range": 0,
        "trusted": 1,
        "anchored": False,
    }


@pytest.mark.parametrize(("shortcuts", "share"), [(True, 0), (False, 1)])
def test_uslses_status_gives_the_share_of_blocks_on_which_the_programme_ran(shortcuts, share):
    drive(node := Uslse(bandwidth=1_000, shortcuts=shortcuts), chunks())
    assert node.status()["dp_share"] == share
    assert f" dp_share={share}" in table(node)


def test_a_second_without_lock_is_reported(caplog):
    noise = gaussian(10, 10, 2.0, count=120_000)
    drive(node := Auto(), chunks(0, 120_000, noise, size=10_000, tracks={}))
    assert not node.status()["locked"]
    assert "found no bandwidth" in caplog.text


def test_the_threshold_must_come_from_somewhere():
    with pytest.raises(ValueError, match='set "threshold"'):
        drive(Lp(bandwidth=1_000), chunks(meta={}))
    (given,) = join(drive(Lp(bandwidth=1_000, threshold=1.0), chunks(meta={})))
    assert np.array_equal(given.tracks["folds"], CASE.folds)


@pytest.mark.parametrize(("gain", "trusted"), [(1, True), (10, False)])
def test_after_a_users_node_the_decoders_threshold_is_assumed_unless_contradicted(gain, trusted, caplog):
    node = Lp(bandwidth=1_000)
    node.check([Frames(rate=RATE, threshold=1.0)])
    node.setup()
    changed = [chunk.replace(samples=gain * chunk.samples, tracks={}) for chunk in chunks()]
    (given,) = join([out for chunk in changed for out in node.process(chunk)] + node.flush())
    assert set(given.trusted) == {trusted}
    assert "assuming a threshold of 1 V" in caplog.text


def test_a_restoring_node_marks_its_output_and_says_what_it_learnt():
    board = Board(step_error=0.03, level_error=0.02, settling=1e-6)
    record = board.record(Signal("two-tones", 6, 2_345, 456), 40_000)
    node = Auto(bandwidth=2_500, restore=True)
    whole = Chunk(record.y, 0, RATE, meta={"threshold": 1.0})
    (given,) = join(drive(node, [whole[at : at + 500] for at in range(0, 40_000, 500)]))
    assert given.meta == {"threshold": 1.0, "method": "auto", "restored": True}
    assert np.std(given.samples - record.signal) < 0.003

    status = json.loads(json.dumps(node.status()))
    assert status["step"] == pytest.approx(board.step, abs=0.01)
    assert status["settling"] == pytest.approx(1e-6, rel=0.15)
    levels = [status[f"level_{name}"] for name in ("minus_3", "minus_1", "plus_2")]
    assert levels == pytest.approx([board.levels[count] for count in (-3, -1, 2)], abs=0.003)
    assert "settling" in table(node)


def test_with_several_channels_each_has_its_own_findings():
    y = np.column_stack([Board(step_error=off).record(Signal("sine", 6, 987), 8_000).y for off in (0, 0.05)])
    node = Lp(bandwidth=1_000, threshold=1.0, restore=True)
    drive(node, [Chunk(y, 0, RATE)])
    assert [node.status()[key] for key in ("step_1", "level_plus_1_2")] == pytest.approx([2, 2.1], abs=0.005)


@pytest.mark.parametrize("method", ["lp", "auto"])
@pytest.mark.parametrize("dead_start", [0, 77, 150, 211])
def test_on_an_easy_signal_a_frame_waits_only_for_the_next(method, dead_start):
    y = EXPERIMENTS["two-0k5-2k5-10v"].record(46 * 256).y.copy()
    y[:dead_start] = np.random.default_rng(0).uniform(-1, 1, dead_start)  # moves where lock is gained
    unfolder = Unfolder(1.0, RATE, 2_500, method)
    given = np.cumsum([len(unfolder.push(frame)) for frame in y.reshape(-1, 256)])
    assert max((256 * np.arange(1, 47) - given)[30:]) <= 256


def test_each_sample_keeps_its_time_though_the_output_lags():
    def late(start):
        return np.nan if start < 1_000 else 0.5 * (start >= 3_000)

    y = (5 * np.sin(np.arange(5_000) / 20) + 1) % 2 - 1
    parts = [Chunk(y[at : at + 100], at, 1e4, time=1e9 + at / 1e4 + late(at)) for at in range(0, 5_000, 100)]
    chunks = drive(Uslse(threshold=1, bandwidth=200), parts)
    times = np.concatenate([chunk.time + np.arange(len(chunk)) / 1e4 for chunk in chunks])
    np.testing.assert_allclose(times - 1e9, [at / 1e4 + late(at) for at in range(5_000)], atol=1e-6)


def test_a_subclass_cannot_write_to_what_the_built_in_nodes_make():
    frames, unfold = Frames(rate=102_400), Lp(bandwidth=3500)
    frames.setup(), unfold.setup()
    folded = [chunk for data in drive(Simulated(paced=False, seconds=0.1)) for chunk in frames.process(data)]
    folded += frames.flush()
    unfolded = [each for chunk in folded for each in unfold.process(chunk)]
    for chunk in folded[0], unfolded[0]:
        assert not any(
            each.flags.writeable for each in (chunk.samples, chunk.trusted, *chunk.tracks.values())
        )
        for mapping in chunk.meta, chunk.tracks:
            with pytest.raises(TypeError):
                mapping["mine"] = 1
