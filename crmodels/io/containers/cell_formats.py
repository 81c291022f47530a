"""Which cells of an .xlsx show a time of day. Midnight and a bare date hold the same number."""

import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

_BUILT_IN_CLOCKS = {"18", "19", "20", "21", "22"}
_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*)>")
_PLACE, _STYLE = re.compile(rb'\br="([A-Z]+)(\d+)"'), re.compile(rb'\bs="(\d+)"')


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    return sum(26**i * (letter - 64) for i, letter in enumerate(reversed(letters)))


def clock_cells(content: bytes, title: str) -> set[tuple[int, int]] | None:
    """Their rows and columns, from 1. None where the file does not tell."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            styles = _clock_styles(ElementTree.fromstring(archive.read("xl/styles.xml")))
            xml = archive.read(_sheet_file(archive, title))
    except (KeyError, StopIteration, ElementTree.ParseError, zipfile.BadZipFile):
        return None
    found = set()
    for cell in _CELL.finditer(xml):
        if (style := _STYLE.search(cell[1])) and int(style[1]) in styles:
            if not (place := _PLACE.search(cell[1])):
                return None
            found.add((int(place[2]), column_number(place[1])))
    return found


def _clock_styles(root: ElementTree.Element) -> set[int]:
    clocks = _BUILT_IN_CLOCKS | {
        x.attrib["numFmtId"]
        for x in root.iterfind("{*}numFmts/{*}numFmt")
        if "h" in re.sub(r'"[^"]*"|\[[^\]]*\]|\\.', "", x.attrib["formatCode"]).lower()
    }
    styles = root.iterfind("{*}cellXfs/{*}xf")
    return {i for i, style in enumerate(styles) if style.get("numFmtId") in clocks}


def _sheet_file(archive: zipfile.ZipFile, title: str) -> str:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    sheet = next(x for x in book.iterfind("{*}sheets/{*}sheet") if x.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(x.attrib["Target"] for x in links if x.get("Id") == link)
    return posixpath.join("/xl", target).lstrip("/")
