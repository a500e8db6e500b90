"""Checking a caller's DataFrame of cells."""

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Floats, some
from projmort.data import grid
from projmort.errors import DataError

_CELL = ("group", "year", "age")


def _numbers(frame: pd.DataFrame, name: str) -> Floats:
    column = frame[name]
    if column.dtype.kind not in "iufOb":
        raise DataError(f"The {name} column holds {column.dtype} values. Give it as real numbers.")
    try:
        return np.array(
            column.astype(object).where(column.notna(), np.nan) if column.hasnans else column, float
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"The {name} column is not numeric ({error}). Give numbers, with NaN where one is missing, "
            "or let projmort.read parse the file."
        ) from error


def arrays(frame: pd.DataFrame, notes: grid.Notes) -> tuple[grid.Axes, Floats, Floats]:
    """The axes, deaths and central exposures of a frame with one row per cell."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"from_frame takes a DataFrame, not a {type(frame).__name__}. For files use read.")
    limits.require("The number of rows", len(frame), limits.CELLS, "Sum the rows to cells first.")
    if levels := [name for name in _CELL if name in frame.index.names and name not in frame]:
        frame = frame.reset_index(levels)
    lives = "initial_exposure" if "initial_exposure" in frame and "exposure" not in frame else "exposure"
    if absent := [name for name in ("age", "year", "deaths", lives) if name not in frame]:
        raise DataError(
            f"The frame has no column {', '.join(absent)}; its columns are {some(list(frame.columns), 12)}. "
            "Rename them to age, year, deaths, exposure and, if there are groups, group."
        )
    if (
        frame.columns.nlevels > 1
        or frame.columns[frame.columns.isin([*_CELL, "deaths", lives])].has_duplicates
    ):
        raise DataError("The frame has several columns of the same name. Keep one of each.")
    if frame.empty:
        raise DataError("The frame has no rows. Check the filter that made it.")
    axes, places = grid.locate(frame)
    others = [name for name in frame.columns if name not in (*_CELL, "deaths", lives)]
    fix = "Keep one row for each, or sum them." + (f" Do they differ in {some(others)}?" if others else "")
    grid.refuse_duplicates(axes, places, fix)
    deaths, exposure = (grid.spread(axes, places, _numbers(frame, name)) for name in ("deaths", lives))
    if lives == "initial_exposure":
        grid.refuse_impossible(axes, "exposure", exposure)
        exposure = grid.central_exposure(axes, deaths, exposure, notes)
    grid.validate(axes, deaths, exposure, notes)
    return axes, deaths, exposure
