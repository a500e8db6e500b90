"""Checking a caller's DataFrame of cells."""

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import Floats, some
from projmort.data import grid, labels, strata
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


def _texts(frame: pd.DataFrame, name: str) -> "pd.Series[str]":
    if frame[name].isna().any():
        raise DataError(f"Some rows have no {name}. Give every row a {name}.")
    return frame[name].astype(object).map(labels.text_of)


def _with_sex_in_labels(frame: pd.DataFrame, notes: grid.Notes) -> pd.DataFrame | None:
    """The rows of men and women, with groups such as "female: 5". None if the frame does not tell the sexes apart."""
    groups = _texts(frame, "group") if "group" in frame else pd.Series(grid.ONE_GROUP, frame.index)
    fronts = groups.str.partition(": ")[0]
    labelled = fronts.isin(strata.SEXES).all()
    if "sex" not in frame:
        return frame if labelled else None
    written = _texts(frame, "sex")
    meant = {text: labels.sex_or_code(text) for text in written.unique()}
    if unknown := [repr(text[:40]) for text, sex in meant.items() if sex is None]:
        raise DataError(f"Cannot read the sex {some(unknown)}. Write male or female.")
    if set(meant.values()) == {"total"}:
        return None
    if absent := [sex for sex in strata.SEXES if sex not in meant.values()]:
        other = next(sex for sex in strata.SEXES if sex not in absent)
        raise DataError(f"The frame has no {absent[0]}s. For one sex pass ", Argument("sex", other), ".")
    if {"1", "2"} & set(meant):
        notes.announce("The sex 1 was read as male and 2 as female. Write them out to confirm it.")
    sexes = written.map(meant)
    if not (kept := (sexes != "total").to_numpy()).all():
        notes.add("The rows for both sexes together were left out.")
    if not (labelled and (fronts == sexes).all()):
        groups = sexes if groups[kept].nunique() == 1 else sexes + ": " + groups
    return frame.assign(group=groups.to_numpy()).drop(columns="sex")[kept]


def arrays(
    frame: pd.DataFrame, sex: str | None, notes: grid.Notes
) -> tuple[grid.Axes, Floats, Floats, str | None]:
    """The axes, deaths, central exposures and sex of a frame with one row per cell."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"from_frame takes a DataFrame, not a {type(frame).__name__}. For files use read.")
    limits.require("The number of rows", len(frame), limits.CELLS, "Sum the rows to cells first.")
    keys = (*_CELL, "sex") if sex == strata.BOTH else _CELL
    if levels := [name for name in keys if name in frame.index.names and name not in frame]:
        frame = frame.reset_index(levels)
    lives = "initial_exposure" if "initial_exposure" in frame and "exposure" not in frame else "exposure"
    if absent := [name for name in ("age", "year", "deaths", lives) if name not in frame]:
        raise DataError(
            f"The frame has no column {', '.join(absent)}; its columns are {some(list(frame.columns), 12)}. "
            "Rename them to age, year, deaths, exposure and, if there are groups, group."
        )
    if (
        frame.columns.nlevels > 1
        or frame.columns[frame.columns.isin([*keys, "deaths", lives])].has_duplicates
    ):
        raise DataError("The frame has several columns of the same name. Keep one of each.")
    if frame.empty:
        raise DataError("The frame has no rows. Check the filter that made it.")
    if sex == strata.BOTH:
        if (apart := _with_sex_in_labels(frame, notes)) is None:
            notes.announce(
                Message(
                    "The frame has no column sex with males and females, so it was taken as their total. "
                    "Add one to keep the sexes apart, or pass ",
                    Argument("sex", "total"),
                    ".",
                )
            )
        frame, sex = (frame, "total") if apart is None else (apart, sex)
    axes, places = grid.locate(frame)
    others = [name for name in frame.columns if name not in (*_CELL, "deaths", lives)]
    fix = "Keep one row for each, or sum them." + (f" Do they differ in {some(others)}?" if others else "")
    if "sex" in others and frame["sex"].astype(str).nunique() > 1:
        fix = Message(fix, " To keep the sexes apart pass ", Argument("sex", strata.BOTH), ".")
    grid.refuse_duplicates(axes, places, fix)
    deaths, exposure = (grid.spread(axes, places, _numbers(frame, name)) for name in ("deaths", lives))
    if lives == "initial_exposure":
        grid.refuse_impossible(axes, "exposure", exposure)
        exposure = grid.central_exposure(axes, deaths, exposure, notes)
    grid.validate(axes, deaths, exposure, notes)
    return axes, deaths, exposure, sex
