"""Future rates from Brass's model or the selection model, valued as any other projection is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, cast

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
from projmort.laws._shared import end_age, life_ages
from projmort.lifetable.closure import Closure
from projmort.lifetable.payments import (
    REACHING_THE_END,
    YEARS_LIVED,
    Interest,
    Payments,
    annuity_payments,
    spot_curve,
    survival_for,
)
from projmort.lifetable.survival import LAST_AGE
from projmort.lifetable.table import LifeTable
from projmort.projection import valuation
from projmort.projection.outcome import Outcome
from projmort.projection.result import Basis, Projection
from projmort.projection.surface import Surface

_LOWEST_SAFE_TOP_AGE = 79


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario:
    """Projected rates that come from no `Fit`. Its outcomes take the same arguments as a `Projection`'s."""

    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    path_count: int
    settings: Mapping[str, object]
    _closure: Closure
    # Takes a group's position and the years since the first projected one; gives axes (age, path).
    _rates: Callable[[int, int], Floats]

    def log_rate(self, *, ages: Iterable[int] | None = None, years: Iterable[int] | None = None) -> Outcome:
        """The log central death rate; by default at the fitted ages."""
        wanted = self.ages if ages is None else self._ages(ages)
        self._check_closure(int(wanted[-1]))
        return self._outcome("log rate", years, wanted, partial(valuation.log_rates, ages=wanted))

    def life_expectancy(
        self,
        *,
        ages: Iterable[int],
        years: Iterable[int] | None = None,
        basis: Basis = "period",
        to_age: int | None = None,
    ) -> Outcome:
        """The complete expectation of life, counting only the years before `to_age` if that is given."""
        return self._value("life expectancy", YEARS_LIVED, ages, years, basis, to_age)

    def survival(
        self,
        *,
        ages: Iterable[int],
        years: Iterable[int] | None = None,
        duration: int | None = None,
        to_age: int | None = None,
        basis: Basis = "cohort",
    ) -> Outcome:
        """The probability of living for another `duration` years, or of reaching `to_age`."""
        if (duration is None) == (to_age is None):
            raise SettingError("survival takes either duration or to_age.")
        payments = REACHING_THE_END if duration is None else survival_for(duration)
        return self._value("survival probability", payments, ages, years, basis, to_age, duration=duration)

    def annuity(
        self,
        *,
        ages: Iterable[int],
        years: Iterable[int] | None = None,
        interest: Interest,
        basis: Basis = "cohort",
        timing: Literal["advance", "arrears"] = "advance",
        deferred: int = 0,
        escalation: float = 0.0,
        term: int | None = None,
    ) -> Outcome:
        """The expected present value, at the start of the year, of 1 a year for life."""
        payments = annuity_payments(interest, timing, deferred, escalation, term)
        terms = {"timing": timing, "deferred": deferred, "escalation": escalation, "term": term}
        return self._value(
            "annuity", payments, ages, years, basis, None, interest=spot_curve(interest), **terms
        )

    def life_table(
        self, *, year: int, group: Label | None = None, basis: Basis = "period", age: int | None = None
    ) -> LifeTable:
        """The table of the median rates in `year`, or of the cohort then aged `age`, from that age."""
        choice("basis", basis, ("period", "cohort"))
        position, first, rates = rates_ahead(self, group, year, age, basis)
        when = str(year) if basis == "period" else f"aged {first} in {year}"
        return LifeTable.from_rates(
            np.median(rates, axis=1),
            ages=range(first, LAST_AGE + 1),
            sex=None if self.settings["sex"] is None else str(self.settings["sex"]),
            label=when if len(self.groups) == 1 else f"{self.groups[position]}, {when}",
            synthetic=bool(self.settings["synthetic"]),
            settings={**self.settings, "group": self.groups[position], "year": int(year), "basis": basis},
        )

    @property
    def _surface(self) -> Surface:
        return cast(Surface, _Rates(self, self.path_count))

    def _ages(self, ages: Iterable[int]) -> Ints:
        return frozen(life_ages(ages, int(self.ages[0])))

    def _check_closure(self, oldest: int) -> None:
        top = int(self.ages[-1])
        if oldest > top and top < _LOWEST_SAFE_TOP_AGE:
            warn(
                f"The fitted ages end at {top}, so all older rates come from the closure and may be far out. "
                f"Fit older ages, or stop at the data with to_age={top + 1}.",
                ProjectionWarning,
            )

    def _value(
        self,
        name: str,
        payments: Payments,
        ages: Iterable[int],
        years: Iterable[int] | None,
        basis: Basis,
        to_age: int | None,
        **details: object,
    ) -> Outcome:
        choice("basis", basis, ("period", "cohort"))
        wanted = self._ages(ages)
        self._check_closure(valuation.last_age(self._surface, wanted, payments, end_age(to_age, wanted)))
        values = valuation.period_values if basis == "period" else valuation.cohort_values
        evaluate = partial(values, ages=wanted, payments=payments, to_age=to_age)
        return self._outcome(name, years, wanted, evaluate, basis=basis, to_age=to_age, **details)

    def _outcome(
        self,
        name: str,
        years: Iterable[int] | None,
        ages: Ints,
        evaluate: Callable[[Surface, int, Ints], Floats],
        **details: object,
    ) -> Outcome:
        wanted = self.years if years is None else frozen(self.years[positions("years", years, self.years)])
        return Outcome(
            name=name,
            groups=self.groups,
            years=wanted,
            ages=ages,
            path_count=self.path_count,
            settings={**self.settings, **details},
            _evaluate=lambda group, part: evaluate(self._surface, group, wanted[part]),
        )

    def __repr__(self) -> str:
        return (
            f"<Scenario{' (synthetic data)' if self.settings['synthetic'] else ''}: "
            f"{self.settings['model']}, {len(self.groups)} group(s), years {spans(self.years)}, "
            f"ages {spans(self.ages)}, {self.path_count:,} path(s), closure {self._closure.name}>"
        )


