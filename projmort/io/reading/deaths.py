"""Reading deaths and exposures: which tables hold what, and the steps from there to `MortalityData`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from projmort._advice import Argument, Message
from projmort._arrays import Floats
from projmort.data import grid, labels, regrouping, strata
from projmort.data.grid import Axes, Notes
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, SettingError
from projmort.io.reading import measures, pairing, rows, selection, sources, sums
from projmort.io.reading.containers.files import PathLike
from projmort.io.reading.rows import Rows
from projmort.io.reading.selection import Request
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import COUNTS, Vocabulary


def read(
    path: PathLike,
    *,
    exposure: PathLike | None = None,
    rates: PathLike | None = None,
    sex: str | None = None,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: measures.Sheets = None,
    sum_over: Iterable[str] | None = None,
    open_top: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Read any two of deaths, exposures and rates from text, HMD, .xlsx or Parquet files, long or wide.

    exposure, rates
        A second file, which holds that measure.
    sex
        "male", "female" or "total", however the file spells it. A total that the file lacks is summed.
        "both" keeps men and women apart, with labels such as "female: 5".
    where
        Columns and the values to keep. A list of values is summed, except for groups, years and ages.
    columns
        Our names (age, year, sex, group, cause, deaths, exposure, initial_exposure, rates, probabilities,
        value) mapped to the file's, where those are unusual or there are two candidates.
    sheet
        A sheet's name or position, or a mapping such as {"deaths": "Table 1", "exposure": "Table 2"}.
    sum_over
        Columns to add up, such as the cause of death. Totals among them are not counted twice.
    open_top
        Whether an unmarked top age is an open interval. By default the exposures decide.
    decimal, encoding
        The decimal mark and text encoding, for the rare file that leaves them in doubt.

    What is unclear is an error that says how to settle it. What was inferred is in the result's `notes`,
    and comes as a `DataWarning` too if it should be checked.
    """
    request, notes = Request.checked(sex, where, sum_over, decimal, both=True), Notes()
    vocabulary = Vocabulary(COUNTS, columns)
    paths = {kind: given for kind, given in (("exposure", exposure), ("rates", rates)) if given is not None}
    held = measures.gather(path, paths, sheet, vocabulary, encoding, notes)
    measures.compare_titles([tables[0] for tables in held.values()], notes)
    found = [
        rows.unfold([_with_year(table, request, notes) for table in tables], measure, request.settled, notes)
        for measure, tables in held.items()
    ]
    request.require_columns(found)
    _compare_dimensions(found, request)
    if request.sex == strata.BOTH and _keeps_sexes_apart(found, request, notes):
        male, female = (_of_sex(found, replace(request, sex=sex), notes) for sex in ("male", "female"))
        data = regrouping.both_sexes(_plainly_labelled(male), _plainly_labelled(female))
    else:
        data = _of_sex(found, replace(request, sex="total") if request.sex == strata.BOTH else request, notes)
    axes = Axes(data.groups, data.years, data.ages, data.widths)
    grid.validate(axes, data.deaths, data.exposure, notes)
    widths = grid.settle_widths(axes, data.deaths, data.exposure, open_top, notes)
    return replace(data, widths=widths, notes=(*notes.publish(), *data.notes))


def _keeps_sexes_apart(found: Sequence[Rows], request: Request, notes: Notes) -> bool:
    """Whether there are men and women to read. In files without them, "both" can only mean their total."""
    if any(each.column(name) == "sex" for each in found for name in (*request.where, *request.sum_over)):
        raise SettingError(
            Argument("sex", strata.BOTH), " keeps the sexes apart, so do not also filter or sum them."
        )
    without = [
        each
        for each in found
        if "sex" not in each.frame
        or set(map(labels.sex_of, selection.present(each.frame, "sex"))) == {"total"}
    ]
    if len(without) == 1:
        raise DataError(
            f"The {rows.describe(without[0].measure)} in {without[0].source} are not given by sex. Get a file "
            "that has both sexes, or, if this one is of their total, pass ",
            Argument("sex", "total"),
            ".",
        )
    if without:
        notes.announce(
            Message(
                f"{without[0].source} does not tell the sexes apart, so it was taken as their total. If a column "
                "holds the sex, name it with ",
                Argument("columns", {"sex": ...}),
                "; otherwise pass ",
                Argument("sex", "total"),
                ".",
            )
        )
    return not without


def _of_sex(found: Sequence[Rows], request: Request, notes: Notes) -> MortalityData:
    """One sex, or the total, with the age intervals as they are written."""
    (first, first_sex), (second, second_sex) = (_measured(each, request, notes) for each in found)
    if first_sex and second_sex and first_sex != second_sex:
        raise DataError(
            f"The {first} and the {second} are of different sexes, {first_sex} and "
            f"{second_sex}. Give a matching pair."
        )
    axes, deaths, lives = _without_total_group(
        *pairing.deaths_and_exposure(first, second, notes), request, found[0], notes
    )
    _refuse_rates_as_deaths(first, deaths, lives)
    return MortalityData(
        deaths=deaths,
        exposure=lives,
        groups=labels.typed(axes.groups),
        years=axes.years,
        ages=axes.ages,
        widths=axes.widths,
        sex=first_sex or second_sex,
        synthetic=any(sources.is_synthetic(each.tables[0].title) for each in found),
    )


