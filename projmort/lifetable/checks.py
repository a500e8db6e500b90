"""What a life table asks of its ages and columns."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, some, spans, whole_numbers
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.lifetable.rules import COLUMNS, Rule

_OLDEST = 200
_OLDEST_LIKELY = 130
_NEVER_SO_DEADLY = 80


def checked_columns(
    columns: Mapping[str, ArrayLike], ages: Iterable[int] | None
) -> tuple[dict[str, Floats], Ints]:
    """Copies of the columns, with qx worked out from lx if there is neither it nor mx, and the ages."""
    given: dict[str, Floats] = {}
    if not isinstance(columns, Mapping | pd.DataFrame):
        raise SettingError(f"columns must be a dict or a DataFrame, not {type(columns).__name__}.")
    named = dict(columns)
    own_ages = named.pop("age", None)
    if ages is None:
        ages = _indexed_ages(named.values()) if own_ages is None else np.ravel(own_ages).tolist()
    for name, values in named.items():
        if name not in COLUMNS:
            raise SettingError(f"A life table has no column {name!r}: it has {', '.join(COLUMNS)}.")
        try:
            given[name] = np.array(values, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise DataError(f"{name} must hold numbers only: {error}.") from None
    if not given.keys() & {"mx", "qx", "lx"}:
        raise DataError("A life table needs one of mx, qx and lx.")
    size = next(iter(given.values())).size
    if not size or any(values.shape != (size,) for values in given.values()):
        raise DataError("Each column of a life table must be a list with one value for each age.")
    listed = list(ages) if isinstance(ages, Iterable) and not isinstance(ages, str | range) else ages
    ordered = whole_numbers("ages", range(size) if listed is None else listed)
    if len(ordered) != size or (listed is not None and not np.array_equal(ordered, list(listed))):
        raise DataError(f"ages must rise, with one for each of the {size} values.")
    if ordered[0] < 0 or ordered[-1] > _OLDEST:
        raise DataError(f"ages must lie between 0 and {_OLDEST}, but are {spans(ordered)}.")
    for name, values in given.items():
        bad = ~np.isfinite(values) | (values < 0) | (values > (1 if name == "qx" else np.inf))
        if bad.any():
            raise DataError(
                f"{name} must be {'between 0 and 1' if name == 'qx' else 'finite and not negative'}, but at "
                f"ages {spans(ordered[bad])} it is {some(values[bad].tolist(), 3)}."
            )
    if "mx" in given and np.any(high := (given["mx"] > 1) & (ordered > 0) & (ordered < _NEVER_SO_DEADLY)):
        warn(f"mx is above 1 at ages {spans(ordered[high])}. If it is per 1,000, divide it.", DataWarning)
    if "lx" in given:
        alive = given["lx"]
        if alive[0] <= 0 or np.any(np.diff(alive) > 0):
            raise DataError("lx must start above zero and never rise with age.")
        if not given.keys() & {"mx", "qx"}:
            # Without dx, nothing says how many outlive the last age, so all die in it.
            deaths = given.get("dx", alive - np.r_[alive[1:], 0.0])
            given["qx"] = np.minimum(np.divide(deaths, alive, out=np.ones(size), where=alive > 0), 1.0)
    return given, ordered


def _indexed_ages(columns: Iterable[object]) -> list[int] | None:
    """The ages in a Series' index, if it says that they are ages."""
    index = next((column.index for column in columns if isinstance(column, pd.Series)), None)
    if index is None or index.empty:
        return None
    for name in index.names:
        if str(name).lower() == "age":
            return index.get_level_values(str(name)).tolist()
    if (
        index.dtype.kind == "i"
        and index.max() <= _OLDEST_LIKELY
        and index.tolist() != list(range(len(index)))
    ):
        warn(
            f"The ages are taken to start at 0, though the index is {spans(index)}. Pass ages=.", DataWarning
        )
    return None


def interval_widths(ages: Ints, open_ended: bool) -> Floats:
    """Each interval runs to the next age. A closed last one is as wide as the one before."""
    steps = np.diff(ages).astype(np.float64)
    return np.append(steps, np.inf if open_ended else steps[-1] if steps.size else 1.0)


def require_adjoining(ages: Ints, widths: Floats) -> None:
    gaps = np.diff(ages) != widths[:-1]
    if gaps.any():
        raise DataError(f"A life table needs every age, but there is a gap after {spans(ages[:-1][gaps])}.")


def warn_of_infants(columns: Mapping[str, Floats], ages: Ints, widths: Floats, rule: Rule | None) -> None:
    """A constant force spreads the deaths of a band such as 0-4 evenly, which matters where they are many."""
    if rule == "constant-force" and ages[0] == 0 and 1 < widths[0] <= 15 and columns["qx"][0] > 0.01:
        warn(
            Message(
                f"Most deaths at ages 0-{widths[0] - 1:.0f} are of infants, but a constant force spreads them "
                "over the band. Pass ",
                Argument("rule", "hmd"),
                ".",
            ),
            DataWarning,
        )
