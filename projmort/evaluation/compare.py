"""`projmort.compare`: models fitted to the same data, ranked by an information criterion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from projmort._advice import Message, Wording
from projmort._arrays import Floats, choice, count, some
from projmort._parallel import parallel_map
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData, checked_data
from projmort.errors import (
    ComparisonWarning,
    ConvergenceWarning,
    LimitError,
    ModelError,
    ProjmortWarning,
    warn,
)
from projmort.fitting.cells import ByCell, by_cell
from projmort.fitting.fitter import fit
from projmort.models.model import Model
from projmort.models.named import Models, labelled_models

_RESPONSES = {
    "log": "Poisson",
    "logit": "binomial",
    "log-since-first": "Poisson given the first year",
    "log-since-last": "Poisson given the year before",
    "improvement-I": "normal on statistic I",
    "improvement-II": "normal on statistic II",
}
_WHOLE = ("parameters", "constraints", "cells", "iterations")
_FIGURES = ("loglik", "parameters", "constraints", "dof", "aic", "bic", "deviance", "cells", "iterations")


@dataclass(frozen=True)
class _Row:
    """What is kept of a fit. `used` marks its cells, packed to a bit each."""

    figures: dict[str, float]
    converged: bool
    note: str
    used: bytes = b""
    mixed: bool = False


def compare(
    data: MortalityData,
    models: Models,
    *,
    weights: ByCell | None = None,
    clip: int = 0,
    by: Literal["bic", "aic"] = "bic",
    workers: int | None = None,
) -> pd.DataFrame:
    """Fit each model, and rank those whose likelihoods can be compared.

    Parameters
    ----------
    data : MortalityData
        Deaths and exposures, the same for every model.
    models : iterable or mapping
        Names or `Model` objects, or a mapping from label to either.
    weights : array_like or pandas object, optional
        The weight of each cell, as in `fit`.
    clip : int
        The number of cohorts at each end that get no weight, as in `fit`.
    by : {"bic", "aic"}
        The criterion that ranks the models.
    workers : int, optional
        The number of processes. It does not change the result.

    Returns
    -------
    DataFrame
        A row for each model by its label, the best first. `rank` and `delta` are the place and the distance from
        the best, among models of the same `likelihood`, which says what the likelihood is of. A fit that failed or
        did not converge has neither, and `note` says why. `parameters` counts the coefficients that have data, and
        `constraints` those that it takes to identify them. `loglik`, `dof`, `aic`, `bic`, `deviance`, `cells`,
        `converged` and `iterations` are as in `Fit`.

    Raises
    ------
    ModelError
        If no model can be fitted.
    SettingError
        If an argument cannot be used.

    Warns
    -----
    ComparisonWarning
        If a model failed, if likelihoods of different kinds are ranked apart, or if the ranks are only a guide.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.compare(data, ["lee-carter", "apc"], workers=1)[["rank", "dof", "delta"]].round(1)
                rank   dof  delta
    model
    lee-carter     1  77.0    0.0
    apc            2  94.0   60.6
    """
    checked_data(data)
    choice("by", by, ["bic", "aic"])
    named = labelled_models(models, data)
    cell_weights = None if weights is None else by_cell("weights", weights, data, 1.0)
    task = partial(_fitted, data, cell_weights, count("clip", clip, 0))
    done = parallel_map(task, list(named.values()), workers, "Comparing")
    rows = {label: row for label, (row, _) in zip(named, done, strict=True)}
    if not any(row.figures for row in rows.values()):
        label, row = next(iter(rows.items()))
        raise ModelError(f"No model could be fitted. {label}: {row.note}")
    table = _ranked(rows, _likelihoods(named, rows), by)
    _pass_on(dict(zip(named, (caught for _, caught in done), strict=True)))
    _caution(table, named)
    table.attrs.update(by=by, clip=clip, synthetic=data.synthetic)
    return table


@single_threaded_blas()
def _fitted(data: MortalityData, weights: Floats | None, clip: int, model: Model) -> _Row:
    try:
        fitted = fit(data, model, weights=weights, clip=clip)
        figures = {name: getattr(fitted, name) for name in _FIGURES if name != "constraints"}
        figures["constraints"] = fitted._effects.constraints
    except (ModelError, LimitError, np.linalg.LinAlgError) as error:
        return _Row({}, False, Message("Failed. ", error))
    note = "" if fitted.converged else fitted.notes[-1]
    used = np.packbits(fitted._cells.likelihood.used).tobytes()
    return _Row(figures, fitted.converged, note, used, bool(fitted.variances))


def _likelihoods(named: dict[str, Model], rows: dict[str, _Row]) -> list[str]:
    """Words that are the same for two models exactly when they can be ranked together."""
    described, cell_sets = [], dict[str, list[bytes]]()
    for model, row in zip(named.values(), rows.values(), strict=True):
        parts = [_RESPONSES[model.response]]
        if row.mixed:
            parts.append("given random effects")
        if model.dispersion != "poisson":
            # Its coefficients are not in dof, so only models that spend the same number on it are on a par.
            on = " (Pearson)" if model.dispersion_on == "pearson" else ""
            parts.append(f"dispersion {' '.join(model.dispersion.split())}{on}")
        seen = cell_sets.setdefault(", ".join(parts), [])
        if row.figures and row.used not in seen:
            seen.append(row.used)
        if row.figures and seen.index(row.used):
            parts.append(f"cell set {seen.index(row.used) + 1}")
        described.append(", ".join(parts) if row.figures else "")
    return described


def _ranked(rows: dict[str, _Row], likelihoods: list[str], by: str) -> pd.DataFrame:
    table = pd.DataFrame(
        [row.figures for row in rows.values()], pd.Index(list(rows), name="model"), list(_FIGURES), np.float64
    ).astype(dict.fromkeys(_WHOLE, "Int64"))
    table["converged"] = [row.converged for row in rows.values()]
    table["likelihood"] = likelihoods
    table["note"] = [row.note for row in rows.values()]
    sound = table[by].where(table["converged"])
    table["delta"] = sound - sound.groupby(table["likelihood"]).transform("min")
    # Rounded, so that one model written in two ways ties with itself.
    table["rank"] = table["delta"].round(4).groupby(table["likelihood"]).rank(method="min").astype("Int64")
    sets = [likelihoods.index(each) if each else len(rows) for each in likelihoods]
    order = np.lexsort((table[by].to_numpy(), ~table["converged"].to_numpy(), np.array(sets)))
    first = ["rank", "loglik", "parameters", "constraints", "dof", "aic", "bic", "delta", "converged"]
    return table.iloc[order][[*first, "iterations", "deviance", "cells", "likelihood", "note"]]


def _pass_on(caught: dict[str, list[ProjmortWarning]]) -> None:
    """Each distinct warning once, naming its models unless it concerns them all."""
    whose: dict[tuple[str, type[ProjmortWarning]], list[str]] = {}
    for label, warnings in caught.items():
        for warning in warnings:
            whose.setdefault((Message(warning), type(warning)), []).append(label)
    for (message, category), labels in whose.items():
        if category is ConvergenceWarning:
            warn(Message(f"Not ranked: {some(labels, 20)}. ", message), category)
        else:
            warn(
                message if len(labels) == len(caught) else Message(f"{some(labels, 20)}: ", message), category
            )


def _caution(table: pd.DataFrame, named: dict[str, Model]) -> None:
    sets: dict[str, list[str]] = {}
    for label, likelihood, note in zip(table.index, table["likelihood"], table["note"], strict=True):
        if likelihood:
            sets.setdefault(likelihood, []).append(label)
        else:
            warn(Message(f"Not ranked: {label}. ", note), ComparisonWarning)
    advice = Message(
        Wording("projmort.backtest", "projmort backtest"), " compares any models by their forecasts."
    )
    if len(sets) > 1:
        listed = ". ".join(
            f"{name[0].upper()}{name[1:]}: {some(labels, 20)}" for name, labels in sets.items()
        )
        warn(
            Message(
                f"These likelihoods are not comparable, so each kind is ranked apart. {listed}. ", advice
            ),
            ComparisonWarning,
        )
    for likelihood, labels in sets.items():
        model, reasons = named[labels[0]], []
        if "given random effects" in likelihood:
            reasons.append("are conditional on the random effects, with effective degrees of freedom")
        if model.dispersion != "poisson" and model.family != "normal":
            reasons.append("are quasi-likelihoods, each with its own estimate of the dispersion")
        if reasons and len(labels) > 1:
            why = f"the likelihoods {', and '.join(reasons)}"
            warn(
                Message(f"The ranks of {some(labels, 20)} are only a guide: {why}. ", advice),
                ComparisonWarning,
            )
            table.loc[table.index.isin(labels) & table["converged"], "note"] = (
                f"The rank is only a guide: {why}."
            )
