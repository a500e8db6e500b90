"""Deaths and person-years pooled over periods and age bands, and the table in which every measure is reported."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from projmort._arrays import Bools, Floats, Ints, count, spans
from projmort.data import labels, strata
from projmort.data.mortality_data import MortalityData, checked_data
from projmort.errors import DataError, SettingError
from projmort.valuation.measures import Measures

Texts = NDArray[np.object_]

MISSING = "deaths or population are missing at some age"
NO_POPULATION = "an age band has no population"


def checked(data: object) -> MortalityData:
    if isinstance(data, Measures):
        raise SettingError(
            "This measure takes observed deaths. For a projection, a basis or a scenario use its own "
            "life_expectancy, or projmort.inequality.projected."
        )
    return checked_data(data)


def reasons(rules: Mapping[str, Bools]) -> Texts:
    """The first rule that holds in each cell, or no text."""
    return np.array([*rules, ""], dtype=object).take(np.select(list(rules.values()), range(len(rules)), -1))


def normal_limits(estimate: Floats, error: Floats, z: float) -> dict[str, Floats]:
    margin = z * error
    return {
        "estimate": estimate,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "standard_error": error,
    }


@dataclass(frozen=True)
class Pooled:
    """`deaths` and `exposure` have axes (age, group, period), and `edges` are the bounds of the ages."""

    data: MortalityData
    periods: tuple[Ints, ...]
    rolling: bool
    edges: Floats
    deaths: Floats
    exposure: Floats

    @property
    def rates(self) -> Floats:
        return self.deaths / self.exposure

    def between(self, first: float, end: float) -> Pooled:
        """The ages from `first` to just before `end`."""
        for age in (first, end):
            if age not in self.edges:
                raise SettingError(
                    f"No age interval {'starts at' if age == first else 'ends just before'} {age:g}: the data have "
                    f"ages {labels.age_range(self.data.ages, self.data.widths)}, starting at {spans(self.data.ages)}."
                )
        low, high = np.searchsorted(self.edges, [first, end])
        kept = slice(low, high)
        return replace(
            self, edges=self.edges[low : high + 1], deaths=self.deaths[kept], exposure=self.exposure[kept]
        )

    def banded(self, starts: Floats) -> Pooled:
        """Intervals that begin within the same one of the bands at `starts` are summed."""
        first = first_of_bands(self.edges[:-1], starts)
        return replace(
            self,
            edges=np.append(self.edges[first], self.edges[-1]),
            deaths=np.add.reduceat(self.deaths, first),
            exposure=np.add.reduceat(self.exposure, first),
        )

    def gaps(self) -> dict[str, Bools]:
        """The rules for suppression that every measure has."""
        return {
            MISSING: np.isnan((self.deaths + self.exposure).sum(axis=0)),
            NO_POPULATION: self.exposure.min(axis=0) <= 0,
        }

    def table(
        self,
        figures: Mapping[str, Floats],
        counts: Mapping[str, Floats],
        suppressed: Texts,
        *,
        ages: Ints | None = None,
        **about: object,
    ) -> pd.DataFrame:
        """Arrays have axes (group, period), after one for any `ages`. Only the `figures` are ever suppressed."""
        data = self.data
        axes: dict[str, Any] = {"group": list(data.groups)}
        if self.rolling:
            axes["period"] = list(map(spans, self.periods))
        if ages is not None:
            axes["age"] = ages
        columns: dict[str, Any] = {
            **{name: np.where(suppressed == "", values, np.nan) for name, values in figures.items()},
            **counts,
            "first_year": [years[0] for years in self.periods],
            "last_year": [years[-1] for years in self.periods],
        }
        if data.sex == strata.BOTH:
            columns["sex"] = np.array(strata.sexes_of(data.groups, data.sex))[:, None]
        columns["suppressed"] = suppressed
        shape = (1 if ages is None else len(ages), len(data.groups), len(self.periods))
        # With the levels in the data's order pandas takes the rows as sorted, and looks them up without a warning.
        codes = [each.ravel().tolist() for each in np.indices(list(map(len, axes.values())))]
        index = pd.MultiIndex(list(axes.values()), codes, names=list(axes))
        frame = pd.DataFrame(
            {
                name: np.moveaxis(np.broadcast_to(each, shape), 0, -1).ravel()
                for name, each in columns.items()
            },
            index=index if len(axes) > 1 else index.get_level_values(0),
        )
        frame.attrs.update(about, sex=data.sex, synthetic=data.synthetic)
        return frame


def first_of_bands(ages: Floats, starts: Floats) -> Ints:
    """The position of the first of the `ages` in each of the bands that begin at `starts`."""
    return np.flatnonzero(np.diff(np.searchsorted(starts, ages, side="right"), prepend=-1))


def age_edges(data: MortalityData) -> Floats:
    if (np.diff(data.ages) != data.widths[:-1]).any():
        raise DataError(
            f"The ages must follow one another without a gap, but those of the data start at {spans(data.ages)}. "
            "Select an unbroken run of ages."
        )
    return np.append(data.ages, data.ages[-1] + data.widths[-1])


def yearly_counts(data: MortalityData) -> tuple[Floats, Floats]:
    """Deaths and exposure with axes (age, group, year). Where there are no lives, a blank is no deaths."""
    deaths = np.where((data.exposure == 0) & np.isnan(data.deaths), 0.0, data.deaths)
    return np.moveaxis(deaths, -1, 0), np.moveaxis(data.exposure, -1, 0)


def summed(values: Floats, data: MortalityData, periods: Iterable[Ints]) -> Floats:
    """The last axis turned from the data's years into periods."""
    return np.stack([values[..., np.isin(data.years, years)].sum(axis=-1) for years in periods], axis=-1)


def pool(data: MortalityData, years: Iterable[int] | None, rolling: int | None = None) -> Pooled:
    """One period of all the `years`, or one for each run of `rolling` consecutive years among them."""
    data = checked(data).select(years=years)
    periods = [data.years]
    if rolling is not None:
        length = count("rolling", rolling)
        runs = (data.years[first : first + length] for first in range(len(data.years) - length + 1))
        periods = [run for run in runs if run[-1] - run[0] == length - 1]
        if not periods:
            raise SettingError(
                f"The years {spans(data.years)} hold no period of {length} consecutive years. Pool fewer."
            )
    deaths, exposure = (summed(values, data, periods) for values in yearly_counts(data))
    return Pooled(data, tuple(periods), rolling is not None, age_edges(data), deaths, exposure)


def within(data: MortalityData, ages: Iterable[int] | None) -> MortalityData:
    """The data at a span of ages. Ages beyond the start of an open interval name that interval."""
    open_age = checked(data).open_age
    if isinstance(ages, range) and open_age is not None and open_age in ages and ages[-1] >= 100:
        ages = range(ages.start, open_age + 1, ages.step)
    return data.select(ages=ages)
