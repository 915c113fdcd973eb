"""`modstream nodes`."""

import inspect
import json
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import click

from stream import Node, settings
from stream.errors import ConfigError
from stream.planning import registry

WIDTH = 110
TYPE_NAMES = {bool: "true | false", int: "integer", float: "number", str: "text", Path: "path", Any: "any"}


@click.command()
@click.argument("types", nargs=-1)
def nodes(types: tuple[str, ...]) -> None:
    """List the types of node and their settings.

    TYPES picks some, by name or as FILE.py:Class.
    """
    for name in types or registry.installed():
        try:
            cls = registry.find(name, Path())
        except ConfigError as error:
            if types:
                raise
            click.echo(f"{name}: {error}\n")
        else:
            summary = inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0]
            click.echo("\n".join([_title(name, summary), *_settings(cls), ""]))
    if not types:
        click.echo("\n".join([_title("every node", "Besides type, input and process:"), *_settings(Node)]))


def _title(name: str, summary: str) -> str:
    text = textwrap.fill(f"{name}: {summary}", WIDTH, subsequent_indent="  ")
    return click.style(name, bold=True) + text.removeprefix(name)


def _settings(cls: type[Node]) -> Iterator[str]:
    meanings = settings.descriptions(cls)
    for name, field in settings.declared(cls).items():
        if cls is not Node and name in settings.declared(Node):
            continue
        default = field.get_default(call_default_factory=True)
        kind, live = _type_name(field.annotation), "; live" * (name in settings.live(cls))
        if field.is_required() or default is None:
            yield f"    {name} ({kind}; {'required' if field.is_required() else 'optional'}{live})"
        else:
            yield f"    {name} = {json.dumps(default, default=str)} ({kind}{live})"
        yield from textwrap.wrap(
            meanings.get(name, ""), WIDTH, initial_indent=" " * 8, subsequent_indent=" " * 8
        )


def _type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None:
        return TYPE_NAMES.get(annotation) or getattr(annotation, "__name__", "any")
    if origin is Annotated:
        return _type_name(arguments[0])
    if origin is Literal:
        return " | ".join(map(json.dumps, arguments))
    if origin in (dict, Mapping):
        return "table"
    inner = " | ".join(dict.fromkeys(_type_name(one) for one in arguments if one not in (type(None), ...)))
    return inner if origin in (Union, UnionType) else f"list of {inner}"
