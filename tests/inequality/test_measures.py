from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import projmort as pm
from projmort import inequality
from projmort.errors import DataError, SettingError

LOW, HIGH = "1 most deprived", "10 least deprived"
MEASURES = {
    "e0": inequality.life_expectancy,
    "e65": partial(inequality.life_expectancy, ages=[65]),
    "rate": inequality.standardised_rate,
    "under 75": partial(inequality.standardised_rate, ages=range(75)),
    "years lost": inequality.years_of_life_lost,
    "disparity": inequality.life_disparity,
    "mode": inequality.modal_age,
}


@pytest.mark.parametrize("name", MEASURES)
@pytest.mark.parametrize("size", [20_000, 500_000])
def test_intervals_cover(name, size, banded, area):
    # The mode is withheld in the smaller areas.
    size = max(size, 60_000) if name == "mode" else size
    deaths, lives = area
    true = MEASURES[name](banded(deaths * 1e9, lives * 1e9))["estimate"].item()
    drawn = np.random.default_rng(size).poisson(deaths * size, (4_000, len(deaths)))
    table = MEASURES[name](banded(drawn, lives * size)).dropna()
    assert len(table) > 3_900
    assert 0.93 < ((table["lower"] < true) & (true < table["upper"])).mean() < 0.97


@pytest.mark.parametrize("name", MEASURES)
def test_rolling_periods_and_sexes_are_those_taken_alone(name, both, men):
    rolling = MEASURES[name](both, years=[2001, 2002, 2010, 2017, 2018, 2019], rolling=2)
    assert list(rolling.index.unique("period")) == ["2001-2002", "2017-2018", "2018-2019"]
    assert tuple(rolling.index.unique("group")) == both.groups
    part = rolling[rolling["sex"] == "male"].xs("2017-2018", level="period").drop(columns="sex")
    alone = MEASURES[name](men, years=[2017, 2018])
    pd.testing.assert_frame_equal(part.reset_index(drop=True), alone.reset_index(drop=True))


def test_a_constant_rate_has_closed_forms(men):
    data = replace(men, deaths=0.02 * men.exposure).select(groups=["5"])
    for measure in (inequality.life_expectancy, inequality.life_disparity):
        assert measure(data, ages=[0, 67, 90])["estimate"].tolist() == pytest.approx([50] * 3)
    assert inequality.standardised_rate(data, ages=range(18, 65))["estimate"].item() == pytest.approx(2_000)
    temporary = inequality.life_expectancy(data, ages=[60], to_age=75)["estimate"].item()
    assert temporary == pytest.approx(50 * (1 - np.exp(-0.3)), rel=1e-3)


def test_asking_for_an_age_inside_a_band_moves_no_other(men):
    alone, beside = (inequality.life_expectancy(men, ages=ages).xs(0, level="age") for ages in ([0], [0, 67]))
    pd.testing.assert_frame_equal(alone, beside)


def test_the_disparity_is_close_to_the_integral(men):
    ages = np.arange(0, 130, 0.01)
    alive = np.exp(-2e-4 * np.expm1(0.1 * ages) / 0.1)
    lives = np.add.reduceat(alive, 100 * men.ages) * 1e4
    deaths = -np.diff(np.append(alive[100 * men.ages], 0)) * 1e6
    data = replace(men.select(groups=["5"], years=[2019]), deaths=[[deaths]], exposure=[[lives]])
    exact = -0.01 * (alive * np.log(np.maximum(alive, 1e-300))).sum()
    assert inequality.life_disparity(data)["estimate"].item() == pytest.approx(exact, rel=0.02)


def test_the_mode_is_that_of_a_poisson_regression(men):
    data = men.select(groups=["5"], years=[2019])
    deaths, lives, ages = data.deaths[0, 0, 75:90], data.exposure[0, 0, 75:90], np.arange(75, 90) + 0.5
    fit = sm.GLM(deaths, sm.add_constant(ages), sm.families.Poisson(), exposure=lives).fit()
    level, slope = fit.params
    grid = np.arange(60, 100, 0.001)
    mode = grid[np.argmax(slope * grid - np.exp(level + slope * grid) / slope)]
    gradient = np.array([-1, 1 / slope - mode]) / slope
    found = inequality.modal_age(data).iloc[0]
    assert found["estimate"] == pytest.approx(mode, abs=1e-3)
    assert found["standard_error"] == pytest.approx(np.sqrt(gradient @ fit.cov_params() @ gradient), rel=1e-3)


def test_a_suppressed_value_says_why(banded, area):
    deaths, lives = (np.tile(each * 50_000, (6, 1)) for each in area)
    deaths[1], lives[1] = deaths[1] / 10.001, lives[1] / 10.001
    deaths[2, -1] = 0
    deaths[3, -1], lives[3, -1] = 1, 100
    deaths[4, 3] = np.nan
    deaths[5, 3] = lives[5, 3] = 0
    table = inequality.life_expectancy(banded(deaths, lives))
    assert table["suppressed"].tolist() == [
        "",
        "5,000 person-years or fewer",
        "no death in the open age band",
        "the 95% interval is wider than 20 years",
        "deaths or population are missing at some age",
        "an age band has no population",
    ]
    assert table[["estimate", "lower", "upper"]].iloc[1:].isna().all(axis=None)
    waived = inequality.life_expectancy(banded(deaths, lives), suppress=False)
    assert waived["estimate"].notna().tolist() == [True, True, False, True, False, False]
    for measure in MEASURES.values():
        table = measure(banded(deaths, lives))
        assert table["estimate"].isna().equals(table["suppressed"] != "")


