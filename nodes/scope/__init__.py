"""The `scope` sink: a live oscilloscope in the browser."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import Field

from nodes.scope.daemon import DaemonView
from nodes.scope.server import ScopeServer
from stream import Chunk, Node, Sink
from stream.chunk import Scalar
from stream.node import Dashboard


class Scope(Sink, Dashboard):
    """Shows the stream on a web page, served to this computer only."""

    batches = True
    lossy: bool = True

    port: Annotated[int, Field(ge=0, le=65535)] | None = None
    """The page's port; 0 for any. By default 8765, or a free one if that is taken."""

    _path: Sequence[str] = ()
    _daemon = DaemonView()

    @property
    def url(self) -> str:
        """The page's address, once the node is set up."""
        return self._server.url

    def check(self, upstream: Sequence[Node]) -> None:
        self._path = [node.name for node in reversed(upstream)]

    async def setup(self) -> None:
        self._server = ScopeServer(" → ".join([*self._path, self.name]), lambda: self._daemon)
        await self._server.start(self.port)
        self.log.info("scope at %s", self.url)

    def process(self, chunk: Chunk) -> None:
        self._server.show(chunk)

    async def teardown(self) -> None:
        await self._server.stop()

    def show_status(self, status: Mapping[str, Any]) -> None:
        self._daemon = DaemonView(status, self.name)

    def status(self) -> dict[str, Scalar]:
        return {"url": self.url, "tabs": len(self._server.tabs)}
