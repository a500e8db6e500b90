"""The freedom in products of a loading and an index: their scale, and the mixing of one into another."""

from __future__ import annotations

import numpy as np

from projmort._arrays import Bools, Floats
from projmort.fitting.solver.blocks import Restrictions
from projmort.fitting.solver.design import Design, Vector
from projmort.models.terms import Term

# A loading whose sum is a smaller share than this of its absolute sum is scaled by length, not by sum.
_LEAST_NET_SHARE = 0.2


def _loading_vectors(design: Design, term: Term) -> list[Vector]:
    assert term.loading is not None
    return design.parts(term.loading)


def _loading(design: Design, flat: Floats, term: Term) -> Floats:
    """With axes (..., sex, group, age)."""
    return (
        design.age_profile(term)[None, None]
        if term.loading is None
        else design.by_factor(flat, design.parts(term.loading))
    )


def _varies(design: Design, term: Term) -> tuple[Bools, Bools]:
    """Whether the loading and the index differ, each by sex and by group."""
    loading = (False, False) if term.loading is None else design.varies(term.loading)
    return np.array(loading), np.array(design.varies(term.effect))


def _can_mix(design: Design, into: Term, source: Term) -> bool:
    """Whether `into`'s loading can take on a multiple of `source`'s, with `source`'s index making up for it."""
    if into.loading is None or source is into or source.effect.axis != into.effect.axis or source.since_start:
        return False
    if into.loading.axis != ("age" if source.loading is None else source.loading.axis):
        return False
    (into_loading, into_index), (loading, index) = _varies(design, into), _varies(design, source)
    return bool(np.all((into_loading | ~loading) & (index | ~into_index)))


def _sources(design: Design, term: Term) -> list[Term]:
    return [source for source in design.model.terms if _can_mix(design, term, source)]


def _dot(first: Floats, second: Floats, shared: Bools) -> Floats:
    """Along the last axis, and averaged over the sexes and over the groups where those are `shared`."""
    products: Floats = np.sum(first * second, axis=-1, keepdims=True)
    for axis in np.flatnonzero(shared) - 3:
        products = products.mean(axis=axis, keepdims=True)
    return products


def _sums_to_one(design: Design, term: Term, loading: Floats) -> bool:
    net = np.abs(loading.sum(axis=-1)) / np.maximum(np.abs(loading).sum(axis=-1), 1e-300)
    return term is design.products[0] and bool(np.all(net > _LEAST_NET_SHARE))


def _held_by_sum(design: Design, term: Term, loading: Floats) -> bool:
    """Once a loading has had to be held by its length its sum moves off one, and it is held so for good."""
    return _sums_to_one(design, term, loading) and bool(np.abs(loading.sum(axis=-1) - 1).max() < 1e-6)


def normalise(design: Design, flat: Floats, like: Floats | None = None, *, centre: bool = False) -> Floats:
    """The same predictor from loadings that are orthogonal where they can mix, and of a standard scale.

    Two products that mix both ways become singular vectors, the larger first. The first loading sums to one;
    any other has length one and rises with age, or points the way that it does in `like`.
    `centre` is needed if an index has group deviations, and hands their mean to the common part.
    `flat` may have leading axes.
    """
    flat = flat.copy()
    moved = {
        effect: [
            part for part in design.parts(effect) if centre or part.local == design.parts(effect)[-1].local
        ]
        for effect in design.model.effects
    }
    current = {effect: design.by_factor(flat, parts) for effect, parts in moved.items()}

    def index(term: Term) -> Floats:
        return current[term.effect]

    def loading(term: Term) -> Floats:
        return _loading(design, flat, term) if term.loading is None else current[term.loading]

    def mix(into: Term, source: Term, amount: Floats) -> None:
        loading(into)[:] += amount * loading(source)
        index(source)[:] -= amount * index(into)

    def rescale(term: Term, factor: Floats) -> None:
        factor = np.where(factor == 0, 1.0, factor)
        loading(term)[:] /= factor
        index(term)[:] *= factor

    # Sweeps settle three or more products; one or two need only the first.
    for _ in range(1 if len(design.products) < 3 else 30):
        for number, term in enumerate(design.products):
            for source in _sources(design, term):
                shared = ~(_varies(design, term)[0] & _varies(design, source)[1])
                both_ways = _can_mix(design, source, term)
                if both_ways and design.products.index(source) > number:
                    continue
                length = _dot(loading(source), loading(source), shared)
                overlap = _dot(loading(term), loading(source), shared)
                mix(term, source, -overlap / np.maximum(length, 1e-300))
                if both_ways:
                    for each in (source, term):
                        rescale(each, np.sqrt(_dot(loading(each), loading(each), shared)))
                    _rotate([loading(source), loading(term)], [index(source), index(term)], shared)
    for term in design.products:
        shared = ~np.logical_and(*_varies(design, term))
        values = loading(term)
        if _sums_to_one(design, term, values if like is None else _loading(design, like, term)):
            rescale(term, _dot(values, np.ones(1), shared))
            continue
        guide = np.linspace(-1, 1, values.shape[-1]) if like is None else _loading(design, like, term)
        sign = np.where(_dot(values, guide, shared) < 0, -1.0, 1.0)
        rescale(term, sign * np.sqrt(_dot(values, values, shared)))
    for effect, values in current.items():
        design.assign(flat, moved[effect], values)
    return flat


