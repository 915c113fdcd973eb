"""Serves the scope's page on loopback, and feeds each tab over a WebSocket at the tab's own pace."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from socket import create_server
from typing import TYPE_CHECKING

from aiohttp import web
from aiohttp.typedefs import Handler

from nodes.scope.daemon import DaemonView
from nodes.scope.update import pack
from stream import Chunk
from stream.network import endpoint
from stream.queue import Queue, size_of

if TYPE_CHECKING:
    from nodes.scope.watch import Watch

DEFAULT_PORT = 8765
UPDATE_SECONDS = 1 / 25
CLOSE_SECONDS = 0.05

_PAGE = Path(__file__).with_name("page")
# Spelled out because Windows' registry may call JavaScript plain text, which browsers refuse to run.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@dataclass(eq=False)
class _Tab:
    queue: Queue[Chunk] = field(default_factory=lambda: Queue(seconds=3, max_bytes=8 << 20))
    skipped: bool = False  # since its last update


class ScopeServer:
    def __init__(self, title: str, daemon: Callable[[], DaemonView] = DaemonView) -> None:
        self.url = ""
        self.tabs: set[_Tab] = set()
        self._title, self._daemon = title, daemon
        self._watch: Watch | None = None
        self._files = {file.name: file for file in _PAGE.iterdir()}
        app = web.Application(middlewares=[_refuse_strangers])
        app.router.add_get("/stream", self._feed)
        app.router.add_get("/{name:[^/]*}", self._file)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=CLOSE_SECONDS)

    async def start(self, port: int | None) -> None:
        """Port 0 picks a free one, and so does None if the usual one is taken. Raises ValueError."""
        try:
            listener = create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
        except OSError as error:
            if port is None:
                return await self.start(0)
            raise ValueError(f"cannot serve the scope on port {port}: {endpoint.explain(error)}") from None
        await self._runner.setup()
        await web.SockSite(self._runner, listener).start()
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/"

    async def stop(self) -> None:
        await self._runner.cleanup()

    def show(self, chunk: Chunk) -> None:
        """Never waits: a tab that falls behind loses its oldest chunks."""
        if not (self._watch and chunk.samples.size):
            return
        self._watch.add(chunk)
        for tab in self.tabs:
            tab.skipped |= bool(tab.queue.put(chunk, size_of(chunk)))

    async def _file(self, request: web.Request) -> web.Response:
        if not (file := self._files.get(request.match_info["name"] or "index.html")):
            raise web.HTTPNotFound
        return web.Response(body=file.read_bytes(), content_type=_TYPES[file.suffix], headers=_HEADERS)

    async def _feed(self, request: web.Request) -> web.WebSocketResponse:
        """Answers each of the tab's requests, a channel's number, with all that has come since the last."""
        from nodes.scope.watch import Watch  # late: a scope that nobody opens need not load numba

        socket = web.WebSocketResponse(compress=False, max_msg_size=64, timeout=CLOSE_SECONDS)
        await socket.prepare(request)
        self.tabs.add(tab := _Tab())
        self._watch = watch = self._watch or Watch()
        try:
            with contextlib.suppress(ConnectionError):
                async for message in socket:
                    if not (isinstance(message.data, str) and message.data.isdecimal()):
                        break
                    await asyncio.sleep(UPDATE_SECONDS)
                    await self._update(socket, tab, watch, int(message.data))
        finally:
            self.tabs.remove(tab)
            if not self.tabs:
                watch.close()
                self._watch = None
        return socket

    async def _update(self, socket: web.WebSocketResponse, tab: _Tab, watch: "Watch", channel: int) -> None:
        chunks = tab.queue.take()
        stream, arrays = pack(chunks, channel) if chunks else (None, b"")
        skipped, tab.skipped = tab.skipped, False
        reports = watch.report(channel) | self._daemon().report(channel)
        await socket.send_json({"title": self._title, **reports, "stream": stream, "skipped": skipped})
        await socket.send_bytes(arrays)


@web.middleware
async def _refuse_strangers(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Any site open in the browser can reach loopback: by its own name (Host) or by a script (Origin)."""
    host = request.headers.get("Host", "")
    name, _, port = host.rpartition(":")
    if not endpoint.is_loopback(name if port.isdecimal() else host):
        raise web.HTTPForbidden(text="The scope answers only to localhost.")
    if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        raise web.HTTPForbidden(text="The scope answers only to its own page.")
    return await handler(request)
