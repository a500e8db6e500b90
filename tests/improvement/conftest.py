import pytest

import projmort as pm


@pytest.fixture(scope="session")
def uk(real_data):
    folder = real_data / "hmd"
    data = pm.read(folder / "UK.Deaths_1x1.txt", exposure=folder / "UK.Exposures_1x1.txt", sex="male")
    return data.select(ages=range(103), years=range(1960, 2017))


@pytest.fixture(scope="session")
def deciles(real_data):
    return pm.read(real_data / "england-imd/deciles.csv", sex="male", open_top=True).select(
        ages=range(40, 90)
    )


@pytest.fixture(scope="session")
def small():
    """One synthetic population, small enough for dense algebra."""
    return pm.datasets.synthetic_deciles().total().select(ages=range(60, 72))


@pytest.fixture(scope="session")
def groups():
    return pm.datasets.synthetic_deciles().select(ages=range(60, 80), groups=[2, 5, 9])
