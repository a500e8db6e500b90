"""What the report holds, section by section."""

from __future__ import annotations

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files

from projmort.errors import ProjmortError
from projmort.output.report import tables
from projmort.output.report.tables import Table
from projmort.output.results import Results


@dataclass(frozen=True)
class Picture:
    title: str
    png: bytes
    kind: str = "picture"

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


@dataclass(frozen=True)
class Omission:
    title: str
    reason: str
    kind: str = "omission"


Part = Table | Picture | Omission


def _attempt(results: Results, title: str, make: Callable[[], Table | list[Table] | bytes]) -> list[Part]:
    """A part that these data cannot give is named with its reason, and does not cost the rest."""
    try:
        made = make()
    except ProjmortError as error:
        return [Omission(title, results.origin.worded(error))]
    if isinstance(made, bytes):
        return [Picture(title, made)]
    return [*made] if isinstance(made, list) else [made]


def basis(results: Results) -> list[Part]:
    cohorts = _attempt(results, "Cohort values", partial(tables.cohort_values, results))
    return [*_attempt(results, "The base table", partial(tables.base_rates, results)), *cohorts]


def page(results: Results, basis: list[Part], fan_chart: bytes) -> str:
    import jinja2

    from projmort.output import plot
    from projmort.output.report.pictures import Draw, png, with_history

    def picture(title: str, draw: Draw) -> list[Part]:
        return _attempt(results, title, partial(png, draw))

    fit, gap = results.fit, results.expectancy_gap
    parts: dict[str, list[Part]] = {
        "projection": [Picture(f"Fan chart: {results.title.lower()}", fan_chart), tables.expectancy(results)],
        "gaps": [],
        "basis": basis,
        "data": _attempt(results, "The test of cohorts and years", partial(tables.flags, fit)),
        "model": picture("The fitted effects", partial(plot.effects, fit)),
        "diagnostics": [
            *picture("Residuals by age and year", partial(plot.residual_map, fit, pooled=True)),
            *picture("Normal plot of the residuals", partial(plot.normal_scores, fit)),
            *picture("Fitted and crude rates", partial(plot.fitted_rates, fit)),
            *picture("Dispersion by age", partial(plot.overdispersion, fit)),
            *_attempt(results, "Improvement by group", partial(tables.improvement, fit)),
        ],
    }
    if gap is not None:
        parts["projection"] += picture(
            "Fans by group", with_history(plot.fan_panels, results.expectancy, results)
        )
        parts["gaps"] = [
            *picture("Fan of the gap", with_history(plot.fan, gap, results)),
            tables.gap(results, gap),
        ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(files(__package__).joinpath("report.html").read_text("utf-8"))
    findings = results.origin.data.check().findings
    return template.render(
        **results.record,
        fit=fit,
        years=results.projection.years,
        parts=parts,
        findings=[(each.level, results.origin.worded(each.message)) for each in findings],
        summary=results.origin.worded(fit.summary()),
        warnings=results.origin.warnings(),
    )
