import asyncio

import aiohttp
import numpy as np
import pytest

from nodes.scope import Scope
from nodes.scope.daemon import DaemonView
from nodes.scope.recent import Recent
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
    count = len(data) // 19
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
        assert (description["threshold"], unpack(data)[1], data[-2]) == (threshold, [folded], marks)


async def test_with_no_tab_open_no_chunk_is_looked_at(scope, http):
    scope.process(object())
    async with http.ws_connect("/stream") as tab:
        await update(tab)
        with pytest.raises(AttributeError):
            scope.process(object())
    await asyncio.to_thread(eventually, lambda: scope.status()["tabs"] == 0)
    scope.process(object())


async def test_the_latest_whole_burst_is_measured_and_only_once():
    recent, wave = Recent(), np.sin(0.3 * np.arange(600))
    for start, amplitude, count in (0, 1, 600), (1000, 2, 600), (2007, 3, 100):
        recent.add(Chunk(amplitude * wave[:count], start, 1000, meta={"burst": 600}))
    assert recent.figures(0) is None
    await (work := recent._work)
    assert recent.figures(0)["sine"]["amplitude"] == pytest.approx(2)
    assert recent._work is work
    recent.add(Chunk(wave, 0, 1000, run=7))
    assert recent.figures(0) is None
    recent.close()


def test_a_board_is_told_only_where_its_channel_is_certain():
    one = {
        "locked": True,
        "anchored": True,
        "step": 2.1,
        "step_uncertainty": 0.1,
        "settling": 0.0,
        "level_minus_1": -2.1,
    }
    two = {"locked": True, "anchored": True, "locked_1": True, "step_1": 2.2, "level_plus_1_1": 2.2}
    two |= {"step_2": 2.3, "settling_2": 1e-6, "level_plus_1_2": 2.3, "level_minus_2_2": -4.6}
    inputs = {"filter": ["one"], "select": ["two"], "mix": ["one", "two"], "far": ["elsewhere"]}
    nodes = {"one": one, "two": two} | {name: {} for name in inputs}

    def board(source, channel=0):
        status = {"nodes": nodes, "inputs": inputs | {"scope": [source]}}
        return DaemonView(status, "scope").report(channel)["board"]

    assert (
        board("one")
        == board("filter")
        == {"step": 2.1, "step_uncertainty": 0.1, "settling": 0, "levels": [(-1, -2.1)]}
    )
    assert board("two", 1) == {
        "step": 2.3,
        "step_uncertainty": None,
        "settling": 1e-6,
        "levels": [(-2, -4.6), (1, 2.3)],
    }
    assert board("select") is board("mix") is board("far") is None
