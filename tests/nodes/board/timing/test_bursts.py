"""A board that samples in bursts, in made-up time."""

import struct
import zlib

import numpy as np
import pytest

from nodes import Auto, Frames, Lines, Packets, Serial, Words
from nodes.board import PAPER_BOARD, Signal
from nodes.board.protocols.frames import encode
from nodes.board.timing.bursts import Bursts
from stream import Bytes
from stream.chunk import NOTHING
from stream.testing import drive

RATE, BURST, BYTE_SECONDS = 102_400, 500, 10 / 115_200
RECORDS = [PAPER_BOARD.record(Signal("sine", 6.5, 1_500), 504, start=9_973 * n) for n in range(12)]


def packet(number, codes):
    body = struct.pack("<H", number) + codes.astype("<u2").tobytes()
    return b"\xaa\x55" + body + struct.pack("<I", zlib.crc32(body))


def fifths(first, codes):
    return b"".join(packet(first + at, part) for at, part in enumerate(np.split(codes, 5)))


PACKETS = {"sync": "AA 55", "header": ["counter:uint16"], "checksum": "crc32"}
# By name: the node, its settings, the bytes of the nth burst, and whether the stream marks its bursts.
FORMS = {
    "words": (Words, {}, lambda n, codes: codes.astype("<u2").tobytes(), False),
    "lines": (Lines, {}, lambda n, codes: b"".join(b"%d\r\n" % code for code in codes), False),
    "headed lines": (Lines, {}, lambda n, codes: b"BEGIN\n" + b"".join(b"%d\n" % c for c in codes), True),
    "numbered lines": (
        Lines,
        {"columns": ["index", "sample"]},
        lambda n, codes: b"".join(b"%d,%d\n" % pair for pair in enumerate(codes)),
        True,
    ),
    "one packet": (Packets, PACKETS | {"samples": 500}, packet, True),
    "five packets": (Packets, PACKETS | {"samples": 100}, lambda n, codes: fifths(5 * n, codes), False),
    "five from zero": (Packets, PACKETS | {"samples": 100}, lambda n, codes: fifths(0, codes), True),
}


def sent(form):
    return [FORMS[form][2](n, record.codes[:BURST]) for n, record in enumerate(RECORDS)]


def on_the_line(bursts, rest=0.0, lump=16, seed=0):
    """The reads, each with its time, and when each burst was taken."""
    rng, now, reads, taken = np.random.default_rng(seed), 100.0, [], []
    for data in bursts:
        taken.append(now)
        now += BURST / RATE
        for at in range(0, len(data), lump):
            now += len(data[at : at + lump]) * BYTE_SECONDS
            reads.append((now + rng.uniform(0, 0.0005), data[at : at + lump]))
        now += rest
    return reads, taken


def received(form, reads, waited=NOTHING):
    """The keeper, and {the burst's number: (what it gave, when)}."""
    kind, settings, *_ = FORMS[form]
    keeper, given, last = Bursts(kind(rate=RATE, **settings).decoder, RATE, BURST), [], 0.0
    for came, data in [*reads, (reads[-1][0] + 10, b"")]:
        if (patience := keeper.patience) and came - last > patience:
            given += [(each, last + patience) for each in keeper.release()]
        given += [(each, came) for each in keeper.feed(data, came, came, waited.get(came, 0))] if data else []
        last = came
    numbers = {record.codes[:BURST].tobytes(): n for n, record in enumerate(RECORDS)}
    return keeper, {numbers[each.run.values.astype("<u2").tobytes()]: (each, when) for each, when in given}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("rest", "lump"), [(0, 16), (0.05, 64), (1, 5_000)])
def test_each_burst_comes_out_at_once_and_dated_though_the_port_opens_in_one(form, rest, lump):
    bursts = sent(form)
    reads, taken = on_the_line([bursts[0][301:], *bursts[1:]], rest, lump)
    keeper, given = received(form, reads)
    assert list(given) == list(range(1, 12)) and keeper.counts()["lost_samples"] == 0
    late = min(lump, len(bursts[1])) * BYTE_SECONDS  # a delay that cannot be seen
    for number, (each, when) in given.items():
        assert each.time == pytest.approx(taken[number] + late, abs=0.01)
        assert (each.run.start - given[1][0].run.start) / RATE == pytest.approx(
            taken[number] - taken[1], abs=0.01
        )
        assert when - taken[number] < len(bursts[number]) * BYTE_SECONDS + 0.04


