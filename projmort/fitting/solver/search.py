"""The search among starting points, for models with products, whose likelihood can have several peaks."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import islice, product

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.solver.blocks import Layout
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.newton import Newton, Problem, Status
from projmort.fitting.solver.starts import Starts
from projmort.fitting.solver.vectors import joined

# Each start gets this many steps, and only the best is taken further.
_TRIAL_STEPS = 50
# Where a typical cell has fewer deaths than this, noise can make peaks of its own.
_FEW_DEATHS = 30
_STARTS_IF_IN_DOUBT = 4


def best_start(problem: Problem, starts: int | None, most: int) -> Newton:
    design, likelihood, trial = problem.design, problem.likelihood, min(most, _TRIAL_STEPS)
    if len(design.sexes) > 1 and not any(all(each.weights) for each in design.vectors):
        parts = [design.rows(sex) for sex in range(len(design.sexes))]
        return _apart(problem, parts, partial(joined, design.vectors, design.layout), starts, most)
    origins = Starts(problem)
    picks = iter(sorted(product([0, 1, -1, 2], repeat=len(design.products)), key=np.count_nonzero))
    ridged = starts != 1 and any(
        each.effect.axis == "cohort" and each.prior is None for each in design.vectors
    )
    thin = design.model.family != "normal" and np.median(likelihood.response[likelihood.used]) < _FEW_DEATHS
    if not design.layout.common and (ridged or (thin if starts is None else starts > 1)):
        parts = [slice(group, None, len(design.groups)) for group in range(len(design.groups))]
        return _apart(problem, parts, lambda _, flats: np.concatenate(flats), starts, most)
    best = Newton(problem, origins.successive(next(picks))).run(trial)
    if ridged:
        best = _better(best, Newton(problem, origins.mirrored(best.flat, 1 / 3)).run(trial))
    if starts is None:
        doubt = not problem.priors and (thin or best.status is not Status.CONVERGED)
        starts = _STARTS_IF_IN_DOUBT if doubt else 1
    for pick in islice(picks, starts - 1):
        best = _better(best, Newton(problem, origins.successive(pick)).run(trial))
    best.run((most - best.steps) // 2)
    if ridged and best.status is not Status.CONVERGED:
        # Well up the ridge, the mirror image is close to whatever lies beyond it.
        best = _better(best, Newton(problem, origins.mirrored(best.flat, 2.0)).run(trial))
    return best.run(most - best.steps)


def _better(first: Newton, second: Newton) -> Newton:
    """The higher likelihood. Among equals the earlier start wins, so that rounding never decides."""
    if abs(first.loss - second.loss) < 1e-4:
        return second if second.status is Status.CONVERGED and first.status is not Status.CONVERGED else first
    return min(first, second, key=lambda each: each.loss)


def _apart(
    problem: Problem,
    parts: list[slice],
    join: Callable[[Layout, list[Floats]], Floats],
    starts: int | None,
    most: int,
) -> Newton:
    """Where the sexes or the groups share nothing, each has its own best start and its own pace."""
    grid = problem.design.grid
    design = Design(problem.design.model, grid.select(groups=grid.groups[parts[0]]))
    runs = [
        best_start(Problem(design, problem.likelihood.of_rows(rows), problem.dispersion[rows]), starts, most)
        for rows in parts
    ]
    whole = Newton(problem, join(design.layout, [each.flat for each in runs]), near=True)
    whole.steps = max(each.steps for each in runs)
    whole.status = next(
        (each.status for each in runs if each.status is not Status.CONVERGED), Status.CONVERGED
    )
    moving = [each.last_step * (each.status is not Status.CONVERGED) for each in runs]
    whole.last_step = join(design.layout, moving)
    return whole
