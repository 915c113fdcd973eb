"""Nothing incidental stops a real daemon's acquisition."""

import os
import resource
import signal
import subprocess
import sys
import termios

import psutil
import pytest
import zmq

from nodes.commands.terminal import Terminal
from stream.observe.presence import statuses
from tests.daemon import eventually
from tests.network import ANY_PORT


@pytest.fixture
def launch(tmp_path):
    """Starts a daemon with the standard streams that the test gives it."""
    started = []

    def start(config, **streams):
        command = [sys.executable, "-P", "-m", "stream", "run", config]
        started.append(process := subprocess.Popen(command, cwd=tmp_path, **streams))
        process.status = lambda: eventually(
            lambda: next((s for s in statuses() if (s["pid"], s["state"]) == (process.pid, "running")), None)
        )
        return process

    yield start
    for process in started:
        process.kill()
        process.wait()


def assert_flows_on(process, node):
    later = process.status()["nodes"][node]["samples"] + 20_000
    eventually(lambda: process.status()["nodes"][node]["samples"] > later)
    assert (process.status()["nodes"][node]["dropped"], process.status()["healthy"]) == (0, True)
    process.terminate()
    assert process.wait() == 0


@pytest.mark.parametrize("where", ["main", "apart"])
def test_a_standard_error_that_nobody_reads_costs_counted_lines(launch, write_config, where):
    config = write_config(a="LiveRamp", b=f"Chatty input='a' process='{where}'")
    process = launch(config, stderr=subprocess.PIPE)
    eventually(lambda: process.status()["lost_log_lines"])
    assert_flows_on(process, "b")


def test_ctrl_s_costs_no_sample(launch, write_config):
    master, terminal = os.openpty()
    termios.tcflow(terminal, termios.TCOOFF)
    config = write_config(a="LiveRamp", b="Chatty input='a'", c="console input='b' interval=0")
    process = launch(config, stdout=terminal, stderr=terminal)
    eventually(lambda: process.status()["lost_log_lines"])
    assert_flows_on(process, "c")
    os.close(master)
    os.close(terminal)


def test_a_closed_standard_output_ends_only_the_console(launch, write_config):
    config = write_config(a="LiveRamp", b="Collect input='a'", c="console input='a' interval=0")
    process = launch(config, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    assert process.stdout.readline().startswith(b"c: ")
    process.stdout.close()
    assert any(b"standard output is closed" in line for line in process.stderr)
    assert process.status()["nodes"]["c"]["failures"] == 0
    assert_flows_on(process, "b")


def test_sighup_drains(daemon, write_config):
    running = daemon(write_config(a="LiveRamp", b="Relay input='a'"))
    assert running.stop(signal.SIGHUP) == 0
    assert "b is torn down" in running.log


def test_a_full_disk_does_not_stop_a_kernel_from_compiling(tmp_path):
    (tmp_path / "mine.py").write_text("from nodes.dsp.jit import kernel\nprint(kernel(lambda x: x + 1)(41))")
    done = subprocess.run(
        [sys.executable, "-B", "mine.py"],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        capture_output=True,
        text=True,
    )
    assert (done.stdout, "cannot keep the kernels" in done.stderr) == ("42\n", True)


FLAKY_DRIVER = """
import itertools, termios
from nodes.serial import Serial
from stream import Bytes, Sink

calls, real = itertools.count(), termios.tcgetattr

def tcgetattr(fd):
    if next(calls) in (1, 3):
        raise termios.error(5, "Input/output error")
    return real(fd)

def tcsetattr(*_, calls=itertools.count(), real=termios.tcsetattr):
    if next(calls) == 0:
        raise termios.error(5, "Input/output error")
    real(*_)

termios.tcgetattr, termios.tcsetattr = tcgetattr, tcsetattr

class Flaky(Serial):
    pass

class Echo(Sink):
    def process(self, chunk: Bytes):
        print(chunk.data)
"""


def test_a_port_is_retried_after_a_termios_error_and_reopened_after_a_silence(daemon, write_config, tmp_path):
    (tmp_path / "flaky.py").write_text(FLAKY_DRIVER)
    with Terminal() as terminal:
        port = f"flaky.py:Flaky device='{terminal.path}' reopen_after=0.3"
        running = daemon(write_config(a=port, b="flaky.py:Echo input='a'"))
        running.wait_for("(?s)cannot open .*Input/output error.*opened .*so it is reopened.*opened ")
        eventually(lambda: terminal.send(b"hello") or "hello" in running.log)
    assert "another program" not in running.log
    assert running.status()["nodes"]["a"]["failures"] == 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_junk_does_not_swell_a_subscriber(daemon, write_config):
    with zmq.Context() as context, context.socket(zmq.XPUB) as junk:
        junk.linger = 0
        junk.bind(ANY_PORT)
        running = daemon(write_config(a=f"subscribe endpoint='{junk.last_endpoint.decode()}'"))
        junk.recv()
        before, message = psutil.Process(running.pid).memory_info().rss, zmq.Frame(bytes(16 << 20))
        for _ in range(100):
            junk.send(message, copy=False)
        eventually(lambda: running.status()["nodes"]["a"]["refused"] == 100)
        with open(f"/proc/{running.pid}/status") as figures:  # noqa: PTH123
            peak = next(int(line.split()[1]) << 10 for line in figures if line.startswith("VmHWM"))
    assert peak - before < 12 * len(message)
    assert "its messages are refused" in running.status()["problems"][0]


def test_status_and_processes_work_where_unix_sockets_cannot(daemon, write_config, monkeypatch, tmp_path):
    """As on Windows, or with a temporary folder whose path is too long for a socket."""
    monkeypatch.setenv("MODSTREAM_RUNTIME_DIR", str(folder := tmp_path / ("long" * 30)))
    folder.mkdir(0o700)
    running = daemon(write_config(a="LiveRamp", b="Relay input='a' process='x'", c="Collect input='b'"))
    assert eventually(lambda: running.status()["nodes"]["c"]["samples"])
    assert running.stop() == 0
    assert not list(folder.iterdir())
