"""The factors that lives are classified by, and the bands of age and amount."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, number, some
from projmort.errors import DataError, SettingError
from projmort.io.reading.records import column_named, rows_named, values

# These change while a life is observed. Every other factor is a column of the records.
TIMES = ("year", "age", "age_band")
BY_AGE, BY_AMOUNT = ("age", "age_band"), ("amount", "amount_band")
AGE_BAND = 5
_AMOUNT_BANDS = 5


def named(wanted: str | Iterable[str] | None, table: pd.DataFrame, otherwise: str = "") -> list[str]:
    """The factors that a caller means, each once."""
    if wanted is None:
        return []
    there = [*table.columns, *TIMES]
    listed = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    found = [column_named(there, name) for name in listed]
    if None in found:
        raise SettingError(
            f"No factor {listed[found.index(None)]!r}: there are {some(there, 30)}.{otherwise}"
        )
    return list(dict.fromkeys(found))


def as_factor(column: pd.Series[Any]) -> pd.Series[Any]:
    """Numbers as they are, and anything else as ordered labels."""
    if column.dtype.kind in "iufb" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    return pd.Series(values.categories(column), column.index, name=column.name).astype("category")


def kinds(columns: Sequence[pd.Series[Any]], rows: int) -> tuple[Ints, Ints]:
    """Number the distinct combinations in order, with missing values last. Gives each row's, and a row for each."""
    kind = np.zeros(rows, np.int64)
    for column in columns:
        codes, levels = pd.factorize(column, sort=True)
        kind = pd.factorize(kind * (len(levels) + 1) + codes % (len(levels) + 1), sort=True)[0]
    examples = np.zeros(kind.max(initial=0) + 1, np.int64)
    examples[kind] = np.arange(rows)
    return kind, examples


def require_filled(table: pd.DataFrame, name: str, *fix: object) -> None:
    if (empty := table[name].isna().to_numpy()).any():
        raise DataError(f"The {name} is empty on {rows_named(table, empty)}. ", *fix or ["Fill it in."])


def rounded(numbers: Floats, digits: int, rounding: Any = np.round) -> Floats:
    """To significant digits, so that no member's own figure is kept."""
    unit = 10.0 ** (np.floor(np.log10(np.where(numbers == 0, 1, abs(numbers)))) + 1 - digits)
    return np.array([float(f"{value:.{digits + 1}g}") for value in rounding(numbers / unit) * unit])


def amount_edges(given: Iterable[float] | None, amounts: Floats) -> Floats:
    """Where bands of amount meet: by default near the quintiles."""
    if given is None:
        known = amounts[amounts > 0]
        levels = np.arange(1, _AMOUNT_BANDS) / _AMOUNT_BANDS
        return np.unique(rounded(np.quantile(known, levels), 2)) if len(known) else np.ones(1)
    if isinstance(given, str) or not isinstance(given, Iterable) or not (given := list(given)):
        raise SettingError(f"amount_bands must list where bands meet, such as [5000, 10000], not {given!r}.")
    return np.unique([number("Each of amount_bands", edge) for edge in given])


def amount_bands(amounts: Floats, edges: Floats) -> Any:
    ends = [f"{edge:,.10g}" for edge in edges]
    names = [
        f"under {ends[0]}",
        *(f"{low} to {high}" for low, high in pairwise(ends)),
        f"{ends[-1]} and over",
    ]
    codes = np.where(np.isnan(amounts), -1, np.searchsorted(edges, amounts, side="right"))
    return pd.Categorical.from_codes(codes, pd.Index(names))


def age_bands(ages: Ints) -> Any:
    bands, codes = np.unique(ages // AGE_BAND * AGE_BAND, return_inverse=True)
    return pd.Categorical.from_codes(codes, pd.Index([f"{age}-{age + AGE_BAND - 1}" for age in bands]))


def at_ages(table: pd.DataFrame, ages: Any) -> pd.DataFrame:
    return table.assign(age=ages, age_band=age_bands(np.broadcast_to(ages, len(table))))
