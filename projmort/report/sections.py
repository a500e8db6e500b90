"""What the report holds, section by section."""

from __future__ import annotations

import base64
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.resources import files

from projmort.errors import ProjmortError
from projmort.report import tables
from projmort.report.results import Results
from projmort.report.tables import Table

_HALF_WIDTH = (6.0, 4.2)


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


def page(results: Results, fan_chart: bytes) -> str:
    import jinja2

    from projmort import plot
    from projmort.report.pictures import Draw, png, with_history

    def picture(title: str, draw: Draw, size: tuple[float, float] | None = None) -> list[Part]:
        return _attempt(results, title, partial(png, draw, size))

    fit = results.fit
    parts: dict[str, list[Part]] = {
        "projection": [Picture(f"Fan chart: {results.title.lower()}", fan_chart), tables.expectancy(results)],
        "gaps": [],
        "basis": [
            *_attempt(results, "The base table", partial(tables.base_rates, results)),
            *_attempt(results, "Cohort values", partial(tables.cohort_values, results)),
        ],
        "data": _attempt(results, "The test of cohorts and years", partial(tables.flags, fit)),
        "model": picture("The fitted effects", partial(plot.effects, fit)),
        "diagnostics": [
            *picture("Residuals by age and year", partial(plot.residual_map, fit, pooled=True), _HALF_WIDTH),
            *picture("Normal plot of the residuals", partial(plot.normal_scores, fit), _HALF_WIDTH),
            *picture("Fitted and crude rates", partial(plot.fitted_rates, fit), _HALF_WIDTH),
            *picture("Dispersion by age", partial(plot.overdispersion, fit), _HALF_WIDTH),
            *_attempt(results, "Improvement by group", partial(tables.improvement, fit)),
        ],
    }
    if results.gap is not None:
        gap = results.charted.gap(*results.gap)
        parts["projection"] += picture(
            "Fans by group", with_history(plot.fan_panels, results.charted, results)
        )
        parts["gaps"] = [
            *picture("Fan of the gap", with_history(plot.fan, gap, results)),
            tables.gap(results, results.expectancy.gap(*results.gap)),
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
        summary=fit._summary(list(map(results.origin.worded, fit.notes))),
        warnings=results.origin.warnings(),
    )
