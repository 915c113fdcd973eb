"""Reads spreadsheets. A sheet has titles, headings and units as a text table has, and is read as one."""

import re
from datetime import timedelta
from pathlib import Path

from nodes.formats.capture import MAX_CHANNELS, FileError, Notes, ReadOptions, optional
from nodes.formats.tables.parts import side_by_side
from nodes.formats.tables.table import Table
from nodes.formats.text import text_table
from nodes.formats.text.lines import Lines, Text


def workbook_table(path: Path, options: ReadOptions, notes: Notes) -> Table:
    calamine = optional("python_calamine", "files")
    with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
        sheets = {
            sheet.name: book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and sheet.visible == calamine.SheetVisibleEnum.Visible
        }
    lines = {name: ["\t".join(map(_as_text, row)) for row in rows] for name, rows in sheets.items()}
    sizes = {
        name: sum(bool(re.search(r"\d", cell)) for line in texts for cell in line.split("\t"))
        for name, texts in lines.items()
    }
    if not any(sizes.values()):
        raise FileError("no sheet holds numbers")
    tables = []
    for name, texts in lines.items():
        if sizes[name] > MAX_CHANNELS or sizes[name] == max(sizes.values()):
            table = text_table(Text.of(Lines(texts, range(1, len(texts) + 1))), options, notes)
            tables.append((name, table._replace(place=f'{table.place} of sheet "{name}"')))
        elif texts:
            notes.add("sheets left out because they hold few numbers", f'is "{name}"')
    return tables[0][1] if len(tables) == 1 else side_by_side(tables, "sheets", options, notes)


def _as_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds()} s"
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(int(cell) if isinstance(cell, bool) else cell).split())
