"""`projmort.simulate` of several fits: their labels, their weights, and the one projection that they make."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Message
from projmort._arrays import seed_of, some
from projmort.errors import ModelError, ProjmortWarning, SettingError, collected_warnings, warn
from projmort.fitting.result import Fit
from projmort.simulation.result import Projection
from projmort.simulation.stacking import stacked_weights

Fits = Iterable[Fit] | Mapping[str, Fit]
Weights = Iterable[float] | Mapping[str, float] | pd.DataFrame


def averaged(
    fits: Fit | Fits, weights: Weights | None, simulate: Callable[..., Projection], options: Mapping[str, Any]
) -> Projection:
    """The mixture of the projections, each made with these options, of the fits that have any weight."""
    labelled = _labelled(fits)
    shares = {label: share for label, share in _shares(list(labelled), weights).items() if share > 0}
    options = {name: list(each) if isinstance(each, Iterator) else each for name, each in options.items()}
    options["seed"] = seed_of(options["seed"])
    members: dict[str, Projection] = {}
    troubles: dict[str, tuple[ProjmortWarning, list[str]]] = {}
    for label in shares:
        try:
            with collected_warnings() as caught:
                members[label] = simulate(labelled[label], **options)
        except ModelError as error:
            raise ModelError(f"{label}: ", error) from None
        for warning in caught:
            troubles.setdefault(str(warning), (warning, []))[1].append(label)
    for warning, labels in troubles.values():
        warn(Message("" if len(labels) == len(members) else f"{some(labels)}: ", warning), type(warning))
    if len({each._simulated.origin for each in members.values()}) > 1:
        raise SettingError("The fits to be averaged must give weight to the same last year.")
    # Every member has rates in all the years of this one.
    leading = members[max(members, key=lambda label: (members[label].fit.data.years[0], shares[label]))]
    return Projection(leading.fit, leading._settings, _averaged=members, _weights=tuple(shares.values()))


def _labelled(fits: Fit | Fits) -> dict[str, Fit]:
    """Labelled as a backtest labels their models."""
    if isinstance(fits, Fit):
        raise SettingError("weights are for an average of several fits. Give the fits as a list.")
    given = list(
        fits.values() if isinstance(fits, Mapping) else fits if isinstance(fits, Iterable) else [fits]
    )
    if not given:
        raise SettingError("There is no fit to simulate.")
    if others := [each for each in given if not isinstance(each, Fit)]:
        raise SettingError(
            f"simulate takes the result of projmort.fit, or a list of them, not {type(others[0]).__name__}."
        )
    names = [each.model.name.partition(" (cut down")[0] for each in given]
    repeats = [names[: place + 1].count(name) for place, name in enumerate(names)]
    labels = [
        name if repeat == 1 else f"{name} ({repeat})" for name, repeat in zip(names, repeats, strict=True)
    ]
    labelled = dict(zip(map(str, fits) if isinstance(fits, Mapping) else labels, given, strict=True))
    first = given[0].data
    for label, each in labelled.items():
        differences = {
            "sex": each.data.sex != first.sex,
            "groups": each.data.groups != first.groups,
            "ages": not (
                np.array_equal(each.data.ages, first.ages) and np.array_equal(each.data.widths, first.widths)
            ),
            "last year": each.data.years[-1] != first.years[-1],
        }
        if unlike := [name for name, differs in differences.items() if differs]:
            raise SettingError(
                f"The fits to be averaged need the same {some(unlike)}, but {label} differs from the first."
            )
    return labelled


def _shares(labels: list[str], weights: Weights | None) -> dict[str, float]:
    if isinstance(weights, pd.DataFrame):
        weights = stacked_weights(weights, labels)
    elif isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex):
        weights = dict(weights)
    if isinstance(weights, Mapping):
        weights = {str(label): weight for label, weight in weights.items()}
        if set(weights) != set(labels):
            raise SettingError(f"weights must name each of {some(labels, 20)}, and no other.")
        weights = [weights[label] for label in labels]
    try:
        values = np.ones(len(labels)) if weights is None else np.array(list(weights), dtype=np.float64)
    except (TypeError, ValueError):
        raise SettingError("weights must be numbers, one for each fit, or the table of a backtest.") from None
    if values.shape != (len(labels),) or not (np.isfinite(values).all() and values.min() >= 0 < values.sum()):
        raise SettingError(f"weights must be {len(labels)} numbers, none negative and not all zero.")
    return dict(zip(labels, (values / values.sum()).tolist(), strict=True))
