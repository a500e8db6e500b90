"""Rates that do not come straight from the simulator, in the shape that valuation reads."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from projmort._arrays import Floats
from projmort.projection.surface import Surface

# Takes a group's position, ages and years; gives central rates with axes (age, year, path).
Rates = Callable[[int, range, range], Floats]


def as_surface(rates: Rates, ages: range, paths: int) -> Surface:
    return cast(Surface, _Given(rates, ages[0], ages[-1], paths))


@dataclass(frozen=True, eq=False)
class _Given:
    """A surface whose one block of paths is itself."""

    source: Rates
    first_age: int
    last_age: int
    paths: int
    group: int = 0

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, _Given]]:
        # Asking for the last year first has the paths drawn once, to their full length.
        self.source(group, range(self.first_age, self.first_age + 1), range(until, until + 1))
        yield slice(None), replace(self, group=group)

    def rates(self, ages: range, years: range) -> Floats:
        return self.source(self.group, ages, years)

    def log_rates(self, ages: range, years: range) -> Floats:
        return np.log(np.maximum(self.rates(ages, years), 1e-300))
