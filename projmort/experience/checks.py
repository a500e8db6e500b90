"""From records to lives under observation. Every fault is reported by its row, and never by its dates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Bools, Floats, some, spans
from projmort.data import calendar
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.experience import factors
from projmort.experience.exposure import AGES, Cells, Lives, last_moment
from projmort.io.reading.records import rows_named

_PERSONAL = ("id", "date_of_birth", "entry_date", "exit_date", "date_of_death", "died")
COLUMNS = (*_PERSONAL, "sex", "group", "amount")
# Nobody is known to have reached the first, and a life past the second is more often a death that was never reported.
_IMPOSSIBLE_AGE, _DOUBTFUL_AGE = 123, 110
# So many deaths cannot be missing by chance.
_SURELY_SOME = 15


class Records:
    """The times of each record in ticks, before the study's own limits are applied."""

    def __init__(self, frame: pd.DataFrame) -> None:
        needed = ["date_of_birth", "entry_date", *([] if "date_of_death" in frame else ["exit_date", "died"])]
        if absent := [name for name in needed if name not in frame]:
            raise DataError(
                f"The records have no column {' or '.join(absent)}: they have {some(list(frame.columns), 30)}. Add "
                "it, or pass ",
                Argument("columns", {absent[0]: "its name"}),
                ".",
            )
        if frame.empty:
            raise DataError("The records have no rows.")
        self.frame = frame
        self.birthdays = calendar.anniversaries(frame["date_of_birth"])
        self.birth, self.entry = self._ticks("date_of_birth"), self._ticks("entry_date")
        left, death = (self._ticks(name, end_of_day=True) for name in ("exit_date", "date_of_death"))
        self.stated = frame["died"].to_numpy() if "died" in frame else np.full(len(frame), np.nan)
        # A death after the exit was not observed.
        self.dated = np.isfinite(death) & ~(death > left)
        self.died = self.dated | (self.stated == 1)
        self.exit = np.fmin(np.fmin(left, death), np.inf)
        self.contradicted = (self.dated & (self.stated == 0)) | ((death > left) & (self.stated == 1))

    def _ticks(self, name: str, end_of_day: bool = False) -> Floats:
        if name not in self.frame:
            return np.full(len(self.frame), np.nan)
        return calendar.ticks(self.frame[name], end_of_day=end_of_day)

    def faults(self, end: float, notes: Notes) -> dict[str, Bools]:
        """The rows that have each fault, for those faults that occur."""
        frame, has_left = self.frame, np.isfinite(self.exit)
        age = (np.minimum(self.exit, end) - self.birth) / calendar.TICKS_A_YEAR
        faults = {
            "no date of birth": np.isnan(self.birth),
            "no entry date": np.isnan(self.entry),
            "an exit before entry": np.fmin(self._ticks("exit_date"), self._ticks("date_of_death"))
            < self.entry,
            "a death without a date": self.died & ~has_left,
            "a date of death that contradicts died": self.contradicted,
            # An empty cell means "no" only in a column that never says so.
            "an exit with died left empty": has_left
            & ~self.died
            & np.isnan(self.stated)
            & (self.stated == 0).any(),
            "an impossible age, with entry before birth": self.entry < self.birth,
            f"an impossible age, of {_IMPOSSIBLE_AGE} or more": age >= _IMPOSSIBLE_AGE,
        }
        if "amount" in frame:
            faults["a negative or infinite amount"] = (
                (frame["amount"] < 0) | np.isinf(frame["amount"])
            ).to_numpy()
        sound = ~np.any(list(faults.values()), axis=0)
        if "id" in frame:
            faults["a repeated id, observed twice at once or after death"] = self._overlaps(sound, notes)
        if (doubtful := sound & (age > _DOUBTFUL_AGE)).any():
            notes.announce(
                f"Lives are observed past age {_DOUBTFUL_AGE} on {rows_named(frame, doubtful)}. Check their dates "
                "of birth, and that no death went unreported."
            )
        return {fault: rows for fault, rows in faults.items() if rows.any()}

    def _overlaps(self, sound: Bools, notes: Notes) -> Bools:
        """Of the records of one id, those that start before an earlier one has ended."""
        ids, overlapping = self.frame["id"], np.zeros(len(sound), bool)
        codes = pd.factorize(ids)[0]
        shared = (np.bincount(codes + 1)[codes + 1] > 1) & (codes >= 0)
        rows = np.flatnonzero(shared & sound)
        rows = rows[ids.to_numpy()[rows].astype(object) != ""]
        rows = rows[np.lexsort((self.entry[rows], codes[rows]))]
        ends = (
            pd.Series(np.where(self.died, np.inf, self.exit)[rows]).groupby(codes[rows]).cummax().to_numpy()
        )
        again = codes[rows[1:]] == codes[rows[:-1]]
        overlapping[rows[1:]] = again & (self.entry[rows[1:]] < ends[:-1])
        later = np.isin(np.arange(len(sound)), rows[1:][again]) & ~overlapping
        if later.any():
            notes.announce(
                f"An id is repeated on {rows_named(ids, later)}, for a later period. All were kept."
            )
        return overlapping

    def lives(
        self, sound: Bools, start: float, end: float, ages: Iterable[int] | None, edges: Floats, notes: Notes
    ) -> Lives:
        last = last_moment(self.entry, self.exit)
        kept = sound & (self.entry < end) & (last >= start)
        if not kept.any():
            raise DataError("No life is observed between the study's start and its end. Check the dates.")
        if outside := int((sound & ~kept).sum()):
            notes.add(f"{outside:,} records lie wholly before the start or after the end.")
        if late := int((kept & self.died & (last >= end)).sum()):
            notes.add(f"{late:,} lives died after the end, and count as alive until then.")
        if instant := int((kept & self.died & (self.entry == self.exit)).sum()):
            notes.add(f"{instant:,} deaths at the moment of entry count, with no exposure.")
        table = self.frame.drop(columns=[*_PERSONAL, *factors.TIMES], errors="ignore")[kept]
        if "amount" in table and "amount_band" not in table:
            table = table.assign(amount_band=factors.amount_bands(table["amount"].to_numpy(), edges))
        return Lives(
            table=table.assign(
                **{name: table[name].astype("category") for name in ("group",) if name in table}
            ),
            birthdays=tuple(each[kept] for each in self.birthdays),
            entry=np.maximum(self.entry, start)[kept],
            exit=np.minimum(self.exit, end)[kept],
            died=(self.died & (last < end))[kept],
            ages_kept=np.ones(AGES, bool) if ages is None else np.isin(np.arange(AGES), list(ages)),
        )


