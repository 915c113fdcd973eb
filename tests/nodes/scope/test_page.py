"""The page, in headless Chromium."""

import asyncio
import contextlib
import functools
import json
import re
import shutil
import signal

import numpy as np
import pytest
import pytest_asyncio
from click.testing import CliRunner
from playwright.async_api import async_playwright, expect

from nodes import load
from nodes.commands.measure import measure
from nodes.dsp import Reason, Unfolded
from nodes.formats.capture import Capture
from nodes.formats.write import write
from nodes.scope.daemon import DaemonView
from nodes.scope.server import ScopeServer
from stream import Chunk
from stream.cli.set import set_settings
from tests.daemon import PATIENCE, Daemon
from tests.network import ANY_PORT, require

RATE = 102_400
DESKTOP, PHONE = {"width": 1200, "height": 700}, {"width": 375, "height": 700}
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


@contextlib.asynccontextmanager
async def new_page(browser):
    page, errors = await browser.new_page(viewport=DESKTOP, has_touch=True), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("websocket", lambda socket: setattr(page, "socket", socket))
    page.errors = errors
    yield page
    await page.close()
    assert not errors


@fixture(scope="module")
async def shared_page(browser):
    """A new page costs more than most of the tests."""
    async with new_page(browser) as page:
        yield page


@fixture
async def page(shared_page):
    await shared_page.set_viewport_size(DESKTOP)
    await shared_page.mouse.move(0, 0)
    yield shared_page
    errors, shared_page.errors[:] = shared_page.errors[:], []
    assert not errors


@fixture
async def server(page, monkeypatch):
    """Set its `daemon` to give it a status."""
    monkeypatch.setattr("nodes.scope.recent.PAUSE_SECONDS", (0, 0))
    monkeypatch.setattr("nodes.scope.watch.READING_SECONDS", 0)
    server = ScopeServer("<img src=x> & <b>bold</b>", lambda: server.daemon)
    server.daemon = DaemonView()
    await server.start(0)
    await visit(page, server.url)
    yield server
    await server.stop()


async def visit(page, url):
    await page.goto(url)
    await expect(page.locator("#title")).not_to_be_empty()


def sine(frequency, count, rate=RATE, amplitude=10):
    noise = np.random.default_rng(0).normal(0, amplitude / 2000, count)
    return amplitude * np.sin(2 * np.pi * frequency * np.arange(count) / rate + 1) + noise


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
    tracks["reasons"] = Unfolded(samples, trusted=trusted, **tracks).reasons
    return Chunk(samples, 0, rate, trusted=trusted, tracks=tracks, meta={"threshold": 1.0})


async def show(server, page, *chunks):
    """Returns once the page has drawn the chunks."""
    for chunk in chunks:
        server.show(chunk)
    await taken_in(page)
    await page.evaluate("new Promise(requestAnimationFrame)")


async def taken_in(page):
    """Each request comes once an update is in, so three leave no doubt that all sent before this is."""
    for _ in range(3):
        await page.socket.wait_for_event("framesent", timeout=PATIENCE * 1000)


def figure(page, name):
    return page.locator(f"#{name} dd").first


async def outline(page, ink, canvas="#traces"):
    await page.evaluate("new Promise(requestAnimationFrame)")
    return np.array(await page.locator(canvas).evaluate(OUTLINE, INKS[ink]), float)


async def download(page):
    async with page.expect_download() as started:
        await page.click("#save")
    return await (await started.value).path()


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


async def saved(page):
    return table(await download(page))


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
    for sample, words in (25, r"V.*sample 1,099,511,628,75\d.*folded.*fold.*untrusted"), (100, "lost"):
        await page.hover("#traces", position={"x": left + (256 + sample) / 512 * (right - left), "y": 99})
        await expect(page.locator("#time-readout")).to_have_text(re.compile(words))


