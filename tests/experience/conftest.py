import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.data.synthetic_scheme import synthetic_records

AGES = np.arange(121)


@pytest.fixture(scope="session")
def gompertz():
    """Make a table whose force at each whole age is level * exp(0.1 (age - 70)), up to 1."""

    def table(level, first=0):
        force = np.minimum(level * np.exp(0.1 * (AGES - 70)), 1.0)
        cells = pd.DataFrame({"age": AGES, "year": 2015, "deaths": 1e6 * force, "exposure": 1e6})
        return pm.LifeTable.from_data(pm.MortalityData.from_frame(cells[first:], open_top=True))

    return table


@pytest.fixture(scope="session")
def basis(gompertz):
    return pm.bases.from_table({"female": gompertz(0.012), "male": gompertz(0.02)})


@pytest.fixture(scope="session")
def records():
    return synthetic_records(4000)


@pytest.fixture(scope="session")
def study(records):
    return pm.experience.study(records, start="2012-01-01", end="2019-12-31")
