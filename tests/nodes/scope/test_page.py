"""The page, in headless Chromium."""

import contextlib
import functools
import re
import shutil

import numpy as np
import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from nodes.scope.server import ScopeServer
from stream import Chunk
from stream.network.publisher import Publisher
from tests.daemon import PATIENCE, Daemon
from tests.network import ANY_PORT, heard, require

RATE = 102_400
INKS = {"signal": (79, 214, 232), "folded": (242, 178, 78), "untrusted": (255, 100, 116)}
INKS |= {"break": (242, 123, 229), "over range": (255, 225, 77), "anchored": (95, 224, 160)}

# For each column of a canvas, the highest row that is painted in an ink, or null.
OUTLINE = """(canvas, ink) => {
    const { width, height, data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const inked = (at) => data[at + 3] > 100 && ink.every((level, i) => Math.abs(data[at + i] - level) < 12);
    return Array.from({ length: width }, (_, x) => {
        for (let y = 0; y < height; y++) if (inked(4 * (y * width + x))) return y;
        return null;
    });
}"""

expect.set_options(timeout=PATIENCE * 1000)
pytestmark = pytest.mark.asyncio(loop_scope="module")
fixture = functools.partial(pytest_asyncio.fixture, loop_scope="module")


@fixture(scope="module")
async def browser():
    require(chromium := shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=chromium)


@fixture
async def page(browser):
    page, errors = await browser.new_page(viewport={"width": 1200, "height": 700}), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("websocket", lambda socket: setattr(page, "socket", socket))
    yield page
    await page.close()
    assert not errors


@fixture
async def server(page):
    server = ScopeServer("<img src=x> & <b>bold</b>")
    await server.start(0)
    await page.goto(server.url)
    await expect(page.locator("#lock")).to_contain_text("No signal")
    yield server
    await server.stop()


def tones(start, count, **fields):
    """Two tones that cross any level several times a period."""
    time = np.arange(start, start + count) / RATE
    samples = 3 * np.sin(2 * np.pi * 500 * time) + 7 * np.sin(2 * np.pi * 3500 * time)
    folds = np.rint(samples / 2).astype(np.int32)
    return Chunk(samples, start, RATE, tracks={"folds": folds}, meta={"threshold": 1.0}, **fields)


def levelled(samples, rate=RATE, **flags):
    """As an unfolder gives them. A flag that is not given is never set."""
    tracks = {
        name: flags.get(name, np.zeros(samples.shape, bool)) for name in ("breaks", "anchored", "over_range")
    }
    trusted = flags.get("trusted", ~tracks["over_range"])
    tracks["folds"] = np.rint(samples / 2).astype(np.int32)
    return Chunk(samples, 0, rate, trusted=trusted, tracks=tracks, meta={"threshold": 1.0})


async def show(server, page, *chunks):
    """Returns once the page has drawn the chunks."""
    for chunk in chunks:
        server.show(chunk)
    # Each request comes once an update is in, so three leave no doubt that the one with these chunks is.
    for _ in range(3):
        await page.socket.wait_for_event("framesent")
    await page.evaluate("new Promise(requestAnimationFrame)")


async def outline(page, ink, canvas="#traces"):
    await page.evaluate("new Promise(requestAnimationFrame)")
    return np.array(await page.locator(canvas).evaluate(OUTLINE, INKS[ink]), float)


async def saved(page):
    async with page.expect_download() as download:
        await page.click("#save")
    return np.genfromtxt(await (await download.value).path(), delimiter=",", names=True)


@contextlib.contextmanager
def scope_of(*arguments):
    """Runs a command, and gives the address of its scope."""
    daemon = Daemon(*arguments)
    try:
        yield daemon.wait_for(r"http://\S+/")[0]
        assert daemon.stop() == 0, daemon.log
    finally:
        daemon.kill()


async def test_the_real_demo_is_on_the_page(page):
    with scope_of("demo", "--scope-port", "0", "--endpoint", ANY_PORT) as url:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        await page.goto(url)
        await expect(page.locator("#lock")).to_contain_text("Locked")
        await expect(page.locator("#rate")).to_contain_text("102.4 kHz")
        await expect(page.locator("#sweep")).to_have_text("Triggered")
        await page.click("#pause")
    assert all(address.startswith(url) for address in requested)
    drawn, rows = await outline(page, "signal"), await saved(page)
    assert rows["value"].max() > 5 > 2 > abs(rows["folded"]).max()
    drawn = drawn[np.isfinite(drawn)]
    wanted = np.interp(np.linspace(0, len(rows), len(drawn)), np.arange(len(rows)), rows["value"])
    assert np.corrcoef(-drawn, wanted)[0, 1] > 0.95
    assert np.isfinite(await outline(page, "folded")).sum() > 300


