"""What can be asked of any rates by group, year, age and path: those of a projection, a basis or a scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, Label, choice, count, frozen, one_group, positions
from projmort.errors import ModelError, ProjectionWarning, SettingError, warn
from projmort.lifetable.table import LifeTable
from projmort.valuation import recursions, sampling
from projmort.valuation.members import Members
from projmort.valuation.outcome import Outcome
from projmort.valuation.payments import (
    REACHING_THE_END,
    YEARS_LIVED,
    Interest,
    Payments,
    annuity_payments,
    spot_curve,
    survival_for,
)
from projmort.valuation.portfolio import PortfolioValue, value_portfolio
from projmort.valuation.rates import Rates

Basis = Literal["period", "cohort"]

# From below this age a closure has to invent too much of a lifetime.
_LOWEST_SAFE_TOP_AGE = 79


def check_closure(fitted_ages: int, top: int, oldest: int) -> None:
    """Refuse or warn if rates up to the `oldest` age would rest too much on a closure from the `top` one."""
    if oldest > top and fitted_ages < 2:
        raise ModelError("A single fitted age gives no slope to close the older ages with.")
    if oldest > top and top < _LOWEST_SAFE_TOP_AGE:
        warn(
            Message(
                f"The fitted ages end at {top}, so all older rates come from the closure and may be far out. "
                "Fit older ages, or stop at the data with ",
                Argument("to_age", top + 1),
                ".",
            ),
            ProjectionWarning,
        )


def check_end(to_age: int | None, ages: Ints, last_age: int) -> None:
    if to_age is not None and not ages[-1] < count("to_age", to_age) <= last_age + 1:
        raise SettingError(f"to_age must be above age {ages[-1]} and at most {last_age + 1}, not {to_age}.")


def rates_named(settings: Mapping[str, object]) -> str:
    """Which of a projection's rates these are, in a few words."""
    level, path, rate = (settings.get(key) for key in ("level", "path", "long_term_rate"))
    parts = []
    if path is not None:
        parts.append(f"path {path}" if isinstance(path, int) else f"paths {path}")
    elif level is not None:
        parts.append("median rates" if level == 0.5 else f"{level} quantile of rates")
    if isinstance(rate, float):
        parts.append(f"CMI-style to {100 * rate:g}% a year")
    if settings.get("base") is not None:
        parts.append(f"base table {settings['base']}")
    return ", ".join(parts)


def _in_years(
    evaluate: Callable[[Rates, int, Ints], Floats], source: Rates, years: Ints, group: int, part: slice
) -> Floats:
    return evaluate(source, group, years[part])


