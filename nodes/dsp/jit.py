"""How the maths is compiled, and the array types that it passes around."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.int8]

F = TypeVar("F", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: F, **options: Any) -> F:
    """Compiles `function` on first use, and caches the result where a folder is writable."""
    try:
        return cast(F, numba.njit(cache=True, **(_OPTIONS | options))(function))
    except RuntimeError:
        return cast(F, numba.njit(**(_OPTIONS | options))(function))


def step_kernel(function: F) -> F:
    """A kernel that is called very often. It may not allocate, which spares it reference counting."""
    return kernel(function, _nrt=False)


def ordered_kernel(function: F) -> F:
    """A step kernel whose sums keep their written order, so the term that is ready last can come last."""
    return kernel(function, _nrt=False, fastmath={"contract"})


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why a first run is slow."""

    _given = False

    def on_start(self, started: Any) -> None:
        if not self._given and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self._given = True
            logging.getLogger("modstream").info("compiling the kernels, which only a first run has to do")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
