"""A CMI-style basis: the penalised APCI model, with convergence to a long-term rate.

The fit minimises the weighted Poisson deviance plus, for each series of `apci.py`, 10^S times the sum of its squared
differences: of the second order for kappa, and of the third for the others. kappa has no level or trend, and gamma
no level, trend or quadratic. This is not the CMI's software, and it claims no replication of it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message, Wording
from projmort._arrays import Floats, choice, count, number, some, spans
from projmort._threads import single_threaded_blas
from projmort.bases._shared import HORIZON, basis_of, described, years_after
from projmort.bases.apci import ApciRates, fade
from projmort.bases.convergence import ByGroup, Convergence, Periods, in_words, rates_by_group, recorded
from projmort.data.mortality_data import MortalityData, checked_data
from projmort.errors import DataError, DataWarning, ProjectionWarning, SettingError, warn
from projmort.fitting.cells import ByCell, by_year, prepare
from projmort.fitting.penalised import Penalty, fit_penalised
from projmort.lifetable.survival import LAST_AGE
from projmort.models.model import Model
from projmort.models.terms import Effect, Term
from projmort.simulation.shocks import years_from_shock
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import TAPER, AdjustedRates, RebasedRates, Tables
from projmort.valuation.rates import DirectRates

_AGES, _YEARS = range(20, 101), 41
_LEAST_AGES = _LEAST_YEARS = 10
_SMOOTHING = {"alpha": 7.0, "beta": 9.0, "kappa": 7.0, "gamma": 7.0}
# Beyond this the penalty swamps the data in the rounding of the normal equations.
_MOST_SMOOTHING = 12
_FEW_DEATHS, _LOWEST_SAFE_TOP_AGE = 10_000, 79
_TERMS = (
    Term(Effect("alpha", "age", random=True)),
    Term(Effect("beta", "age", random=True), by_year="linear"),
    Term(Effect("kappa", "year", random=True)),
    Term(Effect("gamma", "cohort", random=True)),
)


@single_threaded_blas()
def cmi_style(
    data: MortalityData,
    *,
    long_term_rate: ByGroup,
    smoothing: float | Mapping[str, float] = 7.0,
    initial_addition: ByGroup = 0.0,
    weights: ByCell | None = None,
    base: Tables | None = None,
    base_year: int | None = None,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    convergence: Periods | None = None,
    cohort_convergence: Periods | None = None,
    taper: Sequence[int] = TAPER,
    overlay: int | None = None,
    overlay_half_life: float = 1.0,
    keep_overlay: bool = True,
    horizon: int = HORIZON,
) -> MortalityBasis:
    """The penalised age-period-cohort-improvement model, converging to a long-term rate.

    Each sex and group is fitted on its own. The method is in the style of the CMI's, and claims no replication
    of its software. Its rates of improvement are yearly falls in log m.

    Parameters
    ----------
    data
        Deaths and exposures at single ages.
    long_term_rate
        Such as 0.015 for 1.5% a year; or a mapping from sex or group.
    smoothing
        The logarithm to base ten of the penalty on the period effect. A lower value follows recent years more
        closely. A mapping may name any of "alpha", "beta", "kappa" and "gamma", by default 7, 9, 7 and 7.
    initial_addition
        Added to the initial age-period improvements, with the taper; or a mapping from sex or group.
    weights
        By year, such as {2020: 0, 2021: 0}, or in any form that `projmort.fit` takes. The projection starts
        from the last year whatever its weight.
    base, base_year
        Your own table, or a mapping to tables from sex or group, and the year of its rates. It is multiplied by
        the model's ratios of q. By default the fitted rates of the last year.
    ages, years
        Those to fit. By default whichever of ages 20 to 100 the data have, and their last 41 years.
    convergence
        The years in which the age-period part reaches the long-term rate: a number, or a mapping from attained
        age that is interpolated linearly. By default {50: 10, 60: 20, 80: 20, 95: 5}.
    cohort_convergence
        Likewise the years in which the cohort part fades, by age in the last year. By default
        {20: 10, 50: 40, 60: 40, 95: 5, 105: 5, 110: 0}.
    taper
        The ages between which the long-term rate and the addition fall to zero.
    overlay, overlay_half_life
        The first year of a pandemic, whose excess by age is fitted apart from the trend and halves in so many years.
    keep_overlay
        Whether the basis has that fading excess in it, or the underlying rates alone.
    horizon
        The projected years that tables show. Lives are followed past it to their end.

    Returns
    -------
    MortalityBasis
        Its `settings` hold every choice, the deviance and the penalty. `apci_parameters` gives the parameters.

    Raises
    ------
    DataError
        If there are age bands, fewer than ten ages, or fewer than ten years with weight.
    SettingError
        If a rate looks like a percentage, or another argument is out of range.

    Examples
    --------
    >>> import projmort as pm
    >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles().total(), long_term_rate=0.015)
    >>> round(float(basis.to_frame(ages=[65], years=[2065])["improvement"].iloc[0]), 3)
    0.015
    """
    checked_data(data)
    long_term = rates_by_group("long_term_rate", long_term_rate, data.groups, data.sex)
    addition = rates_by_group("initial_addition", initial_addition, data.groups, data.sex, 0.0)
    periods, strengths = Convergence.checked(convergence, cohort_convergence, taper), _smoothing(smoothing)
    half_life = number("overlay_half_life", overlay_half_life, 0, 10)
    model = Model(_TERMS, name="apci")
    data, cell_weights, _, _ = prepare(_window(data, ages, years), model, weights, None, 0)
    _check_support(data, cell_weights)
    penalties = {
        name: Penalty(2 if name == "kappa" else 3, 10**strength, constrained=name in ("kappa", "gamma"))
        for name, strength in strengths.items()
    }
    if overlay is None:
        _warn_of_shock(data, cell_weights, by_year(weights) or {})
    else:
        overlay = count("overlay", overlay)
        model = replace(model, terms=[*_TERMS, _overlay_term(data, cell_weights, overlay, half_life)])
        penalties["overlay"] = penalties["alpha"]
    fits = [
        fit_penalised(model, penalties, data.select(groups=[label]), own[None])
        for label, own in zip(data.groups, cell_weights, strict=True)
    ]
    effects = {name: np.array([fit.effects[name] for fit in fits]) for name in penalties}
    rates = ApciRates(
        **{name: effects[name] for name in _SMOOTHING},
        overlay=effects.get("overlay"),
        overlay_year=overlay if keep_overlay else None,
        overlay_half_life=half_life,
        fitted_ages=data.ages,
        fitted_years=data.years,
        long_term_rate=long_term,
        initial_addition=addition,
        convergence=periods,
    )
    method = f"CMI-style to {in_words(long_term)} a year, smoothing {strengths['kappa']:g}"
    settings = {
        "model": "CMI-style APCI",
        "method": method + f", initial addition {in_words(addition)}" * bool(addition.any()),
        "long_term_rate": recorded(long_term, data.groups),
        "initial_addition": recorded(addition, data.groups),
        "smoothing": strengths["kappa"],
        "other_smoothing": {name: value for name, value in strengths.items() if name != "kappa"},
        "weights": None if weights is None else by_year(weights) or "by cell",
        **periods.settings,
        "overlay": overlay,
        **({} if overlay is None else {"overlay_half_life": half_life, "keep_overlay": bool(keep_overlay)}),
        "closure": f"log-linear above {data.ages[-1]}",
        "deviance": sum(fit.deviance for fit in fits),
        "penalty": sum(fit.penalty for fit in fits),
        **described(data),
    }
    origin = int(data.years[-1])
    return basis_of(
        rates,
        data.groups,
        data.sex,
        first_year=int(data.years[0]),
        origin=origin,
        years=years_after(origin, horizon),
        settings=settings,
        base=base,
        base_year=base_year,
    )


def _smoothing(given: float | Mapping[str, float]) -> dict[str, float]:
    chosen = dict(given) if isinstance(given, Mapping) else {"kappa": given}
    for name, value in chosen.items():
        choice("Each key of smoothing", name, _SMOOTHING)
        if not 0 <= number("smoothing", value) <= _MOST_SMOOTHING:
            raise SettingError(
                f"smoothing is the logarithm of a penalty, from 0 to {_MOST_SMOOTHING}, such as 7; not {value!r}."
            )
    return _SMOOTHING | {name: float(value) for name, value in chosen.items()}


def _window(data: MortalityData, ages: Iterable[int] | None, years: Iterable[int] | None) -> MortalityData:
    if years is None:
        years = data.years[data.years > data.years[-1] - _YEARS].tolist()
    if ages is None:
        ages = data.ages[np.isin(data.ages, _AGES) & np.isfinite(data.widths)].tolist()
        if not ages:
            raise DataError(
                f"A CMI-style basis is fitted to adults, and the data's ages are {spans(data.ages)}."
            )
    window = data.select(ages=ages, years=years)
    if window.banded:
        raise DataError(
            "A CMI-style basis follows cohorts, so it needs single ages. Split the bands with ",
            Wording("data.ungroup()", "--ungroup"),
            ".",
        )
    return window


def _check_support(data: MortalityData, weights: Floats) -> None:
    used = data.observed & (weights > 0)
    for label, own in zip(data.groups, used, strict=True):
        for name, values, least in (
            ("years", data.years[own.any(axis=1)], _LEAST_YEARS),
            ("ages", data.ages[own.any(axis=0)], _LEAST_AGES),
        ):
            if len(values) < least:
                whose = f"group {label!r} has" if len(data.groups) > 1 else "the data have"
                raise DataError(
                    f"Too few {name}: a CMI-style basis needs at least {least} with data and weight, and {whose} "
                    f"{len(values)} ({spans(values) or 'none'}). Use a wider population's data, with your own "
                    "table as the base."
                )
    if data.ages[-1] > LAST_AGE:
        raise DataError(f"A basis ends at age {LAST_AGE}. Fit no ages above that.")
    deaths = np.where(used, data.deaths, 0.0).sum(axis=(1, 2))
    if thin := [repr(label) for label, total in zip(data.groups, deaths, strict=True) if total < _FEW_DEATHS]:
        warn(
            f"With fewer than {_FEW_DEATHS:,} deaths in group {some(thin)}, the initial improvements are mostly "
            "noise. Use a wider population's data, with your own table as the base.",
            DataWarning,
        )
    if data.ages[-1] < _LOWEST_SAFE_TOP_AGE:
        warn(
            f"The fitted ages end at {data.ages[-1]}, so all older rates and improvements are extrapolated and may "
            "be far out. Fit older ages.",
            ProjectionWarning,
        )


def _warn_of_shock(data: MortalityData, weights: Floats, named: Mapping[int, float]) -> None:
    years = years_from_shock(data, np.asarray((data.observed & (weights > 0)).any(axis=(0, 2))))
    if years and years[0] not in named:
        message = Message(
            f"Mortality in {years[0]} is far out of line with the years before, as in a pandemic, and now sets the "
            "initial improvements. Keep it out with ",
            Argument("weights", {year: 0 for year in years if year < years[0] + 3}),
            ", or let it fade with ",
            Argument("overlay", years[0]),
            ". To keep it in without this warning, give ",
            Argument("weights", {years[0]: 1}),
            ".",
        )
        warn(message, ProjectionWarning)


def _overlay_term(data: MortalityData, weights: Floats, start: int, half_life: float) -> Term:
    counted = np.asarray((data.observed & (weights > 0)).any(axis=2))
    if not (counted[:, data.years < start].any(axis=1) & counted[:, data.years >= start].any(axis=1)).all():
        raise SettingError(
            f"overlay is the first year of a pandemic, and needs years with weight both before it and from it on. "
            f"It is {start}, and those years are {spans(data.years[counted.all(axis=0)])}."
        )
    shares = dict(zip(data.years.tolist(), fade(data.years, start, half_life).tolist(), strict=True))
    return Term(Effect("overlay", "age", random=True), by_year=shares)


def model_behind(basis: MortalityBasis) -> tuple[ApciRates, list[int]]:
    """The model under any base table, adjustment or selection, and where each of the basis's groups stands in it."""
    rates: DirectRates | None = basis._rates if isinstance(basis, MortalityBasis) else None
    places = list(range(len(basis.groups))) if rates else []
    while isinstance(rates, AdjustedRates | RebasedRates):
        places = rates.places[places].tolist() if isinstance(rates, AdjustedRates) else places
        rates = rates.source
    if not isinstance(rates, ApciRates):
        raise SettingError(f"This needs a basis from projmort.bases.cmi_style, not {basis!r:.120}.")
    return rates, places


