"""Bounded Levenberg-Marquardt scoring from many starts at once, and the covariance at its optimum."""

from dataclasses import dataclass

import numpy as np

from projmort._arrays import Bools, Floats
from projmort.laws.forms import differences
from projmort.laws.sample import Criterion

_STEEPEST = 1e10
# Directions flatter than this, relative to the steepest, are not identified.
_FLAT = 1e-7


@dataclass(frozen=True)
class Optima:
    """Where each start ended, the best first."""

    points: Floats
    losses: Floats
    converged: Bools


def descend(criterion: Criterion, starts: Floats, *, steps: int = 500, tolerance: float = 1e-13) -> Optima:
    """Small problems cost NumPy's overhead and little else, so all starts take each step together."""
    lower, upper = criterion.form.box()
    points = np.clip(starts, lower, upper)
    losses = criterion.loss(criterion.fitted(points))
    damping = np.full(len(points), 1e-2)
    scales = np.full(points.shape, 1e-30)
    stalls = np.zeros(len(points))
    running = np.arange(len(points))
    for _ in range(steps):
        here, before = points[running], losses[running]
        fitted, slopes = criterion.linearised(here)
        weighted = np.swapaxes(slopes, 1, 2) * criterion.weights(fitted)[:, None]
        pull = (weighted @ (criterion.observed - fitted)[:, :, None])[:, :, 0]
        information = weighted @ slopes
        # A scale that fades slowly keeps a parameter from leaping as its effect vanishes.
        scales[running] = np.maximum(0.8 * scales[running], np.sqrt(np.einsum("bii->bi", information)))
        free = ~(((here <= lower) & (pull <= 0)) | ((here >= upper) & (pull >= 0)))
        unit = free / np.maximum(scales[running], 1e-9 * scales[running].max(axis=1, keepdims=True))
        system = information * unit[:, :, None] * unit[:, None, :]
        system += damping[running, None, None] * np.eye(here.shape[1])
        step = unit * np.linalg.solve(system, (unit * pull)[:, :, None])[:, :, 0]
        tried = np.clip(here + step, lower, upper)
        after = criterion.loss(criterion.fitted(tried))

        # Nielsen's rule: damp by how well the quadratic foresaw the fall.
        foreseen = np.sum(step * (2 * pull - (information @ step[:, :, None])[:, :, 0]), axis=1)
        better = after < before
        gain = np.clip(np.where(better, before - after, 0.0) / np.maximum(foreseen, 1e-200), 0.0, 1.0)
        change = np.where(better, np.maximum(0.2, 1 - (2 * gain - 1) ** 3), 5.0)
        damping[running] = np.maximum(damping[running] * change, 1e-12)
        points[running[better]], losses[running[better]] = tried[better], after[better]
        slight = np.maximum(foreseen, before - after) <= tolerance * np.abs(before)
        stalls[running] = np.where(slight, stalls[running] + 1, 0)
        running = running[(stalls[running] < 3) & (damping[running] < _STEEPEST)]
        if not running.size:
            break
    order = np.argsort(losses, kind="stable")
    return Optima(points[order], losses[order], ~np.isin(order, running))


def uncertainty(
    criterion: Criterion, point: Floats, held: Bools, influence: Floats | None = None
) -> tuple[Floats, Floats, float]:
    """A square root of the coordinates' covariance, the parameters' standard errors, and the dispersion.

    Each observation's sampling variance is carried through the estimator, whose `influence` on the
    coordinates is by default that of least squares. So unweighted methods get honest errors too.
    """
    fitted, slopes = (one[0] for one in criterion.linearised(point[None]))
    slopes = slopes * ~held
    spread, root = np.sqrt(criterion.variances(fitted)), np.sqrt(criterion.weights(fitted))

    # Pearson's statistic about the efficient fit, which is one scoring step away.
    standard, residuals = _unit_columns(slopes / spread[:, None])[0], (criterion.observed - fitted) / spread
    step, _, rank, _ = np.linalg.lstsq(standard, residuals, rcond=_FLAT)
    dispersion = float(np.sum((residuals - standard @ step) ** 2) / max(len(fitted) - int(rank), 1))

    scaled, norms = _unit_columns(slopes * root[:, None])
    left, singular, right = np.linalg.svd(scaled, full_matrices=False)
    seen = singular > _FLAT * singular[0]
    if influence is None:
        influence = (right[seen].T / singular[seen] / norms[:, None]) @ left[:, seen].T * root
    # Real counts vary at least as much as Poisson's. A radix says nothing, so only scatter counts.
    scale = max(dispersion, 1.0) if criterion.sample.counted else dispersion
    # Any further columns of the influence are independent sources of noise with unit variance.
    spread = np.r_[spread, np.ones(influence.shape[1] - len(spread))]
    directions, sizes, _ = np.linalg.svd(influence * ~held[:, None] * spread, full_matrices=False)
    factor = directions * sizes * np.sqrt(scale)

    gradient = differences(criterion.form.decode, point[None])[0] * ~held
    errors = np.linalg.norm(gradient @ factor, axis=1)
    along = gradient / norms
    unseen = np.linalg.norm(along @ right[~seen].T, axis=1) > 1e-3 * np.linalg.norm(along, axis=1)
    return factor, np.where(held | unseen, np.nan, errors), dispersion


def _unit_columns(matrix: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(matrix, axis=0)
    norms = np.where(norms > 1e-12 * norms.max(), norms, 1.0)
    return matrix / norms, norms
