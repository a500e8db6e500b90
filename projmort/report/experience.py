"""What `projmort experience` writes. It holds totals only: no member's row, date or amount."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort.errors import DataWarning, SettingError, warn
from projmort.experience import ExperienceModel, Study
from projmort.io import storage
from projmort.io.folder import Content
from projmort.io.workbook import workbook_bytes
from projmort.plot.experience import experience_panels
from projmort.report.output import Invocation, about, table_bytes
from projmort.report.page import Chapter, Part, Section, Table, Text
from projmort.report.pictures import picture
from projmort.valuation.basis import MortalityBasis

FILES = ("experience.xlsx", "exposure.csv", "model.projmort", "adjusted_basis.projmort")
_USUAL_FACTORS = ("sex", "age_band", "year", "amount_band", "group")
_MOST_LEVELS, _LEAST_RECORDS_A_LEVEL = 200, 5
# A slope of the log ratio by age is worth a warning beyond so many standard errors, and this size.
_SLOPE_Z, _LEAST_SLOPE = 3.0, 0.005


def usual_formula(study: Study) -> str:
    """Sex and amount, as far as the records give them for every life."""
    table, terms = study._source.table, []
    if "sex" in table and table["sex"].nunique() > 1 and not table["sex"].hasnans:
        terms.append("C(sex)")
    if "amount" in table and table["amount"].nunique() > 1 and not table["amount"].hasnans:
        terms.append("log(amount)" if (table["amount"] > 0).all() else "amount_band")
    return " + ".join(terms) or "1"


@dataclass(frozen=True)
class Experience:
    """Without a basis there is no model, and only exposures and crude rates are given."""

    study: Study
    basis: MortalityBasis | None
    model: ExperienceModel | None
    by: Sequence[str]
    invocation: Invocation

    @property
    def settings(self) -> dict[str, object]:
        return dict((self.model or self.study).settings)

    @cached_property
    def has_amounts(self) -> bool:
        table = self.study._source.table
        return "amount" in table and not table["amount"].hasnans and bool(table["amount"].any())

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Totals overall and by each factor."""
        study = self.study
        usual = [name for name in _USUAL_FACTORS if name in study.factors]
        for name in (further := [name for name in study._named(self.by) if name not in usual]):
            levels = len(study.to_frame(by=name))
            if name != "age" and (levels > _MOST_LEVELS or levels * _LEAST_RECORDS_A_LEVEL > study.records):
                raise SettingError(
                    f"{name} has {levels:,} values, so its table would show single members. Band it."
                )
        return {"": self._table([])} | {name: self._table([name]) for name in [*usual, *further]}

    def _table(self, by: list[str]) -> pd.DataFrame:
        table = self.study.to_frame(by=by)
        table["crude_rate"] = table["deaths"] / table["exposure"].where(table["exposure"] > 0)
        if self.basis is not None:
            lives = self.study.actual_to_expected(self.basis, by=by).reset_index(drop=True)
            table = table.join(lives.drop(columns="actual"))
            if self.has_amounts:
                # The sums themselves would give away the pension of a cell's only death.
                amounts = self.study.actual_to_expected(self.basis, by=by, weights="amount").reset_index(
                    drop=True
                )
                table = table.join(amounts.drop(columns=["actual", "expected"]).add_prefix("amount_"))
        return table.fillna(dict.fromkeys(by, "unknown")) if table[by].isna().any(axis=None) else table

    @cached_property
    def adjusted(self) -> MortalityBasis | None:
        if self.model is None:
            return None
        return self.model.basis(weights="amount" if self.model._by_amount else None)

    def summary(self) -> list[str]:
        study, total = self.study, self.tables[""].iloc[0]
        lines = [
            f"{study.records:,} records give {study.deaths:,} deaths in {study.exposure:,.0f} years of exposure, "
            f"from {study.settings['start']} to {study.settings['end']}."
        ]
        if left_out := study.excluded["row"].nunique():
            lines.append(f"{left_out:,} more records were left out as invalid.")
        if self.basis is None:
            return [*lines, "No basis was given, so there are no expected deaths."]
        verdict = (
            "lighter than"
            if total["upper"] < 1
            else "heavier than"
            if total["lower"] > 1
            else "consistent with"
        )
        lines.append(
            f"The basis expects {total['expected']:,.1f} deaths. Actual deaths are {total['ratio']:.1%} of that (95% "
            f"interval {total['lower']:.1%} to {total['upper']:.1%}), so mortality is {verdict} the basis."
        )
        if self.has_amounts:
            lines.append(
                f"Weighted by amounts, which is what matters to the value of pensions, they are "
                f"{total['amount_ratio']:.1%} ({total['amount_lower']:.1%} to {total['amount_upper']:.1%})."
            )
        by_amount = f", and {total['amount_credibility']:.0%} by amounts" if self.has_amounts else ""
        return [*lines, f"The experience is {total['credibility']:.0%} credible by lives{by_amount}."]


def _workbook(job: Experience, cells: pd.DataFrame) -> bytes:
    sheets = {
        "About": about(job.invocation, job.settings, job.summary(), job.study.notes),
        "Total": job.tables[""],
    }
    for number, (name, table) in enumerate(list(job.tables.items())[1:], 1):
        # Excel restricts the names of sheets, and a factor's name is the user's.
        sheets[f"By {name.replace('_', ' ')}" if name in _USUAL_FACTORS else f"By factor {number}"] = table
    if job.model is not None:
        sheets["Model"] = job.model.coefficients().reset_index()
    sheets["Exposure"] = cells
    if len(job.study.excluded):
        sheets["Left out"] = job.study.excluded
    return workbook_bytes(sheets, "Mortality experience")


