"""Writes a capture in the format that the path's extension names."""

import math
import os
import re
import shutil
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from glob import escape
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from nodes.formats.capture import (
    CHUNK_ROWS,
    Array,
    Capture,
    FileError,
    column_names,
    flag_columns,
    optional,
    real_columns,
    usable,
)
from nodes.formats.sigmf.recording import ARCHIVE, DATA, META, SIDE_FILES, Recording, recording_files
from nodes.formats.sigmf.series import members
from nodes.formats.thresholds import with_threshold
from nodes.tracks import UNKNOWN_COUNT
from stream.chunk import Chunk

MAX_GAP_SAMPLES = 100_000_000
# The gaps together may take this many values, and so many more for each value in the capture.
FREE_GAP_VALUES, GAP_VALUES_A_VALUE = 5_000_000, 100
MAX_MAT_VALUES = 100_000_000  # the format's limit is 2 GiB a variable
MAT_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
MAX_WAV_BYTES = 2**32 - 4096
BOARD_TRACKS = ("counts", "clipped")
# Each group is written for every channel before the next, so that a new one moves no column.
COLUMN_GROUPS = (("value", "fold", "trusted"), ("breaks", "anchored"), BOARD_TRACKS, ("reasons",))


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A path of the same name to write to. Only if all goes well does what was written take its place."""
    prefix = f".{path.name}.partial-"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=prefix, dir=path.parent) as folder:
            yield Path(folder, path.name)
            written = sorted(Path(folder).iterdir())  # SigMF's data sorts before its metadata
            for file in written:
                with file.open("r+b") as opened:
                    os.fsync(opened)
            for file in written[1:]:  # Old metadata must never describe new data.
                path.with_name(file.name).unlink(missing_ok=True)
            for file in written:
                file.replace(path.with_name(file.name))
    except OSError as error:
        raise FileError(f"{path}: cannot be written: {error.strerror or error}") from None
    for left_by_a_kill in path.parent.glob(escape(prefix) + "*"):
        shutil.rmtree(left_by_a_kill, ignore_errors=True)


def parts(path: Path) -> list[Path]:
    """The files that reading or writing `path` may touch."""
    is_side_file = path.suffix[1:] in SIDE_FILES and path.with_suffix(META).exists()
    return recording_files(path) if is_side_file or path.suffix.lower() in (META, DATA) else [path]


def input_parts(path: Path) -> list[Path]:
    """Likewise for an input, which may be a series."""
    return [file for member in members(path) for file in recording_files(member)] or parts(path)


def write(path: Path, capture: Capture) -> None:
    with staged(path) as draft:
        WRITERS[path.suffix.lower()](draft, capture)


def _exported(capture: Capture) -> Iterator[Chunk]:
    """With the samples among the tracks, all by the names that CSV and MATLAB files give them."""
    names: list[str] = []
    for chunk in capture.chunks:
        tracks = {**chunk.tracks, "value": chunk.samples, "trusted": usable(chunk)}
        if "folds" in tracks:  # The board's own tracks have served their purpose.
            tracks = {name: tracks[name] for name in tracks.keys() - BOARD_TRACKS} | {"fold": tracks["folds"]}
        names = names or [name for name in chain(*COLUMN_GROUPS) if name in tracks]
        blank = np.full(chunk.samples.shape, UNKNOWN_COUNT, np.int8)  # only counts come and go
        yield chunk.replace(tracks={name: tracks.get(name, blank) for name in names})


def _filled(capture: Capture) -> Iterator[Array]:
    """The samples with NaN in each gap, for formats in which only a sample's place gives its time."""
    end, filled = None, 0
    for chunk in capture.chunks:
        missing = 0 if end is None else chunk.start - end
        filled += missing
        expected = capture.progress.expected_samples  # An early gap counts against the whole capture.
        most = FREE_GAP_VALUES / len(column_names(chunk.samples)) + GAP_VALUES_A_VALUE * expected
        if missing > MAX_GAP_SAMPLES or filled > most:
            raise FileError(f"gaps of {filled:,} samples are too long to fill with NaN: write .csv or {META}")
        for done in range(0, missing, CHUNK_ROWS):
            shape = (min(CHUNK_ROWS, missing - done), *chunk.samples.shape[1:])
            yield np.full(shape, complex(np.nan, np.nan) if np.iscomplexobj(chunk.samples) else np.nan)
        yield chunk.samples
        end = chunk.end


