import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import click
import psutil
import pytest

from nodes.commands import jobs
from nodes.commands.jobs import map_jobs


def invert(number):
    if number < 0:
        os._exit(1)
    return 1 / number


def announce_and_wait(_):
    os.write(1, b"%d\n" % os.getpid())
    time.sleep(600)


@pytest.mark.parametrize("processes", [1, 2])
def test_outcomes_come_in_order_and_a_failure_stops_nothing(processes):
    first, failure, last = map_jobs(invert, [2, 0, 4], processes)
    assert (first, type(failure), last) == (0.5, ZeroDivisionError, 0.25)


def test_an_item_that_kills_its_process_fails_alone():
    first, failure, last = map_jobs(invert, [2, -1, 4], 2)
    assert (first, isinstance(failure, Exception), last) == (0.5, True, 0.25)


def test_processes_do_not_outlive_a_killed_parent():
    script = f"from {__name__} import *; list(map_jobs(announce_and_wait, [1, 2], 2))"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[3], **pipes) as parent:
        assert all(psutil.pid_exists(int(parent.stdout.readline())) for _ in range(2))
        parent.kill()
        assert parent.communicate(timeout=60)[0] == b""  # The pipe ends only when its last writer has gone.


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(jobs, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(click.ClickException, match="no Dask scheduler answers"):
            list(map_jobs(invert, [1], scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}"))


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match="`cluster` extra"):
        list(map_jobs(invert, [1], scheduler="unused"))
