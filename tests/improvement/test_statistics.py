from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from statsmodels.tsa.filters.hp_filter import hpfilter

import projmort as pm
from projmort.errors import DataError, SettingError
from projmort.improvement import from_rates, to_rates

FORMS = [(statistic, basis) for statistic in ("I", "II") for basis in ("period", "cohort")]
KEYS = ["group", "year", "age"]


def crude(data):
    frame = data.to_frame().set_index(KEYS)
    return frame["deaths"] / frame["exposure"]


def without_deaths(data, *cells):
    deaths = data.deaths.copy()
    for cell in cells:
        deaths[cell] = 0
    return replace(data, deaths=deaths)


def scale(value, years=range(2020, 2023), ages=range(60, 63)):
    return pd.DataFrame(value, index=pd.Index(years, name="year"), columns=pd.Index(ages, name="age"))


START = pd.Series([0.01, 0.02, 0.03], index=pd.Index([60, 61, 62], name="age"))


@pytest.mark.parametrize(("statistic", "basis"), FORMS)
def test_every_cell_follows_the_definition(groups, statistic, basis):
    rates, step = crude(groups).to_dict(), basis == "cohort"
    frame = from_rates(groups, statistic=statistic, basis=basis).to_frame()
    assert len(frame) == 3 * 18 * (20 - step)
    now = np.array([rates[cell] for cell in frame[KEYS].itertuples(index=False)])
    before = np.array([rates[i, t - 1, x - step] for i, t, x in frame[KEYS].itertuples(index=False)])
    expected = 2 * (before - now) / (before + now) if statistic == "I" else np.log(now / before)
    np.testing.assert_allclose(frame["improvement"], expected, atol=1e-13)
    assert (frame["cohort"] == frame["year"] - frame["age"]).all()
    assert frame.attrs["synthetic"]


def test_a_cell_without_deaths_takes_two_statistics_with_it(small):
    found = from_rates(without_deaths(small, (0, 5, 3)))
    assert found.left_out == 2
    assert np.argwhere(np.isnan(found.values)).tolist() == [[0, 4, 3], [0, 5, 3]]
    assert "2 cells left out" in repr(found)
    assert "synthetic" in repr(found)
    assert found.by_year().notna().all(axis=None)


def test_no_change_is_measured_across_a_gap(small):
    data = small.select(years=[2001, 2002, 2005, 2006], ages=[60, 61, 65])
    found = from_rates(data, basis="cohort")
    assert (found.years.tolist(), found.ages.tolist()) == ([2002, 2006], [61])
    with pytest.raises(DataError, match="two consecutive years"):
        from_rates(small.select(years=[2001, 2003]))


def test_an_open_age_and_bands_have_no_cohort_form(small):
    data = pm.datasets.synthetic_deciles()
    assert from_rates(data).ages[-1] == 90
    assert from_rates(data, basis="cohort").ages[-1] == 89
    with pytest.raises(SettingError, match="bands"):
        from_rates(replace(small.select(ages=[60, 65, 70]), widths=np.full(3, 5.0)), basis="cohort")


def test_tables_of_any_shape_give_the_same(small):
    rates = crude(small).droplevel("group")
    tables = [rates, rates.iloc[::-1], rates.reset_index(), rates.unstack("age"), rates.unstack("year")]
    for table in [*tables, rates.reset_index("age"), rates.swaplevel()]:
        np.testing.assert_allclose(from_rates(table).values, from_rates(small).values)


def test_a_fit_gives_its_fitted_improvements(small):
    fit = pm.fit(small, "lee-carter")
    expected = np.outer(fit.effects["period"].diff().dropna(), fit.effects["loading"])
    np.testing.assert_allclose(from_rates(fit, statistic="II").values[0], expected, atol=1e-10)


@pytest.mark.parametrize(("statistic", "sign"), [("I", 1), ("II", -1)])
def test_the_model_fits_these_statistics_and_gives_its_predictor_back(small, statistic, sign):
    fit = pm.fit(small, pm.model("improvement", statistic=statistic))
    frame = fit.to_frame().query("year > 2001")
    for source, column in ((small, "improvement"), (fit, "fitted_improvement")):
        values = from_rates(source, statistic=statistic).values.ravel()
        np.testing.assert_allclose(sign * values, frame[column], atol=1e-12)
    with pytest.raises(SettingError, match="no cohort form"):
        from_rates(fit, basis="cohort")


@pytest.mark.parametrize(("window", "centred"), [(1, True), (5, True), (4, False)])
def test_rolling_means_agree_with_pandas(small, window, centred):
    found = from_rates(without_deaths(small, (0, 9, 2)))
    table = pd.DataFrame(found.values[0], index=found.years)
    rolled = found.rolling(window, centred=centred)
    expected = table.rolling(window, center=centred, min_periods=1).mean().loc[rolled.years]
    np.testing.assert_allclose(rolled.values[0], expected, atol=1e-14)
    assert len(rolled.years) == 19 - window
    assert rolled.years[-1] == 2019 - window // 2 * centred


def test_the_series_by_year_is_a_mean_over_ages(groups):
    found = from_rates(groups)
    part = found.values[1, :, 5:10]
    np.testing.assert_allclose(found.by_year(ages=range(65, 70)).iloc[:, 1], part.mean(axis=1))
    now, before = groups.deaths[1, 1:, 5:10], groups.deaths[1, :-1, 5:10]
    expected = np.average(part, axis=1, weights=now * before / (now + before))
    np.testing.assert_allclose(found.by_year(ages=range(65, 70), weights="deaths").iloc[:, 1], expected)


