"""Data simulated from known parameters, with nothing taken from the package but its container."""

import numpy as np

import projmort as pm


def container(deaths, exposure, first_year=2000, first_age=60):
    groups, years, ages = np.shape(deaths)
    return pm.MortalityData(
        deaths=deaths,
        exposure=np.broadcast_to(exposure, np.shape(deaths)),
        groups=tuple(range(1, groups + 1)),
        years=first_year + np.arange(years),
        ages=first_age + np.arange(ages),
        widths=np.ones(ages),
        synthetic=True,
    )


def autoregression(generator, shape, rho, sd):
    """Stationary along the last axis."""
    values = generator.normal(0, sd, shape)
    values[..., 0] /= np.sqrt(1 - rho**2)
    for step in range(1, values.shape[-1]):
        values[..., step] += rho * values[..., step - 1]
    return values


def log_rates(
    generator, groups, years, ages, *, rho=-0.3, sd=0.02, group_sd=0.006, drift=-0.02, spread=0.002
):
    """Gompertz ages, a common ARI(1,1) index, and for each group a random walk about it with its own drift."""
    common = np.cumsum(drift + autoregression(generator, years, rho, sd))
    gradient = np.linspace(1, -1, groups)[:, None] * (groups > 1)
    own = np.cumsum(spread * gradient + generator.normal(0, group_sd, (groups, years)), axis=1) * (groups > 1)
    return -4.5 + 0.1 * np.arange(ages) + (0.2 * gradient + common + own)[..., None]


def deaths(generator, means, dispersion=1.0):
    return dispersion * generator.poisson(means / dispersion)


def rough(seed=0, groups=3, years=12, ages=10, exposure=20_000.0):
    """Data in which every kind of term has something to find."""
    generator = np.random.default_rng(seed)
    base = log_rates(generator, groups, years, ages, sd=0.04)
    age, year = np.linspace(-1, 1, ages), np.arange(years)[:, None]
    base += 0.02 * year * (age + 0.8 * age**2) + generator.normal(0, 0.05, (groups, years, 1)) * np.cos(
        2 * age + 1
    )
    base += generator.normal(0, 0.02, years + ages)[year - np.arange(ages) + ages]
    return container(deaths(generator, exposure * np.exp(base)), exposure)
