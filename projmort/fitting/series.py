"""A fit's period and cohort effects, as the series that a projection extends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from projmort._arrays import Bools, Floats
from projmort.fitting.solver.design import Design, Vector
from projmort.fitting.solver.newton import Problem
from projmort.fitting.solver.vectors import SIGNS
from projmort.models.terms import Effect
from projmort.timeseries.series import Series

# A fixed cohort effect seen in fewer years than this is mostly noise, and is projected as if unseen.
_LEAST_COHORT_YEARS = 4


@dataclass(frozen=True, eq=False)
class EffectSeries(Series):
    """The common part of an effect, or its deviations for group, for sex or for the pair.

    A `contrast` is half of the men's values less the women's. `sources` are the coefficients behind the series, each
    with its share. The mean of fixed group effects has none of its own.
    """

    effect: Effect
    sources: tuple[tuple[Vector, float], ...]
    contrast: bool = False

    @property
    def vector(self) -> Vector | None:
        """Its coefficients, if they are one vector, as those of a random effect always are."""
        return self.sources[0][0] if len(self.sources) == 1 else None

    def sign(self, sex: int) -> float:
        return SIGNS[sex] if self.contrast else 1.0


def series_of(problem: Problem, flat: Floats) -> list[EffectSeries]:
    """For each effect in turn: common, sex, group and pair, as far as it has them."""
    design, found = problem.design, []
    for effect in (each for each in design.model.effects if each.in_time):
        parts, seen = design.parts(effect), _seen(problem, effect)
        for own in [False, True][: 1 + design.varies(effect)[1]]:
            for contrast in [False, True][: 1 + design.varies(effect)[0]]:
                sources = _sources(
                    [part for part in parts if part.local == (own or parts[0].local)], contrast
                )
                first, *others = (share * design.view(flat, vector) for vector, share in sources)
                values = sum(others, first)
                if parts[0].local:
                    mean = values.mean(axis=0, keepdims=True)
                    values, sources = (values - mean, sources) if own else (mean, ())
                name, process = effect._part(by_group=own, contrast=contrast)
                prior = problem.priors.get(name) if design.model.dynamics == "joint" else None
                unit = f"{effect.axis}s"
                found.append(
                    EffectSeries(name, process, unit, own, values, seen, prior, effect, sources, contrast)
                )
    return found


def _sources(vectors: list[Vector], contrast: bool) -> tuple[tuple[Vector, float], ...]:
    """The vectors that make up the sexes' mean, or their contrast."""
    shares = [float(np.mean(np.multiply(each.weights, SIGNS if contrast else 1.0))) for each in vectors]
    return tuple((vector, share) for vector, share in zip(vectors, shares, strict=True) if share)


def _seen(problem: Problem, effect: Effect) -> Bools:
    """The entries that the data speak for: in any sex and group, or in all that have a fixed effect of their own."""
    design: Design = problem.design
    used, first = problem.likelihood.used, design.parts(effect)[0]
    entry = design.entries[effect.axis].ravel()
    counts = np.array([np.bincount(entry, cells.ravel(), first.size) for cells in used])
    counts = counts.reshape(len(design.sexes), len(design.groups), -1)
    shared = tuple(axis for axis, pools in enumerate([all(first.weights), not first.local]) if pools)
    counts = counts.max(axis=shared, keepdims=True).min(axis=(0, 1))
    if effect.axis == "cohort" and not effect.random:
        return np.asarray(counts >= max(1, min(_LEAST_COHORT_YEARS, counts.max())))
    return np.asarray(counts > 0)
