"""Shock years: their excess mortality shows in those years' rates, and shapes neither the trend nor the volatility.

The model is fitted again without them. With b the log rates that it would have given, the deaths of a shock year are

    Poisson(exposure exp(b[x] + e[x])),

where the excess e is piecewise linear in age: one curve for each sex, and each group's deviation from it, shrunk.
After the last of a run of shock years the excess halves every `half_life` years.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Bools, Floats, Ints
from projmort._stored import Stored
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError, collected_warnings, warn
from projmort.fitting.fitter import fit as fit_model
from projmort.fitting.result import Fit
from projmort.simulation.jump_off import origin_of

_KNOT_SPACING = 12
# Prior standard deviations of the excess: of its step from knot to knot, and of a group's deviation.
_STEP, _DEVIATION = 0.05, 0.05
_ESTIMATED = (
    "data",
    "weights",
    "converged",
    "iterations",
    "_coefficients",
    "_dispersion",
    "_hyperparameters",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Shocks(Stored):
    """`years` are all that were marked, and `own` those in the fit's data.

    For those, `log_rates` are the smoothed observed ones with axes (year, group, age), and `errors` their standard
    errors. `excess` has the axes of the data, and is what lies on top of the fitted log rates up to the origin.
    """

    years: Ints
    half_life: float
    own: Ints
    log_rates: Floats
    errors: Floats
    excess: Floats

    def lasting(self, years: Ints) -> tuple[Ints, Floats]:
        """For each year, the latest shock year up to it, and the share of that year's excess that is left."""
        place = np.searchsorted(self.years, years, "right") - 1
        since = np.maximum(years - self.years[place], 0)
        kept = 0.5 ** (1 / self.half_life) if self.half_life else 0.0
        return self.years[place], kept**since * (place >= 0)


def linear_splines(ages: Floats) -> Floats:
    """A basis of piecewise linear functions of age, with axes (age, knot)."""
    knots = np.linspace(ages[0], ages[-1], min(len(ages), round(np.ptp(ages) / _KNOT_SPACING) + 1))
    return np.array([np.interp(ages, knots, unit) for unit in np.eye(len(knots))]).T


def roughness(knots: int) -> Floats:
    """The prior precision of an excess at the knots, which lets ages with few deaths follow their neighbours."""
    steps = np.diff(np.eye(knots), axis=0)
    return steps.T @ steps / _STEP**2


def _excess(deaths: Floats, expected: Floats, basis: Floats, precision: Floats) -> tuple[Floats, float]:
    """The penalised Poisson estimate by age, and the standard error of its level."""
    values = np.zeros(basis.shape[1])
    for _ in range(25):
        mean = expected * np.exp(basis @ values)
        information = basis.T * mean @ basis + precision
        values += np.clip(np.linalg.solve(information, basis.T @ (deaths - mean) - precision @ values), -1, 1)
    return basis @ values, float(information.sum() ** -0.5)


def _without(fit: Fit, data: MortalityData, marked: Bools) -> Fit:
    weights = fit.weights * ~marked[:, None]
    if data is fit.data and np.array_equal(weights, fit.weights):
        return fit
    if not weights.any():
        raise SettingError("shock_years leaves no year to fit.")
    with collected_warnings() as caught:
        again = fit_model(data, fit.model, weights=weights, offset=fit.offset)
    for warning in caught if not again.converged else ():
        warn(warning.args[0], type(warning))
    return replace(
        fit, notes=fit.notes if again.converged else again.notes, **{n: getattr(again, n) for n in _ESTIMATED}
    )


def _without_shock(fit: Fit, marked: Bools) -> Floats:
    """Log rates in every year: interpolated across the marked ones, and level after the origin."""
    fitted, crude = fit._cells.log_rates, fit.data.rates
    values = np.where(np.isnan(fitted), np.log(np.where(crude > 0, crude, np.nan)), fitted)
    years = np.arange(len(marked))
    usable = ~marked & (years <= origin_of(fit))
    for group, age in np.ndindex(len(values), values.shape[2]):
        known = usable & np.isfinite(values[group, :, age])
        values[group, :, age] = (
            np.interp(years, years[known], values[group, known, age]) if known.any() else -20.0
        )
    return values


