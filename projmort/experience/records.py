"""`study`: from a record of each life to a `Study`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import choice, spans, whole_numbers
from projmort.data import calendar
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.experience import checks, factors
from projmort.experience.exposure import Cells
from projmort.experience.studies import Study
from projmort.io.reading.containers.files import PathLike
from projmort.io.reading.records import read_records
from projmort.io.reading.records.columns import row_numbers
from projmort.io.reading.records.dates import one_date


def study(
    records: pd.DataFrame | PathLike,
    *,
    start: object = None,
    end: object = None,
    ages: Iterable[int] | None = None,
    amount_bands: Iterable[float] | None = None,
    invalid: Literal["error", "drop"] = "error",
    columns: Mapping[str, str] | None = None,
    death_labels: Collection[object] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Study:
    """Deaths and exact central exposure by age last birthday and calendar year, from a record of each life.

    The days of entry and exit both count, so a death on a birthday is at the new age. A day is 1/365 or 1/366 of its
    calendar year. Decimal years are exact instants.

    Parameters
    ----------
    records : DataFrame or path
        CSV, Excel or Parquet, with `date_of_birth`, `entry_date`, `exit_date` (empty while still observed) and `died`;
        a `date_of_death` may stand for the last two. `id`, `sex`, `group`, `amount` and other factors are optional.
    start, end : date, text or year, optional
        The first and last days of the study, both included. An integer is a whole year, and a float an instant. By
        default the first entry and, if everybody has left, the last exit.
    ages : iterable of int, optional
        Count only the time and the deaths at these ages.
    amount_bands : iterable of float, optional
        Where the bands of the factor `amount_band` meet. By default near the quintiles.
    invalid : {"error", "drop"}
        What to do with records that cannot be right, such as an exit before entry. Either way they are named by row.
    columns : mapping, optional
        From our names to those in the records, where these are not usual ones.
    death_labels : list, optional
        The values of `died` that mean a death, if it holds a status and not yes or no.
    date_order : {"dmy", "mdy", "ymd"}, optional
        For dates such as 01/02/1950, if no date settles it.
    decimal, encoding, sheet : str, optional
        A file's decimal mark, text encoding and sheet, if they are in doubt.

    Returns
    -------
    Study
        Its `notes` say how the records were understood.

    Raises
    ------
    DataError
        If the records cannot be read, some are invalid, or no life is observed.
    SettingError
        If `end` is before `start`, or is needed and not given.

    Examples
    --------
    >>> import projmort as pm
    >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start="2015-01-01", end="2019-12-31")
    >>> study.deaths, round(study.exposure)
    (220, 7897)
    """
    choice("invalid", invalid, ["error", "drop"])
    kept_ages = None if ages is None else whole_numbers("ages", ages).tolist()
    first = None if start is None else one_date("start", start, order=date_order)
    last = None if end is None else one_date("end", end, order=date_order, last_day=True)
    reading: dict[str, Any] = {
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
    }
    frame = read_records(records, known=checks.COLUMNS, columns=columns, death_labels=death_labels, **reading)
    notes, times = Notes(), checks.Records(frame)
    if last is None and np.isinf(times.exit[~times.died]).any():
        raise SettingError(
            "Some lives have no exit date. Give the last day observed as ", Argument("end"), "."
        )
    opens = -np.inf if first is None else float(calendar.ticks(first))
    closes = np.inf if last is None else float(calendar.ticks(last, end_of_day=True))
    if closes <= opens:
        raise SettingError(f"The study's end, {_written(last)}, is before its start, {_written(first)}.")
    faults = times.faults(closes, notes)
    sound = checks.report(faults, frame, invalid, notes)
    edges = factors.amount_edges(
        amount_bands, frame["amount"].to_numpy()[sound] if "amount" in frame else np.ones(1)
    )
    lives = times.lives(sound, opens, closes, kept_ages, edges, notes)
    cells = Cells.of(lives)
    if not cells.exposure.any():
        raise DataError("No life is observed at those ages and times. Check the ages and the dates.")
    checks.check_coverage(cells, notes)
    made = Study(
        records=len(lives.table),
        notes=notes.publish(),
        settings={
            "records": None if isinstance(records, pd.DataFrame) else Path(records).name,
            # A default is some member's own date, so only its year is kept.
            "start": str(cells.years.min()) if first is None else _written(first),
            "end": str(cells.years.max()) if last is None else _written(last),
            "ages": None if kept_ages is None else spans(kept_ages),
            "invalid": invalid,
            "synthetic": isinstance(records, pd.DataFrame) and bool(records.attrs.get("synthetic")),
        },
        _cells=cells,
        _amount_edges=edges,
        _faults={fault: row_numbers(frame)[rows] for fault, rows in faults.items()},
    )
    object.__setattr__(made, "_lives", lives)
    return made


def _written(date: calendar.Date | None) -> str:
    return date.strftime("%Y-%m-%d") if isinstance(date, pd.Timestamp) else str(date)
