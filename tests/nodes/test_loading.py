from datetime import UTC, datetime

import numpy as np
import psutil
import pytest

from nodes import File, Record, load, load_stretches
from nodes.file import open_capture
from nodes.formats.capture import ReadOptions
from nodes.formats.sigmf.playback import Playback
from stream import Chunk
from stream.testing import drive, join

RATE, NOON = 100, datetime(2026, 3, 14, 12, tzinfo=UTC)
EPOCH = NOON.timestamp()


def ramp(start, end, epoch=EPOCH, rate=RATE, **meta):
    """Each sample equals its index. Every seventh is in doubt, and every fiftieth is a break."""
    index = np.arange(start, end)
    meta, time = {"threshold": 1.0, "method": "auto"} | meta, epoch + start / rate
    return Chunk(
        1.0 * index,
        start,
        rate,
        trusted=index % 7 > 0,
        tracks={"breaks": index % 50 == 0},
        meta=meta,
        time=time,
    )


@pytest.fixture
def record(tmp_path):
    """Each call is a run of the daemon."""

    def run(*chunks, max_seconds=1):
        drive(Record(path=tmp_path / "run", max_seconds=max_seconds), chunks)
        return tmp_path / "run"

    return run


def test_a_series_is_one_chunk_with_its_gaps_as_untrusted_nan(record):
    path = record(ramp(30, 210), ramp(260, 420))
    for stranger in "run-old-000001", "run-2":
        (path.parent / f"{stranger}.sigmf-meta").write_text("not of this series")
    index = np.arange(30, 420)
    is_there = (index < 210) | (index >= 260)
    for name in path, str(path), f"{path}.sigmf-meta":
        chunk = load(name)
        assert (chunk.start, chunk.rate, chunk.time, chunk.meta) == (30, RATE, EPOCH + 0.3, ramp(0, 1).meta)
        np.testing.assert_array_equal(chunk.samples, np.where(is_there, index, np.nan))
        assert np.array_equal(chunk.trusted, is_there & (index % 7 > 0))
        assert index[chunk.tracks["breaks"]].tolist() == [50, 100, 150, 200, 260, 300, 350, 400]
    assert [(chunk.start, chunk.end) for chunk in load_stretches(path)] == [(30, 210), (260, 420)]
    before, after = join(drive(File(path=path)))
    assert (before.end, after.start, after.tracks["breaks"][0]) == (210, 260, True)


def test_a_file_that_was_deleted_is_a_gap(record):
    for file in (path := record(ramp(0, 300))).parent.glob("run-000002.*"):
        file.unlink()
    assert np.flatnonzero(np.isnan(load(path).samples)).tolist() == list(range(100, 200))


@pytest.mark.parametrize("start", [0, 5_000])
def test_a_run_whose_count_began_anew_is_placed_by_its_date(record, start):
    record(ramp(0, 100))
    path = record(ramp(start, start + 150, EPOCH + 3 - start / RATE))
    with pytest.warns(UserWarning, match="placed by their date: 1, the first is run-000002"):
        chunk = load(path)
    assert len(chunk) == 450 and np.isnan(chunk.samples[100:300]).all() and chunk.samples[300] == start


def test_a_run_with_no_date_follows_a_break_and_a_warning(record):
    record(ramp(1, 40, np.nan))
    with pytest.warns(UserWarning, match="dates do not place them"):
        chunk = load(record(ramp(1, 40, np.nan)))
    assert len(chunk) == 79 and np.flatnonzero(chunk.tracks["breaks"]).tolist() == [40]


def test_a_step_in_the_date_is_not_hidden(record):
    with pytest.warns(UserWarning, match=r"by \+5.000 s at sample 60"):
        load(record(ramp(0, 60), ramp(60, 90, EPOCH + 5)))


