"""Reads one recording, or a numbered series of them, as one capture."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path

from nodes.formats.capture import CHUNK_ROWS, Capture, FileError, Notes, Progress, ReadOptions, blaming
from nodes.formats.sigmf.playback import Playback, Stretch
from nodes.formats.sigmf.recording import DRIFT_SECONDS, SIDE_FILES
from nodes.formats.span import lateness, within
from stream.chunk import Chunk

# Across a gap, the board's count and the clock agree if they are within these of each other.
AGREEMENT_SECONDS, AGREEMENT_SHARE = 0.1, 0.01
STEP_BACK, MOST_GAIN = 0.75, 0.02  # samples from one chunk to the next; the share by which a board is fast


def read_sigmf(path: Path, options: ReadOptions) -> Capture:
    playback = Playback(path, options, notes := Notes())
    return _capture([path], lambda _: playback, options, notes)


def read_series(paths: Sequence[Path], options: ReadOptions) -> Capture:
    notes = Notes()

    @lru_cache(maxsize=1)  # each holds a file open, and there may be thousands
    def opened(path: Path) -> Playback:
        with blaming(Path(path.name)):
            return Playback(path, options, notes)

    capture = _capture(paths, opened, options, notes)
    return replace(capture, source=f"{capture.source}, of a series of {len(paths):,}")


def _capture(
    paths: Sequence[Path], opened: Callable[[Path], Playback], options: ReadOptions, notes: Notes
) -> Capture:
    """Only what is asked for is read, so a second of a day's recording comes at once."""
    rate = opened(paths[0]).rate
    wanted = list(within(_end_to_end(map(opened, paths), rate, notes), rate, options, notes))
    if not wanted:
        raise FileError("it holds no samples")
    first, names = opened(wanted[0].path), set[str]()
    for stretch in wanted:
        names.update(stretch.tracks)
        if differing := {name for name, _ in stretch.form.items() ^ wanted[0].form.items()}:
            raise _unlike(stretch.path, first.path, " and ".join(sorted(differing)))
    tracks = [name for name in SIDE_FILES if name in names]
    progress = Progress()

    def chunks() -> Iterator[Chunk]:
        done, total, end = 0, sum(map(len, wanted)), wanted[0].start
        for stretch, after in zip_longest(wanted, wanted[1:]):
            gain = _gain(stretch, after)
            for row in range(0, len(stretch), CHUNK_ROWS):
                chunk = opened(stretch.path).read(stretch[row : row + CHUNK_ROWS], tracks)
                done += len(chunk)
                progress.share = done / total
                yield from _sped_up(chunk if chunk.start == end else _after_gap(chunk), row, gain)
                end = chunk.end

    source = first.source + ", with counts" * ("counts" in names)
    return Capture(chunks(), rate, 0, first.meta, source, notes, progress=progress, scales=[first.scale])


def _gain(stretch: Stretch, after: Stretch | None) -> float:
    """The share by which the board ran fast, if the next capture was begun only to correct for that."""
    if not after or after.start != stretch.start + len(stretch):
        return 0.0
    early = -lateness(stretch, after, stretch.rate)
    gain = early * stretch.rate / len(stretch)
    return gain if DRIFT_SECONDS <= early <= 2 * DRIFT_SECONDS and gain < MOST_GAIN else 0.0


def _sped_up(chunk: Chunk, row: int, gain: float) -> Iterator[Chunk]:
    """In parts that each go back by under a sample, so that the samples' times always rise."""
    if not gain:
        yield chunk
        return
    size = int(STEP_BACK / gain)
    for at in range(0, len(chunk), size):
        yield (part := chunk[at : at + size]).replace(time=part.time - gain * (row + at) / chunk.rate)


def _after_gap(chunk: Chunk) -> Chunk:
    """It begins with a break, since the samples that were not recorded may have held one."""
    if "breaks" not in chunk.tracks:
        return chunk
    breaks = chunk.tracks["breaks"].copy()
    breaks[0] = True
    return chunk.replace(tracks={**chunk.tracks, "breaks": breaks})


def _end_to_end(playbacks: Iterator[Playback], rate: float, notes: Notes) -> Iterator[Stretch]:
    """On one count of samples, though the board's may have begun anew between two recordings."""
    last: Stretch | None = None
    shift = 0
    for playback in playbacks:
        if last and playback.rate != rate:
            raise _unlike(playback.path, last.path, "rate")
        for stretch in playback.stretches():
            if last and last.path != stretch.path:
                shift += _misplacement(last, stretch.moved(shift), rate, notes)
            yield (last := stretch.moved(shift))


def _misplacement(last: Stretch, after: Stretch, rate: float, notes: Notes) -> int:
    """How far a recording's first stretch must move to lie where it was taken."""
    gap, late = after.start - last.start - len(last), lateness(last, after, rate)
    if gap == 0 or (gap > 0 and not abs(late) > AGREEMENT_SECONDS + AGREEMENT_SHARE * gap / rate):
        return 0
    if math.isfinite(late) and gap + round(late * rate) > 0:
        notes.add("recordings of a new run, placed by their date", f"is {after.path.name}")
        return round(late * rate)
    notes.add("recordings whose dates do not place them, put after a gap of one", f"is {after.path.name}")
    return 1 - gap


def _unlike(path: Path, other: Path, what: str) -> FileError:
    return FileError(
        f"{path.name} and {other.name} differ in their {what}: read one file at a time, "
        "or move each run's files to a folder of their own"
    )
