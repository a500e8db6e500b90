"""What `projmort value` writes. It holds totals only: no member's row, date or amount."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from projmort.io.folder import Content
from projmort.io.workbook import workbook_bytes
from projmort.plot.portfolio import cash_flows, portfolio_value
from projmort.report.output import Invocation, about
from projmort.report.page import Chapter, Part, Section, Table, Text
from projmort.report.pictures import HALF, picture
from projmort.report.words import alert_for
from projmort.valuation.portfolio import PortfolioValue

FILES = ("value.xlsx",)
# No row stands for fewer members.
_LEAST_MEMBERS = 5
_LARGEST = (10, 100, 1000)
_SOURCES = {"trend": "future rates", "level": "the scheme's own level", "luck": "who dies when"}


@dataclass(frozen=True)
class Valuation:
    """`rates` says in a few words what the members were valued on."""

    value: PortfolioValue
    rates: str
    levels: Sequence[float]
    invocation: Invocation

    @property
    def random(self) -> bool:
        return self.value.path_count > 1

    @cached_property
    def totals(self) -> dict[str, pd.DataFrame]:
        """By each column that divides the members."""
        tables = {}
        for name in self.value._parts.columns:
            table = self.value.totals(name, levels=self.levels, min_members=_LEAST_MEMBERS)
            if len(table) > 1 or name in self.value.settings.get("by", ()):  # type: ignore[operator]
                labels = ["unknown" if pd.isna(label) else str(label) for label in table.index]
                table = table if self.random else table[["members", "amount", "mean"]]
                tables[name] = table.set_axis(pd.Index(labels, name=name))
        return tables

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        value = self.value
        table = pd.concat([value.quantiles(self.levels), value.quantile_errors(self.levels)], axis=1)
        return table.assign(over_mean=table["value"] / value.mean() - 1)

    @cached_property
    def flows(self) -> pd.DataFrame:
        mean = self.value.cash_flows().rename("mean").to_frame()
        varying = self.random and self.value.variance_split().index[0] != "luck"
        return mean.join(self.value.cash_flow_quantiles(self.levels)) if varying else mean

    @cached_property
    def concentration(self) -> pd.DataFrame | None:
        if "luck" not in self.value.variance_split().index:
            return None
        counts = [count for count in _LARGEST if count + _LEAST_MEMBERS <= len(self.value.member_values())]
        return self.value.concentration(counts) if counts else None

    def summary(self) -> list[str]:
        value, settings = self.value, self.value.settings
        rate = settings["interest"]
        interest = f"{100 * rate:g}% interest" if isinstance(rate, float) else "the given spot rates"
        lines = [
            f"The pensions of {len(value.member_values()):,} members are worth {value.mean():,.0f} on "
            f"{settings.get('date', f'{value.year}-01-01')}, at {interest} and paid in {settings['timing']}. Their "
            f"duration is {value.duration():.1f} years."
        ]
        if not self.random:
            return [*lines, "The rates have one path, so the value has no interval."]
        split, (level, row) = value.variance_split(), [*self.quantiles.iterrows()][-1]
        shares = ", ".join(
            f"{share:.0%} from {_SOURCES[str(name)]}" for name, share in split["share"].items()
        )
        left_out = " or ".join(words for name, words in _SOURCES.items() if name not in split.index)
        return [
            *lines,
            f"Over {value.path_count:,} paths the standard deviation is {value.std():,.0f}, and the {_percent(level)} "
            f"quantile is {row['value']:,.0f}, or {1 + row['over_mean']:.1%} of the mean.",
            f"The variance is {shares}." + f" It has nothing for {left_out}." * bool(left_out),
        ]


def _percent(level: Any) -> str:
    return f"{100 * level:g}%"


def _titled(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name if isinstance(name, str) else _percent(name))


def _workbook(job: Valuation) -> bytes:
    value = job.value
    total = {"members": len(value.member_values()), "mean": value.mean(), "std": value.std()}
    tables = {"Quantiles": job.quantiles, "Variance": value.variance_split()} if job.random else {}
    for number, (name, table) in enumerate(job.totals.items(), 1):
        # Excel restricts the names of sheets, and a column's name is the user's.
        plain = name.isascii() and name.isidentifier() and name.islower() and len(name) < 28
        tables[f"By {name}" if plain else f"By column {number}"] = table
    tables["Cash flows"] = job.flows
    if job.concentration is not None:
        tables["Largest pensions"] = job.concentration
    sheets = {
        "About": about(job.invocation, {"rates": job.rates, **value.settings}, job.summary()),
        "Total": pd.DataFrame([total | {"duration": value.duration()}]),
    }
    for title, table in tables.items():
        clash = table.index.name in table.columns
        sheets[title] = _titled(table).reset_index(names=f"by {table.index.name}" if clash else None)
    return workbook_bytes(sheets, "Value of pensions")


def _shown(
    title: str,
    table: pd.DataFrame,
    names: Mapping[str, str],
    shares: Sequence[str] = (),
    label: Callable[[Any], str] = str,
    note: str = "",
) -> Table:
    """Amounts are whole, and the columns `shares` are percentages."""
    table = _titled(table)
    header = [names.get(str(name), str(name).capitalize()) for name in (table.index.name, *table.columns)]
    rows = [
        [
            label(key),
            *("" if pd.isna(x) else f"{x:.1%}" if name in shares else f"{x:,.0f}" for name, x in row.items()),
        ]
        for key, row in table.iterrows()
    ]
    return Table(title, header, rows, note)


def _risk(job: Valuation) -> list[Part]:
    if not job.random:
        return []
    names = {"error": "Monte Carlo error", "over_mean": "Over the mean", "std": "Standard deviation"}
    split = job.value.variance_split()[["std", "share"]]
    parts: list[Part] = [
        _shown("Quantiles", job.quantiles, names, ["over_mean"], _percent),
        _shown(
            "Sources of variance",
            split,
            names,
            ["share"],
            lambda name: f"{name.capitalize()}: {_SOURCES[name]}",
        ),
    ]
    if job.concentration is not None:
        names = {
            "value_share": "Share of value",
            "luck_share": "Share of luck",
            "luck_of_rest": "Luck of the rest",
        }
        note = "Shares of luck are of its variance. The luck of the rest is their standard deviation over their value."
        parts.append(
            _shown("The largest pensions", job.concentration, names, list(names), "{:,}".format, note)
        )
    return parts


def _chapter(job: Valuation) -> Chapter:
    value = job.value
    charts = [picture("Payments by year", partial(cash_flows, value), HALF)]
    if job.random:
        charts.append(picture("The value", partial(portfolio_value, value, level=job.levels[-1]), HALF))
    names = {"amount": "Yearly pensions", "mean": "Mean value", "std": "Standard deviation"}
    note = f"Rows of fewer than {_LEAST_MEMBERS} members are pooled as other."
    totals = [
        _shown(f"By {name}", table, names, note=note * ("other" in table.index))
        for name, table in job.totals.items()
    ]
    flows = job.flows.iloc[sorted({*range(min(5, len(job.flows))), *range(0, len(job.flows), 5)})]
    method = (
        "The force of mortality is constant within each year of age and calendar year. A spouse's pension is paid on "
        "the member's dates once the member's own and any guarantee have ended, and given the rates the two lives are "
        "independent. Yearly pensions are those of the first year of payment. Quantiles are over the whole run-off, "
        "and are no one-year value at risk. Payments by year are expected ones, without the luck of who dies when."
    )
    sections = [
        Section("Charts", charts, paired=True),
        Section("Risk", _risk(job)),
        Section("Totals", totals),
        Section(
            "Cash flows",
            [
                _shown(
                    "Expected payments", flows[flows["mean"] >= 0.5], {}, note="The workbook has every year."
                )
            ],
        ),
        Section("Method", [Text(method)]),
    ]
    return Chapter(
        "Value of pensions",
        f"Rates: {job.rates}.",
        job.summary(),
        sections,
        value.settings,
        alert_for(value.settings),
    )


def contents(job: Valuation) -> tuple[Chapter, dict[str, Content]]:
    """The chapter and the other files. The chapter goes first, so that the workbook has its warnings."""
    return _chapter(job), {"value.xlsx": _workbook(job)}
