"""Adding up a dimension, such as the cause of death, at the caller's request."""

from collections.abc import Sequence

import pandas as pd

from projmort._arrays import Bools
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.counts import lexis, overlaps
from projmort.io.reading.rows import AMOUNT, ROLES, Rows, describe
from projmort.io.reading.selection import CELL, meanings, without_totals


def add_up(rows: Rows, frame: pd.DataFrame, summed: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Sum over each column in turn. A sum with a missing part is missing."""
    for place, column in enumerate(summed):
        others = [
            c
            for c in dict.fromkeys([*CELL, *summed[place + 1 :]])
            if c in frame and c not in summed[: place + 1]
        ]
        parts = without_totals(rows, frame, column, notes)
        if meanings(parts, column).nunique() > 1:
            parts = _sum(rows, parts, column, others, frame, notes)
        frame = parts
    return frame.drop(columns=list(summed))


def _sum(
    rows: Rows,
    frame: pd.DataFrame,
    column: str,
    others: Sequence[str],
    with_totals: pd.DataFrame,
    notes: Notes,
) -> pd.DataFrame:
    what, name = describe(rows.measure), rows.names.get(column, column)
    if rows.measure in ("rates", "probabilities"):
        raise DataError(
            f"The {what} in {rows.source} cannot be summed over {name!r}. Choose one {name}, or "
            "give deaths and exposures."
        )
    amounts, parts = frame[AMOUNT], meanings(frame, column)
    cells = amounts.groupby([meanings(frame, other) for other in others], sort=False)
    size, low, high = cells.transform("size"), cells.transform("min"), cells.transform("max")
    first: Bools = (cells.cumcount() == 0).to_numpy()
    # The sexes, the groups and the two triangles of a cell cannot overlap, and each is needed.
    exclusive = column in ROLES or column == lexis.TRIANGLE
    if rows.measure != "deaths" and not exclusive:
        repeated = not (high > low).any()
        if column in rows.causes and not repeated:
            raise DataError(
                f"In {rows.source}, the {what} of one cell differs by {name!r}, yet the "
                "same lives are exposed to "
                "every cause. Repeat it on each row, or give it in a file of its own."
            )
        if repeated and (size > 1).any():
            say = notes.add if column in rows.causes else notes.announce
            say(f"The {what} is the same for every {name!r}, so it was taken once and not summed.")
            return frame.assign(**{AMOUNT: high})[first]
    total = cells.transform("sum").mask(cells.transform("count") < size)
    if not exclusive:
        overlaps.check(rows, with_totals, column, [meanings(with_totals, other) for other in others], notes)
    short = (size < parts.nunique()).to_numpy()
    if column == lexis.TRIANGLE:
        # An open age is not divided.
        short = short & ~frame["age"].astype(str).str.endswith("+").to_numpy(bool)
    if short.any():
        if exclusive:
            total = total.mask(short)
        notes.add(
            f"{(short & first).sum():,} cells lack a row for some {name!r}"
            + (", and are missing." if exclusive else ", which was taken to add nothing.")
        )
    notes.add(f"The {what} in {rows.source}: summed over {parts.nunique()} values of {name!r}.")
    # A negative part must not hide in a positive sum.
    return frame.assign(**{AMOUNT: total.mask(low < 0, low)})[first]
