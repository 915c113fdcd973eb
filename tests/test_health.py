"""A real daemon names each problem while it lasts, and no longer."""

import os
import signal
import sys
import threading

import numpy as np
import psutil
import pytest
from click.testing import CliRunner

from nodes.board.protocols.frames import encode
from nodes.commands.terminal import Terminal
from nodes.simulated import Simulated
from stream.cli import main
from stream.network import keys
from stream.network.publisher import Publisher
from tests.daemon import PATIENCE, eventually, free_port, get
from tests.network import ramp
from tests.nodes.test_record import LIVE, assert_true_to_the_board, recordings, starts

RATE = 6_400


def has_problem(running, words):
    status = running.status()
    return not status["healthy"] and any(words in problem for problem in status["problems"])


def is_well(running):
    status = running.status()
    return status["healthy"] and not status["problems"]


class Board(threading.Thread):
    """Sends in real time. Its `fault` may be changed meanwhile."""

    def __init__(self, terminal):
        super().__init__(daemon=True)
        self.terminal, self.fault, self.ended = terminal, None, threading.Event()

    def run(self):
        noise = np.random.default_rng(0)
        for sent, message in enumerate(Simulated(rate=RATE, amplitude=3, frequency=50).produce()):
            if self.ended.is_set():
                return
            if self.fault == "noise":
                self.terminal.send(encode(noise.integers(1_300, 3_700, 256, np.uint16), None, 256 * sent))
            elif self.fault == "baud":
                self.terminal.send(noise.bytes(len(message)))
            elif self.fault != "loss" or sent % 4:
                self.terminal.send(message.data)


def test_faults_of_the_board_show_everywhere_and_clear(daemon, write_config, tmp_path):
    config = write_config(
        "[daemon]\nmetrics='127.0.0.1:0'",
        port=f"serial device='{tmp_path / 'board'}'",
        frames=f"frames input='port' rate={RATE}",
        unfold="usalg input='frames' bandwidth=100",
    )
    running = daemon(config)
    url = running.wait_for(r"metrics on (\S+)/metrics")[1]
    eventually(lambda: has_problem(running, "port: cannot open"))
    code, text = get(f"{url}/health")
    assert (code, "no such device" in text) == (503, True)
    assert "modstream_problems 1.0" in get(f"{url}/metrics")[1]
    assert "PROBLEM  port: cannot open" in CliRunner().invoke(main, ["status", str(running.pid)]).output

    with Terminal(tmp_path / "board") as terminal:
        (board := Board(terminal)).start()
        eventually(lambda: is_well(running))
        for board.fault, words in [
            ("baud", "frames: bytes arrive but form no frame"),
            ("noise", "unfold: no lock"),
            ("loss", "frames: samples keep being lost"),
        ]:
            eventually(lambda words=words: has_problem(running, words))
        board.fault = None
        eventually(lambda: is_well(running) and get(f"{url}/health")[0] == 200)
        board.ended.set()
        board.join()
    eventually(lambda: has_problem(running, "port: "))
    assert "# TYPE modstream_lost_samples_total counter" in get(f"{url}/metrics")[1]


@pytest.mark.parametrize("process", ["main", "apart"])
def test_a_users_node_can_report_one(daemon, write_config, tmp_path, process):
    running = daemon(write_config(a="LiveRamp", b=f"Worried input='a' process='{process}'"))
    (tmp_path / "worry").write_text("the oven is\ncold")
    eventually(lambda: running.status()["problems"] == ["b: the oven is cold"])
    (tmp_path / "worry").unlink()
    eventually(lambda: is_well(running))


def test_a_node_that_keeps_dropping_is_one_but_a_lossy_viewer_is_not(daemon, write_config):
    config = write_config(a="LiveRamp", b="Slow input='a' slack=0.1", c="Slow input='a' slack=0.1 lossy=true")
    running = daemon(config)
    status = eventually(lambda: (now := running.status())["problems"] and now)
    assert [problem[:29] for problem in status["problems"]] == ["b: samples keep being dropped"]
    assert status["nodes"]["c"]["dropped"]


