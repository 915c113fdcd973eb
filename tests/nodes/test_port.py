"""The port itself, and the serial source in a graph, where it shares a thread with other nodes."""

import errno
import fcntl
import gc
import os
import signal
import struct
import subprocess
import sys
import termios
import threading
import time
import tty

import numpy as np
import pytest
from serial.serialposix import BOTHER, TCGETS2

from nodes.commands.terminal import Terminal
from nodes.serial import Serial
from nodes.serial.port import PORT_ERRORS, open_port
from stream import Bytes, Graph, Sink
from tests.daemon import eventually

MUCH = np.random.default_rng(0).bytes(500_000)  # far more than a terminal holds, so writing it needs a reader


class Keep(Sink):
    quick = True

    def setup(self):
        self.messages, self.reached, self.may_go_on = [], threading.Event(), threading.Event()

    def process(self, chunk: Bytes) -> None:
        self.reached.set()
        self.may_go_on.wait()
        self.messages.append(chunk)

    @property
    def data(self):
        return b"".join(message.data for message in self.messages)


def reading(device, sink):
    graph = Graph().add("port", Serial(device=device)).add("sink", sink, input="port").start()
    eventually(lambda: graph.status()["nodes"]["port"]["connected"])
    return graph


@pytest.mark.parametrize("gather", [0, 0.02])
def test_a_node_that_holds_up_the_shared_thread_costs_no_byte(gather):
    board, port = os.openpty()
    tty.setraw(port)
    with reading(os.ttyname(port), sink := Keep(gather=gather)), open(board, "wb", 0) as wire:  # noqa: PTH123
        wire.write(MUCH[:1])
        sink.reached.wait()
        before, rest = time.time(), memoryview(MUCH)[1:]
        while rest:
            rest = rest[wire.write(rest) :]
        after = time.time()
        sink.may_go_on.set()
        eventually(lambda: len(sink.data) == len(MUCH))
    os.close(port)
    assert sink.data == MUCH
    assert sink.messages[0].arrival < before
    assert sink.messages[1].arrival < after  # when the bytes came, and not when the node got to them


def test_bytes_that_are_still_being_gathered_come_out_at_a_stop():
    with Terminal() as terminal, reading(terminal.path, sink := Keep(gather=1)) as graph:
        sink.may_go_on.set()
        terminal.send(b"first")
        eventually(lambda: sink.data)
        terminal.send(b" and last")
        inbox = graph.nodes["port"]._inbox
        eventually(lambda: inbox.data or inbox.port._held or len(sink.data) > 5)
        graph.stop()
        graph.wait()
    assert sink.data == b"first and last"


def test_a_port_that_is_unplugged_while_gathering_is_opened_again(tmp_path):
    link = tmp_path / "board"
    with Terminal(link) as terminal:
        graph = reading(str(link), sink := Keep(gather=0.05))
        sink.may_go_on.set()
        for count in (1, 2, 3):
            terminal.send(b"a")
            eventually(lambda count=count: len(sink.data) == count)
    with graph, Terminal(link) as terminal:
        eventually(lambda: terminal.has_reader)
        terminal.send(b"b")
        eventually(lambda: sink.data == b"aaab")
    assert sink.messages[-1].start == 4


def test_a_port_that_is_forgotten_is_released():
    with Terminal() as terminal:
        open_port(terminal.path, 115_200, "N")
        eventually(lambda: (gc.collect(), not terminal.has_reader)[1])


def test_bytes_that_the_watching_thread_took_first_are_not_left_waiting(monkeypatch):
    monkeypatch.setattr("nodes.serial.RETRY_SECONDS", 1000)  # or its slow timer would find them
    with Terminal() as terminal, reading(terminal.path, sink := Keep()) as graph:
        sink.may_go_on.set()
        inbox = graph.nodes["port"]._inbox
        eventually(lambda: inbox._is_awaited)
        inbox._loop.call_soon_threadsafe(inbox._transport.pause_reading)  # so the loop cannot be first
        eventually(lambda: not inbox._transport._has_reader)
        terminal.send(b"late")
        eventually(lambda: sink.data == b"late")


def test_a_graph_that_stops_sends_the_stop_command():
    with Terminal() as terminal:
        port = Serial(device=terminal.path, start_command="go ", stop_command="halt")
        with Graph().add("port", port).add("sink", Keep(), input="port").start() as graph:
            eventually(lambda: graph.status()["nodes"]["port"]["connected"])
        assert os.read(terminal.fileno(), 100).endswith(b"halt")


READ_ONCE = """
import select, sys
from nodes.serial.port import open_port
port = open_port(sys.argv[1], 115_200, "N")
print(flush=True)
while not (data := port.read(100)):
    select.select([port], [], [], 0.01)
print(data.decode(), port.arrival)
"""


