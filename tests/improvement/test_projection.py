"""From projected improvements back to rates, against plain loops."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import fsolve

import projmort as pm
from projmort.errors import SettingError


def paths(fit, **options):
    """Log rates with axes (path, year, age), under process risk alone."""
    return pm.simulate(fit, seed=1, uncertainty="process", **options).log_rate().paths()[:, 0]


@pytest.fixture(scope="module")
def adults(uk):
    return uk.select(ages=range(60, 90))


@pytest.fixture(scope="module")
def direct(adults):
    return pm.fit(adults, "improvement")


def test_each_path_is_its_improvements_compounded(adults, direct):
    simulated = paths(direct, horizon=25, paths=200, jump_off="observed")
    age, cohort = direct.effects["age"], direct.effects["cohort"]
    start = np.log(adults.rates[0, -1])
    falls = -np.diff(simulated, axis=1, prepend=np.broadcast_to(start, simulated[:, :1].shape))
    # The oldest age gives each path's period effects away, and the youngest then its new cohorts.
    first_order, exact, new = np.zeros((200, 30)) + start, np.zeros((200, 30)) + np.exp(start), {}
    for ahead, year in enumerate(range(2017, 2042)):
        period = falls[:, ahead, -1] - age[89] - cohort[year - 89]
        new[year - 60] = falls[:, ahead, 0] - age[60] - period
        for place, x in enumerate(range(60, 90)):
            y = age[x] + period + new.get(year - x, cohort.get(year - x))
            first_order[:, place] -= y
            exact[:, place] *= (2 - y) / (2 + y)
        np.testing.assert_allclose(simulated[:, ahead], first_order, atol=1e-10)
    assert np.abs(simulated[:, -1] - np.log(exact)).max() < 1e-3
    assert np.var(list(new.values())) == pytest.approx(np.mean(cohort**2), rel=0.1)


@pytest.mark.parametrize(
    ("name", "sign"), [("improvement", -1), ("integrated-improvement", -1), ("exponential-decline", 1)]
)
def test_mean_and_spread_agree_with_a_simulation_written_out(adults, name, sign):
    fit = pm.fit(adults, name)
    series, effects, generator = fit.dynamics["period"], fit.effects, np.random.default_rng(5)
    period, log_rate = np.full(4000, effects["period"][2016]), np.log(adults.rates[0, -1, -1])
    for year in range(2017, 2037):
        period = series.rho * period + generator.normal(0, series.variance**0.5, 4000)
        cohort = effects["cohort"][year - 89] if "cohort" in effects else 0.0
        log_rate = log_rate + sign * (effects["age"][89] + period + cohort)
    simulated = paths(fit, horizon=20, paths=4000, jump_off="observed")[:, -1, -1]
    assert simulated.mean() == pytest.approx(log_rate.mean(), abs=0.08 * log_rate.std())
    assert simulated.std() == pytest.approx(log_rate.std(), rel=0.06)


def test_apci_goes_on_by_its_two_ari_processes(adults):
    fit = pm.fit(adults, "apci")
    effects, expected = {key: dict(value) for key, value in fit.effects.items()}, []
    for key in ("period", "cohort"):
        series, values = fit.dynamics[key], effects[key]
        for now in range(max(values) + 1, max(values) + 21):
            values[now] = (
                values[now - 1] + series.intercept + series.rho * (values[now - 1] - values[now - 2])
            )
    for x in range(60, 90):
        trend = effects["age_trend"][x] * (2036 - 1988)
        expected.append(effects["age"][x] + trend + effects["period"][2036] + effects["cohort"][2036 - x])
    simulated = paths(fit, horizon=20, paths=4000)[:, -1]
    assert np.abs((simulated.mean(axis=0) - expected) / simulated.std(axis=0)).max() < 0.06


@pytest.mark.filterwarnings("ignore::projmort.DataWarning")
@pytest.mark.parametrize("name", ["improvement", "integrated-improvement", "apci", "exponential-decline"])
@pytest.mark.filterwarnings("ignore:.*cells have no deaths and start from fitted rates")
def test_an_observed_jump_off_keeps_the_last_rates_but_never_a_zero(small, name):
    deaths = small.deaths.copy()
    deaths[0, -1, 4] = 0
    deaths[0, -1, 8] *= 1.3
    fit = pm.fit(replace(small, deaths=deaths), pm.model(name, cohort="none", dispersion="1"))
    observed, fitted = (
        paths(fit, horizon=1, paths=400, jump_off=how)[:, 0] for how in ("observed", "fitted")
    )
    np.testing.assert_allclose(observed[:, 4], fitted[:, 4])
    assert observed[:, 4].mean() == pytest.approx(np.log(small.rates[0, -1, 4]), abs=0.5)
    assert observed[:, 8].mean() == pytest.approx(np.log(1.3 * small.rates[0, -1, 8]), abs=0.08)
    assert observed[:, 8].mean() > fitted[:, 8].mean() + 0.1


def test_the_smoothed_jump_off_is_nearer_the_truth_than_the_crude_one(small):
    truth = np.exp(-9.5 + 0.09 * small.ages - 0.02 * (small.years[:, None] - 2019))
    exposure = small.exposure / 50
    noisy = replace(small, deaths=np.random.default_rng(3).poisson(exposure * truth), exposure=exposure)
    fit = pm.fit(noisy, pm.model("improvement", cohort="none", dispersion="1"))
    errors = [
        np.std(paths(fit, horizon=1, paths=10, jump_off=how)[0, 0] - np.log(truth[-1]))
        for how in ("fitted", "observed")
    ]
    assert errors[0] < 0.75 * errors[1]


def test_hyperbolic_closure_and_both_expectations_of_life(direct):
    projection = pm.simulate(direct, horizon=56, paths=3, seed=1, closure="hyperbolic")
    log_rates = projection.log_rate(ages=range(65, 121)).paths()[:, 0]
    last = log_rates[0, -1]
    slope, level = np.polyfit(np.arange(-9, 1), last[15:25], 1)
    # a + b/(x - c) with x counted from 89: the line's level and slope there, and a rate of one at 120.
    a, b, c = fsolve(
        lambda p: [p[0] - p[1] / p[2] - level, -p[1] / p[2] ** 2 - slope, p[0] + p[1] / (31 - p[2])],
        [5, -400, -50],
    )
    np.testing.assert_allclose(last[25:], a + b / (np.arange(1, 32) - c), atol=1e-6)
    for basis, logs in (("period", log_rates[:, 0]), ("cohort", np.diagonal(log_rates, axis1=1, axis2=2))):
        alive, lived = 1.0, 0.0
        for rate in np.exp(logs.T[:-1]):
            lived, alive = lived + alive * -np.expm1(-rate) / rate, alive * np.exp(-rate)
        outcome = projection.life_expectancy(ages=[65], years=[2017], basis=basis)
        np.testing.assert_allclose(outcome.quantiles([0.5]).iloc[0, 0], np.median(lived + alive), rtol=1e-6)
        assert "hyperbolic" in repr(outcome)


def test_direct_and_integrated_models_project_alike(uk):
    data = uk.select(ages=range(20, 90), years=range(1960, 2010))
    found = []
    for name in ("improvement", "integrated-improvement"):
        projection = pm.simulate(
            pm.fit(data, pm.model(name, random=["period"])), paths=2000, seed=1, uncertainty="process"
        )
        found.append(projection.life_expectancy(ages=[65], years=[2010, 2029]).quantiles().to_numpy())
    np.testing.assert_allclose(*found, atol=0.25)


@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_improvements_on_every_path(groups, basis):
    projection = pm.simulate(pm.fit(groups, "m1"), horizon=6, paths=20, seed=1)
    rates, step = np.exp(projection.log_rate().paths()), basis == "cohort"
    before, now = rates[:, :, :-1, : 20 - step], rates[:, :, 1:, step:]
    outcome = pm.improvement.projected(projection, basis=basis)
    np.testing.assert_allclose(outcome.paths(), 2 * (before - now) / (before + now), atol=1e-12)
    assert outcome.years[0] == 2021
    some = pm.improvement.projected(
        projection, ages=[70, 79], years=[2022, 2025], statistic="II", basis=basis
    )
    np.testing.assert_allclose(some.paths(), np.log(now / before)[:, :, [1, 4]][..., [-10, -1]], atol=1e-12)
    with pytest.raises(SettingError, match="begin in 2021"):
        pm.improvement.projected(projection, years=[2020])
    with pytest.raises(SettingError, match="begins at age 61"):
        pm.improvement.projected(projection, ages=[60], basis="cohort")
    with pytest.raises(SettingError, match="projected"):
        pm.improvement.from_rates(projection)
