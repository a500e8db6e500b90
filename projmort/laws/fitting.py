"""Fitting a law to a life table, or to data group by group and year by year."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np

from projmort._arrays import Label, choice, count, frozen, one_group, some, spans, whole_numbers
from projmort._stored import ReadOnly
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData, checked_data
from projmort.data.strata import sexes_of
from projmort.errors import ConvergenceWarning, DataWarning, ModelError, SettingError, warn
from projmort.laws import mixture, search
from projmort.laws.catalogue import NAMES, checked_value
from projmort.laws.descent import uncertainty
from projmort.laws.forms import FORMS, Bounds, Form
from projmort.laws.results import LawFit, LawFits, year_of
from projmort.laws.sample import METHODS, Criterion, Method, Sample
from projmort.lifetable.observed import period_counts
from projmort.lifetable.table import LifeTable

_SIZES = range(1, 9)
_ORIGIN = ("source", "group", "basis", "year", "cohort")

_Sizes = int | Iterable[int] | None


@overload
def fit(
    source: LifeTable,
    law: str,
    *,
    method: Method | None = None,
    ages: Iterable[int] | None = None,
    subpopulations: _Sizes = None,
    bounds: Bounds | None = None,
) -> LawFit: ...
@overload
def fit(
    source: MortalityData,
    law: str,
    *,
    method: Method | None = None,
    ages: Iterable[int] | None = None,
    year: int | Iterable[int] | None = None,
    group: Label,
    subpopulations: _Sizes = None,
    bounds: Bounds | None = None,
) -> LawFit: ...
@overload
def fit(
    source: MortalityData,
    law: str,
    *,
    method: Method | None = None,
    ages: Iterable[int] | None = None,
    year: int | Iterable[int] | None = None,
    subpopulations: _Sizes = None,
    bounds: Bounds | None = None,
) -> LawFit | LawFits: ...
def fit(
    source: LifeTable | MortalityData,
    law: str,
    *,
    method: Method | None = None,
    ages: Iterable[int] | None = None,
    year: int | Iterable[int] | None = None,
    group: Label | None = None,
    subpopulations: _Sizes = None,
    bounds: Bounds | None = None,
) -> LawFit | LawFits:
    """Fit one of the laws that `Law` lists. No starting values are needed.

    Parameters
    ----------
    source : LifeTable or MortalityData
        What to fit.
    law : str
        The law's name, such as "makeham".
    method : str, optional
        "poisson" (the default for data), "de-vylder" (binomial on lx and dx; the default for a table),
        "least-squares" (on log m; the default for a mixture), "ballegeer" (least squares on ln p) or "frere"
        (regression of ln(-ln p) on age).
    ages : iterable of int, optional
        By default all closed ages, but from 30 for the four laws of adult mortality.
    year : int or iterable of int, optional
        The year of the data: by default the last. Several are pooled.
    group : label, optional
        One group of the data: by default each in turn.
    subpopulations : int or iterable of int, optional
        A mixture's size, or the sizes among which BIC chooses: by default 1 to 8.
    bounds : mapping, optional
        Replaces the bounds of some parameters, as in `{"F": (10, 60)}` or `{"beta": (-1, 3)}`.

    Returns
    -------
    LawFit or LawFits
        One fit for a table or a single group, and `LawFits` for several groups.

    Raises
    ------
    ModelError
        If no more ages have deaths than the law has parameters.
    SettingError
        If an option does not apply to the source or the law.

    Warns
    -----
    ConvergenceWarning
        If a fit did not converge or stopped at a bound, or BIC chose the largest mixture on offer.
    DataWarning
        If a method that takes logarithms left out ages without deaths.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> round(pm.laws.fit(data, "gompertz").params["c"], 3)
    1.108
    """
    plan = _Plan.checked(source, law, method, ages, subpopulations, bounds)
    if isinstance(source, LifeTable):
        if year is not None or group is not None:
            raise SettingError("A life table is one group in one period: year and group apply only to data.")
        about = {key: source.settings[key] for key in _ORIGIN if key in source.settings}
        about |= {"sex": source.sex, "synthetic": source.synthetic}
        fits = [plan.fit(Sample.of_table(source), source.label, about)]
    else:
        year = whole_numbers("year", year).tolist() if isinstance(year, Iterable) else year
        groups = range(len(source.groups)) if group is None else [one_group(group, source.groups)]
        fits = [plan.fit_data(source, position, year) for position in groups]
    plan.report(fits)
    return fits[0] if len(fits) == 1 else _gathered([[one] for one in fits], source.sex)


def fit_by_year(
    data: MortalityData,
    law: str,
    *,
    method: Method | None = None,
    ages: Iterable[int] | None = None,
    subpopulations: _Sizes = None,
    bounds: Bounds | None = None,
) -> LawFits:
    """Fit a law to every group in every year, to show how its parameters move.

    Parameters
    ----------
    data : MortalityData
        Deaths and exposures.
    law : str
        The law's name, such as "makeham".
    method, ages, subpopulations, bounds
        As for `fit`.

    Returns
    -------
    LawFits
        With a fit for each group and year.

    Raises
    ------
    ModelError
        If in some group and year no more ages have deaths than the law has parameters.
    SettingError
        If an option does not apply to the law.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.laws.fit_by_year(data.select(years=[2001, 2019]), "gompertz").params["c"].round(3).tolist()
    [1.101, 1.108]
    """
    checked_data(data)
    plan = _Plan.checked(data, law, method, ages, subpopulations, bounds)
    years = data.years.tolist()
    fits = [[plan.fit_data(data, group, year) for year in years] for group in range(len(data.groups))]
    plan.report([one for row in fits for one in row])
    return replace(_gathered(fits, data.sex), years=data.years)


def _gathered(fits: Sequence[Sequence[LawFit]], sex: str | None) -> LawFits:
    settings = {**fits[0][0].settings, "sex": sex}
    varying = ("group", "year") if len(fits[0]) > 1 else ("group",)
    return LawFits(
        groups=tuple(row[0].settings["group"] for row in fits),  # type: ignore[misc]
        years=frozen(np.array([year_of(settings)])),
        settings=ReadOnly({key: value for key, value in settings.items() if key not in varying}),
        _fits=tuple(map(tuple, fits)),
    )


@dataclass(frozen=True)
class _Plan:
    """The checked options, which every group and year shares."""

    form: Form
    method: Method
    ages: list[int] | None
    sizes: list[int]
    bounds: Bounds

    @classmethod
    def checked(
        cls,
        source: object,
        law: str,
        method: Method | None,
        ages: Iterable[int] | None,
        subpopulations: _Sizes,
        bounds: Bounds | None,
    ) -> _Plan:
        if not isinstance(source, LifeTable | MortalityData):
            raise SettingError(
                f"A law is fitted to a LifeTable or MortalityData, not {type(source).__name__}."
            )
        choice("law", law, NAMES)
        choice("method", method, (*METHODS, None))
        sizes: list[int] = []
        if law == mixture.NAME:
            asked = _SIZES if subpopulations is None else subpopulations
            listed = whole_numbers("subpopulations", asked if isinstance(asked, Iterable) else [asked])
            sizes = [count("subpopulations", size) for size in listed.tolist()]
            if sizes[-1] > mixture.MOST_SUBPOPULATIONS:
                raise SettingError(f"subpopulations can be at most {mixture.MOST_SUBPOPULATIONS}.")
        elif subpopulations is not None:
            raise SettingError(f"subpopulations applies only to {mixture.NAME}.")
        usual: Method = (
            "least-squares" if sizes else "de-vylder" if isinstance(source, LifeTable) else "poisson"
        )
        form = mixture.mixture(sizes[0]) if sizes else FORMS[law]
        ends = _checked_bounds(form, {} if bounds is None else bounds)
        wanted = None if ages is None else whole_numbers("ages", ages).tolist()
        return cls(search.bounded(form, ends), method or usual, wanted, sizes, ends)

    def fit_data(self, data: MortalityData, group: int, year: int | Iterable[int] | None) -> LawFit:
        deaths, exposure, years = period_counts(data, group, year)
        when = int(years[0]) if len(years) == 1 else spans(years)
        label = str(when) if len(data.groups) == 1 else f"{data.groups[group]}, {when}"
        sex = sexes_of(data.groups, data.sex)[group]
        about = {"group": data.groups[group], "year": when, "sex": sex, "synthetic": data.synthetic}
        return self.fit(Sample.of_counts(data.ages, data.widths, deaths, exposure), label, about)

    def fit(self, everything: Sample, label: str, about: Mapping[str, object]) -> LawFit:
        sample = everything.at(self.ages, self.form.youngest)
        if self.ages is None and self.method == "frere" and self.form.name == "makeham":
            sample = sample.take(sample.ages > everything.ages[0])
        with_deaths = (sample.rates > 0) & (sample.probabilities > 0)
        if with_deaths.sum() <= self.form.dof:
            raise ModelError(
                f"{self.form.name} has {self.form.dof} parameters, but {label or 'the table'} has deaths at "
                f"only {with_deaths.sum()} of the ages. Choose more ages, or other or pooled years."
            )
        if self.method in ("least-squares", "frere") and not with_deaths.all():
            about = {**about, "ages_without_deaths": spans(sample.ages[~with_deaths])}
            sample = sample.take(with_deaths)
        criterion = Criterion(self.form, sample, self.method)
        about = {**about, **({"bounds": dict(self.bounds)} if self.bounds else {})}

        stages: Mapping[str, search.Estimate] = {}
        with single_threaded_blas():
            if self.method == "frere":
                estimate = search.frere(criterion, everything)
            elif self.sizes:
                # BIC always prefers a mixture that nearly interpolates, so ask for two ages a parameter.
                sizes = [size for size in self.sizes if 6 * size <= with_deaths.sum()] or self.sizes[:1]
                grown = enumerate(search.mixtures(criterion, self.bounds, sizes[-1]), start=1)
                sized: dict[Label, LawFit] = {size: _result(one, label, about) for size, one in grown}
                return replace(
                    min((sized[size] for size in sizes), key=lambda one: one.bic), stages=ReadOnly(sized)
                )
            elif self.form.name == "heligman-pollard":
                estimate, stages = search.heligman_pollard(criterion)
            else:
                estimate = search.adult_law(criterion)
            parts: dict[Label, LawFit] = {name: _result(one, label, about) for name, one in stages.items()}
            return replace(_result(estimate, label, about), stages=ReadOnly(parts))

    def report(self, fits: Sequence[LawFit]) -> None:
        """One warning of each kind, however many fits there are."""

        def where(chosen: Sequence[LawFit]) -> str:
            return f" in {len(chosen)} of {len(fits)} fits ({some([one.label for one in chosen], 3)})" * (
                len(fits) > 1
            )

        name = self.form.name
        if chosen := [one for one in fits if "ages_without_deaths" in one.settings]:
            warn(
                f"Ages without deaths have no logarithm and were left out{where(chosen)}, such as "
                f"{chosen[0].settings['ages_without_deaths']}. That biases rates upward: "
                "method='poisson' uses them.",
                DataWarning,
            )
        if chosen := [one for one in fits if not one.converged]:
            warn(
                f"{name} did not converge{where(chosen)}. Try a law with fewer parameters, or other ages.",
                ConvergenceWarning,
            )
        if chosen := [one for one in fits if one.at_bounds]:
            held = {key: f"{key} = {one.params[key]:.4g}" for one in chosen for key in one.at_bounds}
            warn(
                f"{name} stopped at a bound{where(chosen)}: {some(list(held.values()))}. "
                "The standard errors take that as known. Move the bound with bounds=, or use a simpler law.",
                ConvergenceWarning,
            )
        if len(self.sizes) > 1 and (chosen := [one for one in fits if len(one.params) == 3 * self.sizes[-1]]):
            warn(
                f"BIC chose the most subpopulations on offer, {self.sizes[-1]}{where(chosen)}. More may be "
                "better still: widen subpopulations=range(...).",
                ConvergenceWarning,
            )


def _checked_bounds(form: Form, bounds: Bounds) -> Bounds:
    # Subpopulations are put in order only after the fit, so a bound applies to them all.
    names = {name.split("_")[0]: name for name in form.bounds if not name.startswith("share")}
    if not isinstance(bounds, Mapping):
        raise SettingError(f"bounds must map parameters to pairs, such as {{'F': (10, 60)}}, not {bounds!r}.")
    checked = {}
    for name, ends in bounds.items():
        choice("A parameter in bounds", name, names)
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise SettingError(f"The bounds of {name} must be a pair (lower, upper), not {ends!r}.")
        lower, upper = (checked_value(form, names[name], end) for end in ends)
        if lower > upper:
            raise SettingError(f"The lower bound of {name} is above its upper bound.")
        checked[name] = (lower, upper)
    return checked


def _result(estimate: search.Estimate, label: str, about: Mapping[str, object]) -> LawFit:
    criterion, point = estimate.criterion, estimate.point
    form, sample = criterion.form, criterion.sample
    lower, upper = form.box()
    held = (point <= lower + 1e-12) | (point >= upper - 1e-12)
    factor, errors, dispersion = uncertainty(criterion, point, held, estimate.influence)
    objective, loglik, bic = criterion.scores(criterion.fitted(point[None])[0])
    ages = spans(sample.single_ages.astype(np.int64))
    return LawFit(
        form.name,
        dict(zip(form.bounds, form.decode(point).tolist(), strict=True)),
        method=criterion.method,
        ages=frozen(sample.ages.copy()),
        objective=objective,
        loglik=loglik,
        dof=form.dof,
        bic=bic,
        dispersion=dispersion,
        standard_errors=ReadOnly(zip(form.bounds, errors.tolist(), strict=True)),
        converged=estimate.converged,
        at_bounds=tuple(name for name, stuck in zip(form.bounds, held, strict=True) if stuck),
        stages=ReadOnly(),
        label=label,
        settings=ReadOnly({**about, "law": form.name, "method": criterion.method, "ages": ages}),
        _sample=sample,
        _factor=factor,
    )
