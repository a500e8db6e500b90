"""Simulated values that are too many to hold, worked out piece by piece and summarised as they pass.

A piece is one group in some years on a span of paths. Spans go outermost, so that what the groups share is drawn once,
and then groups, so that a group's paths are drawn once for all the quantities that are asked together.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from projmort._arrays import Floats, frozen
from projmort._parallel import cluster_is_chosen, cluster_map
from projmort._threads import thread_map
from projmort.valuation.summaries import Summariser

# The values in a piece, those that a quantity may keep for the next question, and those that summaries may hold.
_PIECE_VALUES = 1_000_000
_KEPT_VALUES = 8_000_000
_HELD_VALUES = 32_000_000

# Takes a group's position and a slice of the years; gives an array with axes (year, age, path).
# So that it pickles, it is a partial of a function or method, and never a lambda or a nested function.
Evaluate = Callable[[int, slice], Floats]


@dataclass(frozen=True)
class BySpan:
    """An `Evaluate` whose `function` takes a slice of the paths too: one of `spans`, or all."""

    function: Callable[[int, slice, slice], Floats]
    spans: Sequence[slice]

    def __call__(self, group: int, years: slice) -> Floats:
        return self.function(group, years, slice(0, self.spans[-1].stop))


class Values:
    """One quantity, whose `shape` is (group, year, age, path). By default it is kept if it is small."""

    def __init__(
        self,
        evaluate: Evaluate,
        shape: tuple[int, int, int, int],
        cohorts: bool = False,
        keep: bool | None = None,
    ) -> None:
        self._evaluate, self.shape = evaluate, shape
        self.spans = evaluate.spans if isinstance(evaluate, BySpan) else [slice(0, shape[3])]
        self._keep = np.prod(shape, dtype=float) <= _KEPT_VALUES if keep is None else keep
        self._kept: dict[tuple[int, int], Floats] = {}
        # Each piece follows its cohorts to their end, so longer ones repeat less work.
        longest = max(span.stop - span.start for span in self.spans)
        step = max(1, _PIECE_VALUES * (4 if cohorts else 1) // (shape[2] * longest))
        # Latest first: paths drawn for the last years serve the earlier ones, but not the other way round.
        self.runs = [slice(start, min(start + step, shape[1])) for start in range(0, shape[1], step)][::-1]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_kept": {}}

    def piece(self, group: int, years: slice, paths: slice | None = None) -> Floats:
        paths = paths or slice(0, self.shape[3])
        if not self._keep:
            return self._new(group, years, paths)
        if paths not in self.spans:
            return np.concatenate([self.piece(group, years, span) for span in self.spans], axis=-1)[
                ..., paths
            ]
        if (key := (group, paths.start)) not in self._kept:
            self._kept[key] = frozen(self._new(group, slice(None), paths))
        return self._kept[key][years]

    def _new(self, group: int, years: slice, paths: slice) -> Floats:
        if isinstance(self._evaluate, BySpan):
            return self._evaluate.function(group, years, paths)
        return self._evaluate(group, years)[..., paths]

    def all(self) -> Floats:
        values = np.empty(self.shape)

        def take(job: _Job, paths: slice, piece: Floats) -> None:
            values[job.group, job.years, :, paths] = piece

        _visit([self], _jobs([self]), take, None)
        return values


class _Job(NamedTuple):
    group: int
    quantity: int
    years: slice


def _jobs(quantities: Sequence[Values]) -> list[_Job]:
    groups = range(quantities[0].shape[0])
    return [
        _Job(group, n, years) for group in groups for n, each in enumerate(quantities) for years in each.runs
    ]


def summarise(
    quantities: Sequence[Values], summariser: Summariser, also: Callable[[int], object] | None = None
) -> list[Floats]:
    """Each quantity's summary, with axes (group, year, age, column). They must have the same groups and spans.

    `also` is called with each group's position once it is done with, while its last paths are still in hand.
    """
    paths, jobs = quantities[0].shape[3], _jobs(quantities)
    found: list[list[list[Floats]]] = [[[] for _ in range(each.shape[0])] for each in quantities]
    lasts = {job.group: job for job in jobs}
    for batch in _batches(quantities, jobs, summariser(paths).size * (len(quantities[0].spans) > 1)):
        done = {job.group for job in batch if job is lasts[job.group]}
        for job, result in zip(batch, _of_batch(quantities, batch, summariser, also, done), strict=True):
            found[job.quantity][job.group].append(result)
    return [np.array([np.concatenate(runs[::-1]) for runs in groups]) for groups in found]


def _batches(quantities: Sequence[Values], jobs: list[_Job], size: int) -> Iterator[list[_Job]]:
    """As many at a time as their summaries have room for."""
    first = held = 0
    for place, job in enumerate(jobs):
        own = size * (job.years.stop - job.years.start) * quantities[job.quantity].shape[2]
        if held and held + own > _HELD_VALUES:
            yield jobs[first:place]
            first, held = place, 0
        held += own
    yield jobs[first:]


def _of_batch(
    quantities: Sequence[Values],
    jobs: list[_Job],
    summariser: Summariser,
    also: Callable[[int], object] | None,
    done: set[int],
) -> list[Floats]:
    paths = quantities[0].shape[3]
    summaries = {id(job): summariser(paths) for job in jobs}

    def take(job: _Job, _: slice, piece: Floats) -> None:
        summaries[id(job)].add(piece.reshape(-1, piece.shape[-1]))

    def finish(job: _Job) -> Floats:
        values, summary = quantities[job.quantity], summaries.pop(id(job))
        result = summary.result().reshape(job.years.stop - job.years.start, values.shape[2], -1)
        for place in np.flatnonzero(np.isnan(result).any(axis=(1, 2))) if len(values.spans) > 1 else ():
            year, again = job.years.start + int(place), summariser(paths)
            again.add(values.piece(job.group, slice(year, year + 1))[0])
            result[place] = again.result()
        return result

    _visit(quantities, jobs, take, lambda group: also(group) if also and group in done else None)
    return thread_map(finish, jobs)


def _visit(
    quantities: Sequence[Values],
    jobs: list[_Job],
    take: Callable[[_Job, slice, Floats], None],
    after: Callable[[int], object] | None,
) -> None:
    """Give `take` every job's pieces, each job's in the order of the paths; and `after` each group at its end."""
    spans, by_group = quantities[0].spans, [list(own) for _, own in groupby(jobs, lambda job: job.group)]
    if cluster_is_chosen() and all(isinstance(each._evaluate, BySpan) for each in quantities):
        tasks = [(job, paths) for paths in spans for job in jobs]
        for task, piece in zip(tasks, cluster_map(partial(_piece, quantities), tasks), strict=True):
            take(*task, piece)
        for own in by_group if after else ():
            assert after is not None
            after(own[0].group)
        return

    def of_group(paths: slice, own: list[_Job]) -> None:
        def do(job: _Job) -> None:
            take(job, paths, _piece(quantities, (job, paths)))

        for _, (first, *others) in groupby(own, lambda job: job.quantity):
            # The first draws the paths, and has any idle threads for its blocks.
            do(first)
            thread_map(do, others)
        if after and paths == spans[-1]:
            after(own[0].group)

    for paths in spans:
        # The first goes alone, so that threads draw what the groups share side by side, and none waits for another.
        of_group(paths, by_group[0])
        thread_map(partial(of_group, paths), by_group[1:])


def _piece(quantities: Sequence[Values], task: tuple[_Job, slice]) -> Floats:
    job, paths = task
    return quantities[job.quantity].piece(job.group, job.years, paths)
