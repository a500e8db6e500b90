"""Central exposure: the time that lives spend in each cell of age last birthday and calendar year.

A life observed from s to t, with a birthday at b in the year y, has min(t, b) - max(s, y) at one age and
min(t, y + 1) - max(s, b) at the next, where those are positive. A death counts in the cell that holds the life's last
moment of exposure. These are the squares of a Lexis diagram.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats, Ints, Label
from projmort._stored import Stored
from projmort.data.calendar import TICKS_A_YEAR, is_leap
from projmort.errors import SettingError
from projmort.experience import factors

# Above any age and any year, so that a cell can be written as one number.
AGES, _YEARS = 200, 10_000


@dataclass(frozen=True)
class Spells:
    """Stays in single cells. `rows` are places in the table of factors."""

    rows: Ints
    years: Ints
    ages: Ints
    exposure: Floats
    deaths: Floats


class Exposed(Protocol):
    @property
    def table(self) -> pd.DataFrame: ...

    def spells(self) -> Iterator[Spells]: ...


Measure = Callable[[Spells], Mapping[str, Floats]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Lives:
    """Personal data, which stay in memory. Times are in ticks, and lie within the study."""

    table: pd.DataFrame
    birthdays: tuple[Floats, ...]
    entry: Floats
    exit: Floats
    died: Bools
    ages_kept: Bools

    def spells(self) -> Iterator[Spells]:
        """Half of one calendar year at a time, so that memory does not grow with the length of the study."""
        born, *offsets = self.birthdays
        last = last_moment(self.entry, self.exit)
        for year in range(int(self.entry.min() // TICKS_A_YEAR), int(last.max() // TICKS_A_YEAR) + 1):
            first, end = year * TICKS_A_YEAR, (year + 1) * TICKS_A_YEAR
            rows = np.flatnonzero((self.entry < end) & (last >= first))
            entry, leaving, moment, died = self.entry[rows], self.exit[rows], last[rows], self.died[rows]
            birthday, attained = first + offsets[is_leap(year)][rows], (year - born[rows]).astype(np.int64)
            for start, stop, ages in ((first, birthday, attained - 1), (birthday, end, attained)):
                time = np.minimum(leaving, stop) - np.maximum(entry, start)
                dies = died & (start <= moment) & (moment < stop)
                kept = np.flatnonzero(((time > 0) | dies) & self.ages_kept[ages])
                years = np.full(len(kept), year)
                yield Spells(
                    rows[kept], years, ages[kept], time[kept] / TICKS_A_YEAR, dies[kept].astype(float)
                )


def last_moment(entry: Floats, leaving: Floats) -> Floats:
    return np.maximum(leaving - 1, entry)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Cells(Stored):
    """Totals by sex, group, year and age: all that a saved study holds."""

    labels: Mapping[str, tuple[Label, ...]]
    codes: Mapping[str, Ints]
    years: Ints
    ages: Ints
    exposure: Floats
    deaths: Floats

    @classmethod
    def of(cls, lives: Lives) -> Cells:
        by = [name for name in ("sex", "group") if name in lives.table]
        found = totals(lives, [*by, "year", "age"], counts)
        return cls(
            labels={name: tuple(found[name].cat.categories.tolist()) for name in by},
            codes={name: np.array(found[name].cat.codes, np.int64) for name in by},
            years=found["year"].to_numpy(),
            ages=found["age"].to_numpy(),
            exposure=found["exposure"].to_numpy(),
            deaths=found["deaths"].to_numpy(),
        )

    @cached_property
    def table(self) -> pd.DataFrame:
        columns = {
            name: pd.Categorical.from_codes(codes, pd.Index(list[Any](self.labels[name])))
            for name, codes in self.codes.items()
        }
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.ages)))

    def spells(self) -> Iterator[Spells]:
        yield Spells(np.arange(len(self.ages)), self.years, self.ages, self.exposure, self.deaths)


def counts(spells: Spells) -> dict[str, Floats]:
    return {"deaths": spells.deaths, "exposure": spells.exposure}


def _summed(keys: Ints, values: Mapping[str, Floats]) -> tuple[Ints, dict[str, Floats]]:
    codes, distinct = pd.factorize(keys, sort=True)
    return distinct, {name: np.bincount(codes, each).astype(np.float64) for name, each in values.items()}


def totals(source: Exposed, by: Sequence[str], measure: Measure, places: Ints | None = None) -> pd.DataFrame:
    """The sums of what `measure` gives, with a row for each combination of the factors that occurs.

    `places` are the rows' positions in a basis, to be kept apart as the further factor `_place`.
    """
    columns = {name: factors.as_factor(source.table[name]) for name in by if name not in factors.TIMES}
    if places is not None:
        by, columns["_place"] = [*by, "_place"], pd.Series(places)
    kind, examples = factors.kinds(list(columns.values()), len(source.table))
    width = 1 if "age" in by else factors.AGE_BAND if "age_band" in by else AGES
    parts = []
    for spells in source.spells():
        year = spells.years if "year" in by else 0
        keys = (kind[spells.rows] * _YEARS + year) * AGES + spells.ages // width * width
        parts.append(_summed(keys, measure(spells)))
    keys, sums = _summed(
        np.concatenate([keys for keys, _ in parts]),
        {name: np.concatenate([sums[name] for _, sums in parts]) for name in parts[0][1]},
    )
    ages, rows = keys % AGES, examples[keys // AGES // _YEARS]
    found = {name: column.array[rows] for name, column in columns.items()}
    found |= {"year": keys // AGES % _YEARS, "age": ages, "age_band": factors.age_bands(ages)}
    if clash := set(by) & set(sums):
        raise SettingError(f"A factor cannot be called {clash.pop()!r}. Rename its column.")
    return pd.DataFrame({name: found[name] for name in by} | sums)
