"""Arriaga's decomposition of a difference in life expectancy, by age and by cause.

With l the survivors of the second population from a radix of one, and ' for the next band, a band contributes

    C = l (e1 - e2) - l' (e1' - e2') = l (q2 - q1) ((1 - a) n + e1')

and the sum telescopes to e1 - e2. A cause takes the part of C that it has of the difference in the band's death rate.
Arriaga (1984), Demography 21; Preston, Heuveline and Guillot (2001), Demography.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, Label, count, spans
from projmort.data import strata
from projmort.data.labels import age_label
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, SettingError
from projmort.inequality.chiang import AbridgedTable, announce_bands, small_area_rules, table_bands
from projmort.inequality.periods import Pooled, checked, pool, reasons

_REST = "Other causes"


def decompose(
    data: MortalityData,
    first: Label | None = None,
    second: Label | None = None,
    *,
    years: Iterable[int] | None = None,
    since: Iterable[int] | None = None,
    age: int | None = None,
    to_age: int | None = None,
    causes: Mapping[str, MortalityData] | None = None,
) -> pd.DataFrame:
    """Split a gap or a change in life expectancy by age, and by cause of death, by Arriaga's method.

    Parameters
    ----------
    data : MortalityData
        Deaths from all causes, as for `life_expectancy`.
    first, second : label
        The gap is the first group's life expectancy less the second's. With both sexes, whole labels such as
        "male: 5" name one gap, and plain groups give a gap within each sex.
    years : iterable of int, optional
        The years to pool; by default all.
    since : iterable of int, optional
        An earlier period. With one group, split the change in its life expectancy since then; with two, the change
        in their gap. Data of one population need name no group.
    age : int, optional
        The age of the life expectancy; by default the youngest.
    to_age : int, optional
        Count only the years lived before this age.
    causes : mapping of str to MortalityData, optional
        Each cause's deaths among the same lives, as from `read_causes`. Any deaths left over are "Other causes".

    Returns
    -------
    DataFrame
        Each band's `contribution` in years, and its label as `band`. It is indexed by the band's first age, after
        the sex if there is a gap for each, and before the cause if there are causes. The contributions sum to the
        difference between the figures of `life_expectancy`.

    Raises
    ------
    DataError
        If a group has no life table, or the causes do not fit the data.
    SettingError
        If there is nothing to compare.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> parts = pm.inequality.decompose(data, "10 least deprived", "1 most deprived", years=[2019], age=75)
    >>> parts.round(2)
         contribution   band
    age
    75           1.39  75-79
    80           0.97  80-84
    85           0.50  85-89
    90           0.24    90+
    """
    if second is None and since is None:
        raise SettingError(
            "Name two groups for a gap, or an earlier period for a change, with ", Argument("since"), "."
        )
    if since is not None and years is None:
        raise SettingError("A change needs the later period too. Give it with ", Argument("years"), ".")
    start = int(checked(data).ages[0]) if age is None else count("age", age, 0)
    periods = [pool(data, years), *([] if since is None else [pool(data, since)])]
    named = [first] if second is None else [first, second]
    parts, names = {}, []
    for sex, places in _compared(data.groups, data.sex, named).items():
        sides = [_rates(counts, place, start, to_age, causes) for counts in periods for place in places]
        edges, names = sides[0][0], list(sides[0][1])
        if any(_REST in rates for _, rates in sides) and _REST not in names:
            names.append(_REST)
        by_cause = [
            np.stack([rates.get(name, 0 * edges[:-1]) for name in names], axis=1) for _, rates in sides
        ]
        values = _arriaga(edges, *by_cause[:2]) - (_arriaga(edges, *by_cause[2:]) if by_cause[2:] else 0)
        index = pd.MultiIndex.from_product([edges[:-1].astype(int).tolist(), names], names=["age", "cause"])
        bands = np.repeat(list(map(age_label, edges[:-1].astype(int), np.diff(edges))), len(names))
        part = pd.DataFrame({"contribution": values.ravel(), "band": bands}, index=index)
        parts[sex] = part.droplevel("cause") if causes is None else part
    announce_bands(periods[0], to_age)
    table = parts[None] if None in parts else pd.concat(parts, names=["sex"])
    table.attrs.update(
        compared=tuple(label for label in named if label is not None),
        periods=tuple(spans(counts.periods[0]) for counts in periods),
        age=start,
        to_age=to_age,
        synthetic=data.synthetic,
    )
    return table


def _compared(
    groups: tuple[Label, ...], sex: str | None, named: list[Label | None]
) -> dict[str | None, list[int]]:
    """The positions of the named groups: under None if whole labels name them, and otherwise for each sex."""
    whole = sex != strata.BOTH or all(label in groups for label in named)
    sexes = [None] if whole else list(strata.by_sex(groups, sex))
    return {one: [strata.position(groups, sex, one, label) for label in named] for one in sexes}


def _rates(
    counts: Pooled, place: int, age: int, to_age: int | None, causes: Mapping[str, MortalityData] | None
) -> tuple[Floats, dict[str, Floats]]:
    """The bands' edges, and one group's death rates from each cause."""
    bands, group = table_bands(counts, age, to_age), counts.data.groups[place]
    if why := reasons(small_area_rules(counts, bands, np.zeros(1), False))[place, 0]:
        raise DataError(
            f"Group {group!r} has no life expectancy in {spans(counts.periods[0])}: {why}. Pool more years."
        )
    deaths, exposure = bands.deaths[:, place, 0], bands.exposure[:, place, 0]
    if not isinstance(causes, Mapping | None):
        raise SettingError("causes must map each cause to its MortalityData, as read_causes gives them.")
    by_cause = {
        str(name): table_bands(_cause(counts, group, name, part), age, to_age).deaths[:, 0, 0]
        for name, part in (causes or {}).items()
    }
    rest = deaths - sum(by_cause.values())
    if (rest < -1e-9 * deaths).any():
        raise DataError(
            f"In group {group!r} the causes add up to more deaths than the data have. Give data of all causes, "
            "and causes that do not overlap."
        )
    if (rest > 1e-9 * deaths).any() or not by_cause:
        by_cause[_REST] = by_cause.get(_REST, 0.0) + rest
    return bands.edges, {name: died / exposure for name, died in by_cause.items()}


def _cause(counts: Pooled, group: Label, name: str, part: MortalityData) -> Pooled:
    """One group's deaths from a cause, on the ages of `counts`."""
    data = counts.data
    try:
        own = pool(checked(part).select(groups=[group], ages=data.ages.tolist()), data.years.tolist())
    except SettingError as error:
        raise DataError(f"The cause {name!r} does not cover the data. ", error) from None
    lives = counts.exposure[:, [data.groups.index(group)]]
    if not np.allclose(own.exposure, lives, rtol=1e-6, equal_nan=True):
        raise DataError(
            f"The cause {name!r} has another population than the data. Read both from the same lives."
        )
    if np.isnan(own.deaths).any():
        raise DataError(
            f"The cause {name!r} has missing deaths in group {group!r}. Leave it out, to count among {_REST!r}."
        )
    return replace(own, edges=counts.edges)


def _arriaga(edges: Floats, first: Floats, second: Floats) -> Floats:
    """From two populations' rates to the contributions, all with axes (age, cause)."""
    one, two = (AbridgedTable(edges, rates.sum(axis=1)) for rates in (first, second))
    # q2 - q1 for each unit of M2 - M1, in a form that holds when causes offset each other and M2 = M1.
    outlived = (1 - one.shares) * one.widths
    slope = one.widths / ((1 + outlived * one.rates) * (1 + outlived * two.rates))
    capped, apart = np.maximum(one.dying, two.dying) == 1, two.rates - one.rates
    slope[capped] = np.divide(two.dying - one.dying, apart, out=np.zeros_like(apart), where=apart != 0)[
        capped
    ]
    effect = slope * one.years_lost
    if one.is_open:
        effect[-1] = 1 / (one.rates[-1] * two.rates[-1])
    alive = np.cumprod(np.r_[1.0, 1 - two.dying[:-1]])
    contributions: Floats = (alive * effect)[:, None] * (second - first)
    return contributions
