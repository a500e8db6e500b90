from dataclasses import replace

import numpy as np
import pytest

import projmort as pm
from projmort.errors import SettingError


def test_a_fits_period_table_is_the_projections_for_that_year(projection):
    table = projection.fit.life_table(year=2010, group=5)
    closed_alike = pm.simulate(projection.fit, horizon=1, paths=1, seed=1, closure="kannisto")
    np.testing.assert_allclose(table.ex, closed_alike.life_table(year=2010, group=5).ex, rtol=1e-10)
    assert all(word in repr(table) for word in ("synthetic", "fitted", "kannisto"))


def test_a_living_cohort_stops_with_the_data_and_says_so(projection):
    table = projection.fit.life_table(cohort=1945, group=5)
    whole = projection.life_table(year=2005, age=60, group=5, basis="cohort")
    np.testing.assert_allclose(table.mx, whole.mx[:15], rtol=1e-10)
    with pytest.raises(SettingError, match="still alive"):
        table.life_expectancy(60)


def test_an_empty_cell_takes_its_fitted_rate(three_groups):
    exposure, deaths = three_groups.exposure.copy(), three_groups.deaths.copy()
    exposure[1, -1, 5] = deaths[1, -1, 5] = np.nan
    fit = pm.fit(replace(three_groups, exposure=exposure, deaths=deaths), "lee-carter")
    expected = fit.to_frame().query("group == '5' and year == 2019")["rate"]
    np.testing.assert_allclose(fit.life_table(group=5, closure=None).mx, expected, equal_nan=False)
