"""Variances and autoregressions of random effects, by the restricted (adjusted profile) likelihood.

A vector with prior precision P has the posterior mean u and covariance V. Taking the prior out leaves the data's own
precision L = V^-1 - P and score s = V^-1 u. The marginal likelihood of any other prior covariance C is then

    (s' (C^-1 + L)^-1 s - log det(I + C L)) / 2.

So each update goes straight to the conditional optimum instead of creeping there, and a small variance cannot trap it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from projmort._arrays import Floats, frozen
from projmort.timeseries.process import Process, covariance

PARTIAL_BOUND = 0.98
_BOUND = float(np.arctanh(PARTIAL_BOUND))
_PROBE = 0.01
_UNDAMPED = 20
_SEARCH = np.linspace(-2.0, 2.0, 9)


@lru_cache(maxsize=32)
def _contrasts(process: Process, size: int) -> tuple[Floats, Floats]:
    of_series, of_differences = process.contrasts(size)
    return frozen(of_series), frozen(of_differences)


@dataclass(frozen=True)
class Prior:
    """A process over `size` entries, with its innovation variance and partial autocorrelations."""

    process: Process
    size: int
    variance: float
    partials: tuple[float, ...]

    @property
    def contrasts(self) -> Floats:
        return _contrasts(self.process, self.size)[0]

    @property
    def _plain(self) -> bool:
        return not self.partials and not self.process.differences and not self.process.drift

    def roots(self, candidates: Floats) -> Floats:
        """For each row of partials, the Cholesky factor of the contrasts' covariance at unit variance."""
        centring = _contrasts(self.process, self.size)[1]
        matrices = np.array([covariance(partials, centring.shape[1]) for partials in candidates])
        if self.process.drift:
            matrices = centring @ matrices @ centring.T
        return np.asarray(np.linalg.cholesky(matrices), np.float64)

    @cached_property
    def root(self) -> Floats:
        """That factor at its own."""
        root: Floats = self.roots(np.array([self.partials]))[0]
        return root

    @cached_property
    def contrast_precision(self) -> Floats:
        if not self.partials:
            return np.eye(len(self.contrasts)) / self.variance
        inverse = lapack.dtrtri(self.root, lower=1)[0]
        precision: Floats = inverse.T @ inverse / self.variance
        return precision

    @cached_property
    def precision(self) -> Floats:
        if self._plain:
            return self.contrast_precision
        if not self.partials:
            return self.contrasts.T @ self.contrasts / self.variance
        return self.contrasts.T @ self.contrast_precision @ self.contrasts


