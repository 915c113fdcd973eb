"""Both directions against GNU Radio's stock ZeroMQ blocks, which run under the system's Python."""

import asyncio
import contextlib
import json
import shutil
import subprocess

import numpy as np
import pytest

from nodes.publish import Publish
from nodes.subscribe import Subscribe
from stream import Chunk
from stream.testing import Harness
from tests.daemon import eventually
from tests.network import ANY_PORT, require

PYTHON = "/usr/bin/python3"

RECEIVE = """
import sys, time
from gnuradio import blocks, gr, zeromq
graph, sink = gr.top_block(), blocks.vector_sink_f()
source = zeromq.sub_source(gr.sizeof_float, 1, sys.argv[1])
graph.connect(source, sink)
graph.start()
for _ in range(3000):
    if len(sink.data()) < 20_000:
        time.sleep(0.01)
print(list(sink.data()), flush=True)
"""

SEND = """
from gnuradio import blocks, gr, zeromq
graph, sink = gr.top_block(), zeromq.pub_sink(gr.sizeof_float, 1, "tcp://127.0.0.1:0")
source = blocks.vector_source_f([i / 8 for i in range(1000)], True)
graph.connect(source, blocks.throttle(gr.sizeof_float, 102_400), sink)
print(sink.last_endpoint().rstrip("\\0"), flush=True)
graph.run()
"""


@pytest.fixture(scope="module", autouse=True)
def gnuradio():
    probe = [PYTHON, "-c", "import gnuradio"]
    require(shutil.which(PYTHON) and subprocess.run(probe, capture_output=True).returncode == 0, "GNU Radio")


@contextlib.contextmanager
def flowgraph(script, *arguments):
    with subprocess.Popen([PYTHON, "-c", script, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout
        finally:
            process.kill()


async def test_a_sub_source_reads_what_is_published_raw():
    samples = np.random.default_rng(0).normal(scale=10, size=20_000)
    node = Publish(endpoint=ANY_PORT, format="raw", wait_for=1)

    def receive():
        eventually(lambda: node.address != ANY_PORT)
        with flowgraph(RECEIVE, node.address) as output:
            return json.loads(output.readline())

    received = asyncio.create_task(asyncio.to_thread(receive))
    async with Harness(node) as harness:
        for start in range(0, len(samples), 250):
            await harness.push(Chunk(samples[start : start + 250], start, 102_400))
        assert await received == samples.astype(np.float32).tolist()


async def test_the_subscribe_node_reads_a_pub_sink():
    with flowgraph(SEND) as output:
        async with Harness(
            Subscribe(endpoint=output.readline().strip(), format="raw", rate=102_400)
        ) as harness:
            chunks = await harness.take(10)
    samples = np.concatenate([chunk.samples for chunk in chunks])
    assert np.array_equal(samples, (samples[0] * 8 + np.arange(len(samples))) % 1000 / 8)
    assert (chunks[0].start, chunks[-1].end) == (0, len(samples))
