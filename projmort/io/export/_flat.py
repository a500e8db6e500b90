"""CSV and Parquet."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Literal

from projmort._arrays import Label, choice
from projmort.errors import SettingError, StorageError
from projmort.io.export._content import Source, content_of
from projmort.io.writing import PathLike, atomic_write, csv_bytes


def csv(
    source: Source,
    path: PathLike,
    *,
    layout: Literal["long", "wide"] = "long",
    value: Literal["q", "factor", "improvement"] | None = None,
    level: float | None = None,
    levels: Iterable[float] | None = None,
    groups: Iterable[Label] | None = None,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
) -> None:
    """Write UTF-8 CSV, in which every row names the table, its closure and whether the data are synthetic.

    A label that a spreadsheet would run as a formula gets a leading apostrophe.

    Parameters
    ----------
    source : MortalityBasis, Projection, LifeTable, Outcome or PortfolioValue
        A projection gives its basis. An outcome or a portfolio's value gives its quantiles.
    path : str or path
        The file to write. It is replaced only once the new one is whole.
    layout : {"long", "wide"}
        A row for each cell, or a column for each year.
    value : {"q", "factor", "improvement"}, optional
        The column of a basis that the wide layout holds: by default "q".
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
    >>> pm.export.csv(basis, "basis.csv", layout="wide", ages=[65, 66], years=[2025, 2026])
    >>> pd.read_csv("basis.csv")[["age", "2025", "2026"]].round(4)
       age    2025    2026
    0   65  0.0488  0.0488
    1   66  0.0488  0.0488
    """
    choice("layout", layout, ["long", "wide"])
    if layout == "long" and value is not None:
        raise SettingError("The long layout holds every value. Leave value out, or pass layout='wide'.")
    with atomic_write(path) as file:
        content = content_of(source, level, levels, groups, ages, years)
        file.write(csv_bytes(content.stamped(content.frame if layout == "long" else content.wide(value))))


def parquet(
    source: Source,
    path: PathLike,
    *,
    level: float | None = None,
    levels: Iterable[float] | None = None,
    groups: Iterable[Label] | None = None,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
) -> None:
    """Write the long table as Parquet, with all settings as JSON under the metadata key "projmort".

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
        If the file cannot be written, or pyarrow is not installed.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> pm.export.parquet(basis, "basis.parquet", ages=[65], years=[2025])
    >>> pd.read_parquet("basis.parquet")["q"].round(4).tolist()
    [0.0488]
    """
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise StorageError("Writing Parquet needs pyarrow: pip install 'projmort[parquet]'.") from None
    with atomic_write(path) as file:
        content = content_of(source, level, levels, groups, ages, years)
        frame = content.stamped(content.frame)
        if "group" in frame and frame["group"].dtype == object:
            # A column has one type, and labels may mix numbers with text.
            frame["group"] = frame["group"].astype(str)
        table = pyarrow.Table.from_pandas(frame, preserve_index=False)
        metadata = {**table.schema.metadata, "projmort": json.dumps(content.about)}
        pyarrow.parquet.write_table(table.replace_schema_metadata(metadata), file)
