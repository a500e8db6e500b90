"""What `projmort inequality` works out: the measures, their indices, changes and decompositions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from projmort import inequality
from projmort._advice import Message
from projmort._arrays import Label
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataWarning, ProjmortError, warn

EXPECTANCY, RATE, EXCESS = "life expectancy", "standardised rate", "attributable deaths"


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Every measure for rolling periods of `pool` years. `order` is empty if the groups are not ranked."""

    data: MortalityData
    order: Sequence[Label]
    pool: int
    ages: Sequence[int]
    to_age: int | None
    under: int
    standard: str
    confidence: float
    causes: Mapping[str, MortalityData] | None

    @cached_property
    def measures(self) -> dict[str, pd.DataFrame]:
        """Life expectancy must be possible. Another measure that the data cannot give is left out with a warning."""
        data = self.data
        shared: dict[str, Any] = {"rolling": self.pool, "confidence": self.confidence}
        found = {EXPECTANCY: inequality.life_expectancy(data, ages=self.ages, to_age=self.to_age, **shared)}
        young = range(int(data.ages[0]), self.under) or None
        rates = {"ages": young, "standard": self.standard, **shared}
        others: dict[str, Callable[[], pd.DataFrame]] = {
            RATE: partial(inequality.standardised_rate, data, **rates),
            "years of life lost": partial(inequality.years_of_life_lost, data, to_age=self.under, **rates),
        }
        if self.to_age is None:
            others["life disparity"] = partial(inequality.life_disparity, data, **shared)
            others["modal age at death"] = partial(inequality.modal_age, data, **shared)
        if self.order:
            ranked = data.select(groups=self.order)
            others[EXCESS] = lambda: pd.concat(
                inequality.attributable_deaths(
                    ranked, reference=self.order[-1], ages=young, total=total, **shared
                )
                for total in (False, True)
            )
        for name, make in others.items():
            try:
                found[name] = make()
            except ProjmortError as error:
                warn(Message(f"The tables leave out the {name}. ", error), DataWarning)
        return found

    @cached_property
    def indices(self) -> dict[str, pd.DataFrame]:
        made = (
            index(table, order=self.order)
            for name, table in self.measures.items()
            if self.order and name != EXCESS
            for index in (inequality.slope_index, inequality.relative_index)
        )
        return {table.attrs["measure"]: table for table in made}

    @cached_property
    def periods(self) -> list[range]:
        """The last period, and the first if it shares no year with that."""
        table = self.measures[EXPECTANCY]
        last, first = (range(table["first_year"].iloc[at], table["last_year"].iloc[at] + 1) for at in (-1, 0))
        return [last, first] if first[-1] < last[0] else [last]

    @cached_property
    def changes(self) -> dict[str, pd.DataFrame]:
        tables = self.measures | self.indices if len(self.periods) > 1 else {}
        return {
            name: inequality.change(*(_in_period(table, years) for years in self.periods))
            for name, table in tables.items()
            if name != EXCESS
        }

    @cached_property
    def decompositions(self) -> dict[str, pd.DataFrame]:
        """Of the gap between the ends in the last period, and of its change since the first."""
        found = {}
        wanted = zip(("gap", "change in the gap"), (None, *self.periods[1:]), strict=False)
        for name, since in wanted if self.order else ():
            try:
                found[name] = inequality.decompose(
                    self.data,
                    self.order[-1],
                    self.order[0],
                    years=self.periods[0],
                    since=since,
                    age=self.ages[0],
                    to_age=self.to_age,
                    causes=self.causes,
                )
            except ProjmortError as error:
                warn(Message(f"The {name} is not decomposed. ", error), DataWarning)
        return found

    def latest(self, table: pd.DataFrame, sex: str | None) -> pd.DataFrame:
        """One sex's rows for the last period, with the index as columns."""
        return of_sex(_in_period(table, self.periods[0]), sex)

    @property
    def sexes(self) -> list[str | None]:
        return list(strata.by_sex(self.data.groups, self.data.sex))


def _in_period(table: pd.DataFrame, years: range) -> pd.DataFrame:
    rows = table[table["first_year"] == years[0]]
    return rows.droplevel("period") if rows.index.nlevels > 1 else rows.reset_index(drop=True)


def of_sex(table: pd.DataFrame, sex: str | None) -> pd.DataFrame:
    rows = table.reset_index(drop=table.index.names == [None])
    if "sex" not in rows:
        return rows
    rows = rows[rows["sex"] == sex]
    return (
        rows.assign(group=strata.groups_of(rows["group"].tolist(), strata.BOTH)) if "group" in rows else rows
    )
