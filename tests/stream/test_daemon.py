"""The daemon as a real process."""

import json
import os
import resource
import signal
import socket
import time
import tty
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from stream import Graph
from stream.cli import main
from stream.graph import ECHO_SECONDS
from stream.observe import report
from tests.daemon import eventually, free_port, get
from tests.stream.kit import Gate, LiveRamp


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_drains_every_process(daemon, write_config, tmp_path, number):
    running = daemon(
        write_config(a="LiveRamp", b="Lag input='a' process='x'", c="Collect input='b' path='c.npy'")
    )
    eventually(lambda: running.status()["nodes"]["c"]["samples"])
    assert running.stop(number) == 0
    assert np.array_equal(np.load(tmp_path / "c.npy"), np.arange(int(running.wait_for(r"a made (\d+)")[1])))


def test_a_second_ctrl_c_quits_at_once(daemon, write_config):
    running = daemon(write_config("[daemon]\ndrain_timeout = 1000", a="LiveRamp", b="Hang input='a'"))
    running.wait_for("hanging")
    running.process.send_signal(signal.SIGINT)
    running.wait_for("draining")
    time.sleep(2 * ECHO_SECONDS)  # any sooner, and it would count as the same key press
    assert running.stop() == 1
    assert running.log.endswith("Error: interrupted again, so what was still queued is lost\n")


def test_repeated_failure_exits_non_zero(daemon, write_config):
    running = daemon(write_config(a="LiveRamp", b="Faulty input='a' max_failures=2"), ready=False)
    assert running.wait() == 1
    assert "ERROR modstream.b: ZeroDivisionError: no good (restarting the node)" in running.log


@pytest.mark.parametrize("process", ["main", "other"])
def test_a_port_in_use_is_one_line(daemon, write_config, process):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = f"endpoint='tcp://127.0.0.1:{taken.getsockname()[1]}' process='{process}'"
        running = daemon(write_config(a="Ramp", out=f"publish input='a' {settings}"), ready=False)
        assert running.wait() == 1
    [line] = running.log.splitlines()
    assert "nodes.out: cannot bind" in line
    assert "already in use" in line


def test_the_port_is_read_while_a_node_holds_the_gil(daemon, write_config, tmp_path):
    board, port = os.openpty()
    tty.setraw(port)
    os.mkfifo(tmp_path / "got.fifo")
    running = daemon(
        write_config(port=f"serial device='{os.ttyname(port)}'", b="Obstruct input='port' path='got'")
    )
    running.wait_for("opened")
    sent = np.random.default_rng(0).bytes(
        500_000
    )  # far more than a terminal holds, so writing needs a reader
    with open(board, "wb") as wire:  # noqa: PTH123
        wire.write(sent[:1])
        wire.flush()
        with (tmp_path / "got.fifo").open("wb") as release:
            wire.write(sent[1:])
            wire.flush()
            release.write(b"!")
        eventually(lambda: running.status()["nodes"]["b"]["samples"] == len(sent))
        assert running.stop() == 0
    os.close(port)
    assert (tmp_path / "got").read_bytes() == sent


def test_status_finds_the_daemon_and_forgets_a_killed_one(daemon, write_config):
    running = daemon(write_config(a="LiveRamp", b="Gain input='a' process='x'", c="Collect input='b'"))
    eventually(lambda: running.status()["nodes"]["b"]["rate"])
    table = CliRunner().invoke(main, ["status"]).stdout.splitlines()
    assert f"graph.toml (pid {running.pid}): running" in table[0]
    assert table[3].split()[:3] == ["b", "Gain", "running"]
    assert table[3].endswith("process=x")
    [status] = json.loads(CliRunner().invoke(main, ["status", "--json", str(running.pid)]).stdout)
    assert status["healthy"]
    assert status["nodes"]["c"]["nominal_rate"] == 1000
    running.kill()
    result = CliRunner().invoke(main, ["status"])
    assert (result.exit_code, "runs no daemon" in result.stderr) == (1, True)
    assert not list(Path(os.environ["MODSTREAM_RUNTIME_DIR"]).glob(f"{running.pid}-*"))


def test_a_runtime_folder_that_others_can_write_to_is_not_used(monkeypatch, tmp_path, caplog):
    tmp_path.chmod(0o777)
    monkeypatch.setenv("MODSTREAM_RUNTIME_DIR", str(tmp_path))
    Graph().add("a", LiveRamp(chunks=1)).run()
    assert "not private" in caplog.text


def test_metrics_and_health(monkeypatch):
    parser = pytest.importorskip("prometheus_client.parser")
    monkeypatch.setattr(report, "SUSPECT_SECONDS", 0.05)
    address = f"127.0.0.1:{free_port()}"
    url = f"http://{address}"

    with Graph(metrics=address).add("a", LiveRamp(chunks=3)).add('b"', gate := Gate(), input="a").start():
        eventually(lambda: get(f"{url}/health") == (503, 'running\na: done\nb": blocked\n'))
        families = parser.text_string_to_metric_families(get(f"{url}/metrics")[1])
        values = {
            (one.name, one.labels.get("node")): one.value for family in families for one in family.samples
        }
        gate.opened.set()
    assert values["modstream_samples_total", "a"] == 300
    assert values["modstream_queue_messages", 'b"'] == 2
    assert values["modstream_healthy", None] == 0
    monkeypatch.undo()
    with Graph(metrics=address).add("a", LiveRamp()).start():
        assert get(f"{url}/health")[0] == 200


def test_systemd_hears_of_readiness_life_and_the_stop(daemon, write_config, systemd, monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "600000000")
    assert daemon(write_config(a="LiveRamp"), "--seconds", "0").wait() == 0
    assert [systemd.recv(100) for _ in range(3)] == [b"WATCHDOG=1", b"READY=1", b"STOPPING=1"]


def test_many_nodes_are_not_held_to_the_shells_limit_on_open_files(daemon, write_config):
    config = write_config(a="Ramp chunks=1", **{f"n{n}": "Collect input='a'" for n in range(60)})
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard))
    try:
        running = daemon(config, ready=False)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    assert running.wait() == 0
