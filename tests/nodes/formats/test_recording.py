import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from nodes import load
from nodes.dsp import Reason
from nodes.formats.capture import FileError
from nodes.formats.sigmf import recording
from nodes.formats.sigmf.journal import Journal
from nodes.formats.sigmf.recording import Recording
from nodes.formats.sigmf.series import MAX_MARKS, Series
from stream import Chunk
from tests.nodes.formats.helpers import RATE, Loaded, assert_same

FIXTURE = Path(__file__).parent / "fixtures" / "version-1.sigmf-meta"
UNFOLDED_FLAGS = {
    name: np.array([[mark == "x" for mark in channel] for channel in channels.split()]).T
    for name, channels in {
        "trusted": "x.xxxx x.x..x",
        "breaks": "...... ..x..x",
        "anchored": "xxxxxx xx....",
        "over_range": "...... ...xx.",
        "clipped": "...... ......",
    }.items()
}


def chunk_with(samples, start, flags):
    tracks = dict(flags)
    return Chunk(samples, start, RATE, trusted=tracks.pop("trusted"), tracks=tracks)


def write_example(path):
    new = Recording(path, RATE, {"threshold": 1.0})
    counts = np.array([1, -128, -7, 7], np.int8)
    new.add(Chunk(np.array([0.5, -0.25]), 2**32 - 2, RATE), host_time=0)
    new.commit()
    tracks = {"counts": counts, "clipped": counts == 7, "trusted": counts > 0}
    new.add(chunk_with(np.array([1, 0.75, -1, 1.25]), 2**32 + 1, tracks), host_time=1)
    new.commit()
    return new.path


@pytest.mark.parametrize("age", ["stored", "new"])
def test_version_1_reads_back(tmp_path, age):
    loaded = Loaded(FIXTURE if age == "stored" else write_example(tmp_path / "new"))
    assert_same(loaded.samples, np.array([0.5, -0.25, np.nan, 1, 0.75, -1, 1.25]))
    assert (loaded.chunks[0].start, loaded.rate, loaded.threshold) == (2**32 - 2, RATE, 1.0)
    assert loaded.track("counts").tolist() == [-128, -128, 1, -128, -7, 7]
    assert loaded.track("clipped").nonzero()[0].tolist() == [5]
    assert (~loaded.track("trusted")).nonzero()[0].tolist() == [3, 4]


def write_unfolded_example(path):
    new = Recording(path, RATE, {"threshold_1": 1.0, "threshold_2": 0.5, "method": "auto"})
    whole = chunk_with(np.arange(12.0).reshape(6, 2), 0, UNFOLDED_FLAGS)
    for first in 0, 3:
        new.add(whole[first : first + 3])
        new.commit()
    return new.path


@pytest.mark.parametrize("age", ["stored", "new"])
def test_version_1_1_reads_back(tmp_path, age):
    stored = FIXTURE.with_name("version-1.1.sigmf-meta")
    path = stored if age == "stored" else write_unfolded_example(tmp_path / "new")
    both, second = Loaded(path), Loaded(path, column=("2",))
    assert_same(both.samples, np.arange(12.0).reshape(6, 2))
    assert (both.threshold, second.threshold, both.notes) == ((1.0, 0.5), 0.5, "")
    for name, flags in UNFOLDED_FLAGS.items():
        assert np.array_equal(both.track(name), flags)
        assert np.array_equal(second.track(name), flags[:, 1])


def test_a_reader_that_knows_no_channels_doubts_every_row_with_a_doubt(tmp_path):
    read = sigmf.fromfile(write_unfolded_example(tmp_path / "new"))
    read.validate()
    spans = [
        (mark["core:sample_start"], mark["core:sample_count"], mark["core:label"])
        for mark in read.get_annotations()
    ]
    assert spans == [(1, 1, "untrusted"), (3, 2, "untrusted")]


def test_without_its_breaks_only_the_anchored_samples_of_a_recording_are_trusted(tmp_path):
    path = write_unfolded_example(tmp_path / "new")
    path.with_suffix(".breaks").unlink()
    loaded = Loaded(path)
    assert "new.breaks is missing" in loaded.notes
    assert np.array_equal(loaded.track("trusted"), UNFOLDED_FLAGS["trusted"] & UNFOLDED_FLAGS["anchored"])