class Measures:
    """Life expectancies, annuities, portfolios and life tables, all by the one valuation of `_rates`."""

    if TYPE_CHECKING:

        @property
        def groups(self) -> tuple[Label, ...]: ...
        @property
        def ages(self) -> Ints: ...
        @property
        def years(self) -> Ints: ...
        @property
        def settings(self) -> Mapping[str, object]: ...
        @property
        def _rates(self) -> Rates: ...
        @property
        def _known_years(self) -> range: ...
        @property
        def _sex(self) -> str | None: ...

    @property
    def path_count(self) -> int:
        return self._rates.path_count

    @property
    def _path_numbers(self) -> Ints:
        return np.arange(self.path_count)

    def _check_closure(self, oldest: int) -> None:
        """Refuse or warn if rates up to this age would rest too much on the closure."""

    def log_rate(self, *, ages: Iterable[int] | None = None, years: Iterable[int] | None = None) -> Outcome:
        """The log central death rate; by default at the fitted ages."""
        wanted = self._ages(self.ages if ages is None else ages)
        self._check_closure(int(wanted[-1]))
        return self._outcome("log rate", years, wanted, partial(recursions.log_rates, ages=wanted))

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
        if count("to_age", to_age) > self._rates.ages[-1]:
            raise SettingError(
                f"Life tables end at age {self._rates.ages[-1]}, so to_age cannot be {to_age}."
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

    def portfolio(
        self,
        members: pd.DataFrame,
        *,
        interest: Interest,
        year: int | None = None,
        timing: Literal["advance", "arrears"] = "advance",
        deferred: int | None = None,
        escalation: float | None = None,
        term: int | None = None,
    ) -> PortfolioValue:
        """The value of the members' annuities at the start of `year`, by default the first projected one.

        `members` has the columns `group`, `age` (in whole years, then) and `amount` (the first yearly payment).
        `deferred`, `escalation` and `term` are as in `annuity`: each is given here for everyone, or as a column.
        """
        choice("timing", timing, ["advance", "arrears"])
        source, when = self._rates, self._year(year)
        terms = {"deferred": deferred, "escalation": escalation, "term": term}
        book = Members.of(members, self.groups, source.ages, terms)
        self._check_closure(min(source.ages[-1], book.oldest_age(timing)))
        details = {"basis": "cohort", "year": when, "interest": spot_curve(interest), "timing": timing}
        settings = {**self.settings, **details, **book.terms}
        return value_portfolio(source, book, when, interest, timing, self._path_numbers, settings)

    def life_table(
        self,
        *,
        year: int | None = None,
        group: Label | None = None,
        basis: Basis = "period",
        age: int | None = None,
        level: float | None = None,
        path: int | None = None,
    ) -> LifeTable:
        """The table of `year`, by default the first projected one; or that of the cohort then aged `age`.

        It starts at `age`, by default the youngest. Its rates are those of one `path`, or at each age their
        quantile at `level`, by default the median. A high level means heavy mortality.
        """
        choice("basis", basis, ["period", "cohort"])
        position, when, source = one_group(group, self.groups), self._year(year), self._rates
        path = None if path is None else count("path", path, 0)
        level, chosen = sampling.level_or_paths(level, path, self._path_numbers)
        ages, log_rates = self._to_last_age(position, when, age, basis)
        picked = sampling.sample_quantiles(log_rates, [level]) if chosen is None else log_rates[:, chosen]
        settings = {**self.settings, "group": self.groups[position], "year": when, "basis": basis}
        if source.path_count > 1:
            settings |= {"level": level, "path": None} if path is None else {"level": None, "path": path}
        names = [str(when) if basis == "period" else f"aged {ages[0]} in {when}", rates_named(settings)]
        return LifeTable.from_rates(
            np.exp(picked[:, 0]),
            ages=ages,
            sex=self._sex,
            label=", ".join(filter(None, [str(self.groups[position]) * (len(self.groups) > 1), *names])),
            synthetic=bool(self.settings["synthetic"]),
            settings=settings,
        )

    def _to_last_age(self, group: int, year: int, age: int | None, basis: Basis) -> tuple[range, Floats]:
        """The ages from `age`, by default the youngest, and their log rates with axes (age, path)."""
        source = self._rates
        first = source.ages[0] if age is None else int(self._ages([count("age", age, 0)])[0])
        self._check_closure(source.ages[-1])
        ages = range(first, source.ages[-1] + 1)
        if basis == "period":
            return ages, recursions.log_rates(source, group, np.array([year]), np.array(ages))[0]
        return ages, recursions.cohort_log_rates(source, group, year, ages)

    def _years(self, years: Iterable[int] | None) -> Ints:
        available = np.array(self._known_years)
        return self.years if years is None else frozen(available[positions("years", years, available)])

    def _year(self, year: int | None) -> int:
        return int(self._years(None if year is None else [count("year", year, 0)])[0])

    def _ages(self, ages: Iterable[int]) -> Ints:
        available = np.array(self._rates.ages)
        return frozen(available[positions("ages", ages, available)])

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
        wanted = self._ages(ages)
        check_end(to_age, wanted, self._rates.ages[-1])
        self._check_closure(recursions.last_age(self._rates, wanted, payments, to_age))
        values = recursions.period_values if basis == "period" else recursions.cohort_values
        evaluate = partial(values, ages=wanted, payments=payments, to_age=to_age)
        return self._outcome(name, years, wanted, evaluate, basis=basis, to_age=to_age, **details)

    def _outcome(
        self,
        name: str,
        years: Iterable[int] | None,
        ages: Ints,
        evaluate: Callable[[Rates, int, Ints], Floats],
        **details: object,
    ) -> Outcome:
        wanted, source = self._years(years), self._rates
        return Outcome(
            name=name,
            groups=self.groups,
            years=wanted,
            ages=ages,
            path_count=self.path_count,
            settings={**self.settings, **details},
            _evaluate=partial(_in_years, evaluate, source, wanted),
        )
