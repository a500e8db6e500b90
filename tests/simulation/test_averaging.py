import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import norm

import projmort as pm
from projmort.errors import SettingError
from projmort.evaluation.scores import crps
from projmort.simulation.stacking import stacked_weights

DATA = pm.datasets.synthetic_deciles("both").select(ages=range(70, 90), groups=["2", "9"])
SMALL = {"horizon": 6, "paths": 300, "seed": 1}
WEIGHTS = {"m1": 0.7, "lee-carter": 0.3}


@pytest.fixture(scope="module")
def fits():
    return [pm.fit(DATA, "m1"), pm.fit(DATA.select(years=range(2005, 2020)), "lee-carter")]


@pytest.fixture(scope="module")
def average(fits):
    return pm.simulate(fits, weights=[7, 3], **SMALL)


@pytest.fixture(scope="module")
def alone(fits):
    return {fit.model.name: pm.simulate(fit, **SMALL) for fit in fits}


def test_each_path_is_its_models_own_in_every_outcome(average, alone):
    members = pd.DataFrame({"sex": ["male", "female"], "group": [2, 9], "age": [70, 81], "amount": 1.0})
    assert average.weights == pytest.approx(WEIGHTS)
    assert average.path_models.value_counts().to_dict() == pytest.approx({"m1": 210, "lee-carter": 90}, abs=2)
    for outcome in (
        lambda p: p.log_rate(ages=[75, 100]).paths(),
        lambda p: p.life_expectancy(ages=[70]).paths(),
        lambda p: p.annuity(ages=[70], years=[2021], interest=0.03).paths(),
        lambda p: p.select(sex="male", groups=[9]).life_expectancy(ages=[80], basis="cohort").paths(),
        lambda p: np.asarray(p.portfolio(members, interest=0.03).paths()),
    ):
        for label, own in alone.items():
            follows = (average.path_models == label).to_numpy()
            np.testing.assert_allclose(outcome(average)[follows], outcome(own)[follows], rtol=1e-6)


def test_a_path_does_not_depend_on_how_many_there_are(fits, average):
    more = pm.simulate(fits, weights=WEIGHTS, **{**SMALL, "paths": 2100})
    rates = more.log_rate(ages=[80], years=[2025]).paths()
    np.testing.assert_allclose(rates[:300], average.log_rate(ages=[80], years=[2025]).paths(), rtol=1e-6)
    last = more.members["m1"].log_rate(ages=[80], years=[2025]).paths()[2000:]
    follows = (more.path_models == "m1").to_numpy()[2000:]
    np.testing.assert_allclose(rates[2000:][follows], last[follows], rtol=1e-6)


def test_the_past_and_the_best_estimate_are_weighted_means(average, alone):
    for log_rates in (
        lambda p: p.log_rate(years=[2010, 2019]).paths()[0],
        lambda p: p.log_rate(years=[2019, 2020]).paths()[:, :, 0],
        lambda p: pm.bases.best_estimate(p).log_rate(years=[2025]).paths(),
    ):
        expected = sum(WEIGHTS[label] * log_rates(each) for label, each in alone.items())
        np.testing.assert_allclose(log_rates(average), expected, atol=2e-3)
    with pytest.raises(SettingError, match="2004"):
        average.log_rate(years=[2004])


def test_bases_take_the_mixtures_quantiles_and_paths(average):
    paths = average.log_rate(years=[2024]).paths()
    quantile, chosen = (
        average.basis(**how).log_rate(ages=DATA.ages, years=[2024]).paths()
        for how in ({"level": 0.1}, {"path": [0, 1, 2]})
    )
    np.testing.assert_allclose(quantile[0], np.quantile(paths, 0.1, axis=0), atol=1e-6)
    np.testing.assert_allclose(chosen, paths[:3], atol=1e-6)


def test_an_average_and_its_bases_are_saved_whole(average, tmp_path):
    men = average.select(sex="male")
    for each in (men, men.basis(), average.basis(path=[0, 1])):
        pm.save(each, tmp_path / "saved.projmort")
        for again in (pm.load(tmp_path / "saved.projmort"), pickle.loads(pickle.dumps(each))):
            assert again.settings == each.settings
            np.testing.assert_allclose(
                again.log_rate(years=[2025]).paths(), each.log_rate(years=[2025]).paths()
            )
    assert men.members["m1"].groups == men.groups
    assert "m1 70.0%, lee-carter 30.0%" in repr(men)