def report(faults: Mapping[str, Bools], frame: pd.DataFrame, invalid: str, notes: Notes) -> Bools:
    """Refuse the faulty records or announce that they are left out, and mark the others."""
    faulty: Any = np.any([np.zeros(len(frame), bool), *faults.values()], axis=0)
    if faults:
        listed = "; ".join(f"{fault} ({rows_named(frame, rows)})" for fault, rows in faults.items())
        share = f"{faulty.sum():,} of the {len(frame):,} records"
        if invalid == "error":
            raise DataError(
                f"{share} cannot be used: {listed}. Correct them, or pass ",
                Argument("invalid", "drop"),
                " to leave them out, which understates mortality if they are mostly deaths.",
            )
        notes.announce(f"{share} were left out: {listed}.")
    return np.asarray(~faulty)


def check_coverage(cells: Cells, notes: Notes) -> None:
    """Extracts often hold old entry dates, but only the deaths of recent years."""
    with_deaths = cells.years[cells.deaths > 0]
    if not len(with_deaths):
        notes.announce("The study has no deaths. Check the column died, and the start and end.")
        return
    first, last = int(with_deaths.min()), int(with_deaths.max())
    inside = (cells.years >= first) & (cells.years <= last)
    deaths, exposure = (np.bincount(cells.ages, each * inside) for each in (cells.deaths, cells.exposure))
    # A year's exposure is added, lest one early death at a rare age give a huge rate.
    expected = cells.exposure * (deaths / (exposure + 1))[cells.ages]
    for outside, advice in (
        (cells.years < first, Argument("start", f"{first}-01-01")),
        (cells.years > last, Argument("end", f"{last}-12-31")),
    ):
        if expected[outside].sum() > _SURELY_SOME:
            notes.announce(
                Message(
                    f"Lives are exposed in {spans(cells.years[outside])}, but none dies. If those years' deaths are "
                    "not in the records, mortality is understated. Study only the time that they cover, such as ",
                    advice,
                    ".",
                )
            )
