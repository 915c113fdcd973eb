import errno
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
import psutil
import pytest
import sigmf
from scipy.io import loadmat

from nodes import record
from nodes.decoders import Frames
from nodes.file import File
from nodes.record import Record
from nodes.simulated import Simulated
from nodes.unfolders import Uslse
from stream import Chunk
from stream.testing import Harness, drive, join
from tests.daemon import eventually
from tests.nodes.commands.test_unfold import run
from tests.nodes.formats.helpers import RATE, assert_same

LIVE = """
[nodes.board]
type = "simulated"

[nodes.frames]
type = "frames"
input = "board"
rate = 102_400

[nodes.disk]
type = "record"
input = "frames"
path = "data/run"
"""


def ramp(start, end, **fields):
    return Chunk(np.arange(start, end, dtype=float), start, fields.pop("rate", RATE), **fields)


def recordings(folder):
    """Each one, as the sigmf package reads and validates it."""
    with warnings.catch_warnings(action="error"):
        found = [sigmf.fromfile(path) for path in sorted(folder.glob("*.sigmf-meta"))]
        for recording in found:
            recording.validate()
    return found


def starts(recording):
    return [(c["core:sample_start"], c["core:global_index"]) for c in recording.get_captures()]


def assert_true_to_the_board(recording):
    ((_, first),) = starts(recording)
    assert_same(recording.read_samples(), Simulated().truth(first, recording.sample_count).y, 1e-6)


def test_gaps_are_captures_and_doubts_are_annotations(tmp_path):
    chunks = [
        ramp(100, 110, trusted=np.arange(10) < 8),
        ramp(110, 120, trusted=np.arange(10) > 2),
        ramp(500, 510, trusted=np.arange(10) != 4),
    ]
    drive(Record(path=tmp_path / "run"), chunks)
    (recording,) = recordings(tmp_path)
    assert recording.read_samples().tolist() == [*range(100, 120), *range(500, 510)]
    assert starts(recording) == [(0, 100), (20, 500)]
    assert [(a["core:sample_start"], a["core:sample_count"]) for a in recording.get_annotations()] == [
        (8, 5),
        (24, 1),
    ]
    replayed = drive(File(path=tmp_path / "run-000001.sigmf-meta"))
    assert [(chunk.start, (~chunk.trusted).sum()) for chunk in replayed] == [(100, 5), (500, 1)]


def test_an_unfolders_flags_come_back_through_the_file_node_from_every_file_of_a_series(tmp_path):
    index = np.arange(300)[:, None]
    tracks = {"breaks": index % [100, 7] == 0, "anchored": index < [150, 0]}
    meta = {"threshold_1": 1.0, "threshold_2": 0.5}
    chunk = Chunk(np.ones((300, 2)), 0, RATE, trusted=index < [300, 20], tracks=tracks, meta=meta)
    drive(Record(path=tmp_path / "run", max_bytes=800), [chunk])
    (replayed,) = join([part for path in sorted(tmp_path.glob("*-meta")) for part in drive(File(path=path))])
    assert replayed.meta == meta
    assert np.array_equal(replayed.trusted, chunk.trusted)
    for name, flags in tracks.items():
        assert np.array_equal(replayed.tracks[name], flags)


@pytest.mark.parametrize("limit", [{"max_bytes": 4 * 1_024}, {"max_seconds": 0.01}])
def test_rotation_loses_and_repeats_nothing(tmp_path, limit):
    drive(Record(path=tmp_path / "run", **limit), [ramp(0, 700), ramp(700, 3_000)])
    found = recordings(tmp_path)
    assert [starts(recording) for recording in found] == [[(0, 0)], [(0, 1_024)], [(0, 2_048)]]
    assert np.concatenate([recording.read_samples() for recording in found]).tolist() == list(range(3_000))


@pytest.mark.parametrize(
    "changed",
    [
        ramp(10, 20, rate=8_000),
        ramp(10, 20, meta={"threshold": 2.0}),
        ramp(0, 10),
        Chunk(np.ones((10, 3)), 10, RATE, tracks={"counts": np.ones(10, np.int8)}),
        Chunk(np.full(10, 1j), 10, RATE),
    ],
    ids=["rate", "meta", "restart", "channels", "complex"],
)
def test_a_stream_that_changes_starts_a_new_file(tmp_path, changed):
    drive(Record(path=tmp_path / "run"), [ramp(0, 10), changed])
    _, second = recordings(tmp_path)
    assert_same(second.read_samples(), changed.samples)
    assert second.sample_rate == changed.rate


