"""What `projmort run` asks of a projection, and the record of how it was made."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from projmort._arrays import Label, choice, spans
from projmort._threads import release_memory
from projmort.data import labels, strata
from projmort.data.mortality_data import MortalityData
from projmort.errors import ProjmortError, SettingError
from projmort.report.output import Invocation
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.outcome import Outcome, quantiles_together
from projmort.valuation.payments import yearly_rate

# The median and the ends of the 90% interval, which the report shows.
LEVELS = (0.05, 0.5, 0.95)
_USUAL_AGE = 65
_IMPROVEMENT_YEARS = 20
_HELD_VALUES = 50_000_000


@dataclass(frozen=True, kw_only=True)
class Request:
    """`ages`, `bases` and `to_age` are those of life expectancy. `gap` is two groups, the first less the second."""

    ages: Sequence[int]
    bases: Sequence[Any]
    to_age: int | None
    levels: Sequence[float]
    gap: tuple[Label, Label] | None
    interest: float
    report: bool

    def __post_init__(self) -> None:
        for basis in self.bases:
            choice("--basis", basis, ["period", "cohort"])
        if abs(yearly_rate("--interest", self.interest)) >= 1:
            raise SettingError(f"--interest is a fraction, such as 0.03 for 3%, not {self.interest:g}.")
        if self.gap is not None and self.gap[0] == self.gap[1]:
            raise SettingError("--gap takes two different groups.")


class Results:
    def __init__(
        self, projection: Projection, request: Request, data: MortalityData, invocation: Invocation
    ) -> None:
        self.projection, self.fit, self.request = projection, projection.fit, request
        self.data, self.invocation = data, invocation
        youngest, end = int(projection.ages[0]), request.to_age
        # The age of the charts: 65, unless life expectancy starts after it or stops before it.
        self.age = _USUAL_AGE if youngest <= _USUAL_AGE and (end is None or end > _USUAL_AGE) else youngest
        self.sexes = list(strata.by_sex(projection.groups, projection._sex))
        groups = strata.groups_of(projection.groups, projection._sex)
        self.gap = request.gap or ((groups[-1], groups[0]) if groups[-1] != groups[0] else None)
        self.sex_gap = strata.SEXES if len(self.sexes) > 1 else None
        if self.gap == self.sex_gap:
            self.gap = None
        self.expectancy = _held(self._expectancy([self.age], request.bases[0]))
        if self.gap is not None:
            # A mistyped group is refused before the long work begins.
            self.expectancy.gap(*self.gap)

    def _expectancy(self, ages: Sequence[int], basis: Any, years: Sequence[int] | None = None) -> Outcome:
        return self.projection.life_expectancy(
            ages=ages, years=years, basis=basis, to_age=self.request.to_age
        )

    @cached_property
    def charted(self) -> Outcome:
        """`expectancy`, led in by the year before if a single year would make no fan."""
        years = self.projection.years.tolist()
        if len(years) > 1:
            return self.expectancy
        return self._expectancy([self.age], self.request.bases[0], [years[0] - 1, *years])

    @property
    def title(self) -> str:
        end = "" if self.request.to_age is None else f", to age {self.request.to_age}"
        return f"{self.request.bases[0].capitalize()} life expectancy at age {self.age}{end}"

    @property
    def years_shown(self) -> list[int]:
        """The first year to come, the tenth and twenty-fifth, and the last."""
        years = range(self.projection._present_year, int(self.projection.years[-1]) + 1)
        return sorted({years[0], *years[9:10], *years[24:25], years[-1]})

    @property
    def ends(self) -> tuple[int, int]:
        return self.years_shown[0], self.years_shown[-1]

    @cached_property
    def headline(self) -> pd.DataFrame:
        """The 5%, 50% and 95% quantiles of `expectancy`."""
        return self.expectancy.quantiles(LEVELS)

    @cached_property
    def cohort_values(self) -> tuple[Outcome, Outcome]:
        """Life expectancy and an annuity, for the lives of `age` in the first year to come."""
        ages, years = [self.age], [self.ends[0]]
        return (
            self.projection.life_expectancy(ages=ages, years=years, basis="cohort"),
            self.projection.annuity(ages=ages, years=years, interest=self.request.interest),
        )

    @cached_property
    def basis(self) -> MortalityBasis:
        return self.projection.basis()

    @property
    def basis_year(self) -> int:
        """The year up to which the report averages the improvements."""
        return min(self.basis.base_year + _IMPROVEMENT_YEARS, int(self.projection.years[-1]))

    def tables(self) -> dict[str, pd.DataFrame]:
        """The quantiles of the CSV files.

        All that the run needs of one group is asked together, so its paths are built once and then let go.
        """
        projection, ages = self.projection, sorted({self.age, *self.request.ages})
        by_basis = {
            basis: self.expectancy if len(ages) == 1 and not place else self._expectancy(ages, basis)
            for place, basis in enumerate(self.request.bases)
        }
        wanted, cohorts, basis = [*by_basis.values(), projection.log_rate()], [], None
        if self.request.report:
            # The report says why, if it cannot have these.
            with suppress(ProjmortError):
                cohorts, basis = [*self.cohort_values], self.basis
                # What `simulate` built stops at the horizon, short of the cohorts.
                self.free_memory()

        def finish(group: int) -> None:
            if basis is not None:
                with suppress(ProjmortError):
                    basis.to_frame(years=[self.basis_year], groups=[projection.groups[group]])
            projection._simulated.forget(group)

        # Cohorts go first, for they reach furthest. Those that only the report shows keep their values for it.
        asked = list(dict.fromkeys([*cohorts, self.expectancy, *wanted]))
        found = dict(zip(asked, quantiles_together(asked, self.request.levels, finish), strict=True))
        *lives, rates = (self._table(outcome, found[outcome]) for outcome in wanted)
        tables = {"life_expectancy": pd.concat(lives), "log_rates": rates}
        pairs = [pair for pair in (self.gap, self.sex_gap) if pair is not None]
        if gaps := [outcome.gap(*pair) for outcome in by_basis.values() for pair in pairs]:
            tables["gaps"] = pd.concat(self._table(gap, gap.quantiles(self.request.levels)) for gap in gaps)
        self.free_memory()
        return tables

    def free_memory(self) -> None:
        for group in range(len(self.projection.groups)):
            self.projection._simulated.forget(group)
        release_memory()

    def _table(self, outcome: Outcome, quantiles: pd.DataFrame) -> pd.DataFrame:
        table = quantiles.set_axis([f"q{level}" for level in self.request.levels], axis=1)
        table.attrs = {}
        if "basis" in outcome.settings:
            table.insert(0, "basis", str(outcome.settings["basis"]))
        table = table.reset_index()
        if self.sex_gap is not None:
            table.insert(1, "sex", table["group"].map(strata.frame(outcome.groups, outcome._sex)["sex"]))
        return table

    @property
    def settings(self) -> dict[str, object]:
        fit, data, request = self.fit, self.fit.data, self.request
        return {
            "sex": data.sex,
            "ages": labels.age_range(data.ages, data.widths),
            "years": spans(data.years),
            **self.projection.settings,
            "formula": fit.model.formula,
            "dispersion": fit.model.dispersion,
            "life_expectancy_to_age": request.to_age,
            "interest": request.interest,
        }


def _held(outcome: Outcome) -> Outcome:
    """The charts and tables ask for these paths many times, so more are kept than an outcome would by itself."""
    return replace(outcome, _keep=outcome._size <= _HELD_VALUES)
