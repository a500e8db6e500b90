"""From data to the selection model, by the exact recursion."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort._arrays import Floats, Ints, Label, choice, frozen, positions, spans
from projmort._stored import ReadOnly
from projmort.data.mortality_data import MortalityData
from projmort.data.strata import sexes_of
from projmort.errors import DataError, SettingError
from projmort.frailty import recursion
from projmort.frailty.selection import ByGroup, Selection, by_group, recorded
from projmort.laws.crude import as_data, closed_single_ages, filled_rates, require_every_year
from projmort.lifetable.table import LifeTable

_MODEL = "The selection model"

# Hansen's shape and scale of the gamma frailty.
_PUBLISHED = {"male": (1.43, 84.91), "female": (1.46, 70.54)}

_Source = MortalityData | LifeTable


def fit(
    data: _Source | Sequence[_Source],
    *,
    shape: ByGroup | None = None,
    scale: ByGroup | None = None,
    ageing: ArrayLike | Callable[[Ints], ArrayLike] | None = None,
    base_year: int | None = None,
    history: Literal["stationary", "unselected"] = "stationary",
) -> Selection:
    """Recover the period factor of Hansen's model of heterogeneity and selection.

    Parameters
    ----------
    data : MortalityData or LifeTable, or a list of them
        In single ages and consecutive years. The members of a list, such as men and women, become groups.
    shape, scale : float or mapping, optional
        Of the gamma frailty, for all, or by sex or group: by default Hansen's for the sex. Only the shape affects
        trends and projections.
    ageing : array_like or callable, optional
        The curve eta, as a value for each age or a function of age. By default it is the rising curve nearest to
        the mean log hazard.
    base_year : int, optional
        Later years are left out.
    history : {"stationary", "unselected"}
        What cohorts had lived through when the data begin: the first year's rates, or no selection at all.

    Returns
    -------
    Selection
        Its rates are the crude ones, with half a death in a cell that has none.

    Raises
    ------
    DataError
        If the ages are banded, the ages or years have gaps, or the members of a list do not match.
    SettingError
        If there is no `shape` and the sex is neither male nor female.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> pm.frailty.fit(data)
    <Selection (synthetic data): 3 group(s), years 2001-2019, ages 60-89, shape 1.43, history stationary>
    """
    choice("history", history, ("stationary", "unselected"))
    joined, sexes = _joined(list(data) if isinstance(data, list | tuple) else [data])
    if base_year is not None:
        joined = joined.select(years=joined.years[: positions("years", [base_year], joined.years)[0] + 1])
    require_every_year(joined, _MODEL)
    groups = joined.groups
    published = [_PUBLISHED.get(sex or "") for sex in sexes]
    if shape is None:
        if not all(published):
            raise SettingError(
                "The frailty has a default shape only for males or females. Give shape=, such as 1.43."
            )
        shape = {group: pair[0] for group, pair in zip(groups, published, strict=True) if pair}
    shapes = by_group("shape", shape, joined, 0.01, 1e12)
    if scale is None:
        # Without a published scale, the mean frailty at birth is 1.
        defaults = [pair[1] if pair else 1 / one for pair, one in zip(published, shapes.ravel(), strict=True)]
        scale = dict(zip(groups, defaults, strict=True))
    scales = by_group("scale", scale, joined, 0.0, np.inf)

    rates = filled_rates(joined)
    first = recursion.stationary(rates[:, 0]) * (history == "stationary")
    behind = recursion.behind(rates, first)
    strain = recursion.strain_from(rates, behind, shapes)
    return Selection(
        data=joined,
        settings=ReadOnly(
            model="selection",
            shape=recorded(shapes, groups),
            scale=recorded(scales, groups),
            ageing="derived" if ageing is None else "given",
            base_year=int(joined.years[-1]),
            history=history,
            half_deaths=int(np.sum(joined.rates == 0)),
            sex=joined.sex,
            synthetic=joined.synthetic,
        ),
        _shape=shapes,
        _scale=scales,
        _log_ageing=frozen(_log_ageing(ageing, joined.ages, strain - np.log(scales))),
        _rates=frozen(rates),
        _behind=frozen(behind),
        _strain=frozen(strain),
    )


def _joined(sources: Sequence[object]) -> tuple[MortalityData, list[str | None]]:
    """The sources as the groups of one data set, and each group's sex."""
    parts = []
    for source in sources or [None]:
        if not isinstance(source, MortalityData | LifeTable):
            raise SettingError(f"{_MODEL} takes MortalityData or a LifeTable, not {type(source).__name__}.")
        parts.append(closed_single_ages(as_data(source) if isinstance(source, LifeTable) else source, _MODEL))
    first = parts[0]
    sexes = [
        sex or str(group).lower()
        for part in parts
        for group, sex in zip(part.groups, sexes_of(part.groups, part.sex), strict=True)
    ]
    if len(parts) == 1:
        return first, list(sexes)
    if not all(
        np.array_equal(part.ages, first.ages) and np.array_equal(part.years, first.years) for part in parts
    ):
        raise DataError("The data sets must have the same ages and years. Use select() on each.")
    mixed = len({part.sex for part in parts}) > 1
    groups: list[Label] = []
    for part in parts:
        if not mixed:
            groups += part.groups
        else:
            alone = all(len(one.groups) == 1 for one in parts) and len(set(sexes)) == len(sexes)
            groups += [str(part.sex) if alone else f"{part.sex} {group}" for group in part.groups]
    if len(set(map(str, groups))) < len(groups):
        raise DataError("The data sets cannot be told apart: they must differ in sex or in group labels.")
    joined = replace(
        first,
        deaths=np.concatenate([part.deaths for part in parts]),
        exposure=np.concatenate([part.exposure for part in parts]),
        groups=tuple(groups),
        sex=None if mixed else first.sex,
        synthetic=any(part.synthetic for part in parts),
    )
    return joined, list(sexes)


def _log_ageing(ageing: ArrayLike | Callable[[Ints], ArrayLike] | None, ages: Ints, logs: Floats) -> Floats:
    if ageing is None:
        from scipy.optimize import isotonic_regression

        return np.array(isotonic_regression(logs.mean(axis=(0, 1))).x, dtype=np.float64)
    given = (
        ageing.reindex(ages)
        if isinstance(ageing, pd.Series)
        else ageing(ages)
        if callable(ageing)
        else ageing
    )
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != ages.shape or not np.all(np.isfinite(values) & (values > 0)):
        raise SettingError(f"ageing must give a positive number for each of the ages {spans(ages)}.")
    return np.log(values)
