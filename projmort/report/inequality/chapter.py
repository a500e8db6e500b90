"""The files of `projmort inequality`, and its chapter of the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import spans
from projmort.data import labels, strata
from projmort.io.folder import Content
from projmort.plot import inequality as plots
from projmort.report.inequality.results import EXCESS, EXPECTANCY, RATE, Comparison, of_sex
from projmort.report.output import table_bytes
from projmort.report.page import Chapter, Part, Section, Table, Text
from projmort.report.pictures import HALF, picture
from projmort.report.words import data_in_words, people

FILES = ("measures.csv", "indices.csv", "changes.csv", "decomposition.csv")

_KEYS = ("measure", "sex", "group", "period", "age", "span", "cause", "band")
_INDICES = ("Slope index", "Relative index")
_MOST_ROWS = 60


def _long(study: Comparison, tables: Mapping[str, pd.DataFrame], **constant: str) -> bytes:
    """One CSV file. With no tables it has only a header, so that no earlier run's file passes for this one's."""
    parts = [
        of_sex(table, sex).assign(measure=name, sex=sex, **constant).assign(**_labels(table))
        for name, table in tables.items()
        for sex in study.sexes
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["measure"])
    table = table[
        [*(name for name in _KEYS if name in table), *(name for name in table if name not in _KEYS)]
    ]
    return table_bytes(table.astype({"age": "Int64"}) if "age" in table else table, study.data.synthetic)


def _labels(table: pd.DataFrame) -> dict[str, Any]:
    return {name: table.attrs[name] for name in ("span", "unit") if name in table.attrs}


def contents(study: Comparison) -> tuple[Chapter, dict[str, Content]]:
    """The chapter and the other files."""
    compared = " to ".join(map(spans, study.periods[::-1]))
    made = (
        _long(study, study.measures),
        _long(study, study.indices),
        _long(study, study.changes, period=compared),
        _long(study, study.decompositions),
    )
    return _chapter(study), dict(zip(FILES, made, strict=True))


def _digits(table: pd.DataFrame) -> int:
    return {"years": 1, "ratio": 2}.get(table.attrs["unit"], 0)


def _cell(row: Any, digits: int) -> str | tuple[str, str]:
    """A figure with its interval, or why there is none."""
    if row["suppressed"]:
        return f"none: {row['suppressed']}"
    return f"{row['estimate']:z,.{digits}f}", f"{row['lower']:z,.{digits}f} to {row['upper']:z,.{digits}f}"


def _columns(study: Comparison, names: Sequence[str], sex: str | None) -> dict[str, dict[str, Any]]:
    """For each measure and age, the cells of the groups and of the indices."""
    columns = {}
    for name in (name for name in names if name in study.measures):
        table = study.measures[name]
        rows = study.latest(table, sex)
        for age in rows["age"].unique() if "age" in rows else [None]:
            cells = {
                str(row["group"]): _cell(row, _digits(table)) for row in _at(rows, age).to_dict("records")
            }
            for kind in _INDICES:
                if (index := study.indices.get(f"{kind.lower()} of {name}")) is not None:
                    cells[kind] = _cell(_at(study.latest(index, sex), age).iloc[0], _digits(index))
            columns[_heading(table, age).capitalize()] = cells
    return columns


def _at(rows: pd.DataFrame, age: int | None) -> pd.DataFrame:
    return rows if age is None else rows[rows["age"] == age]


def _heading(table: pd.DataFrame, age: int | None) -> str:
    about = table.attrs
    if "span" in about:
        return f"{about['measure']}, ages {about['span']}"
    until = f" to {about['to_age']}" if about.get("to_age") else ""
    return str(about["measure"]) + ("" if age is None else f" at {age}{until}")


def _whose(sex: str | None) -> str:
    return f", {people(sex)}" if sex in strata.SEXES else ""


def tables(study: Comparison, names: Sequence[str] = (EXPECTANCY, RATE), note: str = "") -> list[Table]:
    """The last period's figures, in a table for each sex."""
    made = []
    for sex in study.sexes:
        if not (columns := _columns(study, names, sex)):
            continue
        named = dict.fromkeys(name for cells in columns.values() for name in cells)
        groups = [name for name in named if name not in _INDICES]
        hidden = groups[_MOST_ROWS:]
        rows = [
            [name, *(cells.get(name, "") for cells in columns.values())]
            for name in groups[:_MOST_ROWS] + [name for name in _INDICES if name in named]
        ]
        more = f" {len(hidden):,} more groups are only in measures.csv." * bool(hidden)
        more += " The indices set the least deprived end against the most." * (_INDICES[0] in named)
        made.append(
            Table(spans(study.periods[0]) + _whose(sex), ["Group", *columns], rows, (note + more).strip())
        )
    return made


def _changes(study: Comparison, sex: str | None) -> list[Table]:
    rows = []
    for name in (f"slope index of {EXPECTANCY}", f"slope index of {RATE}", f"relative index of {RATE}"):
        if name in study.changes:
            table = study.indices[name]
            digits = _digits(table)
            for _, row in of_sex(study.changes[name], sex).iterrows():
                ends = (
                    "" if np.isnan(row[end]) else f"{row[end]:z,.{digits}f}" for end in ("earlier", "later")
                )
                age = int(row["age"]) if "age" in row else None
                rows.append([_heading(table, age).capitalize(), *ends, _cell(row, digits)])
    header = ["Index", *map(spans, study.periods[::-1]), "Change"]
    return [Table(f"From the first period to the last{_whose(sex)}", header, rows)] if rows else []


