"""Nodes that promise never to block, and so share the engine's thread."""

import asyncio
import gc
import sys
import threading

import numpy as np
import pytest

from nodes.decoders import Frames
from nodes.serial import Serial
from nodes.unfolders import Auto, Lp
from stream import Graph, Source
from stream.runtime import runner
from tests.daemon import eventually
from tests.stream.kit import Collect, Faulty, Gain, LiveRamp, ramp
from tests.stream.test_graph import chain, figure


def quick(kind, **members):
    return type(kind.__name__, (kind,), {"quick": True, **members})


Port = quick(LiveRamp, batches=True)


def test_one_wake_up_carries_a_chunk_through_every_node_that_does_not_block():
    arrived, threads = [], {}

    class Watcher(Source):
        quick = batches = live = True

        async def produce(self):
            await asyncio.to_thread(eventually, lambda: graph.status()["state"] == "running")
            for index in range(20):
                await asyncio.sleep(0.001)
                yield ramp(index, 1)
                arrived.append(len(near.chunks))

    def process(self, chunk):
        threads[self.name] = threading.get_ident()
        Collect.process(self, chunk)

    near, apart = quick(Collect, process=process)(), type("Apart", (Collect,), {"process": process})()
    graph = chain(Watcher(), quick(Gain)(), near).add("apart", apart, input="b")
    graph.run()
    assert arrived == list(range(1, 21))
    assert threads["c"] != threads["apart"]
    assert list(near.samples) == list(apart.samples) == list(range(0, 40, 2))


@pytest.mark.parametrize(("policy", "setups"), [(None, 3), ("skip", 1)])
def test_a_failure_is_the_nodes_own_and_costs_one_chunk(policy, setups, monkeypatch):
    monkeypatch.setattr(runner, "RESTART_SECONDS", 0)
    faulty = quick(Faulty)(at=[1000, 2000], on_error=policy)
    graph = chain(Port(chunks=30), faulty, sink := quick(Collect)())
    graph.run()
    assert [chunk.start for chunk in sink.chunks] == [at for at in range(0, 3000, 100) if at not in faulty.at]
    assert faulty._setups == setups
    assert [figure(graph, name, "failures") for name in "abc"] == [0, 2, 0]
    assert figure(graph, "b", "dropped") == figure(graph, "c", "missing") == 200


def test_a_node_that_awaits_keeps_its_order_and_has_a_task():
    async def process(self, chunk):
        async with asyncio.timeout(1000):  # which needs a task
            await asyncio.sleep(0.003 * (chunk.start % 500 == 0))
        return chunk

    chain(Port(chunks=40), quick(Gain, process=process)(on_error="stop"), sink := quick(Collect)()).run()
    assert np.array_equal(sink.samples, np.arange(4000))


def test_a_node_that_falls_behind_loses_its_own_input_and_no_other_branch_does():
    caught_up = threading.Event()

    def process(self, chunk):
        caught_up.wait(0.02)
        Collect.process(self, chunk)

    class Bursts(Source):
        quick = batches = live = True

        async def produce(self):
            self.made = 0
            while True:
                self.made += 1
                yield ramp(self.made - 1, 1)
                await asyncio.sleep(0)

    def tenfold(self, chunk):
        return [ramp(10 * chunk.start + n, 1) for n in range(10)]

    graph = chain(
        source := Bursts(), quick(Gain, process=tenfold)(), slow := quick(Collect, process=process)(slack=0.1)
    )
    with graph.add("sibling", sibling := quick(Collect)(), input="b").start():
        eventually(lambda: figure(graph, "c", "dropped"))
        caught_up.set()
    assert np.array_equal(sibling.samples, np.arange(10 * source.made))
    assert len(slow.samples) + figure(graph, "c", "dropped") == 10 * source.made


def test_a_long_list_of_results_gives_the_next_node_its_turns():
    many = quick(Gain, process=lambda *_: [ramp(1000 * n, 1000) for n in range(6000)])()
    tally = quick(Collect, process=lambda *_: None, batches=True)(slack=3)  # which holds 48 of the 60 MB
    (graph := chain(Port(chunks=1), many, tally)).run()
    assert figure(graph, "c", "samples") == 6_000_000


def test_one_nodes_numpy_error_settings_do_not_reach_the_next():
    class Strict(Port):
        async def produce(self):
            with np.errstate(divide="raise"):
                async for chunk in super().produce():
                    yield chunk

    seen = set()
    chain(Strict(chunks=10), quick(Collect, process=lambda *_: seen.add(np.geterr()["divide"]))()).run()
    assert seen == {"warn"}


def test_a_running_graph_leaves_the_interpreter_as_it_was():
    def settings():
        return sys.getswitchinterval(), gc.get_freeze_count(), gc.isenabled(), gc.get_threshold()

    before = settings()
    with chain(LiveRamp(), sink := Collect()):
        eventually(lambda: sink.chunks)
        assert settings() == before


@pytest.mark.parametrize(
    ("boards", "kind", "given", "seconds"),
    [
        (1, Auto, {}, 0.014),
        (16, Auto, {}, 0.064),
        (64, Auto, {}, 0.1),
        (16, Auto, {"gather": 0.014}, 0.014),
        (16, Lp, {}, 0),
    ],
)
def test_many_boards_gather_for_longer_unless_told_otherwise(boards, kind, given, seconds, tmp_path):
    graph = Graph()
    for n in range(boards):
        graph.add(f"port{n}", Serial(device=f"board{n}")).add(
            f"frames{n}", Frames(rate=1e5), input=f"port{n}"
        )
        graph.add(f"unfold{n}", kind(bandwidth=1000, **given), input=f"frames{n}")
    assert max(edge.gather for edge in graph._plan.edges((), tmp_path)) == pytest.approx(seconds)
