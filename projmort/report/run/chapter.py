"""The files of `projmort run`, and its chapter of the report."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from projmort import plot
from projmort.data import strata
from projmort.errors import ModelError, SettingError
from projmort.fitting.result import Fit
from projmort.io import storage
from projmort.io.folder import Content
from projmort.report import pictures
from projmort.report.output import table_bytes
from projmort.report.page import Chapter, Omission, Part, Pending, Picture, Section, Text
from projmort.report.pictures import HALF, Draw, picture
from projmort.report.run import tables
from projmort.report.run.results import Results
from projmort.report.run.summary import summary
from projmort.report.words import alert_for, data_in_words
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


def contents(results: Results) -> tuple[Chapter, dict[str, Content]]:
    """The chapter, which has no sections if no report is wanted, and the other files."""
    fit, projection, settings = results.fit, results.projection, results.settings
    files: dict[str, Content] = {
        f"{name}.csv": table_bytes(table, fit.data.synthetic) for name, table in results.tables().items()
    }
    title, draw = f"Fan chart: {results.title.lower()}", _with_history(plot.fan, results.charted, results)
    fan = Pending(title, lambda: Picture(title, *pictures.png_and_pdf(draw)))
    wanted = results.request.report
    sections = results.invocation.finished(_sections(results, fan) if wanted else [Section(title, [fan])])
    if isinstance(chart := sections[0].parts[0], Omission):
        raise SettingError(chart.reason)
    assert isinstance(chart, Picture)
    files |= {"fan_chart.png": chart.png, "fan_chart.pdf": chart.pdf}
    files["fit.projmort"] = partial(storage.save, fit)
    files["projection.projmort"] = partial(storage.save, projection)
    chapter = Chapter(
        title=f"Mortality projection, {projection.years[0]} to {projection.years[-1]}",
        lead=f"{data_in_words(fit.data)} Model: {settings['model']}; {settings['paths']:,} paths with "
        f"{settings['uncertainty']} uncertainty; seed {settings['seed']}.",
        summary=summary(results) if wanted else [],
        sections=sections if wanted else [],
        settings=settings,
        alert=alert_for(settings),
    )
    return chapter, files


def _with_history(fan: Callable[..., Any], outcome: Outcome, results: Results) -> Draw:
    def draw() -> Any:
        try:
            return fan(outcome, history=results.projection)
        except ModelError:
            # Some year of the data has no rates. The projection stands without them.
            return fan(outcome)

    return draw


def _sections(results: Results, fan: Pending) -> list[Section]:
    fits = {label: member.fit for label, member in results.projection.members.items()}
    findings = [
        Text(results.invocation.worded(each.message), "finding" if each.level == "warning" else "paragraph")
        for each in results.data.check().findings
    ]
    basis = [
        Pending("The base table", partial(tables.base_rates, results)),
        Pending("Cohort values", partial(tables.cohort_values, results)),
    ]
    sections = [
        Section("Projection", [fan, tables.expectancy(results), *_panels(results)]),
        Section("Gaps", _gaps(results)),
        Section("Rates and annuities", basis),
        Section(
            "Data checks",
            [*findings, Pending("The test of cohorts and years", partial(tables.flags, results.fit))],
        ),
    ]
    for label, fit in fits.items():
        whose = f" {label}" if len(fits) > 1 else ""
        sections += [
            Section(f"Model{whose}", _model(fit, results)),
            Section(f"Diagnostics{whose and ' of'}{whose}", _diagnostics(fit), paired=True),
        ]
    return sections


def _panels(results: Results) -> list[Part]:
    """A picture for each sex."""
    charted = results.charted
    if len(charted.groups) <= len(results.sexes):
        return []
    if results.sex_gap is None:
        return [picture("Fans by group", _with_history(plot.fan_panels, charted, results))]
    return [
        picture(f"Fans by group, {sex}s", _with_history(plot.fan_panels, charted.select(sex=sex), results))
        for sex in strata.SEXES
    ]


def _gaps(results: Results) -> list[Part]:
    parts: list[Part] = []
    if results.gap is not None:
        parts += [
            picture("Fan of the gap", _with_history(plot.fan, results.charted.gap(*results.gap), results)),
            tables.gap(results, results.expectancy.gap(*results.gap)),
        ]
    if results.sex_gap is not None:
        parts.append(tables.sex_gap(results, results.expectancy.gap(*results.sex_gap)))
    return parts


def _model(fit: Fit, results: Results) -> list[Part]:
    return [
        Text(fit.model.formula, "listing"),
        tables.goodness(fit),
        *(Text(results.invocation.worded(note)) for note in fit.notes),
        picture("The fitted effects", partial(plot.effects, fit)),
        *tables.variances(fit),
        Pending("The time series", partial(tables.time_series, fit)),
    ]


def _diagnostics(fit: Fit) -> list[Part]:
    return [
        picture("Residuals by age and year", partial(plot.residual_map, fit, pooled=True), HALF),
        picture("Normal plot of the residuals", partial(plot.normal_scores, fit), HALF),
        picture("Fitted and crude rates", partial(plot.fitted_rates, fit), HALF),
        picture("Dispersion by age", partial(plot.overdispersion, fit), HALF),
        Pending("Improvement by group", partial(tables.improvement, fit)),
    ]
