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
    """Write an .xlsx workbook whose last sheet, About, holds the settings.

    A basis has the sheets q, Base table, Factors and Improvements; anything else has one, Table.

    Parameters
    ----------
    source : MortalityBasis, Projection, LifeTable, Outcome or PortfolioValue
        A projection gives its basis. An outcome or a portfolio's value gives its quantiles.
    path : str or path
        The file to write. It is replaced only once the new one is whole.
    level : float, optional
        The quantile of a projection's rate in each cell: by default the median. A high one means heavy mortality.
    levels : iterable of float, optional
        The quantiles of an outcome or a portfolio's value: by default 5%, 50% and 95%.
    groups, ages, years
        The part of a basis or a projection to write: by default all groups and ages, and the projected years.

    Raises
    ------
    SettingError
        If an argument does not apply to this kind of source.
    StorageError
        If the file cannot be written.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> pm.export.excel(basis, "basis.xlsx", ages=[65], years=[2025])
    >>> list(pd.read_excel("basis.xlsx", sheet_name=None, engine="calamine"))
    ['q', 'Base table', 'Factors', 'Improvements', 'About']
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