def test_bytes_that_came_while_the_process_was_stopped_are_not_dated_later():
    with Terminal() as terminal:
        command = [sys.executable, "-c", READ_ONCE, terminal.path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as reader:
            reader.stdout.readline()
            reader.send_signal(signal.SIGSTOP)
            os.waitpid(reader.pid, os.WUNTRACED)
            sent = time.time()
            terminal.send(b"old")
            time.sleep(0.2)  # the length of the stop
            reader.send_signal(signal.SIGCONT)
            data, arrival = reader.stdout.read().split()
    assert data == "old"
    assert sent - 5 < float(arrival) <= sent


@pytest.mark.parametrize(("held_up", "is_fresh"), [(10, True), (1000, False)])
def test_a_read_dates_its_bytes_now_unless_the_watch_is_overdue(held_up, is_fresh):
    with Terminal() as terminal, open_port(terminal.path, 115_200, "N") as port, port._lock:
        port.patience, port.read_at = 20, (looked := time.time() - held_up)
        terminal.send(b"x")
        before = time.time()
        assert port.read() == b"x"
        assert port.arrival >= before if is_fresh else port.arrival == looked


def kernel_rates(port):
    return struct.unpack("11I", fcntl.ioctl(port.fileno(), TCGETS2, bytes(44)))[9:]


def test_any_rate_is_set_though_the_c_library_refuses_the_flag_for_it(monkeypatch):
    def like_glibc_2_42(fd, when, settings, real=termios.tcsetattr):
        if BOTHER in settings[4:6]:
            raise termios.error(errno.EINVAL, "Invalid argument")
        real(fd, when, settings)

    monkeypatch.setattr(termios, "tcsetattr", like_glibc_2_42)
    with Terminal() as terminal, open_port(terminal.path, 250_000, "N") as port:
        assert kernel_rates(port) == (250_000, 250_000)
        for rate in (4_500_000, 115_200, 74_880, 3_000_000):
            port.baudrate = rate
            assert (port.baudrate, *kernel_rates(port)) == (rate, rate, rate)


@pytest.fixture
def cp2102(monkeypatch):
    """Makes every terminal report at most 1,000,000 baud, as that adapter's driver does."""

    def ioctl(fd, request, words=0, real=fcntl.ioctl):
        result = real(fd, request, words)
        if request == TCGETS2:
            words[9] = words[10] = min(words[10], 1_000_000)
        return result

    monkeypatch.setattr(fcntl, "ioctl", ioctl)


def test_a_rate_that_the_adapter_changes_is_refused(cp2102):
    with Terminal() as terminal, open_port(terminal.path, 1_020_000, "N") as port:  # which is near enough
        for _ in range(2):
            with pytest.raises(PORT_ERRORS, match="runs at 1,000,000 baud when it is asked for 1,050,000"):
                port.baudrate = 1_050_000
        port.baudrate = 115_200


def test_a_refused_rate_is_the_nodes_problem(cp2102):
    with Terminal() as terminal:
        port = Serial(device=terminal.path)
        with Graph().add("port", port).add("sink", Keep(), input="port").start():
            eventually(port.problems)
            assert port.problems() == [
                f"cannot open {terminal.path}: the adapter runs at 1,000,000 baud when it is asked for "
                "3,000,000; choose a rate that it has, here and on the board, or use another adapter"
            ]


@pytest.fixture
def changes(monkeypatch):
    """Gives terminals control lines, which start on. Lists each new (DTR, RTS), with its time."""
    listed = [((True, True), 0.0)]

    def ioctl(fd, request, argument=0, real=fcntl.ioctl):
        if request not in (termios.TIOCMBIS, termios.TIOCMBIC):
            return real(fd, request, argument)
        [mask], (dtr, rts), is_on = struct.unpack("I", argument), listed[-1][0], request == termios.TIOCMBIS
        lines = is_on if mask & termios.TIOCM_DTR else dtr, is_on if mask & termios.TIOCM_RTS else rts
        if lines != listed[-1][0]:
            listed.append((lines, time.monotonic()))

    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    return listed


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, []),
        ({"dtr": False}, [(False, True)]),
        ({"dtr": False, "rts": False}, [(True, False), (False, False)]),
        ({"rts": "send", "stop_command": "h"}, [(True, False), (True, True), (True, False)]),
    ],
)
def test_the_control_lines_change_no_more_than_they_must(changes, settings, expected):
    with Terminal() as terminal:
        port = Serial(device=terminal.path, **settings)
        with Graph().add("port", port).add("sink", Keep(), input="port").start():
            eventually(lambda: port.status()["connected"])
    assert [lines for lines, _ in changes[1:]] == expected


def test_rts_is_on_for_as_long_as_a_command_takes(changes):
    with Terminal() as terminal, open_port(terminal.path, 1200, "N", rts="send") as port:
        assert port.write(b"twelve bytes") == 12
        assert os.read(terminal.fileno(), 100) == b"twelve bytes"
    (raised, on), (lowered, off) = changes[-2:]
    assert (raised, lowered) == ((True, True), (True, False))
    assert off - on >= 0.1


def test_the_lines_of_a_port_in_use_are_left_alone(changes):
    with Terminal() as terminal, open_port(terminal.path, 9600, "N"), pytest.raises(BlockingIOError):
        open_port(terminal.path, 9600, "N", dtr=False, rts=False)
    assert len(changes) == 1
