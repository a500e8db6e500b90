"""What `projmort capital` writes. It holds totals only: no member's row, date or amount."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from projmort.capital import Hedge, OneYearRisk, StandardFormula
from projmort.io.folder import Content
from projmort.io.workbook import workbook_bytes
from projmort.plot.capital import capital_by, hedged_value, one_year_change
from projmort.report.output import Invocation, about
from projmort.report.page import Chapter, Omission, Part, Section, Table, Text
from projmort.report.pictures import HALF, picture
from projmort.valuation.portfolio import PortfolioValue

FILES = ("capital.xlsx",)
# No row stands for fewer members.
_LEAST_MEMBERS = 5
_AMOUNT, _SHARE = "{:,.0f}", "{:.2%}"
# The workbook's name for each figure, the page's, and its form there.
_FIGURES = {
    "best_estimate": ("Best estimate", _AMOUNT),
    "capital": ("Capital", _SHARE),
    "capital_error": ("Its Monte Carlo error", _SHARE),
    "capital_amount": ("Capital as an amount", _AMOUNT),
    "equivalent_cut": ("Cut in q that costs the same", "{:.1%}"),
    "std": ("Standard deviation", _SHARE),
    "mean_change": ("Mean change", "{:+.2%}"),
    "run_off_capital": ("Capital for the whole run-off", _SHARE),
    "standard_formula": ("Standard formula", _SHARE),
    "risk_margin": ("Risk margin on the capital", _SHARE),
    "standard_formula_risk_margin": ("Risk margin on the standard formula", _SHARE),
    "update_error": ("Largest error of the fast update", _SHARE),
    "failed_refits": ("Refits that failed", _AMOUNT),
}
_SOURCES = {"trend": "Future rates", "level": "The scheme's own level", "luck": "Who dies when"}


@dataclass(frozen=True)
class Measured:
    """One model's view of the scheme."""

    risk: OneYearRisk
    stress: StandardFormula
    run_off: PortfolioValue


@dataclass(frozen=True)
class Assessment:
    """The first of `models` is the main one. `left_out` has the reason why each other has no figures.

    `margin` holds the arguments of `risk_margin`.
    """

    models: Mapping[str, Measured]
    left_out: Mapping[str, str]
    hedge: Hedge | None
    level: float
    margin: Mapping[str, float]
    invocation: Invocation

    @property
    def risks(self) -> dict[str, OneYearRisk]:
        return {label: each.risk for label, each in self.models.items()}

    @property
    def main(self) -> OneYearRisk:
        return next(iter(self.risks.values()))

    @property
    def settings(self) -> dict[str, object]:
        more = {f"risk_margin_{name}": value for name, value in self.margin.items()}
        shock = next(iter(self.models.values())).stress.settings["shock"]
        return {**self.main.settings, "capital_level": self.level, "shock": shock, **more}

    def _figures(self, each: Measured) -> dict[str, float]:
        risk, level, best = each.risk, self.level, each.risk.best_estimate
        cut, capital = risk.equivalent_cut(level), risk.capital(level)
        runs_off = len(risk.years) == 1 and not np.isnan(cut)
        return {
            "best_estimate": best,
            "capital": capital,
            "capital_error": risk.capital_error(level),
            "capital_amount": capital * best,
            "equivalent_cut": cut,
            "std": risk.std() / best,
            "mean_change": risk.mean() / best - 1,
            "run_off_capital": float(each.run_off.quantiles([level]).iloc[0]) / best - 1,
            "standard_formula": each.stress.capital(),
            "risk_margin": risk.risk_margin(level=level, **self.margin) / best if runs_off else np.nan,
            "standard_formula_risk_margin": each.stress.risk_margin(**self.margin) / best,
            "update_error": (risk.checks["fast"] - risk.checks["exact"]).abs().max() / best,
            "failed_refits": risk.failures + risk.checks["exact"].isna().sum(),
        }

    @cached_property
    def figures(self) -> pd.DataFrame:
        """A row for each model. All but the amounts and the count are shares."""
        rows = [self._figures(each) for each in self.models.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self.models), name="model"))

    @cached_property
    def totals(self) -> dict[str, dict[str, pd.DataFrame]]:
        """By each column that divides the members, and by model."""
        tables = {}
        for name in dict.fromkeys(["age", *map(str, self.main._scheme.parts.columns)]):
            own = {
                label: risk.totals(name, level=self.level, min_members=_LEAST_MEMBERS).rename(index=_label)
                for label, risk in self.risks.items()
            }
            if len(next(iter(own.values()))) > 1:
                tables[name] = own
        return tables

    def summary(self) -> list[str]:
        main, risk, settings = self.figures.iloc[0], self.main, self.settings
        span = "one year" if len(risk.years) == 1 else f"{len(risk.years)} years"
        lines = [
            f"The scheme needs {main['capital_amount']:,.0f} of capital, or {main['capital']:.1%} of its best estimate "
            f"of {main['best_estimate']:,.0f}, to cover with {100 * self.level:g}% confidence what {span} of new "
            "deaths may do to that estimate."
        ]
        if risk.years[0] > (last := risk._projection._simulated.origin) + 1:
            lines.append(
                f"The trend was last measured in {last}, so the deaths of {risk.years[0]} also show what it has done "
                "since. That makes the capital larger than it would be on data that are up to date."
            )
        if len(self.models) > 1:
            capitals = self.figures["capital"]
            lines.append(
                f"The answer depends on the model: it runs from {capitals.min():.1%} ({capitals.idxmin()}) to "
                f"{capitals.max():.1%} ({capitals.idxmax()})."
            )
        lines.append(
            f"The standard formula's cut of {settings['shock']:.0%} in mortality would cost "
            f"{main['standard_formula']:.1%}, and the same confidence until the last pension is paid "
            f"{main['run_off_capital']:.1%}."
        )
        if self.hedge is not None:
            lines.append(
                f"A {self.hedge.settings['instrument']} on the index ({self.hedge.settings['index']}) would remove "
                f"{self.hedge.effectiveness():.0%} of the variance of the final cost."
            )
        return lines


