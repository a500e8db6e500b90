"""The files of `projmort basis`, and its chapter of the report."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from projmort._arrays import Label
from projmort.data import strata
from projmort.io import storage
from projmort.io.export._content import content_of
from projmort.io.export._workbook import sheets_of
from projmort.io.folder import Content
from projmort.io.workbook import workbook_bytes
from projmort.plot.bases import basis_comparison, basis_improvements
from projmort.report.basis.results import Job
from projmort.report.page import Chapter, Part, Section, Table, Text
from projmort.report.pictures import HALF, picture
from projmort.report.words import alert_for, data_in_words

FILES = ("basis.xlsx", "basis.projmort")
_MEASURES = (("life_expectancy", "Cohort life expectancy", 2), ("annuity", "Annuity", 3))
_STEPS = ["Previous", "Base table", "Improvements", "This basis"]
_METHOD = (
    "A basis is a base table of q, with improvements that carry it to other years. Each is placed among the futures "
    "that the projection simulates. An annuity pays 1 a year in advance. CMI-style figures are not the CMI's own, and "
    "no replication of its software is claimed."
)
_TABLE_AGES = (55, 65, 75, 85, 95, 105)


def contents(job: Job) -> tuple[Chapter, dict[str, Content]]:
    """The chapter and the other files. The chapter goes first, so that the workbook has its warnings."""
    return _chapter(job), {"basis.xlsx": _workbook(job), "basis.projmort": partial(storage.save, job.chosen)}


def _summary(job: Job) -> list[str]:
    age, interest = job.request.ages[0], job.request.interest
    own = job.comparison.xs((job.name, age), level=("basis", "age"))
    sentences = [f"The basis: {job.chosen._title}, with base year {job.chosen.base_year}."]
    for place in dict.fromkeys([int(own["annuity"].argmin()), int(own["annuity"].argmax())]):
        row, whose = own.iloc[place], f" in group \u201c{own.index[place]}\u201d" * (len(own) > 1)
        sentences.append(
            f"At {age} in {job.year}, cohort life expectancy{whose} is {row['life_expectancy']:.2f} years and an "
            f"annuity at {100 * interest:g}% is worth {row['annuity']:.3f}. The annuity is worth more in "
            f"{100 - row['annuity_percentile']:.0f}% of the simulated futures."
        )
    if len(own) > 2 and len(sentences) > 2:
        sentences[-1] += f" Those groups are the lowest and the highest of the {len(own)}."
    if job.request.method == "cmi-style":
        sentences.append("CMI-style figures are not the CMI's own.")
    return sentences


def _workbook(job: Job) -> bytes:
    content = content_of(job.chosen, None, None, None, None, job.projection.years)
    tables = {
        "Comparison": job.comparison,
        "Sensitivities": job.sensitivities,
        "Implied": job.implied,
        "Change": job.change,
    }
    *own, (_, about) = sheets_of(content).items()
    more = {
        name: table.reset_index().assign(
            year=job.year, interest=job.request.interest, data=content.about["data"]
        )
        for name, table in tables.items()
        if table is not None and len(table)
    }
    record = job.invocation.record(job.settings)
    rows = [
        ("command", record["command"]),
        *((name, str(value)) for name, value in job.settings.items() if name not in content.about),
    ]
    rows += [
        (f"{role} {key}", value) for role, each in record["inputs"].items() for key, value in each.items()
    ]
    rows += [(f"basis {name}", basis._title) for name, basis in job.bases.items()]
    rows += [("warning", text) for text in job.invocation.warnings()]
    about = pd.concat([about, pd.DataFrame(rows, columns=about.columns, dtype=object)])
    return workbook_bytes({**dict(own), **more, "About": about}, content.about["table"])


def _table(title: str, frame: pd.DataFrame, cell: Callable[[Any], object], note: str = "") -> Table:
    rows = [
        [label, *("" if each != each else cell(each) for each in row)] for label, *row in frame.itertuples()
    ]
    return Table(title, ["Group", *frame.columns], rows, note)


def _wide(values: pd.Series[Any], across: str) -> pd.DataFrame:
    """A row for each group, in the order that they and the columns have."""
    return values.unstack(across).loc[values.index.unique("group"), values.index.unique(across)]


def _comparisons(job: Job) -> list[Part]:
    parts: list[Part] = []
    for age in job.request.ages:
        own = job.comparison.xs(age, level="age")
        for measure, title, digits in _MEASURES:
            pairs = zip(own[measure], own[f"{measure}_percentile"], strict=True)
            cells = [f"{value:.{digits}f}" + f" ({place:.0f})" * (place == place) for value, place in pairs]
            note = "In brackets is the percentile: the percentage of simulated futures with a lower value."
            parts.append(
                _table(
                    f"{title} at {age} in {job.year}", _wide(pd.Series(cells, own.index), "basis"), str, note
                )
            )
    return parts


def _sensitivities(job: Job) -> list[Part]:
    parts: list[Part] = []
    age = job.request.ages[0]
    if job.sensitivities.empty:
        return parts
    for (parameter, name), own in job.sensitivities.groupby(["parameter", "basis"], sort=False):
        changes = _wide(own["annuity_change"].xs(age, level="age").droplevel(["parameter", "basis"]), "value")
        changes.columns = pd.Index(
            [f"{each:g}" if parameter == "smoothing" else f"{each:.2%}" for each in changes.columns]
        )
        title = f"{name}: the change in the annuity at {age}, by {parameter}"
        parts.append(_table(title, changes, lambda each: f"{each:+.2%}" if each else "0"))
    return parts


def _changes(job: Job) -> list[Part]:
    if job.change is None:
        return []
    age, steps = job.request.ages[0], job.change.set_axis(_STEPS, axis=1)
    return [
        _table(
            f"{title} at {age} in {job.year}",
            pd.DataFrame(steps.xs((measure, age), level=(0, 2))),
            "{:.3f}".format,
        )
        for measure, title, _ in _MEASURES
    ]


def _chapter(job: Job) -> Chapter:
    chosen, age = job.chosen, job.request.ages[0]
    by_sex = strata.by_sex(chosen.groups, chosen._sex).values()
    ends = list(dict.fromkeys(chosen.groups[places[end]] for places in by_sex for end in (0, -1)))

    def heat_map(name: str, label: Label) -> Part:
        basis = job.bases[name]
        years = [year for year in range(job.year - 25, job.year + 35) if year in basis._known_years[1:]]
        draw = partial(basis_improvements, basis, group=label, years=years, title=name)
        return picture(f"{name}: improvements", draw, HALF)

    maps = [
        heat_map(name, label) for label in ends for name, basis in job.bases.items() if label in basis.groups
    ]
    base = chosen.base_table().T
    comparison: list[Part] = [
        *(Text(f"{name}: {basis._title}.") for name, basis in job.bases.items()),
        picture(
            "Where the bases stand in the projection",
            partial(basis_comparison, job.comparison, measure="annuity_percentile"),
        ),
        *_comparisons(job),
    ]
    if job.implied is not None:
        comparison.append(
            _table(
                "The projection in CMI-style terms",
                job.implied.set_axis(["Long-term rate", "Initial addition"], axis=1),
                "{:.2%}".format,
                "Either one, with the other as in the CMI-style basis, gives the projection's median annuity at "
                f"{age}. Both are put on the projection's own base table, so that only improvements are compared.",
            )
        )
    sections = [
        Section(
            "Base table",
            [
                _table(
                    f"q in {chosen.base_year}, by age",
                    base.loc[:, base.columns.isin(_TABLE_AGES)],
                    "{:.5f}".format,
                )
            ],
        ),
        Section("Improvements", maps, paired=True),
        Section("Comparison", comparison),
        Section("Sensitivities", _sensitivities(job)),
        Section("Analysis of change", _changes(job)),
        Section("Method", [Text(_METHOD)]),
    ]
    projection = job.projection
    return Chapter(
        "Mortality basis",
        summary=_summary(job),
        sections=sections,
        settings=job.settings,
        lead=f"{data_in_words(job.data)} Model: {projection.settings['model']}; {projection.path_count:,} paths.",
        alert=alert_for(projection.settings),
    )
