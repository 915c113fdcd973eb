import asyncio
import subprocess
import sys
from typing import Annotated, ClassVar, Literal

import pytest
from pydantic import Field

from stream import Bytes, ConfigError, Node, Sink, log, settings
from stream.testing import Harness, drive
from tests.stream.kit import Lag, LiveRamp, Port, Ramp, ramp


class Filter(Node):
    cutoff: Annotated[float, Field(gt=0)]
    """Hertz."""
    kind: Literal["low", "high"] = "low"
    taps: "list[int]" = []  # noqa: RUF012
    plain = 2
    constant: ClassVar[int] = 1
    _state: "NotImportable"  # noqa: F821


def test_attributes_are_settings_with_or_without_a_type():
    node = Filter(cutoff=5, plain=2.5)
    assert (node.cutoff, type(node.cutoff), node.kind, node.plain) == (5, float, "low", 2.5)
    assert node.taps is not Filter(cutoff=5).taps
    assert set(settings.declared(Filter)) - set(settings.declared(Node)) == {
        "cutoff",
        "kind",
        "taps",
        "plain",
    }
    assert settings.descriptions(Filter)["cutoff"] == "Hertz."


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, 'add the setting "cutoff" (Hertz)'),
        ({"cutof": 1}, 'unknown setting "cutof" (did you mean "cutoff"?)'),
        ({"cutoff": -1}, 'setting "cutoff" should be greater than 0, not -1'),
        ({"cutoff": "x"}, "setting \"cutoff\" should be a valid number, not 'x'"),
        ({"cutoff": True}, 'setting "cutoff" should be a number, not true'),
        ({"cutoff": float("inf")}, 'setting "cutoff" should be a finite number, not inf'),
        ({"cutoff": 1, "kind": "mid"}, "setting \"kind\" should be 'low' or 'high', not 'mid'"),
    ],
)
def test_a_wrong_setting_is_told_in_one_line(given, message):
    with pytest.raises(ConfigError) as caught:
        Filter(**given)
    assert str(caught.value) == message


def plain(self, chunk):
    return [chunk[:1], chunk[1:]]


async def awaited(self, chunk):
    return plain(self, chunk)


def generator(self, chunk):
    yield from plain(self, chunk)


async def async_generator(self, chunk):
    for part in plain(self, chunk):
        yield part


@pytest.mark.parametrize("method", [plain, awaited, generator, async_generator])
def test_process_may_take_any_form(method):
    node = type("Split", (Node,), {"process": method})()
    assert [(part.start, part.end) for part in drive(node, [ramp(0, 3)])] == [(0, 1), (1, 3)]


def test_returning_an_array_names_the_remedy():
    node = type("Bare", (Node,), {"process": lambda self, chunk: chunk.samples})()
    with pytest.raises(TypeError, match=r"not ndarray.*chunk\.replace"):
        drive(node, [ramp(0, 3)])


def test_drive_flushes_and_takes_sources():
    assert [chunk.start for chunk in drive(Lag(), [ramp(0, 1), ramp(1, 1)])] == [0, 1]
    assert len(drive(Ramp(), limit=3)) == len(drive(LiveRamp(chunks=3))) == 3
    assert [type(message) for message in drive(Port())] == [Bytes]


async def test_the_harness_raises_a_background_failure():
    class Doomed(Sink):
        async def setup(self):
            self.task = self.spawn(self.fail())

        async def fail(self):
            raise KeyError("in the background")

    with pytest.raises(KeyError):
        async with Harness(Doomed()) as harness:
            await asyncio.wait([harness.node.task])


def test_a_repeated_warning_is_held_back_and_counted(caplog, monkeypatch):
    now = 0
    monkeypatch.setattr(log.time, "monotonic", lambda: now)
    node = Lag()
    for count in range(3):
        node.log.warning("lost %d", count)
    node.log.warning("something else")
    now += log.QUIET_SECONDS
    node.log.warning("lost %d", 9)
    assert caplog.messages == ["lost 0", "something else", "lost 9 (and 2 more like it)"]


def test_importing_stream_loads_nothing_heavy():
    code = "import stream, sys; print({'numba', 'scipy', 'pydantic', 'nodes'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_node_that_returns_a_dict_is_told_what_to_return():
    class Figures(Node):
        def process(self, chunk):
            return {"rms": 1.0}

    with pytest.raises(TypeError, match=r"not dict: return chunk\.replace\(meta=.*status\(\)"):
        drive(Figures(), [ramp(0, 1)])
