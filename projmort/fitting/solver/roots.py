"""Roots R of the inverse of one symmetric block M, so that R R' is that inverse.

A cell has one age, so fixed effects of age meet each other only at the same age. Their part D of the block is a string
of tiny matrices: 2 x 2 in the Lee-Carter and APCI models, where it holds most of the coefficients. The same goes for
years and cohorts. With E E' the inverse of D, which costs next to nothing,

    M = | D   B |        R = | E   -E E' B S |        where S S' is the inverse of  C - B' E E' B,
        | B'  C |,           | 0           S |,

and only that Schur complement is factored in full. If D's coefficients may not move along the columns of Z, then
E (I - Q Q') takes the place of E, where the columns of Q are an orthonormal basis for those of E' Z.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from projmort._arrays import Floats, Ints

# A pivot of the system scaled to a unit diagonal that is smaller than this counts as zero.
_RANK_TOLERANCE = 1e-11
# The tiny matrices are taken out without pivoting, so they must be far from singular.
_LEAST_TINY_PIVOT = 1e-3


class NotPositiveDefiniteError(ArithmeticError):
    pass


def without(directions: Floats, columns: Floats) -> Floats:
    """The columns less their parts along orthonormal directions."""
    return columns - directions @ (directions.mT @ columns) if directions.size else columns


@dataclass(frozen=True)
class Root:
    """R in full. The columns of `null` span the block's null space."""

    columns: Floats
    null: Floats

    def times(self, values: Floats) -> Floats:
        return self.columns @ values

    def transposed_times(self, values: Floats, out: Floats) -> Floats:
        np.matmul(self.columns.T, values, out=out)
        return out

    def square(self, out: Floats) -> None:
        np.matmul(self.columns, self.columns.T, out=out)


@dataclass(frozen=True)
class Strip:
    """E. `rows` of the block have axes (entry, vector), the tiny `roots` (entry, vector, vector); `held` is Q."""

    rows: Ints
    roots: Floats
    held: Floats

    def times(self, values: Floats) -> Floats:
        return self._by_entry(self.roots, without(self.held, values))

    def transposed_times(self, values: Floats) -> Floats:
        return without(self.held, self._by_entry(self.roots.mT, values))

    def _by_entry(self, matrices: Floats, values: Floats) -> Floats:
        if self.rows.shape[1] == 1:
            return matrices[:, 0] * values
        return (matrices @ values.reshape(*self.rows.shape, values.shape[1])).reshape(values.shape)

    def holding(self, forbidden: Floats) -> Strip:
        """With no move along the columns of `forbidden`, which has a row for each of the block's."""
        if not (wanted := forbidden.any(axis=0)).any():
            return self
        pushed = self.transposed_times(forbidden[self.rows.ravel()][:, wanted])
        basis = pushed / np.linalg.norm(pushed) if pushed.shape[1] == 1 else np.linalg.qr(pushed)[0]
        return Strip(self.rows, self.roots, basis)

    def add_square(self, block: Floats) -> None:
        block[self.rows[:, :, None], self.rows[:, None]] += self.roots @ self.roots.mT
        if self.held.size:
            lost = np.zeros((len(block), self.held.shape[1]))
            lost[self.rows.ravel()] = self._by_entry(self.roots, self.held)
            block -= lost @ lost.T


@dataclass(frozen=True)
class SplitRoot(Root):
    """R as its last `columns`, which are those with S, and E."""

    strip: Strip

    def times(self, values: Floats) -> Floats:
        edge = self.strip.rows.size
        product = self.columns @ values[edge:]
        product[self.strip.rows.ravel()] += self.strip.times(values[:edge])
        return product

    def transposed_times(self, values: Floats, out: Floats) -> Floats:
        edge = self.strip.rows.size
        out[:edge] = self.strip.transposed_times(values.take(self.strip.rows.ravel(), axis=0))
        np.matmul(self.columns.T, values, out=out[edge:])
        return out

    def square(self, out: Floats) -> None:
        super().square(out)
        self.strip.add_square(out)


def strips(blocks: Floats, rows: Ints, damping: float) -> list[Strip]:
    """E for each of a stack of blocks; or none, if a tiny matrix is near singular, as for an age without data."""
    tiny = blocks[:, rows[:, :, None], rows[:, None]]
    diagonal = np.einsum("...ii->...i", tiny)
    diagonal *= 1 + damping
    try:
        factors = np.linalg.cholesky(tiny)
    except np.linalg.LinAlgError:
        return []
    if not np.all(np.einsum("...ii->...i", factors) ** 2 > _LEAST_TINY_PIVOT * diagonal):
        return []
    roots = 1 / factors if rows.shape[1] == 1 else np.linalg.inv(factors.mT)
    return [Strip(rows, own, np.empty((rows.size, 0))) for own in roots]


def split_root(block: Floats, scale: Floats, damping: float | None, strip: Strip, rest: Ints) -> SplitRoot:
    """As `full_root`, with the strip taken out first. `rest` are the other rows."""
    rows, lower = strip.rows.ravel(), block.take(rest, axis=0)
    reduced = strip.transposed_times(lower.T[rows])
    inner = full_root(lower.take(rest, axis=1) - reduced.T @ reduced, scale[rest], damping)
    extension = np.empty((len(block), len(rest) + inner.null.shape[1]))
    extension[rest] = known = np.hstack([inner.columns, inner.null])
    extension[rows] = strip.times(reduced @ -known)
    return SplitRoot(extension[:, : len(rest)], extension[:, len(rest) :], strip)


def full_root(block: Floats, scale: Floats, damping: float | None, *, unique: bool = False) -> Root:
    """`scale` brings the block's diagonal to about one. `damping` and `unique` are as in `blocks.Factor`."""
    null = np.empty((len(block), 0))
    if not len(block):
        return Root(block, null)
    scaled = block * scale
    scaled *= scale[:, None]
    if damping is not None:
        scaled.reshape(-1)[:: len(block) + 1] += damping
        root = _inverse_root(scaled)
    else:
        root, null = _singular_root(scaled)
        if unique:
            null = np.linalg.qr(null)[0]
            # Pivoting can factor a matrix that is too near singular for the plain method.
            with suppress(NotPositiveDefiniteError):
                root = _inverse_root(scaled + null @ null.T)
            root = without(null, root)
    root *= scale[:, None]
    return Root(root, null * scale[:, None])


def _inverse_root(matrix: Floats) -> Floats:
    """R for a positive definite matrix, which is overwritten."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise NotPositiveDefiniteError
    root: Floats = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0].T
    return root


def _singular_root(matrix: Floats) -> tuple[Floats, Floats]:
    """R with R R' a generalised inverse, and a basis of the null space."""
    size = len(matrix)
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=_RANK_TOLERANCE, lower=1)
    if matrix.diagonal().max() <= _RANK_TOLERANCE:
        rank = 0
    kept, dropped = order[:rank] - 1, order[rank:] - 1
    root, null = np.zeros((size, size)), np.zeros((size, size - rank))
    null[dropped, range(size - rank)] = 1.0
    if rank:
        inverse = lapack.dtrtri(np.triu(factor.T[:rank, :rank]).T, lower=1, overwrite_c=1)[0].T
        root[kept, :rank] = inverse
        null[kept] = inverse @ -factor[rank:, :rank].T
    return root, null
