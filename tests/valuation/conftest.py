import numpy as np
import pytest

import projmort as pm


@pytest.fixture(scope="session")
def three_groups():
    data = pm.datasets.synthetic_deciles()
    return data.select(ages=range(60, 90), groups=[data.groups[0], "5", data.groups[-1]])


@pytest.fixture(scope="session")
def projection(three_groups):
    return pm.simulate(pm.fit(three_groups), horizon=6, paths=40, seed=3)


@pytest.fixture(scope="session")
def rates(projection):
    """The same paths, followed for longer, with axes (path, group, year from 2001, age from 60)."""
    longer = pm.simulate(projection.fit, horizon=70, paths=40, seed=3)
    return np.exp(longer.log_rate(ages=range(60, 121), years=range(2001, 2090)).paths())
