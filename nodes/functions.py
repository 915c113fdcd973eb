"""A user's method, named as FILE.py:NAME or package.module:NAME, in a form that passes to other machines."""

import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self
from uuid import uuid4

from numpy.typing import ArrayLike

from nodes.dsp.methods.supplied import BlockFunction, check_signature
from stream.errors import ConfigError, unknown
from stream.planning import registry

_LOADING = threading.Lock()  # or one thread of a cluster's worker could find a module half run


@dataclass(frozen=True, repr=False)
class Function:
    """Stands for the function, and pickles with its file's text.

    Its repr is new each time that it is found, so a rerun never skips its work: the file, or anything that
    the file imports or reads, may have changed.
    """

    label: str
    where: Path  # the file, or a module's name within the folder to search last
    name: str
    source: bytes | None  # None for a module
    stamp: str = field(default_factory=lambda: uuid4().hex[:12])

    @classmethod
    def find(cls, reference: str, label: str | None = None) -> Self:
        """Raises ValueError unless it loads, and takes a method's arguments."""
        before, _, name = reference.rpartition(":")
        if not (before and name.isidentifier()):
            raise ConfigError(f'"{reference}" names no function: write FILE.py:NAME')
        where = Path(before).expanduser().absolute()
        if where.suffix == ".py" and not where.is_file():
            raise ConfigError(f'there is no file {where}, to take the function "{name}" from')
        function = cls(label or reference, where, name, where.read_bytes() if where.suffix == ".py" else None)
        _load(function)
        check_signature(function, {})
        return function

    def __call__(self, *arguments: Any) -> ArrayLike:
        return self.__wrapped__(*arguments)

    @property
    def __wrapped__(self) -> BlockFunction:
        return _load(self)

    @property
    def __name__(self) -> str:
        return self.label

    def __str__(self) -> str:
        return self.label

    def __repr__(self) -> str:
        return f"<{self.label} {self.stamp}>"


def reference_to(function: BlockFunction) -> str | None:
    """What `Function.find` needs to find it again, if it stands under its own name at the top of a file."""
    with suppress(AttributeError, KeyError, TypeError, ConfigError):
        if getattr(sys.modules[function.__module__], function.__name__) is function:
            return registry.reference_to(function)
    return None


@lru_cache(maxsize=64)
def _load(function: Function) -> BlockFunction:
    where, source = function.where, function.source
    with _LOADING:
        if source is None or (where.is_file() and where.read_bytes() == source):
            members = vars(registry.load(where.name, where.parent))
        else:  # on another machine, or edited since the run began
            with TemporaryDirectory(prefix="modstream-") as folder:
                Path(folder, where.name).write_bytes(source)
                members = vars(registry.load(where.name, Path(folder)))
    functions = {name: value for name, value in members.items() if callable(value)}
    if function.name not in functions:
        raise ConfigError(f"{where.name}: {unknown('function', function.name, functions)}")
    found: BlockFunction = functions[function.name]
    return found
