"""Each option of the improvement-rate models, against statsmodels or dense algebra on small data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy.linalg import block_diag, toeplitz
from scipy.optimize import minimize
from statsmodels.tsa.ar_model import AutoReg

import projmort as pm

NAMES = ["improvement", "integrated-improvement", "apci", "exponential-decline"]
RANDOM = [[], ["period"], ["cohort"], ["period", "cohort"]]


@pytest.fixture(scope="module")
def data(small):
    """With cohort effects put in, so that no variance lies at zero."""
    steps = np.random.default_rng(1).normal(0, 0.03, 100)
    cohorts = small.years[:, None] - small.ages - 1900
    return replace(small, deaths=small.deaths * np.exp(np.cumsum(steps)[cohorts]))


def dummies(values):
    return pd.get_dummies(values, dtype=float).to_numpy()


def written_out(fit):
    """The cells in the fit, the fixed columns, those of period and cohort, and the offset, from the formulas."""
    cells = fit.to_frame().assign(cohort=lambda frame: frame["year"] - frame["age"])
    crude = cells["deaths"] / cells["exposure"]
    before = crude.groupby(cells["age"]).shift()
    cells = cells.assign(y=2 * (before - crude) / (before + crude), before=before)
    name, offset = fit.model.name, np.log(cells["exposure"])
    if name in ("improvement", "exponential-decline"):
        cells, offset = cells[before.notna()], (offset + np.log(before))[before.notna()]
    fixed, columns = (
        dummies(cells["age"]),
        {"period": dummies(cells["year"]), "cohort": dummies(cells["cohort"])},
    )
    year, age = cells["year"].to_numpy()[:, None], cells["age"].to_numpy()[:, None]
    if name == "apci":
        fixed = np.hstack([fixed, fixed * (year - 2010)])
    if name == "integrated-improvement":
        years, cohorts = np.arange(2002, 2020), np.arange(2002 - age.max(), 2020 - age.min())
        columns = {
            "period": -1.0 * (years <= year),
            "cohort": -1.0 * ((2001 - age < cohorts) & (cohorts <= year - age)),
        }
        if "level" in fit.effects:
            fixed = np.hstack([fixed, -fixed * (year - 2001)])
        else:
            fixed, offset = (
                -fixed * (year - 2001),
                offset + np.log(crude.groupby(cells["age"]).transform("first")),
            )
    columns = {key: value for key, value in columns.items() if key in fit.effects}
    fixed = np.hstack([fixed, *(value for key, value in columns.items() if key not in fit.variances)])
    axes, sizes, _ = np.linalg.svd(fixed, full_matrices=False)
    return cells, axes[:, sizes > 1e-8], {key: columns[key] for key in fit.variances}, offset.to_numpy()


def augmented(fit):
    """The cells with their response, mean and leverage, and each random effect's values and leverages.

    One step of the augmented regression from the fit's own means, which at the optimum must stay where it is.
    """
    cells, fixed, random, offset = written_out(fit)
    if fit.model.family == "normal":
        response, mean, variance = cells["y"], cells["fitted_improvement"], 1.0
        linear = mean
    else:
        response, mean = cells["deaths"], cells["rate"] * cells["exposure"]
        linear, variance = np.log(mean) - offset, mean
    weights = (variance / cells["dispersion"]).to_numpy()
    matrix = np.hstack([fixed, *random.values()])
    sizes = [fixed.shape[1], *(each.shape[1] for each in random.values())]
    precision = np.repeat([0.0, *(1 / fit.variances[name] for name in random)], sizes)
    inverse = np.linalg.inv(matrix.T * weights @ matrix + np.diag(precision))
    solved = inverse @ matrix.T @ (weights * (linear + (response - mean) / variance))
    np.testing.assert_allclose(matrix @ solved, linear, atol=2e-6)
    leverage = weights * np.einsum("ij,ij->i", matrix @ inverse, matrix)
    parts = (np.split(each, np.cumsum(sizes))[1:-1] for each in (solved, precision * np.diag(inverse)))
    return cells.assign(response=response, mean=mean, hat=leverage), dict(
        zip(random, zip(*parts, strict=True), strict=True)
    )


@pytest.mark.parametrize("name", NAMES)
def test_with_fixed_effects_they_are_generalised_linear_models(data, name):
    fit = pm.fit(data, pm.model(name, random=[], dispersion="1"))
    cells, fixed, _, offset = written_out(fit)
    if name == "improvement":
        expected, found = sm.GLM(cells["y"], fixed).fit(), cells["fitted_improvement"]
    else:
        expected = sm.GLM(cells["deaths"], fixed, sm.families.Poisson(), offset=offset).fit()
        found = cells["rate"] * cells["exposure"]
    np.testing.assert_allclose(found, expected.fittedvalues, rtol=1e-6, atol=1e-9)
    assert fit.dof == fixed.shape[1]
    np.testing.assert_allclose(cells["dispersion"], expected.deviance / expected.df_resid, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {"random": random, "cohort": "common"}) for name in NAMES for random in RANDOM[1:]),
        ("integrated-improvement", {"level": "observed"}),
        ("exponential-decline", {}),
    ],
)
def test_mixed_fits_are_fixed_points_of_the_hierarchical_glm(data, name, options):
    fit = pm.fit(data, pm.model(name, **options))
    assert fit.converged
    assert set(fit.variances) == set(options.get("random", fit.variances))
    cells, effects = augmented(fit)
    np.testing.assert_allclose(cells["leverage"], cells["hat"], atol=1e-6)
    for key, (values, leverage) in effects.items():
        assert fit.variances[key] == pytest.approx(values @ values / np.sum(1 - leverage), rel=1e-3)
        np.testing.assert_allclose(fit.effects[key], values, atol=2e-5)


@pytest.mark.parametrize("formula", ["1", "C(age)", "bs(age, df=4) + I(year - 2010)", "I(cohort > 1945)"])
@pytest.mark.parametrize(
    ("name", "on"), [("improvement", "deviance"), ("apci", "deviance"), ("apci", "pearson")]
)
def test_dispersion_is_a_gamma_glm_with_leverages(data, name, on, formula):
    # Thin counts, so that deviance and Pearson components differ.
    deaths = np.random.default_rng(2).poisson(data.deaths / 100).astype(float)
    thin = replace(data, deaths=deaths, exposure=data.exposure / 100)
    fit = pm.fit(thin, pm.model(name, dispersion=formula, dispersion_on=on))
    cells, _ = augmented(fit)
    family = sm.families.Gaussian() if name == "improvement" else sm.families.Poisson()
    squares = family.resid_dev(cells["response"], cells["mean"]) ** 2
    if on == "pearson":
        squares = (cells["response"] - cells["mean"]) ** 2 / cells["mean"]
    free, gamma = 1 - cells["hat"], sm.families.Gamma(sm.families.links.Log())
    expected = sm.GLM(squares / free, patsy.dmatrix(formula, cells), gamma, var_weights=free / 2).fit(
        tol=1e-12
    )
    np.testing.assert_allclose(cells["dispersion"], expected.fittedvalues, rtol=2e-4)


def restricted_loss(covariance, fixed, response):
    solved = np.linalg.solve(covariance, np.column_stack([fixed, response]))
    information = fixed.T @ solved[:, :-1]
    rest = response - fixed @ np.linalg.solve(information, fixed.T @ solved[:, -1])
    volume = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return (volume + rest @ solved[:, -1]) / 2


def test_the_joint_fit_maximises_the_restricted_likelihood(data):
    fit = pm.fit(data, pm.model("improvement", dynamics="joint", dispersion="1"))
    cells, fixed, random, _ = written_out(fit)
    matrix = np.hstack([random["period"], random["cohort"]])

    def loss(point):
        rho, (period, cohort, noise) = point[0], np.exp(point[1:])
        autoregression = period * toeplitz(rho ** np.arange(18)) / (1 - rho**2)
        prior = block_diag(autoregression, cohort * np.eye(random["cohort"].shape[1]))
        return restricted_loss(
            matrix @ prior @ matrix.T + noise * np.eye(len(cells)), fixed, cells["y"].to_numpy()
        )

    best = minimize(loss, [0.0, -7, -7, -7], bounds=[(-0.9, 0.9), *[(-12, -4)] * 3], tol=1e-10).x
    series = fit.dynamics["period"]
    # A series as short as this has its rho drawn a little towards zero, at hardly any cost in likelihood.
    assert series.rho == pytest.approx(best[0], abs=0.015)
    found = [fit.variances["period"], fit.variances["cohort"], cells["dispersion"].iloc[0]]
    np.testing.assert_allclose(found, np.exp(best[1:]), rtol=0.015)
    assert loss([series.rho, *np.log(found)]) < loss(best) + 1e-3
    curvature = sm.tools.numdiff.approx_hess(best, loss, 1e-3)
    assert series.rho_se == pytest.approx(np.linalg.inv(curvature)[0, 0] ** 0.5, rel=0.1)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("name", "differences", "drift"),
    [
        ("improvement", 0, False),
        ("improvement", 0, True),
        ("integrated-improvement", 0, True),
        ("apci", 1, True),
    ],
)
def test_two_step_time_series_agree_with_autoreg(data, name, differences, drift, order):
    process = pm.Process(order=order, differences=differences, drift=drift)
    fit = pm.fit(data, pm.model(name, period_process=process, cohort_process=process, dispersion="1"))
    for key in ("period", "cohort"):
        values = np.diff(fit.effects[key].to_numpy(), differences)
        expected = AutoReg(values, order, trend="c" if drift else "n").fit()
        rows = ["intercept"] * drift + ["rho", "rho_2", "rho_3"][:order]
        table = fit.dynamics[key].to_frame().loc[rows]
        np.testing.assert_allclose(table["estimate"], expected.params, rtol=1e-6)
        # AutoReg divides the squares by the number of steps, and least squares by their degrees of freedom.
        regression = sm.OLS(values[order:], expected.model._x).fit()
        np.testing.assert_allclose(
            table["se"], expected.bse * (expected.nobs / expected.df_resid) ** 0.5, rtol=1e-6
        )
        np.testing.assert_allclose(table["p_value"], regression.pvalues, rtol=1e-5)
        assert fit.dynamics[key].intercept_se == pytest.approx(regression.bse[0] * drift, rel=1e-6)


@pytest.mark.parametrize("name", ["improvement", "apci"])
def test_the_three_sets_of_studentised_residuals(data, name):
    fit = pm.fit(data, name)
    cells, effects = augmented(fit)
    family = sm.families.Gaussian() if name == "improvement" else sm.families.Poisson()
    expected = family.resid_dev(cells["response"], cells["mean"]) / np.sqrt(
        cells["dispersion"] * (1 - cells["hat"])
    )
    np.testing.assert_allclose(cells["residual"], expected, atol=1e-4)
    for key, (values, leverage) in effects.items():
        found = pm.diagnostics.residuals(fit, key)["residual"]
        np.testing.assert_allclose(found, values / np.sqrt(fit.variances[key] * (1 - leverage)), atol=1e-3)


def test_cells_without_deaths_are_left_out_and_counted(small):
    deaths = small.deaths.copy()
    deaths[0, 5, 3] = 0
    with pytest.warns(pm.DataWarning, match="2 cells are left out"):
        assert pm.fit(replace(small, deaths=deaths), "improvement").cells == 18 * 12 - 2
