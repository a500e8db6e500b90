"""Bases from published tables and improvement scales.

With f the scale,  q[x, t] = q[x, base year] times the product of (1 - f[x, s]) for s from base year + 1 to t.

An MP-style scale leaves its rates of year Y for the long-term rates L, half by age and half by cohort. With
cubic(a, b, h, n) = b + (a - b) W(h, n), W as in `convergence.py`, and x0 = x - h,

    f[x, Y + h] = (cubic(f[x, Y], L[x], h, 10) + cubic(f[x0, Y], L[x0 + 20], h, 20)) / 2.

That form was inferred from the Society of Actuaries' Scale MP-2020, whose projected rates it reproduces.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, count, spans
from projmort.bases._shared import HORIZON, years_after
from projmort.bases.convergence import improvement_rate
from projmort.data import strata
from projmort.data.grid import ONE_GROUP
from projmort.data.labels import sex_of
from projmort.errors import DataError, ProjectionWarning, SettingError, warn
from projmort.lifetable.scale import ImprovementScale
from projmort.lifetable.table import LifeTable
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import (
    TAPER,
    TableRates,
    Tables,
    base_tables,
    for_each_group,
    labels_of,
    remaining,
    year_of,
)

_EARLIEST_YEAR, _LATEST_YEAR = 1500, 2500
# A scale that stops below this age leaves too much of a lifetime to its last rate.
_LOWEST_TOP_AGE = 90
_LONGEST_CONVERGENCE = 100


def from_table(table: Tables, *, base_year: int | None = None) -> MortalityBasis:
    """A table without improvements: the same q in every year.

    Parameters
    ----------
    table
        A period table in single ages that runs to the end of life, or a mapping to such tables from sex, group or
        labels such as "female: 5".
    base_year
        By default the year that the tables state, or else last year. The rates do not depend on it, but a
        valuation that names no year takes the one after it.

    Returns
    -------
    MortalityBasis
        With a group for each table, and the same rates in every year.

    Raises
    ------
    SettingError
        If a table has bands, is a cohort's, or stops with many still alive.

    Examples
    --------
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles().total()).close()
    >>> basis = pm.bases.from_table(table)
    >>> bool(basis.q(age=65, year=2020) == basis.q(age=65, year=2050))
    True
    """
    groups, sex, tables = _by_group(table)
    if base_year is None:
        try:
            base_year = year_of(tables)
        except SettingError:
            base_year = date.today().year - 1
    rates = TableRates(tables, (), _checked_year(base_year))
    return _basis(rates, groups, sex, _EARLIEST_YEAR, HORIZON, f"table {labels_of(tables)}, no improvements")


def from_scale(
    table: Tables,
    scale: ImprovementScale | Mapping[Label, ImprovementScale],
    *,
    base_year: int | None = None,
    horizon: int = HORIZON,
) -> MortalityBasis:
    """A table with a published improvement scale, applied by calendar year.

    Years after the scale's last repeat that year's rates, and ages above its last repeat that age's. The basis
    starts at the youngest age that table and scale share.

    Parameters
    ----------
    table
        As in `from_table`.
    scale
        From `projmort.read_improvement_scale`: one for all, or a mapping from sex or group.
    base_year
        The year of the table's rates. It may be left out if the tables state it.
    horizon
        The years after `base_year` that tables show. Lives are followed past it to their end.

    Returns
    -------
    MortalityBasis
        With a group for each table.

    Raises
    ------
    SettingError
        If the table's year is unknown, or the table is unfit as in `from_table`.
    DataError
        If table and scale share no ages, or the scale starts too late for the table's year.

    Examples
    --------
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles().total()).close()
    >>> scale = pm.bases.ImprovementScale(rates=[0.01] * 121, ages=range(121))
    >>> basis = pm.bases.from_scale(table, scale)
    >>> round(float(basis.q(age=65, year=2021) / basis.q(age=65, year=2019)), 4)
    0.9801
    """
    groups, sex, tables = _by_group(table)
    scales = tuple(for_each_group("scale", scale, groups, sex))
    year = year_of(tables) if base_year is None else _checked_year(base_year)
    first_year = _EARLIEST_YEAR
    for own, each, own_sex in zip(tables, scales, strata.sexes_of(groups, sex), strict=True):
        _check_overlap(own, each, year)
        if own_sex in strata.SEXES and each.sex in strata.SEXES and each.sex != own_sex:
            warn(f"The table is {own_sex} but its scale is {each.sex}.", ProjectionWarning)
        first_year = max(first_year, year - HORIZON if each.years is None else int(each.years[0]) - 1)
    method = f"table {labels_of(tables)} with scale {labels_of(scales)}".replace("scale Scale", "Scale")
    return _basis(TableRates(tables, scales, year), groups, sex, first_year, horizon, method)


def mp_style(
    scale: ImprovementScale,
    *,
    last_year: int,
    long_term_rate: float | Mapping[int, float],
    convergence: int = 10,
    cohort_convergence: int = 20,
) -> ImprovementScale:
    """A scale's history, carried forward to your own long-term rates in the manner of the MP scales.

    Each later rate is the mean of two cubic paths to the long-term rate: one at a fixed age, and one along the cohort.

    Parameters
    ----------
    scale
        By age and year.
    last_year
        The last year that is kept as it stands. For MP-2020 it is 2016.
    long_term_rate
        A mapping from age to rate, which is interpolated linearly: MP-2020 has
        {62: 0.0135, 80: 0.011, 95: 0.004, 115: 0}. One number holds to age 85, and falls to zero at 110.
    convergence, cohort_convergence
        The years that the two paths take.

    Returns
    -------
    ImprovementScale
        Up to the year in which both paths have ended.

    Raises
    ------
    SettingError
        If the scale lacks `last_year`, or a rate looks like a percentage.

    Examples
    --------
    >>> import projmort as pm
    >>> scale = pm.bases.ImprovementScale(rates=[[0.03]] * 101, ages=range(20, 121), years=[2020])
    >>> pm.bases.mp_style(scale, last_year=2020, long_term_rate=0.01).to_frame().loc[65, 2040].item()
    0.01
    """
    if not isinstance(scale, ImprovementScale) or scale.years is None:
        raise SettingError("mp_style takes a scale by age and year, from projmort.read_improvement_scale.")
    if count("last_year", last_year, 0) not in scale.years:
        raise SettingError(
            f"last_year must be one of the scale's years, {spans(scale.years)}, not {last_year}."
        )
    by_age = (
        long_term_rate if isinstance(long_term_rate, Mapping) else {TAPER[0]: long_term_rate, TAPER[1]: 0.0}
    )
    knots = sorted(
        (count("Each age of long_term_rate", age, 0), improvement_rate("long_term_rate", rate))
        for age, rate in by_age.items()
    )
    periods = count("convergence", convergence), count("cohort_convergence", cohort_convergence)
    if not knots or max(periods) > _LONGEST_CONVERGENCE:
        raise SettingError(
            f"mp_style needs a long-term rate, and periods of at most {_LONGEST_CONVERGENCE} years."
        )

    def cubic(start: Ints, end: Ints, period: Ints) -> Floats:
        initial = scale._at(start.ravel(), np.array([last_year])).reshape(start.shape)
        target = np.interp(end, *np.array(knots).T)
        return np.asarray(target + (initial - target) * remaining(steps, period.astype(np.float64)))

    ages, steps = scale.ages[:, None], np.arange(1, max(periods) + 1)
    then = ages - steps
    # A cohort that reaches the last age sooner converges by then.
    sooner = np.minimum(periods[1], scale.ages[-1] - then)
    future = (
        cubic(ages, ages, np.array(periods[0])) + cubic(then, then + np.maximum(sooner, steps), sooner)
    ) / 2
    kept = scale.years <= last_year
    chosen = {"long_term_rate": dict(knots), "convergence": periods[0], "cohort_convergence": periods[1]}
    return replace(
        scale,
        rates=np.hstack([scale.rates[:, kept], future]),
        years=np.r_[scale.years[kept], last_year + steps],
        label=f"{scale.label or 'A scale'} to {last_year}, then MP-style",
        settings={**scale.settings, "last_year": int(last_year), **chosen},
    )


def _checked_year(year: int) -> int:
    if count("base_year", year, _EARLIEST_YEAR) > _LATEST_YEAR:
        raise SettingError(f"base_year must be a calendar year, such as 2012, not {year}.")
    return int(year)


def _by_group(given: Tables) -> tuple[tuple[Label, ...], str | None, tuple[LifeTable, ...]]:
    """The labels, the sex and the tables. Keys that all name a sex make a basis of both sexes."""
    tables = dict(given) if isinstance(given, Mapping) else {ONE_GROUP: given}
    if not tables or not all(isinstance(key, str | int | np.integer) for key in tables):
        raise SettingError("table must be a LifeTable, or map at least one sex or group to a LifeTable.")
    keys = [str(key).partition(": ") for key in tables]
    sexes = [sex_of(key[0]) for key in keys]
    # Groups lettered A, B, ... include an F, and one of two called M and F is a sex only beside the other.
    if set(sexes) == set(strata.SEXES) or {key[0] for key in keys} <= set(strata.SEXES):
        labels: list[Label] = [
            strata.label_of(str(one), key[2] or ONE_GROUP) for one, key in zip(sexes, keys, strict=True)
        ]
        sex: str | None = strata.BOTH
    else:
        labels = [key if isinstance(key, str) else int(key) for key in tables]
        stated = {getattr(table, "sex", None) for table in tables.values()}
        sex = stated.pop() if len(stated) == 1 else None
    if len(set(map(str, labels))) < len(labels):
        raise SettingError("table names a sex or group twice. Keep one table for each.")
    by_label = dict(zip(labels, tables.values(), strict=True))
    if sex == strata.BOTH:
        labels.sort(key=lambda label: str(label).startswith("male"))
    return tuple(labels), sex, base_tables(by_label, labels, sex, "table", spread=True)


def _check_overlap(table: LifeTable, scale: ImprovementScale, year: int) -> None:
    if not isinstance(scale, ImprovementScale):
        raise SettingError(
            "scale must come from projmort.read_improvement_scale, or map sexes or groups to such scales, not "
            f"{type(scale).__name__}."
        )
    if scale.ages[-1] < table.ages[0] or scale.ages[0] >= table.ages[-1]:
        raise DataError(
            f"The table (ages {spans(table.ages)}) and the scale (ages {spans(scale.ages)}) do not overlap. "
            "Give a scale for the table's ages."
        )
    if scale.years is not None and scale.years[0] > year + 1:
        raise DataError(
            f"The table is of {year}, but the scale starts in {scale.years[0]}, so the improvements of "
            f"{spans(range(year + 1, scale.years[0]))} are unknown. Give a scale that starts by {year + 1}. If the "
            "table's rates are really those of a later year, give that as ",
            Argument("base_year"),
            ".",
        )
    if scale.ages[-1] < _LOWEST_TOP_AGE and scale.rates[-1].any():
        warn(
            f"The scale stops at age {scale.ages[-1]}, and its rates there are used at all older ages. That may "
            "overstate their improvement.",
            ProjectionWarning,
        )


def _choices(scale: ImprovementScale) -> str:
    names = ("last_year", "long_term_rate", "convergence", "cohort_convergence")
    return ", ".join(f"{name} {scale.settings[name]}" for name in names if name in scale.settings)


def _basis(
    rates: TableRates, groups: tuple[Label, ...], sex: str | None, first_year: int, horizon: int, method: str
) -> MortalityBasis:
    sources: list[LifeTable | ImprovementScale] = [*rates.tables, *rates.scales]
    files = dict.fromkeys(str(each.settings["source"]) for each in sources if "source" in each.settings)
    closures = dict.fromkeys(str(table.settings.get("closure", "the table's own")) for table in rates.tables)
    return MortalityBasis(
        groups=groups,
        years=years_after(rates.year, horizon),
        base_year=rates.year,
        settings={
            "model": "table",
            "method": method,
            "base": labels_of(rates.tables),
            "scale": labels_of(rates.scales) or None,
            "scale_choices": "; ".join(dict.fromkeys(filter(None, map(_choices, rates.scales)))) or None,
            "files": ", ".join(files) or None,
            "base_year": rates.year,
            "closure": ", ".join(closures),
            "synthetic": any(each.synthetic for each in sources),
        },
        _rates=rates,
        _first_year=first_year,
        _sex=sex,
    )
