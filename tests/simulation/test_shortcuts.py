import numpy as np
import pytest

import projmort as pm


@pytest.fixture(scope="module")
def projection():
    data = pm.datasets.synthetic_deciles().select(ages=range(75, 90), groups=[2, 9])
    return pm.simulate(pm.fit(data), horizon=2, paths=30, seed=1)


@pytest.mark.parametrize("method", ["log_rate", "life_expectancy"])
def test_past_years_are_the_same_alone_as_beside_projected_ones(projection, method):
    alone, beside = (
        getattr(projection, method)(ages=[80, 95], years=range(2017, end)).paths() for end in (2020, 2022)
    )
    np.testing.assert_allclose(alone, beside[:, :, :3], rtol=1e-12)


def test_a_forgotten_group_gets_the_same_paths_again(projection):
    before = projection.log_rate().paths()
    projection._rates.forget(0)
    np.testing.assert_array_equal(projection.log_rate().paths(), before)
