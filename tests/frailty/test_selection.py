from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from matplotlib.figure import Figure

import projmort as pm
from projmort.errors import DataError, ModelError, SettingError


def projected(scenario):
    return np.exp(scenario.log_rate().paths()[0])


def test_the_period_factor_is_recovered(known):
    frame = known.model.to_frame()
    expected = np.where(frame["group"] == "a", 1.0, 0.6) * np.exp(-0.02 * (frame["year"] - 2000))
    assert frame["period_factor"].to_numpy() == pytest.approx(expected.to_numpy())
    trend = known.model.trend(since=2005)
    assert (trend.rate, trend.index[2005], trend.index[2019]) == pytest.approx((-0.02, 1, np.exp(-0.28)))
    derived = pm.frailty.fit(known.whole, shape=2.0).ageing
    assert (derived / derived.iloc[0]).to_numpy() == pytest.approx(known.ageing / known.ageing[0])


@pytest.mark.parametrize(
    "options",
    [
        {"rate": -0.02},
        {"rate": {"a": -0.02, "b": -0.02}},
        {},
        {"own_trends": True, "since": 2010},
        {"target": np.exp(-0.02 * 49), "since": 2010},
        {"jump_off_years": 4},
    ],
)
def test_every_way_of_projecting_finds_the_true_future(known, options):
    assert projected(known.model.project(horizon=40, **options)) == pytest.approx(known.future)


def test_projections_depend_on_the_shape_alone(known):
    other = pm.frailty.fit(known.whole, shape=2.0, scale=50.0, base_year=2019)
    assert projected(other.project(rate=-0.02, horizon=40)) == pytest.approx(known.future)
    alike = projected(pm.frailty.fit(known.whole, shape=1e9, base_year=2019).project(rate=-0.02, horizon=1))
    assert alike[:, 0] == pytest.approx(known.whole.rates[:, 19] * np.exp(-0.02))
    falls = np.log(known.future[0, -1] / known.future[0, -2])
    assert falls[0] == pytest.approx(-0.02, abs=1e-4)
    assert np.all(np.diff(falls) > 0)


def test_a_life_table_is_a_steady_population():
    table = pm.laws.Law("makeham", {"A": 8e-4, "B": 2e-5, "c": 1.1}).table()
    model = pm.frailty.fit(table, shape=1.43)
    assert projected(model.project(rate=0.0, horizon=3))[0, -1] == pytest.approx(table.mx[:-1])
    unselected = pm.frailty.fit(table, shape=1.43, history="unselected")
    assert unselected.to_frame()["frailty"].to_numpy() == pytest.approx(1)
    with pytest.raises(ModelError, match="give rate="):
        model.project()


def test_the_trend_implied_by_other_rates(known):
    scenario = known.model.project(rate={"a": -0.01, "b": -0.03}, horizon=10)
    frame = np.exp(scenario.log_rate().mean()).rename("rate").reset_index()
    for other in (
        scenario,
        scenario.log_rate(),
        frame,
        frame[frame["age"] < 80].sample(frac=1, random_state=1),
    ):
        assert known.model.implied_trend(other, group="b").rate == pytest.approx(-0.03)
    trend = known.model.implied_trend(known.whole, since=2000)
    assert (trend.rate, trend.index[2059]) == pytest.approx((-0.02, np.exp(-0.02 * 59)))
    for bad, message in [
        (frame[frame["year"] > 2020], "from 2020"),
        (frame[frame["age"] > 60], "start at age 61"),
        (frame[frame["group"] == "a"], "no group b"),
        (frame.drop(index=5), "years 2020 at ages 65"),
        (frame.drop(columns="rate"), "needs the columns"),
    ]:
        with pytest.raises(DataError, match=message):
            known.model.implied_trend(bad)
    with pytest.raises(SettingError, match="log_rate"):
        known.model.implied_trend(scenario.life_expectancy(ages=[65]))


@pytest.fixture(scope="module")
def noisy(known):
    data = known.whole.select(ages=range(60, 68), years=range(2000, 2006))
    deaths = data.deaths * np.random.default_rng(1).lognormal(0, 0.02, data.deaths.shape)
    return pm.frailty.fit(replace(data, deaths=deaths), shape=2.0, scale=3.0, ageing=lambda age: 1.05**age)


@pytest.mark.parametrize("weights", [None, "deaths"])
def test_all_submodels_match_regressions(noisy, weights):
    frame = noisy.to_frame().astype({"year": str, "age": str})
    table = noisy.submodels(weights=weights)
    assert len(table) == table.index.nunique() == 19
    for terms, row in table.iterrows():
        formula = "np.log(period_factor) ~ " + terms.replace(":", "*").replace("constant", "1")
        fit = smf.wls(formula, frame, weights=noisy.data.deaths.ravel() if weights else 1.0).fit()
        assert (row["dof"], row["rss"]) == pytest.approx((fit.df_model + 1, fit.ssr), abs=1e-9)
    assert table.index[0] == "group + year + age"


def test_effects_multiply_to_the_fit_and_hold_the_trend(noisy):
    model = noisy.analyse(["age:group", "year", "age"])
    assert model.terms == ("year", "group:age")
    effects = model.effects
    parts = effects["group"]["b"], effects["year"][2003], effects["age"][62], effects["group:age"]["b", 62]
    assert model.constant * np.prod(parts) == pytest.approx(model.fitted["b", 2003, 62])
    assert (effects["year"] / effects["year"][2000]).to_numpy() == pytest.approx(
        noisy.trend().index.to_numpy()
    )