@dataclass(frozen=True)
class _Rates:
    """A scenario in the shape that valuation reads: a surface whose one block of paths is itself."""

    scenario: Scenario
    paths: int
    group: int = 0
    last_age: int = LAST_AGE

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, _Rates]]:
        yield slice(None), _Rates(self.scenario, self.paths, group)

    def log_rates(self, ages: range, years: range) -> Floats:
        return np.log(self.rates(ages, years))

    def rates(self, ages: range, years: range) -> Floats:
        """With axes (age, year, path)."""
        scenario, closure = self.scenario, self.scenario._closure
        fitted = np.stack(
            [scenario._rates(self.group, year - int(scenario.years[0])) for year in years], axis=1
        )
        within = fitted[ages.start - scenario.ages[0] : ages.stop - scenario.ages[0]]
        beyond = np.arange(max(ages.start, int(scenario.ages[-1]) + 1), ages.stop, dtype=np.float64)
        if not beyond.size:
            return within
        top = fitted[-closure.top_ages :]
        added = closure.extend(
            scenario.ages[-len(top) :].astype(np.float64), top.reshape(len(top), -1), beyond
        )
        return np.concatenate([within, added.reshape(len(beyond), len(years), self.paths)])


def rates_ahead(
    source: Projection | Scenario, group: Label | None, year: int | None, age: int | None, basis: Basis
) -> tuple[int, int, Floats]:
    """The group's position, the age, and the rates from that age to the last with axes (age, path)."""
    if group is None and len(source.groups) > 1:
        raise SettingError(f"Name one group with group=: {some(list(map(repr, source.groups)), 12)}.")
    position = 0 if group is None else group_position(group, source.groups)
    first = int(source.ages[0] if age is None else source._ages([count("age", age, 0)])[0])
    when = int(source.years[0] if year is None else source.log_rate(years=[year]).years[0])
    surface = source._surface
    source._check_closure(surface.last_age)
    ages = range(first, surface.last_age + 1)
    rates = np.empty((len(ages), surface.paths))
    for paths, block in surface.blocks(position, when + len(ages) - 1):
        if basis == "period":
            rates[:, paths] = block.rates(ages, range(when, when + 1))[:, 0]
            continue
        for step, now in enumerate(ages):
            rates[step, paths] = block.rates(range(now, now + 1), range(when + step, when + step + 1))[0, 0]
    return position, first, rates
