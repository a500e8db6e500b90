"""Future rates from Brass's model or the selection model, valued as any other projection is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from projmort._arrays import Floats, Ints, Label, spans
from projmort.lifetable.closure import Closure
from projmort.lifetable.survival import LAST_AGE
from projmort.projection.given_rates import as_surface
from projmort.projection.measures import Measures, check_closure
from projmort.projection.surface import Surface


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Measures):
    """Projected rates that come from no `Fit`. Its outcomes take the same arguments as a `Projection`'s."""

    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    path_count: int
    settings: Mapping[str, object]
    _closure: Closure
    # Takes a group's position and the years since the first projected one; gives axes (age, path).
    _rates: Callable[[int, int], Floats]

    @property
    def _surface(self) -> Surface:
        return as_surface(self._closed_rates, range(int(self.ages[0]), LAST_AGE + 1), self.path_count)

    @property
    def _known_years(self) -> range:
        return range(int(self.years[0]), int(self.years[-1]) + 1)

    @property
    def _path_numbers(self) -> Ints:
        return np.arange(self.path_count)

    @property
    def _sex(self) -> str | None:
        return None if self.settings["sex"] is None else str(self.settings["sex"])

    def _check_closure(self, oldest: int) -> None:
        check_closure(len(self.ages), int(self.ages[-1]), oldest)

    def _closed_rates(self, group: int, ages: range, years: range) -> Floats:
        fitted = np.stack([self._rates(group, year - int(self.years[0])) for year in years], axis=1)
        within = fitted[ages.start - self.ages[0] : ages.stop - self.ages[0]]
        beyond = np.arange(max(ages.start, int(self.ages[-1]) + 1), ages.stop, dtype=np.float64)
        if not beyond.size:
            return within
        top = fitted[-self._closure.top_ages :]
        added = self._closure.extend(
            self.ages[-len(top) :].astype(np.float64), top.reshape(len(top), -1), beyond
        )
        return np.concatenate([within, added.reshape(len(beyond), len(years), self.path_count)])

    def __repr__(self) -> str:
        return (
            f"<Scenario{' (synthetic data)' if self.settings['synthetic'] else ''}: "
            f"{self.settings['model']}, {len(self.groups)} group(s), years {spans(self.years)}, "
            f"ages {spans(self.ages)}, {self.path_count:,} path(s), closure {self._closure.name}>"
        )
