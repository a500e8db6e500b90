"""A fit's period and cohort effects, as the series that a projection extends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from projmort._arrays import Bools, Floats
from projmort.fitting.solver.design import Design, Vector
from projmort.fitting.solver.newton import Problem
from projmort.models.terms import Effect
from projmort.timeseries.series import Series

# A fixed cohort effect seen in fewer years than this is mostly noise, and is projected as if unseen.
_LEAST_COHORT_YEARS = 4


@dataclass(frozen=True, eq=False)
class EffectSeries(Series):
    """`vector` holds the coefficients behind it. The mean of fixed group effects has none of its own."""

    effect: Effect
    vector: Vector | None


def series_of(problem: Problem, flat: Floats) -> list[EffectSeries]:
    design = problem.design

    def series(effect: Effect, values: Floats, vector: Vector | None) -> EffectSeries:
        own = vector is not None and vector.local
        joint = vector is not None and design.model.dynamics == "joint"
        name, process = (
            (f"{effect.name}_group", effect.group_dynamics) if own else (effect.name, effect.dynamics)
        )
        prior = problem.priors.get(name) if joint else None
        return EffectSeries(
            name, process, f"{effect.axis}s", own, values, _seen(problem, effect), prior, effect, vector
        )

    found = []
    for effect in (each for each in design.model.effects if each.in_time):
        parts = design.parts(effect)
        if parts[0].local:
            values = design.view(flat, parts[0])
            mean = values.mean(axis=0, keepdims=True)
            found += [series(effect, mean, None), series(effect, values - mean, parts[0])]
        else:
            found += [series(effect, design.view(flat, vector), vector) for vector in parts]
    return found


def _seen(problem: Problem, effect: Effect) -> Bools:
    """The entries that the data speak for: in any group, or in all where each has a fixed effect of its own."""
    design: Design = problem.design
    used, first = problem.likelihood.used, design.parts(effect)[0]
    entry = design.entries[effect.axis].ravel()
    counts = np.array([np.bincount(entry, cells.ravel(), first.size) for cells in used])
    counts = counts.min(axis=0) if first.local else counts.max(axis=0)
    if effect.axis == "cohort" and not effect.random:
        return np.asarray(counts >= max(1, min(_LEAST_COHORT_YEARS, counts.max())))
    return np.asarray(counts > 0)