def test_the_chance_of_dying_is_at_most_one(banded, area):
    deaths, lives = (each * 1e5 for each in area)
    deaths[-2] = 0.9 * lives[-2]
    assert inequality.life_expectancy(banded(deaths, lives), ages=[85])["estimate"].item() == 2.5


def test_data_without_an_open_age_get_advice_that_works(men):
    closed = men.select(ages=range(90))
    with pytest.raises(DataError, match="to_age=90"):
        inequality.life_expectancy(closed)
    pd.testing.assert_series_equal(
        *(inequality.life_expectancy(d, to_age=90)["estimate"] for d in (closed, men))
    )
    with pytest.raises(SettingError, match="inside the standard's open band"):
        inequality.standardised_rate(replace(men, widths=np.ones(91)))


def test_wide_bands_are_announced(banded):
    with pytest.warns(pm.DataWarning, match=r"band 65\+ is wider"):
        inequality.life_expectancy(banded([10, 100, 900], [2e4, 5e4, 2e4], np.array([0, 15, 65])))


def test_standards_are_cut_and_merged_by_their_weights(banded):
    data = banded([20, 60, 400], 1e4, np.array([18, 20, 25]))
    expected = np.average([200, 600, 4_000], weights=[2 / 5 * 5_500, 6_000, 72_500])
    assert inequality.standardised_rate(data)["estimate"].item() == pytest.approx(expected)
    own = inequality.standardised_rate(data, standard={"18-24": 1, "25+": 3})
    assert own["estimate"].item() == pytest.approx((400 + 3 * 4_000) / 4)


def test_years_of_life_lost_by_hand(banded):
    data = banded([10, 20, 99], [1e3, 4e3, 1e3], np.array([65, 70, 75]))
    found = inequality.years_of_life_lost(data).iloc[0]
    assert found["years_lost"] == 10 * 7.5 + 20 * 2.5
    assert found["estimate"] == pytest.approx(1e5 * np.average([75 / 1e3, 50 / 4e3], weights=[55, 50]))


def test_attributable_deaths_by_brute_force(both):
    table = inequality.attributable_deaths(both, reference=HIGH, ages=range(75), years=[2018, 2019])
    part = both.select(sex="female", ages=range(75), years=[2018, 2019])
    expected = (part.exposure * part.rates[-1]).sum(axis=(1, 2))
    women = table[table["sex"] == "female"]
    np.testing.assert_allclose(women["expected"], expected)
    np.testing.assert_allclose(women["fraction"], 1 - expected / part.deaths.sum(axis=(1, 2)), atol=1e-12)
    total = inequality.attributable_deaths(
        both, reference=HIGH, ages=range(75), years=[2018, 2019], total=True
    )
    np.testing.assert_allclose(total["estimate"], table.groupby("sex")["estimate"].sum())


@pytest.mark.parametrize("total", [False, True])
def test_the_error_of_attributable_deaths(men, total):
    # Each year is a fresh draw of the same expected deaths.
    means, lives = (np.repeat(each[:, -1:, 60:70], 1_500, axis=1) for each in (men.deaths, men.exposure))
    drawn = np.random.default_rng(0).poisson(means)
    data = replace(men.select(ages=range(60, 70)), deaths=drawn, exposure=lives, years=np.arange(1_500))
    table = inequality.attributable_deaths(data, reference=HIGH, rolling=1, total=total).iloc[:1_500]
    assert table["estimate"].std() == pytest.approx(table["standard_error"].mean(), rel=0.06)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: inequality.life_expectancy(d.to_frame()), "must be MortalityData"),
        (lambda d: inequality.life_expectancy(d, ages=[95]), "No age interval starts at 95"),
        (lambda d: inequality.life_expectancy(d, ages=[70], to_age=70), "to_age must be above"),
        (lambda d: inequality.life_expectancy(d, years=[2030]), "No years 2030"),
        (lambda d: inequality.life_expectancy(d, rolling=20), "no period of 20"),
        (lambda d: inequality.life_expectancy(d, confidence=95), "below 1"),
        (lambda d: inequality.standardised_rate(d, ages=[0, 74]), "without a gap"),
        (lambda d: inequality.standardised_rate(d, standard=[1, 2]), "A list would not say"),
        (lambda d: inequality.standardised_rate(d, standard={40: 1, 60: 1}), "covers only ages 40"),
        (lambda d: inequality.standardised_rate(d, standard={"0-9": 1, "20+": 1}), "do not meet"),
        (lambda d: inequality.standardised_rate(d, standard={0: -1}), "above 0"),
        (lambda d: inequality.years_of_life_lost(d, ages=range(80)), "before age 75"),
        (lambda d: inequality.life_disparity(d.select(ages=range(90))), "end at 89"),
        (lambda d: inequality.modal_age(d.select(ages=range(75))), "from 75 to 89"),
        (lambda d: inequality.attributable_deaths(d, reference="11"), "No group '11'"),
    ],
)
def test_bad_input_is_named(men, call, words):
    with pytest.raises(pm.ProjmortError, match=words):
        call(men)
