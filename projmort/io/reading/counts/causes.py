"""Deaths by cause, taken apart."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from projmort._advice import Argument
from projmort.data import labels
from projmort.errors import DataError
from projmort.io.reading.rows import ROLES, TEXT, Rows
from projmort.io.reading.selection import Request, meanings, present


def column(deaths: Rows) -> str:
    if deaths.measure != "deaths" or len(deaths.causes) != 1:
        raise DataError(
            f"{deaths.source} must have deaths with one column of causes. Name it, as ",
            Argument("columns", {"cause": ...}),
            ".",
        )
    return next(iter(deaths.causes))


def apart(deaths: Rows, request: Request) -> Iterator[tuple[str, Rows]]:
    """The rows of each cause that is asked for, with a 0 wherever only other causes have a row."""
    name, frame = column(deaths), deaths.frame
    for given, values in request.where.items():
        if deaths.column(given) == name:
            wanted = set(map(labels.folded, values))
            frame = frame[
                frame[name].isin([text for text in present(frame, name) if labels.folded(text) in wanted])
            ]
    # A column of codes beside the causes does not tell cells apart.
    sizes = frame.groupby(name, observed=True)[[c for c in deaths.dimensions if c != name]].nunique().max()
    keys = [c for c, size in sizes.items() if size > 1 or c in ROLES]
    cells = pd.DataFrame({c: meanings(frame, str(c)) for c in keys}).groupby(keys).ngroup()
    parts = meanings(frame, name)
    for cause, part in zip(frame[name][~parts.duplicated()], parts.unique(), strict=True):
        if not labels.is_total(cause):
            own = parts == part
            kept = own | ~(cells.duplicated() | cells.isin(cells[own]))
            rows = frame[kept].assign(**{TEXT: frame[TEXT].where(own, "0")})
            rows[name] = pd.Categorical([cause] * len(rows))
            yield cause, replace(deaths, frame=rows)
