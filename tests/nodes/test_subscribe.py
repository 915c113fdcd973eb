from contextlib import closing

import numpy as np
import pytest
import zmq

from nodes.subscribe import Subscribe
from stream import wire
from stream.network.publisher import Publisher
from stream.testing import Harness
from tests.daemon import PATIENCE, eventually
from tests.network import ANY_PORT, heard, ramp


async def test_start_keeps_rising_after_a_gap_when_the_publisher_restarts():
    first = Publisher(ANY_PORT)
    async with Harness(Subscribe(endpoint=first.address)) as harness:
        with closing(first):
            heard(first, subscribers=1)
            first.send(ramp(1000, trusted=np.arange(256) > 0, meta={"threshold": 2.0}))
        with closing(Publisher(first.address)) as second:
            heard(second, subscribers=1)
            second.send(ramp(0))
            second.send(ramp(256))
        chunks = await harness.take(3)
    assert [chunk.start for chunk in chunks] == [1000, 1257, 1513]
    assert (chunks[0].trusted.sum(), chunks[0].meta) == (255, {"threshold": 2.0})


async def test_what_was_received_comes_out_when_the_graph_stops():
    with closing(Publisher(ANY_PORT)) as publisher:
        async with Harness(node := Subscribe(endpoint=publisher.address)) as harness:
            heard(publisher, subscribers=1)
            publisher.send(ramp(7))
            eventually(lambda: node._receiver.queue.entries)
            assert [chunk.start for chunk in await harness.flush()] == [7]


async def test_raw_rows_are_counted_and_what_is_not_samples_leaves_a_gap():
    rows = b"\xf0\x5f\x01\x3f" + np.full(5, 0.1, "<f4").tobytes()  # begins, by chance, as tags do
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.rcvtimeo, sender.linger = PATIENCE * 1000, 0
        sender.bind(ANY_PORT)
        node = Subscribe(endpoint=sender.last_endpoint.decode(), format="raw", rate=8000, channels=2)
        async with Harness(node) as harness:
            sender.recv()
            strangers = [rows[:-4]], [wire.encode(ramp(0))], [b"\xf0\x5f\x01" + bytes(21)]
            for parts in [rows], [b"filter key", rows], *strangers, [rows]:
                sender.send_multipart(parts)
            chunks = await harness.take(3)
            assert node.status()["refused"] == 3
    assert [chunk.start for chunk in chunks] == [0, 3, 9]
    assert all((c.samples.tobytes(), c.samples.shape, c.rate) == (rows, (3, 2), 8000) for c in chunks)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [({"format": "raw"}, 'add the setting "rate"'), ({"rate": 1}, "their own rate")],
)
def test_a_rate_goes_with_the_raw_format_alone(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        Subscribe(endpoint="tcp://127.0.0.1:5555", **settings).check([])
