"""`modstream keygen`."""

from pathlib import Path

import click

from stream.network import keys


@click.command()
@click.argument("name", default="modstream", type=click.Path(dir_okay=False, path_type=Path))
def keygen(name: Path) -> None:
    """Make a pair of CURVE keys, NAME.key and NAME.key_secret, for links between computers."""
    public, secret = keys.create(name)
    click.echo(f"{public}: the public key; give it to the other end")
    click.echo(f"{secret}: the secret key; keep it here")
