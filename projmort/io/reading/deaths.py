"""Reading deaths and exposures: which tables hold what, and the steps from there to `MortalityData`."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from projmort._advice import Argument, Message
from projmort._arrays import Floats
from projmort.data import grid, labels, regrouping, strata
from projmort.data.grid import Axes, Notes
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, SettingError, collected_warnings
from projmort.io.reading import rows, selection, sources
from projmort.io.reading.containers.files import PathLike
from projmort.io.reading.counts import causes, lexis, measures, measuring, pairing, populations
from projmort.io.reading.publishers import hmd
from projmort.io.reading.rows import Rows
from projmort.io.reading.selection import Request
from projmort.io.reading.tables import times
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
    population_at: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> MortalityData:
    """Read any two of deaths, exposures and rates.

    The format and the layout are told from the content: text, workbooks, Parquet or R data, zipped or not, as plain
    tables or as statistical offices publish them. What is unclear is an error that says how to settle it. What was
    inferred is in the result's `notes`, and comes as a `DataWarning` too if it should be checked.

    Parameters
    ----------
    path : path
        The file of deaths, which may hold the exposures or the rates too.
    exposure, rates : path, optional
        A second file, which holds that measure. Populations serve as exposures.
    sex : {"male", "female", "total", "both"}, optional
        However the file spells it. A total that the file lacks is summed. "both" keeps men and women apart, with
        labels such as "female: 5".
    where : mapping, optional
        Columns and the values to keep. A list of values is summed, except for groups, years and ages.
    columns : mapping, optional
        Our names (age, year, sex, group, cause, deaths, exposure, initial_exposure, rates, probabilities, value)
        mapped to the file's, where those are unusual or there are two candidates.
    sheet : str, int or mapping, optional
        A sheet's name or position, or a mapping such as {"deaths": "Table 1", "exposure": "Table 2"}. The files of a
        zip archive and the objects of an R file count as sheets.
    sum_over : iterable of str, optional
        Columns to add up, such as the cause of death. Totals are not counted twice, and parts that contain one
        another are refused.
    open_top : bool, optional
        Whether an unmarked top age is an open interval. By default the exposures decide.
    population_at : {"start", "mid", "end"}, optional
        When in the year the population was counted, if the file does not say or says it wrongly. Those of 1 January
        and 31 December are averaged over adjacent years; "mid" takes the numbers as they are.
    decimal : {".", ","}, optional
        The decimal mark, for the rare file that leaves it in doubt.
    encoding : str, optional
        The text encoding, likewise.

    Returns
    -------
    MortalityData
        Its `check()` says how the file was understood, and what looks wrong.

    Raises
    ------
    DataError
        If a file cannot be read, is ambiguous, or does not fit the other.
    SettingError
        If an option names something that the files lack.
    LimitError
        If a file is past one of `projmort.limits`.

    Examples
    --------
    >>> import tempfile
    >>> import projmort as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     pm.datasets.synthetic_deciles("both").to_frame().to_csv(f"{folder}/deciles.csv", index=False)
    ...     data = pm.read(f"{folder}/deciles.csv", sex="both", open_top=True)
    >>> len(data.groups), data.open_age
    (20, 90)
    """
    request, notes = Request.checked(sex, where, sum_over, decimal, both=True), Notes()
    paths = {"exposure": exposure, "rates": rates}
    found = _find_rows(path, paths, request, notes, columns, sheet, encoding, population_at)
    data = _assemble(found, request, open_top, notes)
    return replace(data, notes=(*notes.publish(), *data.notes))


def read_causes(path: PathLike, **options: Any) -> dict[str, MortalityData]:
    """Read the deaths of each cause, with the exposure that they share.

    Parameters
    ----------
    path : path
        A file of deaths with a column of causes, none of which contains another.
    **options
        Those of `projmort.read`. `columns={"cause": ...}` names the column if it has an unusual name.

    Returns
    -------
    dict of MortalityData
        By the file's label, all on one grid. Totals such as "All causes" are left out, as is a cause without
        deaths. A cause that has no row for a cell has no deaths there.

    Raises
    ------
    DataError
        If there is no column of causes, or the causes overlap; and as `projmort.read` does.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import projmort as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "causes.csv")
    ...     _ = path.write_text("year,age,cause,deaths,lives at risk\\n2019,70,Cancer,8,900\\n2019,70,Other,11,900")
    ...     causes = pm.inequality.read_causes(path, columns={"exposure": "lives at risk"})
    >>> {cause: float(data.deaths.sum()) for cause, data in causes.items()}
    {'Cancer': 8.0, 'Other': 11.0}
    """
    try:
        given = inspect.signature(read).bind(path, **options)
    except TypeError as error:
        raise SettingError(f"read_causes takes the options of read, but {error}.") from None
    given.apply_defaults()
    option, notes = given.arguments, Notes()
    request = Request.checked(
        option["sex"], option["where"], option["sum_over"], option["decimal"], both=True
    )
    paths = {kind: option[kind] for kind in ("exposure", "rates")}
    reading = {name: option[name] for name in ("columns", "sheet", "encoding", "population_at")}
    deaths, lives = _find_rows(path, paths, request, notes, **reading)
    column = causes.column(deaths)
    request = replace(request, sum_over=[*request.sum_over, column])
    whole = _assemble([deaths, lives], request, option["open_top"], notes)
    whole = replace(whole, notes=(*notes.publish(), *whole.notes))
    # The causes to keep are chosen by `causes.apart`, and what there is to say has been said of the whole.
    rest = replace(
        request, where={name: kept for name, kept in request.where.items() if deaths.column(name) != column}
    )
    with collected_warnings():
        each = {
            cause: _assemble([part, lives], rest, None, Notes()).deaths
            for cause, part in causes.apart(deaths, request)
        }
    # Where the whole is missing, so is each part.
    parts = {cause: np.where(np.isnan(whole.deaths), np.nan, values) for cause, values in each.items()}
    return {cause: replace(whole, deaths=values) for cause, values in parts.items() if np.nansum(values) > 0}


def _find_rows(
    path: PathLike,
    others: Mapping[str, PathLike | None],
    request: Request,
    notes: Notes,
    columns: Mapping[str, str] | None,
    sheet: measures.Sheets,
    encoding: str | None,
    population_at: str | None,
) -> list[Rows]:
    """The labelled values of the two measures, still as text."""
    vocabulary, day = Vocabulary(COUNTS, columns), populations.checked_day(population_at)
    paths = {kind: given for kind, given in others.items() if given is not None}
    held = measures.gather(path, paths, sheet, vocabulary, encoding, notes)
    if day and "exposure" not in held:
        raise SettingError(
            Argument("population_at", day), " was given, but no population is read. Leave it out."
        )
    hmd.compare_titles([tables[0] for tables in held.values()], notes)
    found = (
        rows.unfold([_with_year(table, request, notes) for table in tables], measure, request.settled, notes)
        for measure, tables in held.items()
    )
    return [populations.dated(lexis.joined(each, request, notes), day, notes) for each in found]


def _assemble(found: Sequence[Rows], request: Request, open_top: bool | None, notes: Notes) -> MortalityData:
    """The data that were asked for, checked."""
    request.require_columns(found)
    measuring.compare_dimensions(found, request, notes)
    if request.sex == strata.BOTH and _keeps_sexes_apart(found, request, notes):
        male, female = (_of_sex(found, replace(request, sex=sex), notes) for sex in ("male", "female"))
        data = regrouping.both_sexes(_plainly_labelled(male), _plainly_labelled(female))
    else:
        data = _of_sex(found, replace(request, sex="total") if request.sex == strata.BOTH else request, notes)
    axes = Axes(data.groups, data.years, data.ages, data.widths)
    counted = any(each.counted_at in (times.START, times.END) or each.tables[0].layout.name for each in found)
    deaths = populations.deaths_with_lives(axes, data.deaths, data.exposure, counted, notes)
    grid.validate(axes, deaths, data.exposure, notes)
    widths = grid.settle_widths(axes, deaths, data.exposure, open_top, notes)
    return replace(data, deaths=deaths, widths=widths)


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
    (first, first_sex), (second, second_sex) = (measuring.measured(each, request, notes) for each in found)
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
