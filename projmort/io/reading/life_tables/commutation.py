"""Commutation columns, which share their letters with those of a life table.

With v the discount factor, D = v^x l and C = v^(x+1) d; N and M are their sums over the ages from x, and S and R
the sums of those. A = M/D and a = N/D are the values of an assurance and an annuity. D, N and M fall with age
throughout adult life, as the deaths d and the central rate m never do.
"""

import re
from dataclasses import replace

import pandas as pd

from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Texts
from projmort.io.reading.tables import numbers
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import Heading, Vocabulary


def _letter(heading: Heading) -> str:
    """The D of 'Dx', 'D(x)' or 'D_x male'."""
    match = re.search(r"(?<![^\W_])([A-Za-z])[ _(\[]?[xX](?![^\W_])", heading.name)
    return match[1] if match else ""


def _by_adult_age(texts: Texts, ages: Texts) -> "pd.Series[float]":
    lower = [(labels.age_of(text) or (0,))[0] for text in ages]
    # The mark under which most cells are numbers: the values are only compared here, and not kept.
    readings = [pd.Series([numbers.number(text, mark) for text in texts], lower, float) for mark in ".,"]
    values = max(readings, key=lambda reading: reading.count()).dropna()
    return values[values.index >= 15].groupby(level=0).median()


def _falls(values: "pd.Series[float]") -> bool:
    return len(values) > 2 and values.is_monotonic_decreasing and values.iloc[0] > max(values.iloc[-1], 1)


def left_out(table: Table, vocabulary: Vocabulary, notes: Notes) -> Table:
    """The table without any commutation, assurance and annuity columns."""
    ages = next((texts for heading, texts in table.labels if heading.role == "age"), None)
    columns = table.labels + table.values
    letters = {_letter(heading) for heading, _ in columns}
    if ages is None or not letters & {"D", "N", "M"}:
        return table
    values = {
        id(heading): _by_adult_age(texts[:5000], ages[:5000])
        for heading, texts in columns
        if _letter(heading) in ("D", "N", "M", "a")
    }
    falling = [h for h, _ in columns if _letter(h) in ("D", "N", "M") and _falls(values[id(h)])]
    # In a table of the very old the deaths fall too, so a lone D must start younger.
    if not any(
        _letter(h) == "M" or (_letter(h) == "D" and values[id(h)].index[0] < 70) for h in falling
    ) and (not {"D", "N"} <= set(map(_letter, falling))):
        return table
    dropped = [
        heading
        for heading, _ in columns
        if heading in falling
        or _letter(heading) in ("C", "R", "S", "A")
        or (_letter(heading) == "a" and _falls(values[id(heading)]))
    ]
    names = some([repr(heading.name) for heading in dropped], 10)
    rest = replace(
        table,
        labels=[column for column in table.labels if column[0] not in dropped],
        values=[column for column in table.values if column[0] not in dropped],
    )
    if not rest.values or any(heading.name in vocabulary.columns.values() for heading in dropped):
        raise DataError(
            f"In {table.sheet.source}, {names} are commutation or annuity columns, which hold interest as well "
            "as mortality. Give the table's own qx or lx."
        )
    notes.add(f"In {table.sheet.source}, the commutation and annuity columns {names} were not used.")
    return rest