def apci_parameters(basis: MortalityBasis) -> pd.DataFrame:
    """The fitted parameters and the initial improvements of a CMI-style basis.

    Parameters
    ----------
    basis
        From `cmi_style`.

    Returns
    -------
    DataFrame
        The columns `group`, `series`, `index` and `value`. The series are "alpha" and "beta" by age, "kappa" by
        year, "gamma" by year of birth, any "overlay" by age, and the initial improvements in log m by age:
        "initial age-period", which includes the addition, and "initial cohort".

    Raises
    ------
    SettingError
        If the basis is of another kind.

    Examples
    --------
    >>> import projmort as pm
    >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles().total(), long_term_rate=0.015)
    >>> len(pm.bases.apci_parameters(basis).query("series == 'kappa'"))
    19
    """
    model, places = model_behind(basis)
    ages, years = model.fitted_ages, model.fitted_years
    series = {
        "alpha": (ages, model.alpha),
        "beta": (ages, model.beta),
        "kappa": (years, model.kappa),
        "gamma": (np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1), model.gamma),
        "overlay": (ages, model.overlay),
        "initial age-period": (np.array(model.ages), model.initial[0][..., 0]),
        "initial cohort": (np.array(model.ages), model.initial[1][..., 0]),
    }
    frames = [
        pd.DataFrame({"group": label, "series": name, "index": index, "value": values[place]})
        for label, place in zip(basis.groups, places, strict=True)
        for name, (index, values) in series.items()
        if values is not None
    ]
    return pd.concat(frames, ignore_index=True)
