"""Bases side by side, the change from one to another, and the CMI-style parameter that matches one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Floats, choice, count, number, some, whole_numbers
from projmort.bases.apci import ApciRates
from projmort.bases.central import best_estimate
from projmort.bases.cmi import model_behind
from projmort.bases.convergence import LARGEST_RATE
from projmort.data import strata
from projmort.data.grid import ONE_GROUP
from projmort.errors import ComparisonWarning, SettingError, warn
from projmort.lifetable.table import LifeTable
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import AdjustedRates, RebasedRates
from projmort.valuation.measures import Measures
from projmort.valuation.outcome import Outcome
from projmort.valuation.payments import Interest
from projmort.valuation.rates import DirectRates

MEASURES = ("life_expectancy", "annuity")


def compare(
    bases: Mapping[str, MortalityBasis],
    projection: Measures | None = None,
    *,
    ages: Iterable[int] = (65,),
    year: int | None = None,
    interest: Interest = 0.03,
) -> pd.DataFrame:
    """Cohort life expectancies and annuities on several bases, each with its percentile in a projection.

    Parameters
    ----------
    bases
        By name.
    projection
        Simulated futures to place the bases in. A basis of one population is set against each group of its sex.
    ages
        At the start of `year`.
    year
        By default the projection's first, or else the latest of the bases' first projected years.
    interest
        For the annuity of 1 a year in advance, as in `MortalityBasis.annuity`.

    Returns
    -------
    DataFrame
        Indexed by basis, group and age, with the columns `life_expectancy` and `annuity`. With a projection it also
        has `life_expectancy_percentile` and `annuity_percentile`: the percentage of paths with a lower value. A high
        one is prudent for pensions.

    Raises
    ------
    SettingError
        If a basis has several paths, or lacks an age or the year.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().total()
    >>> bases = {f"{rate:.0%}": pm.bases.cmi_style(data, long_term_rate=rate) for rate in (0.01, 0.02)}
    >>> bool(pm.bases.compare(bases)["annuity"].is_monotonic_increasing)
    True
    """
    if not isinstance(bases, Mapping) or not bases:
        raise SettingError("compare takes a mapping from names to bases, such as {'Last year': basis}.")
    for name, basis in bases.items():
        _require_basis(repr(name), basis)
    if projection is not None and (not isinstance(projection, Measures) or projection.path_count < 2):
        raise SettingError("projection must hold simulated paths, as the result of projmort.simulate does.")
    wanted = whole_numbers("ages", ages).tolist()
    year = _year(year, bases.values() if projection is None else [projection])
    paths = None if projection is None else _values(projection, wanted, year, interest)
    frames = {}
    for name, basis in bases.items():
        try:
            values = _values(basis, wanted, year, interest)[0]
        except SettingError as error:
            raise SettingError(f"In the basis {name!r}: ", error) from None
        labels, percentiles = list(basis.groups), np.empty((*values.shape[:-1], 0))
        if projection is not None and paths is not None:
            pairs = _counterparts(basis, projection)
            if lone := [place for place in range(len(labels)) if place not in pairs.values()]:
                warn(
                    f"The projection has no group of the same name and sex as {some([repr(labels[p]) for p in lone])} "
                    f"in the basis {name!r}, so that has no percentile.",
                    ComparisonWarning,
                )
            labels = [*(projection.groups[place] for place in pairs), *(labels[place] for place in lone)]
            values = values[[*pairs.values(), *lone]]
            percentiles = np.full(values.shape, np.nan)
            percentiles[: len(pairs)] = 100 * (paths[:, list(pairs)] < values[: len(pairs)]).mean(axis=0)
        columns = [*MEASURES, *(f"{measure}_percentile" for measure in MEASURES if paths is not None)]
        frames[name] = pd.DataFrame(
            np.concatenate([values, percentiles], axis=-1).reshape(-1, len(columns)),
            pd.MultiIndex.from_product([labels, wanted], names=["group", "age"]),
            columns,
        )
    frame = pd.concat(frames, names=["basis"])
    synthetic = any(each.settings["synthetic"] for each in [*bases.values(), projection] if each is not None)
    frame.attrs.update(year=year, interest=interest, synthetic=synthetic)
    return frame


def analysis_of_change(
    old: MortalityBasis,
    new: MortalityBasis,
    *,
    ages: Iterable[int] = (65,),
    year: int | None = None,
    interest: Interest = 0.03,
) -> pd.DataFrame:
    """The change in cohort life expectancies and annuities between two bases, split into base table and improvements.

    The base table goes first: the new rates of the later base year take the place of the old ones for that year, and
    the old improvements run on from them. The rest of the change is that of the improvements.

    Parameters
    ----------
    old, new
        `old` has the groups of `new`, or one population for each sex.
    ages, year, interest
        As in `compare`.

    Returns
    -------
    DataFrame
        Indexed by measure, group and age. The columns `old`, `base_table` and `improvements` add up to `new`.

    Raises
    ------
    SettingError
        If a group of `new` has no counterpart in `old`.

    Examples
    --------
    >>> import projmort as pm
    >>> old = pm.bases.cmi_style(pm.datasets.synthetic_deciles().total(), long_term_rate=0.015)
    >>> change = pm.bases.analysis_of_change(old, old.adjusted(multiplier=0.9))
    >>> bool((change["base_table"] > 20 * change["improvements"].abs()).all())
    True
    """
    _require_basis("old", old)
    _require_basis("new", new)
    wanted, year = whole_numbers("ages", ages).tolist(), _year(year, [old, new])
    switch = min(max(old.base_year, new.base_year), year)
    before = _on_groups(old, new, _every_counterpart(old, new))
    first, middle, last = (
        np.moveaxis(_values(each, wanted, year, interest)[0], -1, 0).ravel()
        for each in (before, _on_tables(before, new, switch), new)
    )
    frame = pd.DataFrame(
        {"old": first, "base_table": middle - first, "improvements": last - middle, "new": last},
        pd.MultiIndex.from_product([MEASURES, new.groups, wanted], names=["measure", "group", "age"]),
    )
    synthetic = bool(old.settings["synthetic"] or new.settings["synthetic"])
    frame.attrs.update(year=year, base_year=switch, interest=interest, synthetic=synthetic)
    return frame


def implied(
    basis: MortalityBasis,
    target: MortalityBasis | Projection,
    parameter: Literal["long_term_rate", "initial_addition"] = "long_term_rate",
    *,
    level: float | None = None,
    age: int = 65,
    year: int | None = None,
    interest: Interest | None = None,
    rebase: bool = False,
) -> pd.Series[float]:
    """The long-term rate or initial addition at which a CMI-style basis matches another basis, or a quantile.

    Parameters
    ----------
    basis
        From `cmi_style`, with the target's groups or one population for each sex. Its other settings stay as they are.
    target
        A basis or a projection.
    parameter
        The one to find.
    level
        For a projection: the quantile of the value, by default its median. A high level means long lives.
    age, year
        Of the life whose value is matched. The year is by default the later first projected one.
    interest
        If given, annuities are matched, and otherwise cohort life expectancies.
    rebase
        Put the CMI-style improvements on each target group's own base table first, so that only improvements are
        compared. That is the sense in which a group "is worth an addition of 0.4%".

    Returns
    -------
    Series
        By the target's group. It is NaN, with a warning, where no rate within 10% a year will do.

    Raises
    ------
    SettingError
        If `basis` is not CMI-style, or a target group has no counterpart in it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().total()
    >>> low, high = (pm.bases.cmi_style(data, long_term_rate=rate) for rate in (0.01, 0.02))
    >>> pm.bases.implied(low, high).round(6).tolist()
    [0.02]
    """
    from scipy.optimize import brentq

    choice("parameter", parameter, ["long_term_rate", "initial_addition"])
    model_behind(basis)
    if not isinstance(target, Projection):
        _require_basis("target", target)
        if level is not None:
            raise SettingError(
                "level is a quantile of a projection, and the target is a basis. Leave it out."
            )
    level = 0.5 if level is None else number("level", level, 0, 1)
    ages, year = [count("age", age, 0)], _year(year, [basis, target])
    aims = _outcome(target, ages, year, interest).quantiles([level]).to_numpy()[:, 0]
    trial = _on_groups(basis, target, _every_counterpart(basis, target))
    if rebase:
        central = best_estimate(target) if isinstance(target, Projection) else target
        trial = _on_tables(trial, central, min(max(basis.base_year, central.base_year), year))

    def miss(rate: float, one: MortalityBasis, aim: float) -> float:
        moved = replace(one, _rates=_with_parameter(one._rates, parameter, rate))
        return float(_outcome(moved, ages, year, interest).paths().item() - aim)

    found = pd.Series(np.nan, pd.Index(target.groups, name="group"), name=parameter)
    for place, (label, aim) in enumerate(zip(target.groups, aims, strict=True)):
        given = trial.select(groups=[label]), aim
        if miss(-LARGEST_RATE, *given) < 0 < miss(LARGEST_RATE, *given):
            found.iloc[place] = brentq(miss, -LARGEST_RATE, LARGEST_RATE, given, xtol=1e-9)
    if found.isna().any():
        advice = [] if rebase else [" To compare improvements alone, give ", Argument("rebase", True), "."]
        lacking = some([repr(label) for label in found.index[found.isna()]])
        warn(
            Message(
                f"No {parameter.replace('_', ' ')} within {LARGEST_RATE:.0%} a year matches {lacking}.",
                *advice,
            ),
            ComparisonWarning,
        )
    return found


def _with_parameter(rates: DirectRates, name: str, value: float) -> DirectRates:
    if isinstance(rates, ApciRates):
        return replace(rates, **{name: np.full(len(rates.alpha), value)})  # type: ignore[arg-type]
    assert isinstance(rates, AdjustedRates | RebasedRates)
    return replace(rates, source=_with_parameter(rates.source, name, value))


def _require_basis(name: str, basis: object) -> None:
    if not isinstance(basis, MortalityBasis):
        raise SettingError(f"{name} must be a MortalityBasis, not {type(basis).__name__}.")
    if basis.path_count > 1:
        raise SettingError(f"{name} holds {basis.path_count:,} paths. Give a basis of one.")


def _year(year: int | None, sources: Iterable[Measures]) -> int:
    return max(int(each.years[0]) for each in sources) if year is None else count("year", year, 0)


def _outcome(source: Measures, ages: list[int], year: int, interest: Interest | None) -> Outcome:
    if interest is None:
        return source.life_expectancy(ages=ages, years=[year], basis="cohort")
    return source.annuity(ages=ages, years=[year], interest=interest)


def _values(source: Measures, ages: list[int], year: int, interest: Interest) -> Floats:
    """With axes (path, group, age, measure)."""
    return np.stack(
        [_outcome(source, ages, year, each).paths()[:, :, 0] for each in (None, interest)], axis=-1
    )


def _counterparts(basis: Measures, other: Measures) -> dict[int, int]:
    """For each group of `other` that has one, the place in `basis` of the same group, or else of a whole population."""
    own, theirs = (
        list(
            zip(
                strata.sexes_of(each.groups, each._sex), strata.groups_of(each.groups, each._sex), strict=True
            )
        )
        for each in (basis, other)
    )
    pairs = {}
    for place, (sex, group) in enumerate(theirs):
        alike = {str(name): at for at, (its, name) in enumerate(own) if its == sex or None in (its, sex)}
        sure = sex is not None or basis._sex != strata.BOTH
        if sure and (at := alike.get(str(group), alike.get(ONE_GROUP))) is not None:
            pairs[place] = at
    return pairs


def _every_counterpart(basis: Measures, other: Measures) -> list[int]:
    pairs = _counterparts(basis, other)
    if lacking := [repr(label) for place, label in enumerate(other.groups) if place not in pairs]:
        raise SettingError(
            f"The first basis has nothing of the same name and sex as {some(lacking)}: its groups are "
            f"{some(list(map(repr, basis.groups)))}, of sex {basis._sex}. Use select() to keep those that both have."
        )
    return list(pairs.values())


def _on_groups(basis: MortalityBasis, other: Measures, places: list[int]) -> MortalityBasis:
    rates = AdjustedRates.choosing(basis._rates, places)
    return replace(basis, groups=other.groups, _rates=rates, _sex=other._sex)


def _on_tables(basis: MortalityBasis, other: MortalityBasis, year: int) -> MortalityBasis:
    """The improvements of `basis` on the rates that `other`, which has the same groups, has in this year."""
    ages, years = other._rates.ages, range(year, year + 1)
    for each in (basis, other):
        each._years(years)
    tables = tuple(
        LifeTable.from_rates(other._rates.rates(group, ages, years)[:, 0, 0], ages=ages)
        for group in range(len(other.groups))
    )
    return replace(basis, _rates=RebasedRates(basis._rates, tables, year))
