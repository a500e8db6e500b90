"""Reading published life tables: HMD text, ONS workbooks, delimited text, Parquet and XTbML."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from projmort._advice import Argument, Wording
from projmort._arrays import Floats, Ints, some, spans
from projmort.data import grid, labels
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading import rows, selection, sources, xtbml
from projmort.io.reading.containers import files
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.selection import Request
from projmort.io.reading.tables import numbers
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import COUNTS, VALUE, Vocabulary, sex_in
from projmort.lifetable.checks import require_adjoining
from projmort.lifetable.table import LifeTable

_MEASURES = {
    "mx": COUNTS["rates"],
    "qx": COUNTS["probabilities"],
    "ax": "n?ax",
    "lx": "n?lx|survivors|numberofsurvivors",
    "dx": "n?dx",
    "Lx": "personyears(lived)?",
    "Tx": "tx",
    "ex": "ex|lifeexpectancy|expectationoflife",
}
_ESSENTIAL = ("qx", "mx", "lx")
# From this age on, the last of a column of central rates can be taken to hold for all older ages.
_OLD = 85


@dataclass(frozen=True)
class _Published:
    """A table as found, with NaN where a value is missing."""

    columns: dict[str, Floats]
    ages: Ints
    widths: Floats
    sex: str | None
    year: str | None
    name: str
    about: str


def read_life_table(
    path: files.PathLike,
    *,
    year: int | str | None = None,
    sex: str | None = None,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeTable:
    """Read a life table with any of qx, mx and lx from text, HMD, .xlsx, Parquet or XTbML files.

    `year` and `sex` choose among the tables of a file that has several. A table of a period is named as the
    file does, such as "2017-2019", or by its middle year. The other options are those of `projmort.read`;
    `columns` maps age, year, sex and the columns of a life table, and `sheet` also picks a table in XTbML.
    Published columns are kept as they are, and the rest follow by the HMD's rules.
    """
    if isinstance(year, bool) or not isinstance(year, Integral | str | None):
        raise SettingError(f"year must be one year, or a period such as '2017-2019', not {year!r}.")
    request, notes = Request.checked(sex, where, None, decimal), Notes()
    vocabulary, wanted = Vocabulary(_MEASURES, columns), None if year is None else str(year).strip()
    file, content = files.load(path)
    if xtbml.is_xml(content):
        if where or columns:
            raise SettingError("where and columns do not apply to XTbML. Leave them out.")
        found = _from_xtbml(
            xtbml.parse(file, content, sheet, encoding, notes), file, wanted, request.sex, notes
        )
    else:
        sheets = sources.open_sheets(file, content, vocabulary, encoding, notes)
        found = _from_sheets(sheets, sheet, wanted, request, vocabulary, notes)
    try:
        given, ages, open_ended = _shaped(found, notes)
        table = LifeTable.from_columns(
            given,
            ages=ages,
            open_ended=open_ended,
            sex=found.sex,
            label=", ".join(filter(None, [found.name, found.year])),
            synthetic=sources.is_synthetic(f"{found.name} {found.about}"),
        )
    except DataError as error:
        raise DataError(f"{file}: {error}") from None
    when = {} if found.year is None else {"year": labels.year_of(found.year) or found.year}
    basis = {"basis": "cohort"} if re.search(r"(?i)\(cohort|cohort life table", found.about) else {}
    return replace(table, settings={"source": file, **when, **basis, "notes": notes.publish()})


def _period(text: str) -> tuple[int, int] | None:
    if (year := labels.year_of(text)) is not None:
        return year, year
    if match := re.fullmatch(r"(\d{4}) ?(?:[-/\u2013]|to) ?(\d{2}|\d{4})", text.strip(), re.ASCII):
        first = int(match[1])
        return first, first + (int(match[2]) - first) % 100
    return None


def _pick_year(offered: Sequence[str], wanted: str | None, file: str, notes: Notes) -> str:
    periods = {text: _period(text) for text in offered}
    years = [period[0] for period in periods.values() if period and period[0] == period[1]]
    shown = spans(years) if len(years) == len(periods) else some([repr(text) for text in periods], 6)
    if wanted is None:
        if len(periods) == 1:
            return offered[0]
        raise DataError(
            f"{file} has tables for several years: {shown}. Choose one with ",
            Wording("year=", "--years"),
            ".",
        )
    asked = _period(wanted)
    if exact := [text for text, period in periods.items() if text == wanted or (asked and period == asked)]:
        return exact[-1]
    if asked and asked[0] == asked[1]:
        within = {text: p for text, p in periods.items() if p and p[0] <= asked[0] <= p[1]}
        best = [text for text, (first, last) in within.items() if first + last == 2 * asked[0]] or list(
            within
        )
        if len(best) == 1:
            notes.announce(f"For the year {wanted}, the table of {best[0]} was read from {file}.")
            return best[0]
    raise SettingError(f"{file} has no one table for the year {wanted}. Choose from {shown}.")


def _from_xtbml(
    table: xtbml.Xtbml, file: str, wanted: str | None, sex: str | None, notes: Notes
) -> _Published:
    years = [year for year in table.values if year is not None]
    year = _pick_year(years, wanted, file, notes) if years else None
    if wanted is not None and not years:
        notes.announce(f"{file} has one table and no years, so year={wanted} chose nothing.")
    stated = sex_in(table.name)
    if sex and stated and sex != stated:
        raise DataError(f"{file} is {table.name!r}, not of sex {sex!r}. Read another file, or leave sex out.")
    places, ages, widths = grid.age_axis(pd.Series(list(table.values[year]), dtype=object))
    if len(ages) < len(places):
        raise DataError(f"{file} gives an age twice. Keep one value for each age.")
    dying = np.empty(len(ages))
    for place, text in zip(places, table.values[year].values(), strict=True):
        value = None if "," in text else numbers.number(text, ".")
        if value is None and text:
            raise DataError(f"Cannot read {text[:40]!r} at age {ages[place]} in {file}. Write it as 0.0123.")
        dying[place] = np.nan if value is None else value
    return _Published({"qx": dying}, ages, widths, sex or stated, year, table.name, table.description)


def _named_columns(table: Table, vocabulary: Vocabulary) -> Table:
    """Tell lx from Lx where letter case has been lost, and name numbers that only the title describes."""
    values, seen = [], set()
    for heading, texts in table.values:
        if heading.measure in ("lx", "Lx") and not vocabulary.columns.keys() & {"lx", "Lx"}:
            alike = [h.name for h, _ in table.values if h.measure in ("lx", "Lx") and h.tags == heading.tags]
            tags = tuple(heading.tags.items())
            if len(alike) == 2 and not {"lx", "Lx"} <= set(alike):
                heading = replace(heading, measure="Lx" if tags in seen else "lx")
            elif len(alike) == 1 and re.fullmatch(r"1(\W?0)+", texts[0]):
                heading = replace(heading, measure="lx")
            seen.add(tags)
        values.append((heading, texts))
    table = replace(table, values=values)
    stated = sources.stated_measure(table, vocabulary) or vocabulary.measure_in(table.sheet.file)
    return sources.with_measure(table, stated or VALUE)


def _life_tables(
    sheets: list[Sheet], sheet: str | int | None, wanted: str | None, vocabulary: Vocabulary, notes: Notes
) -> list[Table]:
    """The tables that could be the one asked for."""
    if sheet is not None:
        if (page := sources.named(sheets, sheet)) is None:
            raise sources.no_such_sheet(sheets, sheet)
        sheets = [page]
    elif len(dated := {page.name: page for page in sheets if page.name and _period(page.name)}) > 1:
        sheets = [dated[_pick_year(list(dated), wanted, sheets[0].file, notes)]]
    found = [_named_columns(table, vocabulary) for table in sources.find_tables(sheets, vocabulary, notes)]
    sources.require_mapped(found, vocabulary)
    usable = []
    for table in found:
        if table.has("age") and sources.measures_of(table) & set(_ESSENTIAL):
            if not table.has("year") and _period(table.sheet.name or ""):
                table = table.with_label("year", str(table.sheet.name))
            table = sources.with_sheet_labels(table)
            if not table.has("year") and (year := sources.title_year(table)):
                table = table.with_label("year", year)
            usable.append(table)
    if not usable:
        raise DataError(
            f"{found[0].sheet.source} is no life table: it needs ages and one of qx, mx and lx, and has "
            f"{found[0].names}. Name them, as ",
            Argument("columns", {"qx": ...}),
            ". For deaths and exposures use read.",
        )
    return usable


def _from_sheets(
    sheets: list[Sheet],
    sheet: str | int | None,
    wanted: str | None,
    request: Request,
    vocabulary: Vocabulary,
    notes: Notes,
) -> _Published:
    tables = _life_tables(sheets, sheet, wanted, vocabulary, notes)
    found, year, sex = [], None, None
    for measure in _MEASURES:
        if holding := [table for table in tables if measure in sources.measures_of(table)]:
            sources.refuse_rival_sheets(holding, "life tables")
            found.append(rows.unfold(holding, measure, request.settled, notes))
    request.require_columns(found)
    file, parts = found[0].source, {}
    for each in found:
        frame, sex, summed = selection.choose(each, request, notes)
        if summed:
            raise DataError(
                "Life tables cannot be added up. Choose one "
                f"{each.names.get(summed[0], summed[0])} of {file}."
            )
        if "year" in frame:
            year = _pick_year(selection.present(frame, "year"), year or wanted, file, notes)
            frame = frame[frame["year"] == year]
        elif wanted is not None:
            notes.announce(f"{file} does not say its year, so it was taken to be {wanted}.")
            year = wanted
        if "group" in frame and len(groups := selection.present(frame, "group")) > 1:
            name = each.names.get("group", "group")
            raise DataError(
                f"{file} has a table for each {name}: {some(groups, 12)}. Choose one, as ",
                Argument("where", {name: groups[0]}),
                ".",
            )
        selection.refuse_extra_dimensions(each, frame, (), notes, can_sum=False)
        frame = rows.amounts(each, frame, request.decimal, notes)
        places, ages, widths = grid.age_axis(frame["age"])
        parts[each.measure] = pd.Series(frame[rows.AMOUNT].to_numpy(), index=[ages[places], widths[places]])
    joined = pd.DataFrame(parts).sort_index()
    title = sources.hmd_title(tables[0])
    return _Published(
        {name: joined[name].to_numpy() for name in parts},
        ages=joined.index.get_level_values(0).to_numpy(),
        widths=joined.index.get_level_values(1).to_numpy(),
        sex=sex,
        year=year,
        name=title["place"] if title else tables[0].sheet.file.rsplit(".", 1)[0],
        about=tables[0].title,
    )


def _shaped(found: _Published, notes: Notes) -> tuple[dict[str, Floats], Ints, bool]:
    """Complete columns on adjoining ages, and whether the last interval is open."""
    essential = [found.columns[name] for name in _ESSENTIAL if name in found.columns]
    filled = np.flatnonzero(np.isfinite(essential).any(axis=0))
    if not filled.size:
        raise DataError("The table has no values. Choose another year or sex.")
    # Side by side, one table may start later or end sooner than the other.
    kept = slice(filled[0], filled[-1] + 1)
    ages, widths = found.ages[kept], found.widths[kept]
    given = {name: values[kept] for name, values in found.columns.items() if np.isfinite(values[kept]).all()}
    if not given.keys() & set(_ESSENTIAL):
        raise DataError(f"No value at ages {spans(ages[~np.isfinite(essential[0][kept])])}. Fill them in.")
    if partial := [name for name in found.columns if name not in given]:
        notes.announce(
            f"The columns {', '.join(partial)} have gaps, and were worked out from the others instead."
        )
    if grid.are_bounds(grid.Axes((), ages[:0], ages, widths)):
        notes.add("The ages were read as the lower bounds of bands.")
    else:
        require_adjoining(ages, widths)
    marked, top = bool(np.isinf(widths[-1])), ages[-1]
    if "qx" in given:
        if marked and given["qx"][-1] < 1:
            notes.announce(f"At {top}+ qx is below 1, so it was read as that of age {top} alone.")
        return given, ages, bool(given["qx"][-1] == 1)
    if "mx" in given:
        if not marked and top >= _OLD:
            notes.announce(f"The last rate, at age {top}, was taken to hold at all older ages.")
        return given, ages, marked or bool(top >= _OLD)
    alive = given["lx"]
    if "dx" in given:
        return given, ages, bool(given["dx"][-1] >= alive[-1])
    if marked or len(alive) < 2 or 0 < alive[-1] < 1e-3 * alive[0]:
        return given, ages, True
    # The last lx only says how many outlive the age before it.
    length = min(max(int(np.count_nonzero(alive)), 1), len(alive) - 1)
    given["dx"] = np.r_[-np.diff(alive), 0.0]
    return {name: values[:length] for name, values in given.items()}, ages[:length], bool(alive[length] == 0)
