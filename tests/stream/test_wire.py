import contextlib
import struct
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stream import Bytes, Chunk, wire

FIXTURE = (Path(__file__).parent / "fixtures" / "message-v1.bin").read_bytes()
FIXED = Chunk(
    [0.5, -2.25, 7.0],
    start=2**32 + 5,
    rate=102_400,
    trusted=[True, False, True],
    tracks={"folds": np.array([0, -1, 3], np.int32)},
    meta={"threshold": 1.0, "method": "lp"},
    arrival=1_700_000_000.25,
    run=77,
)


def contents(message):
    if isinstance(message, Bytes):
        return message
    named = [("samples", message.samples), ("trusted", message.trusted), *message.tracks.items()]
    data = [(name, array.dtype, array.shape, array.tobytes()) for name, array in named]
    return data, message.start, message.rate, message.arrival, message.run, repr(dict(message.meta))


@st.composite
def chunks(draw):
    rows = draw(st.integers(0, 9))
    any_array = arrays(st.sampled_from(list(wire.CODES)), st.sampled_from([(rows,), (rows, 1), (rows, 3)]))
    samples = draw(any_array)
    return Chunk(
        samples,
        draw(st.integers(-(2**63), 2**63 - 1)),
        draw(st.floats(1e-9, 1e12)),
        trusted=draw(arrays(bool, samples.shape)),
        tracks=draw(st.dictionaries(st.text(max_size=5), any_array, max_size=2)),
        meta=draw(
            st.dictionaries(st.text(max_size=5), st.booleans() | st.integers() | st.floats() | st.text())
        ),
        run=draw(st.integers(0, 2**64 - 1)),
    )


messages = chunks() | st.builds(Bytes, st.binary(), st.integers(0, 2**63 - 1))


def test_version_1_reads_and_writes_as_it_always_has():
    assert contents(wire.decode(FIXTURE)) == contents(FIXED)
    assert wire.encode(FIXED) == FIXTURE


@settings(max_examples=40)
@given(st.lists(messages, min_size=1, max_size=3))
def test_messages_come_back_alone_or_end_to_end(sent):
    encoded = [wire.encode(message) for message in sent]
    assert contents(wire.decode(encoded[0])) == contents(sent[0])
    assert list(map(contents, wire.decode_all(b"".join(encoded)))) == list(map(contents, sent))


@settings(max_examples=400)
@given(st.dictionaries(st.integers(0, len(FIXTURE) - 1), st.integers(0, 255), min_size=1, max_size=4))
def test_damage_gives_a_refusal_or_a_well_formed_message(damage):
    data = bytes(damage.get(at, byte) for at, byte in enumerate(FIXTURE))
    with contextlib.suppress(wire.WireError):
        message = wire.decode(data)
        assert isinstance(message, Bytes) or contents(message.replace()) == contents(message)


def test_every_cut_and_any_excess_is_refused():
    for data in [*(FIXTURE[:length] for length in range(len(FIXTURE))), FIXTURE + bytes(8), FIXTURE * 2]:
        with pytest.raises(wire.WireError):
            wire.decode(data)


@pytest.mark.parametrize("offset", [8, 12, 48])
@pytest.mark.parametrize("claim", [0, 2**32 - 1])
def test_a_false_size_is_refused_without_allocating_it(offset, claim):
    data = bytearray(FIXTURE)
    struct.pack_into("<I", data, offset, claim)
    tracemalloc.start()
    with pytest.raises(wire.WireError):
        wire.decode(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20


@pytest.mark.parametrize(
    "notes", [b"[" * 8000, b"null", b'{"meta":{"a":[]},"tracks":[]}', b'{"meta":{},"tracks":[1]}', b"\xff"]
)
def test_bad_notes_are_refused(notes):
    notes = notes.ljust(8000)
    header = wire.HEADER.pack(wire.MAGIC, 1, 12, 0, 64 + len(notes), 0, 0, 1.0, 0.0, 0, len(notes))
    with pytest.raises(wire.WireError, match="malformed"):
        wire.decode(header + notes)


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(wire.WireError, match=r"version 2.*upgrade"):
        wire.decode(FIXTURE[:4] + b"\2" + FIXTURE[5:])


def test_oversized_messages_go_neither_way(monkeypatch):
    monkeypatch.setattr(wire, "MAX_MESSAGE_BYTES", 100)
    with pytest.raises(wire.WireError, match="limit"):
        wire.encode(FIXED)
    with pytest.raises(wire.WireError, match="limit"):
        wire.decode(FIXTURE)


@pytest.mark.parametrize(
    "change", [{"samples": ["a", "b", "c"]}, {"meta": {"a": [1]}}, {"meta": {"a": None}}, {"start": 2**63}]
)
def test_what_cannot_be_sent_is_refused(change):
    with pytest.raises(wire.WireError):
        wire.encode(FIXED.replace(**change))


def test_strided_and_big_endian_arrays_keep_their_values():
    samples = np.arange(12, dtype=">f4").reshape(3, 4).T[::2]
    assert np.array_equal(wire.decode(wire.encode(Chunk(samples, 0, 1))).samples, samples)


def test_a_received_chunk_owns_its_data_and_its_changes_are_sent():
    buffer = bytearray(FIXTURE)
    received = wire.decode(buffer)
    buffer[64:] = bytes(len(buffer) - 64)
    assert contents(received) == contents(FIXED)
    assert not received.samples.flags.writeable
    assert wire.decode(wire.encode(received.replace(start=1))).start == 1


def test_time_travels_in_bytes_that_were_reserved():
    timed = wire.encode(FIXED.replace(time=1_800_000_000.5))
    assert (timed[:56], timed[64:]) == (FIXTURE[:56], FIXTURE[64:])
    assert wire.decode(timed).time == 1_800_000_000.5
    assert np.isnan(wire.decode(FIXTURE).time)
