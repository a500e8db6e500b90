"""The rates behind a basis: a quantile of other rates, and the adjustments made to them.

Years are worked out when first asked for, so a basis has no last year that could cut a life short.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, count, group_position, some, spans
from projmort._stored import Stored
from projmort.data import strata
from projmort.data.labels import sex_of
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.lifetable.scale import ImprovementScale
from projmort.lifetable.survival import death_probability
from projmort.lifetable.table import LifeTable
from projmort.valuation import recursions
from projmort.valuation.rates import DirectRates, FromSource, Rates, rows_of
from projmort.valuation.spans import on_span, spans_of
from projmort.valuation.summaries import Quantiles
from projmort.valuation.values import BySpan, Values, summarise

TAPER = (85, 110)
USUAL_CONVERGENCE, _LONGEST_CONVERGENCE = 20, 100
# Keeps the central rate of a scaled probability finite.
_HIGHEST_Q = 1 - 1e-12
# Paths are drawn afresh each time they must reach further, so they are extended this many years at once.
_STRIDE = 20

_Value = TypeVar("_Value")
Tables = LifeTable | Mapping[Label, LifeTable]


def force_of(probabilities: Floats) -> Floats:
    return -np.log1p(-np.minimum(probabilities, _HIGHEST_Q))


@dataclass(frozen=True, eq=False)
class QuantileRates(DirectRates, Stored):
    """In each cell, a quantile over the paths of `source`, which is drawn at least up to `last_year`."""

    source: Rates
    level: float
    last_year: int
    path_count = 1

    @property
    def ages(self) -> range:
        return self.source.ages

    @cached_property
    def _kept(self) -> dict[tuple[int, int], Floats]:
        return {}

    def rates(self, group: int, ages: range, years: range) -> Floats:
        if any((group, year) not in self._kept for year in years):
            wanted = range(years.start, drawn_until(years[-1], self.last_year) + 1)
            missing = np.array([year for year in wanted if (group, year) not in self._kept])
            paths = spans_of(self.source, int(missing[-1]))
            evaluate = BySpan(partial(_log_rates, self.source, group, missing), paths)
            values = Values(evaluate, (1, len(missing), len(self.ages), self.source.path_count), keep=False)
            found = np.exp(summarise([values], partial(Quantiles, levels=[self.level]))[0][0])
            self._kept.update({(group, int(year)): row for year, row in zip(missing, found, strict=True)})
        return np.stack([self._kept[group, year][rows_of(ages, self.ages)] for year in years], axis=1)


def _log_rates(source: Rates, group: int, years: Ints, _: int, part: slice, paths: slice) -> Floats:
    return recursions.log_rates(on_span(source, paths), group, years[part], np.array(source.ages))


def drawn_until(year: int, last_year: int) -> int:
    return year if year <= last_year else year + (last_year - year) % _STRIDE


def remaining(steps: Floats | Ints, periods: Floats | float) -> Floats:
    """The share of an initial improvement that is left: 1 - 3u^2 + 2u^3, with u the share of the period gone."""
    way = np.minimum(steps / np.maximum(periods, 1e-9), 1.0)
    return np.asarray(1 - way**2 * (3 - 2 * way))


def convergence_periods(
    convergence: int | Mapping[int, int], ages: Ints, name: str = "convergence", least: int = 1
) -> Floats:
    """By age: interpolated linearly between the ages given, and flat beyond them."""
    if not isinstance(convergence, Mapping):
        convergence = {0: convergence}
    known = sorted(
        (count(f"Each age of {name}", age, 0), count(name, n, least)) for age, n in convergence.items()
    )
    if not known or max(years for _, years in known) > _LONGEST_CONVERGENCE:
        raise SettingError(
            f"{name} must be a number of years from {least} to {_LONGEST_CONVERGENCE}, or such by age."
        )
    return np.asarray(np.interp(ages, *np.array(known).T))


@dataclass(frozen=True, eq=False)
class ConvergingRates(FromSource, DirectRates, Stored):
    """From `origin`, improvements in q move from the median's to the long-term rate. `source` keeps its ratio to it."""

    source: DirectRates
    median: DirectRates
    origin: int
    rate: float
    periods: Floats

    @cached_property
    def _kept(self) -> dict[int, Floats]:
        return {}

    @property
    def _long_term(self) -> Floats:
        return np.interp(self.ages, TAPER, [self.rate, 0.0])[:, None, None]

    def _transition(self, group: int) -> Floats:
        """q from the origin until every age has converged."""
        if group not in self._kept:
            origin, steps = self.origin, np.arange(1, int(np.ceil(self.periods.max())) + 1)
            own = death_probability(
                self.median.rates(group, self.ages, range(origin, origin + len(steps) + 1))
            )
            left = remaining(steps, self.periods[:, None])[..., None]
            ratios = left * own[:, 1:] / own[:, :-1] + (1 - left) * (1 - self._long_term)
            self._kept[group] = np.cumprod(np.concatenate([own[:, :1], ratios], axis=1), axis=1)
        return self._kept[group]

    def rates(self, group: int, ages: range, years: range) -> Floats:
        transition, since = self._transition(group), np.array(years) - self.origin
        within = np.clip(since, 0, transition.shape[1] - 1)
        dying = transition[:, within] * (1 - self._long_term) ** np.maximum(since - within, 0)[:, None]
        if past := int((since < 0).sum()):
            dying[:, :past] = death_probability(self.median.rates(group, self.ages, years[:past]))
        if self.source is not self.median:
            dying = (
                dying
                * death_probability(self.source.rates(group, self.ages, years))
                / death_probability(self.median.rates(group, self.ages, years))
            )
        return force_of(dying[rows_of(ages, self.ages)])


