"""Future rates from Brass's model or the selection model, valued as any other projection is."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from projmort._arrays import Floats, Ints, Label, spans
from projmort._stored import Stored, WithSettings
from projmort.lifetable.closure import Closure
from projmort.lifetable.survival import LAST_AGE
from projmort.valuation.measures import Measures, check_closure
from projmort.valuation.rates import DirectRates, Rates, rows_of


class OpenRates(Protocol):
    """A model's rates at its own ages, before any closure."""

    def ahead(self, group: int, step: int) -> Floats:
        """With axes (age, path), `step` years after the first projected one."""


@dataclass(frozen=True, eq=False)
class ClosedRates(DirectRates, Stored):
    source: OpenRates
    closure: Closure
    fitted_ages: Ints
    first_year: int
    paths: int

    @property
    def path_count(self) -> int:
        return self.paths

    @property
    def ages(self) -> range:
        return range(int(self.fitted_ages[0]), LAST_AGE + 1)

    def rates(self, group: int, ages: range, years: range) -> Floats:
        fitted = np.stack([self.source.ahead(group, year - self.first_year) for year in years], axis=1)
        within = fitted[rows_of(ages, self.ages)]
        beyond = np.arange(max(ages.start, int(self.fitted_ages[-1]) + 1), ages.stop, dtype=np.float64)
        if not beyond.size:
            return within
        top = fitted[-self.closure.top_ages :]
        added = self.closure.extend(
            self.fitted_ages[-len(top) :].astype(np.float64), top.reshape(len(top), -1), beyond
        )
        return np.concatenate([within, added.reshape(len(beyond), len(years), self.path_count)])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Measures, WithSettings, Stored):
    """Projected rates that come from no `Fit`. Its outcomes take the same arguments as a `Projection`'s.

    Brass's model, the selection model and the two-step Li-Lee model each give one.

    Attributes
    ----------
    groups : tuple of labels
        The labels of the groups.
    years : ndarray of int
        The projected years.
    ages : ndarray of int
        The model's own ages. A closure carries the rates on to 120.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> future = pm.laws.brass(data).project(horizon=10, paths=1)
    >>> future.annuity(ages=[65], years=[2020], interest=0.03).mean().round(1).tolist()
    [15.4]
    """

    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    settings: Mapping[str, object]
    _rates: Rates

    @property
    def _known_years(self) -> range:
        return range(int(self.years[0]), int(self.years[-1]) + 1)

    @property
    def _sex(self) -> str | None:
        return None if self.settings["sex"] is None else str(self.settings["sex"])

    def _check_closure(self, oldest: int) -> None:
        check_closure(len(self.ages), int(self.ages[-1]), oldest)

    def __repr__(self) -> str:
        return (
            f"<Scenario{' (synthetic data)' if self.settings['synthetic'] else ''}: "
            f"{self.settings['model']}, {len(self.groups)} group(s), years {spans(self.years)}, "
            f"ages {spans(self.ages)}, {self.path_count:,} path(s), closure {self.settings['closure']}>"
        )
