"""What the columns of a file of people are called, and how a message names its rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Bools, Ints, some
from projmort.data.labels import key
from projmort.errors import DataError, SettingError

_BIRTH = r"dob|dobth|birth(date|day)?|born|dateofbirth"
# Other names, as `key` spells them. One counts only where no column has our own name.
DATES = {
    "date_of_birth": _BIRTH,
    "entry_date": r"entry|dateofentry|doe|(exposure|observation)?startdate",
    "exit_date": r"exit|dateofexit|dox|(exposure|observation)?enddate",
    "date_of_death": r"dod|dodth|deathdate",
    "spouse_date_of_birth": rf"(spouses?|partners?)({_BIRTH})",
}
NUMBERS = {
    "amount": r"(annual|yearly)?pension(amount)?|(annual|yearly)amount",
    **dict.fromkeys(["age", "deferred", "term", "escalation", "frequency", "guarantee", "multiplier"], ""),
    **dict.fromkeys(["spouse_fraction", "spouse_probability", "spouse_age"], ""),
    **dict.fromkeys(["retirement_age", "revaluation"], ""),
}
SEXES = {"sex": "gender", "spouse_sex": "spouses?(sex|gender)"}
KNOWN = {
    "id": r"(member|person|record|life)(id|no|number|ref)",
    "died": r"dead|death|deceased|isdead|(death|died)(flag|indicator)",
    "group": r"(imd)?decile",
    **SEXES,
    **DATES,
    **NUMBERS,
}
_OWN = {key(name): name for name in KNOWN}
_UNITS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
OTHER_UNIT = re.compile(
    r"(?i)[(\[].*(month|mth|week|quarter|day|\bp[./ ]?c?[mwq]\b|000|thousand|pence|cents)"
)
_MOST_ROWS_NAMED = 10


def _usual(name: str) -> str | None:
    spelt = key(_UNITS.sub("", name[:200]))
    others = (ours for ours, pattern in KNOWN.items() if spelt and re.fullmatch(pattern, spelt))
    return _OWN.get(spelt) or next(others, None)


def column_named(names: Iterable[Any], wanted: object) -> Any:
    """The column that a user means by `wanted`, in any letter case or by another usual name. None if there is none."""
    names = list(names)
    matches = (
        [name for name in names if name == wanted]
        or [name for name in names if key(name) == key(wanted)]
        or [name for name in names if name == _usual(str(wanted))]
    )
    return matches[0] if matches else None


class Naming:
    """Our names for a table's columns, overridden by the caller's `columns`."""

    def __init__(self, columns: Mapping[str, str] | None) -> None:
        if not isinstance(columns, Mapping | None):
            raise SettingError(
                f"columns must map our names to the file's, as {{'amount': 'pay'}}, not {columns!r}."
            )
        self._given = dict(columns or {})
        if unknown := [repr(name) for name in self._given if name not in KNOWN]:
            raise SettingError(
                f"columns maps our names to the file's, and {some(unknown)} is not one of ours: {', '.join(KNOWN)}."
            )
        self._theirs = {key(theirs): ours for ours, theirs in self._given.items()}
        if len(self._theirs) < len(self._given):
            raise SettingError("columns gives one of the file's columns two meanings. Keep one.")

    def known(self, row: Sequence[str]) -> int:
        """How many of our columns a row names. A person's row may say "died", but it has numbers too."""
        words = [cell for cell in row if not cell[:1].isdigit() or key(cell) in self._theirs]
        named = len({self._theirs.get(key(cell)) or _usual(cell) for cell in words} - {None})
        return named if named > len(row) - len(words) or named > 2 else 0

    def header(self, rows: Sequence[Sequence[str]]) -> int | None:
        scores = [self.known(row) for row in rows]
        return scores.index(max(scores)) if any(scores) else None

    def names(self, theirs: Sequence[Hashable], source: str) -> list[Hashable]:
        claims: dict[str, list[int]] = {}
        for place, name in enumerate(theirs):
            chosen = self._theirs.get(key(name))
            if ours := chosen or _usual(str(name)):
                claims.setdefault(ours, []).extend([place] if chosen or ours not in self._given else [])
        if absent := [repr(name) for ours, name in self._given.items() if not claims.get(ours)]:
            raise DataError(f"There is no column {some(absent)} in {source}, which has {some(theirs, 30)}.")
        # A column that has our name, but was passed over for another, must not be taken for ours later.
        names = [f"{name} (not used)" if _OWN.get(key(name)) in self._given else name for name in theirs]
        for ours, places in claims.items():
            places = [place for place in places if key(theirs[place]) == key(ours)] or places
            if len(places) > 1:
                raise DataError(
                    f"The columns {some([repr(theirs[place]) for place in places])} of {source} could each be "
                    f"the {ours}. Keep one, or pass ",
                    Argument("columns", {ours: theirs[places[0]]}),
                    ".",
                )
            if (
                ours not in self._given
                and ours in NUMBERS
                and ours != "frequency"
                and OTHER_UNIT.search(str(theirs[places[0]]))
            ):
                raise DataError(
                    f"The column {theirs[places[0]]!r} of {source} is not in the units that we use: amounts are "
                    "yearly and in whole currency, and periods are in years. Convert it, and rename it."
                )
            names[places[0]] = ours
        if repeated := sorted({repr(name) for name in names if names.count(name) > 1}):
            raise DataError(f"There are several columns {some(repeated)} in {source}. Keep one of each.")
        return names


def row_numbers(table: pd.DataFrame | pd.Series[Any]) -> Ints:
    """A file's lines, or a frame's index. An index with a name or with text may identify people, so positions serve."""
    index = table.index
    plain = index.dtype.kind in "iu" and index.name in (None, "line")
    return np.asarray(index, np.int64) if plain else np.arange(len(index))


def rows_named(table: pd.DataFrame | pd.Series[Any], marked: Bools) -> str:
    """'line 7', or 'rows 3, 8, 9 and 12 more'."""
    rows = row_numbers(table)[marked]
    word = ("line" if table.index.name == "line" else "row") + "s" * (len(rows) > 1)
    more = f" and {len(rows) - _MOST_ROWS_NAMED:,} more" if len(rows) > _MOST_ROWS_NAMED else ""
    return f"{word} {', '.join(map(str, rows[:_MOST_ROWS_NAMED]))}{more}"
