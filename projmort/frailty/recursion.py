"""The exact link between a population's rates and the hazard of its members, under gamma frailty.

Arrays have axes (group, year, age). `shape` is k with axes (group, 1, 1). All is in logarithms, since
exp(H/k) can be vast, and "strain" is ln(s h), which is free of the scale s.
"""

import numpy as np

from projmort._arrays import Floats


def older(hazards: Floats) -> Floats:
    """What each cohort has behind it a year later, at the next age. New cohorts have nothing."""
    return np.concatenate([np.zeros_like(hazards[..., :1]), hazards[..., :-1]], axis=-1)


def stationary(rates: Floats) -> Floats:
    """H at each age, had these rates always held."""
    return older(np.cumsum(rates, axis=-1))


def behind(rates: Floats, first: Floats) -> Floats:
    """H, the sum of the cohort's earlier rates, in every cell, from its value in the first year."""
    hazards = np.empty_like(rates)
    hazards[:, 0] = first
    for year in range(1, rates.shape[1]):
        hazards[:, year] = older(hazards[:, year - 1] + rates[:, year - 1])
    return hazards


def strain_from(rates: Floats, hazards: Floats, shape: Floats) -> Floats:
    """s h = exp(H/k) (exp(m/k) - 1)."""
    strain: Floats = (hazards + rates) / shape + np.log(-np.expm1(-rates / shape))
    return strain


def rates_from(strain: Floats, first: Floats, shape: Floats) -> Floats:
    """m = k ln(1 + s h / (1 + s G)), in which 1 + s G = exp(H/k). `first` is H in the first year."""
    rates, hazards = np.empty_like(strain), first
    for year in range(strain.shape[1]):
        rates[:, year] = shape[:, 0] * np.logaddexp(0.0, strain[:, year] - hazards / shape[:, 0])
        hazards = older(hazards + rates[:, year])
    return np.maximum(rates, 1e-300)
