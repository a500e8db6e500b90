"""Years that are out of line or mistyped, and settings that must not hang on accidents."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.simulation.result import Projection
from tests import known

YEARS = np.arange(1970, 2005)
TREND = -0.02 * (YEARS - 1970) + 0.004 * (-1.0) ** YEARS


def population(level, years=YEARS):
    means = 2e5 * np.exp(-5 + 0.1 * np.arange(8) + level[:, None])
    return replace(known.container(np.random.default_rng(1).poisson(means)[None], 2e5), years=years)


def said(data, weights=None, about="pandemic"):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pm.simulate(pm.fit(data, "lee-carter", weights=weights), horizon=2, paths=20, seed=1)
    return [each.message for each in caught if about in str(each.message)]


@pytest.mark.parametrize(
    "weights", [{1995: 0.5}, {2003: 0.5}, np.ones((35, 8)), pd.Series({61: 0.5}).rename_axis("age")]
)
def test_other_weights_do_not_silence_a_shock(weights):
    assert "2003" in str(said(population(TREND + 0.15 * (YEARS >= 2003)), weights)[0])


def test_each_piece_of_a_shocks_advice_silences_it():
    data = population(TREND + 0.15 * (YEARS >= 2003))
    advice = [part.value for part in said(data)[0].args[0].parts if getattr(part, "name", "") == "weights"]
    assert advice == [{2003: 0, 2004: 0}, {2003: 1}]
    assert not any(said(data, weights) for weights in advice)


@pytest.mark.parametrize("departures", [{2003: 0.06, 2004: -0.03}, {2004: -0.12}, {2003: -0.1}])
def test_a_fall_or_the_return_from_one_is_no_pandemic(departures):
    assert not said(population(TREND + np.array([departures.get(year, 0) for year in YEARS])))


@pytest.mark.parametrize(("rise", "shock"), [(0.1, False), (0.3, True)])
def test_a_shock_is_scaled_to_the_spacing_of_the_years(rise, shock):
    years = np.arange(1960, 2010, 5)
    assert bool(said(population(-0.02 * (years - 1960) + rise * (years == 2005), years))) is shock


def test_a_mistyped_year_in_the_weights_is_named():
    with pytest.warns(pm.DataWarning, match="not in the data: it has 2202"):
        pm.fit(population(TREND), "lee-carter", weights={2002: 0, 2202: 0})


@pytest.mark.parametrize(("year", "rows"), [(2109, 1), (2006, 0), (1870, 1), (2109, 8)])
def test_a_stray_year_is_named_when_the_data_are_read(year, rows):
    frame = (
        pm.datasets.synthetic_deciles()
        .select(ages=range(60, 68), years=range(2001, 2005 if not rows else 2020))
        .to_frame()
    )
    frame = frame.query("group == '2'") if rows else frame
    frame.loc[frame.index[-max(rows, 1) :], "year"] = year
    with pytest.warns(pm.DataWarning, match=f"Stray year {year}"):
        data = pm.MortalityData.from_frame(frame)
    assert [finding.kind for finding in data.check().warnings].count("stray year") == 1


def test_a_stray_year_is_no_pandemic():
    data = population(TREND, np.append(YEARS[:-1], 2109))
    assert said(data, about="Stray year 2109")
    assert not said(data)


def test_the_order_of_the_terms_does_not_change_the_spread():
    data = pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9])
    terms = pm.model("m1", random=["period"]).terms
    projections = [
        pm.simulate(pm.fit(data, pm.Model(each)), horizon=30, paths=4000, seed=1)
        for each in (terms, terms[::-1])
    ]
    spreads = [each.life_expectancy(ages=[65], years=[2049], to_age=90).std() for each in projections]
    np.testing.assert_allclose(*spreads, rtol=0.06)
    assert [each._settings.level_effects for each in projections] == [("period",)] * 2


def test_a_reference_that_is_not_used_changes_nothing():
    data = population(TREND)
    fit, options = pm.fit(data, "lee-carter"), {"horizon": 3, "paths": 20, "seed": 1, "lookback": 20}
    with pytest.warns(pm.ProjectionWarning, match="not used"):
        referred = pm.simulate(fit, reference=data, **options)
    assert not referred.settings["changing_drift"]
    np.testing.assert_array_equal(referred.log_rate().paths(), pm.simulate(fit, **options).log_rate().paths())


def test_a_long_history_by_windows_agrees_with_the_exact_posterior():
    generator = np.random.default_rng(2)
    rates = known.log_rates(generator, 1, 100, 5, drift=-0.01)
    fit = pm.fit(
        known.container(known.deaths(generator, 1e5 * np.exp(rates)), 1e5),
        pm.model("apc", cohort="none", random=["period"]),
    )
    quick = pm.simulate(fit, horizon=30, paths=2000, seed=1)
    exact = Projection(fit, replace(quick._settings, exact_work=np.inf))
    found, right = (
        each.log_rate(ages=[62], years=each.years[-1:]).quantiles().to_numpy()[0] for each in (quick, exact)
    )
    assert 0 < np.abs(found - right).max() < 0.05 * np.ptp(right)


def test_a_default_that_was_cut_down_says_so():
    with pytest.warns(pm.DataWarning):
        assert pm.fit(known.rough(exposure=300.0)).model.name.startswith("default (cut down: one trend")
