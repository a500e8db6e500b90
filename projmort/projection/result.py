"""`Projection`: simulated futures, from which outcomes are asked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from projmort._arrays import Floats, Ints, Label, choice, count, frozen, positions, spans
from projmort._threads import single_threaded_blas
from projmort.errors import ModelError, ProjectionWarning, SettingError, warn
from projmort.fitting.result import Fit
from projmort.lifetable.payments import (
    REACHING_THE_END,
    YEARS_LIVED,
    Interest,
    Payments,
    annuity_payments,
    spot_curve,
    survival_for,
)
from projmort.projection import valuation
from projmort.projection.outcome import Outcome
from projmort.projection.plan import Plan
from projmort.projection.settings import Settings
from projmort.projection.surface import Surface

Basis = Literal["period", "cohort"]

# From below this age a closure has to invent too much of a lifetime.
_LOWEST_SAFE_TOP_AGE = 79


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """Made by `projmort.simulate`. Path k is the same future in every outcome.

    In each method `years` defaults to the projected years, and may also name years of the data, which take the
    fitted rates. `ages` may run from the youngest fitted age to 120.
    """

    fit: Fit
    _settings: Settings

    def __getstate__(self) -> dict[str, Any]:
        return {"fit": self.fit, "_settings": self._settings}

    @cached_property
    @single_threaded_blas()
    def _surface(self) -> Surface:
        return Surface(Plan(self.fit, self._settings))

    @property
    def groups(self) -> tuple[Label, ...]:
        return self.fit.data.groups

    @property
    def ages(self) -> Ints:
        """The fitted ages."""
        return self.fit.data.ages

    @property
    def years(self) -> Ints:
        """The projected years."""
        return frozen(int(self.fit.data.years[-1]) + np.arange(1, self._settings.horizon + 1))

    @property
    def path_count(self) -> int:
        return self._settings.paths

    @property
    def credibility(self) -> float | None:
        """With a reference population: the weight that the groups' own years have in today's drift."""
        return self._surface.plan.credibility

    @property
    def settings(self) -> Mapping[str, object]:
        """Everything that made the paths, with defaults resolved and the seed that was drawn if none was given."""
        chosen = self._settings
        plain = (
            "horizon",
            "paths",
            "seed",
            "uncertainty",
            "jump_off",
            "half_life",
            "lookback",
            "changing_drift",
        )
        return MappingProxyType(
            {
                "model": self.fit.model.name,
                **{name: getattr(chosen, name) for name in plain},
                "jump_off_year": self._surface.origin,
                "reference": chosen.reference is not None,
                "closure": chosen.closure.name,
                "converged": self.fit.converged,
                "synthetic": self.fit.data.synthetic,
            }
        )

    def log_rate(self, *, ages: Iterable[int] | None = None, years: Iterable[int] | None = None) -> Outcome:
        """The log central death rate; by default at the fitted ages."""
        wanted = self._ages(self.ages if ages is None else ages)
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
        if duration is not None:
            return self._value(
                "survival probability", survival_for(duration), ages, years, basis, duration=duration
            )
        return self._value("survival probability", REACHING_THE_END, ages, years, basis, to_age)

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
        """The expected present value, at the start of the year, of 1 a year for life.

        interest
            A flat yearly rate; or spot rates, as a mapping or Series from term in years to rate, or as a list
            for the terms 1, 2 and so on. They are interpolated linearly, and flat beyond the last term.
        deferred, escalation, term
            Payments begin after `deferred` years, grow by `escalation` a year from the first one on, and number
            at most `term`.
        """
        payments = annuity_payments(interest, timing, deferred, escalation, term)
        terms = {"timing": timing, "deferred": deferred, "escalation": escalation, "term": term}
        return self._value(
            "annuity", payments, ages, years, basis, None, interest=spot_curve(interest), **terms
        )

    def _ages(self, ages: Iterable[int]) -> Ints:
        available = np.arange(self._surface.first_age, self._surface.last_age + 1)
        return frozen(available[positions("ages", ages, available)])

    def _check_closure(self, oldest: int) -> None:
        top = self._surface.top_age
        if oldest > top and len(self.ages) < 2:
            raise ModelError("A single fitted age gives no slope to close the older ages with.")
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
        basis: str,
        to_age: int | None = None,
        **details: object,
    ) -> Outcome:
        choice("basis", basis, ["period", "cohort"])
        wanted, end = self._ages(ages), self._surface.last_age + 1
        if to_age is not None and not wanted[-1] < count("to_age", to_age) <= end:
            raise SettingError(f"to_age must be above every age asked for, and at most {end}, not {to_age}.")
        self._check_closure(valuation.last_age(self._surface, wanted, payments, to_age))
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
        available = np.arange(self.fit.data.years[0], self.years[-1] + 1)
        wanted = self.years if years is None else frozen(available[positions("years", years, available)])
        surface = self._surface
        return Outcome(
            name=name,
            groups=self.groups,
            years=wanted,
            ages=ages,
            path_count=self.path_count,
            settings={**self.settings, **details},
            _evaluate=lambda group, part: evaluate(surface, group, wanted[part]),
        )

    def __repr__(self) -> str:
        chosen = self._settings
        return (
            f"<Projection{' (synthetic data)' if self.fit.data.synthetic else ''}: {self.fit.model.name}, "
            f"{len(self.groups)} group(s), years {spans(self.years)}, {chosen.paths:,} paths, seed {chosen.seed}, "
            f"{chosen.uncertainty} uncertainty, closure {chosen.closure.name}>"
        )
