"""Opens a capture by its first bytes, or else by its extension."""

import math
import re
import shutil
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import mkdtemp

from nodes.formats import foreign
from nodes.formats.capture import (
    Capture,
    FileError,
    Notes,
    ReadOptions,
    any_channel,
    blaming,
    printable,
    reasons_for,
    usable,
)
from nodes.formats.containers.arrays import mat_table, npy_table, npz_table
from nodes.formats.containers.hdf5 import hdf5_table
from nodes.formats.containers.json import json_table
from nodes.formats.containers.octave import octave_table
from nodes.formats.containers.parquet import parquet_table
from nodes.formats.containers.spice import spice_table
from nodes.formats.containers.tdms import tdms_table
from nodes.formats.containers.workbook import workbook_table
from nodes.formats.packed import OPENERS, unpack
from nodes.formats.scales import in_volts
from nodes.formats.sigmf.joined import read_series, read_sigmf
from nodes.formats.sigmf.recording import ARCHIVE, DATA, META
from nodes.formats.sigmf.series import members
from nodes.formats.span import within
from nodes.formats.tables.sampling import table_capture
from nodes.formats.tables.table import Table
from nodes.formats.tables.timing.resample import NEEDS_TIMES
from nodes.formats.text import text_file_table
from nodes.formats.text.lines import encoding_of
from nodes.formats.wav import read_wav
from stream.chunk import Chunk

Reader = Callable[[Path, ReadOptions], Capture]
START_BYTES = 4_096


@dataclass(frozen=True)
class Tabular:
    """The reader of a format that holds a table."""

    open_table: Callable[[Path, ReadOptions, Notes], Table]

    def __call__(self, path: Path, options: ReadOptions) -> Capture:
        notes = Notes()
        return table_capture(self.open_table(path, options, notes), options, notes)


# Patterns for the start of a file. For those that may be text, any byte-order mark and NULs are taken out.
BINARY_SIGNATURES: dict[bytes, Reader] = {
    rb"(.{512})?\x89HDF\r\n": Tabular(hdf5_table),
    rb"\x93NUMPY": Tabular(npy_table),
    rb"MATLAB 5\.0 MAT": Tabular(mat_table),
    rb"PAR1\x15": Tabular(parquet_table),
    rb"TDSm": Tabular(tdms_table),
    rb"(RIFF|RF64)....WAVE": read_wav,
}
TEXT_SIGNATURES: dict[bytes, Reader] = {
    rb"Title:.*?\nPlotname:": Tabular(spice_table),
    rb"([#%][^\n]*\n\s*)*?[#%] name: [^\n]*\n[#%] type: ": Tabular(octave_table),
    rb'\s*(\{\s*"|\[\s*([\[{]|(-?[\d.eE+-]+|null|NaN)\s*,))': Tabular(json_table),
}
# For a file that is not text, and has none of those signatures.
SUFFIXES: dict[str, Reader] = {
    ".npz": Tabular(npz_table),
    ".mat": Tabular(mat_table),
    ".wav": read_wav,
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), Tabular(workbook_table)),
    **dict.fromkeys((".h5", ".hdf5"), Tabular(hdf5_table)),
}


def read(
    path: Path, options: ReadOptions, other_reader: Callable[[Path], Reader | None] = lambda _: None
) -> Capture:
    """The capture in volts. Any fault in the file, now or while its chunks are read, is a FileError.

    `path` may be the common name of a series of recordings. `other_reader` may know a file that is in none of
    the formats here.
    """
    with blaming(path):
        if options.scale == 0:
            raise FileError("a scale of 0 would leave no signal: give the volts in one unit of its values")
        if not all(0 < hertz < math.inf for hertz in (options.rate, options.resample) if hertz is not None):
            raise FileError("a rate must be a positive number of samples a second")
        if options.resample and options.rate not in (None, options.resample):
            raise FileError("--resample sets the rate: leave out --rate")
        if options.counts_zero is not None and options.counts is None:
            raise FileError("--counts-zero needs --counts, to name the counter's column")
        if path.is_file():
            capture = _open(path, options, other_reader)
        elif series := members(path):
            capture = _read_plain(path, options, lambda _, options: read_series(series, options))
        elif path.is_dir():
            raise FileError(f"is a folder: name its files, as in {path / '*.csv'}, or a series in it")
        else:
            missing = "no such file" + ("" if path.suffix else ", and no series of recordings by that name")
            raise FileError("is not a regular file" if path.exists() else missing)
    if options.scale or options.offset:
        given = " and ".join(f"--{name}" for name in ("scale", "offset") if getattr(options, name))
        scales = [each.then(options.scale or 1, options.offset, f", with {given}") for each in capture.scales]
        capture = replace(capture, scales=scales)
    return replace(
        capture,
        chunks=_calibrated(capture, path),
        source=printable(capture.source),
        rate_source="as given" if options.rate else printable(capture.rate_source),
    )


