import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import DataError, DataWarning, ModelError, SettingError

AGES = np.arange(100)
STANDARD = pm.laws.Law("makeham", {"A": 8e-4, "B": 2e-5, "c": 1.1}).table()
LOGITS = np.log(STANDARD.lx[0] / STANDARD.lx[1:101] - 1) / 2


def rates_of(alpha, beta):
    alive = 1 / (1 + np.exp(2 * (np.array(alpha)[..., None] + np.array(beta)[..., None] * LOGITS)))
    return -np.diff(np.log(alive), prepend=0.0)


def test_a_table_on_a_standard():
    table = pm.LifeTable.from_rates(np.r_[rates_of(-0.3, 1.2), 0.5])
    model = pm.laws.brass(table, standard=STANDARD)
    assert model.params.iloc[0].tolist() == pytest.approx([-0.3, 1.2])
    assert model.table().mx == pytest.approx(table.mx[:100])


@pytest.mark.parametrize("standard", [None, STANDARD])
def test_steady_steps_are_continued(experience, standard):
    # Y <- -0.02 + 1.01 Y each year, from the standard.
    beta = 1.01 ** np.arange(140)
    rates = rates_of(-2 * (beta - 1), beta)
    model = pm.laws.brass(experience(rates[:10], AGES), standard=standard)
    if standard is None:
        assert model.params.to_numpy() == pytest.approx(np.tile([-0.02, 1.01], (9, 1)))
    future = model.project(horizon=20, paths=3, seed=1)
    assert np.exp(future.log_rate().paths()[1, 0]) == pytest.approx(rates[10:30])
    cohort = pm.LifeTable.from_rates(np.diagonal(rates[29:, 60:]), ages=range(60, 100), open_ended=False)
    found = future.life_expectancy(ages=[60, 70], basis="cohort", to_age=100).paths()[0, 0, -1, 0]
    assert found == pytest.approx(cohort.life_expectancy(60, to_age=100))


def test_intervals_cover_a_random_walk_and_groups_move_together(experience):
    rng, covered = np.random.default_rng(1), []
    for seed in range(150):
        alpha = np.cumsum(rng.normal(-0.01, 0.01, 20))
        rates = rates_of(np.array([alpha, alpha - 0.2]), np.ones((2, 20)))
        future = pm.laws.brass(experience(rates[:, :10], AGES)).project(horizon=10, paths=200, seed=seed)
        outcome = future.log_rate(ages=[65], years=[2019])
        low, high = np.quantile(outcome.paths()[:, 0], [0.05, 0.95])
        covered.append(low < np.log(rates[0, -1, 65]) < high)
    assert 0.83 <= np.mean(covered) <= 0.96
    assert outcome.gap(1, 2).std().iloc[0] < outcome.std().iloc[0] / 5


@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_outcomes_agree_with_the_projected_table(deciles, basis):
    future = pm.laws.brass(deciles.select(groups=[2, 9])).project(horizon=5, paths=1)
    table = future.life_table(year=2022, group=9, basis=basis, age=65)
    where = {"ages": [65], "years": [2022], "basis": basis}
    assert future.life_expectancy(**where).mean().iloc[1] == pytest.approx(table.life_expectancy(65))
    arrears = future.annuity(**where, interest=0.0, timing="arrears").mean().iloc[1]
    assert arrears == pytest.approx(table.life_expectancy(65, curtate=True))
    advance = future.annuity(**where, interest=0.03).mean().iloc[1]
    assert advance == pytest.approx(table.lx @ 1.03 ** -np.arange(56.0) / table.lx[0], abs=1e-4)
    assert future.survival(**where, duration=20).mean().iloc[1] == pytest.approx(table.lx[20] / table.lx[0])
    assert "synthetic" in repr(table)


def test_a_scenario_values_a_portfolio_and_gives_the_table_of_a_path(deciles):
    future = pm.laws.brass(deciles.select(groups=[2, 9])).project(horizon=5, paths=7, seed=1)
    members = pd.DataFrame({"group": [9], "age": [65], "amount": [100.0]})
    annuities = future.annuity(ages=[65], years=[2024], interest=0.03).paths()[:, 1, 0, 0]
    assert future.portfolio(members, interest=0.03, year=2024).paths() == pytest.approx(100 * annuities)
    lives = future.life_expectancy(ages=[65], years=[2020]).paths()
    assert future.life_table(group=9, path=4).life_expectancy(65) == pytest.approx(lives[4, 1, 0, 0])
    with pytest.raises(SettingError, match="the years are 2020-2024"):
        future.life_table(group=9, year=2019)


def test_empty_cells_are_filled_with_a_warning(experience):
    exposure = np.full((8, 100), 1e5)
    exposure[3, 50] = exposure[5, 99] = 0
    with pytest.warns(DataWarning, match="2 empty cells, at ages 50, 99"):
        model = pm.laws.brass(experience(rates_of(np.zeros(8), np.ones(8)), AGES, exposure))
    assert model.params["beta"].to_numpy() == pytest.approx(1, abs=0.001)


def test_refusals(deciles, experience):
    with pytest.raises(SettingError, match="standard="):
        pm.laws.brass(STANDARD)
    with pytest.raises(DataError, match="years with no gap"):
        pm.laws.brass(deciles.select(years=[2001, 2003]))
    with pytest.raises(DataError, match="bands"):
        pm.laws.brass(experience([0.1, 0.2, 0.3], [60, 65, 70]))
    with pytest.raises(DataError, match="through ages 0-39"):
        pm.laws.brass(deciles, standard=pm.LifeTable.from_rates(STANDARD.mx[40:], ages=range(40, 121)))
    with pytest.raises(ModelError, match="more than 5 years"):
        pm.laws.brass(deciles.select(years=range(2001, 2004))).project()
