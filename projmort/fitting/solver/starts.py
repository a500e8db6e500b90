"""Starting values, from successive weighted regressions on crude log rates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.solver import products
from projmort.fitting.solver.newton import Problem
from projmort.models.terms import Effect, Term

# Makes an entry without data zero, not undefined.
_TINY = 1e-12


class Starts:
    """Each regression takes one effect at a time, so a start costs far less than one Newton step."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._design = problem, problem.design
        crude, precision = problem.likelihood.crude()
        self._weights = precision * problem.likelihood.weights
        self._crude = np.where(problem.likelihood.used, crude, 0.0)

    def _regress(self, flat: Floats, effect: Effect, covariate: Floats, target: Floats, pooled: bool) -> None:
        """Set an effect to the least-squares fit of `target` on `covariate`, entry by entry."""
        design = self._design
        entry = design.entries[effect.axis].ravel()
        size = len(design.labels[effect.axis])
        weighted = self._weights * covariate
        sums = np.array(
            [
                [np.bincount(entry, cells.ravel(), size) for cells in values]
                for values in (weighted * target, weighted * covariate)
            ]
        ).reshape(2, len(design.sexes), len(design.groups), size)
        top, bottom = sums if effect.by_sex and not pooled else sums.sum(axis=1, keepdims=True)
        common = top.sum(axis=1, keepdims=True) / (bottom.sum(axis=1, keepdims=True) + _TINY)
        own = (top + _TINY * common) / (bottom + _TINY)
        design.assign(flat, design.parts(effect), common if pooled else own, common)

    def _fit_term(self, flat: Floats, term: Term, residual: Floats, pooled: bool) -> Floats:
        """Refit one term to what the others leave, and give the new residual."""
        design = self._design
        target = residual + design.contribution(flat, term)
        for effect in term.effects:
            covariate = design.multiplier(flat, term, effect)
            self._regress(flat, effect, covariate, target, pooled and effect is term.loading)
        return target - design.contribution(flat, term)

    def _seed(self, flat: Floats, term: Term, residual: Floats, pick: int, pooled: bool) -> None:
        """Set a loading to the `pick`-th singular vector of the residuals, or to a constant if that is -1."""
        design = self._design
        assert term.loading is not None
        parts = design.parts(term.loading)
        vector = parts[0]
        if pick < 0 or vector.size == 1 or term.effect.axis != "year":
            design.assign(flat, parts, np.ones((1, 1, 1)))
            return
        # The sexes start from one loading, so the second one's years are set after the first one's.
        residual, weights = (
            np.hstack(np.split(each, len(design.sexes))) for each in (residual, self._weights)
        )
        own = vector.local and not pooled
        scale = np.sqrt(weights.mean(axis=1 if own else (0, 1), keepdims=True)) + _TINY
        scaled = residual * scale * (weights > 0)
        if not term.effect.by_group:
            scaled = scaled if own else scaled.mean(axis=0, keepdims=True)
        rows = scaled if own else scaled.reshape(1, -1, vector.size)
        if rows.shape[1] < vector.size:
            left = np.linalg.eigh(rows @ rows.mT)[1][..., -1 - min(pick, rows.shape[1] - 1)]
            shape = np.einsum("gt,gtx->gx", left, rows)
        else:
            shape = np.linalg.eigh(rows.mT @ rows)[1][..., -1 - min(pick, vector.size - 1)]
        shape = shape / scale[:, 0] * (scale[:, 0] > _TINY)
        shape = shape / (np.linalg.norm(shape, axis=-1, keepdims=True) + _TINY) + _TINY
        design.assign(flat, parts, shape[None])

    def successive(self, picks: Sequence[int]) -> Floats:
        """Terms enter in order, cohorts last. `picks` chooses each product's first loading, as in `_seed`."""
        design = self._design
        pooled = bool(products.held_products(design))
        flat, residual = np.zeros(design.layout.size), self._crude
        terms = [term for term in design.model.terms if not term.since_start and not term.effect.zero_trend]
        for vector in design.vectors:
            design.view(flat, vector)[:] = vector.is_loading
        for term in sorted(terms, key=lambda term: term.effect.axis == "cohort"):
            if term.loading is not None:
                self._seed(flat, term, residual, picks[design.products.index(term)], pooled)
            for _ in range(1 if term.loading is None else 3):
                residual = self._fit_term(flat, term, residual, pooled)
        return products.normalise(design, flat, centre=True) if pooled else flat

    def least_squares(self, loadings: Floats | None = None) -> Floats:
        """One penalised regression on all terms at once, with the loadings, if there are any, as given."""
        flat = np.zeros(self._design.layout.size) if loadings is None else loadings
        return flat + self._problem.regression(flat, self._weights / self._problem.dispersion, self._crude)

    def mirrored(self, flat: Floats, shrink: float) -> Floats:
        """A start on the other side of the ridge that a cohort effect makes.

        As the loadings come to span a constant, the period and cohort trends cancel and grow without limit. The
        likelihood goes on smoothly beyond that point, with the trends reversed, but no iteration can cross it.
        """
        design = self._design
        vectors = [design.parts(term.loading) for term in design.products if term.loading is not None]
        columns = np.stack(np.broadcast_arrays(*(design.by_factor(flat, each) for each in vectors)), axis=-1)
        nearest = columns @ np.linalg.pinv(columns).sum(axis=-1, keepdims=True)
        shares = nearest.mT @ columns / np.maximum(nearest.mT @ nearest, _TINY)
        columns = columns + (1 + shrink) * (1 - nearest) * shares
        loadings = np.zeros_like(flat)
        for number, parts in enumerate(vectors):
            design.assign(loadings, parts, columns[..., number])
        return self.least_squares(products.normalise(design, loadings, centre=True))
