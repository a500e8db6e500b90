"""What to tell the user when the data cannot support a model, or a fit stops short."""

from __future__ import annotations

import numpy as np

from projmort._advice import IN_MODEL, Argument, Message, Wording
from projmort._arrays import Bools, some, spans
from projmort.data.mortality_data import MortalityData
from projmort.errors import ModelError
from projmort.fitting.solver.design import Design, Vector
from projmort.fitting.solver.iwls import Solution
from projmort.fitting.solver.likelihood import Likelihood
from projmort.fitting.solver.newton import Status
from projmort.models.model import Model
from projmort.timeseries.process import INDEPENDENT

_THE_DEFAULT = Message("the default model (name no model)")


def _has_products(model: Model) -> bool:
    return any(term.loading for term in model.terms)


def shrinking(model: Model) -> Message:
    """For data too thin for the model. Loadings cannot be made random, nor can changes in crude rates be steadied."""
    if _has_products(model) or model.predicts_change:
        return _THE_DEFAULT
    kinds = ["age", "period", *{"cohort" for effect in model.effects if effect.axis == "cohort"}]
    return Message("making the effects borrow strength with ", Argument("random", kinds), IN_MODEL)


def off_the_ridge(model: Model) -> Message:
    """For a product beside cohort effects, whose trends can cancel each other."""
    cohort = next(effect for effect in model.effects if effect.axis == "cohort")
    if cohort.random and cohort.dynamics == INDEPENDENT and not cohort.zero_trend:
        return _THE_DEFAULT
    return Message(
        Argument("random", ["period", "cohort"]), IN_MODEL, ", with no other option for the cohorts"
    )


def steadier(model: Model) -> Message:
    """For a model whose projection is not credible."""
    if model.name.partition(" (")[0] == "default":
        return Message(
            "a wider population as ", Argument("reference"), ", more years, fewer ages or merged groups"
        )
    if _has_products(model) and any(effect.axis == "cohort" for effect in model.effects):
        return off_the_ridge(model)
    return _THE_DEFAULT


def require_support(design: Design, likelihood: Likelihood, data: MortalityData) -> None:
    used = likelihood.used
    if empty := [group for group, cells in zip(data.groups, used, strict=True) if not cells.any()]:
        needs = (
            "deaths in two years running"
            if design.model.predicts_change
            else "exposure and a positive weight"
        )
        raise ModelError(f"No cell of group {some(empty)} can be fitted: a cell needs {needs}.")
    if not np.any(data.deaths[used] > 0):
        raise ModelError("There are no deaths in the cells to be fitted.")
    for term in design.model.terms:
        if not design.age_profile(term).any():
            raise ModelError(
                f"{term.effect.name!r} multiplies a function of age that is zero at ages {spans(data.ages)}. "
                "Use more ages, or a model without it, such as 'lee-carter'."
            )
    for vector in design.vectors:
        axis = vector.effect.axis
        have = len(np.unique(design.entries[axis][used.any(axis=0)]))
        if vector.prior is not None and axis is not None and have < vector.prior.least_length:
            raise ModelError(
                f"The random effect {vector.name!r} ({vector.prior}) needs at least {vector.prior.least_length} "
                f"{axis}s with data, and there are {have}. Use more data, or fixed effects with ",
                Argument("random", []),
                ".",
            )


def _entries(design: Design, vector: Vector, marked: Bools) -> str:
    axis, groups = vector.effect.axis, np.flatnonzero(marked.any(axis=1))
    where = f" at {axis} {spans(design.labels[axis][marked.any(axis=0)])}" if axis else ""
    whose = f" in group {some([design.groups[group] for group in groups], 3)}" if vector.local else ""
    return f"{vector.name!r}{where}{whose}"


def _moving(solution: Solution) -> list[tuple[Vector, Bools]]:
    """The entries that the last step moved most, measured in log rate."""
    design, newton = solution.problem.design, solution.newton
    moves = [
        np.abs(design.view(newton.last_step, each)) * design.reach(newton.flat, each)
        for each in design.vectors
    ]
    largest = max(move.max() for move in moves)
    pairs = zip(design.vectors, moves, strict=True)
    return [(vector, move >= largest / 4) for vector, move in pairs if move.max() >= largest / 4]


def why_not_converged(solution: Solution) -> Message:
    design, likelihood = solution.problem.design, solution.problem.likelihood
    opening = f"{design.model.name} did not converge in {solution.iterations} iterations."
    longer = Wording("a higher max_iterations", "a higher --max-iterations")
    if solution.newton.status is Status.CONVERGED:
        return Message(
            f"{opening} The variances and dispersion are still moving. Try a simpler dispersion, such as '1', "
            "fewer random effects, or ",
            longer,
            ".",
        )
    moving = _moving(solution)
    names = some([_entries(design, vector, marked) for vector, marked in moving])
    expected = likelihood.moments(solution.newton.predictor)[0]
    if design.model.family != "normal" and np.any(likelihood.used & (expected < 1e-6 * np.median(expected))):
        cohorts = any(each.effect.axis == "cohort" for each, _ in moving)
        return Message(
            f"{opening} There is no finite optimum: the rates of some cells without deaths head for zero, and "
            f"these run away: {names}. Try ",
            Message(Argument("clip", 3), " or random cohorts, ") if cohorts else "",
            "leaving those ages or years out, merging groups, or ",
            shrinking(design.model),
            ".",
        )
    if design.products and any(vector.effect.axis == "cohort" for vector in design.vectors):
        fix = off_the_ridge(design.model)
        if not design.random and not any(effect.zero_trend for effect in design.model.effects):
            fix = Message(
                fix, " (", Argument("zero_cohort_trend", True), " also converges, but can project badly)"
            )
    else:
        fix = Message("a model with fewer factors, more years, or ", Argument("random", ["period"]), IN_MODEL)
    if solution.newton.status is Status.RUNNING:
        return Message(f"{opening} These are still moving: {names}. Try ", longer, ", or ", fix, ".")
    return Message(
        f"{opening} The likelihood has no maximum: it keeps rising along a ridge. These run away, "
        f"cancelling each other: {names}. Try ",
        fix,
        ".",
    )
