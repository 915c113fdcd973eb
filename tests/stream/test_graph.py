import asyncio
import sqlite3
import sys
import threading

import numpy as np
import pytest

from stream import Chunk, Graph, GraphError, Node, Sink, Source
from stream.observe import report
from stream.processes import engine
from stream.runtime import runner
from tests.daemon import eventually
from tests.stream.kit import RATE, Collect, Faulty, Gain, Gate, Lag, LiveRamp, Ramp, ramp


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(engine, "TICK_SECONDS", 0.02)
    monkeypatch.setattr(runner, "RESTART_SECONDS", 0)


def chain(*nodes, **options):
    """A graph of the nodes in a row, named a, b, c..."""
    graph = Graph(**options).add("a", nodes[0])
    for before, name, node in zip("abcd", "bcde", nodes[1:], strict=False):
        graph.add(name, node, input=before)
    return graph


def figure(graph, name, key):
    return graph.status()["nodes"][name][key]


def test_every_sample_reaches_every_branch_in_order():
    graph = chain(Ramp(chunks=3000), Gain(factor=3), Lag(), louder := Collect())
    graph.add("plain", plain := Collect(), input="a").run()
    assert np.array_equal(plain.samples, np.arange(300_000))
    assert np.array_equal(louder.samples, 3 * plain.samples)
    assert {(node["state"], node["samples"]) for node in graph.status()["nodes"].values()} == {
        ("done", 300_000)
    }


@pytest.mark.parametrize("kind", [Ramp, LiveRamp])
def test_a_stop_drains(kind):
    with chain(source := kind(), Lag(), sink := Collect()).start():
        eventually(lambda: sink.chunks)
    assert np.array_equal(sink.samples, np.arange(source.made))


def test_run_ends_on_time_and_shows_its_status_meanwhile():
    seen = []
    graph = chain(LiveRamp(), Collect())
    graph.run(watch=lambda status: seen.append(status["nodes"]["b"]) or (seen[-1]["rate"] and graph.stop()))
    assert seen[-1]["nominal_rate"] == RATE
    assert seen[-1]["latency"] > 0
    graph.run(seconds=0.01)
    assert graph.status()["state"] == "done"


def test_sources_are_set_up_last_and_each_node_keeps_to_one_thread():
    order = []

    class Late(Ramp):
        def setup(self):
            order.append("source")

    class Database(Sink):
        def setup(self):
            order.append("sink")
            self.connection = sqlite3.connect(":memory:")  # which refuses any other thread

        def process(self, chunk):
            order.append(self.connection.execute("select 1").fetchone())

        def teardown(self):
            self.connection.close()

    chain(Late(chunks=1), Database(on_error="stop")).run()
    assert order == ["sink", "source", (1,)]


def test_a_source_may_reuse_its_array():
    class Reuse(Source):
        def produce(self):
            buffer = np.empty(1)
            for index in range(50):
                buffer[0] = index
                yield Chunk(buffer, index, RATE)

    chain(Reuse(), sink := Collect()).run()
    assert list(sink.samples) == list(range(50))


def test_a_node_with_an_ordinary_constructor():
    class Offset(Node):
        def __init__(self, by):
            self.by = by

        def process(self, chunk):
            return chunk.replace(samples=chunk.samples + self.by)

    chain(Ramp(chunks=1, size=2), Offset(5), sink := Collect()).run()
    assert list(sink.samples) == [5, 6]


def test_several_inputs_come_with_their_names():
    totals = {"a": 0, "b": 0}

    class Sum(Sink):
        def process(self, chunk, input):
            totals[input] += chunk.samples.sum()

    chain(Ramp(chunks=2000, size=1), Gain()).add("sum", Sum(), input=["a", "b"]).run()
    assert totals == {"a": 1999 * 1000, "b": 1999 * 2000}


def test_a_source_that_can_wait_is_slowed_and_loses_nothing():
    with chain(source := Ramp(size=10_000), gate := Gate()).start() as graph:
        eventually(lambda: figure(graph, "b", "queue") > 10)
        eventually(lambda: figure(graph, "a", "rate") == 0)
        assert source.made * 8 < 16 << 20
        graph.stop()
        gate.opened.set()
    assert np.array_equal(gate.samples, np.arange(source.made))


def test_a_blocked_node_costs_a_live_stream_nothing_within_its_slack():
    graph = chain(source := LiveRamp(), gate := Gate(slack=1000)).add(
        "sibling", sibling := Collect(), input="a"
    )
    with graph.start():
        eventually(lambda: len(sibling.chunks) > 100)
        assert not gate.chunks
        gate.opened.set()
    assert np.array_equal(gate.samples, np.arange(source.made))


@pytest.mark.parametrize(("kind", "lossy"), [(LiveRamp, False), (Ramp, True)])
def test_past_its_slack_a_node_loses_its_own_oldest_and_that_is_counted(kind, lossy, caplog):
    graph = chain(source := kind(), gate := Gate(slack=0.05, lossy=lossy))
    with graph.add("sibling", sibling := Collect(), input="a").start():
        eventually(lambda: gate.reached.is_set() and figure(graph, "b", "dropped"))
        gate.opened.set()
    assert np.array_equal(sibling.samples, np.arange(source.made))
    assert all(chunk.samples[0] == chunk.start for chunk in gate.chunks)
    assert gate.chunks[-1].end == source.made
    assert len(gate.samples) + figure(graph, "b", "dropped") + figure(graph, "a", "dropped") == source.made
    assert "it has fallen behind" in caplog.text


