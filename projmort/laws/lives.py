"""Individual lifetimes, drawn from a law, a life table or a projected cohort."""

import numpy as np

from projmort import _arrays, limits
from projmort._arrays import Floats, Label, one_group, positions, seed_of
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError
from projmort.laws._shared import MOST_LIVES
from projmort.laws.law import Law
from projmort.lifetable.survival import age_reached
from projmort.lifetable.table import LifeTable
from projmort.valuation.measures import Measures

# More cumulative hazard than any draw can reach.
_UNREACHED = 128.0


def lifetimes(
    source: Law | LifeTable | MortalityData | Measures,
    count: int,
    *,
    age: int | None = None,
    year: int | None = None,
    group: Label | None = None,
    seed: int | None = None,
) -> Floats:
    """Draw the ages at death of individual lives.

    Parameters
    ----------
    source : Law, LifeTable, MortalityData, Projection or MortalityBasis
        Data give the period table of `year`. A projection or a basis gives the cohort aged `age` at the start of
        `year`.
    count : int
        The number of lives.
    age : int, optional
        Their age now: by default the source's youngest.
    year : int, optional
        By default the data's last year, or the first projected one.
    group : label, optional
        Needed if there are several.
    seed : int, optional
        Makes the draws repeatable.

    Returns
    -------
    ndarray
        Exact ages. From a projection, life i lives on path i modulo the number of paths, so that each column of
        `reshape(-1, paths)` is a portfolio that shares one future.

    Raises
    ------
    SettingError
        If a table stops with people still alive, or a law or a table is given a `year` or a `group`.
    LimitError
        If there are more than 50 million lives.

    Examples
    --------
    >>> import projmort as pm
    >>> law = pm.laws.Law("gompertz", {"B": 2e-5, "c": 1.1})
    >>> pm.laws.lifetimes(law, 4, age=65, seed=1).round(1)
    array([ 90.6,  79.5, 106.7,  80.9])
    """
    size, rng = _arrays.count("count", count), np.random.default_rng(seed_of(seed))
    limits.require("The number of lives", size, MOST_LIVES, "Draw them in batches, each with its own seed.")
    if isinstance(source, Law | LifeTable) and (year is not None or group is not None):
        raise SettingError("year and group apply only to data and projections.")
    if isinstance(source, Law):
        start = source._start(age)
        if source.name in ("gompertz", "makeham") and source.params.get("A", 0.0) >= 0:
            return _makeham(source, start, size, rng)
        source = source._table(start)
    elif isinstance(source, MortalityData):
        source = LifeTable.from_data(source, year=year, group=group)
    if isinstance(source, LifeTable):
        return _from_table(source, age, rng.standard_exponential(size))
    if isinstance(source, Measures):
        ages, log_rates = source._to_last_age(
            one_group(group, source.groups), source._year(year), age, "cohort"
        )
        return _on_paths(ages[0], np.exp(log_rates), size, rng)
    raise SettingError(
        f"Lifetimes come from one law, a life table, data or a projection, not {type(source).__name__}."
    )


def _makeham(law: Law, age: int, size: int, rng: np.random.Generator) -> Floats:
    """The earlier of a Gompertz death and an accidental one."""
    slope = np.log(law.params["c"])
    force = law.params["B"] * np.exp(slope * age)
    left: Floats = np.log1p(rng.standard_exponential(size) * (slope / force)) / slope
    if law.params.get("A", 0.0) > 0:
        np.minimum(left, rng.standard_exponential(size) / law.params["A"], out=left)
    return age + left


def _from_table(table: LifeTable, age: int | None, draws: Floats) -> Floats:
    table._require_whole()
    forces = table._forces
    start = 0 if age is None else int(positions("ages", [age], table.ages[: len(forces)])[0])
    return age_reached(table.ages[start:], forces[start:], draws)


def _on_paths(age: int, rates: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Invert each path's survival. `rates` has axes (age, path), and its last age lasts for ever."""
    span, paths = rates.shape
    forces = rates.T.ravel()
    totals = np.vstack([np.zeros(paths), np.cumsum(rates[:-1], axis=0)]).T
    draws = rng.standard_exponential((-(-size // paths), paths)).T
    # Set end to end, the paths make one rising list, and one search serves them all.
    offsets = 2 * _UNREACHED * np.arange(paths)[:, None]
    cells = np.searchsorted((np.minimum(totals, _UNREACHED) + offsets).ravel(), draws + offsets, "right") - 1
    ages: Floats = age + cells % span + np.maximum(draws - totals.ravel()[cells], 0.0) / forces[cells]
    return ages.T.ravel()[:size]