async def test_a_break_is_caught_and_it_the_anchor_and_over_range_are_marked(server, page):
    await page.select_option("#trigger", "fault")
    index = np.arange(2000)
    flags = {
        "breaks": index == 1000,
        "anchored": index < 1000,
        "over_range": (index >= 1100) & (index < 1150),
    }
    await show(server, page, levelled(tones(0, 2000).samples, **flags))
    await expect(page.locator("#pause")).to_have_text("Resume")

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


async def test_a_pause_holds_the_samples_and_can_be_zoomed(server, page):
    await show(server, page, tones(0, 20_000))
    await page.keyboard.press("Space")
    before = await saved(page)
    await show(server, page, tones(20_000, 20_000))
    assert np.array_equal(await saved(page), before)
    await page.keyboard.press("+")
    assert set((zoomed := await saved(page))["time"]) < set(before["time"])
    assert len(zoomed) in (204, 205)
    await page.hover("#traces")
    await page.mouse.wheel(0, 120)
    await expect(page.locator("#span")).to_have_value("0.005")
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


async def test_the_spectrum_and_the_losses_read_true(server, page):
    await show(server, page, tones(0, 10_000))
    assert np.isfinite(await outline(page, "folded")).sum() > 300
    peak = np.nanargmin(await outline(page, "signal", "#spectrum"))
    await page.hover("#spectrum", position={"x": int(peak) + 0.5, "y": 40})
    await expect(page.locator("#spectrum-readout")).to_have_text(
        "3.494 kHz to 3.506 kHz · 13.9 dBV"
    )  # 7 V / √2
    lasting = tones(10_123, 10_000, trusted=np.zeros(10_000, bool)).replace(rate=10)  # never overdue
    await show(server, page, lasting)
    await expect(page.locator("#lost")).to_contain_text("123")
    await expect(page.locator("#lock")).to_contain_text("No lock")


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


async def test_a_frequency_is_right_to_its_last_digit_or_is_not_shown(server, page):
    noisy = sine(1234.5, 8192) + np.random.default_rng(1).normal(0, 7, 8192)
    cases = [
        (sine(1234.5, 8192), RATE, "1.2345 kHz"),
        (sine(20, 26_000), RATE, "20.000 Hz"),
        (noisy, RATE, re.compile(r"^1\.23[45] kHz$")),
        (sine(2, 12_000, 4_000), 4_000, "2.0000 Hz"),
        (sine(510, 300), RATE, re.compile(r"^510(\.0)? Hz$")),
        (sine(2, 8192), RATE, "–"),
    ]
    for run, (samples, rate, shown) in enumerate(cases):
        server.show(Chunk(samples, 0, rate, run=run + 1))
        await expect(figure(page, "frequency")).to_have_text(shown)
    await expect(page.locator("#frequency")).to_contain_text("under one cycle")
    await expect(page.locator("#spectrum-readout")).to_be_empty()  # a bin is not a frequency


async def test_the_page_and_the_command_give_the_same_figures(server, page, tmp_path):
    samples, trusted = sine(1234.5, 8192) + 0.25, np.arange(8192) % 100 >= 5
    chunk = levelled(samples + 2 * ~trusted, trusted=trusted)
    server.show(chunk)
    write(path := tmp_path / "same.csv", Capture(iter([chunk]), RATE))
    (found,) = json.loads(CliRunner().invoke(measure, [str(path), "--json"]).stdout)["channels"]
    assert found["sinad"] > 60 > 30 > found["sinad_all"]
    texts = {
        "frequency": f"{found['frequency'] / 1000:.4f} kHz",
        "amplitude": f"{found['amplitude']:#.4g} V",
        "peak-to-peak": f"{found['peak_to_peak']:.2f} V",
        "rms": f"{found['rms']:.3f} V",
        "mean": f"{1000 * found['mean']:.0f} mV",
        "sinad": f"{found['sinad']:.1f} dB",
        "sinad-all": f"{found['sinad_all']:.1f} dB",
    }
    for name, text in texts.items():
        await expect(figure(page, name)).to_have_text(text)
    await expect(page.locator("#sinad")).to_contain_text(f"5 % left out, {found['enob']:.1f} bits")
    await expect(page.locator("#rms")).to_contain_text("5 % left out")
    await expect(page.locator("#peak")).to_contain_text("10.3 × the threshold")

    await page.click("#pause")  # which holds the trace, and not the figures
    server.show(levelled(sine(1000, 8192, amplitude=3)).replace(start=5 * RATE))
    await expect(figure(page, "rms")).to_have_text("2.121 V")


