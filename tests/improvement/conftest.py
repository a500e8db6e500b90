import pytest

import projmort as pm
from tests import published


@pytest.fixture(scope="session")
def uk(real_data):
    return published.country(real_data).select(ages=range(103), years=range(1960, 2017))


@pytest.fixture(scope="session")
def deciles(real_data):
    return published.deciles(real_data).select(ages=range(40, 90))


@pytest.fixture(scope="session")
def small():
    """One synthetic population, small enough for dense algebra."""
    return pm.datasets.synthetic_deciles().total().select(ages=range(60, 72))


@pytest.fixture(scope="session")
def groups():
    return pm.datasets.synthetic_deciles().select(ages=range(60, 80), groups=[2, 5, 9])
