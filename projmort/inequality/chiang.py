"""Chiang's abridged life table, with Silcocks' variance for the open band, as in England's official statistics.

A band of width n has the death rate M = D/P, and those who die in it live a share a of it. With ' for the next band,

    q = n M / (1 + n (1 - a) M), at most 1
    e = n (1 - q + a q) + (1 - q) e'                                  e = 1/M in the open band
    var e = ((1 - a) n + e')² q² (1 - q) / D + (1 - q)² var e'        var e = 1/(D M²) in the open band

Chiang (1984), The Life Table and its Applications; Silcocks, Jenner and Reza (2001), J Epidemiol Community Health 55.
Age is the first axis of every array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Bools, Floats, count, whole_numbers
from projmort._intervals import normal_quantile
from projmort.data.labels import age_label
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.inequality.periods import Pooled, normal_limits, reasons
from projmort.lifetable.survival import accumulate_backward

OFFICIAL_BANDS = np.array([0.0, 1.0, *range(5, 91, 5)])
# So few live past this age that data which reach it can stand for all ages.
ALL_AGES = 100

# The published limits use this rounded quantile.
_Z95 = 1.96
_INFANT_SHARE = 0.1
_FEWEST_PERSON_YEARS = 5_000
_WIDEST_INTERVAL = 20


@dataclass(frozen=True)
class AbridgedTable:
    """The last band is open if the last of the `edges` is infinite."""

    edges: Floats
    rates: Floats

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.edges[-1]))

    @cached_property
    def widths(self) -> Floats:
        """n, with 0 for the open band, to which none of the formulas for q applies."""
        return np.nan_to_num(np.diff(self.edges), posinf=0.0).reshape(-1, *[1] * (self.rates.ndim - 1))

    @cached_property
    def shares(self) -> Floats:
        return shares_lived(self.edges).reshape(self.widths.shape)

    @cached_property
    def dying(self) -> Floats:
        hazard = self.widths * self.rates
        dying: Floats = np.minimum(hazard / (1 + (1 - self.shares) * hazard), 1.0)
        if self.is_open:
            dying[-1] = 1.0
        return dying

    @cached_property
    def expectancy(self) -> Floats:
        lived = self.widths * (1 - (1 - self.shares) * self.dying)
        if self.is_open:
            lived[-1] = 1 / self.rates[-1]
        return accumulate_backward(lived, 1 - self.dying)

    @property
    def years_lost(self) -> Floats:
        """What one who dies in a closed band would have lived by surviving it: (1 - a) n + e'."""
        return (1 - self.shares) * self.widths + following(self.expectancy)

    def variance(self, deaths: Floats) -> Floats:
        """Of the expectancy."""
        own = np.where(deaths > 0, (self.years_lost * self.dying) ** 2 * (1 - self.dying) / deaths, 0.0)
        if self.is_open:
            own[-1] = 1 / (deaths[-1] * self.rates[-1] ** 2)
        return accumulate_backward(own, (1 - self.dying) ** 2)


def shares_lived(edges: Floats) -> Floats:
    """a. Nearly all deaths under five are in infancy, so a first band of 0-4 has the infants' share too."""
    return np.where((edges[:-1] == 0) & (edges[1:] <= 5), _INFANT_SHARE, 0.5)


def following(values: Floats) -> Floats:
    """Each band's value in the next one, and zero after the last."""
    return np.concatenate([values[1:], np.zeros_like(values[:1])])


def table_bands(counts: Pooled, age: int, to_age: int | None) -> Pooled:
    """The official bands from `age` on, or as near to them as the data allow."""
    top = counts.edges[-1]
    if to_age is not None and count("to_age", to_age) <= age:
        raise SettingError(f"to_age must be above age {age}, not {to_age}.")
    if to_age is None and top < ALL_AGES:
        raise DataError(
            f"A life table needs an open last age, such as 90+, but the data end at {top - 1:g}. If that is open, "
            "read them with ",
            Argument("open_top", True),
            ". Otherwise keep all ages, or count only the years that the data cover, with ",
            Argument("to_age", int(top)),
            ".",
        )
    counts = counts.between(age, top if to_age is None else to_age)
    if to_age is not None:
        # Bands go on in fives where no open one is needed.
        counts = counts.banded(np.union1d(OFFICIAL_BANDS, np.arange(0, to_age, 5)))
    else:
        counts = counts.banded(OFFICIAL_BANDS)
        counts = replace(counts, edges=np.append(counts.edges[:-1], np.inf))
    return counts


def announce_bands(counts: Pooled, to_age: int | None) -> None:
    """Warn where the data's ages make a table that is not the official one."""
    top, widths = counts.edges[-1], np.diff(counts.edges)
    if to_age is None and np.isfinite(top) and top >= ALL_AGES:
        warn(f"The data end at age {top - 1:g}, and are taken to leave out nobody older.", DataWarning)
    ends = counts.edges[1:] <= (top if to_age is None else to_age)
    coarse = ends & np.where(np.isinf(widths), counts.edges[:-1] < 85, widths > 5)
    if coarse.any():
        band = age_label(int(counts.edges[:-1][coarse][-1]), widths[coarse][-1])
        warn(
            Message(
                f"The band {band} is wider than those of the official life table, so the result is less exact "
                "than its interval says. Give the data in five-year bands up to 85+ or 90+ if you can."
            ),
            DataWarning,
        )


def small_area_rules(counts: Pooled, bands: Pooled, error: Floats, suppress: bool) -> dict[str, Bools]:
    """Why a measure of the table of `bands` is withheld. Only the official limits on size can be waived."""
    rules = bands.gaps()
    if np.isinf(bands.edges[-1]):
        rules["no death in the open age band"] = bands.deaths[-1] == 0
    if suppress:
        rules[f"{_FEWEST_PERSON_YEARS:,} person-years or fewer"] = (
            np.nansum(counts.exposure, axis=0) <= _FEWEST_PERSON_YEARS
        )
        rules[f"the 95% interval is wider than {_WIDEST_INTERVAL} years"] = (
            2 * _Z95 * error > _WIDEST_INTERVAL
        )
    return rules


def tabulate(
    counts: Pooled,
    measure: Callable[[Pooled], tuple[Floats, Floats]],
    ages: Iterable[int] | None,
    to_age: int | None,
    confidence: float,
    suppress: bool,
    name: str,
) -> pd.DataFrame:
    """`measure` gives an estimate and its standard error at the first age of some bands.

    Each age has a table of its own, so that asking for one inside a band does not move the others.
    """
    wanted = counts.data.ages[:1] if ages is None else whole_numbers("ages", ages)
    found = []
    for age in wanted.tolist():
        bands = table_bands(counts, age, to_age)
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate, error = measure(bands)
        found.append((estimate, error, reasons(small_area_rules(counts, bands, error, suppress))))
    announce_bands(counts, to_age)
    estimates, errors, why = map(np.stack, zip(*found, strict=True))
    with np.errstate(invalid="ignore"):
        figures = normal_limits(
            estimates, errors, _Z95 if confidence == 0.95 else normal_quantile(confidence, "confidence")
        )
    totals = {"deaths": np.nansum(counts.deaths, axis=0), "population": np.nansum(counts.exposure, axis=0)}
    return counts.table(
        figures, totals, why, ages=wanted, measure=name, unit="years", to_age=to_age, confidence=confidence
    )