def for_each_group(
    name: str,
    given: _Value | Mapping[Label, _Value],
    groups: Sequence[Label],
    sex: str | None,
    default: _Value | None = None,
) -> list[_Value]:
    """One value for all, or a mapping from label, sex or plain group, as a value for each of `groups`."""
    if not isinstance(given, Mapping):
        return [given] * len(groups)
    labels, plain = ([str(each) for each in names] for names in (groups, strata.groups_of(groups, sex)))
    sexes = strata.sexes_of(groups, sex)
    exact: dict[int, _Value] = {}
    broad: dict[int, _Value] = {}
    for key, value in given.items():
        one = sex_of(key) if isinstance(key, str) and key not in plain else None
        if str(key) in labels or (str(key) not in plain and (one is None or sex is None)):
            exact[group_position(key, groups)] = value
            continue
        for place, label in enumerate(labels):
            if str(key) == plain[place] or (one and one == sexes[place]):
                if place in broad and label not in given:
                    raise SettingError(f"{name} names {label!r} both by sex and by group. Name it in full.")
                broad[place] = value
    found = broad | exact
    if default is not None and found:
        found = dict.fromkeys(range(len(groups)), default) | found
    if absent := [repr(label) for place, label in enumerate(groups) if place not in found]:
        raise SettingError(
            f"{name} has {'no table' if name == 'base' else 'nothing'} for the groups {some(absent)}. Give one "
            "for each, or one for all."
        )
    return [found[place] for place in range(len(groups))]


def base_tables(
    base: Tables, groups: Sequence[Label], sex: str | None = None, name: str = "base", *, spread: bool = False
) -> tuple[LifeTable, ...]:
    """One for each group, in single ages and followed to its end.

    A table that ends with a q of 1 at 100 or later stays as it is, unless its open interval is to be `spread`.
    """
    tables = for_each_group(name, base, groups, sex)
    for place, table in enumerate(tables):
        if not isinstance(table, LifeTable):
            raise SettingError(
                f"{name} must be a LifeTable, or map groups to them, not {type(table).__name__}."
            )
        if table.settings.get("basis") == "cohort":
            raise SettingError("A base table is that of one year. A cohort's already has improvements in it.")
        rates = table.rates_to_end()
        if table.qx[-1] < 1 or table.ages[-1] < 100 or (spread and len(rates) != len(table.ages)):
            about: dict[str, Any] = {
                key: getattr(table, key) for key in ("sex", "label", "synthetic", "settings")
            }
            tables[place] = LifeTable.from_rates(rates.to_numpy(), ages=rates.index, **about)
    for table, own in zip(tables, strata.sexes_of(groups, sex), strict=True):
        if own and table.sex not in (None, own):
            warn(f"The base table is {table.sex} but the projection is {own}.", ProjectionWarning)
            break
    return tuple(tables)


def labels_of(sources: Sequence[LifeTable | ImprovementScale]) -> str:
    return some(list(dict.fromkeys(each.label or "unnamed" for each in sources)), 3)


def year_of(tables: Sequence[LifeTable]) -> int:
    year = tables[0].settings.get("year")
    if not isinstance(year, int) or any(table.settings.get("year") != year for table in tables):
        raise SettingError(
            "The base tables do not state one year. Give the year of their rates as ",
            Argument("base_year"),
            ".",
        )
    return year


