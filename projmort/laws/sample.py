"""The experience that a law is fitted to, and the measures of how far a law lies from it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from projmort._arrays import Bools, Floats, Ints, positions
from projmort.errors import SettingError
from projmort.laws.forms import Form
from projmort.lifetable.survival import death_probability, year_of_age
from projmort.lifetable.table import LifeTable

Method = Literal["poisson", "de-vylder", "ballegeer", "least-squares", "frere"]
METHODS = ("poisson", "de-vylder", "ballegeer", "least-squares", "frere")
LIKELIHOODS = ("poisson", "de-vylder")

_COLUMNS = ("ages", "widths", "deaths", "exposure", "lives", "rates", "probabilities")


@dataclass(frozen=True, eq=False)
class Sample:
    """Age intervals with their deaths, years lived, lives at the start, m and q.

    `counted` is false for a life table, whose deaths are those of a radix and not of real people.
    """

    ages: Ints
    widths: Floats
    deaths: Floats
    exposure: Floats
    lives: Floats
    rates: Floats
    probabilities: Floats
    counted: bool

    @classmethod
    def of_table(cls, table: LifeTable) -> Sample:
        return cls(table.ages, table.widths, table.dx, table.Lx, table.lx, table.mx, table.qx, False)

    @classmethod
    def of_counts(cls, ages: Ints, widths: Floats, deaths: Floats, exposure: Floats) -> Sample:
        rates = np.divide(deaths, exposure, out=np.zeros(len(ages)), where=exposure > 0)
        spans = np.where(np.isinf(widths), 1.0, widths)
        lives = exposure / (spans * year_of_age(rates * spans)[0])
        return cls(ages, widths, deaths, exposure, lives, rates, death_probability(rates * spans), True)

    def take(self, rows: Ints | Bools) -> Sample:
        return replace(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    def at(self, ages: Iterable[int] | None, youngest: int) -> Sample:
        """The closed intervals at these ages, or by default from `youngest`, that hold anyone."""
        if ages is None:
            chosen = self.take(np.isfinite(self.widths))
            if np.sum(chosen.ages >= youngest) > 3:
                chosen = chosen.take(chosen.ages >= youngest)
        else:
            chosen = self.take(positions("ages", ages, self.ages))
            if np.isinf(chosen.widths[-1]):
                raise SettingError(f"Age {chosen.ages[-1]} is an open interval. Leave it out of ages.")
        return chosen.take((chosen.exposure > 0) & (chosen.lives > 0) & (chosen.probabilities < 1))

    @property
    def middles(self) -> Floats:
        """The single age that stands for each interval."""
        middles: Floats = self.ages + (self.widths - 1) / 2
        return middles

    @cached_property
    def _layout(self) -> tuple[Ints, Ints, Ints]:
        """Where each interval starts among the single ages, and each age's interval and place in it."""
        widths = self.widths.astype(np.int64)
        firsts = np.cumsum(widths) - widths
        owners = np.repeat(np.arange(len(widths)), widths)
        return firsts, owners, np.arange(len(owners)) - firsts[owners]

    @cached_property
    def single_ages(self) -> Floats:
        _, owners, places = self._layout
        return (self.ages[owners] + places).astype(np.float64)

    def totals(self, hazards: Floats) -> Floats:
        """-ln p over each interval, from that of its single ages."""
        return np.add.reduceat(hazards, self._layout[0], axis=-1) if self.widths.max() > 1 else hazards

    def central(self, form: Form, hazards: Floats) -> Floats:
        """m over each interval: its deaths over its years lived, if it is entered by a stationary flow."""
        if self.widths.max() == 1:
            return form.central(hazards)
        firsts, owners, _ = self._layout
        earlier = np.cumsum(hazards, axis=-1) - hazards
        deaths = np.exp(earlier[..., firsts[owners]] - earlier) * death_probability(hazards)
        return self.totals(deaths) / self.totals(deaths / form.central(hazards))


