import numpy as np
import pytest

import projmort as pm


@pytest.fixture(scope="session")
def gompertz():
    """Make a table from age 50 to 120."""

    def table(level=1.0, sex=None, year=2015):
        ages = np.arange(50, 121)
        rates = level * np.minimum(0.01 * np.exp(0.1 * (ages - 65)), 0.7)
        return pm.LifeTable.from_rates(rates, ages=ages, sex=sex, label="Gompertz", settings={"year": year})

    return table


@pytest.fixture(scope="session")
def expectancy():
    """The curtate cohort expectation plus a half, worked out from q alone."""

    def of(basis, age, year, group=None):
        steps = np.arange(121 - age)
        return np.cumprod(1 - basis.q(age=age + steps, year=year + steps, group=group)).sum() + 0.5

    return of
