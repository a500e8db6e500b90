"""Random walks and first-order autoregressions with correlated shocks, as seemingly unrelated regressions.

    K[t] - K[t - 1] = drift + u[t],        kappa[t] = phi kappa[t - 1] + slopes u[t] + e[t],

with e independent of u. Generalised least squares for the drifts and phi alternates with new slopes and covariances,
which maximises the likelihood. With several groups the estimation takes e as independent between groups, for the years
are too few to invert its whole covariance. The simulation uses all of it.
"""

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.errors import ModelError

_MOST_ROUNDS, _TOLERANCE = 2000, 1e-9


def estimate(steps: Floats, kappa: Floats, sexes: Ints, cap: float) -> tuple[Floats, Floats, Floats]:
    """The drifts, phi, and a root of the shocks' covariance. `steps` of K and `kappa` have years as rows.

    The likelihood is that of K's steps, which may start earlier, times that of the deviations given them.
    """
    now, before, common = kappa[1:], kappa[:-1], steps[1 - len(kappa) :]
    wide, narrow = steps.shape[1], kappa.shape[1]
    # The sexes of one group stand at the same place within each sex.
    place = np.array([np.sum(sexes[:at] == sex) for at, sex in enumerate(sexes)])
    together = place[:, None] == place
    drifts, phi = steps.mean(axis=0), np.minimum((now * before).sum(axis=0) / (before**2).sum(axis=0), cap)
    for _ in range(_MOST_ROUNDS):
        covariance = (steps - drifts).T @ (steps - drifts) / len(steps)
        slopes = np.linalg.lstsq(common - drifts, now - phi * before)[0].T
        rest = now - phi * before - (common - drifts) @ slopes.T
        precision = np.linalg.inv(together * (rest.T @ rest) / len(rest))
        # Each year's regressors for the deviations, with axes (year, deviation, drifts and phi).
        design = np.concatenate(
            [np.broadcast_to(-slopes, (len(now), narrow, wide)), before[..., None] * np.eye(narrow)], axis=-1
        )
        matrix = (design.mT @ precision @ design).sum(axis=0)
        target = np.einsum("tip,ti->p", design, (now - common @ slopes.T) @ precision)
        matrix[:wide, :wide] += len(steps) * np.linalg.inv(covariance)
        target[:wide] += np.linalg.solve(covariance, steps.sum(axis=0))
        found = _bounded(matrix, target, np.r_[np.full(wide, np.inf), np.full(narrow, cap)])
        settled = np.abs(found - np.r_[drifts, phi]).max() < _TOLERANCE
        drifts, phi = found[:wide], found[wide:]
        if settled:
            break
    else:
        raise ModelError("The estimates of the time series did not settle. Use more years, or fewer groups.")
    wider = np.linalg.cholesky(covariance)
    own = np.linalg.qr(rest / np.sqrt(len(rest))).R.T
    return drifts, phi, np.block([[wider, np.zeros((wide, own.shape[1]))], [slopes @ wider, own]])


def _bounded(matrix: Floats, target: Floats, upper: Floats) -> Floats:
    """The solution of normal equations, with upper bounds."""
    from scipy.optimize import lsq_linear

    root = np.linalg.cholesky(matrix)
    return np.asarray(lsq_linear(root.T, np.linalg.solve(root, target), (-np.inf, upper), "bvls").x)
