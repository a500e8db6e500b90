import numpy as np
import pytest

import projmort as pm


@pytest.fixture(scope="session")
def experience():
    """Makes data from rates with axes ([group, year,] age): Poisson deaths if given a seed, else expected ones."""

    def make(rates, ages, exposure=1e5, seed=None):
        rates = np.array(rates, ndmin=3)
        exposure = np.broadcast_to(exposure, rates.shape)
        expected = rates * exposure
        return pm.MortalityData(
            deaths=expected if seed is None else np.random.default_rng(seed).poisson(expected),
            exposure=exposure,
            groups=tuple(range(1, len(rates) + 1)),
            years=2000 + np.arange(rates.shape[1]),
            ages=np.array(ages),
            widths=np.r_[np.diff(ages), ages[-1] - ages[-2]],
        )

    return make


@pytest.fixture(scope="session")
def deciles():
    return pm.datasets.synthetic_deciles()
