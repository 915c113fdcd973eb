from pathlib import Path

import numpy as np
import pytest

from nodes import Trigger, load_stretches
from stream import Chunk, Graph
from stream.testing import drive, join

RATE = 1_000


def pulses(*spans):
    samples = np.zeros(1_000)
    for first, end in spans:
        samples[first:end] = 2
    return samples


def kept(*chunks, **settings):
    node = Trigger(**{"level": 1, "before": 0.01, "after": 0.02} | settings)
    events = join(drive(node, chunks))
    return [(event.start, event.end) for event in events]


@pytest.mark.parametrize(
    ("edge", "events"),
    [("rising", [(90, 120)]), ("falling", [(190, 220)]), ("either", [(90, 120), (190, 220)])],
)
def test_time_is_kept_before_and_after_the_edge(edge, events):
    assert kept(Chunk(pulses((100, 200)), 0, RATE), edge=edge) == events


@pytest.mark.parametrize("size", [1, 7, 1_000])
def test_any_split_keeps_each_sample_near_a_crossing_once_with_its_time(size):
    samples = pulses((0, 2), (5, 6), (100, 101), (115, 116), (143, 144), (500, 501), (531, 532), (995, 999))
    whole = Chunk(np.column_stack([np.arange(1_000), samples]), 40, RATE, meta={"threshold": 1.0}, time=9.0)
    node = Trigger(level=1, before=0.01, after=0.02, channel=2)
    events = join(drive(node, [whole[at : at + size] for at in range(0, 1_000, size)]))
    spans = [(0, 25), (90, 163), (490, 520), (521, 551), (985, 1_000)]
    assert [event.samples[:, 0].tolist() for event in events] == [list(range(*span)) for span in spans]
    assert [(event.start, event.time) for event in events] == [
        (40 + a, pytest.approx(9 + a / RATE)) for a, _ in spans
    ]
    assert (np.flatnonzero(events[1].tracks["trigger"]) + 90).tolist() == [100, 115, 143]
    assert node.status() == {"events": 5} and events[0].meta == whole.meta


def test_hysteresis_keeps_noise_on_a_falling_signal_from_firing():
    chunk = Chunk(np.linspace(2, 0, 1_000) + 0.05 * (-1) ** np.arange(1_000), 0, RATE)
    assert kept(chunk) and not kept(chunk, hysteresis=0.2)


def test_a_doubtful_sample_fires_nothing_and_hides_nothing():
    samples = pulses((100, 101), (500, 600))
    assert kept(Chunk(samples, 0, RATE, trusted=~np.isin(np.arange(1_000), [100, 500, 501]))) == [(492, 522)]


def test_a_pulse_that_is_all_over_range_is_an_event():
    samples = pulses((100, 110))
    assert kept(Chunk(samples, 0, RATE, trusted=samples < 1, tracks={"over_range": samples > 1})) == [
        (90, 120)
    ]


@pytest.mark.parametrize(("anchored_from", "events"), [(0, [(90, 120)]), (100, [])])
def test_the_jump_at_a_break_counts_only_between_anchored_samples(anchored_from, events):
    tracks = {"breaks": np.arange(1_000) == 100, "anchored": np.arange(1_000) >= anchored_from}
    chunk = Chunk(pulses((100, 1_000)), 0, RATE, tracks=tracks)
    assert kept(chunk) == kept(chunk[:100], chunk[100:]) == events


def test_a_gap_is_no_crossing_and_does_not_stretch_an_event():
    chunk = Chunk(pulses((100, 200), (300, 400)), 0, RATE)
    assert kept(chunk[:95], chunk[105:295], chunk[298:305], chunk[310:]) == [
        (290, 295),
        (298, 305),
        (310, 320),
    ]


def test_a_count_that_begins_anew_forgets_the_old_one():
    assert kept(Chunk(pulses((995, 999)), 0, RATE), Chunk(pulses((50, 60)), 0, RATE)) == [
        (985, 1_000),
        (40, 70),
    ]


def test_the_example_records_only_the_peaks(tmp_path):
    settings = ["board.seconds=2", "board.paced=false", f"disk.path={tmp_path / 'events'}"]
    graph = Graph.from_toml(Path(__file__).parents[2] / "configs" / "events.toml", settings)
    graph.run()
    truth, events = (
        graph.nodes["board"].truth(0, 204_800).signal[::8],
        list(load_stretches(tmp_path / "events")),
    )
    assert len(events) == graph.status()["nodes"]["peaks"]["events"] > 1
    recorded = np.zeros(len(truth), bool)
    for event in events:
        recorded[event.start : event.end] = True
        assert event.samples[63] < 7 <= event.samples[64]
        assert event.samples == pytest.approx(truth[event.start : event.end], abs=0.05)
    assert recorded[truth > 7.05].all() and recorded.mean() < 0.2
