"""Changing the settings of a running graph."""

import os
import signal
import stat
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from stream import Change, Chunk, ConfigError, Daemon, Graph, GraphError, Live, Node, Sink, Source
from stream.cli import main
from stream.observe import presence
from stream.processes import engine
from tests.daemon import eventually
from tests.stream.kit import RATE, Collect, Dial, Gain, Gate, LiveRamp, Ramp


def chain(source, node, sink=None, process=None):
    graph = Graph().add("source", source).add("node", node, input="source", process=process)
    return graph.add("sink", sink or Collect(), input="node")


def reach(graph, sample):
    eventually(lambda: (chunks := graph.nodes["sink"].chunks) and chunks[-1].end > sample)


def assert_steps(graph, first, changes):
    samples = graph.nodes["sink"].samples
    expected = np.full(len(samples), float(first))
    for change in changes:
        [expected[change.sample or 0 :]] = change.settings.values()
    assert np.array_equal(samples, expected) and expected[-1] != first


class Level(Source):
    volts: Live[float] = 0.0

    def produce(self):
        for start in range(0, 10**12, 10):
            yield Chunk(np.full(10, self.volts), start, RATE)


class Quick(Dial):
    quick = batches = True


@pytest.mark.parametrize(
    ("source", "node"), [(LiveRamp, Dial), (LiveRamp, Quick), (Ramp, Dial), (Ramp, Quick)]
)
def test_a_change_takes_effect_at_exactly_the_stated_sample(source, node):
    with chain(source(), node()) as graph:
        reach(graph, 0)
        changes = [graph.set("node", factor=factor) for factor in (2, 3, 4, 5)]
        reach(graph, changes[-1].sample)
    assert changes[0] == Change("node", {"factor": 2.0}, changes[0].sample, RATE)
    assert_steps(graph, 1, changes)


def test_a_source_is_changed_between_two_yields():
    with chain(Level(), Gain(factor=1)) as graph:
        changes = [graph.set("source", volts=volts) for volts in (1, 2, 3)]
        reach(graph, changes[-1].sample)
    assert_steps(graph, 0, changes)


def test_a_refused_change_leaves_all_as_it_was():
    refusals = [
        ("node", {"factor": "loud"}, 'nodes.node: setting "factor" should be a valid number'),
        ("node", {"factor": np.nan}, "finite"),
        ("node", {"factor": 13}, "nodes.node: 13 is unlucky"),
        ("node", {"factor": 7}, "nodes.node: the dial sticks at 7"),
        (
            "node",
            {"factor": 2, "fixed": 1},
            r'"fixed" cannot be changed while the graph runs \(these can: factor\)',
        ),
        ("node", {"facter": 2}, 'did you mean "factor"'),
        ("node", {"factor": 99}, "nodes.sink: it cannot take that"),
        ("nod", {"factor": 2}, 'did you mean "node"'),
    ]

    class Fussy(Collect):
        def check(self, upstream):
            if upstream[0].factor == 99:
                raise ValueError("it cannot take that")

    with chain(LiveRamp(), Dial(), Fussy()) as graph:
        for name, settings, message in refusals:
            with pytest.raises(ConfigError, match=message):
                graph.set(name, **settings)
        reach(graph, graph.set("node", factor=1).sample or 0)
        assert graph.status()["nodes"]["node"]["failures"] == 0
    assert set(graph.nodes["sink"].samples) == {1}
    with pytest.raises(GraphError, match="has ended"):
        graph.set("node", factor=2)


def test_a_change_that_a_busy_node_does_not_reach_is_withdrawn(monkeypatch):
    class Busy(Gate):
        mode: Live[int] = 0

    with chain(LiveRamp(), Dial(), sink := Busy()) as graph:
        sink.reached.wait()
        with monkeypatch.context() as patch, pytest.raises(ConfigError, match="nothing has changed"):
            patch.setattr(engine, "SUSPECT_SECONDS", 0.01)
            graph.set("sink", mode=1)
        sink.opened.set()
        reach(graph, 1000)
        assert sink.mode == 0 and graph.set("sink", mode=2).sample > 1000


