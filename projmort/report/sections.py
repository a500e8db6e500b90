"""The report of `projmort run`, section by section."""

from __future__ import annotations

from functools import partial

from projmort import plot
from projmort.report import tables
from projmort.report.page import Part, Picture, Section, Text
from projmort.report.pictures import Draw, png, with_history
from projmort.report.results import Results

_HALF_WIDTH = (6.0, 4.2)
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


def page(results: Results, fan_chart: bytes) -> bytes:
    fit, invocation, settings = results.fit, results.invocation, results.record["settings"]
    attempt, worded = invocation.attempt, invocation.worded

    def picture(title: str, draw: Draw, size: tuple[float, float] | None = None) -> list[Part]:
        return attempt(title, partial(png, draw, size))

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
        *picture("Residuals by age and year", partial(plot.residual_map, fit, pooled=True), _HALF_WIDTH),
        *picture("Normal plot of the residuals", partial(plot.normal_scores, fit), _HALF_WIDTH),
        *picture("Fitted and crude rates", partial(plot.fitted_rates, fit), _HALF_WIDTH),
        *picture("Dispersion by age", partial(plot.overdispersion, fit), _HALF_WIDTH),
        *attempt("Improvement by group", partial(tables.improvement, fit)),
    ]
    sections = [
        Section("Projection", projection),
        Section("Gaps between groups", gaps),
        Section("Basis", basis),
        Section(
            "Data checks", [*findings, *attempt("The test of cohorts and years", partial(tables.flags, fit))]
        ),
        Section("Model", [model, *picture("The fitted effects", partial(plot.effects, fit))]),
        Section("Diagnostics", diagnostics, paired=True),
    ]
    groups, years = len(fit.data.groups), results.projection.years
    return invocation.page(
        f"Mortality projection, {years[0]} to {years[-1]}",
        _summary(results),
        sections,
        settings,
        lead=f"{groups} group{'s' * (groups > 1)}{_SEXES.get(settings['sex'], '')}, ages {settings['ages']}, "
        f"years {settings['years']}. Model: {settings['model']}; {settings['paths']:,} paths with "
        f"{settings['uncertainty']} uncertainty; seed {settings['seed']}.",
        alert="" if fit.converged else "The fit did NOT converge.",
    )
