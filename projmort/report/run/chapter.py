"""The files of `projmort run`, and its chapter of the report."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from projmort import plot
from projmort.errors import ModelError
from projmort.io import storage
from projmort.io.folder import Content
from projmort.report import pictures
from projmort.report.output import table_bytes
from projmort.report.page import Chapter, Part, Picture, Section, Text
from projmort.report.pictures import HALF, Draw
from projmort.report.run import tables
from projmort.report.run.results import Results
from projmort.valuation.outcome import Outcome

FILES = (
    "life_expectancy.csv",
    "log_rates.csv",
    "gaps.csv",
    "fan_chart.png",
    "fan_chart.pdf",
    "fit.projmort",
    "projection.projmort",
)
_SEXES = {
    "male": ", males",
    "female": ", females",
    "total": ", the sexes combined",
    "both": ", men and women",
}


def _summary(results: Results) -> list[str]:
    first, last = results.projection.years[[0, -1]].tolist()
    start, end = (results.headline.xs(year, level="year").to_numpy() for year in (first, last))
    groups = results.projection.groups
    sentences = [
        f"{results.title}{f' in group {groups[place]}' * (len(groups) > 1)} goes from {start[place, 1]:.1f} years in "
        f"{first} to {end[place, 1]:.1f} in {last}. Nine futures in ten end between "
        f"{end[place, 0]:.1f} and {end[place, 2]:.1f}."
        for place in dict.fromkeys([start[:, 1].argmin(), start[:, 1].argmax()])
    ]
    if len(start) > 2:
        sentences.append(f"Those groups start the lowest and the highest of the {len(start)}.")
    return [
        *sentences,
        "The projection carries past trends forward. It knows nothing of causes of death or policy.",
    ]


def with_history(fan: Callable[..., Any], outcome: Outcome, results: Results) -> Draw:
    def draw() -> Any:
        try:
            return fan(outcome, history=results.projection)
        except ModelError:
            # Some year of the data has no rates. The projection stands without them.
            return fan(outcome)

    return draw


def _sections(results: Results, fan_chart: bytes) -> list[Section]:
    fit, invocation = results.fit, results.invocation
    attempt, worded, picture = invocation.attempt, invocation.worded, partial(pictures.picture, invocation)
    projection: list[Part] = [
        Picture(f"Fan chart: {results.title.lower()}", fan_chart),
        tables.expectancy(results),
    ]
    gaps: list[Part] = []
    if results.gap is not None:
        projection += picture("Fans by group", with_history(plot.fan_panels, results.charted, results))
        gaps += picture("Fan of the gap", with_history(plot.fan, results.charted.gap(*results.gap), results))
        gaps.append(tables.gap(results, results.expectancy.gap(*results.gap)))
    basis = attempt("The base table", partial(tables.base_rates, results))
    basis += attempt("Cohort values", partial(tables.cohort_values, results))
    findings = [
        Text(worded(each.message), "finding" if each.level == "warning" else "paragraph")
        for each in results.data.check().findings
    ]
    model = Text(fit._summary(list(map(worded, fit.notes))), "listing")
    diagnostics = [
        *picture("Residuals by age and year", partial(plot.residual_map, fit, pooled=True), HALF),
        *picture("Normal plot of the residuals", partial(plot.normal_scores, fit), HALF),
        *picture("Fitted and crude rates", partial(plot.fitted_rates, fit), HALF),
        *picture("Dispersion by age", partial(plot.overdispersion, fit), HALF),
        *attempt("Improvement by group", partial(tables.improvement, fit)),
    ]
    return [
        Section("Projection", projection),
        Section("Gaps between groups", gaps),
        Section("Basis", basis),
        Section(
            "Data checks", [*findings, *attempt("The test of cohorts and years", partial(tables.flags, fit))]
        ),
        Section("Model", [model, *picture("The fitted effects", partial(plot.effects, fit))]),
        Section("Diagnostics", diagnostics, paired=True),
    ]


def contents(results: Results) -> tuple[Chapter, dict[str, Content]]:
    """The chapter, which has no sections if no report is wanted, and the other files."""
    fit, settings = results.fit, results.settings
    files: dict[str, Content] = {
        f"{name}.csv": table_bytes(table, fit.data.synthetic) for name, table in results.tables().items()
    }
    png, pdf = pictures.png_and_pdf(with_history(plot.fan, results.charted, results))
    files |= {"fan_chart.png": png, "fan_chart.pdf": pdf}
    files["fit.projmort"] = partial(storage.save, fit)
    files["projection.projmort"] = partial(storage.save, results.projection)
    groups, years = len(fit.data.groups), results.projection.years
    chapter = Chapter(
        f"Mortality projection, {years[0]} to {years[-1]}",
        summary=_summary(results),
        sections=_sections(results, png) if results.request.report else [],
        settings=settings,
        lead=f"{groups} group{'s' * (groups > 1)}{_SEXES.get(str(settings['sex']), '')}, ages {settings['ages']}, "
        f"years {settings['years']}. Model: {settings['model']}; {settings['paths']:,} paths with "
        f"{settings['uncertainty']} uncertainty; seed {settings['seed']}.",
        alert="" if fit.converged else "The fit did NOT converge.",
    )
    return chapter, files
