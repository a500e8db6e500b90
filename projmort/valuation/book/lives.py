"""The survival of lives of exact ages.

The force of mortality is constant in each cell of age and calendar year. Let H[a, t] be the force summed over t years
for the cohort that is exactly a on 1 January of the valuation year. A life that is then a + u spends 1 - u of each
year in that cohort's cell, and the rest in the next cohort's. So, a fraction s into year t, its cumulative hazard is

    (1 - u - c) H[a, t] + c H[a, t + 1] + (u - s + c) H[a + 1, t] + (s - c) H[a + 1, t + 1],    c = min(s, 1 - u),

which is linear interpolation on the triangles of the Lexis diagram, and exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.valuation.payments import INSTANT
from projmort.valuation.rates import Block

# Below the youngest age with rates, lives have that age's rate, or do not die.
YoungAges = Literal["constant", "survive"]

# The steps in (cohort, year) to the four terms above.
CORNERS = ((0, 0), (0, 1), (1, 0), (1, 1))

# Nobody survives it, and unlike an infinite rate it can be given a weight of zero.
_HIGHEST_RATE = 1e3


@dataclass(frozen=True)
class Lexis:
    """The ages that have rates, and the valuation date: a fraction `start` into `year`."""

    ages: range
    year: int
    start: float
    young_ages: YoungAges | None

    def rates(self, block: Block, cohorts: Ints, step: int) -> Floats:
        """With axes (cohort, path), `step` years on. The cohorts are in ascending order."""
        ages = np.clip(cohorts + step, self.ages[0], self.ages[-1])
        span, year = range(int(ages[0]), int(ages[-1]) + 1), self.year + step
        rates = block.rates(span, range(year, year + 1))[:, 0]
        if not np.array_equal(ages, span):
            rates = rates[ages - span.start]
        if self.young_ages == "survive":
            rates[cohorts + step < self.ages[0]] = 0.0
        return np.minimum(rates, _HIGHEST_RATE, out=rates)

    def living(self, cohorts: Ints, step: int) -> int:
        """How many of the cohorts are not past the last age, `step` years on."""
        return int(np.searchsorted(cohorts, self.ages[-1] - step, side="right"))

    def hazards(self, block: Block, cohorts: Ints, years: int, dtype: type = np.float64) -> Hazards:
        table: Floats = np.zeros((len(cohorts), years + 1, block.paths), dtype)
        for step in range(years):
            table[:, step + 1] = table[:, step]
            if living := self.living(cohorts, step):
                table[:living, step + 1] += self.rates(block, cohorts[:living], step)
        return Hazards(cohorts, table)


@dataclass(frozen=True)
class Hazards:
    """H, with axes (cohort, years since 1 January, path)."""

    cohorts: Ints
    table: Floats


def cohorts_of(ages: Floats) -> Ints:
    """The cohorts whose cells are met by lives of these ages on 1 January."""
    below = np.unique(np.floor(ages + INSTANT)).astype(np.int64)
    return np.union1d(below, below + 1)


@dataclass(frozen=True)
class Lives:
    """Lives with their exact `ages` on 1 January of the valuation year. Times too count from that day."""

    lexis: Lexis
    ages: Floats
    multipliers: Floats

    @cached_property
    def cohorts(self) -> Ints:
        return np.floor(self.ages + INSTANT).astype(np.int64)

    @cached_property
    def fractions(self) -> Floats:
        return np.maximum(self.ages - self.cohorts, 0.0)

    @property
    def ends(self) -> Floats:
        """When each reaches the last age. A payment then is the last."""
        return self.lexis.ages[-1] - self.ages + INSTANT

    def weights(self, phases: Floats) -> Floats:
        """Of the `CORNERS`, with axes (life, phase, corner), at these fractions of a year with axes (life, phase)."""
        fraction = self.fractions[:, None]
        first = np.minimum(phases, 1 - fraction)
        return np.stack([1 - fraction - first, first, fraction - phases + first, phases - first], axis=-1)

    def survival(self, hazards: Hazards, phases: Floats, years: Ints) -> Floats:
        """From the valuation date to each phase of each year, with axes (life, phase, year, path).

        `years` has axes (life, year), or one row for all.
        """
        start = self.weights(np.full((1, 1), self.lexis.start))
        corners = self._corners(hazards, years)
        corners -= (start @ self._corners(hazards, np.zeros((1, 1), np.int64))[:, :, 0])[:, :, None]
        weights = self.weights(phases) * -self.multipliers[:, None, None]
        exponent = weights @ corners.reshape(len(corners), len(CORNERS), -1)
        # Before the valuation date nothing is paid, and the exponent is held at zero.
        np.exp(np.minimum(exponent, 0.0, out=exponent), out=exponent)
        alive: Floats = exponent.reshape(*weights.shape[:2], *corners.shape[2:])
        alive *= (years[:, None, :] <= (self.ends[:, None] - phases)[..., None])[..., None]
        return alive

    def _corners(self, hazards: Hazards, years: Ints) -> Floats:
        """H with axes (life, corner, year, path)."""
        length, steps = hazards.table.shape[1], np.array(CORNERS)
        first = np.searchsorted(hazards.cohorts, self.cohorts)[:, None] * length + years
        places = first[:, None] + (steps[:, :1] * length + steps[:, 1:])
        return np.asarray(hazards.table.reshape(-1, hazards.table.shape[2]).take(places, axis=0))
