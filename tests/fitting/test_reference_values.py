"""Values from R's gnm and StMoMo on the same public data."""

import numpy as np
import pytest

import projmort as pm
from tests.published import country, deciles

GROUP_MODELS = {
    ("m1", "none"): (-32999.02, 780),
    ("m2", "none"): (-31991.24, 876),
    ("m3", "none"): (-33472.56, 528),
    ("m4", "none"): (-33252.98, 654),
    ("m5", "none"): (-33076.72, 663),
    ("m6", "none"): (-33729.79, 348),
    ("m7", "none"): (-33064.14, 654),
    ("m8", "none"): (-33049.49, 663),
    ("m9", "none"): (-33859.85, 114),
    ("m10", "none"): (-33129.12, 546),
    ("m11", "none"): (-31602.61, 1309),
    ("m12", "none"): (-31358.79, 1740),
    ("m13", "none"): (-32024.44, 1130),
    ("m14", "none"): (-32383.65, 444),
    ("m15", "none"): (-31803.78, 1193),
    ("m6", "common"): (-32255.80, 409),
    ("m9", "common"): (-32387.08, 175),
    ("m14", "common"): (-31687.80, 507),
    ("m6", "group"): (-31400.98, 967),
    ("m9", "group"): (-31534.79, 733),
}
SINGLE_POPULATION = {
    ("lee-carter", "log"): (11824.975, 119, 0.01202077),
    ("apc", "log"): (7036.253, 162, 0.01295312),
    ("renshaw-haberman", "log"): (3050.320, 197, 0.01249899),
    ("cbd", "log"): (22664.580, 102, 0.01262868),
    ("cbd-cohort", "log"): (3677.262, 179, 0.01242366),
    ("cbd-quadratic", "log"): (2497.167, 229, 0.01250639),
    ("plat-reduced", "log"): (2829.089, 211, 0.01251656),
    ("plat", "log"): (2360.672, 261, 0.01250590),
    ("cbd", "logit"): (17255.600, 102, 0.01250404),
    ("cbd-quadratic", "logit"): (2455.646, 229, 0.01242888),
}


@pytest.fixture(scope="module")
def men(real_data):
    return deciles(real_data).select(ages=range(40, 90), years=range(2001, 2016))


@pytest.fixture(scope="module")
def uk(real_data):
    return country(real_data).select(ages=range(55, 90), years=range(1961, 2012))


@pytest.mark.parametrize(("name", "cohort"), GROUP_MODELS)
def test_group_models(men, name, cohort):
    loglik, dof = GROUP_MODELS[name, cohort]
    fit = pm.fit(men, pm.model(name, cohort=cohort))
    assert fit.converged
    assert (fit.loglik, fit.dof) == (pytest.approx(loglik, abs=0.011), dof)


def test_m14_with_group_cohorts_passes_the_point_where_a_plain_climb_stalls(men):
    fit = pm.fit(men, pm.model("m14", cohort="group"))
    assert fit.converged
    assert fit.loglik > -31232.35


@pytest.mark.parametrize(("name", "link"), SINGLE_POPULATION)
def test_single_population(uk, name, link):
    deviance, dof, rate = SINGLE_POPULATION[name, link]
    fit = pm.fit(uk, pm.model(name, link=link), clip=3)
    cell = fit.to_frame().set_index(["year", "age"]).loc[(2011, 65)]
    assert fit.converged
    assert (fit.deviance, fit.dof) == (pytest.approx(deviance, abs=0.002), dof)
    assert cell["q" if link == "logit" else "rate"] == pytest.approx(rate, rel=2e-6)


@pytest.mark.parametrize(
    ("name", "rates"), [("lee-carter", [0.00759175, 0.08571883]), ("cbd", [0.00823882, 0.07648856])]
)
def test_central_random_walk_forecast(uk, name, rates):
    projection = pm.simulate(
        pm.fit(uk, name, clip=3), horizon=20, paths=40_000, seed=1, uncertainty="process"
    )
    outcome = projection.log_rate(ages=[65, 85], years=[2031])
    errors = outcome.std().to_numpy() / np.sqrt(40_000)
    assert np.all(np.abs(outcome.mean().to_numpy() - np.log(rates)) < 3.5 * errors)


@pytest.mark.parametrize(
    ("sex", "crude"),
    [
        ("male", [16.13, 17.04, 17.78, 18.49, 19.23, 19.55, 19.88, 20.17, 20.56, 21.26]),
        ("female", [18.59, 19.52, 20.36, 21.04, 21.56, 21.88, 22.28, 22.48, 23.04, 23.69]),
    ],
)
def test_the_default_projection_starts_from_the_last_crude_life_expectancy(real_data, sex, crude):
    fit = pm.fit(deciles(real_data, sex).select(ages=range(40, 90)))
    projection = pm.simulate(fit, paths=1000, seed=1)
    medians = projection.life_expectancy(ages=[65], years=[2020, 2069]).quantiles([0.5])[0.5].to_numpy()
    assert fit.converged
    assert medians[::2] == pytest.approx(crude, abs=0.6)
    assert np.all(np.diff(medians[1::2]) > 0), "the deciles do not cross"
