import asyncio
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from stream import Bytes, Chunk, subscribe, wire
from stream.network.publisher import Publisher
from tests.daemon import PATIENCE, eventually
from tests.network import ANY_PORT, heard, ramp, read_to


@pytest.fixture
def publisher():
    with closing(Publisher(ANY_PORT)) as publisher:
        yield publisher


@pytest.fixture
def chunks(publisher):
    with subscribe(publisher.address, PATIENCE) as chunks:
        heard(publisher, subscribers=1)
        yield chunks


def test_a_chunk_arrives_whole(publisher, chunks):
    sent = ramp(2**40, 3, trusted=[True, False, True], tracks={"folds": [1, 2, 3]}, meta={"threshold": 1.5})
    publisher.send(sent)
    got = next(chunks)
    assert (got.start, got.rate, got.arrival, got.run) == (2**40, sent.rate, sent.arrival, publisher.run)
    assert got.samples.tolist() == sent.samples.tolist()
    assert got.trusted.tolist() == [True, False, True]
    assert got.tracks["folds"].tolist() == [1, 2, 3]
    assert got.meta == {"threshold": 1.5}


def test_a_step_back_in_start_begins_a_new_run(publisher, chunks):
    for start in 1000, 1128, 0, 256:  # an overlap is no step back
        publisher.send(ramp(start))
    first, overlapping, afresh, following = (next(chunks).run for _ in range(4))
    assert first == overlapping != afresh == following


def test_reads_follow_each_other_with_lost_samples_as_untrusted_nan(publisher, chunks):
    for start in 100, 356, 700, 1100, 1356:
        publisher.send(ramp(start, tracks={"breaks": np.zeros(256, bool)}, time=50 + start / 102_400))
    first, second = chunks.read(0.009), chunks.read(0.003)
    index = np.arange(100, 1022)
    is_there = (index < 612) | ((index >= 700) & (index < 956))
    np.testing.assert_array_equal(first.samples, np.where(is_there, index, np.nan))
    assert np.array_equal(first.trusted, is_there) and index[first.tracks["breaks"]].tolist() == [700]
    assert (first.start, first.time, first.run) == (100, 50 + 100 / 102_400, publisher.run)
    assert second.samples.tolist() == list(range(1100, 1407))
    assert (next(chunks).samples[0], second.time) == (1407, pytest.approx(50 + 1100 / 102_400))


@pytest.mark.parametrize("age", [0.5, np.nan, 1e6], ids=["live", "undated", "replayed"])
def test_a_read_skips_what_may_have_been_taken_before_a_moment(publisher, chunks, age):
    began = time.time() - 10
    for second in range(5):
        arrival = began + second
        publisher.send(Chunk(np.zeros(100), 100 * second, 100, arrival=arrival, time=arrival - age))
    fresh = chunks.read(1, after=began + 1.705)
    assert (fresh.start, len(fresh)) == (226 if age == 0.5 else 200, 100)


def test_a_read_refuses_a_moment_that_the_clocks_cannot_place(publisher, chunks):
    with pytest.raises(ValueError, match=r"time\.time\(\), not 0\.2"):
        chunks.read(1, after=0.2)
    publisher.send(ramp(0, arrival=time.time() + PATIENCE))
    with pytest.raises(ValueError, match="clock is ahead"):
        chunks.read(1, after=time.time())


def test_a_read_never_joins_two_runs_and_returns_what_it_has_at_the_close(publisher, chunks):
    for start in 1000, 0:
        publisher.send(ramp(start))
    assert chunks.read(1).samples.tolist() == list(range(1000, 1256))
    threading.Thread(target=lambda: eventually(lambda: not chunks._queue.entries) and chunks.close()).start()
    assert chunks.read(1).samples.tolist() == list(range(256))
    with pytest.raises(ValueError, match="closed"):
        chunks.read(1)


def test_a_read_that_times_out_loses_nothing(publisher):
    with subscribe(publisher.address, 0.05) as chunks:
        heard(publisher, subscribers=1)
        for start in 0, 256:
            publisher.send(ramp(start))
        eventually(lambda: len(chunks._queue.entries) == 2)
        with pytest.raises(TimeoutError):
            chunks.read(1)
        assert chunks.read(0.005).samples.tolist() == list(range(512))


def test_what_a_read_left_over_goes_stale_with_the_rest(publisher, chunks):
    """Or the next read, a minute later, would be nearly all gap."""
    publisher.send(ramp(0))
    chunks.read(0.001)
    chunks._queue._seconds = 0
    publisher.send(ramp(10**7))
    eventually(lambda: chunks.dropped)
    assert chunks.read(0.001).start == 10**7


@pytest.mark.parametrize("address", [ANY_PORT, "ipc://tail"])
def test_the_tail_is_delivered_on_closing(tmp_path, monkeypatch, address):
    monkeypatch.chdir(tmp_path)
    with closing(Publisher(address)) as publisher:
        chunks = subscribe(publisher.address, PATIENCE)
        heard(publisher, subscribers=1)
        for start in range(0, 3000 * 256, 256):
            publisher.send(ramp(start))
    samples = np.concatenate([chunk.samples for chunk in read_to(chunks, 3000 * 256)])
    assert np.array_equal(samples, np.arange(3000 * 256))


