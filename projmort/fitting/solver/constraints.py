"""Identifiability constraints, found from the model itself and not written out for each one.

With X the predictor's derivatives and P the prior precision, let the columns of N span the null space of X'X + P.
Coefficients b and b + N a then fit alike. The identified ones are

    b - N M b,    with M such that  N[k]' W (b - N M b)[k] = 0  for each effect k in turn,

where N is restricted to the directions that earlier effects have left free, and W weights each cohort by its cells.
Cohort effects go first, then the terms from last to first. So each effect is orthogonal to whatever the terms before
it can absorb, which gives the usual constraints (Hunt and Blake, Annals of Actuarial Science, 2020).
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.fitting.solver import products
from projmort.fitting.solver.blocks import Factor
from projmort.fitting.solver.design import Vector
from projmort.fitting.solver.newton import Problem

# A unit null direction with less than this in a vector does not involve it.
_NEGLIGIBLE = 1e-5


class Constraints:
    """Those of a model with products hold near `flat` alone. Any other's depend only on which cells have weight."""

    def __init__(self, problem: Problem, flat: Floats) -> None:
        design = self._design = problem.design
        self._layout, self._problem = design.layout, problem
        # Which directions are free does not depend on the weights, and even ones show it most sharply.
        matrix = design.information(design.derivatives(flat), problem.likelihood.used.astype(np.float64))
        even = {
            vector.name: replace(
                problem.priors[vector.name], variance=design.reach(flat, vector) ** -2, partials=()
            )
            for vector in design.random
        }
        replace(problem, priors=even).add_priors(matrix)
        factor = Factor(matrix, problem.restrictions(flat))
        self.rank, self._scale, self._counts = factor.rank, factor.scale, problem.cell_counts
        self._local_nulls, self._common_null = factor.local_nulls, factor.common_null
        self._following = factor.following(factor.common_null)

    def at(self, flat: Floats) -> Constraints:
        """The constraints about other coefficients, for the same cells."""
        return Constraints(self._problem, flat) if self._design.products else self

    @cached_property
    def _order(self) -> list[Vector]:
        """Loadings come first, so that every later move leaves them alone and is exact, not first-order."""
        vectors = self._design.vectors[::-1]
        return sorted(vectors, key=lambda vector: (not vector.is_loading, vector.effect.axis != "cohort"))

    def _measure(
        self, null: Floats, parts: list[tuple[Vector, Ints]], scale: Floats, counts: Floats
    ) -> Floats:
        """M such that x - null M x is identified. `parts` gives each vector's rows, in order of priority."""
        measure = np.zeros(null.shape[::-1])
        if not null.size:
            return measure
        free = np.linalg.inv(np.linalg.qr(null / scale[:, None], mode="r"))
        for vector, rows in parts:
            if not free.shape[1]:
                break
            _, sizes, axes = np.linalg.svd(null[rows] @ free / scale[rows, None], len(rows) < free.shape[1])
            involved = int(np.sum(sizes > _NEGLIGIBLE))
            if not involved:
                continue
            moving, free = free @ axes[:involved].T, free @ axes[involved:].T
            # A cohort counts by its cells, so that the thin ones at the corners cannot tilt the rest.
            root = np.sqrt(
                counts[rows] + 1e-9 if vector.effect.axis == "cohort" else (counts[rows] > 0) + 1e-9
            )
            fit = moving @ np.linalg.pinv(root[:, None] * (null[rows] @ moving), 1e-14) * root
            measure -= fit @ null[rows] @ measure
            measure[:, rows] += fit
        return measure

    @cached_property
    def _local(self) -> list[tuple[Floats, Floats]]:
        parts = [
            (vector, np.arange(self._layout.local)[vector.span]) for vector in self._order if vector.local
        ]
        scales, counts = (self._layout.split(each)[0] for each in (self._scale, self._counts))
        return [
            (null, self._measure(null, parts, scale, count))
            for null, scale, count in zip(self._local_nulls, scales, counts, strict=True)
        ]

    def within_groups(self, columns: Floats) -> Floats:
        """Apply each group's own constraints to local coefficients with axes (group, coefficient, column)."""
        columns = columns.copy()
        for (null, measure), own in zip(self._local, columns, strict=True):
            if null.size:
                own -= null @ (measure @ own)
        return columns

    @cached_property
    def shared(self) -> tuple[Floats, Floats]:
        """The null directions that involve common coefficients, as columns, and their measure."""
        common, local = self._common_null, self.within_groups(self._following)
        null = np.concatenate([local.reshape(self._layout.size - len(common), common.shape[1]), common])
        places = np.arange(float(self._layout.size))
        parts = [
            (vector, self._design.view(places, vector).ravel().astype(np.int64)) for vector in self._order
        ]
        return null, self._measure(null, parts, self._scale, self._counts)

    def projected(self, flat: Floats) -> Floats:
        """b - N M b, with the loadings left alone."""
        design = self._design
        loadings = np.zeros_like(flat)
        for vector in design.vectors:
            if vector.is_loading:
                design.view(loadings, vector)[:] = design.view(flat, vector)
        local, common = self._layout.split(flat - loadings)
        rest = self._layout.join(self.within_groups(local[..., None]), common)
        null, measure = self.shared
        return rest - null @ (measure @ rest) + loadings

    def identified(self, flat: Floats, like: Floats | None = None) -> Floats:
        """The equivalent coefficients that meet the constraints. `like` settles the signs of loadings."""
        design, moved = self._design, self.projected(flat)
        if design.products and not products.held_products(design):
            moved = products.normalise(design, moved, like)
        # Far along a ridge a direction can pass for free without being so. The fit matters more than its looks.
        drift = self._problem.likelihood.used * (design.predictor(moved) - design.predictor(flat))
        return moved if np.abs(drift).max() < 1e-6 else flat