def test_an_assignment_takes_effect_or_raises():
    class Counting(Node):
        seen = 0

        def process(self, chunk):
            self.seen += 1
            return chunk

    graph = chain(LiveRamp(), dial := Dial()).add("own", own := Counting(), input="source")
    with graph:
        dial.factor = 2
        for setting, value, message in ("factor", 13, "unlucky"), ("slack", 1, "cannot be changed"):
            with pytest.raises(ConfigError, match=message):
                setattr(dial, setting, value)
        dial.fixed = 10  # unmarked, but the node reads it for each chunk
        eventually(lambda: graph.nodes["sink"].samples[-1:] == 12 and own.seen)
    dial.slack = 1


def test_a_node_can_turn_a_setting_of_the_source_that_waits_for_it(caplog):
    class Control(Sink):
        quick, volts = True, None

        def process(self, chunk):
            if self.volts is None:
                source.volts, source.slack = 5, 1
            self.volts = chunk.samples[-1]

    with chain(source := Level(), Quick(), control := Control()).add("sink2", Collect(), input="source"):
        eventually(lambda: source.volts == 5 and control.volts and "was refused" in caplog.text)


def test_another_process_is_changed_too_and_keeps_the_change_when_it_restarts():
    def figure(name):
        return graph.status()["nodes"]["node"].get(name)

    with chain(LiveRamp(), dial := Dial(), process="apart") as graph:
        change = graph.set("node", factor=2)
        with pytest.raises(ConfigError, match="sticks at 7"):
            dial.factor = 7
        with pytest.raises(ConfigError, match="cannot be changed"):
            dial.fixed = 1
        reach(graph, change.sample or 0)
        assert_steps(graph, 1, [change])
        os.kill(first := figure("pid"), signal.SIGKILL)
        eventually(lambda: figure("pid") != first)
        assert figure("factor") == dial.factor == 2


@pytest.fixture(params=["socket", "port"])
def folder(request, monkeypatch):
    """Where this test's daemons alone are announced."""
    folder = Path(os.environ["MODSTREAM_RUNTIME_DIR"], f"{request.param}{os.urandom(2).hex()}")
    monkeypatch.setenv("MODSTREAM_RUNTIME_DIR", str(folder))
    monkeypatch.setattr(presence, "fits_ipc", lambda _: request.param == "socket")
    return folder


def test_the_command_changes_the_one_daemon_that_it_finds(folder, write_config):
    def command(*words):
        return CliRunner().invoke(main, ["set", *words]).output

    config = write_config(source="LiveRamp", a='Dial input="source"', b='Dial input="a"')
    assert "runs no daemon" in command("a.factor=2")
    with Graph.from_toml(config) as graph:
        assert "unlucky" in command("a.factor=2", "b.factor=13") and graph.nodes["a"].factor == 1
        assert "write node.key=value" in command("a.factor")
        made, refused = command("b.factor=7", "a.factor=2").splitlines()[-2:]
        assert made.startswith("a.factor=2.0") and "nodes.b: the dial sticks" in refused
        with chain(LiveRamp(), Dial()):
            assert "several daemons" in command("a.factor=3")
            assert command("--daemon", "graph.toml", "a.factor=3").count("a.factor=3.0") >= 1
        assert Daemon(os.getpid()).set("a", factor=np.float32(4)).settings == {"factor": 4}
        assert graph.nodes["a"].factor == 4
    assert not list(folder.iterdir())


def test_only_the_daemons_own_user_can_reach_it_whatever_the_umask(folder):
    before = os.umask(0)
    try:
        with chain(LiveRamp(), Dial()):
            assert [stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()] == [0o600] * 2
    finally:
        os.umask(before)


@pytest.mark.parametrize("folder", ["port"], indirect=True)
def test_a_port_obeys_nobody_who_lacks_its_password(folder):
    with chain(LiveRamp(), dial := Dial()):
        [key] = folder.glob("*.key")
        key.write_bytes(key.read_bytes().split()[0] + b" " + b"0" * 64)
        with pytest.raises(GraphError):
            Daemon().set("node", factor=2)
        assert dial.factor == 1
