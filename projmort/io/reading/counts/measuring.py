"""From the rows of one measure to its values on a grid: choosing, summing and averaging."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from projmort._advice import Argument
from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading import rows, selection
from projmort.io.reading.counts import lexis, pairing, populations, sums
from projmort.io.reading.publishers import hmd
from projmort.io.reading.rows import AMOUNT, Rows
from projmort.io.reading.selection import Request
from projmort.io.reading.tables import times

_UNKNOWN_AGE = re.compile(r"(age)?(unk|unknown|not(stated|known|specified)|unspecified)(age)?")
_PLACE = re.compile(r"geo|region|country|area|state|county|municipality")
# Columns whose values are versions of one figure, and never its parts.
_VERSIONS = re.compile(
    r"(heading|measure|contents|information|unit|variant|scenario|version|source|indicator|estimate(type)?)\d*"
)


def measured(found: Rows, request: Request, notes: Notes) -> tuple[pairing.Measured, str | None]:
    """The values that were asked for, and their sex."""
    frame, sex, summed = selection.choose(found, _with_needed_years(request, found), notes)
    summed = [lexis.TRIANGLE] * (lexis.TRIANGLE in frame) + summed
    frame = _with_known_ages(found, rows.amounts(found, frame, request.decimal, notes), notes)

    def on_grid(kept: pd.DataFrame) -> pairing.Measured:
        selection.refuse_extra_dimensions(
            found, kept, summed, notes, lambda name: _can_sum(found, kept, summed, name)
        )
        return pairing.on_grid(found.measure, found.source, sums.add_up(found, kept, summed, notes), notes)

    changes = hmd.border_changes(frame)
    opening = closing = on_grid(frame[~frame["year"].isin([f"{year}-" for year in changes])])
    if changes:
        notes.announce(
            f"The territory changed in {some(changes)}. Each year was read within its own borders."
        )
        closing = on_grid(frame[~frame["year"].isin([f"{year}+" for year in changes])])
    return populations.averaged(opening, closing, found.counted_at, notes), sex


def _with_needed_years(request: Request, found: Rows) -> Request:
    """A period that is asked for needs its single years, and a population at a date its neighbour."""
    steps = {0, {times.START: 1, times.END: -1}.get(found.counted_at or "", 0)}
    where = dict(request.where)
    for name, values in request.where.items():
        if found.column(name) == "year" and not any(
            map(times.period_of, selection.present(found.frame, "year"))
        ):
            spans = [times.period_of(value) or (labels.year_of(value) or 0,) * 2 for value in values]
            years = {
                year + step
                for first, last in spans
                if first
                for year in range(first, last + 1)
                for step in steps
            }
            where[name] = list(dict.fromkeys([*values, *map(str, sorted(years))]))
    return replace(request, where=where)


def _with_known_ages(found: Rows, frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    texts = [text for text in selection.present(frame, "age") if _UNKNOWN_AGE.fullmatch(labels.key(text))]
    if (unknown := frame["age"].isin(texts)).all():
        return frame
    if lost := frame[AMOUNT][unknown].sum():
        notes.announce(
            f"Of the {rows.describe(found.measure)} in {found.source}, {lost:,.0f} of {frame[AMOUNT].sum():,.0f} "
            "are of unknown age, and were left out."
        )
    return frame[~unknown]


def _can_sum(found: Rows, frame: pd.DataFrame, summed: Sequence[str], column: str) -> bool:
    """A sum is advised only if it would be accepted."""
    if _VERSIONS.fullmatch(labels.key(column)):
        return False
    try:
        sums.add_up(found, frame, [column, *summed], Notes())
    except DataError:
        return False
    return True


def compare_dimensions(found: Sequence[Rows], request: Request, notes: Notes) -> None:
    """The deaths of a part must not meet the exposure of the whole. A cause of death is the exception."""
    _compare_places(found[0], found[1], notes)
    for one, other in (found, found[::-1]):
        for name in (*request.where, *request.sum_over):
            column = one.column(name)
            if column is None or column in one.causes:
                continue
            texts = selection.present(one.frame, column)
            if (twin := other.column(name) or (column if column in other.frame else None)) is None:
                part = (
                    name in request.where
                    and len(texts) > 1
                    and not all(map(labels.is_total, request.where[name]))
                )
                if part and len(request.where[name]) < len(texts) and column != "sex":
                    raise DataError(
                        f"Part of {one.source} is kept, by {name!r}, but {other.source} has no such column, so the "
                        "two would not be of the same lives. If it is a cause of death, pass ",
                        Argument("columns", {"cause": name}),
                        ".",
                    )
            elif name in request.sum_over and column not in rows.ROLES:
                ours, theirs = (
                    {labels.folded(text) for text in side if not labels.is_total(text)}
                    for side in (texts, selection.present(other.frame, twin))
                )
                if ours != theirs:
                    raise DataError(
                        f"Only one of the two files has the {name} {min(ours ^ theirs)!r}, so their sums would not be "
                        "of the same lives. List the values to add, as ",
                        Argument("where", {name: [...]}),
                        ".",
                    )


def _compare_places(one: Rows, other: Rows, notes: Notes) -> None:
    """Two files that are each of one place should be of the same."""
    for name in one.dimensions:
        if _PLACE.fullmatch(labels.key(name)) and (twin := other.column(name)):
            ours, theirs = selection.present(one.frame, name), selection.present(other.frame, twin)
            places = {labels.key(text) for text in (*ours, *theirs) if not labels.is_total(text)}
            if len(ours) == len(theirs) == 1 and len(places) == 2:
                differ = (
                    f"The {name} of {one.source} is {ours[0]!r}, but that of {other.source} is {theirs[0]!r}."
                )
                if one.tables[0].layout.name and one.tables[0].layout.name == other.tables[0].layout.name:
                    raise DataError(f"{differ} Give a matching pair.")
                notes.announce(f"{differ} Check that they are of the same lives.")
