"""The normal approximation to the coefficients' distribution about their estimates, under the constraints."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Singles
from projmort._threads import single_threaded_blas
from projmort.fitting.solver import products
from projmort.fitting.solver.constraints import Constraints
from projmort.fitting.solver.newton import Problem

_PROBE = 1e-6


class Posterior:
    """Errors are linear in standard normal draws: one set for the common coefficients and one for each group."""

    def __init__(self, problem: Problem, flat: Floats, constraints: Constraints) -> None:
        self._design, self._flat, self.layout = problem.design, flat, problem.design.layout
        predictor = self._design.predictor(flat)
        own, following, common = problem.linearise(flat, predictor).factor(unique=True).roots()
        self._own, following = constraints.within_groups(own), constraints.within_groups(following)
        self._null, measure = constraints.shared
        # Each group's draws also move all the coefficients along the null directions that the groups share.
        self._slide = self.layout.split(measure)[0].swapaxes(0, 1) @ self._own
        self._shared = np.concatenate(
            [following.reshape(self.layout.size - len(common), len(common)), common]
        )
        self._shared -= self._null @ (measure @ self._shared)

    def _rows(self, rows: slice) -> Singles:
        return np.hstack([self._shared[rows], -self._null[rows]], dtype=np.float32)

    def common_errors(
        self, normals: Singles, group_normals: Callable[[int], Singles]
    ) -> tuple[Floats, Singles]:
        """The common coefficients' errors, one column a draw, and what `local_errors` needs to match them."""
        slide = np.zeros((self._null.shape[1], normals.shape[1]), np.float32)
        if self._slide.size:
            for group, own in enumerate(self._slide):
                slide += own.astype(np.float32) @ group_normals(group)
        shared = np.concatenate([normals, slide])
        errors: Singles = self._rows(slice(self.layout.size - self.layout.common, None)) @ shared
        return errors.astype(np.float64), shared

    def local_errors(self, group: int, normals: Singles, shared: Singles) -> Floats:
        errors: Singles = self._own[group].astype(np.float32) @ normals
        errors += self._rows(slice(group * self.layout.local, (group + 1) * self.layout.local)) @ shared
        return errors.astype(np.float64)

    def variances(self, combinations: Floats) -> Floats:
        """The variance of each row's combination of the coefficients."""
        own = (
            self.layout.split(combinations)[0].swapaxes(0, 1) @ self._own
            - combinations @ self._null @ self._slide
        )
        variances: Floats = np.sum(own**2, axis=(0, 2)) + np.sum((combinations @ self._shared) ** 2, axis=1)
        return variances

    def _roots(self) -> Iterator[Floats]:
        """Rows whose outer products add up to the covariance, a few at a time."""
        yield self._shared.T
        for group, own in enumerate(self._own):
            rows = -self._slide[group].T @ self._null.T
            self.layout.split(rows)[0][:, group] += own.T
            yield rows

    @cached_property
    @single_threaded_blas()
    def standard_errors(self) -> dict[str, Floats]:
        """By effect, with axes (group, entry); for a cumulative effect, those of its steps."""
        design = self._design
        squares = {effect.name: np.zeros(1) for effect in design.model.effects}
        for rows in filter(len, self._roots()):
            if design.products and not products.held_products(design):
                ends = [
                    products.normalise(design, self._flat + way * rows, self._flat)
                    for way in (_PROBE, -_PROBE)
                ]
                rows = (ends[0] - ends[1]) / (2 * _PROBE)
            for effect in design.model.effects:
                errors = design.reported(rows, effect)
                squares[effect.name] = squares[effect.name] + np.einsum("rge,rge->ge", errors, errors)
        return {name: np.sqrt(total) for name, total in squares.items()}
