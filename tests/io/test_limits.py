import gzip
import struct

import openpyxl
import pytest

from crmodels import DataError, read_captures
from crmodels.io import limits


def test_file_size(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10)
    with pytest.raises(DataError, match="past the limit"):
        read("id,occasion\na,1\n")


def test_expanded_size(read, monkeypatch, tmp_path):
    assert read(gzip.compress(b"id,occasion\na,1\n")).n == 1
    monkeypatch.setattr(limits, "MAX_EXPANDED_BYTES", 5000)
    with pytest.raises(DataError, match="expands past"):
        read(gzip.compress(b"RDX3\n" + bytes(10_000)))
    openpyxl.Workbook().save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="expands past"):
        read_captures(tmp_path / "a.xlsx")


def test_an_r_sequence_is_measured_before_it_is_expanded(read):
    def ints(*numbers):
        return struct.pack(f">{len(numbers)}i", *numbers)

    def symbol(name):
        return ints(2, 1, 0x40009, len(name)) + name

    # saveRDS(1:2e9, compress = FALSE)
    head = b"X\n" + ints(3, 0x40300, 0x30500, 5) + b"UTF-8" + ints(238)
    kind = symbol(b"compact_intseq") + symbol(b"base") + ints(2, 13, 1, 13, 254)
    with pytest.raises(DataError, match="expands past"):
        read(head + kind + ints(14, 3) + struct.pack(">3d", 2e9, 1, 1) + ints(254))


def test_one_far_cell_in_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="1,048,576 rows and 16,384 columns"):
        read_captures(tmp_path / "a.xlsx")


@pytest.mark.parametrize("text", ["id,occasion\na,20240501", "ch,freq\n01,99999999"])
def test_huge_numbers(read, text):
    with pytest.raises(DataError, match="line 2: .*past the limit"):
        read(text)


@pytest.mark.parametrize(
    "content", [b"PK\x03\x04cut", b"\x1f\x8bcut", b"RDX3\nX\n\x00", b"\x89HDF\r\n\x1a\ncut"]
)
def test_truncated_files_get_a_message(read, content):
    with pytest.raises(DataError, match="study.csv"):
        read(content)
