"""Estimates of a series' process.

With w the series or its first differences, drift d and innovations e of variance s^2,

    w[t] - d = sum over lags j of phi[j] (w[t-j] - d) + e[t].

They are by conditional least squares (Box and Jenkins, Time Series Analysis, chapter 7). Where the process was the
prior of a joint fit, phi and s^2 come from that fit and d is by generalised least squares.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Bools, Floats
from projmort.errors import ModelError
from projmort.timeseries.process import coefficients, covariance, stationary_partials
from projmort.timeseries.series import Series
from projmort.timeseries.variances import PARTIAL_BOUND, Prior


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


def with_fit_errors(found: Estimates, partials_covariance: Floats, of_drift: Floats) -> Estimates:
    """Add to a joint fit's estimates the errors that only the fit can give."""
    nudges = 1e-6 * np.eye(len(found.partials))
    slopes = np.array([coefficients(found.partials + nudge) - found.coefficients for nudge in nudges]) / 1e-6
    slopes = slopes.reshape(nudges.shape)
    spread = slopes.T @ partials_covariance @ slopes
    total = found.drift_variance + of_drift
    of_intercept = total * (1 - found.coefficients.sum()) ** 2 + found.drift**2 * spread.sum()
    return replace(
        found, coefficient_covariance=spread, drift_variance=total, intercept_variance=of_intercept
    )
