"""The rates behind a basis: a quantile or some paths of a projection, and the adjustments made to them.

Each source takes a group's position and a range of years, and gives central rates with axes (age, year, path).
Years are worked out when first asked for, so a basis has no last year that could cut a life short.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from projmort._arrays import Floats, Ints, Label, count, group_position, some
from projmort.errors import SettingError
from projmort.fitting.likelihood import log_change
from projmort.fitting.optimum import logit_to_log_rate
from projmort.lifetable.survival import death_probability
from projmort.lifetable.table import LifeTable
from projmort.projection import sampling, valuation
from projmort.projection.streams import BLOCK
from projmort.projection.surface import Block, Surface

Source = Callable[[int, range], Floats]

_TAPER = (85, 110)
USUAL_CONVERGENCE, _LONGEST_CONVERGENCE = 20, 100
# Keeps the central rate of a scaled probability finite.
_HIGHEST_Q = 1 - 1e-12
_PIECE_VALUES = 3_000_000
# Paths are drawn afresh each time they must reach further, so they are extended this many years at once.
_STRIDE = 20


def _rates(probabilities: Floats) -> Floats:
    return -np.log1p(-np.minimum(probabilities, _HIGHEST_Q))


def _reach(surface: Surface, year: int) -> int:
    return year if year <= surface.last_year else year + (surface.last_year - year) % _STRIDE


class Anchored(Surface):
    """The same paths, with a past that leads by the fitted changes to the rates that they start from.

    Where those come from the data, their distance from the fitted rates would otherwise pass for improvement.
    """

    def __init__(self, surface: Surface, start: Floats) -> None:
        vars(self).update(vars(surface))
        fit, known = self.plan.fit, slice(self.plan.origin + 1)
        level = fit._optimum.log_rates[:, known]
        if fit.model.predicts_change:
            changes = log_change(fit.model.response, fit._optimum.predictor + fit.offset)
            level = np.cumsum(changes[:, known], axis=1)
        start = logit_to_log_rate(start) if fit.model.response == "logit" else start
        self._history = level - level[:, -1:] + start[:, None]

    def past(self, group: int, ages: slice, years: range) -> Floats:
        values = self._history[group, np.array(years) - self.plan.fit.data.years[0], ages].T
        return (
            np.where(np.isnan(values), super().past(group, ages, years), values)
            if np.isnan(values).any()
            else values
        )


@dataclass(frozen=True, eq=False)
class Quantile:
    surface: Surface
    level: float
    _kept: dict[tuple[int, int], Floats] = field(default_factory=dict)

    def __call__(self, group: int, years: range) -> Floats:
        surface = self.surface
        if any((group, year) not in self._kept for year in years):
            reach = range(years.start, _reach(surface, years[-1]) + 1)
            missing = np.array([year for year in reach if (group, year) not in self._kept])
            ages = np.arange(surface.first_age, surface.last_age + 1)
            step = max(1, _PIECE_VALUES // (len(ages) * surface.paths))
            for first in reversed(range(0, len(missing), step)):
                piece = missing[first : first + step]
                found = sampling.sample_quantiles(
                    valuation.log_rates(surface, group, piece, ages), [self.level]
                )
                self._kept.update(
                    {(group, int(year)): np.exp(row) for year, row in zip(piece, found, strict=True)}
                )
        return np.stack([self._kept[group, year] for year in years], axis=1)


@dataclass(frozen=True, eq=False)
class Paths:
    surface: Surface
    numbers: Ints
    _kept: dict[int, tuple[int, list[Block]]] = field(default_factory=dict)

    def __call__(self, group: int, years: range) -> Floats:
        surface = self.surface
        reach, blocks = self._kept.get(group, (0, []))
        if not blocks or reach < years[-1]:
            reach = max(_reach(surface, years[-1]), surface.last_year)
            blocks = [
                surface.chosen(group, self.numbers[self.numbers // BLOCK == block], reach)
                for block in np.unique(self.numbers // BLOCK)
            ]
            self._kept[group] = reach, blocks
        ages = range(surface.first_age, surface.last_age + 1)
        return np.concatenate([block.rates(ages, years) for block in blocks], axis=-1)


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
class Converging:
    """Improvements in q move from the median's to the long-term rate. `source` keeps its ratio to the median."""

    source: Source
    median: Quantile
    rate: float
    periods: Floats
    _kept: dict[int, Floats] = field(default_factory=dict)

    @property
    def _long_term(self) -> Floats:
        ages = self.median.surface.first_age + np.arange(len(self.periods))
        return np.interp(ages, _TAPER, [self.rate, 0.0])[:, None, None]

    def _transition(self, group: int) -> Floats:
        """q from the origin until every age has converged."""
        if group not in self._kept:
            origin, steps = self.median.surface.origin, np.arange(1, int(np.ceil(self.periods.max())) + 1)
            own = death_probability(self.median(group, range(origin, origin + len(steps) + 1)))
            way = np.minimum(steps / self.periods[:, None], 1.0)[..., None]
            left = 1 - way**2 * (3 - 2 * way)
            ratios = left * own[:, 1:] / own[:, :-1] + (1 - left) * (1 - self._long_term)
            self._kept[group] = np.cumprod(np.concatenate([own[:, :1], ratios], axis=1), axis=1)
        return self._kept[group]

    def __call__(self, group: int, years: range) -> Floats:
        transition, since = self._transition(group), np.array(years) - self.median.surface.origin
        within = np.clip(since, 0, transition.shape[1] - 1)
        dying = transition[:, within] * (1 - self._long_term) ** np.maximum(since - within, 0)[:, None]
        if past := int((since < 0).sum()):
            dying[:, :past] = death_probability(self.median(group, years[:past]))
        if self.source is not self.median:
            dying = (
                dying
                * death_probability(self.source(group, years))
                / death_probability(self.median(group, years))
            )
        return _rates(dying)


def base_tables(base: LifeTable | Mapping[Label, LifeTable], groups: Sequence[Label]) -> list[LifeTable]:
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
    return [tables[place] for place in range(len(groups))]


@dataclass(frozen=True, eq=False)
class Rebased:
    """The improvement factors of `source`, whose ages start at `first_age`, on the user's tables at `ages`."""

    source: Source
    first_age: int
    ages: Ints
    tables: list[LifeTable]
    year: int

    def __call__(self, group: int, years: range) -> Floats:
        table, rows = self.tables[group], self.ages - self.first_age
        own = np.minimum(self.ages - table.ages[0], len(table.ages) - 1)
        now, then = (
            death_probability(self.source(group, each)[rows])
            for each in (years, range(self.year, self.year + 1))
        )
        base = table.qx[own, None, None]
        rates = _rates(np.where(base < 1, base * now / then, 1.0))
        if table.ages[-1] == self.ages[-1]:
            rates[-1] = table.mx[-1]
        return rates
