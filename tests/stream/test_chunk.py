import copy

import numpy as np
import pytest

from stream import Bytes, Chunk
from stream.chunk import join
from tests.stream.kit import ramp

DOUBTED = Chunk(
    [1.0, 2.0, 3.0, 4.0], 10, 100, trusted=[1, 0, 1, 1], tracks={"folds": [0, 1, 2, 3]}, meta={"threshold": 1}
)


def test_it_is_immutable_and_leaves_the_callers_array_alone():
    mine = np.zeros(3)
    chunk = Chunk(mine, 0, 1, tracks={"t": mine}, meta={"a": 1})
    with pytest.raises(AttributeError):
        chunk.start = 1
    with pytest.raises(TypeError):
        chunk.meta["a"] = 2
    assert not any(array.flags.writeable for array in (chunk.samples, chunk.trusted, chunk.tracks["t"]))
    assert mine.flags.writeable


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": 1.0}, "samples must be shaped"),
        ({"samples": np.zeros((4, 1, 1))}, "samples must be shaped"),
        ({"samples": np.zeros((4, 0))}, "samples must be shaped"),
        ({"rate": 0}, "rate must be"),
        ({"rate": np.nan}, "rate must be"),
        ({"trusted": [True]}, "trusted is shaped"),
        ({"tracks": {"folds": [1]}}, 'track "folds" is shaped'),
    ],
)
def test_a_wrong_shape_or_rate_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        DOUBTED.replace(**changes)


def test_replace_keeps_the_rest():
    louder = DOUBTED.replace(samples=DOUBTED.samples * 2)
    assert (louder.start, louder.end, louder.arrival) == (10, 14, DOUBTED.arrival)
    assert list(louder.trusted) == [1, 0, 1, 1]
    assert list(louder.tracks["folds"]) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "changes", [{"samples": [2, 4, 6, 8]}, {"samples": [2, 4, 6, 8], "start": 0}, {"samples": [2]}]
)
def test_new_samples_keep_meta_only_if_told_to(changes):
    assert not DOUBTED.replace(**changes).meta
    assert DOUBTED.replace(**changes, meta=DOUBTED.meta).meta == {"threshold": 1}


def test_the_same_samples_keep_their_meta():
    kept = [DOUBTED.replace(samples=DOUBTED.samples), DOUBTED[1:], *join([DOUBTED[:1], DOUBTED[1:]])]
    assert [chunk.meta for chunk in kept] == [{"threshold": 1}] * 3


def test_it_can_be_copied_and_shown():
    assert repr(copy.deepcopy(DOUBTED)) == repr(DOUBTED)
    assert "start=10" in repr(DOUBTED)


def test_reshaping_never_launders_doubt():
    shorter = DOUBTED.replace(samples=DOUBTED.samples[::2])
    assert not shorter.trusted.any()
    assert not shorter.tracks
    assert ramp(0, 4).replace(samples=[1, 2]).trusted.all()
    wider = DOUBTED.replace(samples=np.zeros((4, 2)))
    assert wider.trusted.tolist() == [[1, 1], [0, 0], [1, 1], [1, 1]]
    assert list(wider.replace(samples=np.zeros(4)).trusted) == [1, 0, 1, 1]


def test_a_slice_keeps_its_place_and_joins_again():
    tail = DOUBTED[-3:]
    assert (tail.start, list(tail.trusted), list(tail.tracks["folds"])) == (11, [0, 1, 1], [1, 2, 3])
    [whole] = join([DOUBTED[:1], tail])
    assert (whole.start, list(whole.samples), list(whole.trusted)) == (10, [1, 2, 3, 4], [1, 0, 1, 1])
    with pytest.raises(TypeError):
        DOUBTED[::2]


@pytest.mark.parametrize(
    "change",
    [{"start": 5}, {"rate": 1}, {"run": 1}, {"meta": {"a": 1}}, {"tracks": {"t": [1]}}, {"samples": [1]}],
)
def test_join_stops_at_a_gap_or_a_change(change):
    assert len(join([ramp(0, 4), ramp(4, 1).replace(**change)])) == 2


def test_join_stops_at_enough():
    assert list(map(len, join([ramp(start, 3) for start in range(0, 15, 3)], enough=5))) == [6, 6, 3]


def test_bytes_join_too():
    joined = join([Bytes(b"ab", 0, 1.0), Bytes(b"c", 2, 2.0), Bytes(b"d", 4, 3.0)])
    assert joined == [Bytes(b"abc", 0, 1.0), Bytes(b"d", 4, 3.0)]


def test_time_follows_cuts_and_changes():
    chunk = Chunk(np.zeros(100), 1_000, 100, time=5e8)
    assert np.isnan(ramp(0, 1).time)
    assert chunk[50:].time == 5e8 + 0.5
    assert chunk.replace(samples=np.ones(100)).time == 5e8
    assert chunk.replace(samples=np.ones(25), start=250, rate=25).time == 5e8
    assert chunk.replace(start=990).time == pytest.approx(5e8 - 0.1, abs=1e-6)
    assert np.isnan(chunk.replace(start=10**9).time)


def test_a_backlog_is_not_joined_across_a_step_in_time():
    parts = [Chunk(np.zeros(100), 100 * n, 100, time=time) for n, time in enumerate([7, 8.0005, 9.5])]
    assert [(chunk.time, len(chunk)) for chunk in join(parts, timed=True)] == [(7, 200), (9.5, 100)]


def test_a_chunk_is_at_home_in_a_notebook():
    trusted = np.arange(4000).reshape(-1, 2) > 2
    chunk = Chunk(
        np.ones((2000, 2)), 1000, 100, trusted=trusted, tracks={"folds": trusted}, meta={"a": 1}, time=50
    )
    assert (
        repr(chunk)
        == "<Chunk: 2,000 samples × 2 channels at 100 Hz, start=1000, 3 untrusted, a=1, tracks: folds>"
    )
    assert np.shares_memory(np.asarray(chunk), chunk.samples) and np.mean(chunk) == 1
    assert np.array(chunk).flags.writeable and np.asarray(chunk, np.float32).dtype == np.float32
    assert (chunk.times[[0, -1]].tolist(), chunk.seconds[[0, -1]].tolist()) == ([50, 69.99], [10, 29.99])
