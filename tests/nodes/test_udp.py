import asyncio
import socket
import sys
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest

import nodes.udp
import nodes.udp.datagrams
import stream.trouble
from nodes import Udp
from stream import Bytes, Graph, GraphError, Sink
from stream.testing import Harness
from tests.daemon import eventually

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's sockets")


@pytest.fixture
def bound():
    """Makes sockets on loopback."""
    with ExitStack() as sockets:

        def make(host="127.0.0.1"):
            link = sockets.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            link.bind((host, 0))
            link.settimeout(30)
            return link

        yield make


@pytest.fixture
def address(bound):
    """A free one."""
    with bound() as link:
        return link.getsockname()


def name(link):
    return "{}:{}".format(*link.getsockname())


def placed(messages):
    return [(message.start, message.data) for message in messages]


class Keep(Sink):
    quick = True

    def setup(self):
        self.messages = []

    def process(self, chunk: Bytes) -> None:
        self.messages.append(chunk)


async def test_each_datagram_comes_by_itself(bound, address):
    board, largest = bound(), bytes(65_507 if sys.platform == "linux" else 9000)
    async with Harness(Udp(port=address[1])) as harness:
        for data in (b"one", b"", b"three", largest):
            board.sendto(data, address)
        assert placed(await harness.take(3)) == [(0, b"one"), (3, b"three"), (8, largest)]
        wanted = {"datagrams": 3, "bytes": 8 + len(largest), "ignored": 1, "sender": name(board)}
        assert wanted.items() <= harness.node.status().items()


@on_linux
async def test_a_datagram_is_dated_when_it_came_and_not_when_it_is_read(bound, address):
    board = bound()
    async with Harness(Udp(port=address[1])) as harness, asyncio.timeout(30):
        while True:  # Linux takes a moment to begin stamping
            before = time.time()
            board.sendto(b"x", address)
            after = time.time()
            time.sleep(0.02)  # holds the loop up
            [message] = await harness.take(1)
            if message.latest < after + 0.01:
                break
    assert before - 1e-5 <= message.arrival == message.latest


@on_linux
async def test_an_overflow_is_counted_and_skips_a_position(bound, address, monkeypatch):
    monkeypatch.setattr(nodes.udp.datagrams, "BUFFER_BYTES", [8192])
    board = bound()
    async with Harness(Udp(port=address[1])) as harness:
        for _ in range(100):
            board.sendto(bytes(1000), address)
        kept = await harness.flush()
        board.sendto(b"after", address)
        assert 0 < len(kept) < 100
        assert placed(await harness.take(1)) == [(1000 * len(kept) + 1, b"after")]
        assert harness.node.status()["overflows"] == 100 - len(kept)


async def test_a_second_sender_is_ignored_until_the_first_falls_silent(bound, address, monkeypatch, caplog):
    monkeypatch.setattr(nodes.udp, "HANDOVER_SECONDS", 1000)
    monkeypatch.setattr(stream.trouble, "APART_SECONDS", -1)
    first, second = bound(), bound()
    async with Harness(Udp(port=address[1])) as harness:
        for _ in range(3):
            first.sendto(b"a", address)
            second.sendto(b"b", address)
        first.sendto(b"a", address)
        assert placed(await harness.take(4)) == [(0, b"a"), (1, b"a"), (2, b"a"), (3, b"a")]
        news = f"datagrams from {name(second)} are ignored, since {name(first)} is sending"
        assert news in caplog.text
        assert harness.node.problems() == [f'{news}: give each board a "port" of its own']
        monkeypatch.setattr(nodes.udp, "HANDOVER_SECONDS", 0)
        second.sendto(b"b", address)
        assert placed(await harness.take(1)) == [(5, b"b")]
        assert {"ignored": 3, "sender": name(second)}.items() <= harness.node.status().items()


@on_linux
async def test_only_the_boards_host_is_heard_but_from_any_port(bound, address):
    async with Harness(Udp(port=address[1], board=name(bound()))) as harness:
        bound("127.0.0.2").sendto(b"stranger", address)
        bound().sendto(b"board", address)
        assert placed(await harness.take(1)) == [(0, b"board")]
        assert harness.node.status()["ignored"] == 1


async def test_the_start_command_is_repeated_while_the_board_is_silent(bound, address, monkeypatch):
    monkeypatch.setattr(nodes.udp, "REPEAT_SECONDS", 0.02)
    board = bound()
    async with Harness(Udp(port=address[1], board=name(board), start_command=r"go\n")) as harness:
        await harness.take(0)
        for _ in range(3):
            assert await asyncio.to_thread(board.recvfrom, 100) == (b"go\n", address)


def test_a_graph_starts_the_board_keeps_its_burst_and_stops_it(bound, address, monkeypatch):
    monkeypatch.setattr(nodes.udp, "REPEAT_SECONDS", 1000)
    board, sent = bound(), [bytes([number]) * 100 for number in range(200)]
    source = Udp(port=address[1], board=name(board), start_command="go", stop_command=r"\x00")
    with Graph().add("net", source).add("sink", sink := Keep(gather=0.1), input="net").start():
        assert board.recv(100) == b"go"
        for data in sent:
            board.sendto(data, address)
        eventually(lambda: len(sink.messages) == 200)
    assert board.recv(100) == b"\0"
    assert [message.data for message in sink.messages] == sent
    assert all(one.end == other.start for one, other in pairwise(sink.messages))


def test_a_port_in_use_is_an_error(bound):
    port = bound().getsockname()[1]
    with pytest.raises(GraphError, match=f"UDP port {port} of 127.0.0.1: the port is in use; stop"):
        Graph().add("net", Udp(port=port)).add("sink", Keep(), input="net").run(seconds=1)


@pytest.mark.parametrize(
    ("settings", "error"),
    [
        ({"start_command": "go"}, 'set board = "HOST:PORT"'),
        ({"board": "127.0.0.1"}, 'write "HOST:PORT"'),
        ({"board": "udp://127.0.0.1:5"}, 'write "HOST:PORT"'),
        ({"board": "127.0.0.1:70000"}, 'write "HOST:PORT"'),
        ({"board": "192.0.2.1:5"}, "cannot reach 127.0.0.1"),
        ({"board": "127.0.0.1:5", "start_command": r"\q"}, '"start_command": cannot understand'),
        ({"host": ""}, '"host" is empty'),
    ],
)
def test_the_check_refuses(settings, error):
    with pytest.raises(ValueError, match=error):
        Udp(port=5000, **settings).check([])