async def test_any_signal_has_a_size_in_its_own_units_unless_nothing_is_trusted(server, page):
    square = 30e-6 + 200e-6 * (np.arange(4000) % 50 < 25)
    samples = np.column_stack([square, sine(77, 4000, 4000, 1500) - 0.1, np.full(4000, 3.0), square])
    server.show(Chunk(samples, 0, 4000, trusted=np.tile([True, True, True, False], (4000, 1))))
    channels = [
        {"peak-to-peak": "200.0 µV", "rms": "164.0 µV", "mean": "130.0 µV", "frequency": "80.000 Hz"},
        {"amplitude": "1.500 kV", "rms": "1.061 kV", "mean": "0 ± 1 V"},
        {"peak-to-peak": "0 V", "mean": "3.000 V", "amplitude": "–", "sinad": "–"},
        {"peak-to-peak": "–", "peak": "–", "rms": "–", "mean": "–"},
    ]
    for channel, texts in enumerate(channels):
        await page.select_option("#channel", index=channel)
        for name, text in texts.items():
            await expect(figure(page, name)).to_have_text(text)
    await expect(page.locator("#peak")).to_contain_text("no trusted samples")


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
async def test_doubt_gives_its_reason_and_nothing_that_comes_and_goes_moves_the_plots(server, page, size):
    async def boxes():
        return [await page.locator(name).bounding_box() for name in ("#traces", "#spectrum", "#pause")]

    await page.set_viewport_size(size)
    await expect(page.locator("#lock")).to_contain_text("No signal")
    empty, clean = await boxes(), levelled(sine(12.3, 500, 100), rate=100)  # overdue in 10 s
    await show(server, page, clean)
    await expect(figure(page, "sinad")).to_contain_text("dB")
    await expect(page.locator("#notices li")).to_have_count(0)
    assert await boxes() == empty

    problems = ["port: <b>cold</b>", *(f"node {number}: {'a long story, ' * 9}" for number in range(9))]
    unfolder = {"locked": False, "anchored": False, "warning": "<i>mind</i>", "step": 2.02, "settling": 0.0}
    unfolder |= {"step_uncertainty": 0.1} | {f"level_plus_{count}": 2.02 * count for count in range(1, 30)}
    status = {"problems": problems, "nodes": {"unfold": unfolder}, "inputs": {"scope": ["unfold"]}}
    server.daemon, reason = DaemonView(status, "scope"), Reason.STEEP_OR_NOISY
    doubtful = levelled(np.ones((500, 2)), rate=100, trusted=np.zeros((500, 2), bool))
    await show(server, page, doubtful.replace(meta={"threshold": 1.0, "restored": True}))
    await page.keyboard.press("a")
    await page.keyboard.press("b")
    why = re.compile(f"{reason.cause}: {reason.remedy}")
    await expect(page.locator("#notices li")).to_have_text([why, *problems, "<i>mind</i>"])
    await expect(page.locator("#cursor-A")).to_contain_text(f"untrusted · {reason.cause}")
    await expect(page.locator("#levels li")).to_have_count(29)
    await expect(page.locator("#step")).to_contain_text("2.020 V± 200 mV, 2 V stated")
    await expect(page.locator("#restoration")).to_contain_text("the step, and so the size, is unsure")
    assert await boxes() == empty

    server.daemon = DaemonView()
    await expect(page.locator("#notices li")).to_have_text(
        [re.compile(f"Last in doubt .* ago: {why.pattern}")]
    )
    await expect(page.locator("#restoration")).to_contain_text("Restored. What was learnt cannot be seen")
    await server.stop()
    await expect(page.locator("#lock")).to_contain_text("Offline")
    assert await boxes() == empty


