import pickle

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import SettingError


def q_of(rates):
    dying = -np.expm1(-rates)
    dying[..., -1] = 1
    return dying


def surface(basis, years=range(2001, 2081)):
    """q with axes (group, year, age), after any for paths."""
    groups = np.array(basis.groups)[:, None, None]
    return basis.q(group=groups, year=np.array(years)[:, None], age=basis.ages)


def test_quantiles_and_paths_are_the_projections_own(projection, rates):
    rates = rates[:, :, :80]
    for level in (0.5, 0.995):
        expected = q_of(np.exp(np.quantile(np.log(rates), level, axis=0)))
        np.testing.assert_allclose(surface(projection.basis(level=level)), expected, rtol=1e-10)
    np.testing.assert_allclose(surface(projection.basis(path=7)), q_of(rates[7]), rtol=1e-10)
    np.testing.assert_allclose(surface(projection.basis(path=range(2, 5))), q_of(rates[2:5]), rtol=1e-10)


def test_lookup_of_scattered_lives(projection, rates):
    random, basis = np.random.default_rng(0), projection.basis(path=1)
    group, age, year = random.integers([0, 60, 2001], [3, 121, 2086], (500, 3)).T
    labels = pd.Series(np.array(basis.groups)[group], dtype="category")
    found = basis.q(group=labels, age=pd.Series(age, dtype="Int64"), year=year.astype(float))
    np.testing.assert_allclose(found, q_of(rates)[1, group, year - 2001, age - 60], rtol=1e-10)
    assert basis.q(group=5, age=150, year=2300) == 1
    assert basis.q(group=[], age=[], year=2020).shape == (0,)


def test_the_frame_is_a_base_table_times_factors(projection):
    basis = projection.basis(base_year=2017)
    frame = basis.to_frame(years=range(2017, 2026)).set_index(["group", "year", "age"])
    np.testing.assert_allclose(frame["q"], surface(basis, range(2017, 2026)).ravel())
    np.testing.assert_allclose(frame["q"], frame["base_q"] * frame["factor"])
    np.testing.assert_allclose(
        frame.query("group == '5' and year == 2024")["base_q"], basis.base_table()["5"]
    )
    steps = 1 - frame["improvement"].drop(2017, level="year")
    np.testing.assert_allclose(
        steps.groupby(["group", "age"]).cumprod(), frame["factor"].drop(2017, level="year")
    )
    assert basis.to_frame(years=[2001])["improvement"].isna().all()
    several = projection.basis(path=[4, 9]).to_frame(ages=[65], groups=[5])
    np.testing.assert_allclose(
        several.query("path == 9")["q"], projection.basis(path=9).q(group=5, age=65, year=basis.years)
    )


def test_convergence_to_a_long_term_rate(projection):
    def improvements(basis):
        frame = basis.to_frame(years=range(2015, 2061), groups=["5"])
        return frame.pivot(index="year", columns="age", values="improvement")

    own = improvements(projection.basis())
    found = improvements(projection.basis(long_term_rate=0.015, convergence={70: 20, 90: 10}))
    np.testing.assert_allclose(found.loc[:2019], own.loc[:2019], atol=1e-12)
    for age, period, rate in [
        (65, 20, 0.015),
        (85, 12.5, 0.015),
        (95, 10, 0.009),
        (110, 10, 0),
        (119, 10, 0),
    ]:
        way = np.minimum(np.arange(1, 42) / period, 1)
        expected = rate + (1 - 3 * way**2 + 2 * way**3) * (own.loc[2020:, age] - rate)
        np.testing.assert_allclose(found.loc[2020:, age], expected, atol=1e-12)


def test_converging_paths_keep_their_ratio_to_the_median(projection):
    plain, converging = (
        surface(projection.basis(path=[1, 2], **options)) / surface(projection.basis(**options))
        for options in ({}, {"long_term_rate": 0.01})
    )
    np.testing.assert_allclose(converging, plain)


