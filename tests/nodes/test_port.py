"""The serial source in a graph, where it shares a thread with other nodes."""

import gc
import os
import threading
import time
import tty

import numpy as np
import pytest

from nodes.commands.terminal import Terminal
from nodes.port import open_port
from nodes.serial import Serial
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
