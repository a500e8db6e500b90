"""Adding up a dimension, such as the cause of death, at the caller's request."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Bools, Floats
from projmort.data import grid
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.rows import AMOUNT, ROLES, Rows, describe
from projmort.io.reading.selection import CELL, meanings


def add_up(rows: Rows, frame: pd.DataFrame, summed: Sequence[str], notes: Notes) -> pd.DataFrame:
    """Sum over each column in turn. A sum with a missing part is missing."""
    for place, column in enumerate(summed):
        parts = meanings(frame, column)
        if parts.nunique() > 1:
            others = [
                c
                for c in dict.fromkeys([*CELL, *summed[place + 1 :]])
                if c in frame and c not in summed[: place + 1]
            ]
            frame = _sum(rows, frame, column, [meanings(frame, other) for other in others], notes)
    return frame.drop(columns=list(summed))


def _sum(
    rows: Rows, frame: pd.DataFrame, column: str, keys: list["pd.Series[int]"], notes: Notes
) -> pd.DataFrame:
    what, name = describe(rows.measure), rows.names.get(column, column)
    if rows.measure in ("rates", "probabilities"):
        raise DataError(
            f"The {what} in {rows.source} cannot be summed over {name!r}. Choose one {name}, or "
            "give deaths and exposures."
        )
    amounts, parts = frame[AMOUNT], meanings(frame, column)
    cells = amounts.groupby(keys, sort=False)
    size, low, high = cells.transform("size"), cells.transform("min"), cells.transform("max")
    first: Bools = (cells.cumcount() == 0).to_numpy()
    if rows.measure != "deaths" and column not in ROLES:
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
    if column not in ROLES:
        _refuse_hidden_total(rows, frame, column, (2 * amounts - total).to_numpy(), total.to_numpy())
    if (short := (size < parts.nunique()).to_numpy()).any():
        if column in ROLES:
            total = total.mask(short)
        notes.add(
            f"{(short & first).sum():,} cells lack a row for some {name!r}"
            + (", and are missing." if column in ROLES else ", which was taken to add nothing.")
        )
    notes.add(f"The {what} in {rows.source}: summed over {parts.nunique()} values of {name!r}.")
    # A negative part must not hide in a positive sum.
    return frame.assign(**{AMOUNT: total.mask(low < 0, low)})[first]


def _refuse_hidden_total(rows: Rows, frame: pd.DataFrame, column: str, excess: Floats, total: Floats) -> None:
    """A total need not be called one: 'England' among its regions is known by being half of every sum."""
    if frame[column].nunique() < 3:
        return
    counted = np.isfinite(total) & (total > 0)
    is_half = pd.Series(np.abs(excess[counted]) <= grid.ROUNDING * total[counted])
    by_part = is_half.groupby(frame[column].to_numpy(object)[counted]).agg(["all", "size"])
    varied = len(np.unique(total[counted])) > 3
    if (
        varied
        and len(found := by_part.index[by_part["all"] & (by_part["size"] > counted.sum() / 2 / len(by_part))])
        == 1
    ):
        raise DataError(
            f"In {rows.source}, {found[0]!r} is the sum of the other values of {column!r}, so adding them "
            "all would count twice. Pass ",
            Argument("where", {column: found[0]}),
            ", or list its parts.",
        )
