"""Which cells are fitted, and what happens when they are few, banded or missing."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import projmort as pm
from projmort.models.catalogue import CATALOGUE
from tests import known

DATA = known.rough()


def test_weights_in_any_form_give_the_same_fit():
    array = np.ones(DATA.deaths.shape)
    array[:, 3] = 0.25
    forms = [
        {2003: 0.25},
        pd.Series({2003: 0.25}).rename_axis("year"),
        pd.DataFrame({"year": [2003], "w": [0.25]}),
        array[0],
    ]
    expected = pm.fit(DATA, "m3", weights=array).loglik
    assert expected != pm.fit(DATA, "m3").loglik
    assert [pm.fit(DATA, "m3", weights=form).loglik for form in forms] == [expected] * 4


def test_clip_is_a_weight_of_zero_on_the_outer_cohorts():
    outer = pd.Series(0.0, index=pd.Index([1931, 1932, 1950, 1951], name="cohort"))
    clipped = pm.fit(DATA, "apc", clip=2)
    assert clipped.loglik == pm.fit(DATA, "apc", weights=outer).loglik
    assert list(clipped.effects["cohort"].index) == list(range(1933, 1950))
    assert clipped.to_frame().rate.isna().sum() == 3 * 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {2003: -1}}, "negative"),
        ({"weights": {2003: np.nan}}, "finite"),
        ({"weights": np.ones(10)}, "shape"),
        ({"weights": pd.Series([1.0])}, "indexed by"),
        ({"weights": 0}, "No cell"),
        ({"offset": "high"}, "numbers"),
        ({"clip": -1}, "clip"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(pm.ProjmortError, match=message):
        pm.fit(DATA, "m1", **options)


def test_weights_for_years_that_are_not_there_are_pointed_out():
    with pytest.warns(pm.DataWarning, match="none of the cells"):
        pm.fit(DATA, "m1", weights={2020: 0})


def test_an_open_age_is_never_fitted():
    with pytest.warns(pm.DataWarning, match=r"69\+"):
        fit = pm.fit(replace(DATA, widths=[*[1] * 9, np.inf]), "m1")
    assert fit.loglik == pm.fit(DATA.select(ages=range(60, 69)), "m1").loglik


def test_a_missing_year_still_counts_as_time():
    gapped = pm.fit(
        DATA.select(years=[*range(2000, 2004), *range(2007, 2012)]), pm.model("apc", cohort="none")
    )
    index = gapped.effects["period"].mean(axis=1)
    assert gapped.dynamics["period"].drift == pytest.approx((index[2011] - index[2000]) / 11)
    assert "2004-2006" in gapped.notes[0]


def test_a_gap_in_the_ages_is_refused():
    with pytest.raises(pm.ProjmortError, match="gap after 61"):
        pm.fit(DATA.select(ages=[60, 61, 65, 66]), "m1")


def test_bands_give_the_life_expectancy_of_single_ages():
    single = pm.datasets.synthetic_deciles().select(ages=range(40, 90), groups=["5"])
    deaths, exposure = (each.reshape(1, -1, 10, 5).sum(axis=-1) for each in (single.deaths, single.exposure))
    banded = replace(single, deaths=deaths, exposure=exposure, ages=single.ages[::5], widths=np.full(10, 5.0))
    assert list(banded.select(ages=range(60, 70)).ages) == [60, 65]
    with pytest.raises(pm.ProjmortError, match="cut the band 65-69"):
        banded.select(ages=range(60, 68))
    with pytest.warns(pm.DataWarning, match="no cohort effect"):
        projections = [pm.simulate(pm.fit(data), horizon=1, paths=500, seed=1) for data in (single, banded)]
    first, second = (each.life_expectancy(ages=[65]).mean().item() for each in projections)
    assert second == pytest.approx(first, abs=0.2)
    with pytest.raises(pm.ProjmortError, match="ungroup"):
        pm.fit(banded, "apc")


def test_a_scheme_with_mostly_empty_cells_is_smoothed():
    generator = np.random.default_rng(3)
    truth = known.log_rates(generator, 2, 12, 35)
    exposure = np.where(generator.random(truth.shape) < 0.3, 0.0, 8.0)
    data = known.container(known.deaths(generator, exposure * np.exp(truth)), exposure)
    assert np.mean(data.deaths == 0) > 0.6
    with pytest.warns(pm.DataWarning, match="smooths over age"):
        fit = pm.fit(data)
    bands = pm.simulate(fit, horizon=1, paths=1000, seed=1).log_rate().quantiles([0.025, 0.975])
    assert fit.converged
    assert np.mean((bands[0.025] < truth[:, -1].ravel()) & (truth[:, -1].ravel() < bands[0.975])) > 0.8


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_any_small_data_gives_finite_quantiles_or_a_clear_error(seed):
    generator = np.random.default_rng(seed)
    shape = (
        generator.choice([1, 2, 3]),
        generator.choice([1, 2, 4, 6, 9, 14]),
        generator.choice([1, 2, 3, 8, 20]),
    )
    exposure = generator.choice([3.0, 60.0, 1e6]) * (
        generator.random(shape) > generator.choice([0, 0.1, 0.6])
    )
    data = known.container(
        known.deaths(generator, exposure * np.exp(known.log_rates(generator, *shape))), exposure
    )
    model = generator.choice([None] * 10 + sorted(CATALOGUE))
    if model is not None and generator.random() < 0.4:
        model = pm.model(model, random=["age", "period"], dispersion="C(age)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.ProjmortWarning)
        try:
            fit = pm.fit(data, model, max_iterations=40)
            assert fit.summary() and len(fit.to_frame()) and fit.effects and fit.standard_errors
            projection = pm.simulate(fit, horizon=30, paths=50, seed=1)
            quantiles = projection.life_expectancy(ages=[60]).quantiles()
        except pm.ProjmortError:
            return
    assert np.isfinite(quantiles.to_numpy()).all()
