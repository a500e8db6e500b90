"""UK males against lme4 1.1-31, glmmTMB 1.1.5, mgcv 1.8-41 and Renshaw and Haberman's (2021) Table 1."""

import pytest

import projmort as pm

# Model, dispersion, the period and cohort variances, the dispersion at some ages, the age effect at 65.
MIXED = [
    ("improvement", "1", 3.82344e-4, 7.34444e-4, {0: 7.10887e-3, 102: 7.10887e-3}, 0.0176143),
    ("improvement", "C(age)", 5.40707e-4, 3.84295e-4, {0: 1.45055e-3, 102: 0.0876706}, 0.0176542),
    ("apci", "poisson", 1.69527e-3, 6.94670e-3, {0: 1.0, 102: 1.0}, -3.766226),
    ("apci", "C(age)", 1.85412e-3, 4.60517e-3, {0: 14.5655, 102: 0.834059}, None),
]
# The last year, rho without and with an intercept, and the intercept.
TABLE_1 = [
    (2009, -0.4457, -0.4454, 0.000598),
    (2007, -0.4499, -0.4502, 0.000797),
    (2005, -0.4492, -0.4493, 0.000755),
    (2003, -0.4479, -0.4483, 0.000897),
    (2001, -0.4524, -0.4523, 0.000746),
    (1999, -0.4603, -0.4606, 0.000949),
    (1997, -0.4625, -0.4623, 0.000800),
    (1995, -0.4722, -0.4740, 0.00135),
]


def study(uk, last, **options):
    data = uk.select(ages=range(20, 90), years=range(1960, last + 1))
    fit = pm.fit(data, pm.model("improvement", random=["period"], **options))
    assert fit.converged
    return fit


@pytest.mark.parametrize(("name", "formula", "period", "cohort", "dispersions", "at_65"), MIXED)
def test_variances_dispersions_and_age_effects(uk, name, formula, period, cohort, dispersions, at_65):
    fit = pm.fit(uk, pm.model(name, dispersion=formula))
    assert fit.converged
    assert dict(fit.variances) == pytest.approx({"period": period, "cohort": cohort}, rel=1e-3)
    by_age = fit.to_frame().groupby("age")["dispersion"].last()
    assert by_age[list(dispersions)].to_dict() == pytest.approx(dispersions, rel=1e-3)
    if at_65 is not None:
        assert fit.effects["age"][65] == pytest.approx(at_65, rel=1e-4)


@pytest.mark.parametrize(("last", "rho", "rho_with_intercept", "intercept"), TABLE_1)
def test_table_1(uk, last, rho, rho_with_intercept, intercept):
    assert study(uk, last).dynamics["period"].rho == pytest.approx(rho, abs=0.006)
    series = study(uk, last, period_process=pm.Process(order=1, drift=True)).dynamics["period"]
    assert series.rho == pytest.approx(rho_with_intercept, abs=0.006)
    assert series.intercept == pytest.approx(intercept, abs=3e-5)


def test_the_two_step_fit_to_2009(uk):
    fit = study(uk, 2009)
    assert fit.variances["period"] == pytest.approx(5.00374e-4, rel=1e-3)
    assert fit.dynamics["period"].rho_se == pytest.approx(0.13, abs=0.005)


def test_the_joint_fit_to_2009(uk):
    fit = study(uk, 2009, dynamics="joint")
    series = fit.dynamics["period"]
    assert series.rho == pytest.approx(-0.43530, rel=1e-3)
    assert fit.variances["period"] / (1 - series.rho**2) == pytest.approx(4.90567e-4, rel=1e-3)
    assert series.rho_se == pytest.approx(0.13, abs=0.01)
    assert series.rho_p_value < 0.01