@pytest.mark.parametrize(("change", "what"), [({"rate": 200}, "rate"), ({"threshold": 2.0}, "threshold")])
def test_recordings_that_one_chunk_cannot_describe_are_refused_by_name(record, change, what):
    path = record(ramp(0, 100), ramp(100, 200, **change))
    with pytest.raises(
        ValueError, match=f"run-000002.sigmf-meta and run-000001.sigmf-meta differ in their {what}"
    ):
        load(path)
    assert len(load(path, stop=1)) == 100


def test_a_damaged_member_is_named(record):
    ((path := record(ramp(0, 300))).parent / "run-000002.sigmf-meta").write_text("{")
    with pytest.raises(ValueError, match=r"run: run-000002\.sigmf-meta: cannot be read"):
        load(path)


@pytest.mark.parametrize(
    ("start", "stop"), [(1.1, 2.5), ("2026-03-14 13:00:01.4+01:00", datetime.fromtimestamp(EPOCH + 2.8))]
)
def test_a_range_is_in_seconds_from_the_first_sample_or_in_dates_and_only_it_is_read(
    record, monkeypatch, start, stop
):
    path, counts, read = record(ramp(30, 900)), [], Playback.read
    monkeypatch.setattr(
        Playback, "read", lambda self, part, names: counts.append(len(part)) or read(self, part, names)
    )
    chunk = load(path, start=start, stop=stop)
    assert chunk.samples.tolist() == list(range(140, 280)) and sum(counts) == 140
    assert np.array_equal(chunk.trusted, chunk.samples % 7 > 0)
    assert (chunk.start, chunk.time) == (140, pytest.approx(EPOCH + 1.4, abs=1e-6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 5}, "no samples between.*first counts as 0 s, at 2026-03-1.*last 1 s later"),
        ({"start": 0.5, "stop": 0.2}, "no samples between"),
        ({"start": -1}, "not a time"),
        ({"stop": "noon"}, "not a time"),
        ({"rate": 0}, "positive"),
    ],
)
def test_a_mistake_names_its_cause(record, options, message):
    with pytest.raises(ValueError, match=message):
        load(record(ramp(0, 100)), **options)


def test_a_range_that_begins_or_ends_in_a_gap_says_so(record):
    path = record(ramp(0, 100), ramp(200, 300), ramp(400, 500))
    with pytest.warns(UserWarning) as warned:
        chunk = load(path, start=1.5, stop=3.5)
    assert (chunk.start, chunk.end) == (200, 300)
    assert "first is 0.5 s later" in str(warned[0].message) and "stop given lies in a gap" in str(
        warned[1].message
    )


def test_too_long_a_gap_is_refused_before_it_fills_the_memory(record):
    path = record(ramp(0, 10), ramp(10**10, 10**10 + 10))
    with pytest.raises(ValueError, match="give start= and stop=, or use load_stretches"):
        load(path)
    assert [len(chunk) for chunk in load_stretches(path)] == [10, 10]


def test_more_files_than_may_be_open_at_once(record):
    path = record(ramp(0, 60), max_seconds=0.01)
    before, stretches = psutil.Process().num_fds(), open_capture(path, ReadOptions()).chunks
    assert max(psutil.Process().num_fds() for _ in stretches) < before + 10


def test_any_capture_loads_on_its_own_time_axis_with_the_readers_options(tmp_path):
    (path := tmp_path / "scope.csv").write_text(
        "t,a,b\n-0.02,1,5\n-0.01,2,\n0,3,7\n0.01,4,8\n0.04,5,9\n0.05,6,1\n"
    )
    chunk = load(path, column="b", scale=2, stop=0.07)
    assert (chunk.start, chunk.rate) == (-2, 100) and np.isnan(chunk.time)
    np.testing.assert_array_equal(chunk.samples, [10, np.nan, 14, 16, np.nan, np.nan, 18])
    assert np.array_equal(chunk.trusted, np.isfinite(chunk.samples))
    with pytest.raises(ValueError, match="on what date"):
        load(path, start=NOON)
    with pytest.raises(TypeError, match='did you mean "column"'):
        load(path, columns="b")
