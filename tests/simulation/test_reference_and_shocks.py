import warnings
from dataclasses import replace

import numpy as np
import pytest

import projmort as pm
from tests import known
from tests.published import country, deciles

MODELS = [
    pm.model("apc", cohort="none", random=["period"]),
    pm.model("lee-carter"),
    pm.model("apci", cohort="none"),
    pm.model("improvement", cohort="none"),
    pm.model("integrated-improvement", cohort="none"),
    None,
]


def population(seed, years, first_year, *, exposure=1e6, groups=1, **dynamics):
    generator = np.random.default_rng(seed)
    means = exposure * np.exp(known.log_rates(generator, groups, years, 12, **dynamics))
    return known.container(known.deaths(generator, means), exposure, first_year)


def yearly_change(projection, levels=(0.5,)):
    rates = projection.log_rate(ages=[65], years=projection.years[[0, -1]]).change()
    return rates.quantiles(levels).iloc[-1].to_numpy() / (len(projection.years) - 1)


@pytest.mark.parametrize("model", MODELS)
def test_the_drift_moves_towards_a_slower_reference(model):
    fit = pm.fit(population(1, 10, 2000, groups=2, drift=-0.035), model)
    reference = population(2, 50, 1960, drift=-0.005)
    alone, helped = (
        pm.simulate(fit, horizon=30, paths=1000, seed=1, **options)
        for options in ({"changing_drift": False}, {"reference": reference})
    )
    assert yearly_change(alone) + 0.003 < yearly_change(helped) < -0.005
    assert alone.credibility is None
    assert 0.1 < helped.credibility < 0.95


@pytest.mark.filterwarnings("ignore::projmort.ProjectionWarning")
def test_credibility_falls_with_a_shorter_or_thinner_history():
    reference = population(2, 60, 1960)
    credibilities = [
        pm.simulate(pm.fit(own, MODELS[0]), paths=10, seed=1, reference=reference).credibility
        for own in (population(1, 20, 2000), population(1, 8, 2000), population(1, 8, 2000, exposure=100.0))
    ]
    assert credibilities == sorted(credibilities, reverse=True)
    assert credibilities[-1] < 0.2


def test_with_a_constant_drift_each_year_counts_alike():
    fit = pm.fit(population(1, 11, 2000, exposure=1e9), pm.model("apc", cohort="none"))
    projection = pm.simulate(fit, paths=10, seed=1, reference=population(2, 50, 1961), changing_drift=False)
    assert projection.credibility == pytest.approx(10 / 49, abs=1e-3)


def test_a_rough_reference_widens_a_calm_history():
    fit = pm.fit(population(1, 10, 2000, sd=0.003), MODELS[0])
    alone, helped = (
        pm.simulate(fit, horizon=1, paths=2000, seed=1, reference=each).log_rate().std().mean()
        for each in (None, population(2, 50, 1960, sd=0.04))
    )
    assert helped > 0.03 > 2 * alone


def test_a_reference_that_cannot_help_is_named():
    fit, reference = pm.fit(replace(population(1, 10, 2000), sex="male"), MODELS[0]), population(2, 50, 1960)
    for unfit, message in [
        (reference.select(years=range(2000, 2010)), "adds no history"),
        (reference.select(years=range(1960, 1990)), "adds no history"),
        (reference.select(ages=[60, 61]), "half of the fitted ages"),
    ]:
        with pytest.raises(pm.ProjmortError, match=message):
            pm.simulate(fit, reference=unfit)
    with pytest.warns(pm.ProjectionWarning, match="reference is female"):
        pm.simulate(fit, reference=replace(reference, sex="female"))
    with pytest.warns(pm.ProjectionWarning, match="not used"):
        pm.simulate(fit, reference=reference, lookback=8)


@pytest.fixture(scope="module")
def pandemic(real_data):
    return country(real_data, "UK-2025").select(ages=range(60, 90), years=range(1990, 2023))


@pytest.mark.parametrize("model", [None, "lee-carter", "improvement", "apci"])
def test_years_without_weight_shape_neither_trend_nor_volatility_nor_start(pandemic, model):
    def bands(data, horizon, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            projection = pm.simulate(pm.fit(data, model, **options), horizon=horizon, paths=4000, seed=1)
        assert projection.settings["jump_off_year"] == 2019
        return projection.life_expectancy(ages=[65], years=[2023, 2040]).quantiles().to_numpy()

    without = bands(pandemic.select(years=range(1990, 2020)), 21)
    assert bands(pandemic, 18, weights={2020: 0, 2021: 0, 2022: 0}) == pytest.approx(without, abs=0.2)


@pytest.mark.parametrize("weights", [None, {2020: 0.3, 2021: 0.3}])
def test_a_pandemic_left_in_is_pointed_out(pandemic, weights):
    with pytest.warns(pm.ProjectionWarning, match=r"weights=\{2020: 0, 2021: 0, 2022: 0\}"):
        pm.simulate(pm.fit(pandemic, "lee-carter", weights=weights), paths=10)


@pytest.mark.filterwarnings("error")
def test_no_warning_for_ordinary_years_or_a_deliberate_choice(real_data, pandemic):
    pm.simulate(pm.fit(pandemic, "lee-carter", weights={2020: 1}), paths=10)
    for sex in ("male", "female"):
        for last in range(2010, 2020):
            data = deciles(real_data, sex).select(ages=range(40, 90), years=range(2001, last + 1))
            assert pm.simulate(pm.fit(data, "m3"), horizon=1, paths=10).settings["jump_off_year"] == last
