"""Normal equations that are block diagonal by group, with a border for what the groups share.

With u[i] the local coefficients of group i and c the common ones, the system is

    A[i] u[i] + B[i] c = g[i]  for each group,        sum of B[i]' u[i] + C c = h.

Eliminating each u[i] leaves the Schur complement (Golub and Van Loan, Matrix Computations, section 4.2):

    (C - sum of B[i]' A[i]^-1 B[i]) c = h - sum of B[i]' A[i]^-1 g[i],        u[i] = A[i]^-1 (g[i] - B[i] c).

So the cost is linear in the number of groups. A flat vector holds each u[i] in turn, and then c.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from projmort._arrays import Floats

# A pivot of the system scaled to a unit diagonal that is smaller than this counts as zero.
_RANK_TOLERANCE = 1e-11


class NotPositiveDefiniteError(ArithmeticError):
    pass


@dataclass(frozen=True)
class Layout:
    groups: int
    local: int
    common: int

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
        return round(float(np.sum(self.local**2) + np.sum(self.common**2)))

    def allowed(self, layout: Layout, flat: Floats) -> Floats:
        if not self.count:
            return flat
        local, common = layout.split(flat)
        return layout.join(
            _without(self.local, local[..., None]), _without(self.common, common[:, None])[:, 0]
        )

    def impose(self, matrix: Blocks) -> None:
        """Cut the forbidden directions off from the rest, leaving each a pivot of the usual size."""
        if not self.count:
            return
        for block, directions in ((matrix.local, self.local), (matrix.common, self.common)):
            if directions.size:
                pivots = np.abs(np.einsum("...ii,...ir->...r", block, directions**2))
                pushed = block @ directions
                pushed -= (directions @ (directions.mT @ pushed) + directions * pivots[..., None, :]) / 2
                block -= (
                    np.concatenate([directions, pushed], -1) @ np.concatenate([pushed, directions], -1).mT
                )
        matrix.border[:] = _without(self.common, _without(self.local, matrix.border).mT).mT


def _without(directions: Floats, columns: Floats) -> Floats:
    return columns - directions @ (directions.mT @ columns) if directions.size else columns


def _inverse_root(matrix: Floats) -> Floats:
    """R with R R' the inverse of a positive definite matrix, which is overwritten."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise NotPositiveDefiniteError
    root: Floats = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0].T
    return root


def _singular_root(matrix: Floats) -> tuple[Floats, Floats]:
    """R with R R' a generalised inverse, and an orthonormal basis of the null space."""
    size = len(matrix)
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=_RANK_TOLERANCE, lower=1)
    if np.diag(matrix).max() <= _RANK_TOLERANCE:
        rank = 0
    kept, dropped = order[:rank] - 1, order[rank:] - 1
    root, null = np.zeros((size, size)), np.zeros((size, size - rank))
    null[dropped] = np.eye(size - rank)
    if rank:
        inverse = lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=1)[0].T
        root[kept, :rank] = inverse
        null[kept] = -inverse @ factor[rank:, :rank].T
    return root, np.linalg.qr(null)[0] if rank < size else null


class Factor:
    """A factorisation of `Blocks`, scaled to a unit diagonal.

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
        self.layout, self._restrictions = matrix.layout, restrictions
        self._damping, self._unique = damping, unique
        diagonal = np.abs(matrix.diagonal())
        self.scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        local_scale, common_scale = self.layout.split(self.scale)
        self._roots = np.empty_like(matrix.local)
        self.local_nulls: list[Floats] = []
        for group, scale in enumerate(local_scale):
            self._roots[group], null = self._root(matrix.local[group], scale)
            self.local_nulls.append(null)
        self._reduced = self._roots.mT @ matrix.border
        stacked = self._reduced.reshape(self.layout.groups * self.layout.local, self.layout.common)
        complement = matrix.common - stacked.T @ stacked if stacked.size else matrix.common
        self._common_root, self.common_null = self._root(complement, common_scale)

    def _root(self, block: Floats, scale: Floats) -> tuple[Floats, Floats]:
        null = np.empty((len(block), 0))
        if not len(block):
            return block, null
        scaled = block * scale
        scaled *= scale[:, None]
        if self._damping is not None:
            np.einsum("ii->i", scaled)[:] += self._damping
            root = _inverse_root(scaled)
        else:
            root, null = _singular_root(scaled)
            if self._unique:
                # Pivoting can factor a matrix that is too near singular for the plain method.
                with suppress(NotPositiveDefiniteError):
                    root = _inverse_root(scaled + null @ null.T)
                root -= null @ (null.T @ root)
        root *= scale[:, None]
        return root, null * scale[:, None]

    @property
    def rank(self) -> int:
        nulls: int = sum(null.shape[1] for null in [*self.local_nulls, self.common_null])
        return self.layout.size - nulls - self._restrictions.count

    def following(self, common: Floats) -> Floats:
        """How the local coefficients follow each column of changes in the common ones."""
        return -self._roots @ (self._reduced @ common)

    def solve(self, gradient: Floats) -> Floats:
        local, common = self.layout.split(self._restrictions.allowed(self.layout, gradient))
        half = self._roots.mT @ local[..., None]
        common = common - (self._reduced.mT @ half).sum(axis=0)[:, 0]
        common = self._common_root @ (common @ self._common_root)
        local = self._roots @ (half - self._reduced @ common[:, None])
        return self._restrictions.allowed(self.layout, self.layout.join(local, common))

    @cached_property
    def roots(self) -> tuple[Floats, Floats, Floats]:
        """(F, U, R): with standard normal z, common = R z and local_i = F_i z_i + U_i z have the inverse as
        their covariance."""
        local, common = self._restrictions.local, self._restrictions.common
        return (
            _without(local, self._roots),
            _without(local, self.following(self._common_root)),
            _without(common, self._common_root),
        )

    def inverse(self) -> Blocks:
        """The blocks of the inverse that lie where the matrix has its own."""
        own, shared, common = self.roots
        inverse = Blocks(self.layout, np.empty(self.layout.entries))
        np.matmul(own, own.mT, out=inverse.local)
        if shared.size:
            inverse.local += shared @ shared.mT
        np.matmul(shared, common.T, out=inverse.border)
        np.matmul(common, common.T, out=inverse.common)
        return inverse
