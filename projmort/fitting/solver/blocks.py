"""Normal equations that are block diagonal by group, with a border for what the groups share.

With u[i] the local coefficients of group i and c the common ones, the system is

    A[i] u[i] + B[i] c = g[i]  for each group,        sum of B[i]' u[i] + C c = h.

Eliminating each u[i] leaves the Schur complement (Golub and Van Loan, Matrix Computations, section 4.2):

    (C - sum of B[i]' A[i]^-1 B[i]) c = h - sum of B[i]' A[i]^-1 g[i],        u[i] = A[i]^-1 (g[i] - B[i] c).

So the cost is linear in the number of groups. A flat vector holds each u[i] in turn, and then c.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.fitting.solver.roots import Root, full_root, split_root, strips, without


@dataclass(frozen=True)
class Layout:
    """`aligned` are the spans of vectors that meet only entry by entry, in the block that is eliminated first.

    That is a group's block, or the common one if there are no local coefficients.
    """

    groups: int
    local: int
    common: int
    aligned: tuple[slice, ...] = ()

    @cached_property
    def strip(self) -> tuple[Ints, Ints]:
        """That block's aligned rows, with axes (entry, vector), and its other rows."""
        places = np.arange(self.local or self.common)
        rows = np.column_stack([places[span] for span in self.aligned])
        return rows, np.delete(places, rows.ravel())

    @property
    def size(self) -> int:
        return self.groups * self.local + self.common

    @property
    def entries(self) -> int:
        return self.groups * self.local * (self.local + self.common) + self.common**2

    def split(self, flat: Floats) -> tuple[Floats, Floats]:
        """Views of the local part, with axes (..., group, coefficient), and of the common part."""
        edge = self.groups * self.local
        return flat[..., :edge].reshape(*flat.shape[:-1], self.groups, self.local), flat[..., edge:]

    def join(self, local: Floats, common: Floats) -> Floats:
        return np.concatenate([local.ravel(), common])


class Blocks:
    """A symmetric matrix of this shape. `local`, `border` and `common` are views of `entries`."""

    def __init__(self, layout: Layout, entries: Floats) -> None:
        self.layout, self.entries = layout, entries
        groups, local, common = layout.groups, layout.local, layout.common
        first, second = groups * local**2, groups * local * (local + common)
        self.local = entries[:first].reshape(groups, local, local)
        self.border = entries[first:second].reshape(groups, local, common)
        self.common = entries[second:].reshape(common, common)

    def diagonal(self) -> Floats:
        return self.layout.join(np.einsum("gii->gi", self.local), np.diag(self.common))


@dataclass(frozen=True)
class Restrictions:
    """Directions in which coefficients may not move, as orthonormal (or zero) columns."""

    local: Floats
    common: Floats

    @cached_property
    def count(self) -> int:
        return round(float(np.vdot(self.local, self.local) + np.vdot(self.common, self.common)))

    def parted(self, layout: Layout) -> tuple[Floats, Restrictions]:
        """Those in the layout's aligned rows, with axes (block, row, direction), and the others."""
        first = self.local if layout.local else self.common[None]
        inside = np.asarray(first[:, layout.strip[0].ravel()].any(axis=(0, 1)))
        others = first[..., ~inside]
        return first[..., inside], replace(self, local=others) if layout.local else replace(
            self, common=others[0]
        )

    def imposed(self, matrix: Blocks) -> Blocks:
        """With the forbidden directions cut off from the rest, and each left a pivot of the usual size."""
        if not self.count:
            return matrix
        matrix = Blocks(matrix.layout, matrix.entries.copy())
        for block, directions in ((matrix.local, self.local), (matrix.common, self.common)):
            if directions.size:
                pivots = np.abs(np.einsum("...ii,...ir->...r", block, directions**2))
                pushed = block @ directions
                pushed -= (directions @ (directions.mT @ pushed) + directions * pivots[..., None, :]) / 2
                block -= (
                    np.concatenate([directions, pushed], -1) @ np.concatenate([pushed, directions], -1).mT
                )
        matrix.border[:] = without(self.common, without(self.local, matrix.border).mT).mT
        return matrix


