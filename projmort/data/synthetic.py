"""Synthetic data from a known model, generated in code."""

import numpy as np

from projmort._arrays import Floats, choice, count
from projmort.data.mortality_data import MortalityData
from projmort.data.regrouping import both_sexes

GROUPS = ("1 most deprived", *map(str, range(2, 10)), "10 least deprived")
YEARS = np.arange(2001, 2020)
_OPEN_AGE = 90
# Lives are followed to 110, and those over 90 then summed into the open interval.
_AGES = np.arange(111)
# The senescent rate at 65 in 2010, its slope by age, and the height of the young adult hump.
_LEVELS = {"male": (0.0125, 0.105, 4e-4), "female": (0.008, 0.11, 1e-4)}
_DRIFT, _COMMON_SHOCK, _GROUP_SHOCK = -0.02, 0.02, 0.004
_DISPERSION = 1.5


def _base_log_rates(sex: str) -> Floats:
    """Log rates in 2010, by group and age."""
    at_65, slope, hump = _LEVELS[sex]
    odds = at_65 * np.exp(slope * (_AGES - 65))
    young = 0.004 * np.exp(-2.5 * _AGES) + 1e-4 + hump / (1 + np.exp(-(_AGES - 18) / 2))
    rank = np.linspace(0.5, -0.5, len(GROUPS)) + 0.15 * (np.linspace(1, -1, len(GROUPS)) ** 2 - 0.4)
    gradient = np.interp(_AGES, [0, 20, 45, 65, 90, 110], [0.7, 0.6, 1.2, 0.9, 0.25, 0.0])
    log_rates: Floats = np.log(young + odds / (1 + odds)) + rank[:, None] * gradient
    return log_rates


def _exposure(base: Floats) -> Floats:
    """Survivors of cohorts of about 33,000, with a slow wave in their size."""
    alive = np.exp(-1.3 * (np.cumsum(np.exp(base), axis=1) - np.exp(base) / 2))
    born = YEARS[:, None] - _AGES
    size = np.interp(born, [1900, 1950], [16_000, 33_000]) * (1 + 0.08 * np.cos((born - 1965) * np.pi / 12))
    lives: Floats = np.round(alive[:, None, :] * size)
    return lives


def true_rates(sex: str, seed: int = 0) -> Floats:
    """The rates that deaths are drawn from, by group, year and age from 0 to 110."""
    # The sexes of one seed live through the same years, so they share the period index.
    years = np.random.default_rng(seed).spawn(1)[0]
    steps = (
        np.linspace(_DRIFT + 0.003, _DRIFT - 0.003, len(GROUPS))[:, None]
        + years.normal(0, _COMMON_SHOCK, len(YEARS))
        + years.normal(0, _GROUP_SHOCK, (len(GROUPS), len(YEARS)))
    )
    period = np.cumsum(steps, axis=1)
    period -= period[:, YEARS == 2010]
    response = np.interp(_AGES, [75, 90, 110], [1.0, 0.5, 0.0])
    rates: Floats = np.exp(_base_log_rates(sex)[:, None, :] + period[:, :, None] * response)
    return rates


def synthetic_deciles(sex: str = "male", seed: int = 0) -> MortalityData:
    """England-like deprivation deciles: ages 0 to 90+, years 2001 to 2019. No real data go into them.

    log m = a(group, age) + b(age) k(group, year). b is one up to age 75 and falls to 0.5 at 90. k is a random
    walk with drift -0.02, shocks of 0.02 shared by all groups and of 0.004 for each. The drift runs from
    -0.017 in the most deprived decile to -0.023 in the least. Deaths have 1.5 times the Poisson variance.

    Parameters
    ----------
    sex : {"male", "female", "total", "both"}
        "total" sums the sexes, and "both" keeps them apart. The sexes of one seed share k.
    seed : int
        Picks the period index and the deaths.

    Returns
    -------
    MortalityData
        Marked as synthetic. The groups run from "1 most deprived" to "10 least deprived".

    Raises
    ------
    SettingError
        If `sex` is none of these, or `seed` is not a whole number from 0.

    Examples
    --------
    >>> import projmort as pm
    >>> len(pm.datasets.synthetic_deciles("both").groups)
    20
    """
    choice("sex", sex, ["male", "female", "total", "both"])
    if sex == "both":
        return both_sexes(synthetic_deciles("male", seed), synthetic_deciles("female", seed))
    seed = count("seed", seed, 0)
    deaths, exposure = np.zeros((2, len(GROUPS), len(YEARS), len(_AGES)))
    _, *streams = np.random.default_rng(seed).spawn(3)
    for name, stream in zip(_LEVELS, streams, strict=True):
        if sex in (name, "total"):
            lives = _exposure(_base_log_rates(name))
            expected = lives * true_rates(name, seed)
            deaths += stream.poisson(stream.gamma(expected / (_DISPERSION - 1), _DISPERSION - 1))
            exposure += lives
    starts = np.arange(_OPEN_AGE + 1)
    return MortalityData(
        deaths=np.add.reduceat(deaths, starts, axis=2),
        exposure=np.add.reduceat(exposure, starts, axis=2),
        groups=GROUPS,
        years=YEARS,
        ages=starts,
        widths=np.append(np.ones(_OPEN_AGE), np.inf),
        sex=sex,
        synthetic=True,
        notes=(f"Synthetic data from a known model (seed {seed}): they describe no real population.",),
    )
