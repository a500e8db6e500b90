"""The vectors of coefficients that a model's effects become, and where each stands.

With two sexes, a vector u of the one-sex model becomes

    mean + sign * contrast    if it is random, where the sign is -1 for women and +1 for men;
    one copy for each sex     if it is fixed;
    a single vector           if the sexes share the effect.

Mean and contrast have a prior each. They are the logarithms of the product and the ratio of Hyndman, Booth and
Yasmeen (Demography, 2013), and unlike a deviation for each sex they add no redundant coefficients.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats
from projmort.data.strata import SEXES
from projmort.errors import ModelError
from projmort.fitting.solver.blocks import Layout
from projmort.models.model import Model
from projmort.models.terms import Axis, Effect
from projmort.timeseries.process import INDEPENDENT, Process

SIGNS = (-1.0, 1.0)
# Fewer coefficients than this are factored with the rest sooner than they are taken out first.
_LEAST_ALIGNED = 48


@dataclass(frozen=True)
class Vector:
    """An effect, or one part of it. A `local` vector has a copy for each group.

    `weights` multiply it in each sex, and `source` is the span that it adds to in the layout of one sex.
    """

    name: str
    effect: Effect
    local: bool
    span: slice
    prior: Process | None
    is_loading: bool
    source: slice
    weights: tuple[float, ...] = (1.0,)

    @property
    def size(self) -> int:
        return int(self.span.stop - self.span.start)

    @property
    def contrast(self) -> bool:
        return self.weights == SIGNS

    def weight(self, sex: int | None) -> float:
        """Its weight in one sex, or in their mean."""
        return sum(self.weights) / len(self.weights) if sex is None else self.weights[sex]

    @property
    def sex(self) -> int:
        """The first sex that it bears on."""
        return int(self.weights[0] == 0)


def lay_out(model: Model, sizes: dict[Axis | None, int], groups: int) -> tuple[list[Vector], Layout]:
    """The vectors of one sex."""
    vectors, used = [], {True: 0, False: 0}

    def add(name: str, effect: Effect, local: bool, prior: Process | None, is_loading: bool) -> None:
        span = slice(used[local], used[local] + sizes[effect.axis])
        used[local] = span.stop
        vectors.append(Vector(name, effect, local, span, _in_fit(model, effect, prior), is_loading, span))

    for term in model.terms:
        for effect in term.effects:
            prior = effect.dynamics if effect.random and effect.axis is not None else None
            local = groups > 1 and effect.by_group and not effect.pooled
            add(effect.name, effect, local, prior, effect is term.loading)
            if groups > 1 and effect.pooled:
                add(f"{effect.name}_group", effect, True, effect.group_dynamics, False)
    return vectors, _layout(model, vectors, groups)


def crossed(model: Model, of_one_sex: list[Vector], groups: int) -> tuple[list[Vector], Layout]:
    """The vectors of two sexes. Both belong to a group's block, so the cost stays linear in the groups."""
    vectors, used = [], {True: 0, False: 0}
    for vector in (part for each in of_one_sex for part in _by_sex(model, each)):
        span = slice(used[vector.local], used[vector.local] + vector.size)
        used[vector.local] = span.stop
        vectors.append(replace(vector, span=span))
    if repeated := [name for name, uses in Counter(each.name for each in vectors).items() if uses > 1]:
        raise ModelError(f"With both sexes the name {repeated[0]!r} is taken. Rename that effect.")
    return vectors, _layout(model, vectors, groups)


def _layout(model: Model, vectors: list[Vector], groups: int) -> Layout:
    local, common = (sum(each.size for each in vectors if each.local == side) for side in (True, False))
    # A prior ties a vector's entries to each other, and `since_start` ties them to the first year's.
    tied = {term.effect.name for term in model.terms if term.since_start}
    by_axis: dict[Axis | None, list[Vector]] = defaultdict(list)
    for vector in vectors:
        if vector.local == bool(local) and vector.prior is None and vector.effect.name not in tied:
            by_axis[vector.effect.axis].append(vector)
    by_axis.pop(None, None)
    aligned = max(by_axis.values(), key=_size, default=[])
    spans = tuple(each.span for each in aligned) if _size(aligned) >= _LEAST_ALIGNED else ()
    return Layout(groups, local, common, spans)


def _size(vectors: list[Vector]) -> int:
    return sum(vector.size for vector in vectors)


def joined(vectors: list[Vector], layout: Layout, one_sex: Layout, by_sex: list[Floats]) -> Floats:
    """The coefficients of both sexes from those of each, where they share none."""
    flat = np.zeros(layout.size)
    for vector in vectors:
        side = int(not vector.local)
        layout.split(flat)[side][..., vector.span] = one_sex.split(by_sex[vector.sex])[side][
            ..., vector.source
        ]
    return flat


def _by_sex(model: Model, vector: Vector) -> Iterator[Vector]:
    effect = vector.effect
    if not effect.by_sex:
        yield replace(vector, weights=(1.0, 1.0))
    elif vector.prior is None and (vector.local or effect.sex_process is None):
        for sex, weights in zip(SEXES, [(1.0, 0.0), (0.0, 1.0)], strict=True):
            yield replace(vector, name=f"{vector.name} ({sex})", weights=weights)
    else:
        name, process = effect._part(by_group=vector.local, contrast=True)
        yield replace(vector, weights=(1.0, 1.0))
        yield replace(vector, name=name, prior=_in_fit(model, effect, process), weights=SIGNS)


def _in_fit(model: Model, effect: Effect, process: Process | None) -> Process | None:
    if process is not None and effect.in_time and model.dynamics == "two-step":
        return Process(differences=1) if effect.cumulative else INDEPENDENT
    return process