def _open(path: Path, options: ReadOptions, other_reader: Callable[[Path], Reader | None]) -> Capture:
    start = _start(path)
    opener = next((opener for mark, opener in OPENERS.items() if start.startswith(mark)), None)
    if not opener or path.suffix.lower() == DATA:  # SigMF's data may begin with anything.
        return _read_unpacked(path, options, other_reader)
    folder = Path(mkdtemp(prefix="modstream-"))
    try:
        inner = folder / (path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)
        is_whole = unpack(path, opener, inner)
        capture = _read_unpacked(inner, options, other_reader)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(capture.chunks, shutil.rmtree, folder, ignore_errors=True)
    if not is_whole:
        capture.notes.add("the compressed file is cut short, and is read as far as it goes")
    return capture


def _read_unpacked(
    path: Path, options: ReadOptions, other_reader: Callable[[Path], Reader | None]
) -> Capture:
    """Only SigMF's reader can skip to the start that is asked for."""
    if path.suffix.lower() in (META, DATA, ARCHIVE):
        return _read_plain(path, options, read_sigmf)
    capture = _read_plain(path, options, _reader(path, _start(path), other_reader))
    return replace(capture, chunks=within(capture.chunks, capture.rate, options, capture.notes))


def _read_plain(path: Path, options: ReadOptions, reader: Reader) -> Capture:
    if options.resample and not isinstance(reader, Tabular):
        raise FileError(NEEDS_TIMES)
    if options.counts and not isinstance(reader, Tabular):
        raise FileError("--counts needs a table, such as a SPICE or CSV file: leave it out")
    return reader(path, options)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        if not (start := file.read(START_BYTES)):
            raise FileError("the file is empty")
    return start


def _reader(path: Path, start: bytes, other_reader: Callable[[Path], Reader | None]) -> Reader:
    letters = re.sub(rb"\r\n?", b"\n", start.replace(b"\0", b"")).lstrip(b"\xef\xbb\xbf\xfe\xff")
    for signatures, seen in (BINARY_SIGNATURES, start), (TEXT_SIGNATURES, letters):
        for signature, reader in signatures.items():
            if re.match(signature, seen, re.DOTALL):
                return reader
    suffix, encoding, named = path.suffix.lower(), encoding_of(path), foreign.by_signature(start)
    # A small MATLAB 4 file has few control codes, but its header has NULs.
    if suffix in SUFFIXES and not named and (not encoding or (b"\0" in start[:8] and "16" not in encoding)):
        return SUFFIXES[suffix]
    if other := other_reader(path):
        return other
    if named or not encoding:
        raise FileError(f"this is {named or foreign.what_binary_is(start, suffix)}")
    return Tabular(text_file_table)


def _calibrated(capture: Capture, path: Path) -> Iterator[Chunk]:
    with blaming(path):
        chunk = None
        for chunk in capture.chunks:
            volts, is_void = in_volts(chunk.samples, capture.scales)
            if count := int(is_void.sum()):
                where = f"in row {capture.progress.samples + any_channel(is_void).argmax() + 1:,}"
                capture.notes.add("values that mean an overload or no reading, taken as gaps", where, count)
            capture.progress.samples += len(chunk)
            yield _explained(chunk.replace(samples=volts))
        if chunk is None:
            raise FileError("it holds no samples")


def _explained(chunk: Chunk) -> Chunk:
    """A reader may add doubts and breaks, and a file may lack the flags that its reasons stand for."""
    if "reasons" not in chunk.tracks:
        return chunk
    reasons = reasons_for(~usable(chunk) | chunk.tracks.get("breaks", False), chunk.tracks)
    return chunk.replace(tracks={**chunk.tracks, "reasons": reasons})