async def test_the_page_is_stale_within_two_seconds_of_its_own_clock(server, browser, monkeypatch):
    is_stopped, goes_on, update = asyncio.Event(), asyncio.Event(), server._update

    async def stop_answering(*arguments):
        is_stopped.set()
        await goes_on.wait()
        await update(*arguments)

    async with new_page(browser) as page:
        state = functools.partial(expect(page.locator("#figures-state")).to_have_text, use_inner_text=True)
        await server.stop()  # to part from the other page
        await server.start(0)
        await page.clock.install(time=0)
        await page.clock.pause_at(10 * PATIENCE)
        await visit(page, server.url)
        server.show(tones(0, 1000))
        await state("Live")
        await page.clock.run_for(1990)
        await expect(page.locator("#lock")).to_contain_text("No signal")
        await state("Stale")
        await expect(page.locator("#rms")).to_have_css("opacity", "0.35")

        await page.click("#pause", force=True)
        await page.clock.run_for(100)
        server.show(tones(1000, 1000))
        await state("Live, not of the paused trace")
        monkeypatch.setattr(server, "_update", stop_answering)
        await is_stopped.wait()
        await page.clock.run_for(1990)
        await expect(page.locator("#lock")).to_contain_text("No answer")
        await state("Stale")
        goes_on.set()


async def test_one_doubtful_sample_is_caught_though_the_page_was_paused_and_is_not_being_drawn(server, page):
    def glitch(start, at):
        return tones(start, 500, trusted=np.arange(500) != at).replace(rate=1000)

    await show(server, page, glitch(0, at=None))
    await page.click("#pause")
    await page.select_option("#trigger", "fault")
    await expect(page.locator("#sweep")).to_have_text("Waiting for the trigger")
    await page.evaluate(
        "window.draw = requestAnimationFrame; requestAnimationFrame = (f) => (window.due = f, 1); 0"
    )
    for chunk in glitch(500, at=499), tones(1000, 500), tones(1500, 20_000):  # more than the page keeps
        server.show(chunk.replace(rate=1000))
        await taken_in(page)
    await page.evaluate("requestAnimationFrame = draw; due()")
    await expect(page.locator("#sweep")).to_have_text("Caught a gap, break or doubt")
    rows = await saved(page)
    assert rows["sample"][rows["trusted"] == 0].tolist() == [999]


async def test_an_edge_fires_at_any_level_that_the_signal_crosses_however_slowly(server, page):
    await show(server, page, Chunk(sine(1234.5, 4000), 0, RATE))
    for edge, level in ("rising", -8), ("rising", -9.9), ("falling", 9.5), ("falling", -8):
        await page.select_option("#trigger", edge)
        await page.fill("#level", "11")
        await expect(page.locator("#sweep")).to_have_text("Waiting for the trigger")
        await page.fill("#level", str(level))
        await expect(page.locator("#sweep")).to_have_text("Triggered")
    before, after = (await saved(page))["value"][255:257]
    assert before > -8 >= after
    await page.select_option("#span", "0.002")
    await show(server, page, Chunk(sine(2, 7000, 8000), 0, 8000))
    assert (await saved(page))["value"].mean() == pytest.approx(-8, abs=0.05)


