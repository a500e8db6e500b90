"""Tables as the sheets of an Excel workbook, with users' labels kept as text."""

import io
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from projmort import limits
from projmort.io.writing import xml_text

# Excel reads _x0041_ as the character with that code, unless the first underscore is itself written so.
_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_EXCEL_ROWS = 1_048_575
# Excel keeps fifteen digits of a number, and a seed may have more.
_EXACT = 10**15


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], title: str) -> bytes:
    """A sheet for each frame's columns, without its index."""
    from openpyxl import Workbook

    for frame in sheets.values():
        limits.require("The number of rows", len(frame), _EXCEL_ROWS, "Write less, or use CSV or Parquet.")
    book = Workbook(write_only=True)
    book.properties.creator, book.properties.title = "projmort", xml_text(title)
    for name, frame in sheets.items():
        _fill(book.create_sheet(name), frame)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def text(value: str) -> Any:
        made = WriteOnlyCell(sheet, _ESCAPE.sub("_x005F_", xml_text(value)))
        # Otherwise "=..." would be stored as a formula, and "#N/A" as an error.
        made.data_type = "s"
        if value.lstrip().startswith(("=", "+", "-", "@")):
            made.quotePrefix = True
        return made

    def cell(value: object) -> object:
        if isinstance(value, str) or (isinstance(value, int) and abs(value) >= _EXACT):
            return text(str(value))
        return None if value != value else value

    for place, (name, column) in enumerate(frame.items(), 1):
        longest = 11 if column.dtype.kind == "f" else max(len(str(value)) for value in column.unique())
        sheet.column_dimensions[get_column_letter(place)].width = min(max(longest, len(str(name))) + 2, 80)
    keys = list(frame.columns).index("age") + 1 if "age" in frame else 0
    sheet.freeze_panes = f"{get_column_letter(keys + 1)}2"
    header = [
        text(name) if isinstance(name, str) else WriteOnlyCell(sheet, int(name)) for name in frame.columns
    ]
    for each in header:
        each.font = Font(bold=True)
    sheet.append(header)
    for row in frame.itertuples(index=False, name=None):
        sheet.append([cell(value) for value in row])
