import asyncio
from types import SimpleNamespace

import numpy as np
import pytest

import nodes.file
from nodes.board.protocols.frames import encode
from nodes.decoders import Frames
from nodes.file import File
from nodes.unfolders import Uslse
from stream.testing import drive
from tests.nodes.formats.helpers import BANDWIDTH, RATE, assert_same, fold, signal
from tests.nodes.formats.test_spice import COUNT, assert_sampled, ltspice

X = signal(3_072)


def save_csv(path, lost=()):
    cells = ["" if index in lost else f"{value}" for index, value in enumerate(fold(X))]
    path.write_text(
        "time,other,volts\n" + "".join(f"{i / RATE:.9f},0,{cell}\n" for i, cell in enumerate(cells))
    )
    return path


def test_a_file_feeds_an_unfolder(tmp_path):
    chunks = drive(File(path=save_csv(tmp_path / "y.csv"), column="volts", threshold=1))
    assert {chunk.rate for chunk in chunks} == {RATE}
    assert_same(np.concatenate([c.samples for c in drive(Uslse(bandwidth=BANDWIDTH), chunks)]), X)


def test_missing_cells_are_a_jump_in_start(tmp_path):
    source = File(path=save_csv(tmp_path / "y.csv", lost=(100, 101)), column=3)
    assert [(chunk.start, chunk.end) for chunk in drive(source)] == [(0, 100), (102, len(X))]
    assert source.status() == {"progress": 1, "lost_samples": 2}


def test_a_paced_file_gives_each_chunk_when_its_last_sample_is_due(tmp_path, monkeypatch):
    waits = []

    async def sleep(seconds):
        waits.append(seconds)
        await asyncio.sleep(0)

    monkeypatch.setattr(nodes.file, "asyncio", SimpleNamespace(sleep=sleep))
    monkeypatch.setattr(nodes.file, "time", SimpleNamespace(monotonic=lambda: 0))
    chunks = drive(File(path=save_csv(tmp_path / "y.csv", lost=range(600, 900)), column=3, paced=True))
    assert len(chunks) > 5
    assert waits == pytest.approx([chunk.end / RATE for chunk in chunks])


def test_raw_bytes_feed_any_decoder(tmp_path):
    codes = np.arange(200_000, dtype=np.uint16) % 4_096
    (tmp_path / "port.bin").write_bytes(encode(codes, None, 0))
    decoded = drive(Frames(rate=RATE, scale=1, bias=0), drive(File(path=tmp_path / "port.bin", raw=True)))
    assert_same(np.concatenate([chunk.samples for chunk in decoded]), codes)


def test_a_missing_file_fails_the_check(tmp_path):
    with pytest.raises(ValueError, match=r"nowhere\.csv: no such file"):
        File(path=tmp_path / "nowhere.csv").check([])


def test_a_threshold_for_each_channel_replaces_the_files_own_and_must_fit(tmp_path):
    np.savez(tmp_path / "y.npz", y=np.zeros((9, 2)), rate=RATE, threshold=3)
    (chunk,) = drive(File(path=tmp_path / "y.npz", threshold=[1, 0.5]))
    assert chunk.meta == {"threshold_1": 1.0, "threshold_2": 0.5}
    with pytest.raises(ValueError, match="list of 3, but the samples have 2 channels"):
        File(path=tmp_path / "y.npz", threshold=[1, 1, 1]).check([])


def test_a_simulation_is_resampled_and_its_guesses_are_logged(tmp_path, caplog):
    (tmp_path / "folder.raw").write_bytes(ltspice())
    chunks = drive(File(path=tmp_path / "folder.raw", resample=RATE))
    assert_sampled(np.concatenate([chunk.samples for chunk in chunks]), COUNT)
    assert "within a fold" in caplog.text
