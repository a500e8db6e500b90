import math
import pickle

import numpy as np
import pytest
import scipy.stats

import projmort as pm
from projmort.simulation import rates
from projmort.simulation.streams import Purpose, Stream
from projmort.valuation import recursions
from tests import known

DATA = known.rough(years=20, ages=25)
INDEX = pm.model("apc", cohort="none")


@pytest.fixture(scope="module")
def mixed():
    return pm.fit(DATA)


def test_normal_draws_are_normal_and_independent():
    draws = Stream(1, 0, Purpose.OWN, 0, 0).normals(500).astype(float)
    assert scipy.stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    for power in (1, 2):
        assert (
            abs(np.corrcoef(draws[:, :1000].ravel() ** power, draws[:, 1000:].ravel() ** power)[0, 1]) < 0.005
        )


def test_fixed_periods_follow_a_multivariate_random_walk():
    fit = pm.fit(DATA, INDEX)
    steps = fit.effects["period"].diff().dropna()
    projection = pm.simulate(fit, horizon=10, paths=20_000, seed=1, uncertainty="process")
    now, later = np.moveaxis(projection.log_rate(ages=[70], years=[2019, 2029]).paths()[..., 0], -1, 0)
    assert (later - now).mean(axis=0) == pytest.approx(10 * steps.mean().to_numpy(), abs=0.004)
    assert np.cov((later - now).T) == pytest.approx(10 * steps.cov().to_numpy(), rel=0.05)


def test_uncertain_drift_and_variance_give_students_distribution():
    fit = pm.fit(DATA.select(groups=[1], years=range(2000, 2009)), INDEX)
    steps = fit.effects["period"].diff().dropna()
    projection = pm.simulate(fit, horizon=12, paths=40_000, seed=1, uncertainty="dynamics")
    levels = [0.01, 0.05, 0.5, 0.95, 0.99]
    found = projection.log_rate(ages=[70], years=[2008, 2020]).quantiles(levels).diff().iloc[1]
    scores = (found - 12 * steps.mean()) / (steps.std() * np.sqrt(12 + 12**2 / 8))
    assert scores.to_numpy() == pytest.approx(scipy.stats.t(7).ppf(levels), rel=0.04, abs=0.03)


def test_random_periods_follow_their_autoregression():
    fit = pm.fit(DATA.select(groups=[1]), pm.model("apc", cohort="none", random=["period"]))
    series, last_step = fit.dynamics["period"], fit.effects["period"].diff().iloc[-1]
    outcome = pm.simulate(fit, horizon=6, paths=20_000, seed=1, uncertainty="process").log_rate(
        ages=[70], years=[2019, 2025]
    )
    powers = series.rho ** np.arange(1, 7)
    assert outcome.mean().diff().iloc[1] == pytest.approx(
        6 * series.drift + powers.sum() * (last_step - series.drift), abs=0.003
    )
    assert outcome.std().iloc[1] ** 2 == pytest.approx(
        series.variance * np.sum(((1 - powers) / (1 - series.rho)) ** 2), rel=0.04
    )


@pytest.mark.parametrize(
    ("options", "band"),
    [({"changing_drift": False, "half_life": math.inf}, (0.85, 0.95)), ({}, (0.85, 0.99))],
    ids=["the true model", "defaults"],
)
def test_nominal_90_percent_intervals_cover_simulated_futures(options, band):
    model, held = pm.model("apc", cohort="none", random=["period"], dispersion="1"), []
    for seed in range(100):
        generator = np.random.default_rng(seed)
        truth = known.log_rates(generator, 3, 25, 6)
        deaths = known.deaths(generator, 50_000 * np.exp(truth[:, :20]), 1.5)
        fit = pm.fit(known.container(deaths, 50_000), model)
        rates = pm.simulate(fit, horizon=5, paths=500, seed=seed, **options).log_rate(ages=[63])
        for outcome, actual in (
            (rates, truth[:, 20:, 3]),
            (rates.gap(1, 3), truth[0, 20:, 3] - truth[2, 20:, 3]),
        ):
            low, high = outcome.quantiles([0.05, 0.95]).to_numpy().T
            held.append(np.mean((low < actual.ravel()) & (actual.ravel() < high)))
    for coverage in (np.mean(held[::2]), np.mean(held[1::2])):
        assert band[0] < coverage < band[1]


