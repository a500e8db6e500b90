"""The report's tables, as plain text in rows. The template escapes it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from projmort import diagnostics
from projmort.data import strata
from projmort.errors import collected_warnings
from projmort.fitting.result import Fit
from projmort.report.page import Table
from projmort.report.run.results import LEVELS, Results
from projmort.report.words import people
from projmort.valuation.outcome import Outcome

_MOST_AGES, _MOST_PARAMETERS = 8, 40

# A cell's figure, and its interval.
Cell = str | tuple[str, str]


def _number(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else "\N{EN DASH}"


def _intervals(quantiles: pd.DataFrame) -> list[Cell]:
    return [(f"{median:.2f}", f"{low:.2f} to {high:.2f}") for low, median, high in quantiles.to_numpy()]


def _in_years(quantiles: pd.DataFrame, years: Iterable[int]) -> pd.DataFrame:
    return quantiles[quantiles.index.get_level_values("year").isin(list(years))]


def expectancy(results: Results) -> Table:
    years = results.years_shown
    cells = _intervals(_in_years(results.headline, years))
    rows = [
        [group, *cells[place * len(years) : (place + 1) * len(years)]]
        for place, group in enumerate(results.projection.groups)
    ]
    return Table(results.title, ["Group", *years], rows, "In years: the median, with its 90% interval.")


def gap(results: Results, outcome: Outcome) -> Table:
    years = results.years_shown
    widening = outcome.widening(since=years[0]).droplevel("age")
    cells, rows = _intervals(_in_years(outcome.quantiles(LEVELS), years)), []
    sexes = strata.sexes_of(outcome.groups, outcome._sex)
    for place, label in enumerate(outcome.groups):
        name = "Gap in years" + f", {people(sexes[place])}" * (len(outcome.groups) > 1)
        chances = (f"{widening[label, year]:.0%}" for year in years[1:])
        rows.append([name, *cells[place * len(years) : (place + 1) * len(years)]])
        rows.append([f"Chance that it is wider than in {years[0]}", "", *chances])
    first, second = results.gap or ("", "")
    note = "The median, with its 90% interval. The difference is taken on each path."
    return Table(f"{results.title}: \u201c{first}\u201d minus \u201c{second}\u201d", ["", *years], rows, note)


def sex_gap(results: Results, outcome: Outcome) -> Table:
    years = results.years_shown
    cells = _intervals(_in_years(outcome.quantiles(LEVELS), years))
    reversal = outcome.probability(below=0).xs(years[-1], level="year")
    rows = [
        [group, *cells[place * len(years) : (place + 1) * len(years)], f"{reversal.iloc[place]:.1%}"]
        for place, group in enumerate(dict.fromkeys(strata.groups_of(results.projection.groups, strata.BOTH)))
    ]
    return Table(
        f"{results.title}: women minus men",
        ["Group", *years, f"Chance that men are ahead in {years[-1]}"],
        rows,
        "In years: the median, with its 90% interval. The difference is taken on each path.",
    )


def cohort_values(results: Results) -> Table:
    projection, interest = results.projection, results.request.interest
    lifetimes, annuity = results.cohort_values
    # Where the paths are too few for an error, the table says so itself.
    with collected_warnings():
        tail, error = annuity.quantiles([0.995])[0.995], annuity.quantile_errors([0.995])[0.995]
    columns = (
        projection.groups,
        _intervals(lifetimes.quantiles(LEVELS)),
        _intervals(annuity.quantiles(LEVELS)),
        [
            (f"{value:.2f}", f"\u00b1 {spread:.2f}" if np.isfinite(spread) else "too few paths")
            for value, spread in zip(tail, error, strict=True)
        ],
    )
    return Table(
        f"Lives aged {results.age} at the start of {results.ends[0]}",
        ["Group", "Cohort life expectancy", f"Annuity at {100 * interest:g}%", "Annuity, 99.5% quantile"],
        list(zip(*columns, strict=True)),
        "Medians with 90% intervals, and the tail quantile with its Monte Carlo error. The annuity pays 1 a year in "
        "advance, and each cohort is followed to its end.",
    )


def base_rates(results: Results) -> list[Table]:
    projection, basis = results.projection, results.basis
    step = 10 if basis.ages[0] >= 100 - 10 * _MOST_AGES else 20
    ages = sorted({results.age, *(age for age in range(0, 101, step) if age >= basis.ages[0])})
    last = results.basis_year
    frame = basis.to_frame(ages=ages, years=[last])
    base, factor = (frame[name].to_numpy().reshape(-1, len(ages)) for name in ("base_q", "factor"))

    def table(title: str, values: np.ndarray, note: str) -> Table:
        rows = [
            [group, *(f"{each:.2f}" for each in row)] for group, row in zip(basis.groups, values, strict=True)
        ]
        return Table(title, ["Group", *(f"Age {age}" for age in ages)], rows, note)

    top = int(projection.ages[-1] + projection.fit.data.widths[-1]) - 1
    return [
        table(
            f"Base table: 1,000 q in {basis.base_year}",
            1000 * base,
            f"Ages above {top} come from the closure ({projection.settings['closure']}).",
        ),
        table(
            f"Improvement in q, % a year, {basis.base_year} to {last}",
            100 * (1 - factor ** (1 / (last - basis.base_year))),
            "The yearly average, from the median rates.",
        ),
    ]


def flags(fit: Fit) -> Table:
    with collected_warnings() as caught:
        found = diagnostics.flags(fit)[["kind", "at", "group", "excess", "z"]]
    rows = [
        [f"{kind.capitalize()} {at}", "all" if pd.isna(group) else group, f"{excess:+.1%}", f"{z:.1f}"]
        for kind, at, group, excess, z in found.to_numpy()
    ]
    note = "A fault in the data, or a real shock: the test cannot tell which." if rows else "None was found."
    return Table(
        "Cohorts and years that stand out from their neighbours",
        ["", "Group", "Excess deaths", "Standard errors"],
        rows,
        " ".join(map(str, caught)) or note,
    )


def goodness(fit: Fit) -> Table:
    """How well the model fits, and whether it converged."""
    dispersion = fit._dispersion[fit._cells.likelihood.used]
    rows = [
        ["Converged", f"{'yes' if fit.converged else 'NO'}, after {fit.iterations} iterations"],
        ["Response", f"{fit.model.family}, {fit.cells:,} cells"],
        ["Log-likelihood", f"{fit.loglik:,.2f}"],
        ["Deviance", f"{fit.deviance:,.2f}"],
        ["Effective degrees of freedom" if fit.variances else "Degrees of freedom", f"{fit.dof:,.1f}"],
        ["AIC", f"{fit.aic:,.2f}"],
        ["BIC", f"{fit.bic:,.2f}"],
        [f"Dispersion, {fit.model.dispersion}", f"{dispersion.min():.3g} to {dispersion.max():.3g}"],
    ]
    return Table("The fit", ["Model", fit.model.name], rows)


def variances(fit: Fit) -> list[Table]:
    """Of the random effects, if there are any."""
    rows = [[name, f"{variance:.4g}"] for name, variance in fit.variances.items()]
    return [Table("Variances of the random effects", ["Effect", "Variance"], rows)] if rows else []


def time_series(fit: Fit) -> list[Table]:
    """The estimates of each effect's process."""
    rows = [
        [f"{name}: {parameter}", _number(estimate, ".3g"), _number(error, ".2g"), _number(chance, ".3f")]
        for name, series in fit.dynamics.items()
        for parameter, estimate, error, chance in series.to_frame()[
            ["estimate", "se", "p_value"]
        ].itertuples()
    ]
    note = " ".join(f"{name}: {series.process}." for name, series in fit.dynamics.items())
    if (more := len(rows) - _MOST_PARAMETERS) > 0:
        note += f" The other {more:,} parameters are in the saved fit."
    header = ["Parameter", "Estimate", "Standard error", "p-value"]
    return [Table("Time series", header, rows[:_MOST_PARAMETERS], note)] if rows else []


def improvement(fit: Fit) -> Table:
    found = 100 * diagnostics.improvement_rates(fit)[["fitted", "crude", "lower", "upper"]]
    rows = []
    for group, values in zip(found.index, found.to_numpy(), strict=True):
        fitted, crude, lower, upper = (_number(value, ".2f") for value in values)
        rows.append([group, fitted, (crude, f"{lower} to {upper}")])
    note = (
        "The fall in the age-standardised death rate. The 95% interval covers only the noise in the counts."
    )
    return Table("Improvement in the data's years, % a year", ["Group", "Fitted", "Crude"], rows, note)
