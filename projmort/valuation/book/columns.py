"""The columns of a table of members, checked. Messages name rows, and never give an age or a date of birth."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats, some
from projmort.data.labels import key, sex_or_code
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.io.reading.records import rows_named
from projmort.io.reading.records.values import distinct_texts
from projmort.io.reading.records.values import numbers as read_numbers

# A name that differs from one of these only in letter case or padding is an error.
_STRICT = ("group", "age", "amount", "deferred", "escalation", "term")
_SPOUSE = ("spouse_probability", "spouse_age", "spouse_date_of_birth", "spouse_sex")
_KNOWN = (
    *_STRICT,
    *("sex", "date_of_birth", "frequency", "guarantee", "retirement_age", "revaluation", "multiplier"),
    *("spouse_fraction", *_SPOUSE),
)
# What other names suggest, by their `key`. The first match counts.
_SUGGESTIONS = {
    "spous|partner|widow|dependant|dependent|reversion|survivor|jointlife|married": "spouse_fraction",
    "freq|instal+ments|paymentsayear|paymentsperyear": "frequency",
    "guarant|gurant|gtee|certain": "guarantee",
    "retire.*(age|date)|(age|date).*retire|pensionage|^n[rp][ad]$": "retirement_age",
    "revalu": "revaluation",
    "escal|indexation|increase|^cola$": "escalation",
    "^defer": "deferred",
    "multipl|loading|agerating": "multiplier",
    "^sex|sex$|gender": "sex",
    "birth|^dob$": "date_of_birth",
}
_OF_DEATHS = "died|dead|deceased|dateofdeath|deathdate|dod|exitdate"


@dataclass(frozen=True)
class Columns:
    frame: pd.DataFrame

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def check(self, required: Sequence[str], arguments: Mapping[str, object], by: Sequence[str]) -> None:
        """Refuse a table that cannot be valued, and warn of columns that will not do what their names suggest."""
        names = list(self.frame.columns)
        given = [*names, *["age"] * ("date_of_birth" in names)]
        if absent := [
            name for name in dict.fromkeys([*required, *by]) if name not in (names if name in by else given)
        ]:
            wanted = " or ".join([*absent, *["date_of_birth"] * ("age" in absent and "age" not in by)])
            raise DataError(
                f"members has no column {wanted}: it has {some(names, 12) or 'none'}. Add or rename it."
            )
        for name in names:
            if name in (*_KNOWN, *by) and names.count(name) > 1:
                raise DataError(f"members has the column {name!r} twice. Keep one.")
            if name not in _STRICT and (meant := str(name).strip().lower()) in _STRICT and meant not in given:
                raise DataError(
                    f"members has a column {name!r}. Name it {meant!r} to have it used, or drop it."
                )
            if arguments.get(name) is not None:
                raise SettingError(f"{name} is both an argument and a column of members. Keep one of them.")
        if self.frame.empty:
            raise DataError("members has no rows.")
        used = {*names, *(name for name, value in arguments.items() if value is not None)}
        for name in names:
            if name not in by and (reason := _why_ignored(name, used)):
                warn(f"The members' column {name!r} is ignored{reason}", DataWarning)

    def refuse(self, name: str, bad: Bools, need: str, *advice: object) -> None:
        if bad.any():
            rows = rows_named(self.frame, bad)
            raise DataError(f"Each member's {name} must be {need}. See {rows}.", *advice)

    def numbers(self, name: str, default: float | None = None) -> Floats:
        """An empty cell, or no column at all, gives the default. Without one it is an error."""
        if name not in self:
            return np.full(len(self.frame), default, np.float64)
        column = self.frame[name]
        if column.dtype.kind in "bcmM":
            raise DataError(f"The members' {name} must be numbers, not {column.dtype}.")
        if name == "frequency":
            # It may be in words.
            column = pd.Series(read_numbers(column, "."))
        elif column.dtype.kind not in "iuf":
            column = column.astype(object).map(
                lambda cell: cell.strip() or None if isinstance(cell, str) else cell
            )
        values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
        empty = column.isna().to_numpy()
        bad = ~np.isfinite(values) & (~empty if default is not None else True)
        shown = [] if name.endswith("age") else [repr(cell) for cell in column[bad & ~empty].unique()[:3]]
        self.refuse(name, bad, "a number" + (f", not {' or '.join(shown)}" if shown else ""))
        return values if default is None else np.where(empty, default, values)

    def within(self, name: str, default: float | None, least: float, most: float, need: str) -> Floats:
        values = self.numbers(name, default)
        self.refuse(name, (values < least) | (values > most), need)
        return values

    def rate(self, name: str, default: float) -> Floats:
        values = self.numbers(name, default)
        self.refuse(name, np.abs(values) >= 0.5, "a yearly rate, such as 0.03 for 3%")
        return values

    def sexes(self, name: str) -> pd.Series[Any]:
        """Each is "female" or "male"; or "" where it is empty, and "?" where it is neither."""
        if name not in self:
            return pd.Series(np.full(len(self.frame), "", object))
        codes, texts = distinct_texts(self.frame[name])
        spelt = [sex_or_code(text) or "?" if text else "" for text in texts]
        return pd.Series(np.array(spelt, object)[codes]).replace("total", "?")


def _why_ignored(name: object, used: set[str]) -> str:
    if name in _SPOUSE and "spouse_fraction" not in used:
        return ", for no spouse has a pension. Add the column 'spouse_fraction', or drop it."
    if name == "revaluation" and not used & {"deferred", "retirement_age"}:
        return ", for nobody is deferred. Add the column 'retirement_age', or drop it."
    if name in _KNOWN:
        return ""
    if re.fullmatch(_OF_DEATHS, key(name)):
        return ": every row is valued as a living member. Leave out those who have gone, and drop it."
    meant = next((known for known in _KNOWN if key(known) == key(name)), None)
    if meant is None:
        meant = next((known for words, known in _SUGGESTIONS.items() if re.search(words, key(name))), None)
        if meant == "spouse_fraction":
            listed = ", ".join(map(repr, (meant, *_SPOUSE)))
            return f". A spouse's pension is read from {listed}. Rename it, or drop it."
    if meant is None or meant in used or (meant == "date_of_birth" and "age" in used):
        return ""
    return f". If it is meant as {meant!r}, name it so. Otherwise drop it."