async def test_nothing_is_overwritten_by_a_later_run_or_a_rival(tmp_path):
    path = tmp_path / "run.v2"
    async with Harness(Record(path=path)) as earlier:
        await earlier.push(ramp(0, 5))
    async with Harness(Record(path=path)) as later, Harness(Record(path=path)) as rival:
        await rival.push(ramp(5, 10))
        await later.push(ramp(10, 15))
    assert [recording.read_samples()[0] for recording in recordings(tmp_path)] == [0, 5, 10]


def test_a_path_that_cannot_be_written_fails_at_setup(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot record in"):
        drive(Record(path=tmp_path / "file" / "run"))


def test_folded_samples_unfold_again_on_the_level_that_their_counts_give(tmp_path):
    board = Simulated(paced=False, seconds=0.1, amplitude=4, offset=6, frequency=1_000)
    drive(Record(path=tmp_path / "run"), drive(Frames(rate=RATE), drive(board)))
    path, truth = tmp_path / "run-000001.sigmf-meta", board.truth(0, 10_240)

    run(path, "-o", tmp_path / "out.mat", "--bandwidth", 1_000, "--method", "uslse")
    assert_same(loadmat(tmp_path / "out.mat")["fold"].ravel(), truth.folds)
    unfolded = drive(Uslse(bandwidth=1_000), drive(File(path=path)))
    assert_same(np.concatenate([chunk.tracks["folds"] for chunk in unfolded]), truth.folds)


@pytest.mark.parametrize("failing", [".sigmf-data", ".counts", ".partial"])
def test_a_failed_write_keeps_what_came_before_and_counts_the_rest(tmp_path, monkeypatch, failing):
    """The disk fills after the first chunk, and has room again for the third."""
    open_file, full = Path.open, False

    def opening(path, *arguments, **keywords):
        if full and path.suffix == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_file(path, *arguments, **keywords)

    def chunks():
        nonlocal full
        for index in range(3):
            full = index == 1
            yield ramp(20 * index, 20 * index + 10, rate=10, tracks={"counts": np.ones(10, np.int8)})

    monkeypatch.setattr(Path, "open", opening)
    monkeypatch.setattr(record, "RETRY_SECONDS", 0)
    drive(node := Record(path=tmp_path / "run"), chunks())
    assert [starts(recording) for recording in recordings(tmp_path)] == [[(0, 0)], [(0, 40)]]
    assert node.status() == {
        "file": "run-000002.sigmf-meta",
        "recording": True,
        "recorded": 20,
        "dropped": 10,
    }


def test_a_killed_daemon_leaves_all_but_its_last_second(daemon, tmp_path):
    process = daemon(LIVE)
    taken = eventually(lambda: (n := process.status()["nodes"]["disk"]["samples"]) > 2 * RATE and n)
    process.stop(signal.SIGKILL)
    (recording,) = recordings(tmp_path / "data")
    assert recording.sample_count >= taken - RATE
    assert_true_to_the_board(recording)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_is_reported_and_stops_nothing(daemon, tmp_path):
    """A limit on the size of files stands in for the disk: writes stop short and then fail, as they would."""
    process = daemon(LIVE)

    def status(node="disk"):
        return process.status()["nodes"][node]

    def limit(size):
        psutil.Process(process.pid).rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))

    eventually(lambda: status()["recorded"])
    limit(1_001)
    process.wait_for("cannot write in .*data")
    eventually(lambda: status()["dropped"] > RATE)
    assert not status()["recording"]
    limit(psutil.RLIM_INFINITY)
    process.wait_for("recording again")
    assert status("frames")["lost_samples"] == 0
    assert process.stop() == 0

    found = recordings(tmp_path / "data")
    for recording in found:
        assert_true_to_the_board(recording)
    end = starts(found[-1])[0][1] + found[-1].sample_count
    dropped = int(process.wait_for(r"(\d+) samples were not recorded")[1])
    assert sum(recording.sample_count for recording in found) + dropped == end
