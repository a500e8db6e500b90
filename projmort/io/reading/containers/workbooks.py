"""Workbooks (.xlsx, .xlsb, .xls and .ods), read by calamine within the limits."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from projmort.errors import DataError, LimitError
from projmort.io.reading.containers import archives
from projmort.io.reading.containers.sheets import (
    TOO_BIG,
    Sheet,
    cell_text,
    rectangle,
    refusing_damage,
    require_fields,
)

_XLS = b"\xd0\xcf\x11\xe0"
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,10})"[^>/]*>')
# calamine gives an error such as #REF! as an empty cell. These changes to .xlsx and .ods keep it as text.
_ERRORS_AS_TEXT = {b' t="e"': b' t="str"', b' office:string-value="" calcext:value-type="error"': b""}


def is_workbook(content: bytes, file: str) -> bool:
    if archives.is_zip(content):
        return any(name.replace("\\", "/").lower() in _MAIN_PARTS for name in archives.names(content, file))
    return content.startswith(_XLS)


def sheets(content: bytes, file: str) -> list[Sheet]:
    import python_calamine as calamine

    found: list[Sheet] = []
    with refusing_damage(file, "workbook"):
        stream = _checked(content, file) if archives.is_zip(content) else io.BytesIO(content)
        try:
            book = calamine.CalamineWorkbook.from_filelike(stream)
            for about in book.sheets_metadata:
                if about.typ == calamine.SheetTypeEnum.WorkSheet:
                    page = book.get_sheet_by_name(about.name)
                    require_fields(found, file, page.height * page.width)
                    cells, lines, _ = rectangle(_rows(page), file)
                    hidden = about.visible != calamine.SheetVisibleEnum.Visible
                    found.append(Sheet(file, about.name, cells, lines, hidden=hidden))
        except calamine.PasswordError as error:
            raise DataError(f"{file} has a password. Save it again without one.") from error
        except calamine.CalamineError as error:
            if "limit exceeded" in str(error):
                raise LimitError(f"The number of fields in {file} is above the limit. ", TOO_BIG) from error
            raise
    return found


def _checked(content: bytes, file: str) -> io.BytesIO:
    """The workbook packed again from parts that were measured, for calamine trusts what a file states."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, part in archives.unzipped(content, file, "workbook").items():
            if name == "content.xml" or "worksheets" in name:
                require_fields([], file, _extent(part))
                for error, text in _ERRORS_AS_TEXT.items():
                    part = part.replace(error, text)
            archive.writestr(name, part)
    stream.seek(0)
    return stream


def _extent(part: bytes) -> int:
    """The cells up to the last filled row and column of an .xlsx sheet: calamine takes memory for them all."""
    letters, height = set(), 0
    for cell in _FILLED_CELL.finditer(part):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    widths = (sum((code - 64) * 26**power for power, code in enumerate(name[::-1])) for name in letters)
    return height * max(widths, default=0)


def _rows(page: Any) -> Iterator[tuple[int, list[str]]]:
    if page.start is None:
        return
    top, left = page.start
    for line, row in enumerate(page.to_python(), top + 1):
        texts = [""] * left + [cell_text(value) for value in row]
        while texts and not texts[-1]:
            texts.pop()
        yield line, texts
