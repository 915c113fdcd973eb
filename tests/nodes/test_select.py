import numpy as np
import pytest

from nodes import Lines, Select, Serial
from stream import Chunk, ConfigError, Graph
from stream.testing import drive

SAMPLES = np.arange(12.0).reshape(4, 3)
META = {"threshold_1": 1.0, "threshold_2": 2.0, "threshold_3": 3.0, "method": "lp"}
CHUNK = Chunk(
    SAMPLES,
    7,
    100,
    trusted=SAMPLES != 4,
    tracks={"folds": -SAMPLES, "row": np.arange(4)},
    meta=META,
    time=50.0,
)


@pytest.mark.parametrize(
    ("channels", "places", "thresholds"),
    [
        (2, 1, {"threshold": 2.0}),
        ([2], 1, {"threshold": 2.0}),
        ([3, 2], [2, 1], {"threshold_1": 3.0, "threshold_2": 2.0}),
    ],
)
def test_a_channel_takes_its_trust_tracks_and_threshold_along(channels, places, thresholds):
    [chunk] = drive(Select(channels=channels), [CHUNK])
    assert np.array_equal(chunk.samples, SAMPLES[:, places])
    assert np.array_equal(chunk.trusted, chunk.samples != 4)
    assert np.array_equal(chunk.tracks["folds"], -chunk.samples)
    assert chunk.tracks["row"].tolist() == [0, 1, 2, 3]
    assert (chunk.start, chunk.time, chunk.meta) == (7, 50.0, thresholds | {"method": "lp"})


def test_a_lone_channel_is_number_one():
    [chunk] = drive(Select(channels=1), [Chunk([1.0, 2.0], 0, 100, meta={"threshold": 0.5})])
    assert (chunk.samples.tolist(), chunk.meta) == ([1, 2], {"threshold": 0.5})


@pytest.mark.parametrize("channels", [0, [], [1, True], "left"])
def test_channels_are_numbered_from_one(channels):
    with pytest.raises(ConfigError, match="counting from 1"):
        Select(channels=channels)


def test_a_channel_that_is_not_there_is_named_as_soon_as_it_can_be():
    graph = Graph().add("port", Serial(device="x"))
    graph.add("lines", Lines(rate=10, columns=["sample"] * 2), input="port")
    with pytest.raises(ConfigError, match="no channel 3: the input has 2"):
        graph.add("pick", Select(channels=3), input="lines").check()
    with pytest.raises(ValueError, match="no channel 4: the input has 3"):
        drive(Select(channels=[1, 4]), [CHUNK])