def test_microsimulation_agrees_with_the_recursion_within_its_error(known):
    simulation = pm.frailty.microsimulate(known.model, lives=50_000, seed=1)
    frame = simulation.to_frame()
    scores = np.log(frame["period_factor"] / frame["exact"]) / frame["standard_error"]
    assert simulation.converged
    assert len(frame) == known.model.data.deaths.size
    assert frame["standard_error"].median() < 0.05
    assert abs(scores.mean()) < 0.15
    assert scores.std() == pytest.approx(1, abs=0.1)


def test_the_register_shows_the_data_and_selection(known):
    simulation = pm.frailty.microsimulate(known.model, cohorts=[1930], seed=2)
    register = simulation.register(1930, group="a")
    alone = pm.frailty.microsimulate(known.model, cohorts=[1929, 1930], seed=2)
    assert register.equals(alone.register(1930, group="a"))
    alive = np.array([(register["age"] >= age).sum() for age in range(70, 91)])
    assert -np.diff(np.log(alive)) == pytest.approx(np.diagonal(known.whole.rates[0, :20, 10:]), rel=0.005)
    assert set(register.loc[~register["died"], "age"]) == {90}
    assert register["frailty"].mean() == pytest.approx(6, rel=0.01)
    exact = known.model.to_frame().set_index(["group", "year", "age"]).loc[("a", 2015, 85), "frailty"]
    assert register.loc[register["age"] >= 85, "frailty"].mean() == pytest.approx(6 * exact, rel=0.02)


def test_sexes_become_groups_with_their_own_frailty():
    sexes = [pm.datasets.synthetic_deciles(sex).select(groups=[2, 3]) for sex in ("female", "male")]
    model = pm.frailty.fit(sexes)
    assert model.settings["shape"] == {"female 2": 1.46, "female 3": 1.46, "male 2": 1.43, "male 3": 1.43}
    assert model.ages[-1] == 89
    assert np.all(np.diff(model.ageing) >= 0)
    assert all("synthetic" in repr(one) for one in (model, model.trend(), model.analyse(), model.project()))
    with pytest.raises(DataError, match="told apart"):
        pm.frailty.fit([sexes[0], sexes[0]])
    with pytest.raises(DataError, match="same ages and years"):
        pm.frailty.fit([sexes[0], sexes[1].select(years=[2001, 2002])])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda known: pm.frailty.fit(known.whole), "Give shape="),
        (lambda known: pm.frailty.fit(known.whole, shape=0), "shape must be"),
        (lambda known: pm.frailty.fit(known.whole, shape={"a": 1}), "nothing for the groups 'b'"),
        (lambda known: pm.frailty.fit(known.whole, shape=1, ageing=[1, 2]), "ages 60-99"),
        (lambda known: pm.frailty.fit("data.csv"), "not str"),
        (lambda known: known.model.project(rate=-1.4), "rate must be"),
        (lambda known: known.model.project(rate=-0.01, target=0.5), "leave out"),
        (lambda known: known.model.project(target=80, horizon=5), "Check target"),
        (lambda known: known.model.project().life_expectancy(ages=[0]), "No ages 0"),
        (lambda known: known.model.project().life_expectancy(ages=[70], to_age=70), "above age 70"),
        (lambda known: known.model.analyse(["sex"]), "group, year and age"),
    ],
)
def test_bad_settings(known, call, message):
    with pytest.raises(SettingError, match=message):
        call(known)


def test_against_lee_carter(known):
    comparison = pm.frailty.compare(known.model, horizon=40, ages=[60, 99])
    assert comparison["selection"].to_numpy() == pytest.approx(known.future[..., [0, -1]].ravel())
    # With nobody yet selected, both models see a steady fall. At 99 the fall slows as selection builds up.
    assert comparison.loc[("a", 2059, 60), "ratio"] == pytest.approx(1, abs=0.01)
    assert comparison.loc[("a", 2059, 99), "ratio"] > 1.1
    ax = pm.plot.selection_comparison(comparison, group="b", ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx(known.future[1, :, -1])
    assert ax.texts[0].get_text() == "Synthetic data"


def test_the_trend_implied_by_a_simulated_projection(known):
    data = known.model.data.select(ages=range(60, 65))
    projection = pm.simulate(pm.fit(data, "lee-carter"), horizon=10, paths=100, seed=1, uncertainty="process")
    assert known.model.implied_trend(projection).rate == pytest.approx(-0.02, abs=2e-4)


def test_plots(known):
    first, second, third = Figure().subplots(1, 3)
    model = known.model
    mesh = pm.plot.period_factor(model, group="a", ax=first).collections[0].get_array()
    assert mesh[0, 0] / mesh[0, -1] == pytest.approx(np.exp(0.38))
    means = pm.plot.survivor_frailty(model, ax=second).lines[1].get_ydata()
    assert means == pytest.approx(model.to_frame()["frailty"].to_numpy()[-40:])
    pm.plot.selection_trend({"past": model.trend()}, ax=third)
    assert third.get_legend().get_texts()[0].get_text() == "past: -2.00% a year"
    assert all(ax.texts[0].get_text() == "Synthetic data" for ax in (first, second, third))
    with pytest.raises(SettingError, match="same since="):
        pm.plot.selection_trend({"a": model.trend(), "b": model.trend(since=2005)})


def test_with_both_sexes_a_value_can_be_given_by_sex_or_by_plain_group():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(75, 90), groups=[2, 9])
    selection = pm.frailty.fit(data, shape={"male": 1.2, "female": 2.0})
    assert list(selection.settings["shape"].values()) == [2.0, 2.0, 1.2, 1.2]
    rates = selection.project(rate={2: -0.01, 9: -0.02}, horizon=1).settings["rate"]
    assert list(rates.values()) == [-0.01, -0.02, -0.01, -0.02]
