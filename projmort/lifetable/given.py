"""From the columns that a user or a publisher gives to a whole table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from projmort._arrays import Floats, Ints, spans
from projmort.errors import DataError
from projmort.lifetable import ending
from projmort.lifetable.checks import checked_columns, interval_widths, warn_of_infants
from projmort.lifetable.closure import Kannisto
from projmort.lifetable.rules import Rule, complete


def completed(
    columns: Mapping[str, ArrayLike],
    ages: Iterable[int] | None,
    open_ended: bool | None,
    rule: Rule,
    sex: str | None,
) -> tuple[Ints, Floats, dict[str, Floats], Mapping[str, object]]:
    """The ages, the widths, every column, and the settings of any closure that the open interval needed."""
    given, lower = checked_columns(columns, ages)
    given, lower = ending.cut_at_certain_death(given, lower)
    banded = bool(np.any(np.diff(lower) > 1))
    # A q of 1 at the last of single ages is a limiting age, unless the caller says that it is more.
    wide = bool(open_ended) or banded
    if open_ended is None:
        open_ended = "qx" not in given or bool(given["qx"][-1] == 1)
    if open_ended and given["mx" if "mx" in given else "qx"][-1] <= 0:
        raise DataError(f"Nobody dies in the open interval from age {lower[-1]}. Give it a rate above 0.")
    if open_ended and "qx" in given and given["qx"][-1] < 1:
        raise DataError(f"In an open interval qx is 1, not {given['qx'][-1]:g}. Pass open_ended=False.")
    widths = interval_widths(lower, open_ended)
    if "ax" in given and np.any(given["ax"] > widths):
        raise DataError(f"ax is longer than its interval at ages {spans(lower[given['ax'] > widths])}.")
    full = complete(given, lower, widths, rule, sex)
    closure: Mapping[str, object] = {}
    if open_ended:
        unsaid = "mx" not in given and ending.stated_years_left(given, full["lx"][-1]) is None
        reaching = full["lx"][-1] / full["lx"][0]
        if not (unsaid and wide and reaching > 0):
            ending.warn_of_doubtful_end(full, lower, limiting=unsaid)
        elif years_left := ending.estimated_years_left(full["mx"], lower, widths, reaching):
            full = complete(given, lower, widths, rule, sex, years_left)
            closure = Kannisto().settings
    warn_of_infants(full, lower, widths, rule if "ax" not in given else None)
    return lower, widths, full, closure
