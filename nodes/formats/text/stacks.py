"""Splits a text whose channels are stacked: in rows that name them, or in blocks of their own."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice, pairwise

from nodes.formats.capture import MAX_CHANNELS, Notes, ReadOptions
from nodes.formats.tables.continuity import leads_into
from nodes.formats.tables.parts import Part, own_axis, side_by_side
from nodes.formats.tables.table import Table
from nodes.formats.text.blocks import Block, are_equal, by_channel, channel_name, channel_text, find_blocks
from nodes.formats.text.cells import cell_at, real_values, split
from nodes.formats.text.layout import find_layout
from nodes.formats.text.lines import Text
from nodes.formats.text.rows import plain_table


def unstacked(text: Text, options: ReadOptions, notes: Notes) -> Table:
    whole = _Stack(text, options, notes)
    parts = whole.by_names() or whole.by_headings() or whole.by_blank_lines()
    return side_by_side(parts, "stacked channels", options, notes) if parts else whole.as_one()


class _Stack:
    """Each way to split the text returns no parts if the text is not stacked that way."""

    def __init__(self, text: Text, options: ReadOptions, notes: Notes) -> None:
        self._text, self._options, self._notes = text, options, notes
        self._layout = find_layout(text, options, notes)
        self._table = plain_table(text, self._layout, options, notes)
        # Times show what lies between two blocks. Without them, a heading stays, and is read as a gap.
        self._is_timed = own_axis(self._table) is not None

    def by_names(self) -> list[Part]:
        """A column says whose each row is. Unless it is headed so, it must give every name as many rows."""
        text, layout, columns = self._text, self._layout, self._table.columns
        numbered = {
            c.number - 1: c.label for c in columns if c.is_whole and (abs(c.known) <= MAX_CHANNELS).all()
        }
        candidates = layout.words | (numbered if columns[1:] else {})
        headed = [at for at, label in candidates.items() if label.names_channels]
        leading = [at for at in layout.words if at < max(layout.labels)]  # Remarks come after the numbers.
        if (position := next(iter(headed or leading), None)) is None:
            return []

        def name_in(line: str) -> str | None:
            return cell_at(split(line, layout.separator), position) if layout.is_row(line) else None

        counts: Counter[str | None] = Counter()
        lines = chain.from_iterable(batch.texts for batch in text.batches())
        for line in islice(lines, layout.header_lines, None):
            counts[name_in(line)] += bool(line.strip())
            if len(counts) > MAX_CHANNELS + 1:
                return []
        strays = counts.pop(None, 0)
        names = [name or "" for name in counts]
        if len(names) == 1 and headed:
            return [(names[0], self._read(text, position))]
        is_even = len(names) > 1 and max(counts.values()) - min(counts.values()) <= 1
        if not headed and not (is_even and all(name[:1].isalpha() for name in names)):
            return []

        def rows_of(name: str) -> Text:
            return text.edited(
                lambda at, line: line if at < layout.header_lines or name_in(line) == name else None
            )

        parts = [(name, self._read(rows_of(name), position)) for name in names]
        if not headed and _follow_on(parts):
            return []
        if strays:
            self._notes.add(
                f"{strays:,} lines that name no channel are left out: samples may be missing there"
            )
        return parts

    def by_headings(self) -> list[Part]:
        parts = self._parts(self._channels) if 1 < len(self._channels) <= MAX_CHANNELS else []
        return [] if _follow_on(parts) else parts

    def by_blank_lines(self) -> list[Part]:
        """Equal blocks, unless the signal runs on from each into the next."""
        blocks, layout = self._blocks, self._layout
        has_words = any(block.heading for block in blocks[1:])
        if self._is_timed or self._options.blank_is_gap or has_words or not are_equal(blocks):
            return []
        parts = self._parts([[block] for block in blocks])
        ends = [cell_at(split(block.row_above, layout.separator), max(layout.labels)) for block in blocks[1:]]
        starts = [table.columns[-1].known for _, table in parts[1:]]
        return [] if all(map(leads_into, real_values(ends), starts)) else parts

    def as_one(self) -> Table:
        """Without the headings of its later pages or segments, if it has times."""
        blocks = [block for channel in self._channels for block in channel]
        if self._is_timed and len(blocks) > 1:
            return self._read(channel_text(self._text, [blocks], 0, keeps_headings=False))
        return self._table

    @cached_property
    def _blocks(self) -> list[Block]:
        return find_blocks(self._text, self._layout)

    @cached_property
    def _channels(self) -> list[list[Block]]:
        return by_channel(self._blocks)

    def _parts(self, channels: list[list[Block]]) -> list[Part]:
        texts = (channel_text(self._text, channels, at, not self._is_timed) for at in range(len(channels)))
        return [(channel_name(channels, at), self._read(text)) for at, text in enumerate(texts)]

    def _read(self, part: Text, without: int | None = None) -> Table:
        layout = find_layout(part, self._options, self._notes)
        labels = {position: label for position, label in layout.labels.items() if position != without}
        return plain_table(part, replace(layout, labels=labels), self._options, self._notes)


def _follow_on(parts: list[Part]) -> bool:
    """Whether their times show them to be one signal after all."""
    times = [axis.known for _, table in parts if (axis := own_axis(table)) and len(axis.known)]
    return len(times) == len(parts) and all(later[0] > earlier[-1] for earlier, later in pairwise(times))