@dataclass(frozen=True, eq=False)
class Criterion:
    """A method of fitting as weighted least squares on its own scale: m, q, -ln p or log m."""

    form: Form
    sample: Sample
    method: Method

    @cached_property
    def observed(self) -> Floats:
        sample = self.sample
        match self.method:
            case "poisson":
                return sample.deaths / sample.exposure
            case "de-vylder":
                return np.minimum(sample.deaths / sample.lives, 1.0)
            case "ballegeer":
                return -np.log1p(-sample.probabilities)
            case "frere":
                return np.log(-np.log1p(-sample.probabilities))
        return np.log(sample.rates)

    def _link(self, hazards: Floats) -> Floats:
        match self.method:
            case "poisson":
                return self.sample.central(self.form, hazards)
            case "de-vylder":
                return np.minimum(death_probability(self.sample.totals(hazards)), 1 - 1e-15)
            case "ballegeer":
                return self.sample.totals(hazards)
            case "frere":
                return np.log(self.sample.totals(hazards))
        return np.log(self.sample.central(self.form, hazards))

    def fitted(self, points: Floats) -> Floats:
        return self._link(self.form.hazards(points, self.sample.single_ages))

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """The fitted values, and their derivatives with axes (start, interval, parameter)."""
        firsts, owners, places = self.sample._layout
        hazards = self.form.hazards(points, self.sample.single_ages)
        through = np.empty_like(hazards)
        for place in range(int(places.max()) + 1):
            moved = places == place
            step = 1e-5 * hazards * moved
            change = self._link(hazards + step) - self._link(hazards - step)
            through[:, moved] = change[:, owners[moved]] / (2 * step[:, moved])
        slopes = self.form.slopes(points, self.sample.single_ages) * through[:, :, None]
        return self._link(hazards), np.add.reduceat(slopes, firsts, axis=1) if places.any() else slopes

    def variances(self, fitted: Floats) -> Floats:
        """The sampling variance of each observation, if its deaths were counted."""
        sample = self.sample
        match self.method:
            case "poisson":
                return fitted / sample.exposure
            case "de-vylder":
                return fitted * (1 - fitted) / sample.lives
            case "ballegeer":
                return np.expm1(np.minimum(fitted, 50.0)) / sample.lives
            case "frere":
                return np.exp(-fitted) * sample.widths / sample.exposure
        return np.exp(-fitted) / sample.exposure

    def weights(self, fitted: Floats) -> Floats:
        return 1 / self.variances(fitted) if self.method in LIKELIHOODS else np.ones_like(fitted)

    def loss(self, fitted: Floats) -> Floats:
        """The deviance, or the residual sum of squares."""
        seen = self.observed
        if self.method == "poisson":
            parts = 2 * self.sample.exposure * (xlogy(seen, seen / fitted) - seen + fitted)
        elif self.method == "de-vylder":
            living = xlog1py(1 - seen, (fitted - seen) / (1 - fitted))
            parts = 2 * self.sample.lives * (xlogy(seen, seen / fitted) + living)
        else:
            parts = (seen - fitted) ** 2
        total: Floats = parts.sum(axis=-1)
        return total

    def scores(self, fitted: Floats) -> tuple[float, float, float]:
        """The objective, the log-likelihood with its constant (NaN for least squares), and BIC."""
        deaths, size = self.sample.deaths, len(fitted)
        penalty = self.form.dof * np.log(size)
        if self.method == "poisson":
            expected = self.sample.exposure * fitted
            objective, constant = np.sum(expected - xlogy(deaths, expected)), -gammaln(deaths + 1).sum()
        elif self.method == "de-vylder":
            living = np.maximum(self.sample.lives - deaths, 0.0)
            objective = -np.sum(xlogy(deaths, fitted) + living * np.log1p(-fitted))
            constant = np.sum(gammaln(living + deaths + 1) - gammaln(deaths + 1) - gammaln(living + 1))
        else:
            squares = float(self.loss(fitted))
            return squares, np.nan, float(size * np.log(max(squares, 1e-300) / size) + penalty)
        loglik = float(constant - objective)
        return float(objective), loglik, float(penalty - 2 * loglik)
