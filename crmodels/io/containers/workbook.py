"""The sheets of an Excel workbook. Formulas are never evaluated: their saved values are read."""

import io
import re
import zipfile
import zlib
from datetime import date, datetime
from typing import Any

from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.containers import grid
from crmodels.io.containers.cell_formats import clock_cells, column_number
from crmodels.io.options import Reading

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_sheets(content: bytes, name: str, reading: Reading) -> dict[str, grid.Grid]:
    """Every sheet that holds anything, by title."""
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = {}
    try:
        if content.startswith(ZIP):
            _inspect(content, name, reading)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            sheets[title] = _grid(sheet, content, f"{name}, sheet {title!r}")
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). "
            "Save it again as .xlsx or CSV, without a password."
        ) from None
    if not any(map(len, sheets.values())):
        raise DataError(f"{name} has only empty sheets.")
    return {title: sheet for title, sheet in sheets.items() if len(sheet)}


def _grid(sheet: Any, content: bytes, name: str) -> grid.Grid:
    """In a column with times of day, a date that shows one is midnight and not a whole day."""
    top, left = (x + 1 for x in sheet.start or (0, 0))
    rows = sheet.to_python()
    timed = {j for row in rows for j, x in enumerate(row) if type(x) is datetime}
    bare = [
        (i, j)
        for i, row in enumerate(rows if timed else ())
        for j, x in enumerate(row)
        if type(x) is date
    ]
    shown = clock_cells(content, sheet.name) if bare else None
    midnights = set()
    for i, j in bare:
        if j in timed and (shown is None or (i + top, j + left) in shown):
            rows[i][j] = grid.timed_text(rows[i][j])
        elif shown and (i + top, j + left) in shown and j not in timed:
            midnights.add(j)
    texts = enumerate((map(grid.cell_text, row) for row in rows), top)
    return grid.from_rows(texts, name, label=sheet.name, midnights=frozenset(midnights))


def _inspect(content: bytes, name: str, reading: Reading) -> None:
    """Look for what calamine hides: error values, and a far cell that makes a sheet enormous."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_expanded(sum(member.file_size for member in archive.infolist()), name)
        if "xl/workbook.xml" not in archive.namelist():
            raise DataError(f"{name} is not an .xlsx workbook. Save it as .xlsx or CSV.")
        for member in archive.infolist():
            with archive.open(member) as stream:
                xml = stream.read(member.file_size + 1)
            if reading.options.blank and re.search(rb'<(?:\w+:)?c\s[^>]*\bt="e"', xml):
                reading.doubt(
                    f"{name} has cells with errors such as #REF!, which were read as blank. "
                    "Check that none is an occasion or usage."
                )
            rows, letters = 0, set()
            for cell in _FILLED_CELL.finditer(xml):
                rows = max(rows, int(cell[2]))
                letters.add(cell[1])
            limits.check_cells(rows, max(map(column_number, letters), default=0), name)
