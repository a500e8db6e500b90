"""What can be asked of any rates by group, year, age and path: those of a projection, a basis or a scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, Label, choice, count, frozen, number, one_group, positions, spans
from projmort.data import strata
from projmort.data.calendar import Date, decimal_years
from projmort.errors import DataWarning, ModelError, ProjectionWarning, SettingError, warn
from projmort.io.reading.records import read_records
from projmort.io.reading.records.dates import one_date
from projmort.lifetable.table import LifeTable
from projmort.valuation import recursions, sampling
from projmort.valuation.book.lives import Lexis, YoungAges
from projmort.valuation.members import STATUSES, Members
from projmort.valuation.outcome import Outcome
from projmort.valuation.payments import (
    REACHING_THE_END,
    YEARS_LIVED,
    Interest,
    Payments,
    Timing,
    annuity_payments,
    spot_curve,
    survival_for,
)
from projmort.valuation.portfolio import PortfolioValue, Risks, value_portfolio
from projmort.valuation.rates import Rates
from projmort.valuation.spans import on_span, spans_of
from projmort.valuation.values import BySpan

Basis = Literal["period", "cohort"]

# From below this age a closure has to invent too much of a lifetime.
_LOWEST_SAFE_TOP_AGE = 79
_SIMULATIONS = 10_000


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
    if "method" in settings:
        return ", ".join(str(settings[key]) for key in ("method", "adjusted") if settings.get(key))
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
    if settings.get("adjusted"):
        parts.append(str(settings["adjusted"]))
    return ", ".join(parts)


def _unusual(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that depart from a plain yearly annuity."""
    return {name: value for name, value in settings.items() if value and (name, value) != ("frequency", 1)}


