"""A life table with a named column for each function of age, as the HMD, the ONS and most others publish it."""

import re
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from projmort._advice import Argument
from projmort._arrays import some
from projmort.data import grid
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading import rows, selection, sources
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.life_tables import commutation
from projmort.io.reading.life_tables.published import ESSENTIAL, Published
from projmort.io.reading.life_tables.years import period_of, pick_year
from projmort.io.reading.publishers import hmd
from projmort.io.reading.selection import Request
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import COUNTS, VALUE, Vocabulary

MEASURES = {
    "mx": COUNTS["rates"],
    # The US Social Security's web table has the letters of footnotes in its header.
    "qx": COUNTS["probabilities"] + "|deathprobability[a-c]",
    "ax": "n?ax",
    "lx": "n?lx|survivors|numberofsurvivors|numberoflives[a-c]?",
    "dx": "n?dx",
    "Lx": "personyears(lived)?",
    "Tx": "tx",
    "ex": "ex|lifeexpectancy|expectationoflife",
}


def _with_plain_title(table: Table) -> Table:
    """'At 4% interest' gives no unit for the rates, and '70% male' is a blend of the sexes."""
    blend = re.search(r"(?i)blend|unisex|\d ?% ?(fe)?male", table.title)
    title = re.sub(r"(?i)\b(fe)?males?\b|unisex", "persons", table.title) if blend else table.title
    return replace(table, title=re.sub(r"(?i)(?<=\d) ?(%|per ?cent)", "", title))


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


def chosen_sheets(
    sheets: list[Sheet], sheet: str | int | None, wanted: str | None, notes: Notes
) -> list[Sheet]:
    """The sheet that was asked for, by its name or its period; or else all."""
    if sheet is not None:
        if (page := sources.named(sheets, sheet)) is None:
            raise sources.no_such_sheet(sheets, sheet)
        sheets = [page]
    elif len(dated := {page.name: page for page in sheets if page.name and period_of(page.name)}) > 1:
        sheets = [dated[pick_year(list(dated), wanted, sheets[0].file, notes)]]
    return sheets


def life_tables(sheets: list[Sheet], vocabulary: Vocabulary, notes: Notes) -> list[Table]:
    """The tables that could be the one asked for."""
    found = [
        _named_columns(commutation.left_out(_with_plain_title(table), vocabulary, notes), vocabulary)
        for table in sources.find_tables(sheets, vocabulary, notes)
    ]
    sources.require_mapped(found, vocabulary)
    usable = []
    for table in found:
        if table.has("age") and sources.measures_of(table) & set(ESSENTIAL):
            if not table.has("year") and period_of(table.sheet.name or ""):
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


def _age_labels(texts: "pd.Series[str]") -> "pd.Series[str]":
    """Intervals between exact ages, such as 0-1, 1-5 and 5-10, in the usual form: 0, 1-4 and 5-9."""
    pattern = re.compile(r"(\d{1,3}) ?(?:[-\u2013\u2014]|to) ?(\d{1,3})(?: years?)?[ .]*", re.ASCII)
    bands = {text: (int(m[1]), int(m[2])) for text in texts.unique() if (m := pattern.fullmatch(text))}
    ordered = sorted(bands.values())
    if len(ordered) < 2 or any(one[1] != later[0] for one, later in pairwise(ordered)):
        return texts
    return texts.astype(object).replace({text: f"{low}-{high - 1}" for text, (low, high) in bands.items()})


def read(
    sheets: list[Sheet], wanted: str | None, request: Request, vocabulary: Vocabulary, notes: Notes
) -> Published:
    tables = life_tables(sheets, vocabulary, notes)
    found, year, sex = [], None, None
    for measure in MEASURES:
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
            year = pick_year(selection.present(frame, "year"), year or wanted, file, notes)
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
        places, ages, widths = grid.age_axis(_age_labels(frame["age"]))
        parts[each.measure] = pd.Series(frame[rows.AMOUNT].to_numpy(), index=[ages[places], widths[places]])
    joined = pd.DataFrame(parts).sort_index()
    title = hmd.title(tables[0])
    return Published(
        {name: joined[name].to_numpy() for name in parts},
        ages=joined.index.get_level_values(0).to_numpy(),
        widths=joined.index.get_level_values(1).to_numpy(),
        sex=sex,
        year=year,
        name=title["place"] if title else tables[0].sheet.file.rsplit(".", 1)[0],
        about=tables[0].title,
        layout="a Human Mortality Database life table" if title else "a life table with named columns",
        sex_stated=all("sex" in each.frame for each in found),
    )
