"""From the columns that a file gives to a `LifeTable`: which ages it has, and how it ends."""

import re
from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats, Ints, spans
from projmort.data import grid, labels
from projmort.data.grid import Notes
from projmort.errors import DataError, collected_warnings
from projmort.io.reading import sources
from projmort.lifetable.checks import require_adjoining
from projmort.lifetable.ending import stated_years_left
from projmort.lifetable.table import LifeTable

ESSENTIAL = ("qx", "mx", "lx")
# From this age on, the last of a column of central rates can be taken to hold for all older ages.
_OLD = 85
_COHORT = re.compile(r"(?i)\(cohort|cohort life table|generation table")

Columns = dict[str, Floats]


@dataclass(frozen=True)
class Published:
    """A table as found, with NaN where a value is missing. `sex_stated` is whether the file has it by sex."""

    columns: Columns
    ages: Ints
    widths: Floats
    sex: str | None
    year: str | None
    name: str
    about: str
    layout: str
    sex_stated: bool
    cohort: bool = False


def life_table(found: Published, file: str, notes: Notes) -> LifeTable:
    try:
        given, ages, widths, last_row = _filled(found, notes)
        given, ages, open_ended = _ended(given, ages, widths, last_row, notes)
        with collected_warnings() as doubts:
            table = LifeTable.from_columns(
                given,
                ages=ages,
                open_ended=open_ended,
                sex=found.sex,
                label=", ".join(filter(None, [found.name, found.year])),
                synthetic=sources.is_synthetic(f"{found.name} {found.about}"),
            )
    except DataError as error:
        raise DataError(f"{file}: ", error) from None
    for doubt in doubts:
        notes.announce(doubt.args[0])
    _note_the_end(table, notes)
    settings = {"source": file, "layout": found.layout, **table.settings}
    if found.year is not None:
        settings["year"] = labels.year_of(found.year) or found.year
    if found.cohort or _COHORT.search(found.about):
        settings["basis"] = "cohort"
        notes.add("It is the table of a birth cohort, and not of a period.")
    return replace(table, settings={**settings, "notes": notes.publish()})


def _filled(found: Published, notes: Notes) -> tuple[Columns, Ints, Floats, Columns]:
    """The complete columns on adjoining ages, and what any column says of the last age."""
    essential = [found.columns[name] for name in ESSENTIAL if name in found.columns]
    filled = np.asarray(np.isfinite(essential).any(axis=0))
    if not filled.any():
        raise DataError("The table has no values. Choose another year or sex.")
    # An open interval's q goes without saying, so its row may be left blank.
    filled[-1] |= np.isinf(found.widths[-1]) and filled[-2:].any()
    # Side by side, one table may start later or end sooner than the other.
    kept = slice(int(filled.argmax()), len(filled) - int(filled[::-1].argmax()))
    ages, widths = found.ages[kept], found.widths[kept]
    columns = {name: values[kept].copy() for name, values in found.columns.items()}
    if "qx" in columns and np.isinf(widths[-1]) and np.isnan(columns["qx"][-1]):
        columns["qx"][-1] = 1.0
    given = {name: values for name, values in columns.items() if np.isfinite(values).all()}
    if not given.keys() & set(ESSENTIAL):
        raise DataError(f"No value at ages {spans(ages[~np.isfinite(essential[0][kept])])}. Fill them in.")
    if partial := [name for name in columns if name not in given and np.isfinite(columns[name][:-1]).any()]:
        notes.announce(
            f"The columns {', '.join(partial)} have gaps, and were worked out from the others instead."
        )
    if grid.are_bounds(grid.Axes((), ages[:0], ages, widths)):
        notes.add("The ages were read as the lower bounds of bands.")
    else:
        require_adjoining(ages, widths)
    return given, ages, widths, {name: v[-1:] for name, v in columns.items() if np.isfinite(v[-1])}


