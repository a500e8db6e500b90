import numpy as np
import pytest
from scipy.stats import kstest

import projmort as pm
from projmort.errors import LimitError, SettingError
from projmort.laws import Law, lifetimes

GOMPERTZ = {"B": 2e-5, "c": 1.1}


def distribution(table):
    return lambda ages: 1 - np.exp(np.interp(ages, table.ages, np.log(table.lx / table.lx[0])))


@pytest.mark.parametrize("age", [0, 65])
@pytest.mark.parametrize("constant", [0.0, 0.004])
def test_makeham_lifetimes_follow_the_law(age, constant):
    drawn = lifetimes(Law("makeham", {"A": constant, **GOMPERTZ}), 100_000, age=age, seed=1)
    hazard = constant * (drawn - age) + 2e-5 * (1.1**drawn - 1.1**age) / np.log(1.1)
    assert kstest(hazard, "expon").pvalue > 0.01


def test_other_laws_and_data_follow_their_tables(deciles):
    law = Law("kannisto", GOMPERTZ)
    assert (
        kstest(lifetimes(law, 100_000, age=50, seed=2), distribution(law.table(first_age=50))).pvalue > 0.01
    )
    drawn = lifetimes(deciles, 400_000, age=65, year=2010, group=3, seed=3)
    table = pm.LifeTable.from_data(deciles, year=2010, group=3)
    assert drawn.mean() - 65 == pytest.approx(table.life_expectancy(65), abs=0.05)


def test_nobody_dies_where_the_rate_is_zero():
    drawn = lifetimes(pm.LifeTable.from_rates([0, 0.1, 0, 0.5], ages=[0, 5, 10, 15]), 50_000, seed=4)
    assert not np.any((drawn < 5) | ((drawn > 10) & (drawn < 15)))
    assert np.mean(drawn < 10) == pytest.approx(1 - np.exp(-0.5), abs=0.01)


def test_each_life_keeps_to_its_path(deciles):
    future = pm.laws.brass(deciles).project(horizon=5, paths=7, seed=5)
    drawn = lifetimes(future, 7 * 50_000, age=65, year=2021, group=4, seed=6).reshape(-1, 7)
    expected = future.life_expectancy(ages=[65], years=[2021], basis="cohort").paths()[:, 3, 0, 0]
    assert expected.std() > 0.3
    assert drawn.mean(axis=0) - 65 == pytest.approx(expected, abs=0.15)
    assert lifetimes(future, 10, group=4).shape == (10,)


def test_a_projected_cohort_outlives_the_horizon(deciles):
    fit = pm.fit(deciles.select(groups=[2, 9], ages=range(60, 90)), "m6")
    future = pm.simulate(fit, horizon=5, paths=5, seed=1)
    drawn = lifetimes(future, 5 * 50_000, age=65, year=2022, group=9, seed=2).reshape(-1, 5)
    expected = future.life_expectancy(ages=[65], years=[2022], basis="cohort").paths()[:, 1, 0, 0]
    assert drawn.mean(axis=0) - 65 == pytest.approx(expected, abs=0.15)


def test_seeds_and_refusals():
    law = Law("gompertz", GOMPERTZ)
    assert np.array_equal(lifetimes(law, 5, seed=1), lifetimes(law, 5, seed=1))
    assert not np.array_equal(lifetimes(law, 5), lifetimes(law, 5))
    with pytest.raises(SettingError, match="close"):
        lifetimes(pm.LifeTable.from_probabilities([0.1, 0.2]), 5)
    with pytest.raises(SettingError, match="only to data and projections"):
        lifetimes(law, 5, year=2020)
    with pytest.raises(SettingError, match="not str"):
        lifetimes("makeham", 5)
    with pytest.raises(LimitError):
        lifetimes(law, 10**10)
