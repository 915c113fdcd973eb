import asyncio

import aiohttp
import numpy as np
import pytest

from nodes.scope import Scope
from nodes.scope.update import pack
from stream import Chunk
from stream.testing import Harness
from tests.daemon import eventually
from tests.network import ramp


@pytest.fixture
async def scope():
    async with Harness(Scope(port=0)) as harness:
        yield harness.node


@pytest.fixture
async def http(scope):
    async with aiohttp.ClientSession(scope.url) as session:
        yield session


def unpack(data):
    count = len(data) // 18
    values, folded = np.frombuffer(data, "<f8", 2 * count).reshape(2, -1).tolist()
    return values, folded, list(data[16 * count : 17 * count])


async def update(tab):
    await tab.send_str("0")
    return await tab.receive_json(), unpack(await tab.receive_bytes())


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # through an ssh tunnel
        ({"Host": "[::1]"}, 200),
        ({"Host": "site.example"}, 403),
        ({"Host": "localhost.site.example:80", "Origin": "http://localhost.site.example:80"}, 403),
        ({"Origin": "http://site.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
async def test_a_foreign_host_or_origin_is_refused(http, headers, status):
    assert (await http.get("/", headers=headers)).status == status
    if status == 403:
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await http.ws_connect("/stream", headers=headers)


async def test_only_the_page_is_served(http):
    assert (await http.get("/main.js")).content_type == "text/javascript"
    assert (await http.get("/server.py")).status == 404


async def test_a_port_in_use_is_an_error_only_if_it_was_asked_for(scope, monkeypatch):
    port = int(scope.url.strip("/").rpartition(":")[2])
    with pytest.raises(ValueError, match=f"port {port}: it is already in use"):
        await Scope(port=port).setup()
    monkeypatch.setattr("nodes.scope.server.DEFAULT_PORT", port)
    async with Harness(Scope()) as other:
        assert other.node.url != scope.url


async def test_a_slow_tab_loses_its_own_oldest_and_a_closed_one_is_forgotten(scope, http):
    async with http.ws_connect("/stream", max_msg_size=0) as slow, http.ws_connect("/stream") as quick:
        step, end = 100_000, 1_500_000
        for start in range(0, end, step):
            scope.process(ramp(start, step))
            description, (values, _, _) = await update(quick)
            assert (values[0], len(values), description["skipped"]) == (start, step, False)
        description, (values, _, _) = await update(slow)
        assert description["skipped"]
        assert 0 < values[0] < values[-1] == end - 1
    await asyncio.to_thread(eventually, lambda: scope.status()["tabs"] == 0)


def test_an_update_holds_one_channel_and_its_folded_input():
    fields = {"trusted": [[True, False]], "tracks": {"folds": [[1, -2]]}, "meta": {"threshold": 1.0}}
    description, data = pack([Chunk([[2.5, -4.25]], start, 10, **fields) for start in (0, 5)], channel=7)
    assert (description["channel"], description["stretches"]) == (1, [(0, 1), (5, 1)])
    assert unpack(data) == ([-4.25] * 2, [-0.25] * 2, [0, 0])


def test_i_and_q_are_channels():
    chunk = Chunk([2.5 + 4.25j], 0, 10, tracks={"folds": [1 + 2j]}, meta={"threshold": 1.0})
    description, data = pack([chunk], channel=1)
    assert description["channels"] == ["1 I", "1 Q"]
    assert unpack(data) == ([4.25], [0.25], [1])


def test_an_update_never_mixes_two_runs_and_needs_no_threshold():
    description, data = pack([ramp(0, 2, run=1), ramp(5, 1, run=2, meta={"threshold": "high"})], channel=0)
    assert (description["run"], description["threshold"], description["unfolded"]) == ("2", None, False)
    assert unpack(data) == ([5], [5], [1])


def test_each_channel_has_its_own_threshold_and_marks():
    tracks = {
        "folds": [[1j, 2]],
        "breaks": [[True, False]],
        "over_range": [[True, False]],
        "anchored": [[False, True]],
    }
    chunk = Chunk([[2.5j, 2.25]], 0, 10, tracks=tracks, meta={"threshold_1": 1.0, "threshold_2": 0.5})
    for channel, threshold, folded, marks in (1, 1.0, 0.5, 0b101), (2, 0.5, 0.25, 0b010):
        description, data = pack([chunk], channel)
        assert (description["threshold"], unpack(data)[1], data[-1]) == (threshold, [folded], marks)
