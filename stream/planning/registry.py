"""Finds a node's class from its `type`: an entry point's name, "package.module:Class" or "file.py:Class"."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType

from stream.errors import ConfigError, explain, unknown
from stream.node import Node

FILE_PREFIX = "modstream_file_"  # so that a user's nodes.py or json.py shadows nothing


@cache
def installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="modstream.nodes")}


def find(reference: str, folder: Path) -> type[Node]:
    """Files are relative to `folder`, which is also the last place where modules are looked for."""
    entry = installed().get(reference)
    where, _, name = (entry.value if entry else reference).rpartition(":")
    if reference.endswith(".py"):
        raise ConfigError(f'name the class too, as in "{reference}:MyNode"')
    if not where and "." in reference:
        raise ConfigError(f'unknown type "{reference}" (write "file.py:Class" or "package.module:Class")')
    if not where:
        raise ConfigError(unknown("type", reference, installed()))
    members = vars(load(where, folder))
    found: object = members.get(name)
    if isinstance(found, type) and issubclass(found, Node):
        return found
    if found is not None:
        raise ConfigError(f"{reference} is not a node: derive it from stream.Node, Source or Sink")
    own = (folder / f"{where}.py").resolve()
    if own.is_file() and str(own) != members.get("__file__"):
        raise ConfigError(f'"{where}" is an installed module: for your own file, write "{where}.py:{name}"')
    classes = [key for key, value in members.items() if Node in getattr(value, "__mro__", ())[1:]]
    raise ConfigError(f"{where}: {unknown('class', name, set(classes) - {'Source', 'Sink'})}")


def is_installed(cls: type[Node]) -> bool:
    """Whether the class comes from a module that registers nodes."""
    return any(entry.module == cls.__module__ for entry in installed().values())


def is_built_in(cls: type) -> bool:
    """Whether it is a node that comes with the engine."""
    return any(entry.value == f"{cls.__module__}:{cls.__qualname__}" for entry in _built_in())


@cache
def _built_in() -> list[EntryPoint]:
    return [entry for entry in installed().values() if entry.dist and entry.dist.name == "modstream"]


def name_of(cls: type[Node]) -> str:
    """The shortest name that a user would know the class by."""
    path = f"{cls.__module__}:{cls.__qualname__}"
    return next((name for name, entry in installed().items() if entry.value == path), cls.__name__)


def reference_to(cls: Callable[..., object]) -> str:
    """What `find` needs to find the class again, in another process."""
    if cls.__qualname__ != cls.__name__ or not hasattr(sys.modules.get(cls.__module__), "__file__"):
        raise ConfigError(f"another process cannot load {cls.__qualname__}: define it at the top of a file")
    by_file = cls.__module__ == "__main__" or cls.__module__.startswith(FILE_PREFIX)
    return f"{Path(inspect.getfile(cls)).resolve() if by_file else cls.__module__}:{cls.__name__}"


def load(where: str, folder: Path) -> ModuleType:
    """Runs "file.py", or imports "package.module"."""
    if where.endswith(".py") and not (folder / where).is_file():
        raise ConfigError(f"there is no file {folder / where} (its path is relative to the config)")
    try:
        return _load_file((folder / where).resolve()) if where.endswith(".py") else _import(where, folder)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f", line {frame.lineno}" for frame in frames if frame.filename.endswith(where)), "")
        raise ConfigError(f"cannot load {where}{line}: {explain(error)}") from error


def _import(name: str, folder: Path) -> ModuleType:
    top, _, inner = name.partition(".")
    if top not in sys.modules and not importlib.util.find_spec(top):
        _search_last(folder)
    if inner and not hasattr(package := importlib.import_module(top), "__path__"):
        raise ImportError(f'{package.__file__} hides the package "{top}": rename that file')
    return importlib.import_module(name)


def _search_last(folder: Path) -> None:
    if (entry := str(folder.resolve())) not in sys.path:
        sys.path.append(entry)


def _load_file(path: Path) -> ModuleType:
    name = FILE_PREFIX + hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:16]
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec and spec.loader
        _search_last(path.parent)
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
