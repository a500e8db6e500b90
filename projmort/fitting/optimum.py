"""What follows from a fit's coefficients, as arrays, each worked out when it is first needed."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from projmort._arrays import Bools, Floats, frozen
from projmort._threads import single_threaded_blas
from projmort.fitting.posterior import Posterior
from projmort.fitting.series import EffectSeries, series_of
from projmort.fitting.solver.blocks import Blocks
from projmort.fitting.solver.constraints import Constraints
from projmort.fitting.solver.design import Vector
from projmort.fitting.solver.iwls import leverages
from projmort.fitting.solver.likelihood import base_log_rates
from projmort.fitting.solver.newton import Problem, Quadratic
from projmort.models.response import log_change, logit_to_log_rate
from projmort.models.terms import Effect
from projmort.timeseries.estimation import Estimates, estimate, with_fit_errors
from projmort.timeseries.variances import MarginalLikelihood, Prior


class Optimum:
    def __init__(self, problem: Problem, solved: Floats) -> None:
        self.problem, self.data, self.solved = problem, problem.design.grid, solved
        self.design, self.likelihood = problem.design, problem.likelihood

    @cached_property
    def predictor(self) -> Floats:
        return frozen(self.design.predictor(self.solved))

    @cached_property
    @single_threaded_blas()
    def identifiability(self) -> Constraints:
        return Constraints(self.problem, self.solved)

    @cached_property
    @single_threaded_blas()
    def coefficients(self) -> Floats:
        """The coefficients under the identifiability constraints."""
        return frozen(self.identifiability.identified(self.solved))

    @property
    def rank(self) -> int:
        return self.identifiability.rank

    @cached_property
    @single_threaded_blas()
    def _curvature(self) -> tuple[Floats, dict[str, Floats]]:
        quadratic: Quadratic = self.problem.linearise(self.solved, self.predictor)
        inverse: Blocks = quadratic.factor().inverse()
        blocks = {vector.name: self.design.block(inverse, vector).copy() for vector in self.design.random}
        return frozen(leverages(self.design, quadratic, inverse)), blocks

    @property
    def leverage(self) -> Floats:
        return self._curvature[0]

    @property
    def constraints(self) -> int:
        """The number of directions in which neither data nor a prior hold the coefficients."""
        held = self.problem.cell_counts.copy()
        for vector in self.design.random:
            self.design.view(held, vector)[:] = 1.0
        return int(np.count_nonzero(held)) - self.rank

    def random(self, vector: Vector) -> tuple[Prior, Floats, Floats]:
        """A random vector's prior, values and covariance. Only the prior's contrasts are free of the constraints."""
        return (
            self.problem.priors[vector.name],
            self.design.view(self.solved, vector),
            self._curvature[1][vector.name],
        )

    def marginal(self, vector: Vector) -> MarginalLikelihood:
        return MarginalLikelihood(*self.random(vector))

    @cached_property
    @single_threaded_blas()
    def posterior(self) -> Posterior:
        return Posterior(self.problem, self.coefficients, self.identifiability.at(self.coefficients))

    @cached_property
    def series(self) -> list[EffectSeries]:
        return series_of(self.problem, self.coefficients)

    def variance_along(self, series: EffectSeries, weights: Floats) -> Floats:
        """For each row of a series, the variance of one combination of its entries."""
        copies = len(series.values)
        combinations = np.zeros((copies, self.design.layout.size))
        for vector, share in series.sources:
            self.design.view(combinations, vector)[range(copies), range(copies)] = share * weights
        return self.posterior.variances(combinations)

    @single_threaded_blas()
    def estimates(self, series: EffectSeries) -> Estimates:
        found = estimate(series)
        if found.drift_weights is None or series.vector is None:
            return found
        partials = (
            self.marginal(series.vector).partials_covariance() if series.process.order else np.empty((0, 0))
        )
        return with_fit_errors(found, partials, self.variance_along(series, found.drift_weights))

    def estimated(self, effect: Effect) -> Bools:
        """The entries that have a value, with axes (owner, entry): those with data, or with a prior."""
        design = self.design
        main = [part for part in design.main_parts(effect) if not part.contrast]
        known = (design.by_factor(self.problem.cell_counts, main) > 0) | (main[0].prior is not None)
        shape = design.by_factor(self.solved, design.parts(effect)).shape
        return np.broadcast_to(known, shape).reshape(-1, main[0].size)

    @cached_property
    def determined(self) -> Bools:
        """The cells whose predictor rests on estimated effects alone."""
        known = np.ones(self.design.shape, bool)
        for term in self.design.model.terms:
            for effect in term.effects:
                idle = self.design.multiplier(self.solved, term, effect) == 0
                estimated = self.design.for_rows(effect, self.estimated(effect))
                known &= estimated[:, self.design.entries[effect.axis]] | idle
        return frozen(known | self.likelihood.used)

    @cached_property
    def log_rates(self) -> Floats:
        """Fitted log central death rates, NaN where the fit does not determine them."""
        response = self.design.model.response
        linear = np.where(self.determined, self.predictor + self.likelihood.full_offset, np.nan)
        if self.design.model.family == "normal":
            linear = base_log_rates(response, self.data) + log_change(response, linear)
        elif response == "logit":
            linear = logit_to_log_rate(linear)
        return frozen(linear)

    @cached_property
    def residuals(self) -> Floats:
        """Studentised deviance residuals. NaN in cells without weight, zero in those that the fit must match."""
        likelihood = self.likelihood
        squares = self.problem.cell_weights * np.maximum(likelihood.deviances(self.predictor), 0.0)
        free = 1 - self.leverage
        size = np.sqrt(np.divide(squares, free, out=np.zeros_like(free), where=free > 1e-6))
        sign = np.sign(likelihood.response - likelihood.moments(self.predictor)[0])
        return frozen(np.where(likelihood.used, sign * size, np.nan))