def test_with_equal_weights_the_age_profile_is_the_hodrick_prescott_trend(small):
    found = from_rates(crude(small))
    means = found.values[0, -10:].mean(axis=0)
    np.testing.assert_allclose(found.by_age(years=range(2010, 2020), smoothing=0).iloc[:, 0], means)
    curve = found.by_age(years=range(2010, 2020), smoothing=30).iloc[:, 0]
    np.testing.assert_allclose(curve, hpfilter(means, 30)[1])


def test_the_default_smoothing_maximises_the_restricted_likelihood(uk):
    found = from_rates(uk)
    weights = (1 / (1 / uk.deaths[0, 1:] + 1 / uk.deaths[0, :-1])).sum(axis=0)
    second = np.diff(np.eye(103), 2, axis=0)
    bends, noise = second @ found.values[0].mean(axis=0), second * (weights.mean() / weights) @ second.T

    def loss(log_strength):
        covariance = noise + np.exp(-log_strength) * np.eye(101)
        return 101 * np.log(bends @ np.linalg.solve(covariance, bends)) + np.linalg.slogdet(covariance)[1]

    best = np.exp(minimize_scalar(loss, bounds=(-4, 18)).x)
    np.testing.assert_allclose(found.by_age(), found.by_age(smoothing=best), atol=3e-4)


def test_smoothing_comes_closer_to_a_known_profile_and_bridges_empty_ages():
    data = pm.datasets.synthetic_deciles().select(ages=range(30, 75), groups=[5])
    found = from_rates(without_deaths(data, (0, slice(None), 20)))
    means, curve = found.by_age(smoothing=0).iloc[:, 0], found.by_age().iloc[:, 0]
    # The true improvement is the same at all these ages.
    assert curve.std() < means.std() / 3
    assert np.isnan(means[50])
    assert curve.notna().all()


@pytest.mark.parametrize(("statistic", "basis"), FORMS)
def test_data_come_back_from_their_improvements(groups, statistic, basis):
    rates = to_rates(from_rates(groups, statistic=statistic, basis=basis), groups)
    np.testing.assert_allclose(rates, crude(groups).loc[rates.index])
    assert rates.attrs["synthetic"]


@given(st.lists(st.floats(-1.9, 1.9), min_size=9, max_size=9))
def test_a_scale_compounds_exactly_and_comes_back(values):
    values = np.reshape(values, (3, 3))
    rates = to_rates(scale(values), START)
    np.testing.assert_allclose(rates.unstack(), START.to_numpy() * np.cumprod((2 - values) / (2 + values), 0))
    np.testing.assert_allclose(from_rates(rates).values[0], values[1:], atol=1e-12)


def test_one_scale_serves_every_group_and_groups_are_matched_by_label(groups):
    rates = to_rates(scale(-0.01), groups, statistic="II")
    np.testing.assert_allclose(rates.xs(2022, level="year"), groups.rates[:, -1, :3].ravel() * np.exp(-0.03))
    own = pd.concat({9: scale(0.0), 2: scale(0.0)}, names=["group"])
    np.testing.assert_allclose(to_rates(own, groups).loc[9, 2021], groups.rates[2, -1, :3])
    with pytest.raises(SettingError, match="no group 3"):
        to_rates(pd.concat({3: scale(0.0)}, names=["group"]), groups)


def test_a_frame_keeps_its_statistic(small):
    frame = from_rates(small, statistic="II").to_frame().drop(columns="cohort")
    np.testing.assert_allclose(to_rates(frame, small), small.rates[:, 1:].ravel())
    with pytest.raises(SettingError, match="have statistic 'II'"):
        to_rates(frame, small, statistic="I")


def test_a_start_of_zero_is_never_compounded():
    with pytest.warns(pm.DataWarning, match="2020, age 61"):
        rates = to_rates(scale(0.01), START.replace(0.02, 0.0))
    assert rates.unstack().isna().all().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: from_rates(data, statistic="III"), "statistic must be"),
        (lambda data: from_rates(data.rates), "pandas Series"),
        (lambda data: from_rates(np.log(crude(data))), "not their logs"),
        (lambda data: from_rates(crude(data).reset_index(drop=True)), "indexed by age and year"),
        (lambda data: from_rates(pd.concat([crude(data)] * 2)), "twice"),
        (lambda data: from_rates(pd.DataFrame(data.rates[0])), "name its axes"),
        (lambda data: from_rates(scale("a")), "must be numbers"),
        (lambda data: from_rates(data).rolling(4), "no middle"),
        (lambda data: from_rates(data).rolling(21), "does not fit"),
        (lambda data: from_rates(data).rolling(3).rolling(3), "already"),
        (lambda data: from_rates(data).by_age(smoothing=-1), "smoothing must be"),
        (lambda data: from_rates(data).by_year(ages=[20]), "No ages 20"),
        (lambda data: from_rates(crude(data)).by_year(weights="deaths"), "without deaths"),
        (lambda data: to_rates(scale(2.5), START), "not percentages"),
        (lambda data: to_rates(scale(0.01, years=[2020, 2022]), START), "no values for 2021"),
        (lambda data: to_rates(scale(0.01, years=[2025]), data), "no rates for 2024"),
    ],
)
def test_bad_input_is_named(small, call, message):
    with pytest.raises(pm.ProjmortError, match=message):
        call(small)
