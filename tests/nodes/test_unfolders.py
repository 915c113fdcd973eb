import numpy as np
import pytest

from nodes.decoders import Frames
from nodes.unfolders import Auto, Counts, Lp, Usalg, Uslse
from stream import Chunk
from stream.testing import drive, join
from tests.nodes.dsp.signals import RATE, gaussian, tone

CASE = tone(6, 0.05, 1_000)


def chunks(first=0, end=12_000, case=CASE, size=250, **fields):
    fields = {"tracks": {"counts": case.folds.astype(np.int8)}, "meta": {"threshold": 1.0}} | fields
    whole = Chunk(case.y, 0, RATE, **fields)
    return [whole[at : min(at + size, end)] for at in range(first, end, size)]


@pytest.mark.parametrize("node", [*(kind(bandwidth=1_000) for kind in (Auto, Lp, Uslse, Usalg)), Counts()])
def test_a_gap_loses_no_sample_on_either_side(node):
    given = join(drive(node, chunks(0, 5_100) + chunks(5_777, 12_000)))
    assert [(chunk.start, chunk.end) for chunk in given] == [(0, 5_100), (5_777, 12_000)]
    for chunk in given:
        assert np.array_equal(chunk.samples, (CASE.y + 2 * CASE.folds)[chunk.start : chunk.end])
        assert np.array_equal(chunk.tracks["folds"], CASE.folds[chunk.start : chunk.end])
        assert chunk.meta == {"threshold": 1.0, "method": node.method}


def test_doubt_in_the_input_stays():
    trusted = np.arange(12_000) % 777 != 3
    (given,) = join(drive(Lp(bandwidth=1_000), chunks(trusted=trusted)))
    assert np.array_equal(given.trusted, trusted)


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
    }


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
def test_after_a_users_node_the_decoders_threshold_is_assumed_while_it_is_plausible(gain, trusted, caplog):
    node = Lp(bandwidth=1_000)
    node.check([Frames(rate=RATE, threshold=1.0)])
    node.setup()
    changed = [chunk.replace(samples=gain * chunk.samples, tracks={}) for chunk in chunks()]
    (given,) = join([out for chunk in changed for out in node.process(chunk)] + node.flush())
    assert set(given.trusted) == {trusted}
    assert "assuming a threshold of 1 V" in caplog.text
