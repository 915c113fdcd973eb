import asyncio

import numpy as np
import pytest
import zmq

from nodes.console import Console
from nodes.publish import Publish, encode_raw
from stream import Chunk, subscribe, wire
from stream.network import keys
from stream.testing import Harness, drive
from tests.daemon import PATIENCE, eventually
from tests.network import ANY_PORT, ramp, read_to

GRAPH = """
nodes.board = {{type = "simulated", paced = false, seconds = 1}}
nodes.frames = {{type = "frames", input = "board", rate = 102_400}}
nodes.out = {{type = "publish", input = "frames", endpoint = "{endpoint}", wait_for = 1{more}}}
"""


def test_a_subscriber_gets_every_sample_from_two_runs_of_a_daemon_with_keys(daemon, tmp_path):
    public, secret = keys.create(tmp_path / "pair")
    (config := tmp_path / "graph.toml").write_text(
        GRAPH.format(endpoint=ANY_PORT, more=', key = "pair.key_secret", allow = ["pair.key"]')
    )
    first = daemon(config, ready=False)
    address = first.wait_for(r"publishing on (\S+),")[1]
    chunks = subscribe(address, PATIENCE, key=secret, server_key=public)
    assert first.wait() == 0
    assert daemon(config, "--set", f"out.endpoint={address}", ready=False).wait() == 0
    runs = [read_to(chunks, 102_400) for _ in range(2)]
    assert [sum(map(len, run)) for run in runs] == [102_400, 102_400]
    assert len({chunk.run for run in runs for chunk in run}) == 2


def test_a_port_in_use_is_one_line_and_a_daemon_that_waits_can_be_stopped(daemon):
    waiting = daemon(GRAPH.format(endpoint=ANY_PORT, more=""), ready=False)
    second = daemon(GRAPH.format(endpoint=waiting.wait_for(r"publishing on (\S+),")[1], more=""), ready=False)
    assert second.wait() == 1
    assert second.log.count("\n") == 1
    assert second.wait_for("out: cannot bind .* already in use")
    assert waiting.stop() == 0


async def bound(node):
    await asyncio.to_thread(eventually, lambda: node.address != ANY_PORT)
    return node.address


async def publish(node, chunks):
    async with Harness(node) as harness:
        for chunk in chunks:
            await harness.push(chunk)


async def test_the_start_waits_for_every_subscriber_so_that_none_misses_a_sample():
    node = Publish(endpoint=ANY_PORT, wait_for=2)
    running = asyncio.create_task(publish(node, [ramp(0), ramp(256)]))
    first = subscribe(await bound(node), PATIENCE)
    await asyncio.to_thread(eventually, lambda: node.status()["subscribers"] == 1)
    assert not running.done()
    second = subscribe(node.address, PATIENCE)
    await running
    assert [next(chunks).start for chunks in (first, first, second, second)] == [0, 256, 0, 256]


async def test_a_wait_that_is_cancelled_releases_the_port():
    node = Publish(endpoint=ANY_PORT, wait_for=1)
    running = asyncio.create_task(publish(node, []))
    address = await bound(node)
    running.cancel()
    await asyncio.wait([running])
    await publish(Publish(endpoint=address), [])


async def test_a_stock_socket_reads_it_and_one_that_never_reads_cannot_hold_up_the_end(monkeypatch):
    monkeypatch.setattr("stream.network.publisher.LINGER_SECONDS", 1)
    node = Publish(endpoint=ANY_PORT, wait_for=1)
    running = asyncio.create_task(publish(node, [ramp(start << 20, 1 << 20) for start in range(4)]))
    with zmq.Context() as context, context.socket(zmq.SUB) as stock:
        stock.rcvhwm, stock.rcvtimeo, stock.linger = 1, PATIENCE * 1000, 0
        stock.subscribe(b"")
        stock.connect(await bound(node))
        await running
        assert wire.decode(stock.recv()).samples.tolist() == list(range(4096))


def test_an_open_address_is_refused_by_the_check():
    with pytest.raises(ValueError, match="insecure = true"):
        Publish(endpoint="tcp://*:5555").check([])


@pytest.mark.parametrize("samples", [[1, 2, 3, 4], [[1.0, 2.0], [3.0, 4.0]], [1 + 2j, 3 + 4j]])
def test_raw_is_interleaved_float32(samples):
    assert np.frombuffer(encode_raw(Chunk(samples, 0, 1)), "<f4").tolist() == [1, 2, 3, 4]


def test_the_console_prints_at_once_and_accounts_for_the_rest_at_the_end(capsys):
    drive(Console(interval=1000), [ramp(0), ramp(256), ramp(1000)])
    first, last = (" ".join(line.split()) for line in capsys.readouterr().out.splitlines())
    assert "256 samples" in first
    assert "512 samples" in last
    assert "peak 1255 V trusted 100.0 % lost 488" in last
