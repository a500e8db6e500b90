"""Future rates from Brass's model or the selection model, with the outcomes of any other projection."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from projmort._arrays import (
    Floats,
    Ints,
    Label,
    choice,
    count,
    frozen,
    group_position,
    positions,
    some,
    spans,
)
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.laws._shared import end_age, life_ages, number
from projmort.lifetable.closure import Closure
from projmort.lifetable.survival import LAST_AGE, accumulate_backward, year_of_age
from projmort.lifetable.table import LifeTable
from projmort.projection.outcome import Outcome

Basis = Literal["period", "cohort"]

# From a year's rates to the terms of v(x) = gain + carry v(x + 1), and to the value at an open last age.
_Terms = Callable[[Floats], tuple[Floats, Floats]]

_YOUNGEST_SAFE_CLOSURE = 80


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario:
    """Projected rates. The closure gives those past the top age, and a cohort may outlive the horizon."""

    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    path_count: int
    settings: Mapping[str, object]
    _closure: Closure
    # Takes a group's position and the years since the first projected one; gives axes (age, path).
    _rates: Callable[[int, int], Floats]

    def log_rate(self, *, ages: Iterable[int] | None = None, years: Iterable[int] | None = None) -> Outcome:
        """The log central death rate."""
        wanted, steps = self.ages if ages is None else life_ages(ages, self._first), self._steps(years)
        top, rows = int(wanted[-1]) + 1, wanted - self._first

        def evaluate(group: int, piece: slice) -> Floats:
            return np.log([self._closed(group, step, top)[rows] for step in steps[piece]])

        return self._outcome("log rate", wanted, steps, evaluate, top)

    def life_expectancy(
        self,
        *,
        ages: Iterable[int],
        years: Iterable[int] | None = None,
        basis: Basis = "period",
        to_age: int | None = None,
    ) -> Outcome:
        """Complete life expectancy, or the years lived before `to_age`."""
        return self._valued("life expectancy", ages, years, basis, to_age, year_of_age)

    def annuity(
        self,
        *,
        ages: Iterable[int],
        years: Iterable[int] | None = None,
        interest: float,
        basis: Basis = "cohort",
        timing: Literal["advance", "arrears"] = "advance",
    ) -> Outcome:
        """The expected present value of 1 a year for life."""
        discount = 1 / (1 + number("interest", interest, -0.1, 1.0))
        choice("timing", timing, ("advance", "arrears"))

        def terms(rates: Floats) -> tuple[Floats, Floats]:
            carry = discount * np.exp(-rates)
            return np.ones_like(carry) if timing == "advance" else carry.copy(), carry

        return self._valued("annuity", ages, years, basis, None, terms, interest=interest, timing=timing)

    def life_table(
        self, *, year: int, group: Label | None = None, basis: Basis = "period", age: int | None = None
    ) -> LifeTable:
        """The table of the median rates in `year`, or of the cohort then aged `age`, from that age."""
        choice("basis", basis, ("period", "cohort"))
        position, step = self._group(group), int(self._steps([year])[0])
        ages = np.arange(self._age(age), LAST_AGE + 1)
        if basis == "period":
            self._check_closure(LAST_AGE + 1)
            rates = self._closed(position, step, LAST_AGE + 1)[ages - self._first]
        else:
            rates = self._diagonal(position, step, int(ages[0]))
        when = str(year) if basis == "period" else f"aged {ages[0]} in {year}"
        return LifeTable.from_rates(
            np.median(rates, axis=1),
            ages=ages,
            sex=None if self.settings["sex"] is None else str(self.settings["sex"]),
            label=when if len(self.groups) == 1 else f"{self.groups[position]}, {when}",
            synthetic=bool(self.settings["synthetic"]),
            settings={**self.settings, "group": self.groups[position], "year": int(year), "basis": basis},
        )

    @property
    def _first(self) -> int:
        return int(self.ages[0])

    def _age(self, age: int | None) -> int:
        return self._first if age is None else int(life_ages([count("age", age, 0)], self._first)[0])

    def _group(self, group: Label | None) -> int:
        if group is None and len(self.groups) > 1:
            raise SettingError(f"Name one group with group=: {some(list(map(repr, self.groups)), 12)}.")
        return 0 if group is None else group_position(group, self.groups)

    def _steps(self, years: Iterable[int] | None) -> Ints:
        return np.arange(len(self.years)) if years is None else positions("years", years, self.years)

    def _closed(self, group: int, step: int, top: int) -> Floats:
        """Rates from the first age to just below `top`."""
        rates = self._rates(group, step)
        if top <= self.ages[-1] + 1:
            return rates[: top - self._first]
        oldest = slice(-self._closure.top_ages, None)
        beyond = np.arange(self.ages[-1] + 1, top, dtype=np.float64)
        added = self._closure.extend(self.ages[oldest].astype(np.float64), rates[oldest].copy(), beyond)
        return np.vstack([rates, added])

    def _diagonal(self, group: int, step: int, age: int) -> Floats:
        """A cohort's rates from `age` to the last, with axes (age, path)."""
        self._check_closure(LAST_AGE + 1)
        return np.array([self._closed(group, step + x - age, x + 1)[-1] for x in range(age, LAST_AGE + 1)])

    def _valued(
        self,
        name: str,
        ages: Iterable[int],
        years: Iterable[int] | None,
        basis: Basis,
        to_age: int | None,
        terms: _Terms,
        **settings: object,
    ) -> Outcome:
        choice("basis", basis, ("period", "cohort"))
        wanted, steps = life_ages(ages, self._first), self._steps(years)
        top = end_age(to_age, wanted) or LAST_AGE + 1
        youngest, rows = int(wanted[0]), wanted - wanted[0]

        def yearly(group: int, step: int) -> tuple[Floats, Floats]:
            gain, carry = terms(self._closed(group, step, top)[youngest - self._first :])
            if to_age is None:
                if carry[-1].max() >= 1:
                    raise SettingError(
                        f"The {name} is infinite: the rate at age {LAST_AGE} is too low. Use another closure."
                    )
                gain[-1] /= 1 - carry[-1]
            return gain, carry

        def evaluate(group: int, piece: slice) -> Floats:
            asked = steps[piece].tolist()
            if basis == "period":
                return np.array([accumulate_backward(*yearly(group, step))[rows] for step in asked])
            # Back through the years, each age taking its value from the next age a year later.
            values, later = {}, None
            for step in range(asked[-1] + top - youngest - 1, asked[0] - 1, -1):
                now, carry = yearly(group, step)
                if later is not None:
                    now[:-1] += carry[:-1] * later[1:]
                later = now
                if step in asked:
                    values[step] = now[rows]
            return np.array([values[step] for step in asked])

        return self._outcome(name, wanted, steps, evaluate, top, basis=basis, to_age=to_age, **settings)

    def _check_closure(self, top: int) -> None:
        end = int(self.ages[-1]) + 1
        if end < min(top, _YOUNGEST_SAFE_CLOSURE):
            warn(
                f"The rates stop at age {end - 1}, so most deaths come from the {self._closure.name} "
                f"closure. life_expectancy(to_age={end}) rests on the model alone.",
                ProjectionWarning,
            )

    def _outcome(
        self,
        name: str,
        ages: Ints,
        steps: Ints,
        evaluate: Callable[[int, slice], Floats],
        top: int,
        **settings: object,
    ) -> Outcome:
        self._check_closure(top)
        return Outcome(
            name=name,
            groups=self.groups,
            years=frozen(self.years[steps]),
            ages=frozen(ages),
            path_count=self.path_count,
            settings={**self.settings, **settings},
            _evaluate=evaluate,
        )

    def __repr__(self) -> str:
        return (
            f"<Scenario{' (synthetic data)' if self.settings['synthetic'] else ''}: "
            f"{self.settings['model']}, {len(self.groups)} group(s), years {spans(self.years)}, "
            f"ages {spans(self.ages)}, {self.path_count:,} path(s), closure {self._closure.name}>"
        )
