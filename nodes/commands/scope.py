"""`modstream scope`."""

import asyncio
from contextlib import suppress

import click

from nodes.scope.daemon import DaemonView
from nodes.scope.server import DEFAULT_PORT, ScopeServer
from stream.cli.tail import SILENCE_SECONDS, subscriber_options, until_stopped
from stream.log import RateLimitedLog
from stream.network.client import Subscription, subscribe
from stream.network.endpoint import LOOPBACK
from stream.observe.presence import statuses

ASK_SECONDS = 1.0


@click.command()
@subscriber_options
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help=f"The page's port.  [default: {DEFAULT_PORT}, or a free one if that is taken]",
)
def scope(endpoint: str, key: str | None, server_key: str | None, port: int | None) -> None:
    """Show in the browser what a daemon publishes at ENDPOINT, such as tcp://127.0.0.1:5555."""
    with until_stopped(), subscribe(endpoint, SILENCE_SECONDS, key=key, server_key=server_key) as chunks:
        asyncio.run(_serve(endpoint, port, chunks))


async def _serve(endpoint: str, port: int | None, chunks: Subscription) -> None:
    log, daemon = RateLimitedLog("scope"), DaemonView()
    server = ScopeServer(endpoint, lambda: daemon)

    async def follow_status() -> None:
        nonlocal daemon
        while True:
            daemon = await asyncio.to_thread(_daemon_at, endpoint) if server.tabs else DaemonView()
            await asyncio.sleep(ASK_SECONDS)

    await server.start(port)
    following = asyncio.create_task(follow_status())
    try:
        click.echo(f"scope at {server.url}")
        while True:
            try:
                server.show(await anext(chunks))
            except TimeoutError as silence:
                log.warning("%s", silence)
    finally:
        following.cancel()
        await server.stop()


def _daemon_at(endpoint: str) -> DaemonView:
    """The one that publishes there, if this user runs it on this computer."""
    numeric = endpoint.replace("localhost", LOOPBACK)
    names = {endpoint, numeric, numeric.replace(LOOPBACK, "0.0.0.0")}
    with suppress(OSError):
        for status in statuses():
            for name, node in status["nodes"].items():
                if node.get("endpoint") in names:
                    return DaemonView(status, name)
    return DaemonView()
