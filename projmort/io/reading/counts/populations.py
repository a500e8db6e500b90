"""Populations that are counted on one day, and the exposures that follow from them.

With P[x, t] lives aged x on 1 January of year t, or on 31 December of the year before, the central exposure is

    E[x, t] = (P[x, t] + P[x, t + 1]) / 2.
"""

import re
from dataclasses import replace

import numpy as np

from projmort._advice import Argument, Message
from projmort._arrays import Floats, spans
from projmort.data.grid import Axes, Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.counts.pairing import Measured
from projmort.io.reading.rows import Rows
from projmort.io.reading.tables import times
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import VALUE
from projmort.io.reading.tables.times import END, MID, START

_DAYS = {START: "1 January", END: "31 December"}
_POPULATION = re.compile(
    r"(?i)pop|pjan|resident|inhabitant|bev.{1,2}lk|folkm|befolkning|mannfj|v.est.\b|poblaci"
)
# From this age on a death may well fall between two counts of nobody, in a table of any kind.
_OLDEST = 95


def checked_day(population_at: object) -> str | None:
    if not isinstance(population_at, str | None) or population_at not in (None, START, MID, END):
        raise SettingError(
            f"population_at must be 'start', 'mid' or 'end' (of the year), not {population_at!r}."
        )
    return population_at


def dated(rows: Rows, asked: str | None, notes: Notes) -> Rows:
    """The rows with plain years for any dates, and with the time of year at which their lives were counted."""
    if rows.measure != "exposure":
        return rows
    years = rows.frame["year"]
    dates = {text: date for text in years.unique() if (date := times.date_of(text))}
    days: set[str | None] = {day for _, day in dates.values()} or {
        rows.counted_at or _stated_day(table) for table in rows.tables
    }
    if len(days) > 1 and (dates or not asked):
        raise DataError(
            f"The populations in {rows.source} are not all of one day of the year. Keep those of one day."
        )
    day = asked or days.pop()
    if day is None:
        # PxWeb's plain "population" is that of 1 January in one country and of 31 December in the next.
        say = notes.announce if rows.tables[0].layout.name == "PxWeb" else notes.add
        if rows.tables[0].layout.name or _POPULATION.search(_wording(rows.tables[0])):
            say(
                Message(
                    f"The population in {rows.source} has no date, and was taken as that of mid-year. If it is of "
                    "1 January pass ",
                    Argument("population_at", START),
                    ", and if of 31 December ",
                    Argument("population_at", END),
                    ".",
                )
            )
    elif day == MID:
        notes.add(
            f"The lives in {rows.source} are person-years, or those of mid-year, and were used as they are."
        )
    if dates:
        years = years.map(lambda text: str(dates[text][0]) if text in dates else text).astype("category")
    return replace(rows, frame=rows.frame.assign(year=years), counted_at=day)


def _column_name(table: Table) -> str:
    named = (f"{h.name} {h.unit}" for h, _ in table.values if h.measure == "exposure" and h.name != VALUE)
    return table.measure_names.get("exposure") or next(named, "")


def _wording(table: Table) -> str:
    return f"{_column_name(table)}; {table.title}; {table.sheet.name or ''}; {table.sheet.file}"


def _stated_day(table: Table) -> str | None:
    """By the publisher's custom, or else by the name of the column, the title, the sheet or the file."""
    column = _column_name(table)
    if day := table.layout.counted_at or times.day_in(column):
        return day
    if re.search(r"(?i)expos|years|pyrs", column) and not _POPULATION.search(f"{column} {table.title}"):
        return None
    alone = table.measures is None and len({heading.measure for heading, _ in table.values}) == 1
    for text in (table.title, table.sheet.name or "", table.sheet.file):
        # In 'Deaths to 31 December, and population' the date is not the population's.
        about = _POPULATION.search(text)
        if about and (day := times.day_in(text if alone else text[max(about.start() - 18, 0) :])):
            return day
    return None


def averaged(opening: Measured, closing: Measured, day: str | None, notes: Notes) -> Measured:
    """Each year's exposure. The two counts are the same, unless borders changed between one year and the next."""
    if day not in _DAYS:
        return opening
    years, source = opening.axes.years, opening.source
    if opening.periods or closing.axes.shape != opening.axes.shape:
        raise DataError(
            f"The populations of {_DAYS[day]} in {source} are not one for each year. Give one for each."
        )
    first = np.flatnonzero(np.diff(years) == 1)
    if not first.size:
        raise DataError(
            f"{source} has the population on {_DAYS[day]} of {spans(years)}, and a year's exposure is the mean of "
            f"two adjacent ones. Add that of {years[0] + (1 if day == START else -1)}. If it is really the "
            "population of mid-year, pass ",
            Argument("population_at", MID),
            ".",
        )
    notes.announce(
        Message(
            f"{source} has populations on {_DAYS[day]}, which are not exposures: each year's exposure is the mean of "
            f"its population and the {'next' if day == START else 'previous'} year's, at the same age. If they are "
            "of mid-year, pass ",
            Argument("population_at", MID),
            ".",
        )
    )
    values = (opening.values[:, first] + closing.values[:, first + 1]) / 2
    return replace(opening, axes=replace(opening.axes, years=years[first + (day == END)]), values=values)


def deaths_with_lives(axes: Axes, deaths: Floats, exposure: Floats, counted: bool, notes: Notes) -> Floats:
    """One who dies between two counts may be in neither. Where that is rare, the cell's deaths are made missing."""
    empty = (deaths > 0) & (exposure == 0) & (counted | (axes.ages >= _OLDEST))
    if not empty.any() or deaths[empty].sum() > np.nansum(deaths) / 20:
        return deaths
    notes.announce(
        f"{deaths[empty].sum():,.6g} death(s) are in cells where nobody was counted alive, which get no weight: "
        f"{axes.name(empty)}."
    )
    return np.where(empty, np.nan, deaths)
