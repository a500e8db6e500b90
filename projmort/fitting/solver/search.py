"""The search among starting points, for models with products, whose likelihood can have several peaks."""

from __future__ import annotations

from itertools import islice, product

import numpy as np

from projmort.fitting.solver.design import Design
from projmort.fitting.solver.newton import Newton, Problem, Status
from projmort.fitting.solver.starts import Starts

# Each start gets this many steps, and only the best is taken further.
_TRIAL_STEPS = 50
# Where a typical cell has fewer deaths than this, noise can make peaks of its own.
_FEW_DEATHS = 30
_STARTS_IF_IN_DOUBT = 4


def best_start(problem: Problem, starts: int | None, most: int) -> Newton:
    design, likelihood, trial = problem.design, problem.likelihood, min(most, _TRIAL_STEPS)
    origins = Starts(problem)
    picks = iter(sorted(product([0, 1, -1, 2], repeat=len(design.products)), key=np.count_nonzero))
    ridged = starts != 1 and any(
        each.effect.axis == "cohort" and each.prior is None for each in design.vectors
    )
    thin = design.model.family != "normal" and np.median(likelihood.response[likelihood.used]) < _FEW_DEATHS
    if not design.layout.common and (ridged or (thin if starts is None else starts > 1)):
        return _group_by_group(problem, starts, most)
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


def _group_by_group(problem: Problem, starts: int | None, most: int) -> Newton:
    """Where the groups share nothing, each has its own best start and its own pace."""
    design = Design(problem.design.model, problem.design.grid.select(groups=problem.design.groups[:1]))
    runs = [
        best_start(Problem(design, problem.likelihood.of_group(group), dispersion[None]), starts, most)
        for group, dispersion in enumerate(problem.dispersion)
    ]
    joined = Newton(problem, np.concatenate([each.flat for each in runs]), near=True)
    joined.steps = max(each.steps for each in runs)
    joined.status = next(
        (each.status for each in runs if each.status is not Status.CONVERGED), Status.CONVERGED
    )
    joined.last_step = np.concatenate(
        [each.last_step * (each.status is not Status.CONVERGED) for each in runs]
    )
    return joined
