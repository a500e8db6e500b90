from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import projmort as pm
from projmort.evaluation.scores import crps
from tests import known
from tests.published import country, deciles

DATA = known.rough(years=16, ages=12)
SMALL = {"origins": [2010, 2012], "horizon": 3, "paths": 200}


def test_crps_of_a_normal_forecast():
    draws, z = norm.ppf((np.arange(5000) + 0.5) / 5000), np.array([0.0, 1.3])
    expected = z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert crps(np.tile(draws, (2, 1)), z) == pytest.approx(expected, abs=1e-3)


def test_rows_hold_the_forecast_that_a_user_would_have_made():
    table = pm.backtest(DATA, ["m1"], origins=[2012], horizon=5, paths=4000, uncertainty="process")
    assert list(table.horizon) == [1, 2, 3] * 3
    projection = pm.simulate(
        pm.fit(DATA.select(years=range(2000, 2013)), "m1"), horizon=3, seed=1, uncertainty="process"
    )
    medians = projection.life_expectancy(ages=[65], to_age=72).quantiles([0.5])[0.5]
    assert table.forecast.to_numpy() == pytest.approx(medians.to_numpy(), abs=0.004)
    rates = DATA.rates[:, -3:, 5:]
    lived = np.sum(np.exp(rates - rates.cumsum(axis=-1)) * (1 - np.exp(-rates)) / rates, axis=-1)
    assert table.observed.to_numpy() == pytest.approx(lived.ravel())
    assert table.gap_error[:3].isna().all()
    assert table.gap_error[6:].to_numpy() == pytest.approx(
        table.error[6:].to_numpy() - table.error[:3].to_numpy(), abs=0.004
    )


def test_nothing_after_an_origin_reaches_its_forecast():
    reference = replace(known.rough(1, groups=1, years=40, ages=12), years=np.arange(1976, 2016))

    def forecasts(factor):
        data, national = (
            replace(each, deaths=each.deaths * np.where(each.years > 2010, factor, 1)[:, None])
            for each in (DATA, reference)
        )
        return pm.backtest(
            data, [None, "lee-carter"], origins=[2010], horizon=3, paths=200, reference=national
        )

    first, second = forecasts(1), forecasts(3)
    pd.testing.assert_frame_equal(
        first[["forecast", "lower", "upper"]], second[["forecast", "lower", "upper"]]
    )
    assert (first.observed > second.observed).all()


def lived(rates):
    return np.sum(np.exp(rates - rates.cumsum(axis=-1)) * (1 - np.exp(-rates)) / rates, axis=-1)


def test_spans_above_the_fitted_ages_score_the_closure():
    data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9])
    spans, fitted = [range(75, 85), range(85, 90)], range(70, 85)
    table = pm.backtest(data, "m1", origins=[2016], horizon=3, fit_ages=fitted, spans=spans, interest=0.03)
    assert list(table.span.unique()) == ["75-84", "85-89"]
    old, rates = table[table.span == "85-89"], data.rates[:, -3:, 15:]
    projection = pm.simulate(
        pm.fit(data.select(ages=fitted, years=range(2001, 2017)), "m1"), horizon=3, seed=1
    )
    lives = projection.life_expectancy(ages=[85], to_age=90).quantiles([0.5])[0.5]
    annuities = projection.annuity(ages=[85], interest=0.03, term=5, basis="period").quantiles([0.5])[0.5]
    assert old.forecast.to_numpy() == pytest.approx(lives.to_numpy(), abs=0.005)
    assert old.annuity_forecast.to_numpy() == pytest.approx(annuities.to_numpy(), abs=0.005)
    assert old.observed.to_numpy() == pytest.approx(lived(rates).ravel())
    paid = np.exp(rates - rates.cumsum(axis=-1)) @ 1.03 ** -np.arange(5.0)
    assert old.annuity_observed.to_numpy() == pytest.approx(paid.ravel())