def test_silence_raises_and_reading_can_go_on(publisher):
    with subscribe(publisher.address, timeout=0.05) as chunks:
        heard(publisher, subscribers=1)
        with pytest.raises(TimeoutError, match=f"no samples from {publisher.address} for 0.05 s"):
            next(chunks)
        publisher.send(ramp(0))
        chunks._timeout = PATIENCE
        assert next(chunks).start == 0


async def test_async_for_yields_to_other_tasks_and_survives_cancelling(publisher, chunks):
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(anext(chunks), 0.01)
    publisher.send(ramp(0))
    publisher.send(ramp(256))
    starts = []
    async for chunk in chunks:
        starts.append(chunk.start)
        if len(starts) == 2:
            asyncio.get_running_loop().call_soon(chunks.close)
    assert starts == [0, 256]


async def test_async_silence_raises(publisher):
    with pytest.raises(TimeoutError, match="no samples"):
        await anext(subscribe(publisher.address, timeout=0.01))


def test_closing_from_another_thread_ends_the_loop(chunks):
    threading.Timer(0.01, chunks.close).start()
    assert list(chunks) == []


def test_a_forgotten_subscription_disconnects(publisher):
    chunks = subscribe(publisher.address)
    heard(publisher, subscribers=1)
    del chunks
    heard(publisher, subscribers=0)


def test_a_subscriber_outlives_the_publisher_and_sees_a_new_run():
    with closing(Publisher(ANY_PORT)) as first:
        chunks = subscribe(first.address, PATIENCE)
        heard(first, subscribers=1)
        first.send(ramp(1000))
    with closing(Publisher(first.address)) as second:
        heard(second, subscribers=1)
        second.send(ramp(0))
    old, new = next(chunks), next(chunks)
    assert (old.start, new.start) == (1000, 0)
    assert old.run != new.run


def test_a_stalled_reader_loses_its_own_oldest_and_it_is_counted(publisher, chunks, caplog):
    step, end = 1 << 18, 1 << 23  # 75 MB in all
    with subscribe(publisher.address, PATIENCE) as stalled:
        heard(publisher, subscribers=2)
        for start in range(0, end, step):
            publisher.send(ramp(start, step))
            assert sum(map(len, read_to(chunks, start + step))) == step
        eventually(lambda: stalled._receiver._position[1] == end)
        kept = read_to(stalled, end)
        assert 0 < kept[0].start == stalled.dropped == end - sum(map(len, kept))
        heard(publisher, dropped=stalled.dropped)
    assert chunks.dropped == 0
    assert caplog.text.count("a subscriber is too slow") == 1


def test_a_gap_upstream_is_not_blamed_on_a_subscriber(publisher, chunks):
    publisher.send(ramp(0))
    publisher.send(ramp(1000))
    read_to(chunks, 1256)
    chunks.close()
    heard(publisher, subscribers=0, dropped=0)


def test_a_frozen_process_holds_up_nobody_and_its_loss_is_counted_when_it_wakes(publisher, chunks):
    script = "import sys, stream\nfor chunk in stream.subscribe(sys.argv[1]): print(chunk.start, flush=True)"
    with subprocess.Popen(
        [sys.executable, "-c", script, publisher.address], stdout=subprocess.PIPE
    ) as frozen:
        try:
            heard(publisher, subscribers=2)
            publisher.send(ramp(0))
            assert frozen.stdout.readline() == b"0\n"
            frozen.send_signal(signal.SIGSTOP)
            end = next(chunks).end
            while not publisher.stalls:
                for _ in range(100):
                    publisher.send(ramp(end))
                    end += 256
                assert sum(map(len, read_to(chunks, end))) == 100 * 256
            frozen.send_signal(signal.SIGCONT)
            position = 256
            while (start := int(frozen.stdout.readline())) == position:
                position += 256
                publisher.send(ramp(end))
                end += 256
            heard(publisher, dropped=start - position)
        finally:
            frozen.kill()


def test_malformed_and_oversized_messages_are_refused_and_the_stream_goes_on(monkeypatch):
    monkeypatch.setattr(wire, "MAX_MESSAGE_BYTES", 10_000)
    good = wire.encode(ramp(0))
    with zmq.Context() as context, context.socket(zmq.XPUB) as rogue:
        rogue.rcvtimeo, rogue.linger, rogue.xpub_verbose = PATIENCE * 1000, 0, True
        rogue.bind(ANY_PORT)
        with subscribe(rogue.last_endpoint.decode(), PATIENCE) as chunks:
            rogue.recv()
            for parts in [b""], [b"junk"], [good[:-8]], [good, good], [wire.encode(Bytes(b"x"))], [good]:
                rogue.send_multipart(parts)
            assert (next(chunks).end, chunks.refused) == (256, 5)

            rogue.send(bytes(10_001))  # ZeroMQ hangs up on reading its length
            eventually(lambda: rogue.recv() == b"\x01")
            rogue.send(good)
            assert (next(chunks).end, chunks.refused) == (256, 5)


def test_a_reader_loses_what_has_waited_for_over_ten_seconds(publisher, chunks, monkeypatch):
    heard(publisher, subscribers=1)
    for second in range(15):
        monkeypatch.setattr("stream.queue.time", type("Clock", (), {"monotonic": lambda now=second: now}))
        publisher.send(ramp(second, 1))
        eventually(lambda now=second: [came for *_, came in chunks._queue.entries.copy()][-1:] == [now])
    assert [chunk.start for chunk in read_to(chunks, 15)] == list(range(4, 15))
    assert chunks.dropped == 4
