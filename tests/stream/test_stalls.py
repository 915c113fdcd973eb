"""Whatever a node is stuck in, the status names it, and a stop ends on time."""

import asyncio
import signal
import threading

import numba
import pytest
from numba.extending import overload

from stream import GraphError, Source
from stream.observe import answers, report
from stream.processes import engine
from tests.daemon import eventually
from tests.stream.kit import Collect, Gain, LiveRamp, ramp
from tests.stream.test_graph import chain, figure
from tests.stream.test_sharing import Port, quick


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(engine, "TICK_SECONDS", 0.02)
    monkeypatch.setattr(report, "SUSPECT_SECONDS", 0.1)


@pytest.fixture
def freed():
    yield (event := threading.Event())
    event.set()


async def later(call):
    await asyncio.sleep(0.01)
    call()


def in_a_spawned_task(node, block):
    node.spawn(later(block))


def in_a_plain_task(node, block):
    node.task = asyncio.create_task(later(block))


def in_a_callback(node, block):
    asyncio.get_running_loop().call_later(0.01, block)


def in_the_call_itself(node, block):
    block()


def stuck_once(start, block, is_quick):
    def process(self, chunk):
        if chunk.start == 500:
            start(self, block)
        return chunk

    return type("Stuck", (Gain,), {"process": process, "quick": is_quick})()


@pytest.mark.parametrize("is_quick", [False, True])
@pytest.mark.parametrize("start", [in_a_spawned_task, in_a_plain_task, in_a_callback, in_the_call_itself])
def test_a_blocked_call_is_the_fault_of_its_node_alone(start, is_quick, freed):
    graph = chain(Port(), stuck_once(start, freed.wait, is_quick), quick(Collect)(), drain_timeout=0.5)
    graph.add("sibling", sibling := Collect(), input="a").start()
    eventually(lambda: [problem[:22] for problem in graph.status()["problems"]] == ["b: it has not returned"])
    assert not graph.status()["healthy"]
    graph.stop()
    with pytest.raises(GraphError, match=r"nodes\.b: did not return within 0\.5 s"):
        graph.wait()
    assert figure(graph, "sibling", "state") == "done"
    assert len(sibling.samples) == figure(graph, "a", "samples")


@pytest.mark.parametrize("is_quick", [False, True])
def test_background_work_that_returns_at_last_clears_the_problem(is_quick, freed):
    with chain(Port(), stuck_once(in_a_spawned_task, freed.wait, is_quick)).start() as graph:
        eventually(lambda: figure(graph, "b", "state") == "blocked")
        freed.set()
        eventually(lambda: graph.status()["healthy"])


@pytest.mark.parametrize("where", ["background", "flush", "teardown"])
def test_a_source_is_excused_only_while_it_waits_for_data(where, freed):
    class Stuck(Source):
        async def produce(self):
            if where == "background":
                self.spawn(later(freed.wait))
            yield ramp(0, 1)
            await asyncio.Event().wait()

    setattr(Stuck, where, lambda self: freed.wait() and None)
    graph = chain(Stuck(), Collect(), drain_timeout=0.5).start()
    eventually(lambda: figure(graph, "a", "state") == ("blocked" if where == "background" else "silent"))
    graph.stop()
    with pytest.raises(GraphError, match=r"nodes\.a: did not return"):
        graph.wait()


def test_a_source_that_swallows_its_cancellation_still_stops():
    class Deaf(Source):
        async def produce(self):
            while True:
                try:
                    yield ramp(0, 1)
                    await asyncio.Event().wait()
                except asyncio.CancelledError:
                    continue

    with chain(Deaf(), sink := Collect()) as graph:
        eventually(lambda: sink.chunks)
    assert figure(graph, "a", "state") == "done"


@pytest.mark.parametrize("method", ["status", "problems"])
def test_a_node_that_does_not_give_its_figures_silences_no_other(method, freed, monkeypatch):
    monkeypatch.setattr(answers, "MUTE_SECONDS", 0.2)
    asked = []
    mute = type("Mute", (Gain,), {method: lambda self: asked.append(1) or (freed.wait() and {})})()
    talker = type("Talker", (Collect,), {"status": lambda self: {"mine": 1}})()
    with chain(LiveRamp(), mute, talker).start() as graph:
        eventually(lambda: graph.status()["problems"] == ["b: its status() or problems() does not return"])
        eventually(lambda: graph.status()["nodes"]["c"].get("mine"))
        assert len(asked) == 1  # or each question would leave a thread behind
        freed.set()
        eventually(lambda: graph.status()["healthy"])


def test_a_callback_that_outlives_its_node_is_still_that_nodes_fault(freed):
    def teardown(self):
        in_a_callback(self, freed.wait)

    graph = chain(Port(), quick(Collect)()).add("short", Port(chunks=1))
    with graph.add("done", quick(Collect, teardown=teardown)(), input="short").start():
        eventually(lambda: str(graph.status()["problems"]).startswith("['done: it has not returned"))
        freed.set()


def test_a_start_names_the_setup_that_it_waits_for(freed):
    graph = chain(LiveRamp(), type("Slow", (Gain,), {"setup": lambda _: freed.wait()})())
    (starting := threading.Thread(target=graph.start)).start()
    eventually(
        lambda: graph._run and graph.status()["problems"] == ["b: it has been in its setup for over 0.1 s"]
    )
    assert figure(graph, "b", "state") == "starting"
    freed.set()
    starting.join()
    with graph:
        assert graph.status()["problems"] == []


def test_a_compile_is_named_and_is_given_time_however_long_it_takes(freed, systemd, monkeypatch):
    def hear(words):
        while not systemd.recv(100).startswith(words):
            pass

    def slow():
        pass

    @overload(slow)
    def compile_slowly():
        freed.wait()
        return lambda: None

    monkeypatch.setattr("stream.observe.systemd.LOOK_SECONDS", 0.02)
    monkeypatch.setattr("stream.observe.systemd.LONGEST_START_SECONDS", 0)
    graph = chain(Port(), quick(Gain, setup=lambda _: numba.njit(lambda: slow())())())
    (starting := threading.Thread(target=graph.start)).start()
    hear(b"STATUS=compiling")
    hear(b"EXTEND_TIMEOUT_USEC=")
    status = graph.status()
    assert [status["state"], *(node["state"] for node in status["nodes"].values())] == [
        "starting",
        "starting",
        "compiling",
    ]
    assert status["problems"][0].startswith("b: it is compiling")
    freed.set()
    hear(b"READY=1")
    starting.join()
    with graph:
        assert figure(graph, "b", "state") != "compiling"


DEAD_DISK = """
import asyncio, threading
from nodes import Record
from stream import Chunk, Source

class Once(Source):
    live = True
    async def produce(self):
        yield Chunk([0.0], 0, 1000)
        await asyncio.Event().wait()

class Disk(Record):
    def setup(self):
        super().setup()
        self._series.commit = lambda: print("writing", flush=True) or threading.Event().wait()
"""


@pytest.mark.parametrize("process", ["main", "apart"])
def test_a_disk_that_stops_answering_in_a_pause_of_the_stream(daemon, write_config, tmp_path, process):
    (tmp_path / "dead.py").write_text(DEAD_DISK)
    disk = f"dead.py:Disk input='a' path='run' process='{process}'"
    running = daemon(write_config("[daemon]\ndrain_timeout = 0.5", a="dead.py:Once", disk=disk))
    running.wait_for("writing")
    eventually(lambda: "disk: it has not returned" in str(running.status()["problems"]))
    assert running.stop(signal.SIGTERM) == 1
    assert "nodes.disk: did not return within 0.5 s" in running.log
