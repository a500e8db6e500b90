"""Linear models against statsmodels' GLM, and mixed ones against dense textbook algebra."""

import numpy as np
import pandas as pd
import patsy
import pytest
import scipy.linalg
import scipy.optimize
import statsmodels.api as sm

import projmort as pm
from tests import known

FORMULAS = {
    "m1": "C(g):C(age) + C(g):C(year) + x:C(g):C(year)",
    "m3": "C(g):C(age) + C(year) + x:C(year)",
    "m4": "C(g):C(age) + C(year) + x:C(g):C(year)",
    "m5": "C(g):C(age) + C(year) + t:C(g) + x:C(g):C(year)",
    "m6": "C(age) + C(g):C(year) + x:C(g):C(year)",
    "m7": "C(g):C(age) + C(g):C(year) + x:C(year)",
    "m8": "C(g):C(age) + C(g):C(year) + x:C(year) + x:t:C(g)",
    "m9": "C(age) + x:C(g) + C(year) + C(g) + t:C(g) + x:C(year) + x:t:C(g)",
    "m10": "C(g):C(age) + C(year) + t:C(g) + x:C(year) + x:t:C(g)",
    "apc": "C(g):C(age) + C(g):C(year) + C(g):C(c)",
    "cbd": "C(g):C(year) + x:C(g):C(year)",
    "cbd-quadratic": "C(g):C(year) + x:C(g):C(year) + I(x**2):C(g):C(year) + C(g):C(c)",
    "plat": "C(g):C(age) + C(g):C(year) + x:C(g):C(year) + np.maximum(-x, 0):C(g):C(year) + C(g):C(c)",
}
DATA = known.rough(groups=2, years=7, ages=9)


def full_rank_design(formula):
    cells = DATA.to_frame().rename(columns={"group": "g"})
    cells = cells.assign(
        x=cells.age - cells.age.mean(), t=cells.year - cells.year.mean(), c=cells.year - cells.age
    )
    return scipy.linalg.orth(np.asarray(patsy.dmatrix(formula, cells)))


@pytest.mark.parametrize("name", FORMULAS)
def test_rates_rank_likelihood_and_leverage(name):
    design, fit = full_rank_design(FORMULAS[name]), pm.fit(DATA, name)
    glm = sm.GLM(DATA.deaths.ravel(), design, sm.families.Poisson(), exposure=DATA.exposure.ravel()).fit(
        tol=1e-12
    )
    cells = fit.to_frame()
    assert fit.dof == design.shape[1]
    assert (fit.loglik, fit.deviance, fit.aic) == pytest.approx((glm.llf, glm.deviance, glm.aic))
    assert fit.bic == pytest.approx(glm.bic_llf)
    assert (cells.rate * cells.exposure).to_numpy() == pytest.approx(glm.fittedvalues, rel=1e-7)
    assert cells.leverage.to_numpy() == pytest.approx(glm.get_hat_matrix_diag(), abs=1e-7)


def test_weights_and_offset():
    weights, offset = np.random.default_rng(1).uniform(0.2, 2, (2, *DATA.deaths.shape))
    fit = pm.fit(DATA, "m6", weights=weights, offset=offset)
    glm = sm.GLM(
        DATA.deaths.ravel(),
        full_rank_design(FORMULAS["m6"]),
        sm.families.Poisson(),
        offset=(np.log(DATA.exposure) + offset).ravel(),
        freq_weights=weights.ravel(),
    ).fit(tol=1e-12)
    assert (fit.loglik, fit.deviance) == pytest.approx((glm.llf, glm.deviance))
    assert fit.to_frame().rate.to_numpy() == pytest.approx(glm.fittedvalues / DATA.exposure.ravel())


def test_binomial_on_initial_exposure():
    deaths, survivors = DATA.deaths.ravel(), (DATA.exposure - DATA.deaths / 2).ravel()
    glm = sm.GLM(
        np.column_stack([deaths, survivors]), full_rank_design(FORMULAS["cbd"]), sm.families.Binomial()
    ).fit()
    fit = pm.fit(DATA, pm.model("cbd", link="logit"))
    assert (fit.loglik, fit.deviance) == pytest.approx((glm.llf, glm.deviance))
    assert fit.to_frame().q.to_numpy() == pytest.approx(glm.fittedvalues)


def test_effects_and_standard_errors_under_sum_to_zero_constraints():
    data = DATA.select(groups=[1])
    fit = pm.fit(data, pm.model("apc", cohort="none"))
    design = patsy.dmatrix("0 + C(age) + C(year, Sum)", data.to_frame())
    glm = sm.GLM(data.deaths.ravel(), design, sm.families.Poisson(), exposure=data.exposure.ravel()).fit(
        tol=1e-12
    )
    for ours, theirs in ((fit.effects, glm.params), (fit.standard_errors, glm.bse)):
        assert pd.concat([ours["age"], ours["period"].iloc[:-1]]).to_numpy() == pytest.approx(
            theirs, rel=1e-6
        )


def test_constant_pearson_dispersion_is_the_quasi_poisson_scale():
    fit = pm.fit(DATA, pm.model("m3", dispersion="1", dispersion_on="pearson"))
    design = full_rank_design(FORMULAS["m3"])
    glm = sm.GLM(DATA.deaths.ravel(), design, sm.families.Poisson(), exposure=DATA.exposure.ravel()).fit(
        scale="X2"
    )
    assert fit.to_frame().dispersion.to_numpy() == pytest.approx(glm.scale, rel=1e-4)


def test_joint_autoregression_maximises_the_dense_restricted_likelihood():
    data = known.rough(3, groups=1, years=40, ages=6)
    fit = pm.fit(data, pm.model("improvement", cohort="none", dynamics="joint", dispersion="1"))
    rates = data.rates[0]
    response = (2 * (rates[:-1] - rates[1:]) / (rates[:-1] + rates[1:])).ravel()
    year, age = (index.ravel() for index in np.indices(rates[1:].shape))
    contrasts = scipy.linalg.null_space(np.eye(6)[age].T)

    def loss(point):
        rho, variance, noise = np.tanh(point[0]), *np.exp(point[1:])
        cells = variance / (1 - rho**2) * rho ** np.abs(year[:, None] - year) + noise * np.eye(len(year))
        matrix, values = contrasts.T @ cells @ contrasts, response @ contrasts
        return np.linalg.slogdet(matrix)[1] + values @ np.linalg.solve(matrix, values)

    best = scipy.optimize.minimize(loss, [0, -6, -5], method="BFGS").x
    ours = fit.dynamics["period"].rho, fit.variances["period"], fit.to_frame().dispersion[0]
    assert ours == pytest.approx([np.tanh(best[0]), *np.exp(best[1:])], rel=2e-3)
