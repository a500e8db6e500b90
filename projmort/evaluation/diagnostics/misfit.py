"""Residuals, and what they say of the model's shape and variance."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import betaincinv, chdtrc, chdtri, ndtri

from projmort._advice import Argument, Wording
from projmort._arrays import Floats, choice
from projmort._intervals import tail_of
from projmort._threads import single_threaded_blas
from projmort.data.counts import cell_index
from projmort.errors import ModelError
from projmort.evaluation.diagnostics._shared import checked, labelled, ratio
from projmort.fitting.result import Fit
from projmort.fitting.solver.design import Vector
from projmort.timeseries.process import covariance
from projmort.timeseries.variances import Prior

Kind = Literal["cell", "period", "cohort"]
By = Literal["age", "year", "cohort", "group", "sex"]

# With less of its variance left than this, a value is matched by the fit and has no residual.
_LEAST_FREEDOM = 1e-6


def residuals(fit: Fit, kind: Kind = "cell") -> pd.DataFrame:
    """One of the three sets of studentised residuals, each about standard normal if the model is right.

    A value that the fit is bound to match has no residual, and is left out.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    kind : {"cell", "period", "cohort"}
        "cell" gives deviance residuals over sqrt(dispersion (1 - leverage)), for the cells that have weight.
        "period" and "cohort" give random effects over sqrt(variance (1 - leverage)).

    Returns
    -------
    DataFrame
        Each value's labels, `leverage` and `residual`. A cell has its `predictor` too. A random effect has its
        `estimate`, which is its innovation where the prior is a time series, and its `group` is missing if the
        groups share it.

    Raises
    ------
    ModelError
        If the model has no random effect of that kind.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.residuals(fit).head(2).round(2)
      group  year  age  cohort  predictor  leverage  residual
    0     2  2001   60    1941      -4.33      0.24      0.13
    1     2  2001   61    1940      -4.25      0.26      2.33
    """
    choice("kind", kind, ["cell", "period", "cohort"])
    cells = checked(fit)._cells
    if kind == "cell":
        table = _cells(fit).assign(
            predictor=(cells.predictor + fit.offset).ravel(),
            leverage=cells.leverage.ravel(),
            residual=cells.residuals.ravel(),
        )
        table = table[cells.likelihood.used.ravel()]
    else:
        axis = "year" if kind == "period" else "cohort"
        vectors = [vector for vector in fit._effects.design.random if vector.effect.axis == axis]
        if not vectors:
            raise ModelError(
                f"{fit.model.name} has no random {kind} effect, so it has no {kind} residuals. ",
                Wording("Give projmort.model", "Give"),
                " ",
                Argument("random", [kind]),
                f", or see the cells' residuals by {axis}.",
            )
        table = pd.concat([_of_vector(fit, vector) for vector in vectors])
    return labelled(table[table["leverage"] < 1 - _LEAST_FREEDOM].reset_index(drop=True), fit, kind=kind)


def _cells(fit: Fit) -> pd.DataFrame:
    table = cell_index(fit.data.groups, fit.data.years, fit.data.ages).to_frame(index=False)
    return table if fit.data.banded else table.assign(cohort=table["year"] - table["age"])


def _innovations(prior: Prior) -> tuple[Floats, Floats]:
    """The matrix that turns a series into its innovations, and their prior variances as shares of the variance.

    A drift is estimated by generalised least squares and taken off, which costs each a little variance.
    """
    steps = np.diff(np.eye(prior.size), prior.process.differences, axis=0)
    root = np.linalg.cholesky(covariance(prior.partials, len(steps)))
    whitening: Floats = solve_triangular(root, steps, lower=True)
    if not prior.process.drift:
        return whitening, np.ones(len(steps))
    drift = solve_triangular(root, np.ones(len(steps)), lower=True)
    drift /= np.linalg.norm(drift)
    return whitening - np.outer(drift, drift @ whitening), 1 - drift**2


@single_threaded_blas()
def _of_vector(fit: Fit, vector: Vector) -> pd.DataFrame:
    prior, values, spread = fit._effects.random(vector)
    matrix, shares = _innovations(prior)
    estimates = values @ matrix.T
    unknown = np.sum(matrix @ spread * matrix, axis=-1) / prior.variance
    # An estimate varies by as much as the prior does, less what the data leave unknown.
    freedom = np.clip(shares - unknown, 0.0, 1.0)
    places = fit._effects.design.labels[vector.effect.axis][prior.process.differences :]
    groups = fit._effects.design.groups if vector.local else [None]
    columns = {
        "effect": vector.name,
        "group": pd.Series([group for group in groups for _ in places], dtype=object),
        str(vector.effect.axis): np.tile(places, len(groups)),
        "estimate": estimates.ravel(),
        "leverage": 1 - freedom.ravel(),
        "residual": ratio(estimates, np.sqrt(prior.variance * freedom)).ravel(),
    }
    return pd.DataFrame(columns)


def _sums(fit: Fit, by: By | None, **values: Floats) -> pd.DataFrame:
    """Sums over the cells with weight, by one of their labels or in all."""
    choice("by", by, ["age", "year", "cohort", "group", "sex", None])
    if by == "cohort" and fit.data.banded:
        raise ModelError(
            "Age bands do not follow birth cohorts. Split them first, with ",
            Wording("data.ungroup()", "--ungroup"),
            ".",
        )
    used = fit._cells.likelihood.used.ravel()
    table = pd.DataFrame({"cells": 1, **{name: each.ravel()[used] for name, each in values.items()}})
    if by == "sex":
        keys = np.repeat([sex or "all" for sex in fit.data.strata["sex"]], fit.data.deaths[0].size)[used]
    else:
        keys = np.full(len(table), "all") if by is None else _cells(fit)[by].to_numpy()[used]
    return table.groupby(keys, sort=by != "group").sum().rename_axis(by)


def pearson_parts(fit: Fit) -> tuple[Floats, Floats]:
    """Each cell's weighted residual and its variance, which both add up over cells. Zero where there is none."""
    cells = fit._cells
    likelihood, free = cells.likelihood, 1 - cells.leverage
    mean, variance = likelihood.moments(cells.predictor)
    weights = likelihood.weights / fit._dispersion * (free > _LEAST_FREEDOM)
    return weights * (likelihood.response - mean), weights * variance * free


