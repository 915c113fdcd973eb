import asyncio
import errno
import logging
import math
import os
import socket
import time
import tty

import pytest
import serial

import nodes.serial
import nodes.serial.latency
import nodes.serial.line
from nodes.commands.terminal import Terminal
from nodes.serial import Serial
from nodes.settings import command_bytes
from stream.testing import Harness, join


@pytest.fixture
def logged(caplog, monkeypatch):
    """Waits until the log holds some text, `times` times."""
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(nodes.serial, "RETRY_SECONDS", 0.01)

    async def wait(text, times=1):
        async with asyncio.timeout(30):
            while caplog.text.count(text) < times:
                await asyncio.sleep(0.005)

    return wait


class Board:
    """The far end of a pseudo-terminal, which stays readable while the port is closed."""

    def __init__(self):
        self.fd, self.port = os.openpty()
        tty.setraw(self.port)
        os.set_blocking(self.fd, False)
        self.path = os.ttyname(self.port)

    def send(self, data):
        assert os.write(self.fd, data) == len(data)

    def heard(self):
        try:
            return os.read(self.fd, 4096)
        except BlockingIOError:
            return b""

    async def hear(self, wanted):
        data = b""
        async with asyncio.timeout(30):
            while len(data := data + self.heard()) < len(wanted):
                await asyncio.sleep(0.002)
        assert data[: len(wanted)] == wanted


@pytest.fixture
def board():
    yield (board := Board())
    os.close(board.fd)
    os.close(board.port)


async def receive(harness, count):
    messages = []
    while sum(map(len, messages)) < count:
        messages += await harness.take(1)
    [message] = join(messages)
    return message.start, message.data


async def test_missing_at_the_start_then_unplugged_then_back(tmp_path, logged):
    link, everything = tmp_path / "board", bytes(range(256))
    async with Harness(Serial(device=str(link))) as harness:
        await harness.take(0)
        await logged("no such device")
        with Terminal(link) as terminal:
            await logged("opened")
            terminal.send(everything)
            assert await receive(harness, 256) == (0, everything)
        await logged("waiting for it to come back")
        assert harness.node.status() == {"connected": False, "bytes": 256, "disconnects": 1}
        with Terminal(link) as terminal:
            await logged("opened", times=2)
            terminal.send(b"again")
            assert await receive(harness, 5) == (257, b"again")


async def test_follows_a_link_to_another_device(tmp_path, logged):
    link = tmp_path / "board"
    with Terminal(link):
        async with Harness(Serial(device=str(link))) as harness:
            await harness.take(0)
            await logged("opened")
            with Terminal(link) as second:
                await logged("opened", times=2)
                second.send(b"moved")
                assert await receive(harness, 5) == (1, b"moved")


async def test_what_waited_from_before_the_opening_comes_by_itself_and_undated(board):
    early, before = bytes(range(256)) * 40, time.time()  # more than one read gives
    board.send(early)
    async with Harness(Serial(device=board.path, start_command="go")) as harness:
        await harness.take(0)
        await board.hear(b"go")
        board.send(b"fresh")
        old, new = await harness.take(2)
    assert (old.start, old.data, new.start, new.data) == (0, early, 10_240, b"fresh")
    assert math.isnan(old.latest)
    assert before <= old.arrival <= new.latest <= time.time()


async def test_silence_names_the_likely_causes(logged, monkeypatch):
    monkeypatch.setattr(nodes.serial, "SILENT_SECONDS", 0.05)
    with Terminal() as terminal:
        async with Harness(Serial(device=terminal.path)) as harness:
            await harness.take(0)
            await logged("is silent: check that the board is sending")
            terminal.send(b"awake")
            assert await receive(harness, 5) == (0, b"awake")


async def test_a_port_in_use_is_not_shared(logged):
    with Terminal() as terminal, serial.Serial(terminal.path, exclusive=True):
        async with Harness(Serial(device=terminal.path)) as harness:
            await harness.take(0)
            await logged("another program is using it")


async def test_no_permission_names_the_remedy(logged, monkeypatch, tmp_path):
    def refuse(*_):  # root may open anything, so a file's mode would not do
        raise PermissionError(errno.EACCES, "Permission denied")

    async with Harness(Serial(device=str(tmp_path / "board"))) as harness:
        with monkeypatch.context() as patch:
            patch.setattr(os, "open", refuse)
            await harness.take(0)
            await logged('permission denied; run "sudo usermod -aG dialout $USER"')


async def test_a_file_is_not_a_port(logged):
    async with Harness(Serial(device=__file__)) as harness:
        await harness.take(0)
        await logged("check that it is a serial port")


async def test_asks_the_adapter_for_low_latency(logged, monkeypatch):
    asked = []
    monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, on: asked.append(on))
    with Terminal() as terminal:
        async with Harness(Serial(device=terminal.path)) as harness:
            await harness.take(0)
            await logged("opened")
    assert asked == [True]