def test_a_fan_has_its_history(average):
    axes = pm.plot.fan(average.life_expectancy(ages=[70]), history=average)
    assert list(range(2005, 2026)) in [list(line.get_xdata()) for line in np.ravel(axes)[0].lines]
    pyplot.close("all")


def test_stacked_weights_recover_the_mixture_that_made_the_outcomes():
    generator, centres = np.random.default_rng(1), {"a": -1.0, "b": 1.0, "far": 9.0}
    observed = generator.normal(generator.choice([-1.0, 1.0], 4000, p=[0.25, 0.75]))
    cases = pd.DataFrame({"origin": 2000, "group": 1, "year": np.arange(4000), "observed": observed})
    table = pd.concat(
        cases.assign(model=label, forecast=at, lower=at - norm.ppf(0.95), upper=at + norm.ppf(0.95))
        for label, at in centres.items()
    )
    weights = stacked_weights(table, list(centres))
    assert weights == pytest.approx([0.25, 0.75, 0], abs=0.025)

    def mean_crps(share):
        parts = [norm.ppf((np.arange(n) + 0.5) / n, at) for n, at in ((share, -1), (200 - share, 1))]
        return crps(np.concatenate(parts)[None], observed).mean()

    best = round(200 * weights[0])
    assert mean_crps(best) < min(mean_crps(best - 8), mean_crps(best + 8))


def test_a_backtest_gives_weights_and_scores_an_average():
    data = DATA.select(sex="male")
    models = {"m1": "m1", "cbd": "cbd", "both": ["m1", "cbd"], "first": ["m1", "cbd"]}
    table = pm.backtest(
        data, models, origins=[2015], horizon=3, paths=400, by_model={"first": {"weights": [1, 0]}}
    )
    forecasts = table.pivot(index=["group", "year"], columns="model", values="forecast")
    assert list(forecasts["first"]) == list(forecasts["m1"])
    assert forecasts["both"].to_numpy() == pytest.approx((forecasts["m1"] + forecasts["cbd"]) / 2, abs=0.03)
    stacked = pm.simulate([pm.fit(data, "m1"), pm.fit(data, "cbd")], weights=table, **SMALL)
    expected = dict(zip(["m1", "cbd"], stacked_weights(table, ["m1", "cbd"]), strict=True))
    assert stacked.weights == pytest.approx({label: each for label, each in expected.items() if each})
    with pytest.raises(SettingError, match="but not apc"):
        pm.simulate([pm.fit(data, "m1"), pm.fit(data, "apc")], weights=table)


def test_a_warning_of_every_member_is_given_once(fits):
    with pytest.warns(pm.ProjectionWarning, match="^The shock years 1990") as caught:
        average = pm.simulate(fits, horizon=2, paths=50, shock_years=iter([1990]))
    assert len(caught) == 1 and isinstance(average.settings["seed"], int)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1], "2 numbers"),
        ([-1, 2], "none negative"),
        ([0, 0], "not all zero"),
        ({"m1": 1}, "name each"),
        ("ab", "numbers"),
    ],
)
def test_bad_weights_are_named(fits, weights, message):
    with pytest.raises(SettingError, match=message):
        pm.simulate(fits, weights=weights)


def test_unlike_fits_are_refused(fits):
    for cut, what in (({"ages": range(75, 90)}, "ages"), ({"years": range(2001, 2019)}, "last year")):
        with pytest.raises(SettingError, match=f"same {what}"):
            pm.simulate([fits[0], pm.fit(DATA.select(**cut), "m1")])
    with pytest.raises(SettingError, match="weight to the same last year"):
        pm.simulate([fits[0], pm.fit(DATA, "m1", weights={2019: 0})], **SMALL)
    with pytest.raises(SettingError, match="as a list"):
        pm.simulate(fits[0], weights=[1])
    with pytest.raises(SettingError, match="not str"):
        pm.simulate(["m1", "cbd"])
