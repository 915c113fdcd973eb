"""The numbered lines of a text, in any common encoding, a batch at a time."""

import codecs
import io
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from nodes.formats.capture import FileError, Notes

MAX_HEADER_LINES = 2_000
HEAD_LINES = 2 * MAX_HEADER_LINES
HEAD_CHARACTERS = 4_000_000
BATCH_CHARACTERS = 500_000
MAX_LINE_CHARACTERS = 100_000_000
MAX_CONTROL_SHARE = 0.03  # random bytes have a tenth; a log has a few, from a reset at another baud rate
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Lines(NamedTuple):
    texts: list[str]
    numbers: Sequence[int]  # in the file, from 1
    progress: float = 1.0
    is_open: bool = False  # the last has no line end


@dataclass(frozen=True)
class Text:
    """Lines that can be read many times. Each way to change them keeps their numbers."""

    batches: Callable[[], Iterator[Lines]]

    @classmethod
    def of(cls, lines: Lines) -> "Text":
        return cls(lambda: iter([lines]))

    @cached_property
    def head(self) -> Lines:
        """Enough lines to tell the layout."""
        texts: list[str] = []
        numbers = array("q")
        for lines in self.batches():
            texts += lines.texts
            numbers.extend(lines.numbers)
            if len(texts) >= HEAD_LINES or sum(map(len, texts)) > HEAD_CHARACTERS:
                break
        return Lines(texts, numbers)

    @cached_property
    def sample(self) -> list[str]:
        """A few hundred typical lines: from the later half of those in the head that have a digit."""
        filled = [line for line in self.head.texts[:HEAD_LINES] if re.search(r"\d", line)]
        return filled[len(filled) // 2 :: len(filled) // 400 + 1]

    def edited(self, edit: Callable[[int, str], str | None]) -> "Text":
        """`edit` takes a line's index and its text, and returns what stands for it: None for nothing."""

        def batches() -> Iterator[Lines]:
            start = 0
            for texts, numbers, progress, is_open in self.batches():
                edits = [edit(index, line) for index, line in enumerate(texts, start)]
                start += len(texts)
                kept = [line is not None for line in edits]
                if any(kept):
                    remaining = [line for line in edits if line is not None]
                    yield Lines(remaining, list(compress(numbers, kept)), progress, is_open and kept[-1])

        return Text(batches)

    def with_line(self, index: int, line: str) -> "Text":
        """With one more line, before the one at `index`."""

        def batches() -> Iterator[Lines]:
            at = index
            for lines in self.batches():
                texts, numbers = lines.texts, lines.numbers
                if 0 <= at < len(texts):
                    numbers = [*numbers[: at + 1], *numbers[at:]]
                    lines = lines._replace(texts=[*texts[:at], line, *texts[at:]], numbers=numbers)
                at -= len(texts)
                yield lines

        return Text(batches)


def encoding_of(path: Path) -> str | None:
    """None if the file is not text."""
    with path.open("rb") as file:
        start = file.read(BATCH_CHARACTERS)
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if high_bytes.count(0) > 0.9 * len(high_bytes) and start.count(0) < 0.55 * len(start):
            return encoding
    start = start.replace(b"\0", b"")
    if len(re.findall(rb"[\1-\6\x0e-\x19\x1c-\x1f]", start)) >= MAX_CONTROL_SHARE * len(start):
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # Numbers are the same in every code page, and so is µ in most.
    return "utf-8"


def file_text(path: Path, notes: Notes) -> Text:
    size, encoding = path.stat().st_size, encoding_of(path)

    def batches() -> Iterator[Lines]:
        first, had_nuls = 1, False
        with path.open("rb") as raw, io.TextIOWrapper(raw, encoding, "replace") as file:
            while text := file.read(BATCH_CHARACTERS):
                text += file.readline(MAX_LINE_CHARACTERS)
                if len(text) - text.rfind("\n") > MAX_LINE_CHARACTERS:
                    raise FileError(
                        f"a line is longer than {MAX_LINE_CHARACTERS:,} characters: save one sample a line"
                    )
                texts = text.removesuffix("\n").split("\n")
                # NULs within a line stay, and make it unreadable: its halves may not belong together.
                if "\0" in text:
                    if not had_nuls:
                        line = first + text.count("\n", 0, text.index("\0"))
                        notes.add(
                            f"NUL bytes are skipped, from line {line:,}: a board that resets loses samples"
                        )
                    texts, had_nuls = [line.strip("\0") for line in texts], True
                yield Lines(texts, range(first, first + len(texts)), raw.tell() / size, text[-1] != "\n")
                first += len(texts)

    return Text(batches)