@pytest.mark.parametrize("form", ["words", "one packet", "five packets", "five from zero"])
@pytest.mark.parametrize(
    "lost", [slice(0, 1), slice(501, 502), slice(998, 999), slice(600, 602), slice(64, 128)]
)
def test_lost_bytes_cost_one_burst(form, lost):
    bursts = list(map(bytearray, sent(form)))
    del bursts[5][lost]
    keeper, given = received(form, on_the_line(list(map(bytes, bursts)), rest=0.02, lump=64)[0])
    assert list(given) == [n for n in range(12) if n != 5]
    assert keeper.counts()["lost_samples"] == BURST


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seconds", [0.03, 0.3, 0.8])
def test_a_stall_costs_a_burst_at_most_and_gives_none_a_wrong_time(form, seconds):
    reads, taken = on_the_line(sent(form), rest=0.02)
    stall = taken[3] + 0.04
    backlog = b"".join(data for came, data in reads if stall <= came < stall + seconds)
    reads = sorted([(stall + seconds, backlog), *(r for r in reads if not stall <= r[0] < stall + seconds)])
    keeper, given = received(form, reads, {stall + seconds: seconds})
    assert keeper.counts()["lost_samples"] == BURST * len(set(range(1, 12)) - set(given)) <= BURST
    assert not any(abs(each.time - taken[number]) > 0.05 for number, (each, _) in given.items())
    assert np.all(np.diff([each.run.start for each, _ in given.values()]) > BURST)


@pytest.mark.parametrize("form", FORMS)
def test_where_no_silence_shows_only_a_stream_that_marks_its_bursts_gives_any(form):
    data = b"".join(sent(form))[301:]
    keeper, given = received(
        form, [(at * BYTE_SECONDS, data[at : at + 183]) for at in range(0, len(data), 183)]
    )
    is_marked = FORMS[form][3]
    assert set(given) - {11} == (set(range(1, 11)) if is_marked else set())
    assert keeper.is_baffled != is_marked


@pytest.mark.parametrize("form", FORMS)
def test_a_replay_is_cut_by_counting(form):
    kind, settings, *_ = FORMS[form]
    keeper, data = (
        Bursts(kind(rate=RATE, **settings).decoder, RATE, BURST, is_live=False),
        b"".join(sent(form)),
    )
    given = [each for at in range(0, len(data) - 700, 700) for each in keeper.feed(data[at : at + 700], 0, 0)]
    wanted = [record.codes[:BURST].tolist() for record in RECORDS[:11]]
    assert [each.run.values.tolist() for each in given][-10:] == wanted[1:]
    assert np.isnan([each.time for each in given]).all()


def test_a_wrong_length_is_a_problem():
    node = Words(rate=RATE, burst=512)
    reads = on_the_line(sent("words"), rest=0.02)[0]
    starts = np.cumsum([0, *(len(data) for _, data in reads)]).tolist()
    assert not drive(node, [Bytes(data, at, came) for (came, data), at in zip(reads, starts, strict=False)])
    assert "form no burst of 512" in node.problems()[0]


def test_a_slow_line_is_enough_and_each_burst_is_unfolded_without_waiting_for_the_next():
    decoder = Frames(rate=RATE, burst=504)
    decoder.check([Serial(device="/dev/ttyUSB0", baudrate=115_200)])
    data = [encode(record.codes, None, 504 * n) for n, record in enumerate(RECORDS)]
    chunks = drive(decoder, [Bytes(each, n * len(each), 100 + n / 10) for n, each in enumerate(data)])
    unfolder = Auto(bandwidth=2_000)
    unfolder.setup()
    for chunk, record in zip(chunks, RECORDS, strict=True):
        samples = np.concatenate([each.samples for each in unfolder.process(chunk)])
        assert np.allclose(samples, record.y + 2 * record.folds)
    assert not decoder.problems() and not unfolder.problems()