def _with_what_lasts(excess: Floats, usual: Floats, shocks: Shocks, fit: Fit) -> Floats:
    """The excess of a shock among the years of the data, of which a share f is still in the year after.

    Interpolation to that year finds too little, r. Carrying the trend on for the k years since the last ordinary
    one finds r'. Under a random walk the best estimate is (f r' + (1 - f)(k + 1) r) / (1 + k (1 - f)^2).
    """
    years, excess = fit.data.years, excess.copy()
    marked, basis = np.isin(years, shocks.years), linear_splines(fit._effects.design.middles)
    for last in np.flatnonzero(marked[:-1] & ~marked[1:]):
        earlier, share = np.flatnonzero(~marked[:last]), shocks.lasting(years[[last + 1]])[1][0]
        if share and len(earlier) > 1 and last < origin_of(fit):
            since = last - earlier[-1]
            drift = (usual[:, earlier[-1]] - usual[:, earlier[0]]) / np.ptp(earlier)
            apart = (usual[:, last] - usual[:, earlier[-1]] - since * drift) @ (basis @ np.linalg.pinv(basis))
            total = share * (excess[:, last] + apart) + (1 - share) * (since + 1) * excess[:, last]
            excess[:, last] = total / (1 + since * (1 - share) ** 2)
    return excess


def set_aside(fit: Fit, years: Ints, half_life: float) -> tuple[Fit, Shocks]:
    """The model fitted without the shocks, and what they add to it."""
    data, marked = fit.data, np.isin(fit.data.years, years)
    fit = _without(fit, data, marked)
    own = np.flatnonzero(marked & data.observed.any(axis=(0, 2)))
    usual, basis = _without_shock(fit, marked), linear_splines(fit._effects.design.middles)
    deaths, exposure = (np.where(data.observed, each, 0.0) for each in (data.deaths, data.exposure))
    expected, rough = exposure * np.exp(usual), roughness(basis.shape[1])
    excess, errors = np.zeros(usual.shape), np.zeros((len(own), len(usual)))
    for row, year in enumerate(own):
        for places in strata.by_sex(data.groups, data.sex).values():
            totals = deaths[places, year].sum(axis=0), expected[places, year].sum(axis=0)
            common, error = _excess(*totals, basis, rough + 0.1 * np.eye(len(rough)))
            excess[places, year], errors[row, places] = common, error
            for group in places if len(places) > 1 else ():
                precision = 4 * rough + np.eye(len(rough)) / (len(rough) * _DEVIATION**2)
                own_part, own_error = _excess(
                    deaths[group, year], expected[group, year] * np.exp(common), basis, precision
                )
                excess[group, year] += own_part
                errors[row, group] = max(error, own_error)
    observed = (usual + excess)[:, own].swapaxes(0, 1)
    shocks = Shocks(
        years=years,
        half_life=half_life,
        own=data.years[own],
        log_rates=observed,
        errors=errors,
        excess=excess,
    )
    excess = _with_what_lasts(excess, usual, shocks, fit)
    latest, left = shocks.lasting(data.years)
    left = left * (latest >= data.years[0]) * (np.arange(len(left)) <= origin_of(fit))
    excess = excess[:, np.clip(latest - data.years[0], 0, len(left) - 1)] * left[:, None]
    if (fading := excess * ~marked[:, None]).any():
        # What is left of the excess in later years of the data must not pass for trend either.
        note = "Exposures after the shock years were raised by what is left of the excess, to fit the rates without it."
        fit = _without(
            fit, replace(data, exposure=data.exposure * np.exp(fading), notes=(*data.notes, note)), marked
        )
    return fit, replace(shocks, excess=excess)


def bridged(reference: MortalityData, years: Ints, until: int) -> MortalityData:
    """The reference with the rates of its shock years before `until` interpolated from the years either side."""
    marked = np.isin(reference.years, years) & (reference.years < until)
    if not marked.any():
        return reference
    usable, deaths = np.flatnonzero(~np.isin(reference.years, years)), reference.deaths.copy()
    place = np.interp(reference.years[marked], reference.years[usable], np.arange(len(usable)))
    before, after = (reference.rates[:, usable[way(place).astype(int)]] for way in (np.floor, np.ceil))
    share = (place % 1)[:, None]
    deaths[:, marked] = before ** (1 - share) * after**share * reference.exposure[:, marked]
    return replace(reference, deaths=deaths)
