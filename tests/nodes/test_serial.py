import asyncio
import errno
import logging
import os
import socket

import pytest
import serial

import nodes.serial
from nodes.commands.terminal import Terminal
from nodes.serial import Serial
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


async def test_opening_keeps_what_has_already_arrived():
    with Terminal() as terminal:
        os.write(terminal.fileno(), b"early")
        async with Harness(Serial(device=terminal.path)) as harness:
            assert await receive(harness, 5) == (0, b"early")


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