class Factor:
    """A factorisation of `Blocks` under restrictions, scaled to a unit diagonal.

    With `damping`, that is added to the scaled diagonal and the result must be positive definite. Without it
    the matrix may be singular: the inverse is a generalised one and the null space is found. `unique` makes
    the roots independent of the order of pivots, which rounding can change from one machine to another.
    """

    def __init__(
        self,
        matrix: Blocks,
        restrictions: Restrictions,
        damping: float | None = None,
        *,
        unique: bool = False,
    ) -> None:
        layout = self.layout = matrix.layout
        self._restricted = restrictions.count
        first = matrix.local if layout.local else matrix.common[None]
        taken = strips(first, layout.strip[0], damping or 0.0) if layout.aligned and not unique else []
        if taken and restrictions.count:
            forbidden, restrictions = restrictions.parted(layout)
            taken = [strip.holding(own) for strip, own in zip(taken, forbidden, strict=True)]
        matrix = restrictions.imposed(matrix)
        diagonal = np.abs(matrix.diagonal())
        self.scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        local_scale, common_scale = layout.split(self.scale)

        def root_of(block: Floats, scale: Floats, forbidden: Floats) -> Root:
            if taken:
                root: Root = split_root(block, scale, damping, taken.pop(0), layout.strip[1])
            else:
                root = full_root(block, scale, damping, unique=unique)
            return replace(root, columns=without(forbidden, root.columns)) if forbidden.size else root

        # Each group's root F of A's inverse, and F' B. One group at a time stays in the processor's cache.
        self._roots: list[Root] = []
        self._reduced = np.empty_like(matrix.border)
        for group in range(layout.groups if layout.local else 0):
            self._roots.append(root_of(matrix.local[group], local_scale[group], restrictions.local[group]))
            if layout.common:
                self._roots[group].transposed_times(matrix.border[group], self._reduced[group])
        self._stacked = self._reduced.reshape(layout.groups * layout.local, layout.common)
        complement = matrix.common - self._stacked.T @ self._stacked if self._stacked.size else matrix.common
        self._common = root_of(complement, common_scale, restrictions.common)

    @property
    def local_nulls(self) -> list[Floats]:
        """For each group, a basis of the null directions that involve its own coefficients alone."""
        return [root.null for root in self._roots] or [np.empty((0, 0))] * self.layout.groups

    @property
    def common_null(self) -> Floats:
        """The common coefficients' part in the other null directions."""
        return self._common.null

    @property
    def rank(self) -> int:
        nulls: int = sum(null.shape[1] for null in [*self.local_nulls, self.common_null])
        return self.layout.size - nulls - self._restricted

    def following(self, common: Floats) -> Floats:
        """How the local coefficients follow each column of changes in the common ones."""
        local, opposite = np.empty((self.layout.groups, self.layout.local, common.shape[1])), -common
        for group, root in enumerate(self._roots):
            local[group] = root.times(self._reduced[group] @ opposite)
        return local

    def solve(self, gradient: Floats) -> Floats:
        local, common = self.layout.split(gradient)
        half = np.empty((*local.shape, 1))
        for group, root in enumerate(self._roots):
            root.transposed_times(local[group, :, None], half[group])
        common = (common - half.ravel() @ self._stacked)[:, None]
        common = self._common.times(self._common.transposed_times(common, np.empty_like(common)))
        half -= self._reduced @ common
        return np.concatenate([*(root.times(half[group]) for group, root in enumerate(self._roots)), common])[
            :, 0
        ]

    def roots(self) -> tuple[Floats, Floats, Floats]:
        """(F, U, R): with standard normal z, common = R z and local_i = F_i z_i + U_i z have the inverse as
        their covariance. The factor must be `unique`."""
        own = np.array([root.columns for root in self._roots])
        own = own.reshape(self.layout.groups, self.layout.local, self.layout.local)
        return own, self.following(self._common.columns), self._common.columns

    def inverse(self) -> Blocks:
        """The blocks of the inverse that lie where the matrix has its own."""
        inverse = Blocks(self.layout, np.empty(self.layout.entries))
        self._common.square(inverse.common)
        opposite = -inverse.common
        for group, root in enumerate(self._roots):
            root.square(inverse.local[group])
            if self.layout.common:
                # A^-1 B, by which a group's coefficients give way to the common ones.
                response = root.times(self._reduced[group])
                inverse.local[group] -= np.matmul(response, opposite, out=inverse.border[group]) @ response.T
        return inverse
