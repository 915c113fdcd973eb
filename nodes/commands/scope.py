"""`modstream scope`."""

import asyncio

import click

from nodes.scope.server import DEFAULT_PORT, ScopeServer
from stream.cli.tail import SILENCE_SECONDS, subscriber_options, until_stopped
from stream.log import RateLimitedLog
from stream.network.client import Subscription, subscribe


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
        asyncio.run(_serve(ScopeServer(endpoint), port, chunks))


async def _serve(server: ScopeServer, port: int | None, chunks: Subscription) -> None:
    log = RateLimitedLog("scope")
    await server.start(port)
    try:
        click.echo(f"scope at {server.url}")
        while True:
            try:
                server.show(await anext(chunks))
            except TimeoutError as silence:
                log.warning("%s", silence)
    finally:
        await server.stop()