def _by_cause(study: Comparison) -> list[Table]:
    if study.causes is None or "gap" not in study.decompositions:
        return []
    sums = {
        f"{name}{_whose(sex)}".capitalize(): of_sex(table, sex).groupby("cause")["contribution"].sum()
        for name, table in study.decompositions.items()
        for sex in study.sexes
    }
    frame = pd.DataFrame(sums).fillna(0.0).sort_values(next(iter(sums)), ascending=False)
    lines = [*frame.iterrows(), ("All causes", frame.sum())]
    return [
        Table(
            "Years by cause", ["Cause", *sums], [[name, *map("{:z.2f}".format, row)] for name, row in lines]
        )
    ]


def summary(study: Comparison) -> list[str]:
    if not study.order:
        return [
            f"The groups are not ranked, so these are each one's figures for {spans(study.periods[0])} alone."
        ]
    sentences, age = [], study.ages[0]
    for sex in study.sexes:
        heading, cells = next(iter(_columns(study, [EXPECTANCY], sex).items()))
        low, high, slope = (cells.get(str(name)) for name in (study.order[0], study.order[-1], "Slope index"))
        start = f"{heading}{_whose(sex).replace(',', ' for')} in {spans(study.periods[0])}"
        if not (isinstance(low, tuple) and isinstance(high, tuple) and isinstance(slope, tuple)):
            sentences.append(f"{start} has no slope index, because some groups have no result.")
            continue
        text = (
            f"{start} was {low[0]} years in the most deprived group and {high[0]} in the least. "
            f"The slope index, which uses every group, was {slope[0]} years ({slope[1]})."
        )
        if study.changes:
            row = _at(of_sex(study.changes[f"slope index of {EXPECTANCY}"], sex), age).iloc[0]
            if isinstance(cell := _cell(row, 1), tuple):
                chance = ", which could be chance" * bool(row["lower"] <= 0 <= row["upper"])
                text += f" Since {spans(study.periods[1])} it has changed by {cell[0]} ({cell[1]}){chance}."
        if (
            EXCESS in study.measures
            and not (row := study.latest(study.measures[EXCESS], sex).iloc[-1])["suppressed"]
        ):
            text += (
                f" At the least deprived group's rates there would have been {abs(row['fraction']):.0%} "
                f"{'fewer' if row['fraction'] >= 0 else 'more'} deaths at ages {study.measures[EXCESS].attrs['span']}."
            )
        sentences.append(text)
    return sentences


def _chapter(study: Comparison) -> Chapter:
    gradients: list[Part] = []
    trends: list[Part] = []
    for name in (name for name in (EXPECTANCY, RATE) if study.order and name in study.measures):
        draw = partial(plots.gradient, study.measures[name], order=study.order)
        gradients.append(picture(f"The gradient in {name}", draw, HALF))
        if len(study.data.years) > study.pool:
            index = study.indices[f"slope index of {name}"]
            trends.append(picture(f"The slope index of {name}", partial(plots.observed_trend, index), HALF))
    trends += [table for sex in study.sexes for table in _changes(study, sex)]
    parts = [
        picture(f"The {name} by age", partial(plots.decomposition, table))
        for name, table in study.decompositions.items()
    ]
    data, level = study.data, f"{100 * study.confidence:g}%"
    indices = " Indices set the least deprived against the most." * bool(study.order)
    rates = f"Rates are per 100,000, on the standard {study.standard.upper()}."
    excess = (
        f" Attributable deaths are those beyond the rates of group {study.order[-1]}." if study.order else ""
    )
    method = (
        f"Life expectancy comes from Chiang's table in five-year bands, with Silcocks' variance. Standardised rates "
        f"have Dobson's limits. Intervals are at {level}, and allow for chance in the deaths but not for errors in "
        "the populations."
    )
    sections = [
        Section("The gradient", [*gradients, *tables(study, note=rates + indices)], paired=True),
        Section("Over time", trends, paired=True),
        Section("Ages and causes", [*parts, *_by_cause(study)]),
        Section("Early deaths", tables(study, ["years of life lost", EXCESS], rates + excess)),
        Section("Lifespans", tables(study, ["life disparity", "modal age at death"])),
        Section("Method", [Text(method)]),
    ]
    settings = {
        "sex": data.sex,
        "ages": labels.age_range(data.ages, data.widths),
        "years": spans(data.years),
        "years_pooled": study.pool,
        "order": ", ".join(map(str, study.order)) or None,
        "standard": study.standard,
        "confidence": study.confidence,
        "synthetic": data.synthetic,
    }
    return Chapter(
        f"Inequality in mortality, {spans(study.periods[0])}",
        summary=summary(study),
        sections=sections,
        settings=settings,
        lead=f"{data_in_words(data)} Intervals are at {level}.",
    )