class MarginalLikelihood:
    """What the data alone say about a random vector: a precision and a score, for each group that has one."""

    def __init__(self, prior: Prior, values: Floats, posterior: Floats) -> None:
        self.prior = prior
        contrasts = prior.contrasts
        if not prior._plain:
            values, posterior = values @ contrasts.T, contrasts @ posterior @ contrasts.T
        # A restriction leaves no variance in its direction.
        self._mean, self._covariance = values, posterior + 1e-13 * prior.variance * np.eye(len(contrasts))

    @cached_property
    def _posterior_precision(self) -> Floats:
        return np.asarray(np.linalg.inv(self._covariance), np.float64)

    @cached_property
    def score(self) -> Floats:
        return (self._posterior_precision @ self._mean[..., None])[..., 0]

    @cached_property
    def precision(self) -> Floats:
        return self._posterior_precision - self.prior.contrast_precision

    @property
    def information(self) -> float:
        """About how many exactly known innovations would say as much of the variance."""
        root = self.prior.root * np.sqrt(self.prior.variance)
        strengths = np.maximum(np.linalg.eigvalsh(root.T @ self.precision @ root), 0.0)
        return float(np.sum((strengths / (1 + strengths)) ** 2))

    def profile(self, candidates: Floats) -> tuple[Floats, Floats, Floats]:
        """For each row of partial autocorrelations: the best variance, the log-likelihood, the degrees of freedom."""
        if candidates.shape[1]:
            roots = self.prior.roots(candidates)
            strengths, axes = np.linalg.eigh(roots[:, None].mT @ self.precision @ roots[:, None])
            scores = ((self.score @ roots)[..., None, :] @ axes)[..., 0, :]
        else:
            # The prior precision is a multiple of the identity, so L has the axes of V, and V need not be inverted.
            spreads, axes = np.linalg.eigh(self._covariance)
            strengths = 1 / spreads - 1 / self.prior.variance
            scores = (self._mean[:, None] @ axes)[:, 0] / spreads
        strengths, squares = strengths.reshape(len(candidates), -1), scores.reshape(len(candidates), -1) ** 2
        informed = strengths * self.prior.variance > 1e-7
        return _best_variance(strengths * informed, squares * informed, self.prior.variance)

    def _around(self, point: Floats, lag: int, moves: Floats) -> Floats:
        candidates = np.tile(point, (len(moves), 1))
        candidates[:, lag] += moves
        _, heights, freedom = self.profile(np.tanh(candidates))
        # An effect with hardly any degrees of freedom cannot show its correlation, and is drawn towards none.
        drawn: Floats = heights - np.exp(-freedom / 3) * candidates[:, lag] ** 2
        return drawn

    def updated(self, *, search: bool) -> Prior:
        """One Newton step for each partial autocorrelation, from a coarse `search` if asked; then the variance."""
        point = np.arctanh(np.array(self.prior.partials))
        for lag in range(len(point)):
            if search:
                heights = self._around(point, lag, _SEARCH - point[lag])
                point[lag] = _SEARCH[np.argmax(heights)]
            below, here, above = self._around(point, lag, np.array([-_PROBE, 0.0, _PROBE]))
            slope, curvature = (above - below) / (2 * _PROBE), (2 * here - above - below) / _PROBE**2
            # Each group's evidence takes the others' prior as settled, which can make the top look flatter than it is.
            step = slope / max(curvature, 2 * abs(slope), 1 - np.tanh(point[lag]) ** 2)
            point[lag] = np.clip(point[lag] + step, -_BOUND, _BOUND)
        partials = np.tanh(point)
        variance = float(self.profile(partials[None])[0][0])
        return replace(self.prior, variance=variance, partials=tuple(partials.tolist()))

    def partials_covariance(self) -> Floats:
        """The inverse curvature of the profile likelihood; NaN where it has no peak."""
        point, steps = np.array(self.prior.partials), 0.5 * _PROBE * np.eye(len(self.prior.partials))
        corners = [point + a * s + b * t for s in steps for t in steps for a in (1, -1) for b in (1, -1)]
        heights = self.profile(np.array(corners))[1].reshape(len(point), len(point), 4)
        curvature = heights @ np.array([-1.0, 1.0, 1.0, -1.0]) / _PROBE**2
        if np.linalg.eigvalsh(curvature)[0] <= 0 or np.abs(point).max() > PARTIAL_BOUND - 1e-6:
            return np.full(curvature.shape, np.nan)
        inverse: Floats = np.linalg.inv(curvature)
        return inverse


def _best_variance(strengths: Floats, squares: Floats, start: float) -> tuple[Floats, Floats, Floats]:
    """Maximise sum(v s / (1 + v l) - log(1 + v l)) / 2 - exp(1 - f) / 2 over v for each row, by Newton's method.

    Gives v, the height there, and the effect's degrees of freedom f. The last term holds f near one or above, and
    vanishes once f passes a few. Data too thin to show any variation would otherwise give a variance of zero,
    and a projection with no risk in it.
    """
    variance = np.full((len(strengths), 1), start)
    step, damping = np.zeros(len(strengths)), np.ones(len(strengths))
    for number in range(60):
        unexplained = 1 / (1 + variance * strengths)
        explained = 1 - unexplained
        signal = variance * squares * unexplained**2
        freedom, spread = explained.sum(axis=1), np.einsum("ij,ij->i", explained, unexplained)
        lift = np.exp(1 - freedom) * spread
        slope = signal.sum(axis=1) - freedom + lift
        curvature = spread + np.einsum("ij,ij->i", signal, explained - unexplained) + lift * (spread - 1)
        if number >= _UNDAMPED:
            # Near one degree of freedom the curvature is too low, and full steps would cycle about the peak.
            damping[step * slope < 0] *= 2
        step = slope / np.maximum(np.maximum(curvature, np.abs(slope) / 1.5), 1e-12) / damping
        variance *= np.exp(step)[:, None]
        if np.abs(step).max() < 1e-5:
            break
    growth = 1 + variance * strengths
    freedom = np.sum(1 - 1 / growth, axis=1)
    height = np.sum(variance * squares / growth - np.log(growth), axis=1) - np.exp(1 - freedom)
    return variance[:, 0], height / 2, freedom
