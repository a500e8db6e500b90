"""A fit in words and a few small tables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from textwrap import fill

import pandas as pd

_WIDTH = 96
_MOST_ROWS = 40


class Summary(str):
    """Text that shows itself as it prints, at a prompt and in a notebook. It is a `str`.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> "Log-likelihood" in fit.summary()
    True
    """

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self)}</pre>"


def summarise(
    title: str,
    facts: Mapping[str, str],
    variances: Mapping[str, float],
    dynamics: str,
    tables: Mapping[str, pd.DataFrame],
    notes: Sequence[str],
) -> Summary:
    lines = [title, "=" * _WIDTH]
    lines += [fill(f"{name:<20}{value}", _WIDTH, subsequent_indent=" " * 20) for name, value in facts.items()]
    if variances:
        lines += ["-" * _WIDTH, f"Variances of random effects ({dynamics})"]
        lines += [f"  {name:<18}{variance:.4g}" for name, variance in variances.items()]
    if tables := {name: table for name, table in tables.items() if len(table)}:
        table = pd.concat(tables, names=["time series"])
        lines += ["-" * _WIDTH, table.to_string(float_format="{:.4g}".format, max_rows=_MOST_ROWS)]
    if notes:
        lines += ["-" * _WIDTH, *(fill(note, _WIDTH) for note in notes)]
    return Summary("\n".join(lines))
