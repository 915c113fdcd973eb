"""A user's function as a method. It finds each block's folds, which are judged and never corrected."""

import inspect
import reprlib
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nodes.dsp import published
from nodes.dsp.jit import Floats, Integers
from nodes.dsp.methods.blocks.judging import FIT_WINDOW, MOST_FOLDS, Solved, judge_block
from nodes.dsp.methods.blocks.stitching import Blockwise
from nodes.dsp.methods.blocks.stopband import GUARD_BAND, stop_band
from nodes.dsp.model.band import Band
from nodes.dsp.model.board import Board
from nodes.dsp.pipeline.tape import Tape

BlockFunction = Callable[..., ArrayLike]
ARGUMENTS = ("y", "threshold", "rate", "bandwidth")


def name_of(method: str | BlockFunction) -> str:
    if isinstance(method, str):
        return method
    inner = getattr(method, "func", method)  # of a partial
    return str(getattr(inner, "__name__", type(inner).__name__))


def check_signature(function: BlockFunction, options: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have none to show
        return
    try:
        signature.bind(*ARGUMENTS, **options)
    except TypeError as error:
        wanted = ", ".join([*ARGUMENTS, *(f"{name}=..." for name in options)])
        raise ValueError(f'method "{name_of(function)}" cannot be called with ({wanted}): {error}') from None


class Supplied(Blockwise):
    """`function(y, threshold, rate, bandwidth, **options)` as a `Method`. The last two are in hertz."""

    def __init__(
        self, band: Band, function: BlockFunction, rate: float, bandwidth: float, options: Mapping[str, Any]
    ) -> None:
        super().__init__(band, GUARD_BAND)
        self._name, self._function = name_of(function), _lp if function is published.lp else function
        self._hertz, self._options = (rate, bandwidth), options
        check_signature(self._function, options)

    def decode(self, tape: Tape, board: Board, first: int, final: bool) -> int:
        self._step = board.step
        return super().decode(tape, board, first, final)

    def solve(self, wrapped: Floats, starts: Integers, final: bool, blocks: Solved) -> None:
        if (length := blocks.folds.shape[1]) < FIT_WINDOW:  # too few to judge, so the function is spared them
            return
        band = stop_band(length, self.cutoff)
        for start, folds, locked, sure in zip(starts, *blocks, strict=True):
            block = wrapped[start : start + length]
            found = self._checked(self._call(block * self._step), length)
            folds[:] = np.clip(found - np.rint(np.median(block + found)), -MOST_FOLDS, MOST_FOLDS)
            judge_block(block, detrended := folds.copy(), band, locked, sure)
            locked &= np.ptp(folds - detrended) == 0  # or the verdict is on other folds than these

    def _call(self, y: Floats) -> object:
        try:
            return self._function(y, self._step / 2, *self._hertz, **self._options)
        except (Exception, SystemExit) as error:
            what = f"{type(error).__name__}: {error}".removesuffix(": ")
            raise ValueError(
                f'method "{self._name}" failed{_line_of(error, self._function)}: {what}'
            ) from error

    def _checked(self, result: object, length: int) -> Floats:
        try:
            folds = np.asarray(result)
        except (ValueError, TypeError, RuntimeError):  # such as a pair of unlike things
            folds = np.asarray(None)
        if folds.dtype.kind not in "iuf":
            fault = f"{folds.dtype} values" if folds.dtype.kind in "bc" else reprlib.repr(result)
        elif folds.shape != (length,):
            fault = f"shape {folds.shape} for {length} samples"
        elif (is_bad := ~np.isfinite(folds) | (folds != np.rint(folds))).any():
            fault = f"{folds[is_bad][0]} at index {is_bad.argmax()}"
        else:
            return folds.astype(float)
        raise ValueError(
            f'method "{self._name}" returned {fault}: return a whole number for each sample, '
            "so that the signal is y + 2 * threshold * folds"
        )


def _line_of(error: BaseException, function: BlockFunction) -> str:
    """The last line that ran in the function's own file, and not one in a library that it called."""
    inner = inspect.unwrap(function)
    code = getattr(getattr(inner, "func", inner), "__code__", None)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not code or frame.filename == code.co_filename]
    return f" at line {own[-1].lineno} of {own[-1].filename}" if own else ""


def _lp(y: Floats, threshold: float, rate: float, bandwidth: float, covariance: ArrayLike) -> Integers:
    """`published.lp` must be told how each block begins, which no caller can know. USLSE finds that."""
    signal = y + 2 * threshold * published.uslse(y, threshold, rate, bandwidth)
    return published.lp(y, threshold, covariance, signal[: np.size(covariance) - 1])
