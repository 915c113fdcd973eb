"""Reads a table out of text.

lines -> dialects (rewritten as a plain table) -> layout and headings -> stacks (split into parts) -> rows
"""

from pathlib import Path

from nodes.formats.capture import Notes, ReadOptions
from nodes.formats.tables.table import Table
from nodes.formats.text.dialects import DIALECTS
from nodes.formats.text.lines import Text, file_text
from nodes.formats.text.stacks import unstacked


def text_table(text: Text, options: ReadOptions, notes: Notes) -> Table:
    for dialect in DIALECTS:
        text = dialect(text, notes) or text
    return unstacked(text, options, notes)


def text_file_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    return text_table(file_text(path, notes), options, notes)
