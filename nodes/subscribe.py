"""The `subscribe` source."""

import re
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from stream import Chunk, Node, Source, wire
from stream.chunk import Scalar
from stream.network import endpoint
from stream.network.client import Subscription
from stream.network.receiver import Receiver

SILENCE_SECONDS = 4.0
# How a message begins when its sink passes tags: a magic number, a version, an offset and a count of tags.
# Real samples would match the first three bytes alone every few hours.
GNU_RADIO_TAGS = re.compile(rb"\xf0\x5f\x01.{12}\0{4}", re.DOTALL)


class RawReceiver(Receiver):
    """Bare float32 has no index, so samples are counted here, and a break is a gap of one."""

    def __init__(self, address: str, rate: float, channels: int, **keys: Any) -> None:
        self._rate = rate
        self._row = np.dtype(("<f4", (channels,) if channels > 1 else ()))
        self._count = 0
        super().__init__(address, **keys)

    def decode(self, parts: list[bytes]) -> Chunk:
        data = parts[-1]  # GNU Radio sends its filter key, if any, as a part before
        if data.startswith(wire.MAGIC):
            raise ValueError('it is one of our own (set format = "chunks")')
        if GNU_RADIO_TAGS.match(data):
            raise ValueError("it carries GNU Radio's tags (turn off the sink's Pass Tags)")
        if len(data) % self._row.itemsize:
            raise ValueError(f"{len(data)} bytes are not whole rows of float32 (check the type and channels)")
        start = self._count + self.refused + self.connection.disconnections
        chunk = Chunk(np.frombuffer(data, self._row), start, self._rate)
        self._count += len(chunk)
        return chunk


class Subscribe(Source):
    """Takes another modstream's published stream, or bare float32 such as GNU Radio's."""

    endpoint: str
    """The publisher's address: tcp://HOST:PORT or ipc://PATH."""
    format: Literal["chunks", "raw"] = "chunks"
    """Our own messages, or bare float32."""
    rate: PositiveFloat | None = None
    """Samples a second, for the raw format."""
    channels: PositiveInt = 1
    """Interleaved channels, for the raw format."""
    key: Path | None = None
    """Our secret key file, where the publisher asks for keys."""
    server_key: Path | None = None
    """The publisher's public key file."""

    _run: int | None = None
    _end = _shift = 0

    @property
    def live(self) -> bool:
        return True

    def check(self, upstream: Sequence[Node]) -> None:
        endpoint.check_connect(self.endpoint, key=self.key, server_key=self.server_key)
        if self.format == "raw" and not self.rate:
            raise ValueError('raw samples carry no rate: add the setting "rate"')
        if self.format == "chunks" and (self.rate or self.channels > 1):
            raise ValueError('chunks carry their own rate and channels: remove those, or set format = "raw"')

    def setup(self) -> None:
        keys = {"key": self.key, "server_key": self.server_key}
        self._receiver = (
            RawReceiver(self.endpoint, self.rate, self.channels, **keys)
            if self.rate
            else Receiver(self.endpoint, **keys)
        )
        self._subscription = Subscription(self._receiver, SILENCE_SECONDS)
        self._is_silent = False

    async def produce(self) -> AsyncIterator[Chunk]:
        while True:
            try:
                chunk, self._is_silent = await anext(self._subscription), False
                yield self._renumber(chunk)
            except TimeoutError as silence:
                self._is_silent = True
                self.log.warning("%s", silence)

    def flush(self) -> list[Chunk]:
        return [self._renumber(chunk) for chunk in self._receiver.queue.take()]

    def teardown(self) -> None:
        self._subscription.close()

    def status(self) -> dict[str, Scalar]:
        return {"dropped": self._receiver.dropped, "refused": self._receiver.refused}

    def problems(self) -> list[str]:
        receiver = self._receiver
        is_cut_off = self._is_silent or receiver.refusal or receiver.connection.is_down
        return [f"no samples from {self.endpoint}: {receiver.hint}"] if is_cut_off else []

    def _renumber(self, chunk: Chunk) -> Chunk:
        """When the publisher begins a new run, `start` keeps rising after a gap, as when a board resets."""
        if self._run not in (None, chunk.run):
            self._shift = max(0, self._end + 1 - chunk.start)
            self.log.info("%s has begun a new run", self.endpoint)
        self._run, self._end = chunk.run, chunk.end + self._shift
        return chunk.replace(start=chunk.start + self._shift, run=0, time=chunk.time)
