"""Lexis triangles: the two birth cohorts that share an age in a year.

Their deaths add up, and so do their person-years. Their populations do not. In the Kannisto-Thatcher database the
lower triangle's is of those who reach the age during the year, and the upper triangle's is that of 1 January.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from projmort._arrays import Bools
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.rows import TEXT, Rows
from projmort.io.reading.selection import Request
from projmort.io.reading.tables import times

TRIANGLE = "Lexis triangle"
_TRIANGLE = re.compile(r"lexis(triangle)?|triangles?|tri|upper")
_COHORT = re.compile(r"(birth)?cohort|yearofbirth|birthyear|yob")
_UPPER = dict.fromkeys(("2", "u", "tu", "upper", "true"), True) | dict.fromkeys(
    ("1", "l", "tl", "lower", "false"), False
)


def _columns(rows: Rows) -> list[str]:
    return [
        c for c in rows.dimensions if _TRIANGLE.fullmatch(labels.key(c)) or _COHORT.fullmatch(labels.key(c))
    ]


def _upper(rows: Rows) -> Bools | None:
    """Which rows are of the older cohort, if the rows are triangles."""
    frame = rows.frame
    for column in sorted(_columns(rows), key=lambda name: not _COHORT.fullmatch(labels.key(name))):
        if _COHORT.fullmatch(labels.key(column)):
            year, born = (
                frame[name].astype(object).map(labels.year_of).astype(float) for name in ("year", column)
            )
            ages = {
                text: age[0] for text in frame["age"].unique() if (age := labels.age_of(text)) and age[1] == 1
            }
            lag = year - born - frame["age"].astype(object).map(ages).astype(float)
            if set(lag.dropna()) == {0, 1}:
                return (lag == 1).to_numpy()
        elif {_UPPER.get(labels.key(text)) for text in frame[column].unique()} >= {True, False}:
            return np.array([_UPPER.get(labels.key(text), False) for text in frame[column]])
    return None


def _is_population(rows: Rows) -> bool:
    table = rows.tables[0]
    names = [
        table.measure_names.get("exposure", ""),
        *(h.name for h, _ in table.values if h.measure == "exposure"),
    ]
    wording = " ".join(names)
    if not re.search(r"(?i)pop|expos|years|pyrs", wording):
        wording = table.title
    return rows.measure == "exposure" and re.search(r"(?i)pop", wording) is not None


def joined(rows: Rows, request: Request, notes: Notes) -> Rows:
    """Rows of triangles with the one column `TRIANGLE`, which is always summed. Other rows are left alone."""
    if (upper := _upper(rows)) is None:
        return rows
    columns = _columns(rows)
    if chosen := [name for name in request.where if rows.column(name) in columns]:
        raise SettingError(
            f"{rows.source} is in Lexis triangles, which are read together. Do not filter {chosen[0]!r}."
        )
    if rows.measure not in ("deaths", "exposure"):
        raise DataError(
            f"{rows.source} is in Lexis triangles, of which only deaths and person-years add up. Give those."
        )
    frame = rows.frame.drop(columns=columns)
    joined = replace(rows, absorbed=frozenset(map(labels.key, columns)))
    if not _is_population(rows):
        notes.add(f"{rows.source} is in Lexis triangles, whose {rows.measure} were added up.")
        return replace(
            joined, frame=frame.assign(**{TRIANGLE: pd.Categorical(np.where(upper, "upper", "lower"))})
        )
    cells = frame.groupby([name for name in rows.dimensions if name not in columns], observed=True)[TEXT]
    if (cells.nunique() == 1).all():
        notes.add(f"In {rows.source}, both Lexis triangles have the same population, which was taken once.")
        return replace(joined, frame=frame[cells.cumcount() == 0])
    if not any(_TRIANGLE.fullmatch(labels.key(column)) for column in columns):
        raise DataError(
            f"{rows.source} has a population for each Lexis triangle, and those do not add up. Give one for each age "
            "and year; or, if they are person-years, name the column 'exposure'."
        )
    notes.announce(
        f"Layout of {rows.source}: Lexis triangles, as in the Kannisto-Thatcher database. The upper triangle's "
        "population was taken as that of 1 January, and the lower one's was not used. If they are person-years, name "
        "the column 'exposure'."
    )
    return replace(joined, frame=frame[upper], counted_at=times.START)
