"""Excel workbooks."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from projmort._arrays import Label
from projmort.io.export._content import Content, Source, content_of
from projmort.io.workbook import workbook_bytes
from projmort.io.writing import PathLike, atomic_write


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
    with atomic_write(path) as file:
        content = content_of(source, level, levels, groups, ages, years)
        file.write(workbook_bytes(sheets_of(content), content.about["table"]))


def sheets_of(content: Content) -> dict[str, pd.DataFrame]:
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
