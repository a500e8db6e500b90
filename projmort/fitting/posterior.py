"""The normal approximation to the coefficients' distribution about their estimates, under the constraints."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Singles
from projmort.fitting import products
from projmort.fitting.gauge import Gauge
from projmort.fitting.newton import Problem

_PROBE = 1e-6


class Posterior:
    """Errors are linear in standard normal draws: one set for the common coefficients and one for each group."""

    def __init__(self, problem: Problem, flat: Floats) -> None:
        self._design, self._flat, self.layout = problem.design, flat, problem.design.layout
        gauge = Gauge(problem, flat)
        quadratic = problem.linearise(flat, self._design.predictor(flat))
        own, following, self._common = quadratic.factor(unique=True).roots
        self._own, self._following = gauge.within_groups(own), gauge.within_groups(following)
        self._null, measure = gauge.shared
        local, common = self.layout.split(measure)
        local = local.swapaxes(0, 1)
        # How each set of draws moves the coefficients along the shared null directions.
        self._own_slide = local @ self._own
        self._common_slide = (local @ self._following).sum(axis=0) + common @ self._common
        local_null, common_null = self.layout.split(self._null.T)
        self._local_null, self._common_null = local_null.transpose(1, 2, 0), common_null.T

    def common_errors(
        self, normals: Singles, group_normals: Callable[[int], Singles]
    ) -> tuple[Floats, Singles]:
        """The common coefficients' errors, one column a draw, and what `local_errors` needs to match them."""
        slide = self._common_slide @ normals
        if self._own_slide.size:
            for group, own in enumerate(self._own_slide):
                slide += own.astype(np.float32) @ group_normals(group)
        errors = self._common @ normals - self._common_null @ slide
        return errors, np.concatenate([normals, -slide], dtype=np.float32)

    def local_errors(self, group: int, normals: Singles, shared: Singles) -> Floats:
        following = np.hstack([self._following[group], self._local_null[group]], dtype=np.float32)
        errors: Singles = self._own[group].astype(np.float32) @ normals
        errors += following @ shared
        return errors.astype(np.float64)

    def variances(self, combinations: Floats) -> Floats:
        """The variance of each row's combination of the coefficients."""
        local, common = self.layout.split(combinations)
        local, along = local.swapaxes(0, 1), combinations @ self._null
        own = local @ self._own - along @ self._own_slide
        shared = (local @ self._following).sum(axis=0) + common @ self._common - along @ self._common_slide
        variances: Floats = np.sum(own**2, axis=(0, 2)) + np.sum(shared**2, axis=1)
        return variances

    def _roots(self) -> Iterator[Floats]:
        """Rows whose outer products add up to the covariance, a few at a time."""
        rows = -self._common_slide.T @ self._null.T
        local, common = self.layout.split(rows)
        local += self._following.transpose(2, 0, 1)
        common += self._common.T
        yield rows
        for group, own in enumerate(self._own):
            rows = -self._own_slide[group].T @ self._null.T
            self.layout.split(rows)[0][:, group] += own.T
            yield rows

    @cached_property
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
                errors = design.values(rows, effect)
                errors = np.diff(errors, prepend=errors[..., :1]) if effect.cumulative else errors
                squares[effect.name] = squares[effect.name] + np.einsum("rge,rge->ge", errors, errors)
        return {name: np.sqrt(total) for name, total in squares.items()}