def test_a_flickering_channel_loses_no_break_and_costs_the_other_no_trust(tmp_path):
    index = np.arange(100_000)
    trusted = np.column_stack([index % 10 != 3, index % 1_000 != 0])
    breaks = np.roll(~trusted, 1, axis=0)
    new = Recording(tmp_path / "new", RATE, {})
    new.add(
        chunk_with(
            np.zeros(trusted.shape, complex),
            0,
            {"trusted": trusted, "breaks": breaks, "anchored": breaks & False},
        )
    )
    new.commit()
    loaded = Loaded(new.path)
    assert np.array_equal(loaded.track("breaks"), breaks)
    assert np.array_equal(loaded.track("trusted")[:, 1], trusted[:, 1])
    assert not loaded.track("anchored").any()
    assert new.marks <= recording.EXACT_ANNOTATIONS


def test_a_later_version_is_refused(tmp_path):
    path = write_example(tmp_path / "new")
    path.write_text(
        path.read_text().replace(f'"version": "{recording.FORMAT_VERSION}"', '"version": "2.0.0"')
    )
    with pytest.raises(FileError, match="newer modstream"):
        Loaded(path)


def test_a_missing_side_file_is_noted(tmp_path):
    path = write_example(tmp_path / "new")
    path.with_suffix(".counts").unlink()
    assert "new.counts is missing" in Loaded(path).notes


def test_a_kill_between_the_metadata_and_the_samples_leaves_a_readable_recording(tmp_path):
    path = write_example(tmp_path / "new")
    with path.with_suffix(".sigmf-data").open("r+b") as data:
        data.truncate(8)
    assert Loaded(path).samples.tolist() == [0.5, -0.25]


def test_clean_signal_never_rewrites_the_metadata(tmp_path):
    new = Recording(tmp_path / "new", RATE, {})
    new.add(Chunk(np.zeros(10), 0, RATE))
    new.commit()
    new.path.unlink()
    new.add(Chunk(np.zeros(10), 10, RATE, trusted=np.ones(10, bool)))
    new.commit()
    assert not new.path.exists()


def test_flickering_doubt_is_merged_but_never_lost(tmp_path):
    trusted = np.arange(100_000) % 10 != 3
    new = Recording(tmp_path / "new", RATE, {})
    reasons = ~trusted * np.uint8(Reason.JUMP)
    new.add(chunk_with(np.zeros(len(trusted)), 0, {"trusted": trusted, "reasons": reasons}))
    new.commit()
    assert len(json.loads(new.path.read_text())["annotations"]) == recording.EXACT_ANNOTATIONS
    loaded = Loaded(new.path)
    assert not loaded.track("trusted")[~trusted].any()
    assert np.array_equal(loaded.track("reasons"), Reason.JUMP * ~loaded.track("trusted"))


