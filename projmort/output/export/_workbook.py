"""Excel workbooks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pandas as pd

from projmort import limits
from projmort._arrays import Label
from projmort.output._files import PathLike, atomic_write
from projmort.output.export._content import Content, Source, content_of, xml_text

_EXCEL_ROWS = 1_048_575
# Excel keeps fifteen digits of a number, and a seed may have more.
_EXACT = 10**15


def excel(
    source: Source,
    path: PathLike,
    *,
    level: float | None = None,
    levels: Iterable[float] | None = None,
    groups: Iterable[Label] | None = None,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
) -> None:
    """An .xlsx workbook whose last sheet, About, holds the settings. See `projmort.export` for the arguments.

    A basis has the sheets q, Base table, Factors and Improvements; anything else has one, Table.
    """
    from openpyxl import Workbook

    with atomic_write(path) as file:
        content = content_of(source, level, levels, groups, ages, years)
        sheets = _sheets(content)
        for frame in sheets.values():
            limits.require(
                "The number of rows", len(frame), _EXCEL_ROWS, "Write less, or use CSV or Parquet."
            )
        book = Workbook(write_only=True)
        book.properties.creator, book.properties.title = "projmort", xml_text(content.about["table"])
        for name, frame in sheets.items():
            _fill(book.create_sheet(name), frame)
        book.save(file)


def _sheets(content: Content) -> dict[str, pd.DataFrame]:
    frame, sheets = content.frame, {"Table": content.frame}
    if content.is_basis:
        keys = [name for name in ("path", "group", "age") if name in frame]
        sheets = {
            "q": content.wide("q"),
            "Base table": frame.loc[frame["year"] == frame["year"].iloc[0], [*keys, "base_q"]],
            "Factors": content.wide("factor"),
            "Improvements": content.wide("improvement"),
        }
    about = pd.DataFrame(content.about.items(), columns=["setting", "value"], dtype=object)
    return {**{name: content.stamped(sheet) for name, sheet in sheets.items()}, "About": about}


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def text(value: str) -> Any:
        made = WriteOnlyCell(sheet, xml_text(value))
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