async def test_the_csv_has_each_samples_number_and_the_flags_that_unfold_writes(server, page, tmp_path):
    index = np.arange(512)
    flags = {"breaks": index == 300, "anchored": index < 300, "over_range": index // 10 == 40}
    chunk = levelled(sine(1234.5, 512), **flags)
    meta, tracks = chunk.meta | {"restored": True}, {**chunk.tracks, "clipped": index % 7 == 0}
    await page.select_option("#trigger", "off")
    await show(server, page, chunk := chunk.replace(start=123_456, meta=meta, tracks=tracks))
    path = shutil.copy(await download(page), tmp_path / "scope.csv")
    write(tmp_path / "unfold.csv", Capture(iter([chunk]), RATE, meta=meta))
    ours, theirs = table(path), table(tmp_path / "unfold.csv")

    assert ours.dtype.names[:7] == ("time", "value", "fold", "trusted", "folded", "breaks", "anchored")
    assert {"reasons", "restored"} < set(theirs.dtype.names)
    for name in theirs.dtype.names:
        assert ours[name] == pytest.approx(theirs[name], abs=1e-11), name
    assert np.array_equal(ours["sample"], chunk.start + index)
    assert all(np.array_equal(ours[name], tracks[name]) for name in ("over_range", "clipped"))
    loaded = load(path, column="value")
    assert (loaded.start, loaded.rate, loaded.meta["restored"]) == (chunk.start, RATE, True)
    assert np.array_equal(loaded.samples, chunk.samples) and np.array_equal(loaded.trusted, chunk.trusted)
    assert all(np.array_equal(loaded.tracks[name], tracks[name]) for name in tracks.keys() - {"folds"})
    assert load(path).samples.shape == (512, 2)


async def ramp_on(server, page, **flags):
    """Samples 0 to 4,999, each worth its number in millivolts. The last 500 are on the screen."""
    await page.select_option("#trigger", "off")
    await show(server, page, levelled(np.arange(5000) / 1000, rate=100_000, **flags))


async def ends(page):
    return tuple((await saved(page))["sample"][[0, -1]])


async def test_the_keyboard_alone_zooms_pans_and_reads_samples_with_two_cursors(server, page):
    async def press(keys):
        for key in keys.split():
            await page.keyboard.press(key)

    await ramp_on(server, page, breaks=np.arange(5000) == 4300)
    await page.focus("#save")
    await press("Tab ArrowLeft PageUp")
    await expect(page.locator("#traces")).to_be_focused()
    await expect(page.locator("#sweep")).to_have_text("Paused")
    await press("+ a ArrowRight b Shift+ArrowLeft")  # from 3,950 to 4,450, and then from 4,100 to 4,300
    await expect(page.locator("#cursor-A")).to_contain_text(
        "4.161 V · −8.39 ms · sample 4,161 · folded 161.0 mV"
    )
    await expect(page.locator("#cursor-B")).to_contain_text("sample 4,236")
    await expect(page.locator("#difference")).to_have_text("ΔV 75.00 mV · Δt 750 µs · 1/Δt 1.333 kHz")
    await press("Shift+ArrowRight " * 17)  # off the screen, which follows
    await expect(page.locator("#difference")).to_contain_text(re.compile("ΔV 143.0 mV.*across a break"))
    await press("Escape -")
    await expect(page.locator("#difference")).to_be_empty()
    assert await ends(page) == pytest.approx((4054, 4553), abs=1)


async def test_fingers_zoom_pan_and_read_samples_with_two_cursors(server, page):
    await page.set_viewport_size(PHONE)
    await ramp_on(server, page)
    await page.locator("#traces").scroll_into_view_if_needed()
    box, screen = await page.locator("#traces").bounding_box(), await page.context.new_cdp_session(page)
    left, right = box["x"] + np.flatnonzero(np.isfinite(await outline(page, "signal")))[[0, -1]]

    async def touch(*moments):
        """Each gives every finger's share of the plot's width."""
        for kind, shares in zip(
            ["Start", *["Move"] * (len(moments) - 1), "End"], [*moments, []], strict=True
        ):
            points = [{"x": left + share * (right - left), "y": box["y"] + 99} for share in shares]
            await screen.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})

    async def sample(name):
        await taken_in(page)
        volts, number = re.match(r"(\S+) V.*sample (\S+)", await page.inner_text(f"#cursor-{name}")).groups()
        assert volts.replace(".", ",") == number
        return round(1000 * float(volts))

    await touch([0.2])
    await touch([0.6])
    await touch([0.6], [0.7], [0.8])
    a, b = await sample("A"), await sample("B")
    assert (a, b) == pytest.approx((4600, 4900), abs=4)
    await expect(page.locator("#difference")).to_contain_text(f"ΔV {b - a}.0 mV · Δt {(b - a) / 100:g} ms")
    await touch([0.4], [0.6], [0.9])
    await touch([0.4, 0.6], [0.35, 0.65], [0.32, 0.68])
    await expect(page.locator("#span")).to_have_value("0.002")
    assert await sample("A") == a
    assert await ends(page) == pytest.approx((4400, 4600), abs=15)


