"""Weights for an average of models, stacked from a backtest: those that would have given the lowest mean CRPS.

For a mixture with weights w of forecasts X[i], and an outcome y,

    CRPS = sum of w[i] E|X[i] - y|  -  sum of w[i] w[j] E|X[i] - X'[j]| / 2,

which is convex in w. Each forecast is taken as normal, with the median and the interval that the backtest recorded.
"""

import numpy as np
import pandas as pd
from scipy.special import erf, ndtri

from projmort._advice import Argument
from projmort._arrays import Floats, some
from projmort.errors import SettingError

_CASE, _COLUMNS = ["origin", "group", "year"], ["observed", "forecast", "lower", "upper"]
_NEGLIGIBLE = 1e-4


def stacked_weights(table: pd.DataFrame, labels: list[str]) -> list[float]:
    """From the cases that all the labelled models forecast."""
    from scipy.optimize import Bounds, LinearConstraint, minimize

    if lacking := [name for name in ("model", *_CASE, *_COLUMNS) if name not in table]:
        raise SettingError(
            f"A table of weights must come from projmort.backtest, but it lacks {some(lacking)}."
        )
    tested = list(dict.fromkeys(table["model"]))
    if absent := [label for label in labels if label not in tested]:
        raise SettingError(
            f"The backtest has {some(tested, 20)}, but not {some(absent)}. Backtest it among the ",
            Argument("models"),
            ", or give the fits as a mapping from the backtest's labels.",
        )
    rows = table[table["model"].isin(labels)]
    # There may be several spans, or the joined tables of several populations, so a case can come more than once.
    repeat = rows.groupby(["model", *_CASE], sort=False, observed=True).cumcount().to_numpy()
    cases = (
        rows.assign(repeat=repeat).pivot(index=[*_CASE, "repeat"], columns="model", values=_COLUMNS).dropna()
    )
    if cases.empty:
        raise SettingError("The backtest has no outcome that all the models forecast.")
    observed, centre, lower, upper = (cases[name][labels].to_numpy(np.float64) for name in _COLUMNS)
    spread = (upper - lower) / (2 * ndtri((1 + table.attrs.get("level", 0.9)) / 2))
    misses = _mean_distance(centre - observed, spread).mean(axis=0)
    apart = _mean_distance(centre[:, None] - centre[..., None], np.hypot(spread[:, None], spread[..., None]))
    misses, apart = misses / misses.mean(), apart.mean(axis=0) / misses.mean()

    def mean_crps(weights: Floats) -> tuple[float, Floats]:
        return float(weights @ misses - weights @ apart @ weights / 2), misses - apart @ weights

    best = minimize(
        mean_crps,
        np.full(len(labels), 1 / len(labels)),
        jac=True,
        method="SLSQP",
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(np.ones(len(labels)), 1, 1),
        tol=1e-12,
    )
    return [float(each) if each > _NEGLIGIBLE else 0.0 for each in best.x]


def _mean_distance(mean: Floats, spread: Floats) -> Floats:
    """E|X| for a normal X."""
    scaled = mean / (np.sqrt(2) * np.maximum(spread, 1e-12))
    distance: Floats = mean * erf(scaled) + spread * np.sqrt(2 / np.pi) * np.exp(-(scaled**2))
    return distance