def _in_years(
    evaluate: Callable[[Rates, int, Ints], Floats],
    source: Rates,
    years: Ints,
    group: int,
    part: slice,
    paths: slice,
) -> Floats:
    return evaluate(on_span(source, paths), group, years[part])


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
        """The number of simulated futures, which is 1 for fixed rates."""
        return self._rates.path_count

    @property
    def _path_numbers(self) -> Ints:
        return np.arange(self.path_count)

    def _check_closure(self, oldest: int) -> None:
        """Refuse or warn if rates up to this age would rest too much on the closure."""

    def log_rate(self, *, ages: Iterable[int] | None = None, years: Iterable[int] | None = None) -> Outcome:
        """The log central death rate.

        Parameters
        ----------
        ages : iterable of int, optional
            By default the fitted ones.
        years : iterable of int, optional
            By default the projected ones.

        Returns
        -------
        Outcome
            By group, year and age, on each path.

        Raises
        ------
        SettingError
            For ages or years without rates.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> basis.log_rate(ages=[65], years=[2020]).mean().round(3).item()
        -2.996
        """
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
        """The complete expectation of life.

        Parameters
        ----------
        ages : iterable of int
            Exact ages at the start of the year.
        years : iterable of int, optional
            By default the projected ones.
        basis : {"period", "cohort"}
            Whether the rates stay those of the year, or move on a year with each year of age.
        to_age : int, optional
            Count only the years lived before this age.

        Returns
        -------
        Outcome
            By group, year and age, on each path.

        Raises
        ------
        SettingError
            For ages or years without rates.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> basis.life_expectancy(ages=[65], years=[2020], to_age=85).mean().round(2).item()
        12.64
        """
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
        """The probability of living for another `duration` years, or of reaching `to_age`.

        Parameters
        ----------
        ages : iterable of int
            Exact ages at the start of the year.
        years : iterable of int, optional
            By default the projected ones.
        duration, to_age : int, optional
            Give one of them.
        basis : {"period", "cohort"}
            Whether the rates stay those of the year, or move on a year with each year of age.

        Returns
        -------
        Outcome
            By group, year and age, on each path.

        Raises
        ------
        SettingError
            For ages or years without rates, or unless just one of `duration` and `to_age` is given.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> basis.survival(ages=[65], years=[2020], duration=20).mean().round(3).item()
        0.368
        """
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
        timing: Timing = "advance",
        deferred: int = 0,
        escalation: float = 0.0,
        term: int | None = None,
        frequency: int = 1,
        guarantee: float = 0,
    ) -> Outcome:
        """The expected present value, at the start of the year, of 1 a year for life.

        Parameters
        ----------
        ages : iterable of int
            Exact ages at the start of the year.
        years : iterable of int, optional
            By default the projected ones.
        interest : float, mapping, Series or list
            A flat yearly rate; or spot rates, from term in years to rate, or as a list for the terms 1, 2 and so on.
            They are interpolated linearly, and flat beyond the last term.
        basis : {"cohort", "period"}
            Whether the rates move on a year with each year of age.
        timing : {"advance", "arrears"}
            Whether each payment falls at the start or the end of the time that it is for.
        deferred : int
            The years until payments begin.
        escalation : float
            The rise in the payments on each anniversary of their start.
        term : int, optional
            The most years that are paid.
        frequency : int
            The payments in a year, which share its amount equally.
        guarantee : float
            The years that are paid regardless, to a life that reaches their start.

        Returns
        -------
        Outcome
            By group, year and age, on each path.

        Raises
        ------
        SettingError
            For ages or years without rates, or terms that are out of range.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121))
        >>> basis = pm.bases.from_table(table, base_year=2020)
        >>> basis.annuity(ages=[65], years=[2020], interest=0.03, frequency=12, guarantee=5).mean().round(2).item()
        12.97
        """
        payments = annuity_payments(interest, timing, deferred, escalation, term, frequency, guarantee)
        terms = {"timing": timing, "deferred": deferred, "escalation": escalation, "term": term}
        terms |= _unusual({"frequency": frequency, "guarantee": guarantee})
        return self._value(
            "annuity", payments, ages, years, basis, None, interest=spot_curve(interest), **terms
        )

    def joint_annuity(
        self,
        *,
        ages: Sequence[float],
        groups: Sequence[Label] | None = None,
        interest: Interest,
        status: Literal["joint", "last_survivor", "reversionary"] = "joint",
        year: int | None = None,
        timing: Timing = "advance",
        deferred: int = 0,
        escalation: float = 0.0,
        term: int | None = None,
        frequency: int = 1,
    ) -> PortfolioValue:
        """The expected present value of 1 a year on two lives, who are independent given the rates.

        Parameters
        ----------
        ages : pair of float
            Their exact ages at the start of `year`.
        groups : pair of labels, optional
            The rates of each, such as ("male: 5", "female: 5"). Needed if there are several.
        interest
            As in `annuity`.
        status : {"joint", "last_survivor", "reversionary"}
            Pay while both live, while either does, or to the second after the death of the first.
        year : int, optional
            By default the first projected one.
        timing, deferred, escalation, term, frequency
            As in `annuity`.

        Returns
        -------
        PortfolioValue
            The value on each path.

        Raises
        ------
        SettingError
            Unless there are two ages with rates, and two groups.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121))
        >>> basis = pm.bases.from_table(table, base_year=2020)
        >>> round(basis.joint_annuity(ages=(65, 62), interest=0.03, status="last_survivor", year=2020).mean(), 2)
        17.66
        """
        choice("status", status, STATUSES)
        choice("timing", timing, ["advance", "arrears"])
        terms = {"deferred": deferred, "escalation": escalation, "term": term, "frequency": frequency}
        lexis = Lexis(self._rates.ages, self._year(year), 0.0, None)
        couple = Members.couple(ages, groups, self.groups, lexis, status, timing, terms)
        return self._book_value(couple, interest, Risks(self.path_count), timing=timing, status=status)

    def portfolio(
        self,
        members: pd.DataFrame | str | PathLike[str],
        *,
        interest: Interest,
        year: int | None = None,
        date: object = None,
        timing: Timing = "advance",
        deferred: int | None = None,
        escalation: float | None = None,
        term: int | None = None,
        frequency: int | None = None,
        guarantee: float | None = None,
        by: str | Sequence[str] | None = None,
        young_ages: YoungAges | None = None,
        lifetimes: Literal["expected", "simulated"] = "expected",
        level_error: float = 0.0,
        simulations: int | None = None,
        seed: int | None = None,
        date_order: str | None = None,
    ) -> PortfolioValue:
        """The present value of the members' pensions on each path.

        Parameters
        ----------
        members : DataFrame or path
            A row for each, with `age` or `date_of_birth`, the yearly `amount`, and the `group` and `sex` that pick
            the rates. Optional columns, in which an empty cell takes the default: `frequency`, `guarantee`,
            `deferred`, `escalation`, `term`, `retirement_age`, `revaluation` (growth until the pension starts),
            `multiplier` (on the member's force of mortality), `spouse_fraction`, `spouse_probability`, `spouse_age`
            or `spouse_date_of_birth`, and `spouse_sex`. A file may be CSV, Excel or Parquet.
        interest
            As in `annuity`.
        year : int, optional
            Value at the start of this year; by default the first projected one.
        date : date or str, optional
            Value at the start of this day instead.
        timing
            As in `annuity`.
        deferred, escalation, term, frequency, guarantee : optional
            As in `annuity`, for everyone, in place of a column.
        by : str or list of str, optional
            Columns of the members to keep subtotals by, for `PortfolioValue.totals`.
        young_ages : {"constant", "survive"}, optional
            Below the youngest age with rates, lives have that age's rate, or do not die. By default they are an error.
        lifetimes : {"expected", "simulated"}
            Whether each path gives the expectation on its rates, or draws when each member and spouse dies.
        level_error : float
            The standard error of the log of the scheme's own level of mortality. Each path draws one factor for
            all the lives.
        simulations : int, optional
            For rates with one path, the number of draws of lifetimes and level; by default 10,000.
        seed : int, optional
            For those draws. By default the projection's, or 0 if the rates have none.
        date_order : {"dmy", "mdy", "ymd"}, optional
            The order of dates, if it is in doubt.

        Returns
        -------
        PortfolioValue
            The value on each path, with its parts and cash flows.

        Raises
        ------
        DataError
            For a missing column, or a missing or impossible value, with its rows.
        SettingError
            For an argument that is out of range, or also a column.

        Warns
        -----
        DataWarning
            If a column contradicts the rates, or looks meant for the valuation and is ignored.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121))
        >>> basis = pm.bases.from_table(table, base_year=2020)
        >>> members = pd.DataFrame(
        ...     {"date_of_birth": ["1950-03-17"], "amount": 1200, "spouse_fraction": 0.5, "spouse_age": 68}
        ... )
        >>> round(basis.portfolio(members, interest=0.03, date="2020-06-30", frequency=12).mean())
        17642
        """
        choice("timing", timing, ["advance", "arrears"])
        choice("young_ages", young_ages, [None, "constant", "survive"])
        risks = self._risks(lifetimes, level_error, simulations, seed)
        day, lexis = self._valuation_date(year, date, date_order, young_ages)
        frame = members
        if isinstance(frame, str | PathLike):
            frame = read_records(frame, date_order=date_order, on=day)
        names: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
        terms = {"deferred": deferred, "escalation": escalation, "term": term}
        book = Members.of(
            frame,
            self.groups,
            self._sex,
            lexis,
            date=day,
            timing=timing,
            terms=terms | {"frequency": frequency, "guarantee": guarantee},
            by=names,
            date_order=date_order,
        )
        if "experience" in str(self.settings.get("adjusted")) and (book.book.kinds["multiplier"] != 1).any():
            warn(
                "These rates are already adjusted to the scheme's experience, and the members' multipliers apply on "
                "top. If they come from the same study, use the original rates, or drop the column.",
                DataWarning,
            )
        details = {
            "date": None if date is None else str(day.date() if isinstance(day, pd.Timestamp) else day),
            "by": tuple(names),
            "young_ages": young_ages,
            "lifetimes": lifetimes if risks.luck else None,
            "level_error": risks.level_error,
        }
        details = _unusual(details) | ({"lifetimes_seed": risks.seed} if risks.luck or level_error else {})
        details |= _unusual({"synthetic": frame.attrs.get("synthetic")})
        return self._book_value(book, interest, risks, timing=timing, **details)

    def _valuation_date(
        self, year: int | None, date: object, order: str | None, young_ages: YoungAges | None
    ) -> tuple[Date, Lexis]:
        if year is not None and date is not None:
            raise SettingError("Give year or date for the valuation, not both.")
        day = pd.Timestamp(self._year(year), 1, 1) if date is None else one_date("date", date, order=order)
        whole, start = divmod(float(decimal_years(day)), 1)
        if whole not in self._known_years:
            raise SettingError(
                f"The valuation date is in {whole:.0f}, and the years here are {spans(self._known_years)}."
            )
        return day, Lexis(self._rates.ages, int(whole), start, young_ages)

    def _risks(self, lifetimes: str, level_error: float, simulations: int | None, seed: int | None) -> Risks:
        choice("lifetimes", lifetimes, ["expected", "simulated"])
        if not 0 <= number("level_error", level_error) <= 0.5:
            raise SettingError(
                f"level_error must be from 0 to 0.5, such as 0.03 for 3%, not {level_error!r}."
            )
        paths, luck = self.path_count, lifetimes == "simulated"
        if paths == 1 and (luck or level_error):
            paths = _SIMULATIONS if simulations is None else count("simulations", simulations, 2)
            limits.require("The number of simulations", paths, limits.PATHS, "Ask for fewer.")
        elif simulations is not None:
            reason = (
                f"These rates have {paths:,} paths, and each is drawn once"
                if paths > 1
                else "Nothing is drawn"
            )
            raise SettingError(f"{reason}, so simulations does not apply. Leave it out.")
        chosen = (self.settings.get("seed") or 0) if seed is None else seed
        return Risks(paths, luck, float(level_error), count("seed", chosen, 0))

    def _book_value(
        self, members: Members, interest: Interest, risks: Risks, **details: object
    ) -> PortfolioValue:
        self._check_closure(members.book.oldest_age)
        curve, year = spot_curve(interest), members.book.lexis.year
        terms = {name: members.terms[name] for name in ("deferred", "escalation", "term")} | _unusual(
            members.terms
        )
        settings = {**self.settings, "basis": "cohort", "year": year, "interest": curve, **details, **terms}
        return value_portfolio(self._rates, members, curve, risks, self._path_numbers, settings)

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
        """The life table of a year, or of a cohort.

        Parameters
        ----------
        year : int, optional
            By default the first projected one.
        group : label, optional
            Needed if there are several.
        basis : {"period", "cohort"}
            "cohort" follows those who are aged `age` in `year`.
        age : int, optional
            The first of the table; by default the youngest.
        level : float, optional
            At each age the rate is its quantile at this level, by default the median. A high level means heavy
            mortality.
        path : int, optional
            Take the rates of one path instead.

        Returns
        -------
        LifeTable
            From `age` to the end of life.

        Raises
        ------
        SettingError
            For an age, year, group or path without rates.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> round(basis.life_table(year=2020).life_expectancy(65), 1)
        20.0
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
            sex=strata.sexes_of(self.groups, self._sex)[position],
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
            _evaluate=BySpan(partial(_in_years, evaluate, source, wanted), spans_of(source, int(wanted[-1]))),
            _sex=self._sex,
        )