def residual_summary(fit: Fit, by: By = "age") -> pd.DataFrame:
    """The cells' residuals by age, year, cohort, group or sex.

    These are studentised Pearson residuals, for deviance residuals of small counts are negative on average.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    by : {"age", "year", "cohort", "group", "sex"}
        What the rows are.

    Returns
    -------
    DataFrame
        The number of `cells`, their `mean` and root mean square `rms`, and `z`, the mean times the root of the
        number of cells. Where the model has an effect along `by`, z is near zero. Then `deaths`, `expected` and
        their `ratio`.

    Raises
    ------
    ModelError
        If cohorts are asked of data in age bands.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.residual_summary(fit, "group")[["cells", "rms", "deaths", "ratio"]].round(2)
           cells   rms    deaths  ratio
    group
    2        570  1.25  287680.0    1.0
    5        570  1.24  283139.0    1.0
    9        570  1.22  273570.0    1.0
    """
    cells, data = checked(fit)._cells, fit.data
    gaps, variances = pearson_parts(fit)
    free, scores = variances > 0, np.nan_to_num(ratio(gaps, np.sqrt(variances)))
    sums = _sums(
        fit,
        by,
        free=free.astype(np.float64),
        total=scores,
        squares=scores**2,
        deaths=data.deaths,
        expected=data.exposure * np.exp(cells.log_rates),
    )
    number = sums["free"].where(sums["free"] > 0)
    table = sums[["cells"]].assign(
        mean=sums["total"] / number,
        rms=(sums["squares"] / number) ** 0.5,
        z=sums["total"] / number**0.5,
        deaths=sums["deaths"],
        expected=sums["expected"],
        ratio=sums["deaths"] / sums["expected"],
    )
    return labelled(table, fit)


