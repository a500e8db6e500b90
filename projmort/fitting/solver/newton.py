"""The penalised likelihood at given variances and dispersion, and Newton's iteration to its maximum.

With weights w, dispersions phi, deviance components d and prior precision P, it minimises

    (sum of w d(b) / phi + b' P b) / 2    by the steps    (X' W X + P + damping) step = X' w (y - mean) / phi - P b,

where X holds the predictor's derivatives and W the working weights (Lee and Nelder, JRSS B, 1996).
"""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.solver import products
from projmort.fitting.solver.blocks import Blocks, Factor, Restrictions
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.likelihood import Likelihood
from projmort.fitting.solver.roots import NotPositiveDefiniteError
from projmort.timeseries.variances import Prior

LEAST_DAMPING = 1e-11
_MOST_DAMPING = 1e6
# At an optimum a full step promises less log-likelihood than this, and moves no term's log rate by more than that.
_GAIN_TOLERANCE = 1e-7
_MOVE_TOLERANCE = 1e-3
# After a step that gains this much, the observed Hessian is seldom definite.
_LARGE_GAIN = 50.0
# Terms that swing this far in log rate, cancelling each other, are on their way to infinity.
_RUNAWAY_SWING = 150.0


@dataclass(frozen=True)
class Problem:
    design: Design
    likelihood: Likelihood
    dispersion: Floats
    priors: dict[str, Prior] = field(default_factory=dict)

    @cached_property
    def cell_weights(self) -> Floats:
        return self.likelihood.weights / self.dispersion

    @cached_property
    def rounding(self) -> float:
        """In the loss, each of whose terms is a small difference between multiples of its response."""
        return 1e-16 * float(np.nansum(self.cell_weights * np.abs(self.likelihood.response)))

    @cached_property
    def cell_counts(self) -> Floats:
        return self.design.cell_counts(self.likelihood.used.astype(np.float64))

    def restrictions(self, flat: Floats, *, all_products: bool = False) -> Restrictions:
        needs_counts = any(vector.effect.zero_trend for vector in self.design.vectors)
        counts = self.cell_counts if needs_counts else flat
        return products.restrictions(self.design, flat, counts, all_products=all_products)

    def _pull(self, flat: Floats) -> Floats:
        """The prior precision times the coefficients."""
        pull = np.zeros_like(flat)
        for vector in self.design.random:
            self.design.view(pull, vector)[:] = (
                self.design.view(flat, vector) @ self.priors[vector.name].precision
            )
        return pull

    def loss(self, flat: Floats, predictor: Floats) -> float:
        """Minus the hierarchical log-likelihood, up to a constant."""
        deviance = np.vdot(self.cell_weights, self.likelihood.deviances(predictor))
        return float(deviance + flat @ self._pull(flat)) / 2

    def add_priors(self, matrix: Blocks) -> None:
        for vector in self.design.random:
            self.design.block(matrix, vector)[:] += self.priors[vector.name].precision

    def regression(self, flat: Floats, weights: Floats, target: Floats) -> Floats:
        """The penalised least-squares fit of `target` on the derivatives at `flat`."""
        derivatives, restrictions = self.design.derivatives(flat), self.restrictions(flat)
        matrix = self.design.information(derivatives, weights)
        self.add_priors(matrix)
        return Factor(matrix, restrictions, 1e-9).solve(self.design.gather(derivatives, weights * target))

    def linearise(self, flat: Floats, predictor: Floats, *, observed: bool = False) -> Quadratic:
        design = self.design
        mean, variance = self.likelihood.moments(predictor)
        weights, scores = self.cell_weights * variance, self.cell_weights * (self.likelihood.response - mean)
        derivatives = design.derivatives(flat)
        gradient = design.gather(derivatives, scores) - self._pull(flat)
        matrix = design.information(derivatives, weights, scores if observed else None)
        self.add_priors(matrix)
        if observed:
            # Moving on a sphere bends the path against the part of the gradient that points off it.
            for vector in products.held_by_length(design, flat):
                values = design.view(flat, vector)
                bend = np.sum(design.view(gradient, vector) * values, axis=-1) / np.sum(values**2, axis=-1)
                np.einsum("gii->gi", design.block(matrix, vector))[:] += bend[:, None]
        # The residual term gives a product's free directions a spurious curvature, so they are held.
        restrictions = self.restrictions(flat, all_products=observed)
        return Quadratic(gradient, matrix, restrictions, derivatives, weights)


@dataclass(frozen=True)
class Quadratic:
    """The weighted least-squares problem at one point."""

    gradient: Floats
    matrix: Blocks
    restrictions: Restrictions
    derivatives: list[Floats]
    weights: Floats

    def factor(self, damping: float | None = None, *, unique: bool = False) -> Factor:
        return Factor(self.matrix, self.restrictions, damping, unique=unique)


