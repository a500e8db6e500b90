"""Values on a grid of group, year and age: reading them from pandas, and looking cells up by label."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Bools, Floats, Ints, Label, some, whole_numbers
from projmort.data.grid import ONE_GROUP, Axes
from projmort.errors import DataError, SettingError

_KEYS = ("group", "year", "age")


@dataclass(frozen=True, eq=False)
class Grid:
    """`values` has axes (group, year, age)."""

    values: Floats
    groups: tuple[Label, ...]
    years: Ints
    ages: Ints

    @property
    def ungrouped(self) -> bool:
        return self.groups == (ONE_GROUP,)

    def at(self, years: Ints, ages: Ints) -> Floats:
        """The values in the given years and ages, NaN in those that the grid lacks."""
        padded = np.pad(self.values, ((0, 0), (0, 1), (0, 1)), constant_values=np.nan)
        rows, columns = (
            pd.Index(self.years).get_indexer(pd.Index(years)),
            pd.Index(self.ages).get_indexer(pd.Index(ages)),
        )
        return padded[:, rows[:, None], columns]

    def of_groups(self, name: str, groups: Sequence[Label]) -> Grid:
        """In the order of `groups`. Values that came without groups stand for each of them."""
        own = [str(label) for label in self.groups]
        if not self.ungrouped and (absent := [label for label in groups if str(label) not in own]):
            raise SettingError(f"{name} has no group {some(absent)}: its groups are {some(own)}.")
        places = [0 if self.ungrouped else own.index(str(label)) for label in groups]
        return Grid(self.values[places], tuple(groups), self.years, self.ages)

    def cells(self, marked: Bools) -> str:
        """The first few marked cells, for a message."""
        return Axes(self.groups, self.years, self.ages, np.ones(len(self.ages))).name(marked)

    def require_rates(self, name: str) -> None:
        if (bad := (self.values < 0) | np.isinf(self.values)).any():
            raise DataError(
                f"{name} must be death rates, not their logs, but is negative or infinite in {self.cells(bad)}."
            )


def _as_series(name: str, table: object) -> pd.Series[float]:
    if isinstance(table, pd.Series):
        return table
    if not isinstance(table, pd.DataFrame):
        raise SettingError(
            f"{name} cannot be {type(table).__name__}: use a pandas Series indexed by year and age."
        )
    if table.columns.name in _KEYS:
        return table.melt(ignore_index=False).set_index(str(table.columns.name), append=True)["value"]
    keys = [key for key in _KEYS if key in table.columns]
    table = table.set_index(keys, append=bool(set(table.index.names) & set(_KEYS))) if keys else table
    if table.shape[1] != 1:
        raise SettingError(
            f"{name} must have one column of values beside year, age and group. If it has a column for each age or "
            "year, name its axes, as in rename_axis(index='year', columns='age')."
        )
    return table.iloc[:, 0]


def grid_of(name: str, table: object, *, year: int | None = None) -> Grid:
    """From a Series or a DataFrame. With `year`, the table may leave its year unsaid."""
    series = _as_series(name, table)
    keys, needed = list(series.index.names), {"age"} if year is not None else {"year", "age"}
    if not needed <= set(keys) <= set(_KEYS) or len(set(keys)) < len(keys):
        raise SettingError(
            f"{name} must be indexed by {' and '.join(sorted(needed))}, and by nothing but group, year and age. "
            f"Its index is named {keys}."
        )
    cells = series.index.to_frame(index=False)
    if cells.empty or cells.isna().any(axis=None):
        raise DataError(f"{name} is empty, or has a row without its group, year or age.")
    if "year" not in keys:
        cells["year"] = year
    if (repeated := cells.duplicated()).any():
        raise DataError(f"{name} gives a cell twice: {cells[repeated].iloc[0].to_dict()}.")
    try:
        numbers = series.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers.") from error
    years, ages = (whole_numbers(f"The {key}s of {name}", cells[key].unique().tolist()) for key in _KEYS[1:])
    codes = np.zeros(len(cells), np.int64)
    groups: tuple[Label, ...] = (ONE_GROUP,)
    if "group" in keys:
        codes, labels = pd.factorize(cells["group"])
        groups = tuple(labels.tolist())
    shape = (int(codes.max()) + 1, len(years), len(ages))
    limits.require("The number of cells", shape[0] * shape[1] * shape[2], limits.CELLS, "Use fewer.")
    values = np.full(shape, np.nan)
    rows, columns = (cells[key].to_numpy(np.int64) for key in _KEYS[1:])
    values[codes, np.searchsorted(years, rows), np.searchsorted(ages, columns)] = numbers
    return Grid(values, groups, years, ages)
