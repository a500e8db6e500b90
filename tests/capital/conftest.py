import numpy as np
import pandas as pd
import pytest

import projmort as pm


@pytest.fixture(scope="package")
def projection():
    data = pm.datasets.synthetic_deciles("both").select(
        ages=range(65, 90), groups=[2, 9], years=range(2006, 2020)
    )
    return pm.simulate(pm.fit(data), paths=2000, seed=1)


@pytest.fixture(scope="package")
def members():
    random = np.random.default_rng(0)
    columns = {"group": random.choice([2, 9], 200), "sex": random.choice(["male", "female"], 200)}
    return pd.DataFrame(
        {**columns, "age": random.integers(65, 90, 200), "amount": random.lognormal(8, 1, 200)}
    )


@pytest.fixture(scope="package")
def risk(projection, members):
    return pm.capital.one_year(projection, members, interest=0.03, scenarios=2000, checks=2)
