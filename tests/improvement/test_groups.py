"""The improvement-rate models on England's deciles."""

import numpy as np
import pytest

import projmort as pm
from tests import published

NAMES = ["improvement", "integrated-improvement", "apci", "exponential-decline"]


@pytest.fixture(scope="module")
def older(deciles):
    return deciles.select(ages=range(60, 90))


def crude_years_lived(data):
    """From 65 to 90, in the last year."""
    rates = data.rates[:, -1, data.ages >= 65]
    return np.sum(np.exp(rates - rates.cumsum(axis=1)) * -np.expm1(-rates) / rates, axis=1)


@pytest.mark.parametrize("name", NAMES)
def test_every_decile_has_effects_of_its_own_and_goes_on_from_its_data(older, name):
    fit = pm.fit(older, pm.model(name, cohort="group", dispersion="C(age) + C(group)"))
    assert fit.converged
    assert all(fit.effects[key].shape[1] == 10 for key in ("age", "period", "cohort"))
    dispersion = np.log(fit.to_frame().groupby(["group", "age"])["dispersion"].last().unstack().to_numpy())
    assert np.ptp(dispersion, axis=0).min() > 0.05
    np.testing.assert_allclose(np.diff(np.diff(dispersion), axis=0), 0, atol=1e-8)
    improvement = pm.improvement.from_rates(fit).by_year().mean()
    assert improvement.iloc[-1] > improvement.iloc[0] + 0.002
    lived = pm.simulate(fit, horizon=1, paths=200, seed=1).life_expectancy(ages=[65], to_age=90)
    np.testing.assert_allclose(lived.mean(), crude_years_lived(older), atol=0.3)


@pytest.mark.parametrize("name", ["improvement", "integrated-improvement", "exponential-decline"])
def test_common_effects_give_common_improvements_but_not_common_rates(older, name):
    fit = pm.fit(older, pm.model(name, age="common", period="common"))
    assert np.ptp(pm.improvement.from_rates(fit).values, axis=0).max() < 1e-10
    lived = pm.simulate(fit, horizon=1, paths=200, seed=1).life_expectancy(ages=[65], to_age=90)
    np.testing.assert_allclose(lived.mean(), crude_years_lived(older), atol=0.6)


def test_borrowing_strength_brings_the_two_sexes_closer(older, real_data):
    """How a decile's improvement departs from the others' is mostly noise when it is estimated alone."""
    women = published.deciles(real_data, "female").select(ages=older.ages)

    def departures(data, **options):
        effect = pm.fit(data, pm.model("integrated-improvement", cohort="none", **options))
        profile = pm.improvement.from_rates(effect).by_age(smoothing=0).to_numpy()
        return profile - profile.mean(axis=1, keepdims=True)

    alone, pooled, other = departures(older, random=[]), departures(older), departures(women, random=[])
    assert np.mean((pooled - other) ** 2) < 0.8 * np.mean((alone - other) ** 2)