async def test_the_scope_command_shows_a_running_daemon(page):
    with (
        contextlib.closing(Publisher(ANY_PORT)) as publisher,
        scope_of("scope", publisher.address, "--port", "0") as url,
    ):
        await page.goto(url)
        await expect(page.locator("#lock")).to_contain_text("No signal")
        await expect(page.locator("#title")).to_have_text(publisher.address)
        heard(publisher, subscribers=1)
        publisher.send(tones(0, 4096))
        await expect(page.locator("#peak")).to_contain_text("9.7 ×")


async def test_the_trigger_holds_two_tones_still_and_without_it_they_move(server, page):
    async def sweeps(first):
        for start in range(first, first + 5 * 3001, 3001):
            await show(server, page, tones(start, 3001))
            yield await outline(page, "signal")

    assert np.nanmax(np.ptp([sweep async for sweep in sweeps(0)], axis=0)) <= 4
    await page.select_option("#trigger", "off")
    assert np.nanmax(np.ptp([sweep async for sweep in sweeps(5 * 3001)], axis=0)) > 50


async def test_doubts_and_gaps_are_caught_marked_and_saved_as_they_are(server, page):
    await page.select_option("#trigger", "fault")
    first = 2**40
    doubtful = tones(first, 1000, trusted=np.arange(1000) < 950)
    await show(server, page, doubtful, tones(first + 1100, 1000))
    await expect(page.locator("#pause")).to_have_text("Resume")

    rows = await saved(page)
    index = np.r_[950 - 256 : 1000, 1100 : 950 + 256]
    assert np.array_equal(rows["time"], (first + index) / RATE)
    assert np.array_equal(rows["value"], tones(first, 2000).samples[index])
    assert np.array_equal(rows["value"] - 2 * rows["fold"], rows["folded"])
    assert np.array_equal(rows["trusted"], (index < 950) | (index >= 1100))

    drawn, marked = np.isfinite(await outline(page, "signal")), np.isfinite(await outline(page, "untrusted"))
    left, right = np.flatnonzero(drawn)[[0, -1]]
    assert marked.sum() / (right - left) == pytest.approx(50 / 512, abs=0.01)
    assert (~(drawn | marked)[left:right]).mean() == pytest.approx(100 / 512, abs=0.01)
    for sample, words in (25, r"sample 1,099,511,628,75\d.*V.*folded.*fold.*untrusted"), (100, "lost"):
        await page.hover("#traces", position={"x": left + (256 + sample) / 512 * (right - left), "y": 99})
        await expect(page.locator("#time-readout")).to_have_text(re.compile(words))


async def test_a_break_is_caught_and_it_the_anchor_and_over_range_are_marked_and_saved(server, page):
    await page.select_option("#trigger", "fault")
    index = np.arange(2000)
    flags = {
        "breaks": index == 1000,
        "anchored": index < 1000,
        "over_range": (index >= 1100) & (index < 1150),
    }
    await show(server, page, levelled(tones(0, 2000).samples, **flags))
    await expect(page.locator("#pause")).to_have_text("Resume")

    rows = await saved(page)
    assert rows.dtype.names == ("time", "value", "fold", "trusted", "folded", "breaks", "anchored")
    for name in "breaks", "anchored":
        assert np.array_equal(rows[name], flags[name][1000 - 256 : 1000 + 256])
    left, right = np.flatnonzero(np.isfinite(await outline(page, "signal")))[[0, -1]]
    for ink, samples in {"break": (256, 256), "anchored": (0, 256), "over range": (356, 406)}.items():
        ends = np.flatnonzero(np.isfinite(await outline(page, ink)))[[0, -1]]
        assert (ends - left) / (right - left) * 512 == pytest.approx(samples, abs=3)


@pytest.mark.parametrize("is_break", [False, True])
async def test_neither_the_trigger_nor_the_spectrum_reaches_across_a_break(server, page, is_break):
    index = np.arange(9000)
    await show(server, page, levelled(4.0 * (index >= 4904), breaks=(index == 4904) & is_break))
    await expect(page.locator("#sweep")).to_have_text("Waiting for the trigger" if is_break else "Triggered")
    await expect(page.locator("#resolution")).to_contain_text("25 Hz" if is_break else "12.5 Hz")


