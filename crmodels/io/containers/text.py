"""Bytes to text, and text to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from crmodels.errors import DataError
from crmodels.io.options import Reading

BLANKS = " "
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]
_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(#.*)|(\S+)')
_SAMPLE_LINES = 200


def decode(content: bytes, name: str, reading: Reading) -> str:
    """The text of a file, with newlines for line ends."""
    encoding = reading.options.encoding
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if not (marked or encoding) and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if marked or encoding:
            raise DataError(
                f"{name} is not {marked or encoding} text ({error}). Check `encoding`."
            ) from None
        _refuse_binary(head.decode("latin-1"), name)
        text = _legacy_text(content, name, reading)
    _refuse_binary(text[:2000], name)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").replace("\x00", "").rstrip("\x1a")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text


def _refuse_binary(head: str, name: str) -> None:
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head)) > max(2, len(head) / 50):
        raise DataError(f"{name} is not text, a workbook, an R file or netCDF. Save it as CSV.")


def _legacy_text(content: bytes, name: str, reading: Reading) -> str:
    escaped = content.decode("utf-8", "surrogateescape")
    runs = re.findall("[^\x00-\x7f]+", escaped)
    # Western accents stand among ASCII letters; other scripts fill whole words.
    if sum(map(len, runs)) <= 1.5 * len(runs):
        reading.note(f"{name}: bytes that are not UTF-8 read as Windows-1252 (see `encoding`)")
        western = (bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256))
        return escaped.translate(dict(enumerate(western, 0xDC80)))
    from charset_normalizer import from_bytes

    guess = from_bytes(content, cp_isolation=_WINDOWS_PAGES).best()
    encoding = guess.encoding if guess else "latin-1"
    reading.doubt(
        f"{name} is not UTF-8, and was read as {encoding}. If its accents or letters come out "
        "wrong, give `encoding`."
    )
    return content.decode(encoding)


def find_separator(text: str, given: str | None) -> tuple[str, str]:
    """The separator, and the text without any line that declares it."""
    if declared := re.match(r'(?i)"?sep=(.)"?[,;\t]*\n', text):
        given, text = given or declared[1], text[declared.end() - 1 :]
    if given is not None:
        given = {"\\t": "\t", "tab": "\t"}.get(given, given)
        if len(given) != 1 or given in '"\n':
            raise DataError(f"`separator` must be one character (' ' for blanks), not {given!r}.")
        return given, text
    every = [line for line in islice(io.StringIO(text[:1_000_000]), 5000) if line.strip()]
    lines = ([x for x in every if not x.lstrip().startswith("#")] or every)[:_SAMPLE_LINES]
    bare = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    holding = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    mark = max(holding, key=holding.__getitem__)
    width, agreeing = commonest([line.count(mark) + 1 for line in bare])
    blank_width, blank_agreeing = commonest([len(line.split("#")[0].split()) for line in bare])
    if not holding[mark] or (width == 1 and mark not in bare[-1]):
        return BLANKS, text
    padded = any(f"{mark} " in line for line in bare)
    if blank_width >= 3 and (mark == "\t" or (mark == "," and not padded)):
        # secr's files mix tabs with blanks; and commas between blanks are decimal marks.
        slack = 1 if mark == "\t" else 0
        if blank_agreeing > agreeing + slack or (blank_agreeing >= agreeing and width < 3):
            return BLANKS, text
    return mark, text


def commonest(widths: list[int]) -> tuple[int, int]:
    """The most frequent width, the wider on a tie, and how often it occurs."""
    return max(Counter(widths).items(), key=lambda pair: pair[::-1], default=(1, 0))


def split_rows(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's first line number and cells. A comment among blanks is a row of one cell."""
    stream = io.StringIO(text)
    if separator == BLANKS:
        for number, line in enumerate(stream, 1):
            if line.lstrip().startswith("#"):
                yield number, [line]
            elif '"' in line or "#" in line:
                found = _TOKEN.findall(line)
                yield number, [b or a.replace('""', '"') for a, comment, b in found if not comment]
            else:
                yield number, line.split()
        return
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and _swallows_rows(row, separator):
                raise csv.Error("a quotation mark runs on over the rows below")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, line {number}: {error}. Close or remove the quote.") from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines holds enough separators to be hiding a row."""
    return any("\n" in cell and cell.count(separator) >= max(len(row) - 1, 1) for cell in row)