def test_a_subscription_that_is_down_or_refused(daemon, write_config, tmp_path):
    server, ours, other = (keys.create(tmp_path / name) for name in ("server", "ours", "other"))
    address = f"tcp://127.0.0.1:{free_port()}"
    settings = f"endpoint='{address}' key='ours.key_secret' server_key='server.key'"
    running = daemon(write_config(a=f"subscribe {settings}", b="Collect input='a'"))
    eventually(lambda: has_problem(running, "nothing is listening"))
    publisher = Publisher(address, key=server[1], allow=[other[0]])
    eventually(lambda: has_problem(running, "refuses our key"))
    publisher.close()
    publisher = Publisher(address, key=server[1], allow=[ours[0]])
    eventually(lambda: publisher.listen() or publisher.send(ramp(0)) or is_well(running))
    publisher.close()


def test_a_link_with_the_wrong_key_or_a_mute_host(daemon, write_config, tmp_path):
    keys.create(tmp_path / "lab")
    link = f"[[links]]\nfrom='a'\nto='b'\nendpoint='tcp://127.0.0.1:{free_port()}'\nkey='lab.key_secret'"
    config = write_config(link, a="LiveRamp process='bench'", b="Relay input='a'")
    keys.create(tmp_path / "other")
    stranger = daemon(config.read_text().replace("lab.key", "other.key"), "--only", "bench")
    server = daemon(config, "--only", "main")
    eventually(lambda: has_problem(stranger, "a: the link a -> b") and has_problem(server, "keys"))
    stranger.kill()
    bench = daemon(config, "--only", "bench")
    eventually(lambda: is_well(bench) and is_well(server) and server.status()["nodes"]["b"]["samples"])
    bench.process.send_signal(signal.SIGSTOP)  # which, like a pulled cable, closes nothing
    eventually(lambda: has_problem(server, "does not answer"))
    bench.process.send_signal(signal.SIGCONT)
    eventually(lambda: is_well(server))


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_recorder_that_cannot_write_is_one_and_fails_a_run_of_set_length(daemon):
    running = daemon(LIVE, "--seconds", PATIENCE)
    limit = psutil.Process(running.pid).rlimit
    limit(psutil.RLIMIT_FSIZE, (1_001, psutil.RLIM_INFINITY))
    eventually(lambda: has_problem(running, "disk: cannot write in"))
    limit(psutil.RLIMIT_FSIZE, (psutil.RLIM_INFINITY,) * 2)
    eventually(lambda: is_well(running))
    assert running.stop() == 1
    assert "samples could not be kept" in running.log


def test_a_recording_that_is_truncated_or_deleted_gives_way_to_a_new_one(daemon, tmp_path):
    running, folder = daemon(LIVE), tmp_path / "data"
    eventually((folder / "run-000001.sigmf-meta").exists)
    running.process.send_signal(signal.SIGSTOP)
    os.truncate(folder / "run-000001.sigmf-data", 400)
    running.process.send_signal(signal.SIGCONT)
    running.wait_for("run-000001.sigmf-data has been truncated, so a new recording has begun")
    assert (folder / "run-000001.sigmf-data").stat().st_size == 400
    folder.rename(tmp_path / "moved")
    eventually((folder / "run-000003.sigmf-meta").exists)
    assert running.stop() == 0
    (last,) = recordings(folder)
    assert_true_to_the_board(last)
    assert starts(last)[0][1] > 0
    assert "not recorded" not in running.log


def test_systemd_is_asked_for_time_to_start_and_drain_but_not_fed_while_a_node_hangs(
    daemon, write_config, tmp_path, systemd, monkeypatch
):
    def hear(words):
        while not systemd.recv(100).startswith(words):
            pass

    monkeypatch.setenv("WATCHDOG_USEC", "150000")
    running = daemon(write_config(a="LiveRamp", b="Held input='a'"), ready=False)
    hear(b"EXTEND_TIMEOUT_USEC=")
    (tmp_path / "setup").touch()
    hear(b"READY=1")
    systemd.settimeout(1)  # twenty feeds
    with pytest.raises(TimeoutError):
        hear(b"no such message")
    eventually(lambda: has_problem(running, "b: it has not returned"))
    systemd.settimeout(PATIENCE)
    (tmp_path / "process").touch()
    hear(b"WATCHDOG=1")
    running.process.terminate()
    hear(b"STOPPING=1")
    hear(b"EXTEND_TIMEOUT_USEC=")
    (tmp_path / "flush").touch()
    assert running.wait() == 0
