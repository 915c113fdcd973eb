import numpy as np
import pytest

from nodes import Auto, Combine, File, Lines, Record, load
from nodes.dsp import Reason, combine
from stream import Chunk, Graph
from stream.testing import drive, join
from tests.nodes.dsp.pairs import INDEX, LOUD, PAIR, WHITE, folded_twice

META = {"threshold_1": 0.25, "threshold_2": 0.3}


def test_each_sample_keeps_its_place_its_time_and_its_doubt():
    y, flagged = folded_twice(WHITE, noise=0.004), INDEX[:, None] == [[100, 200]]
    tracks = {"clipped": flagged & [True, False], "counts": np.zeros(y.shape, np.int8)}
    whole = Chunk(y, 7, 1e3, trusted=~(flagged & [False, True]), tracks=tracks, meta=META, time=1e9)
    parts = [whole[at : at + 300] for at in range(0, 8_000, 300) if at != 6_000]
    first, second = join(drive(node := Combine(), parts))
    assert [(chunk.start, chunk.end) for chunk in (first, second)] == [(7, 6_007), (6_307, 8_007)]
    assert (second.time, second.meta, set(second.tracks)) == (1e9 + 6.3, {"threshold": 1.5}, {"reasons"})
    assert np.array_equal(first.samples, combine(y, PAIR).samples[:6_000])
    assert first.tracks["reasons"][~first.trusted].tolist() == [Reason.OVER_RANGE, Reason.GAP]
    assert (node.status(), node.problems()) == ({"untrusted": 2, "threshold": 1.5}, [])


def test_a_disagreement_stays_untrusted_through_an_unfolder_and_a_recording(tmp_path):
    spoilt = (INDEX >= 7_000) & (INDEX < 7_100)
    np.save(tmp_path / "pair.npy", folded_twice(np.c_[LOUD, LOUD + 0.03 * spoilt], noise=0.002))
    graph = Graph().add("file", File(path=tmp_path / "pair.npy", rate=1e3, threshold=PAIR))
    graph.add("pair", Combine(), input="file").add("unfold", Auto(bandwidth=250), input="pair")
    graph.add("disk", Record(path=tmp_path / "run"), input="unfold").run()
    chunk = load(tmp_path / "run")
    assert (chunk.tracks["reasons"][spoilt] & Reason.DISAGREEMENT).all()
    assert np.array_equal(chunk.tracks["reasons"] != 0, ~chunk.trusted | chunk.tracks["breaks"])
    assert chunk.trusted[:6_000].all() and abs(chunk.samples - LOUD)[chunk.trusted].max() < 0.02


@pytest.mark.parametrize(
    ("signal", "threshold", "words"),
    [
        (WHITE, PAIR[::-1], "channel 1 folds at about ±0.25 V"),
        (np.c_[WHITE, LOUD], PAIR, "channels disagree"),
    ],
)
def test_a_lasting_fault_is_a_problem(signal, threshold, words, caplog):
    drive(node := Combine(threshold=threshold), [Chunk(folded_twice(signal), 0, 1e3)])
    assert words in node.problems()[0] and words in caplog.text


@pytest.mark.parametrize(
    ("channels", "threshold", "words"),
    [(3, 1, "input has 3"), (2, 1, "two thresholds"), (2, [1, 2], "multiple")],
)
def test_a_decoder_that_gives_no_usable_pair_is_refused_before_anything_runs(channels, threshold, words):
    with pytest.raises(ValueError, match=words):
        Combine().check([Lines(rate=1, columns=["sample"] * channels, threshold=threshold)])
