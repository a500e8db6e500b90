"""Exports of CDC WONDER: each label beside its code, and the query's settings below a line of dashes."""

import math
import re

import numpy as np
import pandas as pd

from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import SUPPRESSED, Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import shapes
from projmort.io.reading.publishers.shapes import Tidy
from projmort.io.reading.tables import times
from projmort.io.reading.tables.finding import Layout
from projmort.io.reading.tables.header_rows import Rows

_AGES = re.compile(r"singleyearages|((five|ten)year)?agegroups?")


def header(rows: Rows) -> int | None:
    for top, row in enumerate(rows[:10]):
        names = [name.casefold() for name in row]
        coded = [name for name in names if f"{name} code" in names]
        if "deaths" in names and coded and (names[0] == "notes" or any("-year" in name for name in coded)):
            return top
    return None


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    first = sheet.cells[:, 0]
    end = next(
        (row for row in range(top + 1, len(first)) if re.fullmatch(r"-{3,}|#NAME\?", first[row])), len(first)
    )
    query = [" ".join(filter(None, row)) for row in sheet.cells[end:][:500]]
    rows = top + 1 + np.flatnonzero((sheet.cells[top + 1 : end, 1:] != "").any(axis=1))
    whole = shapes.under_header(sheet, top, rows[~np.isin(first[rows], ["Total", "TOTAL", "total"])])
    names = {name.casefold(): name for name in whole.columns}
    kept = [name for key, name in names.items() if f"{key} code" in names or key in ("deaths", "population")]
    frame = whole[kept].rename(columns=_our_name)
    if frame.columns.has_duplicates or "age" not in frame:
        raise DataError(f"{sheet.source} must be grouped by one kind of age group. Export it again so.")
    frame = _with_query(frame, query)
    if (
        partial := frame["year"].str.contains("partial", case=False) if "year" in frame else None
    ) is not None:
        if partial.any():
            shown = some(frame["year"][partial].unique().tolist())
            notes.announce(f"In {sheet.source}, {shown} is not a whole year, and was left out.")
        frame = frame[~partial].assign(year=lambda rest: rest["year"].str.replace(r" ?\(.*", "", regex=True))
    if "population" in frame:
        frame = _with_populations(frame, sheet.source, notes)
    _announce_hidden_rows(frame, query, sheet.source, notes)
    dataset = next((line for line in query if line.startswith("Dataset:")), "")
    title = f"{shapes.text_of(sheet.cells[:top])} {re.sub(r'[-,0-9]', '', dataset)}"
    return Tidy(frame, title, Layout("CDC WONDER", counted_at=times.MID))


def _our_name(name: str) -> str:
    if _AGES.fullmatch(labels.key(name)):
        return "age"
    return name.casefold() if name.casefold() in ("year", "deaths", "population") else name


def _with_query(frame: pd.DataFrame, query: list[str]) -> pd.DataFrame:
    """A sex or years that the rows are not grouped by are named in the query."""
    settings = {name: value.strip() for name, _, value in (line.partition(":") for line in query)}
    if "Query Parameters" not in settings:
        return frame
    if not {"gender", "sex"} & set(map(str.casefold, frame.columns)):
        frame = frame.assign(sex=labels.sex_of(settings.get("Gender") or settings.get("Sex")) or "total")
    chosen = re.split(r"[;\s]+", settings.get("Year/Month") or settings.get("Year") or "")
    if "year" not in frame and all(map(labels.year_of, chosen)) and all(map(str.isdigit, chosen)):
        years = sorted(map(int, chosen))
        if years[-1] - years[0] == len(years) - 1:
            frame = frame.assign(year=f"{years[0]}-{years[-1]}" if len(years) > 1 else chosen[0])
    return frame


def _with_populations(frame: pd.DataFrame, source: str, notes: Notes) -> pd.DataFrame:
    """WONDER has no population for the oldest ages, unless they are one group."""
    lacking = frame["population"].str.fullmatch("(?i)not applicable|not available").astype(bool)
    ages = [age for age in frame["age"][lacking].unique() if labels.age_of(age)]
    if empty := [age for age in ages if age not in set(frame["age"][~lacking])]:
        notes.announce(
            f"{source} has no population at the ages {empty[0]!r} to {empty[-1]!r}, so they were left out. "
            "Ten-year age groups have one for 85+."
        )
    return frame.assign(population=frame["population"].mask(lacking, ""))[~frame["age"].isin(empty)]


def _announce_hidden_rows(frame: pd.DataFrame, query: list[str], source: str, notes: Notes) -> None:
    cells = frame[[labels.age_of(age) is not None for age in frame["age"]]].drop(
        columns=["deaths", "population"], errors="ignore"
    )
    hides = any(re.match("Show (Zero Values|Suppressed): False", line) for line in query)
    if hides and len(cells) < math.prod(cells.nunique().tolist()):
        notes.announce(
            f"{SUPPRESSED}: {source} leaves out rows with few deaths or none, which overstates mortality. "
            "Export it again with zero and suppressed values shown."
        )
