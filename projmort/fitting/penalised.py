"""Penalised Poisson fits of one population, by the one solver.

Minimising  deviance + sum over effects of strength |D b|^2,  with D a difference matrix, finds the posterior mode
when each effect's differences are independent with the fixed variance 1 / strength.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from projmort._arrays import Floats
from projmort.data.mortality_data import MortalityData
from projmort.errors import ModelError
from projmort.fitting.solver.blocks import Restrictions
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.likelihood import likelihood_of
from projmort.fitting.solver.newton import Newton, Problem, Status
from projmort.fitting.solver.starts import Starts
from projmort.models.model import Model
from projmort.timeseries.process import Process
from projmort.timeseries.variances import Prior

_MOST_STEPS = 60


@dataclass(frozen=True)
class Penalty:
    """With `constrained`, the effect has no part along the polynomials that the penalty leaves free."""

    differences: int
    strength: float
    constrained: bool = False


@dataclass(frozen=True)
class PenalisedFit:
    effects: dict[str, Floats]
    deviance: float
    penalty: float


@dataclass(frozen=True)
class _Constrained(Problem):
    """The constraints hold during the fit, for moving a polynomial between effects afterwards changes the penalty."""

    forbidden: Floats = field(kw_only=True)

    def restrictions(self, flat: Floats, *, all_products: bool = False) -> Restrictions:
        return Restrictions(np.empty((1, 0, 0)), self.forbidden)

    def _pull(self, flat: Floats) -> Floats:
        # Differences first: with penalties this strong, the precision matrix would lose them in rounding.
        pull = np.zeros_like(flat)
        for vector in self.design.vectors:
            prior = self.priors[vector.name]
            differences = np.diff(flat[vector.span], prior.process.differences)
            pull[vector.span] = differences @ prior.contrasts / prior.variance
        return pull


def fit_penalised(
    model: Model, penalties: Mapping[str, Penalty], data: MortalityData, weights: Floats
) -> PenalisedFit:
    """`data` hold one group on a full grid, and each effect of `model` is random and has a penalty."""
    design = Design(model, data)
    priors, forbidden = {}, [np.empty((design.layout.size, 0))]
    for vector in design.vectors:
        penalty = penalties[vector.name]
        process = Process(differences=penalty.differences)
        priors[vector.name] = Prior(process, vector.size, 1 / penalty.strength, ())
        if penalty.constrained:
            forbidden.append(np.zeros((design.layout.size, penalty.differences)))
            powers = np.vander(np.linspace(-1, 1, vector.size), penalty.differences)
            forbidden[-1][vector.span] = np.linalg.qr(powers)[0]
    likelihood = likelihood_of(model, data, weights, np.zeros(design.shape))
    problem = _Constrained(design, likelihood, np.ones(design.shape), priors, forbidden=np.hstack(forbidden))
    newton = Newton(problem, Starts(problem).least_squares()).run(_MOST_STEPS)
    if newton.status is not Status.CONVERGED:
        raise ModelError(
            f"The penalised fit of group {data.groups[0]!r} did not converge: its deaths are too few to fix the "
            "trends that the penalties leave free. Use more years or ages, or a wider population."
        )
    deviance = float(np.vdot(likelihood.weights, likelihood.deviances(newton.predictor)))
    effects = {vector.name: design.view(newton.flat, vector)[0] for vector in design.vectors}
    return PenalisedFit(effects, deviance, 2 * newton.loss - deviance)
