"""Eurostat's downloads: TSV, with the labels packed into the first column, and SDMX-CSV."""

import re

import numpy as np
import pandas as pd

from projmort._arrays import Ints
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import shapes
from projmort.io.reading.publishers.shapes import Tidy
from projmort.io.reading.tables import numbers, times
from projmort.io.reading.tables.finding import Layout, each
from projmort.io.reading.tables.header_rows import Rows
from projmort.io.reading.tables.headers import VALUE

_TIME = re.compile(r"(?i)(?<=\w)\\time(_period)?\b")
# The data sets' codes, as they stand in the names of the files.
_HOLDS = {"exposure": r"pjan|d2jan", "deaths": r"magec|hlth_cd_a[nr][or]"}
_NO_DIMENSIONS = re.compile(
    r"(?i)dataflow|structure(_id|_name)?|last update|freq|obs_flag|obs_status|conf_status"
)
_FLAGGED = re.compile(r"(.*[\d:]) *[a-z]{1,4}")
_OPEN = "Y_OPEN"
_AGES = {"open-ended age class": _OPEN, "unk": "unknown"}
_UNITS = {"nr": "", "number": "", "per": "", "person": "", "ths": "thousands", "thousand": "thousands"}
# Areas whose codes do not show that they hold others.
_UNIONS = re.compile(r"(EU|EA|EEA)\d.*|EU|EA|EFTA|Euro(pean| area).*")
_WHOLES = {("FR", "FX"), ("DE_TOT", "DE")}


def header(rows: Rows) -> int | None:
    for top, row in enumerate(rows[:10]):
        names = {name.partition(":")[0].casefold() for name in row}
        sdmx = {"time_period", "obs_value", "geo", "age"} <= names
        if len(names - {""}) > 1 and (sdmx or _TIME.search(" ".join(row[:12]))):
            return top
    return None


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    rows = top + 1 + np.flatnonzero((sheet.cells[top + 1 :, 1:] != "").any(axis=1))
    frame = _packed(sheet, top, rows) if _TIME.search(" ".join(sheet.cells[top])) else _sdmx(sheet, top, rows)
    if "age" not in frame or frame.columns.has_duplicates:
        raise DataError(
            f"{sheet.source} is a Eurostat table without one column of ages. Download one by age."
        )
    names = " ".join([sheet.source, *frame.iloc[0][frame.columns.isin(["dataflow", "structure_id"])]])
    holds = next((measure for measure, code in _HOLDS.items() if re.search(code, names.casefold())), None)
    frame = frame.drop(columns=[name for name in frame.columns if _NO_DIMENSIONS.fullmatch(name)])
    units = {_UNITS.get(text.casefold()) for text in frame["unit"].unique()} if "unit" in frame else {""}
    if len(units) > 1 or None in units:
        raise DataError(
            f"The unit of {sheet.source} is not a number of persons. Download it in that unit alone."
        )
    values = shapes.mapped(
        frame[VALUE], lambda text: match[1] if (match := _FLAGGED.fullmatch(text)) else text
    )
    if (values != frame[VALUE].to_numpy(object)).any():
        notes.add(f"In {sheet.source}, flagged values, such as provisional ones, were read as they stand.")
    ages = shapes.mapped(frame["age"], lambda text: _AGES.get(text.casefold(), text.removeprefix("From ")))
    frame = _with_open_ages(
        shapes.without_age_totals(frame.assign(age=ages, value=values)), sheet.source, notes
    )
    # Eurostat counts every population by age on 1 January.
    layout = Layout("Eurostat", holds, times.START, _contains)
    return Tidy(frame, f"{shapes.text_of(sheet.cells[:top])} {units.pop()}", layout)


