"""Estimate the priors of a changing drift from five countries' mortality in 1950-2009 (docs/uncertainty.md)."""

from itertools import product

import numpy as np
from scipy.special import logsumexp

import projmort as pm
from projmort.timeseries import posterior
from projmort.timeseries.process import covariance

from .populations import CHOOSING, country

RHOS, PERSISTENCES = np.linspace(-0.88, 0.88, 12), (0.8, 0.9, 0.95, 0.98)
SHARES = np.geomspace(0.02, 20, 21)
MEDIANS = (0.001, 0.002, 0.003, 0.004, 0.005, 0.006, 0.008, 0.012)
SMOOTH_COHORTS = pm.Process(order=1, differences=1)
MODEL = pm.model(
    "m1", cohort="group", random=["period", "cohort"], dispersion="C(age)", cohort_process=SMOOTH_COHORTS
)


def read(name, sex):
    return country(name, sex).select(ages=range(40, 90), years=range(1950, 2010))


def likelihood(fit, name):
    """On axes (persistence, rho, share, volatility), with the volatilities in log rate."""
    series = next(each for each in fit._effects.series if each.name == name)
    scale = np.sqrt(fit.variances[name])
    steps, noise = posterior.unshrunk(series, fit._effects.marginal(series.vector), np.diff(series.values))
    size = steps.shape[1]
    among = [
        covariance([rho], size) + share**2 * covariance([kept], size) * (1 - kept**2)
        for kept, rho, share in product(PERSISTENCES, RHOS, SHARES)
    ]
    heights = posterior.likelihood(np.array(among), np.ones(size), steps / scale, noise / scale**2)
    reach = fit.data.ages.std() if "2" in name else 1.0
    return heights.reshape(
        len(PERSISTENCES), len(RHOS), len(SHARES), -1
    ), scale * reach * posterior.VOLATILITIES


def report(role, surfaces):
    # Modes under a flat prior on the volatility: the likelihood alone often peaks at none.
    peaks = [
        np.unravel_index((heights + np.log(sizes)).argmax(), heights.shape) for heights, sizes in surfaces
    ]
    sizes = np.log([volatilities[peak[3]] for peak, (_, volatilities) in zip(peaks, surfaces, strict=True)])
    rhos = RHOS[[peak[1] for peak in peaks]]
    print(
        f"{role}: innovations {np.exp(sizes.mean()):.4f} (log spread {sizes.std():.2f}), "
        f"rho {rhos.mean():.2f} (spread {rhos.std():.2f})"
    )
    of_rho = -(((RHOS + 0.4) / 0.3) ** 2)[:, None, None] / 2
    for number, kept in enumerate(PERSISTENCES):
        totals = dict.fromkeys(MEDIANS, 0.0)
        for median, (heights, volatilities) in product(MEDIANS, surfaces):
            of_slow = -((np.log(np.outer(SHARES, volatilities) / median) / 0.5) ** 2) / 2
            totals[median] += logsumexp(heights[number] + of_rho + of_slow - logsumexp(of_slow, axis=0))
        best = max(totals, key=totals.get)
        print(f"  persistence {kept}: slow part {best}, log marginal likelihood {totals[best]:.1f}")
    print(f"  no slow part: {sum(logsumexp(heights[0, :, :1] + of_rho) for heights, _ in surfaces):.1f}")


if __name__ == "__main__":
    countries = [{sex: read(name, sex) for sex in ("male", "female")} for name in CHOOSING]
    singles = [pm.fit(data, MODEL) for sexes in countries for data in sexes.values()]
    pairs = [pm.fit(pm.MortalityData.combine(sexes), MODEL) for sexes in countries]
    report("level", [likelihood(fit, "period") for fit in singles])
    report("shape", [likelihood(fit, "period_2") for fit in singles])
    report(
        "deviation", [likelihood(fit, name) for fit in pairs for name in ("period_group", "period_2_group")]
    )
