"""A smooth best estimate: a projection's central path, graduated, and if asked converging to a long-term rate."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import numpy as np

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, number
from projmort._threads import single_threaded_blas
from projmort.bases._shared import basis_of, described
from projmort.bases.convergence import ByGroup, Convergence, Periods, in_words, rates_by_group, recorded
from projmort.bases.graduation import graduated
from projmort.errors import ModelError, SettingError
from projmort.lifetable.survival import death_probability
from projmort.simulation.basis_rates import AnchoredRates
from projmort.simulation.central import CentralRates
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import TAPER, Tables, TabulatedRates, force_of

# Values rest on the projected years, so the graduation follows those more closely than the noisy past.
_PAST_WEIGHT = 0.1
_LEVEL_YEARS = 10
# What a projection's settings say of its random numbers, which a best estimate has none of.
_OF_PATHS = ("paths", "seed")


@single_threaded_blas()
def best_estimate(
    projection: Projection,
    *,
    long_term_rate: ByGroup | None = None,
    base: Tables | None = None,
    base_year: int | None = None,
    convergence: Periods | None = None,
    cohort_convergence: Periods | None = None,
    taper: Sequence[int] = TAPER,
    wavelength: float = 12.0,
) -> MortalityBasis:
    """A smooth central basis for each sex and group, without Monte Carlo noise.

    The projection's central path is worked out without simulation, so the seed and the number of paths play no
    part. Its log rates are then graduated by age and year, which takes out the noise of single ages, years and cohorts.
    Shock years get no weight in that, so the basis shows the underlying rates in them. Any excess that lasts into
    later years is graduated with the rest.

    Parameters
    ----------
    projection
        From `projmort.simulate`.
    long_term_rate
        A yearly fall in q, such as 0.015, that the improvements converge to; or a mapping from sex or group. By
        default the projection's own improvements go on.
    base, base_year
        Your own table, or a mapping to tables from sex or group, and the year of its rates. By default the
        graduated rates of the last fitted year.
    convergence, cohort_convergence, taper
        With a long-term rate: the years that the age-period and cohort parts take, and the ages between which the
        rate falls to zero. They are as in `cmi_style`.
    wavelength
        The graduation halves a wave of this many years of age or time. It removes shorter ones, and keeps longer.

    Returns
    -------
    MortalityBasis
        With one path, for the projection's groups and years.

    Raises
    ------
    SettingError
        If a rate looks like a percentage, or a base table is unfit or of a year that the projection lacks.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().total().select(ages=range(60, 90))
    >>> projection = pm.simulate(pm.fit(data, "apc"), paths=100, seed=1)
    >>> basis = pm.bases.best_estimate(projection, long_term_rate=0.015)
    >>> round(float(basis.to_frame(ages=[70], years=[2060])["improvement"].iloc[0]), 4)
    0.015
    """
    if not isinstance(projection, Projection):
        raise SettingError(
            f"best_estimate takes the result of projmort.simulate, not {type(projection).__name__}."
        )
    if long_term_rate is None and (convergence, cohort_convergence, tuple(taper)) != (None, None, TAPER):
        raise SettingError(
            "Convergence periods and the taper lead to a long-term rate. Give ",
            Argument("long_term_rate"),
            " too.",
        )
    wavelength = number("wavelength", wavelength, 2, 60)
    source, groups, sex = projection._simulated, projection.groups, projection._sex
    projection._check_closure(source.ages[-1])
    ages, first = np.array(source.ages), projection._known_years[0]
    years = range(first, int(projection.years[-1]) + len(ages))
    shocks, later = projection._settings.shocks, projection._settings.later
    # Convergence starts where the data end, and a nowcast's years are data.
    start = (source.origin if later is None else max(source.origin, int(later.years[-1]))) - first
    settings = {name: value for name, value in projection.settings.items() if name not in _OF_PATHS}
    settings |= {"method": f"best estimate of the {settings['model']} model", "wavelength": wavelength}

    paths = [(weight, CentralRates(member)) for weight, member in projection._members]

    def mean_without(what: Literal["faults", "cohorts"]) -> Floats:
        """An average of models takes the weighted mean of their central log rates."""
        each = [weight * _log_rates(path.without(what), projection._places, years) for weight, path in paths]
        return np.asarray(sum(each))

    central = mean_without("faults")
    ahead = np.array(years) > source.origin
    known = np.isfinite(central).all(axis=(0, 1)) & ~np.isin(years, [] if shocks is None else shocks.years)
    weights = np.where(ahead, 1.0, _PAST_WEIGHT) * known
    level = np.flatnonzero(ahead & known)[:_LEVEL_YEARS]
    smooth = graduated(central, ages, weights, level, wavelength)
    if long_term_rate is not None:
        long_term = rates_by_group("long_term_rate", long_term_rate, groups, sex)
        periods = Convergence.checked(convergence, cohort_convergence, taper)
        without = graduated(mean_without("cohorts"), ages, weights * ahead, level, wavelength)
        whole, age_period = (_improvements(each[..., start:]) for each in (smooth, without))
        falls = periods.improvements(age_period, whole - age_period, long_term, ages)
        dying = death_probability(np.exp(smooth[..., [start]])) * np.cumprod(1 - falls, axis=-1)
        smooth[..., start + 1 :] = np.log(force_of(dying))
        settings |= {"long_term_rate": recorded(long_term, groups), **periods.settings}
        settings["method"] = f"{settings['method']}, converging to {in_words(long_term)} a year"
    return basis_of(
        TabulatedRates(smooth, source.ages[0], first),
        groups,
        sex,
        first_year=first,
        origin=source.origin,
        years=projection.years,
        settings=described(projection.fit.data) | settings,
        base=base,
        base_year=base_year,
    )


def _log_rates(central: CentralRates, places: Ints, years: range) -> Floats:
    """With axes (group, age, year), and NaN in any year of the data that has no rates."""
    values = np.full((len(places), len(central.ages), len(years)), np.nan)
    past = central.origin + 1 - years.start
    for group, own in zip(places.tolist(), values, strict=True):
        _, block = next(AnchoredRates(central).blocks(group, years[-1]))
        own[:, past:] = block.log_rates(central.ages, years[past:])[..., 0]
        for place in range(past):
            with suppress(ModelError):
                own[:, place] = block.log_rates(central.ages, years[place : place + 1])[:, 0, 0]
    return values


def _improvements(log_rates: Floats) -> Floats:
    dying = death_probability(np.exp(log_rates))
    return 1 - dying[..., 1:] / dying[..., :-1]
