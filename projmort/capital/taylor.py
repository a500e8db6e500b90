"""The fast update: a Taylor series of the new central projection in the new years' deaths.

Let x be those years' observed log rates, less their means, over their sampling errors. It is written as a sum of
orthogonal directions with scores z[k], and the log rates of the new central projection as

    base + sum of z[k] slope[k] + sum over the components of z[k]^2 curvature[k].

The first directions are the principal components of x that stand out from the noise, which are the years' shocks.
Each has a refit on either side, so their terms carry what a shock does to the variances and the time series' posterior.
The other directions are a linear spline in age for each group and year, and the cohorts of each sex. Their slopes come
from one Newton step and a linear filter on the series. What is left of x is noise that no effect follows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from projmort import limits
from projmort._advice import Argument
from projmort._arrays import Floats, Singles
from projmort._parallel import parallel_map
from projmort._threads import single_threaded_blas
from projmort.capital.estimation import Estimator
from projmort.capital.scenarios import Scenarios, typical
from projmort.data import strata
from projmort.errors import ModelError

_MOST_COMPONENTS = 6
# The components are followed so many standard deviations out, since capital is about the tails.
_REACH = 2.0
# The splines have from two to five knots, so that there are about so many of them in all.
_SPLINES = 80
# For each so many groups, a direction takes in one more of the neighbouring cohorts.
_GROUPS_PER_COHORT = 5
# A change in log rate that is small enough to be linear, and far above the rounding.
_PROBE = 1e-3
# Directions that go to a worker at a time.
_BATCH = 40


class Directions:
    """Found from a sample of `deaths` and their `means`, with axes (scenario, group, year, age)."""

    def __init__(self, scenarios: Scenarios, deaths: Floats, means: Floats) -> None:
        self.expected = expected = typical(means)
        self._precision = np.sqrt(expected / scenarios.dispersion).ravel()
        self._components, self._spreads = _principal_components(self._standardised(deaths, means))
        shapes = np.array([each.ravel() for each in _shapes(scenarios, expected.shape)]) * self._precision
        shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-300)
        shapes -= shapes @ self._components.T @ self._components
        sizes, axes = np.linalg.eigh(shapes @ shapes.T)
        kept = sizes > 1e-4
        self._others = (axes[:, kept] / np.sqrt(sizes[kept])).T @ shapes

    def _standardised(self, deaths: Floats, means: Floats) -> Floats:
        # The noise is taken as linear about the scenario's own means, for the logarithm of a few deaths is biased.
        safe = np.maximum(means, 1e-300)
        values = np.log(safe / np.maximum(self.expected, 1e-300))
        values += (deaths - means) / safe
        return np.asarray(values.reshape(len(values), -1) * self._precision)

    def _in_log_rates(self, directions: Floats) -> Floats:
        changes = directions / np.where(self._precision > 0, self._precision, np.inf)
        return changes.reshape(len(directions), *self.expected.shape)

    @property
    def components(self) -> Floats:
        """The change in the log rates for a score of one in each."""
        return self._in_log_rates(self._components * self._spreads[:, None])

    @property
    def others(self) -> Floats:
        return self._in_log_rates(self._others)

    def scores(self, deaths: Floats, means: Floats) -> Singles:
        """With axes (term, scenario): one, the components, their squares, and the others."""
        values = self._standardised(deaths, means).T
        along = self._components @ values / self._spreads[:, None]
        return np.vstack([np.ones(len(deaths)), along, along**2, self._others @ values], dtype=np.float32)


def _shapes(scenarios: Scenarios, shape: tuple[int, ...]) -> Iterator[Floats]:
    """Changes in the log rates, with axes (group, year, age), that between them hold all that the effects follow."""
    (groups, years, ages), data = shape, scenarios.models[0][1].fit.data
    knots = np.linspace(data.ages[0], data.ages[-1], min(ages, np.clip(_SPLINES // (groups * years), 2, 5)))
    for group, year, knot in np.ndindex(groups, years, len(knots)):
        change = np.zeros(shape)
        change[group, year] = np.interp(data.ages, knots, np.eye(len(knots))[knot])
        yield change
    sources = [source for _, source in scenarios.models]
    # A start from the data carries each age's own noise into the future, as a cohort effect does each cohort's.
    by_age = any(each.setup.start is not None for each in sources)
    if by_age or any(effect.axis == "cohort" for each in sources for effect in each.fit.model.effects):
        entries = np.arange(ages) - np.arange(years)[:, None] * (not by_age)
        # Each direction costs a path for every group, and with many groups one cohort's noise counts for little.
        width = 1 if by_age else 1 + groups // _GROUPS_PER_COHORT
        entries = np.where(entries > 0, -(-entries // width), entries)
        for places in strata.by_sex(data.groups, data.sex).values():
            for entry in np.unique(entries):
                yield np.multiply.outer(np.isin(range(groups), places), entries == entry).astype(np.float64)


def _principal_components(sample: Floats) -> tuple[Floats, Floats]:
    """As rows, with their standard deviations: those that are well above the largest of pure noise."""
    from scipy.sparse.linalg import svds

    scenarios, cells = sample.shape
    if cells > 10 * _MOST_COMPONENTS:
        _, sizes, axes = svds(sample, _MOST_COMPONENTS, v0=np.ones(min(sample.shape)))
    else:
        _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
    order = np.argsort(-sizes)[:_MOST_COMPONENTS]
    spreads, axes = sizes[order] / np.sqrt(scenarios), axes[order]
    kept = spreads > 1.1 * (1 + np.sqrt(cells / scenarios))
    return (axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1))[kept], spreads[kept]


@single_threaded_blas()
def _slopes(estimator: Estimator, expected: Floats, changes: Floats) -> Singles:
    start, scales = estimator.stepped(expected), np.abs(changes).max(axis=(1, 2, 3)) / _PROBE
    slopes = np.empty((*start.shape, len(changes)), np.float32)
    for place, (change, scale) in enumerate(zip(changes, scales, strict=True)):
        slopes[..., place] = (estimator.stepped(expected * np.exp(change / scale)) - start) * scale
    return slopes


def taylor_terms(estimator: Estimator, directions: Directions, workers: int | None) -> Singles:
    """The log rates that `Directions.scores` multiply, with axes (group, age, year, term)."""
    expected, components, others = directions.expected, directions.components, directions.others
    size = estimator.size * (1 + 2 * len(components) + len(others))
    limits.require("The size of the update", size, limits.ARRAY_VALUES, "Select fewer groups.")
    points = [expected, *(expected * np.exp(way * each) for way in (_REACH, -_REACH) for each in components)]
    done = parallel_map(
        partial(estimator.refitted, noisy=False), points, workers, "Following the shocks", threads=True
    )
    refits = [log_rates for log_rates, _ in done if log_rates is not None]
    if len(refits) < len(points):
        raise ModelError(
            f"{len(points) - len(refits)} of the {len(points)} refits that the fast update rests on did not "
            "converge. Use a simpler model; or ",
            Argument("method", "exact"),
            ", which leaves out the scenarios that fail and counts them.",
        )
    base, up, down = np.split(np.stack(refits, axis=-1), [1, 1 + len(components)], axis=-1)
    batches = np.split(others, range(_BATCH, len(others), _BATCH))
    slopes = parallel_map(partial(_slopes, estimator, expected), batches, workers, "Following the noise")
    terms = [base, (up - down) / (2 * _REACH), (up + down - 2 * base) / (2 * _REACH**2)]
    return np.concatenate([*terms, *(each for each, _ in slopes)], axis=-1, dtype=np.float32)