def test_a_base_table_of_ones_own(projection):
    table = pm.LifeTable.from_probabilities(
        np.r_[0.0, np.geomspace(0.004, 0.5, 47), 1],
        ages=range(62, 111),
        label="Scheme",
        settings={"year": 2013},
    )
    basis, model = projection.basis(base=table), projection.basis(base_year=2013)
    assert (basis.base_year, basis.ages[0], basis.ages[-1]) == (2013, 62, 110)
    np.testing.assert_allclose(basis.base_table()["5"], table.qx)
    factors = (each.to_frame(ages=range(63, 110))["factor"] for each in (basis, model))
    np.testing.assert_allclose(*factors)
    found = basis.life_table(year=2013, group=5)
    np.testing.assert_allclose(found.ex, table.ex)
    assert "Scheme" in repr(basis)


def test_the_base_table_holds_the_rates_that_the_paths_start_from(three_groups):
    fit = pm.fit(three_groups, "m6")
    fitted, observed = (
        pm.simulate(fit, horizon=2, paths=9, seed=1, uncertainty="process", jump_off=start).basis(path=0)
        for start in ("fitted", "observed")
    )
    np.testing.assert_allclose(observed.base_table()["5"].loc[:89], -np.expm1(-three_groups.rates[1, -1]))
    steps = (
        np.diff(each.log_rate(ages=range(60, 90), years=range(2001, 2022)).paths(), axis=2)
        for each in (fitted, observed)
    )
    np.testing.assert_allclose(*steps, atol=1e-12)


def test_a_model_of_changes_gives_its_own_improvements_and_not_the_datas_noise(three_groups):
    fit = pm.fit(three_groups, "improvement")
    basis = pm.simulate(fit, horizon=2, paths=200, seed=1).basis()
    steps = np.diff(basis.log_rate(ages=range(60, 90), years=range(2001, 2021)).paths()[0], axis=1)
    statistic = fit.to_frame()["fitted_improvement"].to_numpy().reshape(3, 19, 30)[:, 1:]
    np.testing.assert_allclose(-2 * np.tanh(steps[:, :-1] / 2), statistic, atol=1e-12)
    assert steps[:, -1].std() < 0.3 * np.diff(np.log(three_groups.rates), axis=1).std()


def test_a_basis_travels_to_another_process(projection):
    basis = projection.basis(path=iter([1, 2]), long_term_rate=0.01)
    np.testing.assert_allclose(surface(pickle.loads(pickle.dumps(basis))), surface(basis))


SHORT = pm.LifeTable.from_probabilities([0.1, 0.2], ages=[60, 61])


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda p: p.basis(level=99.5), "between 0 and 1"),
        (lambda p: p.basis(path=40), "0-39"),
        (lambda p: p.basis(long_term_rate=1.5), "0.03 for 3%"),
        (lambda p: p.basis(convergence=10), "long_term_rate"),
        (lambda p: p.basis(long_term_rate=0.01, convergence=0), "at least 1"),
        (lambda p: p.basis(base_year=1990), "2001-2025"),
        (lambda p: p.basis(base=SHORT), "close"),
        (lambda p: p.basis(base=pm.LifeTable.from_rates([0.1] * 121)), "base_year"),
        (lambda p: p.basis(base={5: SHORT}), "no table"),
        (lambda p: p.basis(base=p.life_table(group=5, basis="cohort")), "already has improvements"),
        (lambda p: p.basis(path=[1, 2], base_year=2022).base_table(), "own table"),
        (lambda p: p.basis().q(age=65, year=2020), "Name one group"),
        (lambda p: p.basis().q(group=5, age=59, year=2020), "starts at age 60"),
        (lambda p: p.basis().q(group=5, age=65.5, year=2020), "Round"),
        (lambda p: p.basis().q(group=5, age=[65, None], year=2020), "missing"),
        (lambda p: p.basis().q(group=5, age=65, year=[2020, 2300]), "2001-2085"),
        (lambda p: p.basis().q(group=5, age=[65, 66], year=[2020] * 3), "broadcast"),
    ],
)
def test_bad_requests_are_refused(projection, ask, words):
    with pytest.raises(SettingError, match=words):
        ask(projection)
