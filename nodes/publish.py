"""The `publish` sink."""

import asyncio
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import NonNegativeInt

from stream import Chunk, Node, Sink
from stream.chunk import Scalar
from stream.network import endpoint
from stream.network.publisher import Publisher

LISTEN_SECONDS = 0.5
AWAITED_LISTEN_SECONDS = 0.02


def encode_raw(chunk: Chunk) -> bytes:
    """Bare float32 in one part, since GNU Radio would take anything more for samples."""
    return chunk.samples.astype("<c8" if np.iscomplexobj(chunk.samples) else "<f4").tobytes()


class Publish(Sink):
    """Sends the stream over ZeroMQ to any number of subscribers."""

    quick = True
    batches = True
    status_counters = ("stalls",)

    endpoint: str = "tcp://127.0.0.1:5555"
    """Where to listen: tcp://ADDRESS:PORT or ipc://PATH. Port 0 picks a free one."""
    format: Literal["chunks", "raw"] = "chunks"
    """Our own messages, or bare float32 for GNU Radio."""
    wait_for: NonNegativeInt = 0
    """Subscribers that must join before the graph starts, so that they miss nothing."""
    key: Path | None = None
    """Our secret key file, from `modstream keygen`. Encrypts the stream."""
    allow: list[Path] | None = None
    """The public key files, or folders of them, of those who may subscribe."""
    insecure: bool = False
    """Listen beyond this computer without keys."""

    _bound = ""

    @property
    def address(self) -> str:
        """The endpoint, with a port of 0 filled in once it is bound."""
        return self._bound or self.endpoint

    def check(self, upstream: Sequence[Node]) -> None:
        endpoint.check_bind(self.endpoint, key=self.key, allow=self.allow or (), insecure=self.insecure)

    async def setup(self) -> None:
        awaited = 0 if self._bound else self.wait_for  # after a restart, nothing waits
        self._publisher = Publisher(
            self.address,
            key=self.key,
            allow=self.allow or (),
            insecure=self.insecure,
            encode=encode_raw if self.format == "raw" else None,
            log=self.log,
        )
        self._bound = self._publisher.address
        self.log.info("publishing on %s%s", self._bound, f", once {awaited} subscribed" if awaited else "")
        try:
            await self._listen(until=awaited)
        except asyncio.CancelledError:
            self._publisher.close()
            raise
        self.spawn(self._listen(until=math.inf))

    def process(self, chunk: Chunk) -> None:
        self._publisher.send(chunk)

    async def teardown(self) -> None:
        self._publisher.listen()
        await asyncio.to_thread(self._publisher.close)

    def status(self) -> dict[str, Scalar]:
        counts = {name: getattr(self._publisher, name) for name in ("subscribers", "dropped", "stalls")}
        return {"endpoint": self.address, **counts}

    async def _listen(self, until: float) -> None:
        while self._publisher.subscribers < until:
            await asyncio.sleep(LISTEN_SECONDS if until == math.inf else AWAITED_LISTEN_SECONDS)
            self._publisher.listen()
