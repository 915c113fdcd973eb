"""What the commands that write captures share: checks of the names given, and a progress bar."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from nodes.formats.capture import FileError
from nodes.formats.write import input_parts, parts

PROGRESS_BAR = "{percentage:3.0f}% |{bar}| {elapsed} gone, {remaining} to go"


@contextmanager
def progress_bar() -> Iterator[Callable[[float], object]]:
    """Gives a function that takes the share done."""
    with tqdm(total=1, bar_format=PROGRESS_BAR, disable=None, leave=False) as bar:
        yield lambda progress: bar.update(progress - bar.n)


def named_file(name: str, suffixes: tuple[str, ...]) -> Path:
    if Path(name).suffix.lower() not in suffixes:
        raise FileError(f"{name}: the name must end in one of {' '.join(suffixes)}")
    return Path(name)


def spare_inputs(sources: Iterable[Path], results: Iterable[Path]) -> None:
    """Compares the files themselves, so that no link or other spelling gets past."""
    inputs = _identities(part for source in sources for part in input_parts(source))
    for result in results:
        if _identities(parts(result)) & inputs:
            raise FileError(f"{result} is an input, and would be overwritten: choose another name or folder")


def _identities(paths: Iterable[Path]) -> set[tuple[int, int]]:
    resolved = map(os.path.realpath, paths)
    return {(stat.st_dev, stat.st_ino) for stat in map(os.stat, filter(os.path.exists, resolved))}
