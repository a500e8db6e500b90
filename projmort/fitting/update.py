"""A fit brought up to date with further years of deaths.

The new years take the exposures, weights and offsets of the last year that was fitted. With b the coefficients at the
deaths that were expected, other deaths y move them by about one step of Newton's method,

    (X' W X + P)^-1 X' w (y - expected) / phi,

in the notation of `solver/newton.py`. The matrix does not depend on y, so it is factored once.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, frozen
from projmort.fitting.optimum import Optimum
from projmort.fitting.result import Fit
from projmort.fitting.solver import products
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.dispersion import DispersionModel
from projmort.fitting.solver.iwls import refine
from projmort.fitting.solver.likelihood import likelihood_of
from projmort.fitting.solver.newton import Newton, Problem, Status

_MOST_ITERATIONS = 300
# In log variance. It moves a value by far less than the Monte Carlo error of its quantile.
_TOLERANCE = 3e-3


class Update:
    """New years follow the one at position `origin`, and replace any that the data have there.

    Their deaths have axes (group, year, age). `fit` is that to the `expected` ones, at the variances of today.
    """

    def __init__(self, fit: Fit, origin: int, exposure: Floats, expected: Floats) -> None:
        self._known, data = origin + 1, fit.data
        rows = np.minimum(np.arange(self._known + expected.shape[1]), origin)
        deaths, exposures, weights = data.deaths[:, rows], data.exposure[:, rows], fit.weights[:, rows]
        deaths[:, self._known :], exposures[:, self._known :] = expected, exposure
        # A last year that counted for less is no reason to doubt the next.
        weights[:, self._known :] /= weights[:, origin].max()
        data = replace(data, deaths=deaths, exposure=exposures, years=data.years[0] + np.arange(len(rows)))
        self.fit = replace(
            fit,
            data=data,
            weights=weights,
            offset=fit.offset[:, rows],
            _dispersion=fit._dispersion[:, rows],
            _coefficients=_carried_on(fit, Design(fit.model, data), origin),
        )
        self.fit = self._at_given_variances(self._problem(expected))

    def __getstate__(self) -> dict[str, object]:
        return {"fit": self.fit, "_known": self._known}

    def _problem(self, deaths: Floats) -> Problem:
        fit, problem = self.fit, self.fit._optimum.problem
        # The design serves any deaths.
        design = copy(problem.design)
        design.grid = replace(fit.data, deaths=np.concatenate([fit.data.deaths[:, : self._known], deaths], 1))
        likelihood = likelihood_of(fit.model, design.grid, fit.weights, fit.offset)
        return replace(problem, design=design, likelihood=likelihood)

    def _fit_at(self, problem: Problem, flat: Floats, converged: bool) -> Fit:
        fit = replace(
            self.fit,
            data=problem.design.grid,
            converged=converged,
            _coefficients=flat,
            _dispersion=problem.dispersion,
            _hyperparameters={name: (each.variance, *each.partials) for name, each in problem.priors.items()},
        )
        vars(fit)["_optimum"] = Optimum(problem, fit._coefficients)
        return fit

    def _at_given_variances(self, problem: Problem) -> Fit:
        newton = Newton(problem, self.fit._coefficients).run(_MOST_ITERATIONS)
        return self._fit_at(problem, newton.flat, newton.status is Status.CONVERGED)

    def refitted(self, deaths: Floats, *, noisy: bool = True) -> Fit:
        """The optimum, from a warm start. Deaths that are not `noisy` say nothing of the dispersion, which stays."""
        problem, scattered = self._problem(deaths), noisy and self.fit.model.dispersion != "poisson"
        if not problem.priors and not scattered:
            return self._at_given_variances(problem)
        dispersion = DispersionModel(problem.design, problem.likelihood) if scattered else None
        start = Newton(problem, self.fit._coefficients).run(1).flat
        solution = refine(problem, start, dispersion, _MOST_ITERATIONS, fresh=False, tolerance=_TOLERANCE)
        return self._fit_at(solution.problem, solution.newton.flat, solution.converged)

    def stepped(self, deaths: Floats) -> Fit:
        """One Newton step, for deaths very near the expected ones."""
        problem = self._problem(deaths)
        fit = self._fit_at(problem, self._step(self._scores(problem)), self.fit.converged)
        vars(fit._optimum)["coefficients"] = frozen(fit._coefficients)
        return fit

    def _scores(self, problem: Problem) -> Floats:
        mean = problem.likelihood.moments(self.fit._optimum.predictor)[0]
        return problem.cell_weights * (problem.likelihood.response - mean)

    @cached_property
    def _step(self) -> Callable[[Floats], Floats]:
        """From the cells' scores to the new coefficients, under their constraints."""
        optimum = self.fit._optimum
        problem, design, flat = optimum.problem, optimum.design, optimum.coefficients
        quadratic, constraints = problem.linearise(flat, optimum.predictor), optimum.identifiability.at(flat)
        factor, expected = quadratic.factor(), self._scores(problem)

        def step(scores: Floats) -> Floats:
            change = factor.solve(design.gather(quadratic.derivatives, scores - expected))
            moved = flat + constraints.projected(flat + change) - constraints.projected(flat)
            if design.products and not products.held_products(design):
                return products.normalise(design, moved, flat)
            return moved

        return step


def _carried_on(fit: Fit, design: Design, origin: int) -> Floats:
    """A start for the longer `design`: the fit's coefficients, with new years and cohorts like the last."""
    optimum, flat = fit._optimum, np.zeros(design.layout.size)
    for old, new in zip(optimum.design.vectors, design.vectors, strict=True):
        last = {"year": origin, "cohort": origin + len(design.ages) - 1}.get(
            str(old.effect.axis), old.size - 1
        )
        values = optimum.design.view(optimum.coefficients, old)
        design.view(flat, new)[:] = values[:, np.minimum(np.arange(new.size), last)]
    return flat