async def test_each_channel_shows_its_own_lock_and_level(server, page):
    first, second, third = np.eye(3, dtype=bool)[:, None].repeat(100, axis=1)
    breaks = second & (np.arange(100) % 50 == 7)[:, None]
    flags = {"trusted": first, "anchored": first, "breaks": breaks, "over_range": third}
    chunk = levelled(np.ones((100, 3)), rate=0.1, **flags)  # never overdue
    await show(server, page, chunk)
    await expect(page.locator("#locks li")).to_have_text(
        [
            "Channel 1: Locked, 100 % trusted",
            "Channel 2: No lock, 0 % trusted",
            "Channel 3: Over range, 0 % trusted",
        ]
    )
    await expect(page.locator("#lock")).to_contain_text("Locked")
    await expect(page.locator("#anchor")).to_contain_text("Anchoredno breaks")
    await page.select_option("#channel", index=1)
    for start in 100, 200:
        await show(server, page, chunk.replace(start=start))
    await expect(page.locator("#lock")).to_contain_text("No lock")
    await expect(page.locator("#anchor")).to_contain_text("Assumed6 breaks")


@pytest.mark.parametrize(("width", "height"), [(320, 640), (844, 390)])
async def test_on_a_phone_everything_fits_the_width_and_a_channel_can_be_picked(server, page, width, height):
    await page.set_viewport_size({"width": width, "height": height})
    chunk = levelled(np.column_stack([tones(0, 2000).samples, np.full(2000, 3.0)]))
    await show(server, page, chunk)
    assert await page.evaluate("document.documentElement.scrollWidth") == width
    for part in await page.locator("button, select, input, canvas, .key:visible").all():
        box = await part.bounding_box()
        assert 0 <= box["x"] < box["x"] + box["width"] <= width
    traces, pause = [await page.locator(name).bounding_box() for name in ("#traces", "#pause")]
    assert traces["height"] >= 300 and traces["y"] + traces["height"] <= pause["y"] and pause["height"] >= 40
    await page.select_option("#channel", label="2")
    await page.select_option("#trigger", "off")
    for start in 2000, 4000:
        await show(server, page, chunk.replace(start=start))
    assert set((await saved(page))["value"]) == {3}


async def test_wild_untrusted_samples_do_not_flatten_the_trace(server, page):
    await page.select_option("#trigger", "off")
    chunk, wild = tones(0, 1000), np.arange(1000) == 800
    await show(server, page, chunk.replace(samples=np.where(wild, 1e4, chunk.samples), trusted=~wild))
    low, high = np.nanpercentile(await outline(page, "signal"), [10, 90])
    assert high - low > 50


async def test_the_last_chunks_before_a_silence_count(server, page):
    await show(server, page, *(tones(start, 1000).replace(rate=10) for start in (0, 1123)))  # never overdue
    await expect(page.locator("#lost")).to_contain_text("123")


async def test_a_pause_holds_the_samples_and_can_be_zoomed(server, page):
    await show(server, page, tones(0, 20_000))
    await page.keyboard.press("Space")
    before = await saved(page)
    await show(server, page, tones(20_000, 20_000))
    assert np.array_equal(await saved(page), before)
    await page.keyboard.press("+")
    assert set((zoomed := await saved(page))["time"]) < set(before["time"])
    assert len(zoomed) in (204, 205)
    await page.click("#pause")
    await outline(page, "signal")
    assert (await saved(page))["time"][0] > 20_000 / RATE


async def test_one_sample_in_ten_seconds_survives_the_decimation(server, page):
    await page.select_option("#trigger", "off")
    for second in range(0, 20, 4):  # more than the page keeps
        samples = np.zeros(4 * RATE)
        samples[3 * RATE] = second == 12
        await show(server, page, Chunk(samples, second * RATE, RATE))
    await page.select_option("#span", "10")
    drawn = await outline(page, "signal")
    drawn = drawn[np.isfinite(drawn)]
    assert drawn.max() - drawn.min() > 100
    assert drawn.argmin() / len(drawn) == pytest.approx(0.5, abs=0.01)


