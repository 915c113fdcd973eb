"""What the built-in nodes do when their settings are changed."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from nodes import Auto, Filter, Frames, Lp, Publish, Record, Select, Simulated, Trigger, load
from nodes.formats.sigmf.series import members
from stream import Chunk, ConfigError, Graph
from stream.testing import Harness, join
from tests.daemon import eventually
from tests.network import ANY_PORT
from tests.stream.kit import Collect, Gain

RATE = 102_400
PAGE = (Path(__file__).parents[2] / "docs" / "changing.md").read_text("utf-8")


def bench(**board):
    graph = Graph().add("board", Simulated(**{"signal": "sine", "amplitude": 5, "frequency": 1000} | board))
    graph.add("frames", Frames(rate=RATE, burst=board.get("burst")), input="board")
    return graph.add("unfold", Auto(bandwidth=3000), input="frames").add("sink", Collect(), input="unfold")


def beyond(graph, change, samples=3000):
    eventually(lambda: (got := graph.nodes["sink"].chunks) and got[-1].end > (change.sample or 0) + samples)
    return change


def track(chunks, name):
    return np.concatenate([chunk.tracks[name] for chunk in chunks])


def tone(start, count, frequency=1000, amplitude=1.0):
    return Chunk(
        amplitude * np.sin(2 * np.pi * frequency * np.arange(start, start + count) / RATE), start, RATE
    )


@pytest.mark.parametrize("paced", [True, False])
def test_the_simulated_signal_changes_at_the_stated_sample(paced):
    graph = Graph().add("board", board := Simulated(paced=paced, first_index=1000, amplitude=5))
    with graph.add("frames", Frames(rate=RATE), input="board").add("sink", Collect(), input="frames"):
        at = beyond(graph, graph.set("board", amplitude=0.5, frequency=700)).sample
    got, before = graph.nodes["sink"].samples, Simulated(amplitude=5)
    expected = [before.truth(1000, at - 1000).y, board.truth(at, 3000).y]
    assert at > 1000 and np.allclose(got[: at + 2000], np.concatenate(expected))


def test_each_change_of_the_unfolding_is_a_break_and_is_recorded_with_no_sample_lost(tmp_path):
    graph = bench().add("keep", Record(path=tmp_path / "run"), input="unfold")
    with graph.add("folded", Record(path=tmp_path / "folded"), input="frames"):
        beyond(graph, graph.set("unfold", bandwidth=3000))  # the same, so no break
        wanted = ("unfold", "bandwidth", 2000), ("unfold", "restore", True), ("frames", "threshold", 1.01)
        changes = [beyond(graph, graph.set(node, **{name: value})) for node, name, value in wanted]
        with pytest.raises(ConfigError, match="below Nyquist"):
            graph.set("unfold", bandwidth=60_000)
        with pytest.raises(ConfigError, match="list of 2"):
            graph.set("unfold", threshold=[1, 2])
        assert graph.status()["healthy"]
    parts = join(graph.nodes["sink"].chunks)
    places = [change.sample for change in changes]
    assert [part.start for part in parts] == [0, *places[1:]] == [0, *(part.end for part in parts[:-1])]
    assert [("restored" in part.meta, part.meta["threshold"]) for part in parts] == [
        (0, 1),
        (1, 1),
        (1, 1.01),
    ]
    assert np.flatnonzero(track(parts, "breaks")).tolist() == places

    files = [json.loads(path.read_text()) for path in members(tmp_path / "run")]
    marks = [
        (file["captures"][0]["core:global_index"] + mark["core:sample_start"], mark["core:comment"])
        for file in files
        for mark in file["annotations"]
        if mark["core:label"] == "change"
    ]
    texts = ["unfold.bandwidth=2000.0", "unfold.restore=true", "frames.threshold=1.01"]
    assert marks[1:] == list(zip(places, texts, strict=True))
    assert files[-1]["global"]["modstream:settings"] == {"unfold.bandwidth": 2000, "unfold.restore": True}
    assert not any("unfold." in path.read_text() for path in members(tmp_path / "folded"))


def test_an_assumed_threshold_follows_the_decoders():
    graph = Graph().add("board", Simulated()).add("frames", Frames(rate=RATE), input="board")
    graph.add("own", Gain(factor=1), input="frames").add("unfold", Lp(bandwidth=3500), input="own")
    with graph.add("sink", sink := Collect(), input="unfold"):
        beyond(graph, graph.set("frames", threshold=1.01))
    assert sink.chunks[-1].meta["threshold"] == 1.01


def test_a_recording_is_started_and_stopped_with_a_note(tmp_path):
    (tmp_path / "file").touch()
    with bench().add("keep", Record(path=tmp_path / "run", recording=False), input="unfold") as graph:
        beyond(graph, graph.set("board", amplitude=4))
        assert not members(tmp_path / "run") and not graph.status()["nodes"]["keep"]["recording"]
        spans = []
        for note in "cold", 'warm, "=1+1" µ':
            first = beyond(graph, graph.set("keep", recording=True, note=note)).sample
            with pytest.raises(ConfigError, match="cannot record in"):
                graph.set("keep", path=tmp_path / "file" / "run")
            eventually(lambda: graph.status()["nodes"]["keep"]["file"])
            spans.append((note, first, beyond(graph, graph.set("keep", recording=False)).sample))
    for path, (note, first, end) in zip(members(tmp_path / "run"), spans, strict=True):
        facts, kept = json.loads(path.read_text())["global"], load(path)
        assert (facts["core:description"], kept.start, kept.end) == (note, first, end)
        assert facts["modstream:settings"] == {"board.amplitude": 4}
    assert graph.status()["nodes"]["keep"]["dropped"] == 0


async def test_a_filter_ends_as_at_a_gap_and_begins_anew():
    signal = tone(0, 20_000, 5000).replace(tracks={"breaks": np.zeros(20_000, bool)})
    async with Harness(Filter(bandwidth=8000, decimate=2)) as harness:
        old = await harness.push(signal[:10_001])
        with pytest.raises(ValueError, match="Hz"):
            await harness.set(bandwidth=40_000)
        old += await harness.set(bandwidth=1000, decimate=4)
        new = await harness.push(signal[10_001:]) + await harness.flush()
    [old], [new] = join(old), join(new)
    assert (old.end, old.rate, new.start, new.end, new.rate) == (5001, RATE / 2, 2501, 5000, RATE / 4)
    assert np.allclose(old.samples[old.trusted], signal.samples[:10_001:2][old.trusted], atol=1e-3)
    assert np.abs(new.samples[new.trusted]).max() < 1e-3 and new.tracks["breaks"][0]
    assert not old.trusted[-1] and not new.trusted[0]


async def test_moving_a_triggers_level_past_the_signal_is_no_crossing():
    async with Harness(Trigger(level=5, before=0, after=0.002)) as harness:
        assert not await harness.push(Chunk([3.0] * 5, 0, 1000))
        with pytest.raises(ValueError, match="no channel 2"):
            await harness.set(channel=2)
        await harness.set(level=2)
        events = await harness.push(Chunk([3.0, 3, 1, 3, 3, 3], 5, 1000))
    assert [(event.start, event.end) for event in events] == [(8, 10)]


async def test_another_channel_comes_after_a_gap():
    pair = Chunk(np.tile([1.0, 2.0], (6, 1)), 0, 1000)
    async with Harness(Select(channels=1)) as harness:
        [first] = await harness.push(pair[:3])
        with pytest.raises(ValueError, match="no channel 3"):
            await harness.set(channels=3)
        await harness.set(channels=2)
        [second] = await harness.push(pair[3:])
    assert (first.end, second.start, second.samples.tolist()) == (3, 4, [2, 2])


def test_the_scripted_sweep_reads_no_stale_sample(capsys):
    with bench().add("out", out := Publish(endpoint=ANY_PORT), input="unfold"):
        [sweep] = [
            each for each in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if "subscribe" in each
        ]
        exec(sweep.replace("tcp://127.0.0.1:5555", out.address), {})
    rows = np.array([re.findall(r"[\d.]+", line) for line in capsys.readouterr().out.splitlines()], float)
    assert len(rows) == 4 and np.allclose(rows[:, 1], rows[:, 0], rtol=0.01)
