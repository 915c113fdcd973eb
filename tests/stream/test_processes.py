"""One graph in several processes, and on several hosts, for which loopback stands in."""

import os
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest
import zmq

from stream import Graph, GraphError, wire
from stream.network import keys
from stream.processes import engine, worker
from tests.daemon import PATIENCE, eventually, free_port
from tests.stream.kit import Collect, Gain, LiveRamp, Ramp, Relay, ramp


def workers():
    return [child for child in psutil.Process().children() if "stream.processes.child" in child.cmdline()]


def test_a_finite_stream_crosses_processes_whole():
    graph = Graph().add("a", Ramp(chunks=5000), process="x").add("b", Gain(factor=3), input="a", process="y")
    graph.add("c", sink := Collect(), input="b").run()
    assert np.array_equal(sink.samples, 3 * np.arange(500_000))
    assert [(node["state"], node["samples"]) for node in graph.status()["nodes"].values()] == [
        ("done", 500_000)
    ] * 3
    assert not workers()


def test_a_killed_process_is_restarted_until_that_is_too_often(monkeypatch):
    monkeypatch.setattr(worker, "MAX_CRASHES", 2)
    graph = Graph().add("a", LiveRamp()).add("b", Relay(), input="a", process="x")
    graph.add("c", sink := Collect(), input="b").start()
    eventually(lambda: sink.chunks)
    workers()[0].kill()
    later = graph.status()["nodes"]["a"]["samples"] + 1000
    eventually(lambda: sink.chunks[-1].start > later)
    assert graph.status()["nodes"]["b"]["failures"] == 1
    workers()[0].kill()
    with pytest.raises(GraphError, match=r'process "x" \(b\) was killed'):
        graph.wait()
    assert np.all(np.diff(sink.samples) > 0)
    assert len(sink.samples) + graph.status()["nodes"]["c"]["missing"] == sink.chunks[-1].end


def test_a_killed_source_that_would_replay_is_not_restarted():
    graph = Graph().add("a", Ramp(), process="x").add("b", Gain(), input="a").start()
    workers()[0].kill()
    with pytest.raises(GraphError, match="was killed"):
        graph.wait()


def test_killing_the_daemon_leaves_no_orphan(daemon, write_config):
    running = daemon(
        write_config(a="LiveRamp", b="Relay input='a' process='x'", c="Hang input='a' process='y'")
    )
    running.wait_for("hanging")
    assert int(running.wait_for(r"b runs in (\d+)")[1]) != running.pid
    running.stop(signal.SIGKILL)  # which returns when no process holds its output open
    assert "b is torn down" in running.log


def test_a_frozen_process_does_not_hang_the_stop(daemon, write_config, tmp_path):
    config = write_config(
        "[daemon]\ndrain_timeout = 0.5", a="LiveRamp", b="Hang input='a' process='x' hold_gil=true"
    )
    running = daemon(config)
    (tmp_path / "freeze").touch()
    running.wait_for("hanging")
    assert running.stop() == 1
    assert 'process "x" (b) did not answer' in running.log


def test_a_class_that_another_process_cannot_load():
    local = type("Local", (Gain,), {"__qualname__": "test.<locals>.Local"})()
    with pytest.raises(GraphError, match=r"nodes\.b: .*define it at the top of a file"):
        Graph().add("a", Ramp()).add("b", local, input="a", process="x").run()


SCRIPT = """
from stream import Chunk
from stream import Graph
from stream import Source
class One(Source):
    def produce(self):
        print("produced")
        yield Chunk([1], 0, 1)
if {guard}:
    Graph().add("a", One(), process="x").run()
"""


@pytest.mark.parametrize(
    ("guard", "shown"), [("__name__ == '__main__'", "produced"), (True, "under if __name__")]
)
def test_a_scripts_own_node_in_another_process(tmp_path, guard, shown):
    (script := tmp_path / "script.py").write_text(SCRIPT.format(guard=guard))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert shown in done.stdout + done.stderr
    assert bool(done.returncode) == (guard is True)


def test_only_spreads_a_config_over_hosts(daemon, write_config, tmp_path):
    keys.create(tmp_path / "lab")
    link = f"[[links]]\nfrom='a'\nto='b'\nendpoint='tcp://127.0.0.1:{free_port()}'\nkey='lab.key_secret'"
    config = write_config(link, a="Ramp chunks=2000 process='bench'", b="Collect input='a' path='b.npy'")
    bench, server = daemon(config, "--only", "bench"), daemon(config, "--only", "main")
    assert (bench.wait(), server.wait()) == (0, 0)
    assert np.array_equal(np.load(tmp_path / "b.npy"), np.arange(200_000))


def hosts(port, key=None, **options):
    graph = Graph(**options).add("a", LiveRamp(), process="bench").add("b", Collect(), input="a")
    return graph.link("a", "b", f"tcp://127.0.0.1:{port}", key=key)


def test_a_host_outlives_the_one_downstream_and_a_stranger_gets_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(engine, "TICK_SECONDS", 0.02)
    monkeypatch.setattr(engine, "REMOTE_GRACE_SECONDS", 0)
    port, ours, theirs = free_port(), keys.create(tmp_path / "ours")[1], keys.create(tmp_path / "theirs")[1]
    bench = hosts(port, ours, drain_timeout=0.1).start(only="bench")
    with hosts(port, theirs).start(only="main") as stranger, hosts(port).start(only="main") as keyless:
        for _ in range(2):
            with hosts(port, ours).start(only="main") as server:
                eventually(lambda server=server: server.nodes["b"].chunks)
    assert not stranger.nodes["b"].chunks
    assert not keyless.nodes["b"].chunks
    made = bench.nodes["a"].made
    eventually(lambda: bench.nodes["a"].made > made + 20_000)
    bench.stop()
    with pytest.raises(GraphError, match=r"link a -> b: nothing on .* took the last data"):
        bench.wait()
    assert bench.status()["nodes"]["a"]["dropped"]


def test_a_malformed_message_on_a_link_is_counted_and_skipped(caplog):
    with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
        peer.linger, peer.rcvtimeo = 0, PATIENCE * 1000
        graph = hosts(peer.bind_to_random_port("tcp://127.0.0.1")).start(only="main")
        for frame in (os.urandom(100), wire.encode(ramp(0, 3))[:-8], wire.encode(ramp(5, 2)), b""):
            peer.send(frame)
        assert peer.recv() == b""
        graph.wait()
    assert list(graph.nodes["b"].samples) == [5, 6]
    assert graph.status()["nodes"]["b"]["refused"] == 2
    assert "refused a message" in caplog.text