def _label(value: Any) -> str:
    return "unknown" if pd.isna(value) else str(value)


def _written(form: str) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else form.format(value)


def _hedge_figures(job: Assessment, hedge: Hedge) -> dict[str, float]:
    return {
        "ratio": hedge.ratio,
        "effectiveness_by_variance": hedge.effectiveness(),
        "effectiveness_by_value_at_risk": hedge.effectiveness("value_at_risk", level=job.level),
    }


def _workbook(job: Assessment) -> bytes:
    sheets = {
        "About": about(job.invocation, job.settings, job.summary()),
        "Models": job.figures.reset_index(),
    }
    for number, (name, tables) in enumerate(job.totals.items(), 1):
        # Excel restricts the names of sheets, and a column's name is the user's.
        plain = name.isascii() and name.isidentifier() and name.islower() and len(name) < 28
        table = pd.concat(tables).reset_index(names=["model", f"by {name}"])
        sheets[f"By {name}" if plain else f"By column {number}"] = table
    future = {label: each.stress.future_capital() for label, each in job.models.items()}
    sheets["Standard formula by year"] = pd.concat(future, names=["model"]).reset_index()
    if job.hedge is not None:
        sheets["Hedge"] = pd.DataFrame([_hedge_figures(job, job.hedge)])
        sheets["Hedge variance"] = job.hedge.variance_split().reset_index()
    return workbook_bytes(sheets, "Capital for longevity risk")


def _models(job: Assessment) -> list[Part]:
    rows = [
        [title, *map(_written(form), job.figures[name])]
        for name, (title, form) in _FIGURES.items()
        if job.figures[name].notna().any()
    ]
    note = "But for the cut in q, percentages are of each model's own best estimate."
    omissions = [Omission(label, reason) for label, reason in job.left_out.items()]
    return [Table("The models side by side", ["Model", *job.models], rows, note), *omissions]


