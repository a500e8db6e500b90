"""The slope index of inequality, which is a weighted sum of the groups' values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Real

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Label, group_position, some
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError

Shares = Mapping[Label, float] | pd.Series | MortalityData


def ranked_by_sex(
    order: Iterable[Label], groups: Sequence[Label], sex: str | None
) -> dict[str | None, list[int]]:
    """The positions of each sex's groups, most deprived first. `order` holds plain groups or whole labels."""
    if isinstance(order, str | Set | Mapping) or not isinstance(order, Iterable):
        raise SettingError(f"order must be a list of the groups, most deprived first, not {order!r}.")
    named: dict[str, list[int]] = {}
    for place, names in enumerate(zip(groups, strata.groups_of(groups, sex), strict=True)):
        for name in set(map(str, names)):
            named.setdefault(name, []).append(place)
    places = [place for label in order for place in named.get(str(label)) or [group_position(label, groups)]]
    sexes = strata.sexes_of(groups, sex)
    ranks = {one: own for one in dict.fromkeys(sexes) if (own := [p for p in places if sexes[p] == one])}
    if min(map(len, ranks.values()), default=0) < 2 or len(set(places)) < len(places):
        raise SettingError("order must name at least two groups, each of them once, most deprived first.")
    return ranks


def population_shares(shares: Shares | None, labels: Sequence[Label], sex: str | None = None) -> Floats:
    """In the order of `labels`, and summing to one. With both sexes, a plain group's share serves for each."""
    if shares is None:
        return np.full(len(labels), 1 / len(labels))
    if isinstance(shares, MortalityData):
        shares = dict(zip(shares.groups, np.nansum(shares.exposure[:, -1], axis=-1), strict=True))
    if not isinstance(shares, Mapping | pd.Series):
        raise SettingError(
            "shares must map each group to its population, or be MortalityData. A list would not say whose each is."
        )
    sizes = {str(label): size for label, size in shares.items()}
    if len(sizes) < len(shares):
        raise SettingError("shares names a group twice. Give one number for each.")
    for label, plain in zip(labels, strata.groups_of(labels, sex), strict=True):
        if str(plain) in sizes:
            sizes.setdefault(str(label), sizes[str(plain)])
    if absent := [repr(label) for label in labels if str(label) not in sizes]:
        raise SettingError(f"shares has no population for the groups {some(absent)}.")
    for label in labels:
        size = sizes[str(label)]
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 < float(size) < np.inf:
            raise SettingError(f"The share of group {label!r} must be a positive number, not {size!r}.")
    chosen = np.array([sizes[str(label)] for label in labels], np.float64)
    return chosen / float(chosen.sum())


def slope_weights(shares: Floats) -> Floats:
    """Least squares, weighted by share, on the midpoint of each group's span of the cumulative share."""
    centred = np.cumsum(shares) - shares / 2 - 0.5
    weights: Floats = shares * centred / (shares @ centred**2)
    return weights


def line_weights(shares: Floats, rank: float) -> Floats:
    """Those that give the fitted line's value at a rank from 0 to 1."""
    return shares + (rank - 0.5) * slope_weights(shares)
