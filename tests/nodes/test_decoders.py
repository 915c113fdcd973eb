import struct
from types import SimpleNamespace

import numpy as np
import pytest

from nodes.board import EXPERIMENTS
from nodes.board.protocols.frames import encode
from nodes.decoders import Frames, Lines, Packets, Words, host_clock, monitor
from nodes.serial import Serial
from nodes.simulated import Simulated
from nodes.unfolders import Counts
from stream import Bytes, Graph
from stream.testing import drive, join
from tests.stream.kit import Collect, Gain

RATE = 102_400
CODES = np.array([0, 1, 2048, 2482, 4095, 100, 3000, 7], np.uint16)
COUNTS = np.array([1, 1, 0, 0, -1, -1, -7, 7], np.int8)


def frames(*indices, payload="words"):
    return b"".join(encode(np.tile(CODES, 32), None, index, payload) for index in indices)


@pytest.mark.parametrize(
    ("node", "data"),
    [
        (Frames(rate=RATE), encode(CODES, COUNTS, 0)),
        (Words(rate=RATE, byte_order="big"), CODES.astype(">u2").tobytes()),
        (Lines(rate=RATE), b"".join(b"\n%d\r" % code for code in CODES)),
        (Packets(rate=RATE, sync="0xAA, 0x55", samples=8), b"\xaa\x55" + CODES.astype("<u2").tobytes()),
    ],
    ids=["frames", "words", "lines", "packets"],
)
def test_codes_become_volts_and_the_ends_of_the_range_are_marked(node, data):
    [chunk] = drive(node, [Bytes(data, arrival=12.5)])
    assert chunk.samples == pytest.approx(CODES * 3.3 / 4096 - 2)
    assert np.flatnonzero(chunk.tracks["clipped"]).tolist() == [0, 4]
    assert (chunk.start, chunk.rate, chunk.arrival, chunk.meta) == (0, RATE, 12.5, {"threshold": 1.0})


def test_calibration_and_counts_travel_with_the_samples():
    [chunk] = drive(Frames(rate=RATE, threshold=1.05, scale=0.001, bias=1), [Bytes(encode(CODES, COUNTS, 0))])
    assert chunk.samples == pytest.approx(CODES / 1000 - 1)
    assert chunk.meta["threshold"] == 1.05
    assert np.array_equal(chunk.tracks["counts"], COUNTS)


def test_a_code_that_the_adc_cannot_give_is_untrusted(caplog):
    [chunk] = drive(Lines(rate=1), [Bytes(b"\n2047\n20482049\n-1\n4095\n")])
    assert chunk.trusted.tolist() == [True, False, False, True]
    assert 'outside "code_range"' in caplog.text


def test_samples_that_a_node_has_changed_are_not_unfolded_by_the_old_threshold():
    louder = drive(Gain(factor=1.1), drive(Frames(rate=RATE), [Bytes(frames(0))]))
    with pytest.raises(ValueError, match='set "threshold"'):
        drive(Counts(), louder)


def test_floats_are_volts_already():
    [line] = drive(Lines(rate=1, volts=True), [Bytes(b"\n-0.25\n")])
    packet = Bytes(b"\xaa" + struct.pack("<f", -0.25))
    [other] = drive(Packets(rate=1, sync="AA", samples=1, sample_type="float32"), [packet])
    assert line.samples.tolist() == other.samples.tolist() == [-0.25]


def test_a_backlog_comes_out_as_one_chunk_for_each_stretch(caplog):
    node, first = Frames(rate=RATE), Bytes(frames(0, 256, 512))
    chunks = drive(node, [first, Bytes(frames(768, 1280, 1536), first.end)])
    assert [(chunk.start, len(chunk)) for chunk in chunks] == [(0, 768), (768, 256), (1280, 512)]
    assert node.status()["lost_samples"] == 256
    assert "lost_samples 256" in caplog.text


def test_bytes_are_not_joined_across_a_break():
    chunks = drive(Lines(rate=1, scale=1, bias=0), [Bytes(b"\n10\n2"), Bytes(b"7\n30\n", start=6)])
    assert [chunk.samples.tolist() for chunk in chunks] == [[10], [30]]
    assert chunks[1].start > chunks[0].end


