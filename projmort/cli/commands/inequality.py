"""`projmort inequality`."""

import re
from dataclasses import replace
from typing import Annotated

import pandas as pd
import typer

import projmort as pm
from projmort._arrays import Label, choice, count, group_position, some
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reported
from projmort.cli.options import DataFlags, OptionalOut, ToAge, flag, input_files, with_sets
from projmort.data import labels, strata
from projmort.errors import SettingError, SeveralSexesError, collected_warnings
from projmort.report.output import Output
from projmort.report.page import Table
from projmort.report.words import SYNTHETIC

_USUAL_POOL, _USUAL_AGE = 3, 65


@app.command()
@with_sets
def inequality(
    *,
    context: typer.Context,
    source: DataFlags,
    out: OptionalOut = None,
    most_deprived: Annotated[str | None, flag("LABEL", "Which end of the numbered groups that is.")] = None,
    order: Annotated[list[str] | None, flag("LABELS", "The groups from most to least deprived.")] = None,
    unranked: Annotated[
        bool, flag(None, "The groups have no order, as with small areas.", "--unranked")
    ] = False,
    pool: Annotated[int | None, flag("YEARS", "The length of a period; by default 3.")] = None,
    expectancy_ages: Annotated[str | None, flag("AGES", "By default the youngest, and 65.")] = None,
    to_age: ToAge = None,
    under: Annotated[int, flag("AGE", "Deaths before this age are premature.")] = 75,
    standard: Annotated[str, flag("esp2013|esp1976", "The standard population.")] = "esp2013",
    confidence: Annotated[float, flag("LEVEL", "Of the intervals.", "--confidence", "--level")] = 0.95,
    by_cause: Annotated[
        bool, flag(None, "Split the gap by the file's causes of death.", "--by-cause")
    ] = False,
) -> None:
    """Give the official measures of inequality between groups."""
    from projmort.report.inequality import chapter as job
    from projmort.report.inequality.results import Comparison

    with reported() as warnings:
        called = invocation(context, input_files(source), warnings)
        output = None if out is None else Output("inequality", out, job.FILES, called)
        choice("--standard", standard, ["esp2013", "esp1976"])
        source, data = _every_sex(source)
        usual = [
            age
            for age in data.ages.tolist()
            if age in (data.ages[0], _USUAL_AGE) and age < (to_age or age + 1)
        ]
        study = Comparison(
            data=data,
            order=_order(data, most_deprived, order, unranked),
            pool=min(_USUAL_POOL, len(data.years)) if pool is None else count("--pool", pool),
            ages=values.numbers("--expectancy-ages", expectancy_ages) or usual or data.ages[:1].tolist(),
            to_age=to_age,
            under=under,
            standard=standard,
            confidence=confidence,
            causes=_causes(source) if by_cause else None,
        )
        lines = [*map(_printed, job.tables(study)), *job.summary(study)]
        if output is not None:
            lines.append(text.files_written(output, output.write(*job.contents(study))))
        typer.echo("\n\n".join([SYNTHETIC] * data.synthetic + lines))


def _every_sex(source: DataFlags) -> tuple[DataFlags, pm.MortalityData]:
    """Both sexes of a file that has them, unless one was chosen. The demonstration has all its ages."""
    if source.demo:
        source = replace(source, sex=source.sex or strata.BOTH, ages=source.ages or "0+")
    try:
        return source, source.read()
    except SeveralSexesError:
        source = replace(source, sex=strata.BOTH)
        return source, source.read()


def _causes(source: DataFlags) -> dict[str, pm.MortalityData]:
    if source.data is None or source.ungroup:
        raise SettingError("--by-cause needs a file with a column of causes, and takes no --ungroup.")
    options = source.reading()
    # A total such as "All causes" picks the data's rows, and would leave no causes.
    where = (options["where"] or {}).items()
    options["where"] = {name: kept for name, kept in where if not _is_all_causes(kept)} or None
    # The reading of the data has given these files' warnings already.
    with collected_warnings():
        return pm.inequality.read_causes(source.data, **options)


def _is_all_causes(value: object) -> bool:
    return labels.is_total(str(value)) and "cause" in labels.key(value)


def _order(data: pm.MortalityData, most: str | None, listed: list[str] | None, unranked: bool) -> list[Label]:
    """As the user or the labels state it. It is never inferred from the deaths."""
    groups = labels.natural_order(set(strata.groups_of(data.groups, data.sex)))
    if (most is not None) + bool(listed) + unranked > 1:
        raise SettingError("Give only one of --most-deprived, --order and --unranked.")
    if listed:
        return [groups[group_position(label, groups)] for label in values.items(listed, groups)]
    if unranked or len(groups) == 1:
        return []
    # Labels sort into a ranking only if they differ in a number, and not in the words before it.
    starts = [re.match(r"(\D*)(\d+)", str(group)) for group in groups]
    prefixes, numbers = ({start[part] if start else None for start in starts} for part in (1, 2))
    if len(groups) == 2 or (len(prefixes) == 1 and len(numbers) == len(groups)):
        for ranking in (groups, groups[::-1]):
            first, last = labels.key(ranking[0]), labels.key(ranking[-1])
            stated = "mostdeprived" in first and "leastdeprived" in last
            if stated if most is None else most in (str(ranking[0]), str(ranking[0]).split()[0]):
                if "leastdeprived" in first or "mostdeprived" in last:
                    raise SettingError(
                        f"--most-deprived {most!r} contradicts that group's label. Leave the flag out."
                    )
                return ranking
        fix = f"Say which end is the most deprived, with --most-deprived {groups[0]!r} or {groups[-1]!r}; or list"
    else:
        fix = "List"
    raise SettingError(
        f"The order of the groups ({some(groups, 12)}) is not stated. {fix} them from most to least deprived with "
        "--order. If they have no order, pass --unranked."
    )


def _printed(table: Table) -> str:
    cells = [
        [f"{cell[0]} ({cell[1]})" if isinstance(cell, tuple) else cell for cell in row] for row in table.rows
    ]
    frame = pd.DataFrame(cells, columns=list(table.header)).set_index("Group").rename_axis(None)
    return f"{table.title}\n{frame.to_string()}\n{table.note}".rstrip()
