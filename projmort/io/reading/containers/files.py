"""Opening a file within the limits, and telling its format from its content."""

import gzip
import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from projmort import limits
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError, ProjmortError, SettingError
from projmort.io.reading.containers import delimited
from projmort.io.reading.containers.sheets import TOO_BIG, Sheet, clean, rectangle

PathLike = str | os.PathLike[str]

_EXCEL_ROWS = 1 << 20
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"<!doctype html": "a web page, perhaps a login page saved in place of the data",
    b"<html": "a web page, perhaps a login page saved in place of the data",
    b"{": "JSON",
    b"[{": "JSON",
}


def load(path: PathLike) -> tuple[str, bytes]:
    """A file's name and content, unpacked if it is gzipped."""
    if not isinstance(path, str | os.PathLike):
        fix = " For a DataFrame use MortalityData.from_frame." if isinstance(path, pd.DataFrame) else ""
        raise SettingError(f"Give the path of a file, not a {type(path).__name__}.", fix)
    if "://" in str(path):
        raise DataError(f"{path} is an address. Download the file, and give its path.")
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            what = "is not a file" if file.exists() else "does not exist"
            raise DataError(f"{file} {what}. Give the path of the data file.")
        limits.require(f"The size of {file.name} in bytes", file.stat().st_size, limits.FILE_BYTES, TOO_BIG)
        content = file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise DataError(f"Cannot open {path}: {error}. Check the path and its permissions.") from error
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, file.name)
    if not content or content.isspace():
        raise DataError(f"{file.name} is empty. Save or download it again.")
    return file.name, content


def _gunzip(content: bytes, file: str) -> bytes:
    try:
        # Measured first and in pieces, because the size that a gzip file states may be false.
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            while stream.read(1 << 20):
                limits.require(f"The unpacked size of {file}", stream.tell(), limits.UNPACKED_BYTES, TOO_BIG)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{file} is a damaged gzip file ({error}). Download it again.") from error


def sheets(
    file: str, content: bytes, find_header: delimited.HeaderFinder, encoding: str | None, notes: Notes
) -> list[Sheet]:
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, file)
    if content.startswith(b"PAR1"):
        return [_parquet(content, file)]
    start = content[:200].removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    for mark, what in _OTHER_FORMATS.items():
        if start.startswith(mark.lower()):
            raise DataError(f"{file} is {what}. Save the table as CSV or as a plain .xlsx workbook.")
    if start.startswith((b"<?xml", b"<xtbml")):
        raise DataError(
            f"{file} is XML. Read XTbML with read_life_table; save anything else as CSV or .xlsx."
        )
    return [delimited.split(delimited.decode(content, file, encoding, notes), file, find_header, notes)]


@contextmanager
def _damage(file: str, kind: str) -> Iterator[None]:
    """Other libraries' parsers fail on a damaged file in more ways than can be listed."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ProjmortError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{file} is not a readable {kind} ({error}). Save it again, or as CSV.") from error


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    text = labels.text_of(value)
    # A fourth decimal keeps a stored 1.234 from looking like a thousands separator.
    return text + "0" if isinstance(value, float | np.floating) and text[-4:-3] == "." else text


def _workbook(content: bytes, file: str) -> list[Sheet]:
    import openpyxl

    found: list[Sheet] = []
    with _damage(file, "workbook"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.require(f"The unpacked size of {file}", size, limits.UNPACKED_BYTES, TOO_BIG)
            if "xl/workbook.xml" not in archive.namelist():
                raise DataError(
                    f"{file} is an archive but no .xlsx workbook. Unpack it, or save it as .xlsx."
                )
        with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
            for page in book.worksheets:
                cells, lines, _ = rectangle(_page_rows(page, file), file)
                found.append(Sheet(file, page.title, cells, lines, hidden=page.sheet_state != "visible"))
                fields = sum(sheet.cells.size for sheet in found)
                limits.require(f"The number of fields in {file}", fields, limits.FIELDS, TOO_BIG)
    return found


def _page_rows(page: Any, file: str) -> Iterator[tuple[int, list[str]]]:
    # The size that a sheet states for itself is often wrong, in either direction.
    page.reset_dimensions()
    fields = 0
    for line, row in enumerate(page.iter_rows(values_only=True), 1):
        limits.require(
            f"The number of rows in {file}", line, _EXCEL_ROWS, "Save it again from a spreadsheet."
        )
        fields += len(row)
        limits.require(f"The number of fields in {file}", fields, limits.FIELDS, TOO_BIG)
        texts = [_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        yield line, texts


def _parquet(content: bytes, file: str) -> Sheet:
    try:
        import pyarrow.parquet
    except ImportError as error:
        raise DataError(
            f"{file} is Parquet, which needs pyarrow: pip install 'projmort[parquet]'."
        ) from error
    with _damage(file, "Parquet file"):
        parquet: Any = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        about = parquet.metadata
        limits.require(f"The number of columns in {file}", about.num_columns, limits.COLUMNS, TOO_BIG)
        parts = [about.row_group(part) for part in range(about.num_row_groups)]
        fields = max(about.num_rows, sum(part.num_rows for part in parts)) * about.num_columns
        limits.require(f"The number of fields in {file}", fields, limits.FIELDS, TOO_BIG)
        size = sum(part.total_byte_size for part in parts)
        limits.require(f"The unpacked size of {file}", size, limits.UNPACKED_BYTES, TOO_BIG)
        # Text stays in its dictionary: one long label on every row would unpack far beyond the stated size.
        names = parquet.schema_arrow.names
        parquet = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content), read_dictionary=names)
        frame = parquet.read(use_threads=False).to_pandas(use_threads=False)
        frame = frame.reset_index(drop=not any(frame.index.names))
        cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
        for place, (name, column) in enumerate(frame.items()):
            codes, values = pd.factorize(column)
            cells[0, place] = clean(str(name))
            cells[1:, place] = np.array([*(clean(_text(value)) for value in values), ""], dtype=object)[codes]
    return Sheet(file, None, cells, np.arange(len(cells), dtype=np.int64))