def test_a_band_above_the_fitted_ages_has_the_rate_of_its_life_table():
    frame = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5]).to_frame()
    frame["age"] = [f"{age // 5 * 5}-{age // 5 * 5 + 4}" for age in frame.age]
    data = pm.MortalityData.from_frame(
        frame.groupby(["year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    )
    fitted = range(60, 85)
    table = pm.backtest(data, "m1", origins=[2018], horizon=1, fit_ages=fitted, spans=range(85, 90))
    projection = pm.simulate(
        pm.fit(data.select(ages=fitted, years=range(2001, 2019)), "m1"), horizon=1, seed=1
    )
    dying = 1 - projection.survival(ages=[85], to_age=90, basis="period").mean().item()
    rate = dying / projection.life_expectancy(ages=[85], to_age=90).mean().item()
    assert table.forecast.item() == pytest.approx(lived(np.full(5, rate)), abs=0.005)


def test_a_cohort_is_followed_along_its_diagonal():
    table = pm.backtest(
        DATA, "m1", origins=[2011], horizon=4, paths=100, spans=range(65, 68), basis="cohort", interest=0
    )
    diagonal = DATA.rates[0, [12, 13, 14], [5, 6, 7]]
    assert list(table.observed[:4]) == pytest.approx([lived(diagonal[:years]) for years in (1, 2, 3, 3)])
    assert table.annuity_observed[1] == pytest.approx(1 + np.exp(-diagonal[0]))


def test_gaps_are_within_each_sex_and_between_them():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(75, 90), groups=["2", "9"])
    table = pm.backtest(data, "m1", origins=[2018], horizon=1, paths=2000).set_index("group")
    error = table.error
    assert table.gap_error.isna().tolist() == [True, False, True, False]
    assert table.gap_error["male: 9"] == pytest.approx(error["male: 9"] - error["male: 2"], abs=0.01)
    assert table.sex_gap_error.isna().tolist() == [True, True, False, False]
    assert table.sex_gap_error["male: 9"] == pytest.approx(error["female: 9"] - error["male: 9"], abs=0.01)


def test_a_nowcast_sees_its_lag_and_no_more():
    nation = pm.datasets.synthetic_deciles().select(ages=range(75, 90))
    data, nation = nation.select(groups=[2, 9], years=range(2006, 2020)), nation.total()

    def forecasts(changed_from, shocks=None):
        reference = replace(
            nation, deaths=nation.deaths * np.where(nation.years >= changed_from, 1.03, 1)[:, None]
        )
        table = pm.backtest(
            data,
            {"now": "m1", "plain": "m1"},
            origins=[2015],
            horizon=4,
            paths=100,
            reference=reference,
            lag=2,
            by_model={"now": {"nowcast": True}},
            shock_years=shocks,
            shock_half_life=2 if shocks else 0,
        )
        return table.set_index("model").forecast

    unchanged, beyond, within = forecasts(2020), forecasts(2018, [2018, 2019]), forecasts(2017)
    assert list(beyond) == list(unchanged)
    assert list(within["plain"]) == list(unchanged["plain"])
    assert (within["now"].to_numpy() < unchanged["now"].to_numpy())[1:4].all()


def test_processes_and_a_dask_cluster_give_the_same_table():
    from distributed import Client, LocalCluster

    expected = pm.backtest(DATA, [None, "m14"], **SMALL)
    pd.testing.assert_frame_equal(
        pm.backtest(DATA, [None, "m14"], workers=2, **SMALL), expected, check_exact=True
    )
    cluster = LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        table = pm.backtest(DATA, [None, "m14"], **SMALL)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_a_failed_forecast_is_shown_and_explained():
    with pytest.warns(pm.ComparisonWarning, match="default, from 2002: No forecast"):
        table = pm.backtest(DATA, [None], origins=[2002, 2012], horizon=1, paths=100)
    assert table.groupby("origin").crps.count().to_dict() == {2002: 0, 2012: 3}


def test_window_weights_and_settings_by_model():
    models, narrow = {"full": "m1", "process": "m1"}, {"process": {"uncertainty": "process"}}
    table = pm.backtest(DATA, models, origins=[2010], horizon=4, window=6, weights={2012: 0}, by_model=narrow)
    widths = (table.upper - table.lower).groupby(table.model).mean()
    assert widths["full"] > 1.2 * widths["process"]
    assert set(table.year) == {2011, 2013, 2014}
    direct = pm.backtest(
        DATA.select(years=range(2005, 2016)), ["m1"], origins=[2010], horizon=4, weights={2012: 0}
    )
    assert list(direct.forecast) == list(table.query("model == 'full'").forecast)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": [2015]}, "no later year"),
        ({"origins": [1990]}, "No origins 1990"),
        ({"level": 90}, "level"),
        ({"colour": "red"}, "no option"),
        ({"by_model": {"m2": {}}}, "by_model"),
        ({"spans": [(65, 70)]}, "ranges of ages"),
        ({"spans": range(65, 80)}, "within ages 60-71"),
        ({"spans": range(60, 70), "fit_ages": range(62, 70)}, "within ages 62-71"),
        ({"spans": range(65, 70), "age": 65}, "not both"),
        ({"lag": 2}, "nowcast=True"),
        ({"nowcast": True}, "lag=3"),
        ({"nowcast": True, "lag": 4, "reference": DATA.total()}, "less than the lag"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(pm.ProjmortError, match=message):
        pm.backtest(DATA, ["m1"], **{**SMALL, **options})


def test_the_default_beats_lee_carter_on_the_england_deciles(real_data):
    tables = []
    for sex in ("male", "female"):
        settings = {"with": {"reference": country(real_data, "UK", sex)}, "peer": {"uncertainty": "process"}}
        data, models = (
            deciles(real_data, sex).select(ages=range(40, 90)),
            {"with": None, "without": None, "peer": "lee-carter"},
        )
        tables.append(
            pm.backtest(data, models, origins=range(2010, 2015), horizon=5, paths=500, by_model=settings)
        )
    table = pd.concat(tables)
    scores = table.groupby("model")[["crps", "covered"]].mean()
    gaps = table[table.group == data.groups[-1]].groupby("model").gap_absolute_error.mean()
    assert scores.loc["peer"].to_numpy() == pytest.approx([0.188, 0.59], rel=0.03)
    assert 0.80 <= scores.covered["with"] <= 0.97
    assert scores.crps["with"] <= 0.75 * scores.crps["peer"]
    assert gaps["with"] <= gaps["peer"]
    assert scores.covered["without"] >= 0.85
    assert scores.crps["without"] <= 0.75 * scores.crps["peer"]
