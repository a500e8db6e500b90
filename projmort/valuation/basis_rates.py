"""The rates behind a basis: a quantile of other rates, and the adjustments made to them.

Years are worked out when first asked for, so a basis has no last year that could cut a life short.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints, Label, count, group_position, some
from projmort._stored import Stored
from projmort.errors import SettingError
from projmort.lifetable.survival import death_probability
from projmort.lifetable.table import LifeTable
from projmort.valuation import recursions, sampling
from projmort.valuation.rates import DirectRates, Rates, rows_of

_TAPER = (85, 110)
USUAL_CONVERGENCE, _LONGEST_CONVERGENCE = 20, 100
# Keeps the central rate of a scaled probability finite.
_HIGHEST_Q = 1 - 1e-12
_PIECE_VALUES = 3_000_000
# Paths are drawn afresh each time they must reach further, so they are extended this many years at once.
_STRIDE = 20


def _rates(probabilities: Floats) -> Floats:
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
            step = max(1, _PIECE_VALUES // (len(self.ages) * self.source.path_count))
            for first in reversed(range(0, len(missing), step)):
                piece = missing[first : first + step]
                values = recursions.log_rates(self.source, group, piece, np.array(self.ages))
                found = np.exp(sampling.sample_quantiles(values, [self.level]))
                self._kept.update({(group, int(year)): row for year, row in zip(piece, found, strict=True)})
        return np.stack([self._kept[group, year][rows_of(ages, self.ages)] for year in years], axis=1)


def drawn_until(year: int, last_year: int) -> int:
    return year if year <= last_year else year + (last_year - year) % _STRIDE


def convergence_periods(convergence: int | Mapping[int, int], ages: Ints) -> Floats:
    """By age: interpolated linearly between the ages given, and flat beyond them."""
    if not isinstance(convergence, Mapping):
        convergence = {0: convergence}
    known = sorted(
        (count("Each age of convergence", age, 0), count("convergence", n)) for age, n in convergence.items()
    )
    if not known or max(years for _, years in known) > _LONGEST_CONVERGENCE:
        raise SettingError(
            f"convergence must be a number of years from 1 to {_LONGEST_CONVERGENCE}, or such by age."
        )
    return np.asarray(np.interp(ages, *np.array(known).T))


@dataclass(frozen=True, eq=False)
class ConvergingRates(DirectRates, Stored):
    """From `origin`, improvements in q move from the median's to the long-term rate. `source` keeps its ratio to it."""

    source: DirectRates
    median: DirectRates
    origin: int
    rate: float
    periods: Floats

    @property
    def ages(self) -> range:
        return self.source.ages

    @property
    def path_count(self) -> int:
        return self.source.path_count

    @cached_property
    def _kept(self) -> dict[int, Floats]:
        return {}

    @property
    def _long_term(self) -> Floats:
        return np.interp(self.ages, _TAPER, [self.rate, 0.0])[:, None, None]

    def _transition(self, group: int) -> Floats:
        """q from the origin until every age has converged."""
        if group not in self._kept:
            origin, steps = self.origin, np.arange(1, int(np.ceil(self.periods.max())) + 1)
            own = death_probability(
                self.median.rates(group, self.ages, range(origin, origin + len(steps) + 1))
            )
            way = np.minimum(steps / self.periods[:, None], 1.0)[..., None]
            left = 1 - way**2 * (3 - 2 * way)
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
        return _rates(dying[rows_of(ages, self.ages)])


def base_tables(
    base: LifeTable | Mapping[Label, LifeTable], groups: Sequence[Label]
) -> tuple[LifeTable, ...]:
    """One for each group, in single ages and followed to its end."""
    given = base if isinstance(base, Mapping) else dict.fromkeys(groups, base)
    tables = {group_position(label, groups): table for label, table in given.items()}
    if absent := [repr(label) for place, label in enumerate(groups) if place not in tables]:
        raise SettingError(
            f"base has no table for the groups {some(absent)}. Give one for each, or one for all."
        )
    for table in tables.values():
        if not isinstance(table, LifeTable):
            raise SettingError(
                f"base must be a LifeTable, or map groups to them, not {type(table).__name__}."
            )
        if np.any(table.widths[:-1] != 1):
            raise SettingError("A base table needs single years of age, and this one has bands.")
        if table.settings.get("basis") == "cohort":
            raise SettingError("A base table is that of one year. A cohort's already has improvements in it.")
        if table.qx[-1] < 1 or table.ages[-1] < 100:
            raise SettingError(
                f"The base table stops at age {table.ages[-1]}, with many still alive. Extend it with close()."
            )
    return tuple(tables[place] for place in range(len(groups)))


@dataclass(frozen=True, eq=False)
class RebasedRates(DirectRates, Stored):
    """The improvement factors of `source` since `year`, on a table for each group."""

    source: DirectRates
    tables: tuple[LifeTable, ...]
    year: int

    @cached_property
    def ages(self) -> range:
        youngest, oldest = (max(int(table.ages[end]) for table in self.tables) for end in (0, -1))
        return range(max(self.source.ages[0], youngest), min(self.source.ages[-1], oldest) + 1)

    @property
    def path_count(self) -> int:
        return self.source.path_count

    def rates(self, group: int, ages: range, years: range) -> Floats:
        table = self.tables[group]
        base = table.qx[np.minimum(np.array(ages) - table.ages[0], len(table.ages) - 1), None, None]
        now, then = (
            death_probability(self.source.rates(group, ages, each))
            for each in (years, range(self.year, self.year + 1))
        )
        rates = _rates(np.where(base < 1, base * now / then, 1.0))
        if table.ages[-1] == self.ages[-1] == ages[-1]:
            rates[-1] = table.mx[-1]
        return rates


def year_of(tables: Sequence[LifeTable]) -> int:
    year = tables[0].settings.get("year")
    if not isinstance(year, int) or any(table.settings.get("year") != year for table in tables):
        raise SettingError(
            "The base tables do not state one year. Give the year of their rates as base_year=."
        )
    return year