def normal_scores(fit: Fit, kind: Kind = "cell", *, half: bool = False, level: float = 0.95) -> pd.DataFrame:
    """The residuals in order, beside those of a standard normal sample.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    kind : {"cell", "period", "cohort"}
        The set of residuals, as in `residuals`.
    half : bool
        Take them without their signs, which gathers the outliers at one end.
    level : float
        The probability of the pointwise band.

    Returns
    -------
    DataFrame
        The columns of `residuals`, with the `score` that a normal sample would have in each place, and the band's
        `lower` and `upper`.

    Raises
    ------
    ModelError
        If the model has no random effect of that kind.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.normal_scores(fit)[["residual", "score", "lower", "upper"]].tail(2).round(2)
          residual  score  lower  upper
    1708      3.37   3.11   2.72   3.63
    1709      3.46   3.38   2.85   4.18
    """
    table, tail = residuals(fit, kind), tail_of(level)
    if half:
        table["residual"] = table["residual"].abs()
    table = table.sort_values("residual", kind="stable", ignore_index=True)
    size, ranks = len(table), np.arange(1.0, len(table) + 1)
    # The chance below the k-th of n is beta distributed. Its middle is Blom's approximation.
    chances = {
        "score": (ranks - 0.375) / (size + 0.25),
        "lower": betaincinv(ranks, size + 1 - ranks, tail),
        "upper": betaincinv(ranks, size + 1 - ranks, 1 - tail),
    }
    scores = {name: ndtri((1 + chance) / 2 if half else chance) for name, chance in chances.items()}
    return labelled(table.assign(**scores), fit, kind=kind, half=bool(half), level=level)


def overdispersion(fit: Fit, by: By | None = None, *, level: float = 0.95) -> pd.DataFrame:
    """Pearson's statistic over its degrees of freedom, in all or by age, year, cohort, group or sex.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    by : {"age", "year", "cohort", "group", "sex"}, optional
        What the rows are. By default there is one, for all cells.
    level : float
        The probability of each interval.

    Returns
    -------
    DataFrame
        `cells`, `dof`, `deviance` and `pearson`, and the `dispersion` with its `lower` and `upper`. That is one for
        Poisson or binomial deaths, and for a normal response it is the variance. `assumed` is the model's own, and
        `p_value` the chance of so large a statistic if that were right.

    Raises
    ------
    ModelError
        If cohorts are asked of data in age bands.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.overdispersion(fit)[["dispersion", "lower", "upper", "assumed"]].round(2)
         dispersion  lower  upper  assumed
    all        1.53   1.43   1.65      1.0
    """
    cells, tail = checked(fit)._cells, tail_of(level)
    likelihood, free = cells.likelihood, 1 - cells.leverage
    pearson = likelihood.weights * likelihood.pearson(cells.predictor)
    # Squared residuals of small counts vary by more than a chi-squared's 2.
    small = (
        0.0 if fit.model.family == "normal" else 1 / np.maximum(likelihood.moments(cells.predictor)[1], 0.01)
    )
    sums = _sums(
        fit,
        by,
        dof=free,
        deviance=likelihood.weights * likelihood.deviances(cells.predictor),
        pearson=pearson,
        assumed=free * fit._dispersion,
        variance=free * (2 + small) * fit._dispersion**2,
    )
    freedom = sums["dof"].where(sums["dof"] > _LEAST_FREEDOM * sums["cells"])
    dispersion, assumed = sums["pearson"] / freedom, sums["assumed"] / freedom
    # Satterthwaite's degrees of freedom.
    shape = 2 * sums["assumed"] ** 2 / sums["variance"]
    table = sums[["cells", "dof", "deviance", "pearson"]].assign(
        dispersion=dispersion,
        lower=dispersion * shape / chdtri(shape, tail),
        upper=dispersion * shape / chdtri(shape, 1 - tail),
        assumed=assumed,
        p_value=chdtrc(shape, shape * dispersion / assumed),
    )
    return labelled(table, fit, level=level)