def _write_npy(path: Path, capture: Capture) -> None:
    pieces = _filled(capture)
    first = next(pieces)
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": first.shape}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)  # leaves room for any length
        length = 0
        for samples in chain([first], pieces):
            file.write(samples.tobytes())
            length += len(samples)
        file.seek(0)
        np.lib.format.write_array_header_1_0(file, header | {"shape": (length, *first.shape[1:])})


def _write_wav(path: Path, capture: Capture) -> None:
    soundfile = optional("soundfile", "files")
    rate = round(capture.rate)
    if not 1 <= rate < 2**31:
        raise FileError(f"WAV cannot hold a rate of {capture.rate:g} Hz: write .csv or {META}")
    if rate != capture.rate:
        capture.notes.add(f"WAV holds only whole rates, so it says {rate} Hz")
    pieces = map(real_columns, _filled(capture))
    first = next(pieces)
    try:
        with soundfile.SoundFile(path, "w", rate, first.shape[1], "FLOAT", format="WAV") as file:
            for samples in chain([first], pieces):
                if 4 * (file.frames * file.channels + samples.size) > MAX_WAV_BYTES:
                    raise FileError(f"WAV cannot hold more than 4 GB: write .npy or {META}")
                file.write(samples)
    except soundfile.SoundFileError as error:
        raise OSError(str(error)) from error


def _write_csv(path: Path, capture: Capture) -> None:
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    decimals = max(math.ceil(math.log10(capture.rate)), 0) + 6
    marks = ["restored"] * ("restored" in capture.meta)  # a last column of ones: CSV has no place for facts
    with path.open("w", encoding="ascii") as file:
        for index, chunk in enumerate(_exported(capture)):
            suffixes = [name and f"_{name}" for name in column_names(chunk.samples)]
            groups = ([name for name in group if name in chunk.tracks] for group in COLUMN_GROUPS)
            layout = [(name, at) for group in groups for at in range(len(suffixes)) for name in group]
            if index == 0:
                print("time", *(name + suffixes[at] for name, at in layout), *marks, sep=separator, file=file)
            cells = {
                name: real_columns(track) if name in ("value", "fold") else flag_columns(chunk, track)
                for name, track in chunk.tracks.items()
            }
            rows = np.column_stack([capture.times(chunk), *(cells[name][:, at] for name, at in layout)])
            formats = ("%.15g" if name == "value" else "%d" for name, _ in layout)
            line = separator.join([f"%.{decimals}f", *formats, *"1" * len(marks)]) + "\n"
            file.write(line * len(rows) % tuple(rows.ravel().tolist()))


def _write_mat(path: Path, capture: Capture) -> None:
    from scipy.io import savemat

    pieces, size = [], 0
    for chunk in _exported(capture):
        pieces.append({"time": capture.times(chunk), **chunk.tracks})
        if (size := size + chunk.samples.size) > MAX_MAT_VALUES:
            raise FileError(f".mat cannot hold more than {MAX_MAT_VALUES:,} values: write .npy or {META}")
    variables = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    facts = with_threshold(capture.meta, None) | {"rate": capture.rate}
    if capture.threshold:
        facts["threshold"] = np.atleast_2d(capture.threshold)
    facts = {name: fact for name, fact in facts.items() if MAT_NAME.fullmatch(name)}
    savemat(path, facts | variables, appendmat=False, oned_as="column")


def _write_sigmf(path: Path, capture: Capture) -> None:
    recording = Recording(path, capture.rate, capture.meta)
    for chunk in capture.chunks:
        recording.add(chunk)
        if recording.held >= CHUNK_ROWS:
            recording.commit()
    recording.commit()


def _write_sigmf_archive(path: Path, capture: Capture) -> None:
    _write_sigmf(path, capture)
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        for part in filter(Path.exists, reversed(recording_files(path))):
            archive.add(part, f"{path.stem}/{part.name}")
            part.unlink()


WRITERS: dict[str, Callable[[Path, Capture], None]] = {
    ".npy": _write_npy,
    ".csv": _write_csv,
    ".tsv": _write_csv,
    ".mat": _write_mat,
    ".wav": _write_wav,
    META: _write_sigmf,
    DATA: _write_sigmf,
    ARCHIVE: _write_sigmf_archive,
}
SAMPLES_ONLY = (".npy", ".wav")
KEEP_FACTS = (".mat", META, DATA, ARCHIVE)
