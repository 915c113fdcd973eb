"""Opens a capture by its extension."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from nodes.formats.capture import Block, Capture, FileError, ReadOptions
from nodes.formats.sigmf.playback import read_sigmf
from nodes.formats.sigmf.recording import ARCHIVE, DATA, META
from nodes.formats.tables.arrays import mat_table, npy_table, npz_table
from nodes.formats.tables.table import Table, table_capture
from nodes.formats.tables.text import text_table
from nodes.formats.wav import read_wav

Reader = Callable[[Path, ReadOptions], Capture]


def _tabular(open_table: Callable[[Path, ReadOptions], Table]) -> Reader:
    return lambda path, options: table_capture(open_table(path, options), options)


read_text = _tabular(text_table)
READERS: dict[str, Reader] = {
    ".npy": _tabular(npy_table),
    ".npz": _tabular(npz_table),
    ".mat": _tabular(mat_table),
    ".wav": read_wav,
    META: read_sigmf,
    DATA: read_sigmf,
    ARCHIVE: read_sigmf,
}


def read(path: Path, options: ReadOptions, otherwise: Reader = read_text) -> Capture:
    """The capture in volts. Any fault in the file, now or while its blocks are read, is a FileError."""
    with _blaming(path):
        if options.scale == 0:
            raise FileError("a scale of 0 would leave no signal: give the volts in one unit of its values")
        if path.is_dir():
            raise FileError(f"is a folder: name its files, as in {path / '*.csv'}")
        if not path.is_file():
            raise FileError("is not a regular file" if path.exists() else "no such file")
        if path.stat().st_size == 0:
            raise FileError("the file is empty")
        capture = READERS.get(path.suffix.lower(), otherwise)(path, options)
    return replace(capture, blocks=_calibrated(capture.blocks, path, options))


def _calibrated(blocks: Iterator[Block], path: Path, options: ReadOptions) -> Iterator[Block]:
    scale = 1.0 if options.scale is None else options.scale
    with _blaming(path):
        block = None
        for block in blocks:
            yield replace(block, samples=block.samples * scale + options.offset)
        if block is None:
            raise FileError("it holds no samples")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
    except Exception as error:  # Each library has its own ways to fail on a damaged file.
        reason = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
        reason = f"it lacks {reason}" if isinstance(error, KeyError) else reason
        reason = reason.partition("\n")[0] or type(error).__name__
        raise FileError(f"{path}: cannot be read as {path.suffix or 'text'}: {reason}") from error
