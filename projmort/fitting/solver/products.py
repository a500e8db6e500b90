"""The freedom in products of a loading and an index: their scale, and the mixing of one into another."""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.solver.blocks import Restrictions
from projmort.fitting.solver.design import Design, Vector
from projmort.models.terms import Term

# A loading whose sum is a smaller share than this of its absolute sum is scaled by length, not by sum.
_LEAST_NET_SHARE = 0.2


def loading_vector(design: Design, term: Term) -> Vector:
    assert term.loading is not None
    return design.parts(term.loading)[0]


def _loading(design: Design, flat: Floats, term: Term) -> Floats:
    return design.age_profile(term)[None] if term.loading is None else design.values(flat, term.loading)


def _by_group(design: Design, term: Term) -> tuple[bool, bool]:
    """Whether the loading and the index differ by group."""
    many = len(design.groups) > 1
    return many and term.loading is not None and term.loading.by_group, many and term.effect.by_group


def _can_mix(design: Design, into: Term, source: Term) -> bool:
    """Whether `into`'s loading can take on a multiple of `source`'s, with `source`'s index making up for it."""
    if into.loading is None or source is into or source.effect.axis != into.effect.axis or source.since_start:
        return False
    if into.loading.axis != ("age" if source.loading is None else source.loading.axis):
        return False
    (into_loading, into_index), (loading, index) = _by_group(design, into), _by_group(design, source)
    return (into_loading or not loading) and (index or not into_index)


def _sources(design: Design, term: Term) -> list[Term]:
    return [source for source in design.model.terms if _can_mix(design, term, source)]


def _dot(first: Floats, second: Floats, *, across_groups: bool) -> Floats:
    products: Floats = np.sum(first * second, axis=-1, keepdims=True)
    return products.mean(axis=-2, keepdims=True) if across_groups else products


def _sums_to_one(design: Design, term: Term, loading: Floats) -> bool:
    net = np.abs(loading.sum(axis=-1)) / np.maximum(np.abs(loading).sum(axis=-1), 1e-300)
    return term is design.products[0] and bool(np.all(net > _LEAST_NET_SHARE))


def _held_by_sum(design: Design, term: Term, loading: Floats) -> bool:
    """Once a loading has had to be held by its length its sum moves off one, and it is held so for good."""
    return _sums_to_one(design, term, loading) and bool(np.abs(loading.sum(axis=-1) - 1).max() < 1e-6)


def normalise(design: Design, flat: Floats, like: Floats | None = None) -> Floats:
    """The same predictor from loadings that are orthogonal where they can mix, and of a standard scale.

    Two products that mix both ways become singular vectors, the larger first. The first loading sums to one;
    any other has length one and rises with age, or points the way that it does in `like`.
    `flat` may have leading axes. An index with group deviations must hold its whole value in them.
    """
    flat = flat.copy()

    def index(term: Term) -> list[Floats]:
        return [design.view(flat, vector) for vector in design.parts(term.effect)]

    def loading(term: Term) -> Floats:
        return _loading(design, flat, term)

    def mix(into: Term, source: Term, amount: Floats) -> None:
        loading(into)[:] += amount * loading(source)
        index(source)[-1][:] -= amount * design.values(flat, into.effect)

    def rescale(term: Term, factor: Floats) -> None:
        factor = np.where(factor == 0, 1.0, factor)
        loading(term)[:] /= factor
        index(term)[-1][:] *= factor

    # Sweeps settle three or more products; one or two need only the first.
    for _ in range(1 if len(design.products) < 3 else 30):
        for number, term in enumerate(design.products):
            for source in _sources(design, term):
                shared = not (_by_group(design, term)[0] and _by_group(design, source)[1])
                both_ways = _can_mix(design, source, term)
                if both_ways and design.products.index(source) > number:
                    continue
                length = _dot(loading(source), loading(source), across_groups=shared)
                overlap = _dot(loading(term), loading(source), across_groups=shared)
                mix(term, source, -overlap / np.maximum(length, 1e-300))
                if both_ways:
                    for each in (source, term):
                        rescale(each, np.sqrt(_dot(loading(each), loading(each), across_groups=shared)))
                    _rotate([loading(source), loading(term)], [index(source)[-1], index(term)[-1]], shared)
    for term in design.products:
        shared = not all(_by_group(design, term))
        values = loading(term)
        if _sums_to_one(design, term, values if like is None else _loading(design, like, term)):
            rescale(term, _dot(values, np.ones(1), across_groups=shared))
            continue
        guide = np.linspace(-1, 1, values.shape[-1]) if like is None else _loading(design, like, term)
        sign = np.where(_dot(values, guide, across_groups=shared) < 0, -1.0, 1.0)
        rescale(term, sign * np.sqrt(_dot(values, values, across_groups=shared)))
    return flat


def _rotate(loadings: list[Floats], indices: list[Floats], shared: bool) -> None:
    """Turn a pair of orthonormal loadings until their indices are orthogonal, the longer first."""
    first, second = indices
    difference = _dot(first, first, across_groups=shared) - _dot(second, second, across_groups=shared)
    angle = np.arctan2(2 * _dot(first, second, across_groups=shared), difference) / 2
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
        vector, values = loading_vector(design, term), _loading(design, flat, term)
        by_sum = term in held and _held_by_sum(design, term, values)
        forbid(vector, np.ones(1) if by_sum else values, every_group=term.effect.by_group)
        for source in _sources(design, term):
            forbid(vector, _loading(design, flat, source), every_group=source.effect.by_group)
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
        loading_vector(design, term)
        for term in held_products(design)
        if not _held_by_sum(design, term, _loading(design, flat, term))
        and (term.effect.by_group or not loading_vector(design, term).local)
    ]
