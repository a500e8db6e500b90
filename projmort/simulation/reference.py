"""A reference population's history, read as earlier steps of the fit's own period indices."""

from __future__ import annotations

import numpy as np

from projmort._advice import Argument, Message
from projmort._arrays import Floats, spans
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, ProjectionWarning, warn
from projmort.models.response import to_predictor_scale


def matched(reference: MortalityData, data: MortalityData) -> list[MortalityData]:
    """The reference for each sex of the data: its own if there is one, and otherwise the whole."""
    ours, theirs = (strata.by_sex(each.groups, each.sex) for each in (data, reference))
    apart = reference.sex == strata.BOTH and set(ours) <= set(theirs)
    return [reference.select(sex=sex) if apart else reference for sex in ours]


def warn_of_other_sex(reference: MortalityData, data: MortalityData) -> None:
    ours, theirs = (list(strata.by_sex(each.groups, each.sex)) for each in (data, reference))
    if len(theirs) > 1 or None in (*ours, *theirs) or ours == theirs:
        return
    if len(ours) == 1:
        warn(f"The reference is {theirs[0]} but the data are {ours[0]}.", ProjectionWarning)
    elif theirs != ["total"]:
        warn(
            Message(
                f"The reference is {theirs[0]} but the data hold both sexes, so its trend stands for both. ",
                "Read it with ",
                Argument("sex", strata.BOTH),
                " to match each sex with its own.",
            ),
            ProjectionWarning,
        )


def on_fitted_ages(reference: MortalityData, data: MortalityData) -> tuple[Floats, Floats]:
    """Deaths and exposure summed over the groups, with axes (year, fitted age). Zero at ages that it does not cover."""
    band = np.maximum(np.searchsorted(data.ages, reference.ages, "right") - 1, 0)
    inside = (reference.ages >= data.ages[0]) & (
        reference.ages + reference.widths <= (data.ages + data.widths)[band]
    )
    merging = (band[:, None] == np.arange(len(data.ages))) * 1.0 * inside[:, None]
    covered = np.where(inside, reference.widths, 0.0) @ merging == data.widths
    if covered.sum() < len(covered) / 2:
        raise DataError(
            f"The reference (ages {spans(reference.ages)}) must cover at least half of the fitted ages, "
            f"{spans(data.ages)}, in intervals no wider than theirs. Its ungroup() splits bands."
        )
    observed = reference.observed.all(axis=0)
    deaths, exposure = (
        np.where(observed, each, 0.0).sum(axis=0) @ merging for each in (reference.deaths, reference.exposure)
    )
    return deaths * covered, exposure * covered


def reference_changes(
    reference: MortalityData, data: MortalityData, response: str, first: int, last: int
) -> Floats:
    """Yearly changes from year `first` to `last`, on the fit's ages: axes (year, age), NaN at ages it lacks.

    Only the unbroken run of years that ends at `last` is used, and nothing after it.
    """
    deaths, exposure = on_fitted_ages(reference, data)
    covered = exposure.any(axis=0)
    usable = set(reference.years[(exposure[:, covered] > 0).mean(axis=1) > 0.5].tolist())
    start = last
    while start > first and {start, start - 1} <= usable:
        start -= 1
    if start == last:
        raise DataError(
            f"The reference (years {spans(reference.years)}) adds no history: it needs an unbroken run of years "
            f"that starts before {last} and reaches it."
        )
    years = np.isin(reference.years, np.arange(start, last + 1))
    complete = covered & (exposure[years] > 0).all(axis=0)
    rates = np.maximum(deaths[years], 0.5) / np.where(complete, exposure[years], np.nan)
    return np.diff(to_predictor_scale(response, rates), axis=0)


def index_steps(changes: Floats, profiles: Floats, deaths: Floats) -> Floats:
    """Regress each year's changes on the age profiles, weighted by the fit's deaths. Axes (profile, year)."""
    known = np.isfinite(changes[0])
    root = np.sqrt(deaths[known])[:, None]
    steps: Floats = np.linalg.lstsq(root * profiles[known], root * changes[:, known].T)[0]
    return steps
