"""Reads a graph from a TOML file."""

import codecs
import os
import re
import tomllib
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from stream import settings
from stream.errors import ConfigError, explain, unknown
from stream.node import Source
from stream.planning import registry
from stream.planning.plan import Edge, Plan, blame

MAX_CONFIG_BYTES = 1 << 20
SECTIONS = {"nodes": (dict, "[nodes.NAME]"), "daemon": (dict, "[daemon]"), "links": (list, "[[links]]")}
LINK_KEYS = {"from": str, "to": str, "endpoint": str, "key": str, "insecure": bool}

Table = dict[str, Any]


def read(path: Path) -> Table:
    """The file's sections, each present and of the right form."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_CONFIG_BYTES:
        raise ConfigError("it is over 1 MiB, so hardly a config: give the TOML file that describes the graph")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
        document = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ConfigError(f"line {line} is not UTF-8: save the file in that encoding") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"not valid TOML: {explain(error)}{_culprit(text, error)}") from None
    for name, section in document.items():
        if name not in SECTIONS:
            hint = f"write [nodes.{name}]" if isinstance(section, dict) and "type" in section else ""
            raise ConfigError(
                f'unknown section "{name}" ({hint})' if hint else unknown("section", name, SECTIONS)
            )
        kind, form = SECTIONS[name]
        if not isinstance(section, kind):
            raise ConfigError(f"{name}: write it as {form}")
    document = {name: kind() for name, (kind, _) in SECTIONS.items()} | document
    for name, table in document["nodes"].items():
        if not isinstance(table, dict):
            raise ConfigError(f"nodes.{name}: a node is a table: put its settings under [nodes.NAME]")
    return document


def _culprit(text: str, error: Exception) -> str:
    """The line that tomllib names, with what an editor would hide spelt out."""
    if not (found := re.search(r"at line (\d+)", str(error))):
        return ""
    line = re.split(r"\r\n?|\n", text)[int(found[1]) - 1]
    hint = ' (text goes in straight quotes, "like this")' if "Invalid value" in str(error) else ""
    return f" in {line[:80]!r}{hint}"


class Typed(str):
    """The text of a `--set`. What it means depends on the setting, and a path is relative to the shell."""


def override(document: Table, assignments: Iterable[str]) -> None:
    """Applies each "node.key=value"."""
    tables = {"daemon": document["daemon"]} | document["nodes"]
    for assignment in assignments:
        try:
            name, key, text = split(assignment, tables)
        except ConfigError as error:
            raise ConfigError(f"--set {error}") from None
        tables[name][key] = text


def split(assignment: str, names: Collection[str]) -> tuple[str, str, Typed]:
    """The three parts of "node.key=value"."""
    target, equals, text = assignment.partition("=")
    name, _, key = target.strip().rpartition(".")
    name = name if name in names else name.removeprefix("nodes.")
    if not (equals and name and key):
        raise ConfigError(f'{assignment}: write node.key=value, as in "unfold.bandwidth=3500"')
    if name not in names:
        raise ConfigError(f"{assignment}: {unknown('node', name, names)}")
    return name, key, Typed(text.strip())


def values_for(cls: type, table: Mapping[str, Any], folder: Path, shell: Path = Path()) -> Table:
    """The table with each `--set` parsed, and each path made absolute."""
    fields = settings.declared(cls)
    values = {}
    for key, given in table.items():
        kinds = _leaves(fields[key].annotation) if key in fields else set()
        value = _parse(given, as_text=bool(kinds) and kinds <= {str, Path, type(None)})
        values[key] = (
            _anchor(value, shell if isinstance(given, Typed) else folder) if Path in kinds else value
        )
    return values


def _leaves(annotation: Any) -> set[Any]:
    arguments = get_args(annotation)
    return (
        set().union(*map(_leaves, arguments))
        if arguments
        else {annotation if isinstance(annotation, type) else None}
    )


def _parse(given: Any, as_text: bool = True) -> Any:
    if not isinstance(given, Typed):
        return given
    try:
        value = tomllib.loads(f"value = {given}")["value"]
    except tomllib.TOMLDecodeError:
        return str(given)
    return str(given) if as_text and not isinstance(value, str | list) else value


def _anchor(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_anchor(item, folder) for item in value]
    return (folder / Path(value).expanduser()).absolute() if isinstance(value, str) else value


def populate(plan: Plan, document: Table, folder: Path) -> None:
    for name, table in document["nodes"].items():
        with blame(f"nodes.{name}"):
            table = dict(table)
            reference, input, process = (_parse(table.pop(key, None)) for key in ("type", "input", "process"))
            if not isinstance(reference, str):
                raise ConfigError('add type = "NAME" (`modstream nodes` lists the names)')
            cls = registry.find(reference, folder)
            try:
                node = cls(**values_for(cls, table, folder))
            except ConfigError as error:
                raise _as_wiring_mistake(table, cls) or error from None
            plan.add(name, node, () if input is None else input, process)
    for number, table in enumerate(document["links"], start=1):
        with blame(f"links, table {number}"):
            _check_link(table)
        key, insecure = _anchor(table.get("key"), folder), table.get("insecure", False)
        plan.routes.append(Edge(table["from"], table["to"], table["endpoint"], key=key, insecure=insecure))
    _shelter_live_sources(plan)


def _as_wiring_mistake(table: Table, cls: type) -> ConfigError | None:
    """A misspelt `input` or `process` is no setting of the node's, so the node cannot suggest it."""
    known = [*settings.declared(cls), "input", "process"]
    return next((ConfigError(unknown("setting", key, known)) for key in table if key not in known), None)


def _check_link(table: Any) -> None:
    if not isinstance(table, dict) or not {"from", "to", "endpoint"} <= set(table):
        raise ConfigError('a link needs "from", "to" and "endpoint"')
    for key, value in table.items():
        if key not in LINK_KEYS:
            raise ConfigError(unknown("setting", key, LINK_KEYS))
        if not isinstance(value, LINK_KEYS[key]):
            raise ConfigError(
                f'"{key}" should be {"text in quotes" if LINK_KEYS[key] is str else "true or false"}'
            )


def _shelter_live_sources(plan: Plan) -> None:
    """Moves an installed live source out of a process that runs another package's nodes.

    One C call that holds the GIL stops every thread, so only a process of its own keeps a port read.
    """
    packages = {name: type(node).__module__.partition(".")[0] for name, node in plan.nodes.items()}
    placed = dict(plan.process)
    for name, node in plan.nodes.items():
        if (
            os.name == "posix"
            and isinstance(node, Source)
            and node.live
            and registry.is_installed(type(node))
        ):
            neighbours = {packages[other] for other in placed if placed[other] == placed[name]}
            if len(neighbours) > 1:
                plan.process[name] += ".sources"
