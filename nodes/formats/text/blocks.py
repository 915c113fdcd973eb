"""Finds the headings that stand between the rows of a text, and which of them begin another channel."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field

from nodes.formats.capture import MAX_CHANNELS
from nodes.formats.text.layout import Layout
from nodes.formats.text.lines import Text

MIN_EQUAL_ROWS = 16  # for equal lengths to be no accident
_NUMERALS = b'0123456789.,;|eE+-\t "'
_DATE, _TIME = r"\b\d+([-./])\w+\1\d+", r"\b\d+:\d\d:[\d.,]+"
# What changes from one segment of the same channel to the next.
_SERIAL = re.compile(rf"{_DATE}|{_TIME}|(?:segment|frame|burst|block|packet|page)\W{{0,3}}\d+", re.IGNORECASE)

Words = tuple[str, ...]


@dataclass
class Block:
    """A heading, from the line at index `start` up to `end`, and the `rows` lines below it."""

    start: int
    end: int
    heading: list[str] = field(default_factory=list)  # its lines that are not blank
    row_above: str = ""
    rows: int = 0


def find_blocks(text: Text, layout: Layout) -> list[Block]:
    """The first has the file's header. Of those that only blank lines begin, the first few are enough."""
    header = text.head.texts[: layout.header_lines]
    blocks = [Block(0, len(header), [line for line in header if line.strip()])]
    for index, line, above in _other_lines(text, layout):
        if index > blocks[-1].end:
            if len(blocks) > MAX_CHANNELS + 1 and not blocks[-1].heading:
                blocks.pop()
            blocks[-1].rows = index - blocks[-1].end
            blocks.append(Block(index, index, row_above=above))
        blocks[-1].end = index + 1
        if line.strip():
            blocks[-1].heading.append(line)
    return blocks[:-1] or blocks  # The last is the footer.


def _other_lines(text: Text, layout: Layout) -> Iterator[tuple[int, str, str]]:
    """Those after the header that are no rows, with their index and the line above. A blank one ends them."""
    start, above = 0, ""
    for texts, *_ in text.batches():
        if not all(texts) or "".join(texts).encode().translate(None, _NUMERALS):  # Most batches are all rows.
            for at, line in enumerate(texts):
                if start + at >= layout.header_lines and not layout.is_row(line):
                    yield start + at, line, texts[at - 1] if at else above
        start, above = start + len(texts), texts[-1] if texts else above
    yield start, "", above


def by_channel(blocks: list[Block]) -> list[list[Block]]:
    """The blocks of each channel. Those that begin with stray text are in none, and go on the one before.

    A channel's heading is like the header, as `CH2` is like `CH1`, or is one of several over equal blocks.
    """
    known = set(map(_words, blocks[0].heading))
    patterns = {pattern for words in known for pattern in _likenesses(words)}
    news = [frozenset(map(_words, block.heading)) - known for block in blocks]
    if known and len(set(news)) == len(blocks) and are_equal(blocks):
        return [[block] for block in blocks]
    channels: dict[frozenset[Words], list[Block]] = {}
    for block, new in zip(blocks, news, strict=True):
        if (block.heading or not block.start) and (not new or any(patterns & _likenesses(w) for w in new)):
            channels.setdefault(new, []).append(block)
    return list(channels.values())


def are_equal(blocks: list[Block]) -> bool:
    lengths = {block.rows for block in blocks}
    return 1 < len(blocks) <= MAX_CHANNELS and len(lengths) == 1 and min(lengths) >= MIN_EQUAL_ROWS


def channel_name(channels: list[list[Block]], channel: int) -> str:
    """From the first line that sets its heading apart: `#CHANNEL:CH2` gives `CH2`."""
    own, other = channels[channel][0].heading, channels[0 if channel else 1][0].heading
    line = next((line for line in own[-len(other) * (not channel) :] if other and line not in other), "")
    key, value = [*re.split("[:=,;\t]", line[:200], maxsplit=1), ""][:2]
    return " ".join((value.strip() or key).strip("#% ").split())


def channel_text(text: Text, channels: list[list[Block]], channel: int, keeps_headings: bool) -> Text:
    """Its rows, under its first heading and as much of the header as that does not replace."""
    placed = sorted((block.start, block.end, own) for own, each in enumerate(channels) for block in each)
    starts = [start for start, _, _ in placed]
    header, first = channels[0][0], channels[channel][0]
    filled = [index for index, line in enumerate(text.head.texts[: header.end]) if line.strip()]
    shared = set(filled[: max(len(filled) - len(first.heading), 0)])

    def own_line(index: int, line: str) -> str | None:
        start, end, own = placed[bisect_right(starts, index) - 1]
        is_own = own == channel and (index >= end or start == first.start or keeps_headings)
        return line if is_own or index in shared else None

    return text.edited(own_line)


def _words(line: str) -> Words:
    return tuple(re.findall(r"[^\W\d_]+|\d+|=", _SERIAL.sub("", line[:200])))


def _likenesses(words: Words) -> set[Words]:
    """Two lines are alike if they differ in one word, or begin with the same two."""
    return (
        {words[:2], *((*words[:at], "*", *words[at + 1 :]) for at in range(len(words)))}
        if words[1:]
        else set()
    )