def _totals(job: Assessment, name: str) -> Table:
    tables = job.totals[name]
    main = next(iter(tables.values()))
    columns = [
        main["members"].map(_AMOUNT.format),
        main["best_estimate"].map(_AMOUNT.format),
        *(table["capital"].map(_written(_SHARE)) for table in tables.values()),
    ]
    rows = [list(row) for row in zip(main.index, *columns, strict=True)]
    saved = [f"{risk.diversification(name, level=job.level):.1%}" for risk in job.risks.values()]
    note = "The capital that each row would need alone. Diversification is how much less they need together."
    note += f" Rows of fewer than {_LEAST_MEMBERS} members are pooled as other." * ("other" in main.index)
    header = [name.capitalize(), "Members", "Best estimate", *tables]
    return Table(f"Capital by {name}", header, [*rows, ["Diversification", "", "", *saved]], note)


def _hedge(job: Assessment) -> list[Part]:
    if (hedge := job.hedge) is None:
        return []
    ratio, by_variance, by_quantile = _hedge_figures(job, hedge).values()
    size = (
        f"{ratio:.2f} times the pensions"
        if hedge.settings["instrument"] == "swap"
        else f"a notional of {ratio:,.0f}"
    )
    text = (
        f"The best amount of the {hedge.settings['instrument']} is {size}. Over the whole run-off it removes "
        f"{by_variance:.0%} of the variance and {by_quantile:.0%} of the value at risk."
    )
    spreads = hedge.variance_split() ** 0.5 / hedge.liability.mean()
    rows = [[_SOURCES[str(source)], *map(_SHARE.format, row)] for source, row in spreads.iterrows()]
    note = (
        "Standard deviations, over the mean value. What the hedge leaves of future rates is the basis risk."
    )
    return [
        Text(text),
        Table("Risk before and after the hedge", ["Source", "Unhedged", "Hedged"], rows, note),
        picture("The value with and without the hedge", partial(hedged_value, hedge, level=job.level)),
    ]


def _chapter(job: Assessment) -> Chapter:
    risk, margin = job.main, job.margin
    change = partial(one_year_change, job.risks, level=job.level)
    charts = [picture("The change in the best estimate", change, HALF)]
    for name in list(job.totals)[:3]:
        draw = partial(capital_by, job.risks, name, level=job.level, min_members=_LEAST_MEMBERS)
        charts.append(picture(f"Capital by {name}", draw, HALF))
    update = (
        "The new estimate is a Taylor series in the deaths, which a few exact refits check."
        if risk.settings["update"] == "fast"
        else "Every scenario has a refit of its own."
    )
    method = [
        f"Each of {risk.settings['scenarios']:,} scenarios draws the population's rates and deaths up to "
        f"{risk.years[-1]}, estimates the model again with them, and values the pensions on the new central "
        f"projection. {update} The capital is a quantile of those values, by Harrell and Davis's estimator, over "
        "today's best estimate. It has nothing for the luck of which members die, for an error in the scheme's own "
        "level of mortality, or for a change of model.",
        f"A risk margin is the present value of {100 * margin['rate']:g}% a year on future capital, with a taper of "
        f"{margin['taper']:g} and a floor of {margin['floor']:g}. Future capital is the cost, in each later year, of "
        "the same cut in q.",
    ]
    sections = [
        Section("Models", _models(job)),
        Section("Charts", charts, paired=True),
        Section("Where the risk lies", [_totals(job, name) for name in job.totals]),
        Section("Hedge", _hedge(job)),
        Section("Method", [Text(each) for each in method]),
    ]
    when = risk.settings.get("date", f"{risk.settings['year']}-01-01")
    lead = f"{len(risk._scheme.members):,} members on {when}. Main model: {next(iter(job.models))}."
    failed = int(job.figures["failed_refits"].sum())
    alert = f"{failed:,} refits failed, so the capital may be too low." * bool(failed)
    return Chapter("Capital for longevity risk", lead, job.summary(), sections, job.settings, alert)


def contents(job: Assessment) -> tuple[Chapter, dict[str, Content]]:
    """The chapter and the other files. The chapter goes first, so that the workbook has all the warnings."""
    return _chapter(job), {"capital.xlsx": _workbook(job)}
