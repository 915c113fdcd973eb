"""How the maths is compiled and run, and the array types that it passes around."""

import ast
import hashlib
import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.core.types.misc import unliteral
from numba.extending import register_jitable
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.int8]
Marks = NDArray[np.uint16]
Bytes = NDArray[np.uint8]
Singles = NDArray[np.float32]

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")


class Table(Protocol[R]):
    """An array of records, whose fields a kernel reads and writes as attributes."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: int) -> R: ...
    def __setitem__(self, index: int, record: R) -> None: ...


def table_of(record: type[R], size: int = 1, **values: float) -> Table[R]:
    """Records with the fields that the class annotates. They are 0, unless a value is given."""
    table = np.zeros(size, _dtype_of(cast(type, record)))
    for field, value in values.items():
        table[field] = value
    return cast(Table[R], table)


def room_for(record: type[R], size: int) -> Table[R]:
    """Records that are left unset, which takes no time however many they are."""
    return cast(Table[R], np.empty(size, _dtype_of(cast(type, record))))


@cache
def _dtype_of(record: type) -> np.dtype[np.void]:
    return np.dtype(list(record.__annotations__.items()), align=True)


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},  # lets sums vectorise; NaN and infinity keep their meaning
    "error_model": "numpy",
    "_nrt": True,  # unless these two are set, a kernel takes them from its first caller
    "forceinline": False,
    "no_cfunc_wrapper": True,  # no kernel is passed as a value, so this would only take time to compile
}


@cache
def _digest(module: str) -> str:
    """Of a module's source and that of all the maths that it imports.

    A compiled kernel holds copies of those that it calls, but numba's cache watches only its own file.
    """
    source = Path(getattr(sys.modules.get(module), "__file__", None) or __file__).read_bytes()
    imports = [node for node in ast.parse(source).body if isinstance(node, ast.ImportFrom)]
    names = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
    modules = {name if name in sys.modules else name.rpartition(".")[0] for name in names}
    ours = sorted(name for name in modules if name.startswith(f"{__package__}."))
    return hashlib.sha256(source + "".join(map(_digest, ours)).encode()).hexdigest()[:10]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's own lets a full disk fail the call that compiled."""

    _has_said = False

    def save_overload(self, *what: Any) -> None:
        try:
            super().save_overload(*what)
        except OSError as error:
            if not _Cache._has_said:
                _Cache._has_said = True
                message = "cannot keep the kernels in %s (%s), so the next start will compile them again"
                logging.getLogger("modstream").warning(message, self.cache_path, error.strerror)


def kernel(function: F, **options: Any) -> F:
    """Compiles `function` on first use, and caches the result where a folder is writable."""
    function.__qualname__ += f"_v{_digest(function.__module__)}"
    dispatcher = numba.njit(**(_OPTIONS | options))(function)
    # numba would compile it again for each constant that a kernel passes to it.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: template(tuple(map(unliteral, types)), named)
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function)  # as `cache=True` does, which cannot be given another class
    return cast(F, dispatcher)


def step_kernel(function: F) -> F:
    """A kernel that is called very often. It may not allocate, which spares it reference counting.

    numba has no public name for that. Without it, `lp` takes a sixth longer in benchmarks/methods.py.
    """
    return kernel(function, _nrt=False)


def inline_kernel(function: F, **options: Any) -> F:
    """A step kernel that is merged into its callers, which spares it the passing of its arguments.

    It is only for other kernels, so no time goes on compiling an entry from Python. There it is not jitted.
    """
    return cast(F, register_jitable(**(_OPTIONS | {"_nrt": False, "forceinline": True} | options))(function))


def ordered_kernel(function: F) -> F:
    """An inline kernel whose sums keep their written order, so the term that is ready last can come last."""
    return inline_kernel(function, fastmath={"contract"})


def exact_kernel(function: F) -> F:
    """A step kernel that rounds exactly as NumPy does."""
    return kernel(function, _nrt=False, fastmath=False)


def one_blas_thread() -> AbstractContextManager[object]:
    """For linear algebra of some milliseconds, which BLAS's threads stretch to a second on a busy machine."""
    return cast(AbstractContextManager[object], threadpool_limits(1, "blas"))


class _FirstRun(event.Listener):  # type: ignore[misc]
    """Says once why it is slow, and clears away what other versions of the maths left in the cache."""

    _has_said = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        module = dispatcher.py_func.__module__
        if not module.startswith(f"{__package__}."):
            return
        if not self._has_said:
            self._has_said = True
            logging.getLogger("modstream").info("compiling the kernels, which only a first run has to do")
        if folder := dispatcher.stats.cache_path:
            for path in Path(folder).glob(f"{module.rpartition('.')[2]}.*.nb[ci]"):
                if _digest(module) not in path.name:
                    with suppress(OSError):
                        path.unlink()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstRun())
