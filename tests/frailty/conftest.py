from types import SimpleNamespace

import numpy as np
import pytest

import projmort as pm


@pytest.fixture(scope="session")
def known():
    """Rates from the gamma's Laplace transform, for hazards that are steady to 2000 and then fall 2% a year."""
    shape, scale, ages, years = 2.0, 3.0, np.arange(60, 100), np.arange(2000, 2060)
    ageing, levels = 0.002 * np.exp(0.11 * (ages - 60)), np.array([1.0, 0.6])
    rates = np.empty((2, len(years), len(ages)))
    for row, year in enumerate(years):
        for column in range(len(ages)):
            lived = ageing[: column + 1] * np.exp(
                -0.02 * np.maximum(year - 2000 - np.arange(column, -1, -1), 0)
            )
            before, after = ((1 + scale * levels * part.sum()) ** -shape for part in (lived[:-1], lived))
            rates[:, row, column] = np.log(before / after)
    whole = pm.MortalityData(
        deaths=1e4 * rates,
        exposure=np.full(rates.shape, 1e4),
        groups=("a", "b"),
        years=years,
        ages=ages,
        widths=np.ones(len(ages)),
        synthetic=True,
    )
    model = pm.frailty.fit(whole, shape=shape, scale=scale, ageing=ageing, base_year=2019)
    return SimpleNamespace(whole=whole, model=model, ageing=ageing, levels=levels, future=rates[:, 20:])