def _ratio(row: pd.Series[float], prefix: str = "") -> object:
    ratio, lower, upper = (row[prefix + name] for name in ("ratio", "lower", "upper"))
    return "" if np.isnan(ratio) else (f"{ratio:.1%}", f"{lower:.1%} to {upper:.1%}")


def _shown(job: Experience, name: str) -> Table:
    header = [name.replace("_", " ").capitalize(), "Exposure", "Deaths", "Per 1,000"]
    header += ["Expected", "A/E by lives", "Credibility"] * (job.basis is not None)
    header += ["A/E by amounts"] * (job.basis is not None and job.has_amounts)
    rows = []
    for _, row in job.tables[name].astype(object).iterrows():
        cells: list[object] = [
            str(row[name]) if name else "All",
            f"{row['exposure']:,.0f}",
            f"{row['deaths']:,.0f}",
        ]
        cells.append(f"{1000 * row['crude_rate']:,.1f}")
        if "ratio" in row:
            cells += [f"{row['expected']:,.1f}", _ratio(row), f"{row['credibility']:.0%}"]
        rows.append(cells + ([_ratio(row, "amount_")] if "amount_ratio" in row else []))
    return Table(f"By {name.replace('_', ' ')}" if name else "All lives", header, rows)


def _model(model: ExperienceModel) -> list[Part]:
    coefficients = model.coefficients()
    header = ["Term", *(str(name).replace("_", " ").capitalize() for name in coefficients.columns)]
    rows = [[term, *(f"{value:.4f}" for value in values)] for term, *values in coefficients.itertuples()]
    # The summary's lines before its own table of coefficients.
    formula, *facts = model.summary().partition("\n\n")[0].splitlines()
    return [Text(formula, "listing"), Text(". ".join(facts) + "."), Table("Coefficients", header, rows)]


def _chapter(job: Experience) -> Chapter:
    def panels(title: str, basis: MortalityBasis, weights: str | None) -> Part:
        return picture(title, partial(experience_panels, job.study, basis, weights=weights))

    charts: list[Part] = []
    fitted: list[Part] = []
    if job.basis is not None:
        charts.append(panels("Actual over expected deaths, by lives", job.basis, None))
        if job.has_amounts:
            charts.append(panels("Actual over expected deaths, by amounts", job.basis, "amount"))
    if job.model is not None and job.adjusted is not None:
        weights = "amount" if job.model._by_amount else None
        fitted = [
            *_model(job.model),
            Text(
                f"The adjusted basis gives each group the mean multiplier of its lives, by {weights or 'lives'}."
                " Against it, a pattern by age or year is one that the formula misses."
                + " One by amount remains, for a basis has one rate for all amounts."
                * job.has_amounts
            ),
            panels("Actual deaths over those that the adjusted basis expects", job.adjusted, weights),
        ]
    method = Text(
        "Exposure is the time in years that lives spent at each age last birthday and in each calendar year, counting "
        "the days of entry and exit. Expected deaths are the basis's force of mortality times that exposure. Intervals "
        "are 95% and allow for chance in the deaths, but not for error in the basis. A ratio is fully credible when "
        "it is within 5% with probability 95%."
    )
    sections = [
        Section("Against the basis", charts),
        Section("Tables", [_shown(job, name) for name in job.tables]),
        Section("Model", fitted),
        Section("Method", [method, *(Text(job.invocation.worded(note)) for note in job.study.notes)]),
    ]
    lead = "" if job.basis is None else f"Basis: {job.basis._title}."
    return Chapter("Mortality experience", lead, job.summary(), sections, job.settings)


def _warn_of_an_age_slope(job: Experience) -> None:
    """By the score test of a log-linear trend in actual over expected deaths."""
    if job.model is None or job.basis is None or re.search(r"\bage", str(job.settings["formula"])):
        return
    table = job.study.actual_to_expected(job.basis, by="age")
    expected = table["expected"].to_numpy() * table["actual"].sum() / table["expected"].sum()
    if not expected.any():
        return
    ages = table.index.to_numpy(np.float64) - np.average(table.index, weights=expected)
    score, information = ages @ table["actual"].to_numpy(), ages**2 @ expected
    if abs(score) > max(_SLOPE_Z * np.sqrt(information), _LEAST_SLOPE * information):
        formula = f"{job.settings['formula']} + age".removeprefix("1 + ")
        message = Message(
            f"Actual over expected deaths {'rise' if score > 0 else 'fall'} by about {abs(score) / information:.1%} "
            "with each year of age, which the model leaves out. Use ",
            Argument("formula", formula),
            ".",
        )
        warn(message, DataWarning)


def contents(job: Experience) -> tuple[Chapter, dict[str, Content]]:
    """The chapter and the other files. The chapter goes first, so that the workbook has its warnings."""
    _warn_of_an_age_slope(job)
    chapter, cells = _chapter(job), job.study.to_frame()
    cells = cells.fillna({name: "unknown" for name in ("sex", "group") if name in cells})
    files: dict[str, Content] = {"experience.xlsx": _workbook(job, cells)}
    files["exposure.csv"] = table_bytes(cells, bool(job.study.settings["synthetic"]))
    if job.model is not None and job.adjusted is not None:
        files["model.projmort"] = partial(storage.save, job.model)
        files["adjusted_basis.projmort"] = partial(storage.save, job.adjusted)
    return chapter, files
