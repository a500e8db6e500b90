"""Workbooks, archives and compressed files."""

import bz2
import gzip
import io
import lzma
import sys
import warnings
import zipfile

import openpyxl
import pytest

import projmort as pm
from projmort import limits
from projmort.errors import DataError, DataWarning, LimitError

ROWS = [["year", "age", "deaths", "exposure"], [2001, 60, 3, 100.125], [2001, 61, 4, 90]]
TEXT = "\n".join(",".join(map(str, row)) for row in ROWS).encode()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def is_right(data):
    return data.deaths.ravel().tolist() == [3, 4] and data.exposure.ravel().tolist() == [100.125, 90]


def test_reading_leaves_the_warning_filters_alone(write, monkeypatch):
    """Threads share the filters, so swapping them even for a moment can lose another thread's."""
    path = write({"A": ROWS + [[year, 60, 1, 50] for year in range(2002, 2100)]})
    pm.read(path)
    before, callers, enter = list(warnings.filters), set(), warnings.catch_warnings.__enter__

    def noted(self):
        callers.add(sys._getframe(1).f_globals["__name__"].partition(".")[0])
        return enter(self)

    with monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", noted)
        pm.read(path)
    # pandas does it in its own constructors, which no reader can do without.
    assert callers <= {"pandas"}
    assert warnings.filters == before


def test_an_error_in_a_cell_is_not_taken_for_a_blank(write):
    with pytest.raises(DataError, match="'#REF!' on line 5"):
        pm.read(write({"A": [[], *ROWS, [2001, 62, "#REF!", 80]]}))


@pytest.mark.parametrize("far", ["XFD1048576", "XFD5000"])
def test_one_far_cell_cannot_take_the_memory(tmp_path, far):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[far] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(LimitError, match="number of fields"):
        pm.read(tmp_path / "far.xlsx")


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda content: zipped({"a/table": content, "README.txt": "Notes", "__MACOSX/a/._table": b"\0\5"}),
    lambda content: zipped({"table.gz": gzip.compress(content)}),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files(write, monkeypatch, pack):
    assert is_right(pm.read(write(pack(TEXT))))
    assert is_right(pm.read(write(pack(write({"A": ROWS}).read_bytes()))))
    with pytest.raises(DataError, match="not a readable"):
        pm.read(write(pack(TEXT)[:-12]))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with pytest.raises(LimitError, match="unpacked size"):
        pm.read(write(pack(TEXT + b"\n" * 10_000)))


def test_the_files_of_an_archive_are_its_sheets(write):
    pair = {"deaths.csv": "year,60,61\n2001,3,4", "population.csv": "year,60,61\n2001,100.125,90"}
    assert is_right(pm.read(write(zipped(pair))))
    with pytest.warns(DataWarning, match=r"about.json was passed over"):
        assert is_right(pm.read(write(zipped({**pair, "about.json": "{}"}))))
    rivals = write(zipped({"north.csv": TEXT, "south.csv": TEXT.replace(b",3,", b",9,")}))
    with pytest.raises(DataError, match=r"sheet='north.csv'"):
        pm.read(rivals)
    assert is_right(pm.read(rivals, sheet="north.csv"))
    with pytest.raises(DataError, match="no table"):
        pm.read(write(zipped({})))
