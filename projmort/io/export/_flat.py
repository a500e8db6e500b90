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
    """UTF-8 CSV with a row for each cell, or "wide" with a column for each year of a basis's `value`.

    A label that a spreadsheet would run as a formula gets a leading apostrophe. See `projmort.export` for the rest.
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
    """The long table, with all settings as JSON under the metadata key "projmort". See `projmort.export`."""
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