def _ages_of(tables: Sequence[LifeTable]) -> range:
    youngest, oldest = (max(int(table.ages[end]) for table in tables) for end in (0, -1))
    return range(youngest, oldest + 1)


def _improved(table: LifeTable, ages: range, factors: Floats, last_age: int) -> Floats:
    """The rates of a table whose q is multiplied by `factors`. Certain death stays certain."""
    base = table.qx[np.minimum(np.array(ages) - table.ages[0], len(table.ages) - 1), None, None]
    rates = force_of(np.where(base < 1, base * factors, 1.0))
    if table.ages[-1] == last_age == ages[-1]:
        rates[-1] = table.mx[-1]
    return rates


@dataclass(frozen=True, eq=False)
class RebasedRates(DirectRates, Stored):
    """The improvement factors of `source` since `year`, on a table for each group."""

    source: DirectRates
    tables: tuple[LifeTable, ...]
    year: int

    @cached_property
    def ages(self) -> range:
        own, theirs = self.source.ages, _ages_of(self.tables)
        if not (shared := range(max(own.start, theirs.start), min(own.stop, theirs.stop))):
            raise SettingError(f"The base table has ages {spans(theirs)}, and the improvements {spans(own)}.")
        return shared

    @property
    def path_count(self) -> int:
        return self.source.path_count

    def rates(self, group: int, ages: range, years: range) -> Floats:
        now, then = (
            death_probability(self.source.rates(group, ages, each))
            for each in (years, range(self.year, self.year + 1))
        )
        return _improved(self.tables[group], ages, now / then, self.ages[-1])


@dataclass(frozen=True, eq=False)
class TableRates(DirectRates, Stored):
    """For each group a table of `year`, with a scale if there are any."""

    tables: tuple[LifeTable, ...]
    scales: tuple[ImprovementScale, ...]
    year: int
    path_count = 1

    @cached_property
    def ages(self) -> range:
        own = _ages_of(self.tables)
        return range(max([own.start, *(int(scale.ages[0]) for scale in self.scales)]), own.stop)

    def rates(self, group: int, ages: range, years: range) -> Floats:
        shape = (len(ages), len(years))
        factors = self.scales[group]._factors(ages, years, self.year) if self.scales else np.ones(shape)
        return _improved(self.tables[group], ages, factors[..., None], self.ages[-1])


@dataclass(frozen=True, eq=False)
class TabulatedRates(DirectRates, Stored):
    """Log rates with axes (group, age, year). After the last year they go on changing as they did in it."""

    log_rates: Floats
    first_age: int
    first_year: int
    path_count = 1

    @property
    def ages(self) -> range:
        return range(self.first_age, self.first_age + self.log_rates.shape[1])

    def rates(self, group: int, ages: range, years: range) -> Floats:
        own, since = self.log_rates[group, rows_of(ages, self.ages)], np.array(years) - self.first_year
        within = np.clip(since, 0, own.shape[1] - 1)
        log_rates: Floats = own[:, within] + (own[:, -1:] - own[:, -2:-1]) * np.maximum(since - within, 0)
        return np.exp(log_rates)[..., None]


@dataclass(frozen=True, eq=False)
class AdjustedRates(DirectRates, Stored):
    """The groups of `source` at `places`, each with its force multiplied and its lives rated older."""

    source: DirectRates
    places: Ints
    multipliers: Floats
    ratings: Ints

    @classmethod
    def choosing(cls, source: DirectRates, places: Sequence[int]) -> AdjustedRates:
        return cls(source, np.array(places), np.ones(len(places)), np.zeros(len(places), np.int64))

    @cached_property
    def ages(self) -> range:
        own, least = self.source.ages, int(self.ratings.min())
        return range(max(own.start - least, 0), own.stop - least)

    @property
    def path_count(self) -> int:
        return self.source.path_count

    def rates(self, group: int, ages: range, years: range) -> Floats:
        rating, last = int(self.ratings[group]), self.source.ages[-1]
        rated = np.array(ages) + rating
        span = range(min(ages[0] + rating, last), min(ages[-1] + rating, last) + 1)
        own = self.source.rates(int(self.places[group]), span, years)
        rates: Floats = own[np.minimum(rated, last) - span.start]
        rates *= self.multipliers[group]
        if last - rating < self.ages[-1]:
            # This group's table ends before the others' do.
            rates[rated >= last] = force_of(np.ones(1))
        return rates