async def test_the_figures_and_the_spectrum_read_true(server, page):
    await show(server, page, tones(0, 10_000))
    await expect(page.locator("#spectrum-readout")).to_contain_text("3.500 kHz · 13.9 dBV")  # 7 V / √2
    await expect(page.locator("#lock")).to_contain_text("No signal")
    lasting = tones(10_123, 10_000, trusted=np.zeros(10_000, bool)).replace(rate=10)  # never overdue
    await show(server, page, lasting)
    await expect(page.locator("#lost")).to_contain_text("123")
    await expect(page.locator("#lock")).to_contain_text("No lock")


async def test_a_restored_stream_is_not_passed_off_as_the_boards_own_samples(server, page):
    plain, later = tones(0, 10_000), tones(10_000, 10_000)
    await show(server, page, plain)
    await expect(page.locator("#folded-key")).to_have_text("Folded input")
    await show(server, page, later.replace(meta=later.meta | {"restored": True}))
    await expect(page.locator("#signal-name")).to_have_text("Restored")
    await expect(page.locator("#folded-key")).to_have_text("Restored, refolded")


async def test_names_stay_text_and_channels_can_be_chosen(server, page):
    def pair(start):
        return Chunk(np.tile([1.0, np.nan, 3.0], (600, 1)), start, RATE, meta={"method": "<i>mine</i>"})

    await show(server, page, pair(0))
    await expect(page.locator("#title")).to_have_text("<img src=x> & <b>bold</b>")
    await expect(page.locator("#lock")).to_contain_text("<i>mine</i>")
    for channel in 1, 2:
        await page.select_option("#channel", index=channel)
        await show(server, page, pair(1200 * channel))
        await show(server, page, pair(1200 * channel + 600))
    assert set((await saved(page))["value"]) == {3}


async def test_the_page_reconnects_by_itself(server, page):
    await server.stop()
    await expect(page.locator("#lock")).to_contain_text("Offline")
    successor = ScopeServer("the next run")
    await successor.start(int(server.url.strip("/").rpartition(":")[2]))
    await expect(page.locator("#title")).to_have_text("the next run")
    await successor.stop()


async def test_sinad_shows_for_a_channel_that_holds_a_sine_and_only_while_it_does(server, page):
    sine = np.floor(127.999 * np.sin(0.1234 * np.arange(8_192)))
    trusted = np.arange(8_192) % 100 > 0
    samples = np.column_stack([np.where(trusted, sine, 999), tones(0, 8_192).samples])
    await show(server, page, Chunk(samples, 0, RATE, trusted=np.column_stack([trusted, trusted])))
    tile = page.locator("#sinad")
    await expect(tile).to_contain_text(re.compile(r"(49\.[6-9]|50\.[0-2]) dB.*ENOB 8\.0 bits"))
    await page.select_option("#channel", index=1)
    await expect(tile).to_be_hidden()
    await page.select_option("#channel", index=0)
    await expect(tile).to_be_visible()
    await show(server, page, Chunk(samples[:, ::-1], 8_192, RATE))
    await expect(tile).to_be_hidden()


async def test_the_page_follows_the_daemons_problems(page, daemon, write_config, tmp_path):
    """As a sink in another process, and as `modstream scope`."""
    sink, out = "scope input='a' port=0 process='x'", f"publish input='a' endpoint='{ANY_PORT}'"
    running = daemon(write_config(a="LiveRamp", b="Worried input='a'", c=sink, d=out))
    viewer = Daemon("scope", running.wait_for(r"publishing on (\S+)")[1], "--port", 0)
    try:
        for process in running, viewer:
            await page.goto(process.wait_for(r"scope at (\S+)")[1])
            (tmp_path / "worry").write_text("<b>cold</b>")
            await expect(page.locator("#problems")).to_have_text("b: <b>cold</b>")
            (tmp_path / "worry").unlink()
            await expect(page.locator("#problems")).to_be_hidden()
    finally:
        viewer.kill()


async def test_bursts_are_shown_whole_and_their_gaps_are_no_loss(server, page):
    def burst(start):
        chunk = tones(start, 500)
        breaks = {"breaks": np.arange(500) == 0, "anchored": np.zeros(500, bool)}
        return chunk.replace(tracks={**chunk.tracks, **breaks}, meta={**chunk.meta, "burst": 500})

    await show(server, page, *map(burst, range(0, 50_000, 9_400)))
    await expect(page.locator("#sweep")).to_have_text("The latest burst")
    await expect(page.locator("#lost")).to_contain_text("Bursts")
    await expect(page.locator("#anchor")).to_contain_text("no breaks")
    assert np.allclose((await saved(page))["value"], burst(47_000).samples)