def test_a_backlog_is_joined_only_for_a_node_that_allows_it():
    joined = type("Joined", (Gate,), {"batches": True})()
    graph = chain(LiveRamp(), joined).add("apart", apart := Gate(), input="a")
    with graph.start():
        eventually(lambda: min(figure(graph, name, "queue") for name in ("b", "apart")) > 20)
        joined.opened.set()
        apart.opened.set()
    assert np.array_equal(joined.samples, apart.samples)
    assert max(map(len, joined.chunks)) > 100 == max(map(len, apart.chunks))


async def collect_later(self, chunk):
    await asyncio.sleep(0.002)
    Collect.process(self, chunk)


@pytest.mark.parametrize("process", [Collect.process, collect_later])
def test_gathering_sends_less_often_and_still_drains(process):
    sink = type("Joined", (Collect,), {"batches": True, "process": process})(gather=1)
    chain(LiveRamp(chunks=30), sink).run()
    assert np.array_equal(sink.samples, np.arange(3000))
    assert len(sink.chunks) < 10


def test_a_source_that_gathers_for_itself_is_paused_and_loses_nothing_at_a_stop():
    class Collector(Source):
        live = batches = True

        async def produce(self):
            self.inbox = [0.0]
            self.spawn(self.collect())
            while True:
                yield self.flush()
                await asyncio.sleep(0)

        async def collect(self):
            while True:
                self.inbox.append(len(self.inbox))
                await asyncio.sleep(0.001)

        def flush(self):
            start, self.given = getattr(self, "given", 0), len(self.inbox)
            return Chunk(self.inbox[start:], start, RATE)

    with chain(source := Collector(), sink := Collect(gather=1)):
        eventually(lambda: len(getattr(source, "inbox", ())) > 30)
    assert np.array_equal(sink.samples, np.arange(source.given))
    assert source.given > 30 and len(sink.chunks) < 10


@pytest.mark.parametrize(("policy", "setups"), [(None, 3), ("skip", 1)])
def test_a_failure_costs_one_chunk_and_shows_as_a_gap(policy, setups, caplog):
    graph = chain(Ramp(chunks=5), faulty := Faulty(at=[100, 300], on_error=policy), sink := Collect())
    graph.run()
    assert [chunk.start for chunk in sink.chunks] == [0, 200, 400]
    assert faulty._setups == faulty._teardowns == setups
    assert (figure(graph, "b", "failures"), figure(graph, "b", "dropped")) == (2, 200)
    assert figure(graph, "c", "missing") == 200
    [record] = [record for record in caplog.records if record.levelname == "ERROR"]
    assert (record.name, record.exc_info[0]) == ("modstream.b", ZeroDivisionError)


def test_a_node_that_never_worked_fails_the_graph_however_short_the_input():
    with pytest.raises(GraphError, match="no good"):
        chain(Ramp(chunks=1), Faulty()).run()


def test_background_work_goes_on_under_a_backlog():
    class Busy(Gate):
        def setup(self):
            super().setup()
            self.spawn(self.open_soon())

        def process(self, chunk):
            self.reached.set()
            self.opened.wait(0.01)

        async def open_soon(self):
            while not (self.reached.is_set() and figure(graph, "b", "queue") > 50):
                await asyncio.sleep(0.01)
            self.opened.set()

    graph = chain(LiveRamp(), busy := Busy())
    with graph.start():
        eventually(busy.opened.is_set)


@pytest.mark.parametrize(("policy", "failures"), [("stop", 1), ("restart", 3), ("skip", 3)])
def test_repeated_failure_stops_the_graph_and_the_rest_drains(policy, failures):
    graph = chain(source := Ramp(), Faulty(on_error=policy, max_failures=3), Collect())
    with pytest.raises(GraphError, match=r"^nodes\.b: ZeroDivisionError: no good$"):
        graph.add("sibling", sibling := Collect(), input="a").run()
    assert (figure(graph, "b", "state"), figure(graph, "b", "failures")) == ("failed", failures)
    assert len(sibling.samples) == figure(graph, "b", "dropped") == source.made


def test_skips_that_are_not_in_a_row_go_on():
    chain(
        Ramp(chunks=9), Faulty(at=[0, 200, 400, 600], on_error="skip", max_failures=2), sink := Collect()
    ).run()
    assert len(sink.chunks) == 5


@pytest.mark.parametrize(("live", "starts"), [(False, [0]), (True, [0, 0])])
def test_only_a_live_source_restarts_unasked(live, starts):
    class Broken(Source):
        def produce(self):
            yield ramp(0, 1)
            raise OSError("unplugged")

    Broken.live = live
    with pytest.raises(GraphError, match=r"nodes\.a: unplugged"):
        chain(Broken(max_failures=2), sink := Collect()).run()
    assert [chunk.start for chunk in sink.chunks] == starts


