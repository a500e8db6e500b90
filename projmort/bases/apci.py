"""The rates of a CMI-style basis, from the parameters of the age-period-cohort-improvement (APCI) model.

    log m[x, t] = alpha[x] + beta[x] (t - mean t) + kappa[t] + gamma[t - x] + overlay[x] fade[t]

With Y the last year, the initial improvements in log m are

    A[x] = -beta[x] + kappa[Y - 1] - kappa[Y],        C[x] = gamma[Y - x - 1] - gamma[Y - x].

They converge as in `convergence.py`, with C moving along its cohort. Above the top age, log m in year Y follows the
line through the last two ages, and improvements fall linearly to zero at 110. Below the youngest age C falls
linearly to zero at 19.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._stored import Stored
from projmort.bases.convergence import Convergence
from projmort.lifetable.survival import LAST_AGE
from projmort.valuation.basis_rates import TabulatedRates
from projmort.valuation.rates import DirectRates, rows_of

_NO_COHORT, _NO_IMPROVEMENT = 19, 110


def fade(years: Ints, start: int, half_life: float) -> Floats:
    """The share of an overlay that is there in each year."""
    return np.where(years >= start, 0.5 ** (np.maximum(years - start, 0) / half_life), 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ApciRates(DirectRates, Stored):
    """Arrays have a first axis of group. The overlay is in the rates only if it has an `overlay_year`."""

    alpha: Floats
    beta: Floats
    kappa: Floats
    gamma: Floats
    overlay: Floats | None
    overlay_year: int | None
    overlay_half_life: float
    fitted_ages: Ints
    fitted_years: Ints
    long_term_rate: Floats
    initial_addition: Floats
    convergence: Convergence
    path_count = 1

    @property
    def ages(self) -> range:
        return range(int(self.fitted_ages[0]), LAST_AGE + 1)

    def _extended(self, values: Floats) -> Floats:
        """From (group, fitted age, year) to all ages: the top age's values, falling to zero."""
        top = self.ages[len(self.fitted_ages) - 1]
        ends = [top, max(_NO_IMPROVEMENT, top + 1)]
        left = np.interp(self.ages[len(self.fitted_ages) :], ends, [1.0, 0.0])
        return np.concatenate([values, values[:, -1:] * left[:, None]], axis=1)

    @cached_property
    def initial(self) -> tuple[Floats, Floats]:
        """A, with the initial addition, and C. Their axes are (group, age, 1)."""
        age_period = self.kappa[:, -2:-1] - self.kappa[:, -1:] - self.beta
        cohort = -np.diff(self.gamma)[:, ::-1][:, : len(self.fitted_ages)]
        addition = self.convergence.tapered(self.initial_addition, np.array(self.ages))
        return self._extended(age_period[..., None]) + addition, self._extended(cohort[..., None])

    @cached_property
    def _underlying(self) -> TabulatedRates:
        ages, years = np.array(self.ages), self.fitted_years
        cohorts = years - self.fitted_ages[:, None]
        fitted = self.alpha[..., None] + self.beta[..., None] * (years - years.mean())
        fitted += self.kappa[:, None] + self.gamma[:, cohorts - cohorts.min()]
        last = fitted[..., -1:]
        line = last[:, -1:] + (last[:, -1:] - last[:, -2:-1]) * (ages - self.fitted_ages[-1])[:, None]
        base = np.concatenate([last, line[:, len(self.fitted_ages) :]], axis=1)

        age_period, cohort = self.initial
        # Each life's age in the last fitted year.
        then = ages[:, None] - np.arange(1, self.convergence.longest + 2)
        left = np.interp(then, [min(_NO_COHORT, ages[0] - 1), ages[0]], [0.0, 1.0])
        moved = left * cohort[:, np.maximum(then - ages[0], 0), 0]
        falls = self.convergence.improvements(age_period, moved, self.long_term_rate, ages)
        changes = np.concatenate([self._extended(fitted - last), -np.cumsum(falls, axis=-1)], axis=-1)
        return TabulatedRates(base + changes, self.ages[0], int(years[0]))

    def rates(self, group: int, ages: range, years: range) -> Floats:
        rates = self._underlying.rates(group, ages, years)
        if self.overlay is not None and self.overlay_year is not None:
            excess = self._extended(self.overlay[[group], :, None])[0, rows_of(ages, self.ages)]
            rates *= np.exp(excess * fade(np.array(years), self.overlay_year, self.overlay_half_life))[
                ..., None
            ]
        return rates
