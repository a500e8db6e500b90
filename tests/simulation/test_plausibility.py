"""Long projections stay believable, or say that they do not."""

from dataclasses import replace

import numpy as np
import pytest

import projmort as pm
from tests import known
from tests.published import country, deciles


def far_median(data, model=None):
    projection = pm.simulate(pm.fit(data, model), paths=400, seed=1)
    return projection.life_expectancy(ages=[65], years=projection.years[-1:]).quantiles([0.5]).iloc[0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("name", ["UK", "SWE", "DNK"])
def test_the_default_hardly_depends_on_the_youngest_age_and_stays_near_lee_carter(real_data, name, sex):
    data = country(real_data, name, sex).select(years=range(1970, 2016))
    medians = [far_median(data.select(ages=range(first, 90))) for first in (0, 40, 60)]
    assert np.ptp(medians) < 2
    assert medians == pytest.approx([far_median(data.select(ages=range(40, 90)), "lee-carter")] * 3, abs=4)


@pytest.mark.filterwarnings("error")
def test_the_deciles_project_alike_from_all_ages_and_from_adult_ones(real_data):
    data = deciles(real_data)
    assert far_median(data.select(ages=range(90))) == pytest.approx(
        far_median(data.select(ages=range(40, 90))), abs=1.5
    )


def test_a_trend_that_only_the_past_cancels_is_pointed_out(real_data):
    data = country(real_data, "DNK").select(ages=range(40, 90), years=range(1970, 2016))
    smooth = pm.Process(order=1, differences=1)
    model = pm.model("plat", random=["period", "cohort"], cohort_process=smooth, dispersion="C(age)")
    with pytest.warns(pm.ProjectionWarning, match="In the long run plat improves by"):
        pm.simulate(pm.fit(data, model), paths=200, seed=1)


@pytest.fixture(scope="module")
def scheme():
    generator = np.random.default_rng(1)
    data = known.container(known.deaths(generator, 15 * np.exp(known.log_rates(generator, 1, 10, 35))), 15)
    with pytest.warns(pm.DataWarning):
        return pm.fit(data)


def test_a_small_scheme_gets_believable_lifetimes_or_is_told_that_its_trend_is_unknown(scheme):
    outcome = pm.simulate(scheme, paths=500, seed=1).life_expectancy(ages=[65], years=[2059])
    assert outcome.quantiles([0.95]).iloc[0, 0] < 50
    tilting = pm.fit(scheme.data, pm.model("m1", random=["age", "period"]))
    with pytest.warns(pm.ProjectionWarning, match="say little of the trend.*reference="):
        pm.simulate(tilting, paths=200, seed=1)


def test_an_observed_jump_off_from_empty_cells_is_pointed_out(scheme):
    with pytest.warns(pm.ProjectionWarning, match="overstates mortality"):
        pm.simulate(scheme, horizon=1, paths=200, seed=1, jump_off="observed")


def test_years_that_fixed_periods_must_drop_are_named():
    data = known.rough()
    exposure = data.exposure.copy()
    exposure[0, -3:] = np.nan
    gapped = replace(data, exposure=exposure)
    with pytest.warns(pm.ProjectionWarning, match="no data in 2009-2011"):
        assert pm.simulate(pm.fit(gapped, "m1"), horizon=2, paths=10).settings["jump_off_year"] == 2008
    assert pm.simulate(pm.fit(gapped), horizon=2, paths=10).settings["jump_off_year"] == 2011


def test_a_base_table_of_the_other_sex_is_pointed_out():
    data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    table = pm.LifeTable.from_data(replace(data, sex="female"), year=2019)
    with pytest.warns(pm.ProjectionWarning, match="base table is female"):
        pm.simulate(pm.fit(data, "m1"), horizon=2, paths=10).basis(base=table.close(), base_year=2019)
