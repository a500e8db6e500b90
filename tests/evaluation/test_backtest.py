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
        tables.append(pm.backtest(data, models, origins=range(2010, 2015), horizon=5, by_model=settings))
    table = pd.concat(tables)
    scores = table.groupby("model")[["crps", "covered"]].mean()
    gaps = table[table.group == data.groups[-1]].groupby("model").gap_absolute_error.mean()
    assert scores.loc["peer"].to_numpy() == pytest.approx([0.188, 0.59], rel=0.03)
    assert 0.80 <= scores.covered["with"] <= 0.97
    assert scores.crps["with"] <= 0.80 * scores.crps["peer"]
    # The gap is forecast a little worse than by Lee-Carter (docs/validation.md), and must not fall further behind.
    assert gaps["with"] <= 1.05 * gaps["peer"]
    assert scores.covered["without"] >= 0.75
    assert scores.crps["without"] <= scores.crps["peer"]