FLAWED = {
    "board": "simulated signal='sine' amplitude=6.5 frequency=1234.5 "
    "step_error=0.01 settling=2e-6 adc_noise=1e-3",
    "frames": "frames input='board' rate=102400",
    "unfold": "auto input='frames' bandwidth=2500 restore=true",
    "out": f"publish input='unfold' endpoint='{ANY_PORT}'",
    "own": "scope input='unfold' port=0",
    "apart": "scope input='unfold' port=0 process='x'",
}


async def test_a_real_daemon_shows_what_it_learnt_why_it_doubts_and_when_it_stops(page, daemon, write_config):
    """On a scope in its own process, on one in another, and on `modstream scope`."""
    running, requested = daemon(write_config(**FLAWED), ready=False), []
    viewer = Daemon("scope", address := running.wait_for(r"publishing on (\S+)")[1], "--port", 0)
    try:
        own, apart = (running.wait_for(rf"{name}: scope at (\S+)")[1] for name in ("own", "apart"))
        watching = viewer.wait_for(r"scope at (\S+)")[1]
        await page.goto("about:blank")
        page.on("request", lambda request: requested.append(request.url))
        for url, title, trouble in (own, "unfold → own", "No answer"), (watching, address, "No signal"):
            await visit(page, url)
            await expect(page.locator("#title")).to_contain_text(title)
            await expect(page.locator("#sweep")).to_have_text("Triggered")
            await page.keyboard.press("Space")  # drawing costs more than the daemon
            await expect(figure(page, "frequency")).to_have_text("1.2345 kHz")
            await expect(figure(page, "step")).to_have_text(re.compile(r"2\.0(19|20|21) V"))
            await expect(figure(page, "settling")).to_have_text(re.compile(r"(1\.[789]|2|2\.[123]) µs"))
            await expect(page.locator("#levels")).to_contain_text(re.compile(r"−3: −6\.0[56].*\+1: 2\.0[12]"))
            await expect(page.locator("#signal-name")).to_have_text("Restored")
            await expect(page.locator("#folded-key")).to_have_text("Restored, refolded")
            running.process.send_signal(signal.SIGSTOP)
            await expect(page.locator("#lock")).to_contain_text(trouble)
            if url == own:
                drawn, rows = await outline(page, "signal"), await saved(page)
            running.process.send_signal(signal.SIGCONT)
            await expect(page.locator("#lock")).to_contain_text("Locked")

        changed = CliRunner().invoke(
            set_settings, ["unfold.restore=false", "unfold.threshold=0.8", f"--daemon={running.pid}"]
        )
        assert changed.exit_code == 0, changed.output
        for url in watching, own, apart:
            if page.url != url:
                await visit(page, url)
            await expect(page.locator("#notices")).to_contain_text(Reason.WRONG_THRESHOLD.remedy)
            await expect(page.locator("#notices")).to_contain_text(
                re.compile(r"unfold: .*set the threshold to")
            )
            await expect(page.locator("#restoration")).to_contain_text("Not restored")
        assert (viewer.stop(), running.stop()) == (0, 0), viewer.log + running.log
    finally:
        viewer.kill()

    assert requested and all(each.startswith((own, apart, watching)) for each in requested)
    drawn = drawn[np.isfinite(drawn)]
    wanted = np.interp(np.linspace(0, len(rows), len(drawn)), np.arange(len(rows)), rows["value"])
    assert np.corrcoef(-drawn, wanted)[0, 1] > 0.95
    assert rows["value"].max() > 5 > 2 > abs(rows["folded"]).max()
