"""The one solver: iteratively weighted least squares for the effects, alternating with variances and dispersion."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.solver.blocks import Blocks
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.dispersion import DispersionModel
from projmort.fitting.solver.likelihood import Likelihood
from projmort.fitting.solver.newton import Newton, Problem, Quadratic, Status
from projmort.fitting.solver.search import best_start
from projmort.fitting.solver.starts import Starts
from projmort.timeseries.variances import PARTIAL_BOUND, MarginalLikelihood, Prior

# Variances and dispersions have settled when a round moves none of their logarithms by more than this.
_TOLERANCE = 2e-5
# A first guess at a random effect's size in log rate. The first update goes by the data alone.
_FIRST_SPREAD = 0.03
_MEMORY = 5


@dataclass(frozen=True)
class Solution:
    problem: Problem
    newton: Newton
    iterations: int
    settled: bool

    @property
    def converged(self) -> bool:
        return self.settled and self.newton.status is Status.CONVERGED


def leverages(design: Design, quadratic: Quadratic, inverse: Blocks) -> Floats:
    """The diagonal of the augmented hat matrix, in the rows of the data."""
    return np.clip(quadratic.weights * design.predictor_variance(quadratic.derivatives, inverse), 0.0, 1.0)


def solve(design: Design, likelihood: Likelihood, *, starts: int | None, most: int) -> Solution:
    problem = Problem(design, likelihood, np.ones(design.shape))
    dispersion = None if design.model.dispersion == "poisson" else DispersionModel(design, likelihood)
    if design.random or design.model.family == "normal":
        rough = Starts(problem).successive([0] * len(design.products))
        priors = {
            vector.name: Prior(
                process,
                vector.size,
                (_FIRST_SPREAD / design.reach(rough, vector)) ** 2,
                (0.0,) * process.order,
            )
            for vector in design.vectors
            if (process := vector.prior) is not None
        }
        problem = replace(problem, priors=priors)
        if dispersion is not None and design.model.family == "normal":
            problem = replace(
                problem, dispersion=dispersion.estimate(design.predictor(rough), np.zeros(design.shape))
            )
    newton = (
        best_start(problem, starts, most)
        if design.products
        else Newton(problem, Starts(problem).least_squares())
    )
    if dispersion is None and not design.random:
        newton.run(most - newton.steps)
        return Solution(problem, newton, newton.steps, True)
    return refine(problem, newton.flat, dispersion, most, fresh=True, done=newton.steps)


def refine(
    problem: Problem,
    flat: Floats,
    dispersion: DispersionModel | None,
    most: int,
    *,
    fresh: bool,
    done: int = 0,
    tolerance: float = _TOLERANCE,
) -> Solution:
    """Alternate a step in the effects with an update of everything else, until neither moves."""
    design = problem.design
    anderson = _Anderson(design.shape)
    settled, rounds = False, 0
    while not settled and rounds < most:
        newton = Newton(problem, flat, near=True)
        if design.products:
            newton.run(4)
        quadratic = problem.linearise(newton.flat, newton.predictor)
        factor = quadratic.factor()
        if not design.products and not newton.accept_if_better(factor.solve(quadratic.gradient)):
            newton.run(3)
        flat, inverse = newton.flat, factor.inverse()
        priors = {
            vector.name: MarginalLikelihood(
                problem.priors[vector.name], design.view(flat, vector), design.block(inverse, vector)
            ).updated(search=fresh and rounds < 2)
            for vector in design.random
        }
        updated = replace(problem, priors=priors)
        if dispersion is not None:
            leverage = leverages(design, quadratic, inverse)
            updated = replace(updated, dispersion=dispersion.estimate(newton.predictor, leverage))
        rounds += 1
        before, after = _packed(problem), _packed(updated)
        settled = bool(np.abs(after - before).max() < tolerance)
        problem = updated if settled or rounds < 3 else _unpacked(problem, anderson.next(before, after))
    newton = Newton(problem, flat, near=True).run(most)
    return Solution(problem, newton, done + rounds + newton.steps, settled)


def _packed(problem: Problem) -> Floats:
    priors = [[np.log(prior.variance), *np.arctanh(prior.partials)] for prior in problem.priors.values()]
    return np.concatenate([*priors, np.log(problem.dispersion).ravel()])


def _unpacked(problem: Problem, packed: Floats) -> Problem:
    priors = {}
    for name, prior in problem.priors.items():
        own, packed = np.split(packed, [1 + len(prior.partials)])
        partials = np.clip(np.tanh(own[1:]), -PARTIAL_BOUND, PARTIAL_BOUND)
        priors[name] = replace(prior, variance=float(np.exp(own[0])), partials=tuple(partials.tolist()))
    return replace(problem, priors=priors, dispersion=np.exp(packed).reshape(problem.design.shape))


class _Anderson:
    """Anderson acceleration: the next point is the mix of recent updates whose changes best cancel."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._cells = int(np.prod(shape))
        self._changes: list[Floats] = []
        self._results: list[Floats] = []

    def next(self, before: Floats, after: Floats) -> Floats:
        change = after - before
        if self._changes and np.abs(change).max() > 2 * np.abs(self._changes[-1]).max():
            self._changes, self._results = [], []
        self._changes = [*self._changes[-_MEMORY:], change]
        self._results = [*self._results[-_MEMORY:], after]
        if len(self._changes) < 2:
            return after
        # There are far more cells than variances, and each must have its say.
        emphasis = np.ones(len(change))
        emphasis[-self._cells :] = self._cells**-0.5
        differences = np.diff(self._changes, axis=0) * emphasis
        gram = differences @ differences.T
        mix = np.linalg.lstsq(gram, differences @ (change * emphasis), rcond=1e-12)[0]
        leap = mix @ np.diff(self._results, axis=0)
        result: Floats = after - leap / max(1.0, np.abs(leap).max())
        # A leap against the update heads for a trough or a saddle, which the updates alone would leave.
        return result if (result - before) @ (change * emphasis**2) > 0 else after
