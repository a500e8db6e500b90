import warnings
from dataclasses import replace

import numpy as np
import pytest

import projmort as pm

BANDS = np.array([0, 1, *range(5, 91, 5)])


@pytest.fixture(scope="session")
def both():
    return pm.datasets.synthetic_deciles("both")


@pytest.fixture(scope="session")
def men(both):
    return both.select(sex="male")


@pytest.fixture(scope="session")
def england(real_data):
    with warnings.catch_warnings(action="ignore", category=pm.DataWarning):
        return pm.read(real_data / "england-imd/deciles.csv", sex="both")


@pytest.fixture(scope="session")
def banded(men):
    """Makes one year's data from arrays by group and band. The last band is open."""

    def make(deaths, exposure, ages=BANDS):
        deaths, exposure = np.broadcast_arrays(np.atleast_2d(deaths), exposure)
        return replace(
            men,
            deaths=deaths[:, None],
            exposure=exposure[:, None],
            groups=tuple(range(len(deaths))),
            years=[2019],
            ages=ages,
            widths=np.append(np.diff(ages), np.inf),
        )

    return make


@pytest.fixture(scope="session")
def area(men):
    """The expected deaths and the population, by band, of one person-year."""
    deaths, lives = (
        np.add.reduceat(each[:, -5:].sum(axis=(0, 1)), BANDS) for each in (men.deaths, men.exposure)
    )
    return deaths / lives.sum(), lives / lives.sum()


@pytest.fixture(scope="session")
def projection(men):
    data = men.select(ages=range(60, 90), groups=["1 most deprived", "5", "10 least deprived"])
    return pm.simulate(pm.fit(data, "m1"), horizon=25, paths=40, seed=1)
