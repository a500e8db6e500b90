"""The series of period and cohort effects that a projection extends, and their time-series estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from projmort._arrays import Bools, Floats, Ints
from projmort.errors import ModelError
from projmort.fitting.design import Design, Vector
from projmort.fitting.newton import Problem
from projmort.fitting.variances import PARTIAL_BOUND, Prior
from projmort.models.process import Process, coefficients, covariance, stationary_partials
from projmort.models.terms import Effect

# A fixed cohort effect seen in fewer years than this is mostly noise, and is projected as if unseen.
_LEAST_COHORT_YEARS = 4


@dataclass(frozen=True, eq=False)
class Series:
    """The part of an effect that the groups share, or their deviations from it: `values` has a row for each.

    `vector` holds the coefficients behind it; the mean of fixed group effects has none of its own.
    `prior` is the fitted process where that was part of the fit.
    """

    effect: Effect
    deviation: bool
    values: Floats
    seen: Bools
    vector: Vector | None
    prior: Prior | None

    @property
    def name(self) -> str:
        return self.effect.name + ("_group" if self.deviation else "")

    @property
    def process(self) -> Process:
        return self.effect.group_dynamics if self.deviation else self.effect.dynamics

    @property
    def last(self) -> int:
        return int(np.flatnonzero(self.seen)[-1])

    @cached_property
    def observing(self) -> tuple[Floats, Ints]:
        """The matrix that turns values into what the process describes, and the years that each row spans."""
        rows, places = np.eye(len(self.seen))[self.seen], np.flatnonzero(self.seen)
        if self.process.differences:
            return np.diff(rows, axis=0), np.diff(places)
        return rows, np.ones_like(places)

    def since(self, first: int) -> Series:
        return replace(self, seen=self.seen & (np.arange(len(self.seen)) >= first))

    def require_length(self) -> None:
        needed = self.process.least_length + 1
        if (have := int(self.seen.sum())) < needed:
            unit = "years" if self.effect.axis == "year" else "cohorts"
            raise ModelError(
                f"The {self.process} process of {self.name!r} needs at least {needed} {unit} with data, "
                f"and there are {have}. Use more years, or a simpler process."
            )


def series_of(problem: Problem, flat: Floats) -> list[Series]:
    design = problem.design
    found = []
    for effect in design.model.effects:
        if not effect.in_time:
            continue
        first, *others = design.parts(effect)
        seen, values = _seen(problem, effect), design.view(flat, first)
        if first.local:
            mean = values.mean(axis=0, keepdims=True)
            found += [
                Series(effect, False, mean, seen, None, None),
                Series(effect, True, values - mean, seen, first, None),
            ]
            continue
        for vector in (first, *others):
            prior = problem.priors.get(vector.name) if design.model.dynamics == "joint" else None
            found.append(Series(effect, vector.local, design.view(flat, vector), seen, vector, prior))
    return found


def _seen(problem: Problem, effect: Effect) -> Bools:
    """The entries that the data speak for: in any group, or in all where each has a fixed effect of its own."""
    design: Design = problem.design
    used, first = problem.likelihood.used, design.parts(effect)[0]
    entry = design.entries[effect.axis].ravel()
    counts = np.array([np.bincount(entry, cells.ravel(), first.size) for cells in used])
    counts = counts.min(axis=0) if first.local else counts.max(axis=0)
    if effect.axis == "cohort" and not effect.random:
        return np.asarray(counts >= max(1, min(_LEAST_COHORT_YEARS, counts.max())))
    return np.asarray(counts > 0)


@dataclass(frozen=True)
class Estimates:
    """A series' fitted process. Whatever can differ by group has an entry or a row for each.

    `innovations` are indexed like the series, and zero where there is none. `drift_weights` give a joint
    fit's drift as a combination of the values.
    """

    partials: Floats
    drift: Floats
    variance: Floats
    innovations: Floats
    freedom: int
    coefficient_covariance: Floats
    drift_variance: Floats
    intercept_variance: Floats
    drift_weights: Floats | None = None

    @property
    def coefficients(self) -> Floats:
        return coefficients(self.partials)


def steps(series: Series) -> Floats:
    """The values, or their first differences, indexed like the series and NaN where unknown."""
    values = np.where(series.seen, series.values, np.nan)
    return np.diff(values, prepend=np.nan) if series.process.differences else values


def _lagged(series: Series) -> tuple[Floats, Bools]:
    """Each step with those before it, on axes (group, entry, lag), and the entries where all are known."""
    order = series.process.order
    padded = np.pad(steps(series), ((0, 0), (order, 0)), constant_values=np.nan)
    lagged = np.lib.stride_tricks.sliding_window_view(padded, order + 1, axis=1)[..., ::-1]
    return lagged, np.isfinite(lagged[0]).all(axis=1)


def estimate(series: Series) -> Estimates:
    series.require_length()
    if series.prior is not None:
        return _from_prior(series, series.prior)
    return _by_regression(series) if series.process.order else _by_mean(series)


def _by_mean(series: Series) -> Estimates:
    """Without autoregression a step over a gap still counts, for as many years as it spans."""
    matrix, spans = series.observing
    observed = series.values @ matrix.T
    drift = observed.sum(axis=1) / spans.sum() * series.process.drift
    innovations = np.zeros_like(series.values)
    innovations[:, np.flatnonzero(series.seen)[-len(spans) :]] = (
        observed - np.outer(drift, spans)
    ) / np.sqrt(spans)
    freedom = len(spans) - series.process.drift
    variance = np.sum(innovations**2, axis=1) / freedom
    of_drift = variance / spans.sum() * series.process.drift
    return Estimates(np.empty(0), drift, variance, innovations, freedom, np.empty((0, 0)), of_drift, of_drift)


def _by_regression(series: Series) -> Estimates:
    """Least squares of each step on those before it. Groups share the coefficients, but not the intercept."""
    process = series.process
    lagged, known = _lagged(series)
    freedom = int(known.sum()) - process.order - process.drift
    if freedom < 1:
        raise ModelError(f"{series.name!r} has too few consecutive entries for its {process} process.")
    means = lagged[:, known].mean(axis=1) * process.drift
    centred = lagged[:, known] - means[:, None]
    now, before = centred[..., 0], centred[..., 1:]
    inverse = np.linalg.pinv(np.einsum("gti,gtj->ij", before, before))
    partials = stationary_partials(inverse @ np.einsum("gti,gt->i", before, now), PARTIAL_BOUND)
    weights = coefficients(partials)
    innovations = np.zeros_like(series.values)
    innovations[:, known] = now - before @ weights
    variance = np.sum(innovations**2, axis=1) / freedom
    spread, remainder = inverse * variance.mean(), 1 - weights.sum()
    drift = (means[:, 0] - means[:, 1:] @ weights) / remainder

    def at(point: Floats) -> Floats:
        """The variance of the fitted line where every lag equals `point`."""
        away = point[:, None] - means[:, 1:]
        total: Floats = variance / known.sum() + np.einsum("gi,ij,gj->g", away, spread, away)
        return total * process.drift

    return Estimates(
        partials, drift, variance, innovations, freedom, spread, at(drift) / remainder**2, at(0 * drift)
    )


def _from_prior(series: Series, prior: Prior) -> Estimates:
    """The drift by generalised least squares. Its variance here takes the series itself as known."""
    process, partials = series.process, np.array(prior.partials)
    differencing = np.diff(np.eye(prior.size), process.differences, axis=0)
    pull = np.linalg.solve(covariance(partials, len(differencing)), np.ones(len(differencing)))
    drift_weights = pull @ differencing / pull.sum() * process.drift
    drift, weights = series.values @ drift_weights, coefficients(partials)
    lagged, _ = _lagged(series)
    innovations = np.nan_to_num((lagged - drift[:, None, None]) @ np.append(1.0, -weights))
    variance = np.full(len(drift), prior.variance)
    of_drift = variance / pull.sum() * process.drift
    freedom = max(1, len(series.observing[1]) - process.order - process.drift)
    unknown = np.full((process.order, process.order), np.nan)
    of_intercept = of_drift * (1 - weights.sum()) ** 2
    return Estimates(
        partials, drift, variance, innovations, freedom, unknown, of_drift, of_intercept, drift_weights
    )