def _rotate(loadings: list[Floats], indices: list[Floats], shared: Bools) -> None:
    """Turn a pair of orthonormal loadings until their indices are orthogonal, the longer first."""
    first, second = indices
    difference = _dot(first, first, shared) - _dot(second, second, shared)
    angle = np.arctan2(2 * _dot(first, second, shared), difference) / 2
    cosine, sine = np.cos(angle), np.sin(angle)
    for one, other in (loadings, indices):
        one[:], other[:] = cosine * one + sine * other, cosine * other - sine * one


def held_products(design: Design) -> list[Term]:
    """The products whose scale the likelihood does not leave free: a prior would shrink the index to nothing."""
    return [term for term in design.products if any(part.prior for part in design.parts(term.effect))]


def restrictions(design: Design, flat: Floats, cell_counts: Floats, *, all_products: bool) -> Restrictions:
    """Zero trends, and the scale and rotation of the loadings of random indices, or of all products."""
    layout = design.layout
    shapes = {True: (layout.groups, layout.local), False: (1, layout.common)}
    found = {local: np.empty((*shape, 0)) for local, shape in shapes.items()}

    def forbid(vector: Vector, values: Floats, *, every_group: bool = True) -> None:
        direction = np.zeros((*shapes[vector.local], 1))
        direction[:, vector.span, 0] = values
        # One freedom that the groups share is fixed by holding the first group alone.
        direction[1:] *= every_group
        earlier = found[vector.local]
        length = np.linalg.norm(direction, axis=1, keepdims=True)
        direction -= earlier @ (earlier.mT @ direction)
        left = np.linalg.norm(direction, axis=1, keepdims=True)
        direction = np.divide(direction, left, out=np.zeros_like(direction), where=left > 1e-8 * length)
        found[vector.local] = np.concatenate([earlier, direction], axis=-1)

    for vector in design.vectors:
        if vector.effect.zero_trend:
            forbid(vector, trend_direction(design.view(cell_counts, vector)))
    held = held_products(design)
    for term in design.products if all_products else held:
        values = _loading(design, flat, term)
        by_sum = term in held and _held_by_sum(design, term, values)
        directions = [(np.ones((1, 1, 1)) if by_sum else values, term.effect)]
        directions += [(_loading(design, flat, source), source.effect) for source in _sources(design, term)]
        for vector in _loading_vectors(design, term):
            for direction, index in directions:
                # Likewise the first sex alone, for a freedom that the sexes share.
                if index.by_sex or vector.sex == 0:
                    forbid(vector, direction[vector.sex % len(direction)], every_group=index.by_group)
    return Restrictions(found[True], found[False][0])


def trend_direction(cell_counts: Floats) -> Floats:
    """The combination of a vector that measures its linear trend, over the entries that have data."""
    seen = cell_counts > 0
    steps = np.arange(cell_counts.shape[-1])
    direction: Floats = seen * (
        steps - (seen * steps).sum(-1, keepdims=True) / np.maximum(seen.sum(-1, keepdims=True), 1)
    )
    return direction


def held_by_length(design: Design, flat: Floats) -> list[Vector]:
    """The held loadings that keep their length, which a straight step changes at second order."""
    return [
        vector
        for term in held_products(design)
        if not _held_by_sum(design, term, _loading(design, flat, term))
        for vector in _loading_vectors(design, term)
        if (term.effect.by_group or not vector.local) and (term.effect.by_sex or all(vector.weights))
    ]