def test_a_path_is_the_same_however_it_is_asked_for(mixed, monkeypatch):
    def values(paths=2500, horizon=10, **where):
        return pm.simulate(mixed, horizon=horizon, paths=paths, seed=5).log_rate(**where).paths()

    whole = values()
    np.testing.assert_allclose(values(paths=30), whole[:30], rtol=1e-12)
    np.testing.assert_allclose(
        values(horizon=40, years=[2024], ages=[70]), whole[:, :, 4:5, 10:11], rtol=1e-12
    )
    monkeypatch.setenv("PROJMORT_THREADS", "1")
    monkeypatch.setattr(recursions, "_CHUNK", 1)
    monkeypatch.setattr(rates, "_KEPT_BYTES", 0)
    np.testing.assert_allclose(values(), whole, rtol=1e-12)


def test_a_drawn_seed_is_kept_and_a_projection_can_travel(mixed):
    first = pm.simulate(mixed, horizon=3, paths=10)
    again = pm.simulate(mixed, horizon=3, paths=10, seed=first.settings["seed"])
    for other in (again, pickle.loads(pickle.dumps(first))):
        np.testing.assert_allclose(other.log_rate().paths(), first.log_rate().paths(), rtol=1e-9)
    assert not np.allclose(
        pm.simulate(mixed, horizon=3, paths=10).log_rate().paths(), first.log_rate().paths()
    )


@pytest.mark.parametrize("name", ["m1", "m10", "lee-carter"])
def test_group_trends_fade_at_the_stated_rate(name):
    fit = pm.fit(DATA, name)

    def widening(half_life):
        projection = pm.simulate(
            fit, horizon=60, paths=20_000, seed=1, uncertainty="process", half_life=half_life
        )
        gaps = projection.log_rate(ages=[70], years=[2019, 2079]).gap(1, 3)
        return gaps.mean().diff().iloc[1], gaps.std().iloc[1] / np.sqrt(20_000)

    (persistent, error), (faded, own_error), kept = widening(math.inf), widening(8), 0.5 ** (1 / 8)
    share = (1 - kept**60) / (1 - kept) / 60
    assert faded == pytest.approx(persistent * share, abs=4 * (own_error + share * error) + 1e-9)


def test_a_short_lookback_takes_the_drift_from_the_last_years():
    generator = np.random.default_rng(1)
    truth = (
        known.log_rates(generator, 1, 30, 8, sd=0.004, drift=0.0)
        - 0.03 * np.maximum(np.arange(30) - 19, 0)[:, None]
    )
    data = known.container(known.deaths(generator, 1e7 * np.exp(truth)), 1e7)
    for random in ([], ["period"]):
        fit = pm.fit(data, pm.model("apc", cohort="none", random=random))
        projection = pm.simulate(fit, horizon=20, paths=2000, seed=1, lookback=10, changing_drift=False)
        medians = projection.log_rate(ages=[60], years=[2029, 2049]).quantiles([0.5])
        assert medians.diff().iloc[1].item() / 20 == pytest.approx(-0.03, abs=0.004)


@pytest.mark.parametrize("model", [None, "lee-carter", pm.model("cbd-cohort", link="logit")])
def test_an_observed_jump_off_moves_each_age_by_its_last_residual(model):
    fit = pm.fit(DATA, model)
    fitted, observed = (
        pm.simulate(fit, horizon=1, paths=2000, seed=1, uncertainty="process", jump_off=start).log_rate(
            ages=range(65, 85)
        )
        for start in ("fitted", "observed")
    )
    last = fit.to_frame().query("year == 2019 and age >= 65")
    residuals = np.log(last.deaths / last.exposure / last.rate).to_numpy()
    assert (observed.mean() - fitted.mean()).to_numpy() == pytest.approx(residuals, abs=0.003)


def test_variance_splits_into_its_sources():
    fit = pm.fit(DATA.select(groups=[1]), INDEX)
    projection = pm.simulate(fit, horizon=19, paths=30_000, seed=1)
    split = pm.variance_by_source(projection, lambda each: each.log_rate(ages=[70], years=[2038])).iloc[0]
    process = 19 * fit.effects["period"].diff().var()
    assert split["process"] == pytest.approx(process, rel=0.04)
    assert split["process"] + split["dynamics"] == pytest.approx(2 * process * 18 / 16, rel=0.05)
    assert split["changing_drift"] == 0
    assert 0 < split["effects"] < 0.05 * split["total"]
    assert split["total"] == pytest.approx(split.drop("total").sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10_000}, "limit"),
        ({"paths": 10**9}, "limit"),
        ({"seed": -1}, "seed"),
        ({"uncertainty": "some"}, "uncertainty"),
        ({"closure": "linear"}, "closure"),
        ({"half_life": 0}, "half_life"),
        ({"lookback": 3}, "needs at least"),
        ({"reference": "UK"}, "reference"),
    ],
)
def test_bad_settings_are_named(mixed, options, message):
    with pytest.raises(pm.ProjmortError, match=message):
        pm.simulate(mixed, **options)
