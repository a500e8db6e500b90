"""A measure of a group's rates, worked out on every path of a source as an `Outcome`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from projmort._arrays import Floats, Ints, frozen, spans
from projmort._threads import thread_map
from projmort.errors import SettingError
from projmort.valuation import recursions
from projmort.valuation.measures import Measures
from projmort.valuation.outcome import Outcome
from projmort.valuation.rates import Block, Rates

# Takes a group's position and some groups' rates, and gives values. All arrays have axes (age, year, path).
_Measure = Callable[..., Floats]
_CHUNK = 200_000


def source_of(source: object) -> Measures:
    if not isinstance(source, Measures):
        raise SettingError(
            f"This takes a projection, a basis or a scenario, not {type(source).__name__}. For observed deaths use "
            "the functions of projmort.inequality."
        )
    return source


def span_edges(source: Measures, ages: Iterable[int] | None) -> Floats:
    """The bounds of an unbroken span of single ages. The source's last age is open."""
    every = source_of(source)._rates.ages
    wanted = source._ages(every if ages is None else ages)
    if wanted[-1] - wanted[0] >= len(wanted):
        raise SettingError(f"ages must be an unbroken span, such as range(40, 75), not {spans(wanted)}.")
    return np.append(wanted, np.inf if wanted[-1] == every[-1] else wanted[-1] + 1.0)


def outcome_of(
    source: Measures,
    name: str,
    years: Iterable[int] | None,
    edges: Floats,
    ages: Floats | Ints,
    measure: _Measure,
    inputs: list[tuple[int, int]] | None = None,
    **details: object,
) -> Outcome:
    """`inputs` are the groups whose rates each group of the outcome needs; by default only its own."""
    span = range(int(edges[0]), int(edges[-2]) + 1)
    source._check_closure(span[-1])
    evaluate = partial(_on_paths, measure, span, len(ages), inputs)
    return source._outcome(name, years, frozen(ages.astype(np.int64)), evaluate, **details)


def _on_paths(
    measure: _Measure,
    span: range,
    width: int,
    inputs: list[tuple[int, int]] | None,
    source: Rates,
    group: int,
    years: Ints,
) -> Floats:
    values = np.empty((len(years), width, source.path_count))

    def fill(pieces: tuple[tuple[slice, Block], ...]) -> None:
        paths, blocks = pieces[0][0], [block for _, block in pieces]
        for place, run in recursions.runs(years, _CHUNK // (len(span) * blocks[0].paths)):
            found = measure(group, *(block.rates(span, run) for block in blocks))
            values[place, :, paths] = found.swapaxes(0, 1)

    needed = [group] if inputs is None else inputs[group]
    thread_map(fill, zip(*(source.blocks(each, int(years[-1])) for each in needed), strict=True))
    return values