async def test_a_latency_timer_that_stays_long_is_warned_of(board, logged, monkeypatch, tmp_path):
    (timer := tmp_path / board.path.split("/")[-1] / "latency_timer").parent.mkdir()
    timer.write_text("16\n")
    monkeypatch.setattr(nodes.serial.latency, "LINUX_ADAPTERS", tmp_path)
    async with Harness(Serial(device=board.path)) as harness:
        await harness.take(0)
        await logged(f"adds up to 16 ms of latency: write 1 to {timer}")


async def test_a_gateway_that_is_down_then_hangs_up_then_returns(logged):
    greetings = iter([b"first", b"second"])

    def greet(_, writer):
        writer.write(next(greetings, b""))
        writer.close()

    listener = socket.socket()
    listener.bind(("127.0.0.1", 0))
    async with Harness(Serial(device=f"socket://127.0.0.1:{listener.getsockname()[1]}")) as harness:
        await harness.take(0)
        await logged("check the gateway's address")
        async with await asyncio.start_server(greet, sock=listener):
            assert await receive(harness, 5) == (0, b"first")
            assert await receive(harness, 6) == (6, b"second")


@pytest.mark.parametrize("device", ["socket://127.0.0.1", "socket://127.0.0.1:port", "loop://"])
def test_other_urls_are_refused(device):
    with pytest.raises(ValueError, match="socket://HOST:PORT"):
        Serial(device=device).check([])


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("start", b"start"),
        (r"a\r\n\t", b"a\r\n\t"),
        ("a\r\n", b"a\r\n"),
        (r"\x00\xfF\x411", b"\x00\xffA1"),
        (r"\\n\\\x5cn", b"\\n\\\\n"),
        ("µ", b"\xc2\xb5"),
    ],
)
def test_escapes(text, data):
    assert command_bytes(text) == data


@pytest.mark.parametrize("text", [r"\q", r"\x4", r"\xZZ", "go\\", r"\0", "\\\n", r"\µ"])
def test_a_bad_escape_is_refused_by_the_check(text):
    with pytest.raises(ValueError, match=r'(?s)"stop_command": cannot understand .* the escapes are'):
        Serial(device="x", stop_command=text).check([])


def test_a_gateway_has_no_control_lines():
    with pytest.raises(ValueError, match="do not reach a gateway"):
        Serial(device="socket://127.0.0.1:1", rts="send").check([])


async def test_commands_surround_every_opening(board, logged):
    node = Serial(device=board.path, start_command=r"\x01go\n", stop_command="halt", reopen_after=0.05)
    async with Harness(node) as harness:
        await harness.take(0)
        await board.hear(b"\x01go\nhalt\x01go\n")


async def test_the_start_command_is_repeated_past_a_banner_until_the_board_sends(board, logged, monkeypatch):
    monkeypatch.setattr(nodes.serial, "REPEAT_SECONDS", 0.05)
    monkeypatch.setattr(nodes.serial, "BANNER_SECONDS", 1000)
    monkeypatch.setattr(nodes.serial, "SILENT_SECONDS", 1000)
    async with Harness(Serial(device=board.path, start_command="g", stop_command="h")) as harness:
        await harness.take(0)
        await board.hear(b"gg")  # which the boot loader swallows
        board.send(b"ready\n")
        await receive(harness, 6)
        board.heard()
        await board.hear(b"g")
        board.send(bytes(5000))
        await receive(harness, 5000)
        board.heard()
        monkeypatch.setattr(nodes.serial, "SILENT_SECONDS", 0.2)
        await logged("is silent")
    assert board.heard() == b"h"


async def test_a_few_bytes_count_as_an_answer_once_the_boot_is_over(board, logged, monkeypatch):
    monkeypatch.setattr(nodes.serial, "REPEAT_SECONDS", 0.05)
    monkeypatch.setattr(nodes.serial, "BANNER_SECONDS", 0.1)
    monkeypatch.setattr(nodes.serial, "SILENT_SECONDS", 1000)
    async with Harness(Serial(device=board.path, start_command="g")) as harness:
        await harness.take(0)
        await board.hear(b"ggggg")  # so it goes on past the boot, while nothing has come
        board.send(b"1\n")
        await receive(harness, 2)
        board.heard()
        monkeypatch.setattr(nodes.serial, "SILENT_SECONDS", 0.2)
        await logged("is silent")
    assert board.heard() == b""


async def test_a_board_that_takes_no_command_does_not_hang_the_stop(board, logged, monkeypatch):
    monkeypatch.setattr(nodes.serial.line, "SEND_SECONDS", 0.05)
    async with Harness(Serial(device=board.path, stop_command="h" * 100_000)) as harness:
        await harness.take(0)
        await logged("opened")
    await logged("the device does not take it")
    assert harness.node.status()["connected"] is False


async def test_a_gateway_gets_both_commands_though_it_is_still_sending():
    heard = asyncio.get_running_loop().create_future()

    async def serve(reader, writer):
        start = await reader.readexactly(3)
        writer.write(bytes(1 << 22))
        heard.set_result((start, await reader.read()))  # which raises if the connection is reset
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        device = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with Harness(Serial(device=device, start_command=r"go\n", stop_command="halt")) as harness:
            await harness.take(1)
        assert await asyncio.wait_for(heard, 30) == (b"go\n", b"halt")
