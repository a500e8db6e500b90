"""What deaths observed above the fitted ages say of the closure: an open top interval's, and a reference's.

The closure is applied to the top ages of the same population, and each older interval's log ratio of observed to
expected deaths measures the closure's error d there. With d normal, of mean u and covariance K, and ratios
y = J d + noise,

    E[d | y] = u + K J' (J K J' + N)^-1 (y - J u).

Within an interval the lives are spread as in a stable population that grows as its exposure did, as in Horiuchi and
Coale's method. Saved projections depend on the constants here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Tapered

_YEARS = 10
# The years of age over which the closure's errors stay alike.
_SMOOTHNESS = 8.0
# In log rate: the error that a ratio has however many the deaths, and the most that one is believed.
_LEAST_NOISE, _LARGEST_MISS = 0.02, 0.3
_FASTEST_GROWTH, _PROBE = 0.1, 1e-4


def correction(
    closure: Tapered,
    fit: Fit,
    reference: MortalityData | None,
    members: list[int],
    origin: int,
    beyond: Floats,
) -> Floats:
    """What to add to the closed log rates at the ages `beyond`, for the groups of one sex."""
    data = fit.data
    sex, distances = strata.sexes_of(data.groups, data.sex)[members[0]], beyond - beyond[0] + 1
    usual = closure.shift_at(distances, sex)
    unwanted = data.years[~(fit.weights[members] > 0).any(axis=(0, 2))]
    found = [
        ratio
        for population in _populations(fit, reference, members, sex)
        for ratio in _ratios(closure, population, np.setdiff1d(population.years, unwanted), origin, beyond)
    ]
    if not found:
        return usual
    misses, noise, slopes = map(np.array, zip(*found, strict=True))
    sizes = closure.error_at(distances)
    prior = np.outer(sizes, sizes) * np.exp(-((np.subtract.outer(beyond, beyond) / _SMOOTHNESS) ** 2) / 2)
    among = slopes @ prior @ slopes.T + np.diag(noise)
    mean: Floats = usual + prior @ slopes.T @ np.linalg.solve(among, misses - slopes @ usual)
    return mean


def _populations(
    fit: Fit, reference: MortalityData | None, members: list[int], sex: str | None
) -> Iterator[MortalityData]:
    data, above = fit.data, fit._open_interval
    if above is not None:
        closed = data.select(years=above.years.tolist())
        whole = replace(
            closed,
            ages=np.append(closed.ages, above.ages),
            widths=np.append(closed.widths, above.widths),
            deaths=np.concatenate([closed.deaths, above.deaths], axis=-1),
            exposure=np.concatenate([closed.exposure, above.exposure], axis=-1),
        )
        yield whole.select(groups=[data.groups[member] for member in members])
    if reference is not None:
        own_sex = reference.sex == strata.BOTH and sex in strata.SEXES
        yield reference.select(sex=sex) if own_sex else reference


def _ratios(
    closure: Tapered, data: MortalityData, years: Ints, origin: int, beyond: Floats
) -> Iterator[tuple[float, float, Floats]]:
    """For each interval above the fitted ages: the log ratio, its variance, and its derivatives by the log rates."""
    years = years[years <= origin][-_YEARS:]
    first, ends = beyond[0], data.ages + data.widths
    top = (ends <= first) & (ends > first - closure.top_ages)
    deaths, exposure = (
        np.where(data.observed, each, 0.0)[:, np.isin(data.years, years)].sum(axis=0)
        for each in (data.deaths, data.exposure)
    )
    died, lived = deaths.sum(axis=0), exposure.sum(axis=0)
    if top.sum() < 2 or not died[top].all():
        return
    middles = (data.ages + (data.widths - 1) / 2)[top]
    rates = closure.extend(middles, (died[top] / lived[top])[:, None], beyond)
    probed = rates * np.exp(_PROBE * np.eye(len(beyond), len(beyond) + 1, 1))
    for place in np.flatnonzero((data.ages >= first) & (data.ages <= beyond[-1]) & (died > 0)):
        inside = (beyond >= data.ages[place]) & (beyond < ends[place])
        hazards = probed[inside] + _growth(years, exposure[:, place])
        lives = np.exp(hazards / 2 - np.cumsum(hazards, axis=0))
        expected = np.log(np.average(probed[inside], axis=0, weights=lives))
        miss = np.clip(np.log(died[place] / lived[place]) - expected[0], -_LARGEST_MISS, _LARGEST_MISS)
        noise = 1 / died[place] + 1 / died[top].sum() + _LEAST_NOISE**2
        yield miss, noise, (expected[1:] - expected[0]) / _PROBE


def _growth(years: Ints, exposure: Floats) -> float:
    seen = exposure > 0
    if seen.sum() < 2:
        return 0.0
    slope = np.polyfit(years[seen] - years[-1], np.log(exposure[seen]), 1)[0]
    return float(np.clip(slope, -_FASTEST_GROWTH, _FASTEST_GROWTH))