def _plainly_labelled(data: MortalityData) -> MortalityData:
    """A file written from data of both sexes has the sex in its groups already."""
    if set(strata.sexes_of(data.groups, strata.BOTH)) != {data.sex}:
        return data
    return replace(data, groups=strata.groups_of(data.groups, strata.BOTH))


def _with_year(table: Table, request: Request, notes: Notes) -> Table:
    source = table.sheet.source
    if not table.has("age"):
        raise DataError(
            f"{source} has no column of ages among {table.names}. Name it, as ",
            Argument("columns", {"age": ...}),
            ".",
        )
    if table.has("year"):
        return table
    asked = next((values for name, values in request.where.items() if labels.key(name) == "year"), [])
    if year := sources.title_year(table):
        notes.announce(f"{source} has no column of years, so its year, {year}, was taken from the title.")
    elif len(asked) != 1:
        raise DataError(
            f"{source} has no column of years among {table.names}. Name it, as ",
            Argument("columns", {"year": ...}),
            ", or give the table's one year, as ",
            Argument("where", {"year": 2020}),
            ".",
        )
    return table.with_label("year", year or asked[0])


def _compare_dimensions(found: Sequence[Rows], request: Request) -> None:
    """The deaths of a part must not meet the exposure of the whole. A cause of death is the exception."""
    for one, other in (found, found[::-1]):
        for name in (*request.where, *request.sum_over):
            column = one.column(name)
            if column is None or column in one.causes:
                continue
            texts = selection.present(one.frame, column)
            if (twin := other.column(name) or (column if column in other.frame else None)) is None:
                part = (
                    name in request.where
                    and len(texts) > 1
                    and not all(map(labels.is_total, request.where[name]))
                )
                if part and len(request.where[name]) < len(texts) and column != "sex":
                    raise DataError(
                        f"where keeps part of {one.source} by {name!r}, but {other.source} has no such column, so the "
                        "two would not be of the same lives. If it is a cause of death, pass ",
                        Argument("columns", {"cause": name}),
                        ".",
                    )
            elif name in request.sum_over and column not in rows.ROLES:
                ours, theirs = (
                    {labels.folded(text) for text in side if not labels.is_total(text)}
                    for side in (texts, selection.present(other.frame, twin))
                )
                if ours != theirs:
                    raise DataError(
                        f"Only one of the two files has the {name} {min(ours ^ theirs)!r}, so their sums would not be "
                        "of the same lives. List the values to add, as ",
                        Argument("where", {name: [...]}),
                        ".",
                    )


def _measured(found: Rows, request: Request, notes: Notes) -> tuple[pairing.Measured, str | None]:
    frame, sex, summed = selection.choose(found, request, notes)
    selection.refuse_extra_dimensions(found, frame, summed, notes)
    frame = sums.add_up(found, rows.amounts(found, frame, request.decimal, notes), summed, notes)
    return pairing.on_grid(found.measure, found.source, frame, notes), sex


def _without_total_group(
    axes: Axes, deaths: Floats, exposure: Floats, request: Request, found: Rows, notes: Notes
) -> tuple[Axes, Floats, Floats]:
    """Leave out a group such as 'England' that is the sum of numbered groups, unless it was asked for."""
    total = grid.total_group(deaths, exposure)
    if total is None or "group" in map(found.column, request.where):
        return axes, deaths, exposure
    others = [place for place in range(len(axes.groups)) if place != total]
    numbered = [any(map(str.isdigit, str(group))) for group in axes.groups]
    if len(others) < 3 and (numbered[total] or sum(numbered) < 2):
        return axes, deaths, exposure
    notes.announce(
        f"The group {axes.groups[total]!r} is the sum of the others, and was left out "
        "so as not to count twice."
    )
    kept = tuple(axes.groups[place] for place in others)
    return Axes(kept, axes.years, axes.ages, axes.widths), deaths[others], exposure[others]


def _refuse_rates_as_deaths(first: pairing.Measured, deaths: Floats, exposure: Floats) -> None:
    seen = (deaths > 0) & (exposure > 0)
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = deaths[seen] / exposure[seen]
    if (
        first.measure == "deaths"
        and seen.any()
        and np.median(deaths[seen]) < 0.5
        and np.median(ratios) < 1e-4
    ):
        raise DataError(
            f"The deaths in {first.source} are mostly small fractions, so they look like rates. If they "
            "are, pass that file as ",
            Argument("rates"),
            ", or name the column with ",
            Argument("columns", {"rates": ...}),
            ".",
        )