async def fail_in_the_background(self):
    async def work():
        raise KeyError("lost")

    self.spawn(work())


async def cancel(self, chunk):
    raise asyncio.CancelledError


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("setup", lambda self: 1 / 0, "ZeroDivisionError"),
        ("setup", fail_in_the_background, "KeyError"),
        ("process", lambda self, chunk: sys.exit(3), "SystemExit"),
        ("process", cancel, "the node was cancelled"),
        ("flush", lambda self: 1 / 0, "ZeroDivisionError"),
        ("teardown", lambda self: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_no_failure_is_silent(method, body, message):
    node = type("Bad", (Gain,), {method: body})(max_failures=2)
    with pytest.raises(GraphError, match=rf"nodes\.b: .*{message}"):
        chain(LiveRamp(chunks=None if method == "setup" else 5), node).run()


def test_a_background_failure_restarts_an_idle_node():
    class Server(Faulty):
        def setup(self):
            super().setup()
            self.spawn(self.serve())

        async def serve(self):
            await asyncio.sleep(0.01 if self._setups == 1 else 1000)
            raise OSError("gone")

    class Quiet(Source):
        async def produce(self):
            yield await asyncio.Event().wait()

    with chain(Quiet(), server := Server()).start():
        eventually(lambda: server._setups == 2)


def test_a_chunk_that_went_out_is_not_counted_as_dropped_if_the_node_fails_while_it_waits_for_room():
    class Unlucky(Faulty):
        def setup(self):
            super().setup()
            self.spawn(self.fail_once())

        async def fail_once(self):
            if self._setups == 1:
                await asyncio.to_thread(eventually, gate.reached.is_set)
                await asyncio.to_thread(eventually, lambda: figure(graph, "c", "queue"))
                raise OSError("gone")

    graph = chain(Ramp(chunks=5, size=200_000), unlucky := Unlucky(at=[]), gate := Gate())
    with graph.start():
        eventually(lambda: unlucky._setups == 2)
        gate.opened.set()
        graph.wait()
    assert (len(gate.samples), figure(graph, "b", "dropped")) == (1_000_000, 0)


def test_a_failed_setup_tears_down_the_others_and_starts_no_source():
    broken = type("Broken", (Collect,), {"setup": lambda self: open("/no/such/file")})()  # noqa: PTH123, SIM115
    with pytest.raises(GraphError, match=r"^nodes\.c: /no/such/file: No such file or directory$"):
        chain(source := Ramp(), first := Faulty(), broken).start()
    assert first._teardowns == 1
    assert not hasattr(source, "made")


def test_a_stop_cuts_a_waiting_setup_short():
    class Waiting(Collect):
        async def setup(self):
            eventually(lambda: graph._run)
            graph.stop()
            await asyncio.Event().wait()

    graph = chain(source := Ramp(), Waiting())
    graph.run()
    assert not hasattr(source, "made")


def test_a_drain_gives_up_on_a_stuck_node_alone():
    graph = chain(source := Ramp(), gate := Gate(), drain_timeout=0.5).add("lag", Lag(), input="a")
    graph.add("sibling", sibling := Collect(), input="lag").start()
    gate.reached.wait()
    graph.stop()
    with pytest.raises(GraphError, match=r"nodes\.b: did not return within 0\.5 s"):
        graph.wait()
    assert len(sibling.samples) == source.made
    gate.opened.set()


def test_a_long_drain_names_the_node_that_is_behind(monkeypatch, caplog):
    monkeypatch.setattr(engine, "SUSPECT_SECONDS", 0)
    with chain(Ramp(chunks=5), gate := Gate()) as graph:
        eventually(lambda: figure(graph, "b", "queue"))
        graph.stop()
        eventually(lambda: "still draining" in caplog.text)
        gate.opened.set()
    assert [record.name for record in caplog.records if "draining" in record.message] == ["modstream.b"]


def test_a_source_that_blocks_for_data_does_not_spoil_the_stop():
    never = threading.Event()

    class Blocked(Source):
        def produce(self):
            yield ramp(0, 1)
            never.wait()

    with chain(Blocked(), Lag(), sink := Collect(), drain_timeout=0.5).start() as graph:
        eventually(lambda: figure(graph, "a", "samples"))
    assert len(sink.chunks) == 1
    never.set()


def test_health_and_a_nodes_own_figures(monkeypatch):
    monkeypatch.setattr(report, "SUSPECT_SECONDS", 0.05)
    figures = {"dropped": 7, "peak": np.float32(2), "level": np.nan, "state": "mine"}
    gate = type("Reporting", (Gate,), {"status": lambda self: figures})()
    with chain(LiveRamp(), gate).start() as graph:
        eventually(lambda: figure(graph, "b", "state") == "blocked" and figure(graph, "b", "load") > 0.5)
        assert not graph.status()["healthy"]
        assert [figure(graph, "b", key) for key in ("dropped", "peak", "level")] == [7, 2, None]
        gate.opened.set()
        eventually(lambda: graph.status()["healthy"])