def _ended(
    given: Columns, ages: Ints, widths: Floats, last_row: Columns, notes: Notes
) -> tuple[Columns, Ints, bool | None]:
    """The columns and ages to keep, and whether the last interval is open: None leaves that to its q."""
    marked, top = bool(np.isinf(widths[-1])), ages[-1]
    says_how_long = bool(last_row.keys() & {"mx", "ex", "Lx", "Tx"})
    if "qx" in given:
        if marked and given["qx"][-1] < 1 and says_how_long:
            notes.announce(f"At {top}+ qx is below 1, but all in an open interval die in it. It was made 1.")
            given = {name: values for name, values in given.items() if name not in ("ax", "dx")}
            given["qx"] = np.r_[given["qx"][:-1], 1.0]
        elif marked and given["qx"][-1] < 1:
            notes.announce(f"At {top}+ qx is below 1, so it was read as that of age {top} alone.")
        if given["qx"][-1] < 1:
            return *_without_padding(given, ages, notes), None
        return _with_open_rate(given, ages, last_row), ages, marked or None
    if "mx" in given:
        if not marked and top >= _OLD:
            notes.announce(f"The last rate, at age {top}, was taken to hold at all older ages.")
        return given, ages, marked or bool(top >= _OLD)
    alive = given["lx"]
    if "dx" in given and not marked and given["dx"][-1] < alive[-1]:
        return given, ages, False
    if marked or "dx" in given or len(alive) < 2 or 0 < alive[-1] < 1e-3 * alive[0]:
        return _with_open_rate(given, ages, last_row), ages, marked or None
    banded = len(ages) > 1 and ages[-1] - ages[-2] > 1
    if alive[-1] > 0 and says_how_long and (banded or (stated_years_left(last_row, alive[-1]) or 0) > 1):
        notes.announce(f"The last age was read as the open interval {top}+.")
        return _with_open_rate(given, ages, last_row), ages, True
    # The last lx only says how many outlive the age before it.
    length = min(max(int(np.count_nonzero(alive)), 1), len(alive) - 1)
    given = {**given, "dx": np.r_[-np.diff(alive), 0.0]}
    return {name: values[:length] for name, values in given.items()}, ages[:length], None


def _without_padding(given: Columns, ages: Ints, notes: Notes) -> tuple[Columns, Ints]:
    """Some tables fill the ages that nobody reaches with zeros."""
    length = len(np.trim_zeros(given["qx"], "b"))
    if length in (0, len(ages)) or given["qx"][length - 1] < 0.4:
        return given, ages
    notes.announce(f"qx is 0 at every age after {ages[length - 1]}, so those rows were left out.")
    return {name: values[:length] for name, values in given.items()}, ages[:length]


def _with_open_rate(given: Columns, ages: Ints, last_row: Columns) -> Columns:
    """Use what a column with gaps says of the open interval, for it may be given there alone."""
    if last_row.keys() <= given.keys() or "mx" in given:
        return given
    with collected_warnings():
        table = LifeTable.from_columns(given, ages=ages)
    rate = last_row.get("mx", [0.0])[0]
    years_left = 1 / rate if rate > 0 else stated_years_left(last_row, table.lx[-1])
    return given if years_left is None else {**given, "mx": np.r_[table.mx[:-1], 1 / years_left]}


def _note_the_end(table: LifeTable, notes: Notes) -> None:
    last = table.ages[-1]
    if table._has_limiting_age:
        notes.add(f"The table ends at age {last}, where qx is 1: nobody has another birthday.")
    elif table.open_age is not None:
        estimated = ", by Kannisto's closure" * ("closure" in table.settings)
        notes.add(f"Those in the open interval {last}+ live {table.ex[-1]:.2f} years{estimated}.")
    elif np.isfinite(table.ex[-1]):
        notes.add(
            f"The last qx, at age {last}, leaves people still alive. Life expectancies count their years too."
        )
    if table.widths[-2:].min() > 1 and np.any(low := (table.ages >= 80) & (table.mx < 0.015)):
        notes.announce(
            f"Each qx was read as that of a whole band, but at ages {spans(table.ages[low])} it is low enough "
            "to be that of one year. If it is, give every age."
        )