class Status(Enum):
    RUNNING = auto()
    CONVERGED = auto()
    RUNAWAY = auto()
    STUCK = auto()


class Newton:
    """Levenberg-Marquardt on all coefficients at once. It can be left and taken up again."""

    def __init__(self, problem: Problem, flat: Floats, *, near: bool = False) -> None:
        self.problem, self.flat = problem, flat
        self.predictor = problem.design.predictor(flat)
        self.loss = problem.loss(flat, self.predictor)
        self.status, self.steps, self.last_step = Status.RUNNING, 0, np.zeros_like(flat)
        self.gain = np.inf
        self._near, self._flat_steps = near, 0
        self._damping = 1e-6 if problem.design.products and not near else LEAST_DAMPING

    def run(self, steps: int) -> Newton:
        for _ in range(steps):
            if self.status is not Status.RUNNING:
                break
            self._step()
        return self

    def accept_if_better(self, step: Floats) -> bool:
        flat = self.flat + step
        design = self.problem.design
        for vector in products.held_by_length(design, self.flat):
            values = design.view(flat, vector)
            before, after = (np.linalg.norm(design.view(each, vector), axis=-1) for each in (self.flat, flat))
            values *= np.divide(before, after, out=np.ones_like(after), where=after > 0)[:, None]
        predictor = design.predictor(flat)
        loss = self.problem.loss(flat, predictor)
        # The slack is the rounding in a sum of large deviance terms.
        if not loss <= self.loss + _GAIN_TOLERANCE + 1e-12 * self.loss + self.problem.rounding:
            return False
        self.gain, self.last_step = self.loss - loss, step
        self.flat, self.predictor, self.loss = flat, predictor, loss
        return True

    def _step(self) -> None:
        design = self.problem.design
        # Far from the maximum the residual term misleads; near it, it makes convergence quadratic.
        observed = bool(design.products) and (self._near or self.steps >= 2 + self._still_far())
        quadratic = self.problem.linearise(self.flat, self.predictor, observed=observed)
        self.steps += 1
        before, predictor = self.flat, self.predictor
        while True:
            try:
                factor = quadratic.factor(self._damping)
                step = factor.solve(quadratic.gradient)
                promised = float(step @ quadratic.gradient) / 2
                if self.accept_if_better(step + self._bend(quadratic, factor, step)):
                    break
            except NotPositiveDefiniteError:
                pass
            if self._damping >= _MOST_DAMPING:
                self.status = Status.STUCK
                return
            self._damping = max(self._damping * 8, 1e-10)
        undamped = self._damping <= 100 * LEAST_DAMPING
        if promised < _GAIN_TOLERANCE:
            self._flat_steps += 1
            self._damping = LEAST_DAMPING
            if undamped and self._largest_move(before, predictor) < _MOVE_TOLERANCE:
                self.status = Status.CONVERGED
            elif self._flat_steps >= 6:
                self.status = Status.RUNAWAY if undamped else Status.STUCK
        elif self.gain > promised / 2:
            self._damping = max(self._damping / (30 if self.gain < 1.2 * promised else 6), LEAST_DAMPING)
        if design.products and self._swing() > _RUNAWAY_SWING:
            self.status = Status.RUNAWAY

    def _still_far(self) -> bool:
        """For a lone product, whose one peak any route reaches. Other models keep to theirs, which picks the peak."""
        design = self.problem.design
        alone = len(design.products) == 1 and not any(each.effect.axis == "cohort" for each in design.vectors)
        return alone and self.gain > _LARGE_GAIN

    def _bend(self, quadratic: Quadratic, factor: Factor, step: Floats) -> Floats | float:
        """Take out the product of the two factors' changes, so that the step follows a curved ridge."""
        design = self.problem.design
        if not design.products:
            return 0.0
        excess = sum(design.contribution(step, term) for term in design.products)
        return -factor.solve(design.gather(quadratic.derivatives, quadratic.weights * excess))

    def _largest_move(self, before: Floats, predictor: Floats) -> float:
        """By term, for terms can run away from each other while their sum stands still."""
        design, used = self.problem.design, self.problem.likelihood.used
        move = np.abs(used * (self.predictor - predictor)).max()
        for term in design.products:
            change = design.contribution(self.flat, term) - design.contribution(before, term)
            move = max(move, np.abs(used * (change - change.mean(axis=1, keepdims=True))).max())
        return float(move)

    def _swing(self) -> float:
        design = self.problem.design
        return max(
            float(np.ptp(design.contribution(self.flat, term), axis=1).max()) for term in design.products
        )