def test_endless_gaps_start_new_files_before_the_metadata_grows_large(tmp_path):
    series = Series(tmp_path / "run", 10**9, None)
    for start in range(0, 5 * MAX_MARKS, 2):
        series.add(Chunk(np.zeros(1), start, RATE))
    series.commit()
    sizes = [len(sigmf.fromfile(path).get_captures()) for path in sorted(tmp_path.glob("*.sigmf-meta"))]
    assert sizes == [MAX_MARKS, MAX_MARKS, MAX_MARKS // 2]


EPOCH = 1_800_000_000.0


def write_timed_example(path):
    new = Recording(path, 10, {})
    for start, epoch in [
        (0, np.nan),
        (2, EPOCH),
        (4, EPOCH + 0.001),
        (6, EPOCH + 0.003),
        (20, EPOCH + 0.003),
    ]:
        new.add(
            Chunk(np.array([start, start + 1.0]), start, 10, time=epoch + start / 10), host_time=EPOCH + 1
        )
    new.commit()
    return new.path


@pytest.mark.parametrize("age", ["stored", "new"])
def test_version_1_2_reads_back_with_its_times(tmp_path, age):
    stored = FIXTURE.with_name("version-1.2.sigmf-meta")
    path = stored if age == "stored" else write_timed_example(tmp_path / "new")
    sigmf.fromfile(path).validate()
    chunks = Loaded(path).chunks
    assert [(chunk.start, chunk.end) for chunk in chunks] == [(0, 2), (2, 6), (6, 8), (20, 22)]
    epochs = np.array([chunk.time - chunk.start / 10 - EPOCH for chunk in chunks])
    assert_same(epochs, np.array([np.nan, 0, 0.003, 0.003]), 1e-5)


def write_explained_example(path):
    new = Recording(path, RATE, {"threshold": 1.0, "method": "auto"})
    for start, reasons, breaks in (0, [0, 130, 8], [False, False, True]), (5, [0, 4], [False, False]):
        reasons, breaks = np.array(reasons, np.uint8), np.array(breaks)
        tracks = {"reasons": reasons, "breaks": breaks, "trusted": breaks | (reasons == 0)}
        new.add(chunk_with(np.arange(start, start + len(reasons), 1.0), start, tracks))
        new.commit()
    return new.path


@pytest.mark.parametrize("age", ["stored", "new"])
def test_version_1_3_reads_back_with_its_reasons_and_a_gap_has_one_too(tmp_path, age):
    stored = FIXTURE.with_name("version-1.3.sigmf-meta")
    chunk = load(stored if age == "stored" else write_explained_example(tmp_path / "new"))
    assert chunk.tracks["reasons"].tolist() == [0, 130, 8, *[Reason.GAP] * 3, 4]
    assert np.array_equal(chunk.tracks["reasons"] != 0, ~chunk.trusted | chunk.tracks["breaks"])


def write_changed_example(path):
    journal = Journal()
    series = Series(path, 10**9, None, journal=journal, note="the warm board")
    for sample, value in (2, 1000), (11, 2000), (30, 3000):  # before it, in its gap and after it
        journal.add(sample / RATE, {"unfold.bandwidth": value})
    for start in 8, 12:
        series.add(Chunk(np.arange(start, start + 2.0), start, RATE, time=start / RATE))
    series.commit()
    return series.recording.path


@pytest.mark.parametrize("age", ["stored", "new"])
def test_version_1_4_reads_back_with_its_note_and_its_changes(tmp_path, age):
    path = (
        FIXTURE.with_name("version-1.4.sigmf-meta")
        if age == "stored"
        else write_changed_example(tmp_path / "new")
    )
    loaded, other = Loaded(path), sigmf.fromfile(path)
    assert_same(loaded.samples, np.array([8, 9, np.nan, np.nan, 12, 13]))
    assert loaded.track("trusted").all() and "unfold.bandwidth=2000" in loaded.notes
    other.validate()
    assert other.get_global_field("core:description") == "the warm board"
    assert other.get_global_field("modstream:settings") == {"unfold.bandwidth": 1000}
    [mark] = other.get_annotations()
    assert (mark["core:sample_start"], mark["modstream:settings"]) == (2, {"unfold.bandwidth": 2000})


def test_an_older_recordings_date_is_its_time():
    first = Loaded(FIXTURE).chunks[0]
    assert first.time == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "fault", ["data deleted", "meta deleted", "counts deleted", "data cut", "counts cut"]
)
def test_another_programs_meddling_costs_no_later_sample(tmp_path, fault):
    series = Series(tmp_path / "run", 10**9, None, (told := []).append)
    name, what = fault.split()
    file = tmp_path / f"run-000001.{'sigmf-' * (name != 'counts')}{name}"
    for start in 0, 10:
        series.add(
            Chunk(np.arange(start, start + 10.0), start, RATE, tracks={"counts": np.ones(10, np.int8)})
        )
        if start:
            file.unlink() if what == "deleted" else file.write_bytes(file.read_bytes()[:8])
        series.commit()
    assert Loaded(tmp_path / "run-000002.sigmf-meta").samples.tolist() == list(range(10, 20))
    assert [file.name in str(error) for error in told] == [True]
    assert what == "deleted" or file.stat().st_size == 8


def test_metadata_that_is_open_elsewhere_as_on_windows_is_written_in_place(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "replace", refuse)
    loaded = Loaded(write_example(tmp_path / "new"))
    assert_same(loaded.samples, np.array([0.5, -0.25, np.nan, 1, 0.75, -1, 1.25]))
    assert not list(tmp_path.glob(".*"))