def _packed(sheet: Sheet, top: int, rows: Ints) -> pd.DataFrame:
    """Commas part the labels and tabs the years, so either may have been taken for the separator."""
    packed = sheet.cells[top, 0]
    if "," in packed:
        frame = shapes.under_header(sheet, top, rows)
        names, years = packed.split(","), frame.columns[1:].tolist()
        fields = [[*row[0].split(","), *row[1:]] for row in frame.to_numpy(object).tolist()]
    else:
        head, *fields = ("\t".join(row).rstrip("\t").split("\t") for row in sheet.cells[np.r_[top, rows]])
        split = next((place + 1 for place, name in enumerate(head) if _TIME.search(name)), len(head))
        names, years = head[:split], head[split:]
    if wrong := [
        row for row, texts in zip(rows, fields, strict=True) if len(texts) != len(names) + len(years)
    ]:
        raise DataError(
            f"Line {sheet.lines[wrong[0]]} of {sheet.source} does not fit the header. Download it again."
        )
    if not fields or not years:
        raise DataError(f"{sheet.source} has headings but no rows of numbers. Download it again.")
    cells = shapes.mapped(np.array(fields, dtype=object), str.strip)
    columns = [np.repeat(cells[:, place], len(years)) for place in range(len(names))]
    columns += [
        np.tile(np.array([year.strip() for year in years], object), len(cells)),
        cells[:, len(names) :].ravel(),
    ]
    names = [*(_TIME.sub("", name).strip().casefold() for name in names), "year", VALUE]
    return pd.DataFrame(
        np.column_stack(columns), np.repeat(sheet.lines[rows], len(years)), names, dtype=object
    )


def _sdmx(sheet: Sheet, top: int, rows: Ints) -> pd.DataFrame:
    """Labels may follow their codes, after a colon or in a column of their own with a name in words."""
    frame = shapes.under_header(sheet, top, rows).rename(columns=lambda name: name.partition(":")[0])
    frame = frame.drop(
        columns=[name for name in frame.columns if not (name.islower() or name.isupper())]
    ).rename(columns=str.casefold)
    frame = frame.rename(columns={"time_period": "year", "obs_value": VALUE})
    for place, name in enumerate(frame.columns):
        if name != VALUE and not _NO_DIMENSIONS.fullmatch(name):
            frame.isetitem(place, shapes.mapped(frame.iloc[:, place], lambda text: text.partition(":")[0]))
    return frame


def _with_open_ages(frame: pd.DataFrame, source: str, notes: Notes) -> pd.DataFrame:
    """Y_OPEN holds all who are older than the last age given, which differs between countries and years."""
    is_open = (frame["age"] == _OPEN).to_numpy()
    if not is_open.any():
        return frame
    ends = {text: sum(age) if (age := labels.age_of(text)) else np.inf for text in frame["age"].unique()}
    end = frame["age"].map(ends).astype(float).replace(np.inf, np.nan).to_numpy()
    reached = pd.Series(np.where(each(frame[VALUE].to_numpy(object), numbers.is_number), end, np.nan))
    series = [frame[name].to_numpy() for name in frame.columns if name not in ("age", "year", VALUE)] or [
        end * 0 > 0
    ]
    overall = reached.groupby(series).transform("max").to_numpy()
    yearly = reached.groupby([*series, frame["year"].to_numpy()]).transform("max").to_numpy()
    ages, values = (frame[name].to_numpy(object).copy() for name in ("age", VALUE))
    ages[is_open] = [f"{age:.0f}+" for age in overall[is_open]]
    # A year whose open class starts younger has nothing to put in the usual one.
    values[is_open & (yearly != overall)] = ""
    notes.add(f"In {source}, {_OPEN} was read as all ages above the last that is given.")
    return frame.assign(age=ages, value=values)[~(end > overall) & ~(is_open & np.isnan(overall))]


def _contains(whole: str, part: str) -> bool:
    """By their codes: DE holds DE1, and the chapter I of the causes of death holds I20-I25."""
    coded = whole.isupper() and part.startswith(whole)
    return coded or (whole, part) in _WHOLES or whole == "A-R_V-Y" or _UNIONS.fullmatch(whole) is not None