@pytest.mark.parametrize(
    "node",
    [Frames(rate=1), Lines(rate=1), Words(rate=1), Packets(rate=1, sync="AA55", samples=4, checksum="crc32")],
)
def test_bytes_that_never_frame_are_reported_once(node, caplog):
    rng = np.random.default_rng(1)
    drive(node, [Bytes(bytes(rng.integers(128, 256, 1000, np.uint8)), 1000 * n) for n in range(20)])
    [message] = caplog.messages
    assert "baud rate" in message and "format" in message


@pytest.mark.parametrize("sent", ["little", "big"])
@pytest.mark.parametrize("assumed", ["little", "big"])
def test_a_wrong_byte_order_is_reported(sent, assumed, caplog):
    codes = EXPERIMENTS["sine-1k5-6v5"].record(5_000).codes
    drive(
        Words(rate=RATE, byte_order=assumed), [Bytes(codes.astype(codes.dtype.newbyteorder(sent)).tobytes())]
    )
    assert ('"byte_order" looks wrong' in caplog.text) == (sent != assumed)


def test_a_baud_rate_too_low_for_any_payload_is_refused():
    with pytest.raises(ValueError, match=r"at least 1,552,000.*115,200"):
        Frames(rate=RATE).check([Serial(device="/dev/ttyUSB0", baudrate=115_200)])
    Frames(rate=RATE).check([Serial(device="socket://127.0.0.1:4001", baudrate=115_200)])


@pytest.mark.parametrize(("payload", "too_low"), [("words", True), ("packed", False)])
def test_a_baud_rate_too_low_for_this_payload_is_reported_at_the_first_frame(payload, too_low, caplog):
    node = Frames(rate=RATE)
    node.check([Serial(device="/dev/ttyUSB0", baudrate=2_000_000)])
    drive(node, [Bytes(frames(0, payload=payload))])
    assert ("at least 2,112,000" in caplog.text) == too_low


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (Packets(rate=1, sync="A5X", samples=1), '"sync" must be bytes in hex'),
        (Lines(rate=1, columns=["count"]), 'needs a "sample"'),
        (Words(rate=1, code_range=[4095, 0]), "backwards"),
        (Frames(rate=1, scale=0), '"scale" is 0'),
    ],
)
def test_mistakes_are_found_before_the_start(node, message):
    with pytest.raises(ValueError, match=message):
        node.check([])


def test_a_float_that_is_no_number_is_untrusted():
    packet = Bytes(b"\xaa" + struct.pack("<3f", 0.5, np.nan, np.inf))
    [chunk] = drive(Packets(rate=1, sync="AA", samples=3, sample_type="float32"), [packet])
    assert chunk.trusted.tolist() == [True, False, False]


@pytest.mark.parametrize("step", [3600, -3600, 0.5])
def test_a_step_of_the_computers_clock_is_noticed_and_followed_and_is_no_gap(monkeypatch, caplog, step):
    steady, offset = 0.0, 1.8e9
    monkeypatch.setattr(host_clock, "_steady_now", lambda: steady)
    monkeypatch.setattr(host_clock, "time", SimpleNamespace(time=lambda: steady + offset))
    monkeypatch.setattr(monitor, "LOOK_SECONDS", 0)

    def pieces():
        nonlocal steady, offset
        for number in range(600):
            steady, offset = (number + 1) / 100, 1.8e9 + step * (number >= 300)
            yield Bytes(bytes(128), 128 * number, steady + offset)

    chunks = drive(node := Words(rate=6_400), pieces())
    assert len(join(chunks)) == 1
    late = [chunk.time - 1.8e9 - chunk.start / 6_400 for chunk in (chunks[250], chunks[-5])]
    assert late == pytest.approx([0, step], abs=0.001)
    assert (node.status()["clock_steps"], node.status()["lost_samples"]) == (1, 0)
    assert "clock was stepped" in caplog.text


def test_replayed_bytes_have_no_time():
    graph = Graph().add("a", Simulated(paced=False, seconds=0.01)).add("b", Frames(rate=RATE), input="a")
    graph.add("c", sink := Collect(), input="b").run()
    assert np.isnan(sink.chunks[0].time)
