"""A fitted law, and the fits of several groups or years."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import (
    Bools,
    Floats,
    Ints,
    Label,
    count,
    frozen,
    group_position,
    positions,
    seed_of,
    spans,
)
from projmort.data.counts import cell_index
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.laws._shared import life_ages
from projmort.laws.forms import differences
from projmort.laws.law import Law
from projmort.laws.sample import Sample
from projmort.lifetable.survival import LAST_AGE, accumulate_backward, death_probability
from projmort.lifetable.table import LifeTable
from projmort.valuation.measures import check_end
from projmort.valuation.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LawFit(Law):
    """A law fitted to one population. Make one with `projmort.laws.fit`.

    Attributes
    ----------
    name : str
        The law.
    params : mapping
        The estimate of each parameter.
    method : str
        How it was fitted.
    ages : ndarray of int
        The ages that it was fitted to.
    objective : float
        The minimised value: a negative log-likelihood without its constant, or a residual sum of squares.
    loglik, dof, bic
        The log-likelihood, the number of free parameters, and the Bayesian information criterion.
    dispersion : float
        Pearson's statistic over its degrees of freedom.
    standard_errors : mapping
        By parameter. One is NaN if its parameter is at a bound or is not identified.
    converged : bool
        Whether the search reached an optimum.
    at_bounds : tuple of str
        The parameters that stopped at a bound.
    stages : mapping
        The fits made on the way: Heligman-Pollard's three terms, or the best mixture of each size.
    label : str
        The group and year, or the table's own label.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> fit = pm.laws.fit(data, "gompertz")
    >>> fit.method, fit.dof, fit.converged
    ('poisson', 2, True)
    """

    method: str
    ages: Ints
    objective: float
    loglik: float
    dof: int
    bic: float
    dispersion: float
    standard_errors: Mapping[str, float]
    converged: bool
    at_bounds: tuple[str, ...]
    stages: Mapping[Label, LawFit]
    label: str
    settings: Mapping[str, object]
    _sample: Sample
    # Times its transpose, the covariance of the coordinates.
    _factor: Floats

    def to_frame(self) -> pd.DataFrame:
        """The observed and the fitted rates.

        Returns
        -------
        DataFrame
            One row per fitted age: deaths, exposure, `observed` and fitted `rate`, and Pearson's `residual`.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> pm.laws.fit(data, "gompertz").to_frame().head(2).round(3)
           age  deaths  exposure  observed   rate  residual
        0   60   167.0   29088.0     0.006  0.006    -1.389
        1   61   224.0   28183.0     0.008  0.007     1.729
        """
        sample = self._sample
        rates = sample.central(self._located[0], self._hazards(sample.single_ages))
        frame = pd.DataFrame(
            {
                "age": sample.ages,
                "deaths": sample.deaths,
                "exposure": sample.exposure,
                "observed": sample.rates,
                "rate": rates,
                "residual": (sample.rates - rates) * np.sqrt(sample.exposure / rates),
            }
        )
        frame.attrs.update(self.settings)
        return frame

    def summary(self) -> pd.DataFrame:
        """The estimates as a table.

        Returns
        -------
        DataFrame
            One row per parameter: its `estimate`, its `standard_error` and whether it is `at_bound`.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> pm.laws.fit(data, "gompertz").summary().round(5)
                   estimate  standard_error  at_bound
        parameter
        B           0.00001         0.00000     False
        c           1.10784         0.00149     False
        """
        frame = pd.DataFrame({"estimate": dict(self.params), "standard_error": dict(self.standard_errors)})
        frame["at_bound"] = frame.index.isin(self.at_bounds)
        frame.attrs.update(self.settings)
        return frame.rename_axis("parameter")

    def life_expectancy(
        self, *, ages: Iterable[int], to_age: int | None = None, paths: int = 1000, seed: int | None = None
    ) -> Outcome:
        """Complete life expectancy under the law, with the uncertainty of its parameters.

        Parameters
        ----------
        ages : iterable of int
            The ages at which it is wanted.
        to_age : int, optional
            Count only the years lived before this age.
        paths : int
            The number of draws. They come in opposite pairs, so their mean is the estimate itself.
        seed : int, optional
            By default a fresh one, which the result's settings keep.

        Returns
        -------
        Outcome
            Its paths are normal about the estimate.

        Raises
        ------
        SettingError
            If an age is past 120, or not below `to_age`.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> outcome = pm.laws.fit(data, "gompertz").life_expectancy(ages=[65], seed=1)
        >>> outcome.quantiles([0.05, 0.5, 0.95]).round(1)
                        0.05  0.50  0.95
        group year age
        5     2019 65   19.6  19.7  19.9
        """
        return _expectancy([[self]], self.settings, ages, to_age, paths, seed)

    def _expectations(self, ages: Ints, to_age: int | None) -> tuple[Floats, Floats]:
        """Life expectancy at the ages, and its change with each independent source of error."""
        form, point = self._located
        every = np.arange(ages[0], LAST_AGE + 1 if to_age is None else to_age, dtype=np.float64)

        def expectations(points: Floats) -> Floats:
            hazards = form.hazards(points, every).T
            dying = death_probability(hazards)
            if to_age is None:
                dying[-1] = 1.0
            left: Floats = accumulate_backward(dying / form.central(hazards), 1 - dying)[ages - ages[0]]
            return left.T

        self._hazards(every)
        return expectations(point[None])[0], differences(expectations, point[None])[0] @ self._factor

    def _start(self, age: int | None) -> int:
        if age is None:
            return int(self.ages[0])
        if super()._start(age) < self.ages[0]:
            warn(
                f"The law was fitted from age {self.ages[0]}, so it may say little about age {age}.",
                ProjectionWarning,
            )
        return int(age)

    def _covers(self, ages: Ints) -> Bools:
        return (ages >= int(self.ages[0])) & (ages <= int(self._sample.single_ages[-1]))

    @property
    def _synthetic(self) -> bool:
        return bool(self.settings["synthetic"])

    def _labelled(self, table: LifeTable) -> LifeTable:
        return replace(
            table,
            label=", ".join(filter(None, [self.name, self.label])),
            sex=None if self.settings["sex"] is None else str(self.settings["sex"]),
            synthetic=self._synthetic,
            settings=self.settings,
        )

    def __repr__(self) -> str:
        parts = [f"{self.name} by {self.method}", self.label, f"ages {self.settings['ages']}", self._listing]
        parts += [f"BIC {self.bic:.1f}", "" if self.converged else "not converged"]
        return f"<LawFit{' (synthetic data)' if self._synthetic else ''}: {', '.join(filter(None, parts))}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LawFits:
    """One law fitted to each group and year. `fits[group, year]` is a `LawFit`.

    With a single year `fits[group]` will do, and with a single group `fits[year]`.

    Attributes
    ----------
    groups : tuple of labels
        The labels of the groups.
    years : ndarray of int
        The years. Pooled years go by their last.
    settings : mapping
        The settings that the fits share.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fits = pm.laws.fit(data, "gompertz")
    >>> len(fits), fits[9].label
    (3, '9, 2019')
    """

    groups: tuple[Label, ...]
    years: Ints
    settings: Mapping[str, object]
    _fits: tuple[tuple[LawFit, ...], ...]

    def __getitem__(self, key: Label | tuple[Label, int]) -> LawFit:
        if isinstance(key, tuple) and len(key) == 2:
            group, year = key
        elif len(self.groups) == 1 and str(key) != str(self.groups[0]):
            group, year = self.groups[0], key  # type: ignore[assignment]
        elif len(self.years) == 1:
            group, year = key, self.years[0]
        else:
            raise SettingError("Name both the group and the year: fits[group, year].")
        return self._fits[group_position(group, self.groups)][int(positions("years", [year], self.years)[0])]

    def __iter__(self) -> Iterator[LawFit]:
        return (fit for row in self._fits for fit in row)

    def __len__(self) -> int:
        return len(self.groups) * len(self.years)

    @property
    def params(self) -> pd.DataFrame:
        """The parameters, indexed by (group, year)."""
        return self._frame([fit.params for fit in self])

    @property
    def standard_errors(self) -> pd.DataFrame:
        """The parameters' standard errors, indexed by (group, year)."""
        return self._frame([fit.standard_errors for fit in self])

    def to_frame(self) -> pd.DataFrame:
        """The fits as a table.

        Returns
        -------
        DataFrame
            One row per fit: group, year, the parameters, objective, bic, dispersion, converged and at_bounds.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> pm.laws.fit(data, "gompertz").to_frame()[["group", "c", "converged"]].round(3)
          group      c  converged
        0     2  1.096       True
        1     5  1.108       True
        2     9  1.115       True
        """
        names = ("objective", "bic", "dispersion", "converged")
        rows = [
            {
                **fit.params,
                **{name: getattr(fit, name) for name in names},
                "at_bounds": " ".join(fit.at_bounds),
            }
            for fit in self
        ]
        return self._frame(rows).reset_index()

    def life_expectancy(
        self, *, ages: Iterable[int], to_age: int | None = None, paths: int = 1000, seed: int | None = None
    ) -> Outcome:
        """Complete life expectancy under each fit, with independent errors in each group and year.

        Parameters
        ----------
        ages, to_age, paths, seed
            As for `LawFit.life_expectancy`.

        Returns
        -------
        Outcome
            By group, year and age.

        Raises
        ------
        SettingError
            If an age is past 120, or not below `to_age`.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> pm.laws.fit(data, "gompertz").life_expectancy(ages=[65]).mean().round(1).tolist()
        [17.6, 19.7, 21.1]
        """
        outcome = _expectancy(self._fits, self.settings, ages, to_age, paths, seed)
        shared = {key: value for key, value in outcome.settings.items() if key != "year"}
        return replace(outcome, years=self.years, settings=shared)

    def _frame(self, rows: Sequence[Mapping[str, object]]) -> pd.DataFrame:
        frame = pd.DataFrame([dict(row) for row in rows], index=group_year_index(self.groups, self.years))
        frame.attrs.update(self.settings)
        return frame

    def __repr__(self) -> str:
        return (
            f"<LawFits{' (synthetic data)' if self.settings['synthetic'] else ''}: {self.settings['law']} by "
            f"{self.settings['method']}, {len(self.groups)} group(s), years {spans(self.years)}>"
        )


def group_year_index(groups: Sequence[Label], years: Ints) -> pd.Index[Any]:
    return cell_index(groups, years, np.zeros(1, dtype=np.int64)).droplevel("age")


def year_of(settings: Mapping[str, object]) -> int:
    """The year that stands for a table in an outcome: the last that it names, or 0 if it names none."""
    digits = str(settings.get("year", settings.get("cohort", "")))[-4:]
    return int(digits) if digits.isdecimal() else 0


def _drawn(
    moments: list[list[tuple[Floats, Floats]]], paths: int, seed: int, group: int, years: slice
) -> Floats:
    values = []
    for year in range(len(moments[group]))[years]:
        centre, errors = moments[group][year]
        draws = np.random.default_rng([seed, group, year]).standard_normal((paths // 2, errors.shape[1]))
        # Each draw comes with its opposite, so that the mean and the median are the estimate itself.
        deviations = errors @ draws.T
        values.append(centre[:, None] + np.c_[np.zeros((len(centre), paths % 2)), deviations, -deviations])
    return np.array(values)


def _expectancy(
    fits: Sequence[Sequence[LawFit]],
    settings: Mapping[str, object],
    ages: Iterable[int],
    to_age: int | None,
    paths: int,
    seed: int | None,
) -> Outcome:
    wanted, first = life_ages(ages), fits[0][0]
    check_end(to_age, wanted, LAST_AGE)
    paths, seed = count("paths", paths), seed_of(seed)
    limits.require("The number of paths", paths, limits.PATHS, "Ask for fewer.")
    first._start(int(wanted[0]))
    moments = [[fit._expectations(wanted, to_age) for fit in row] for row in fits]

    labels = [row[0].settings.get("group", "all") for row in fits]
    return Outcome(
        name="life expectancy",
        groups=tuple(label if isinstance(label, int) else str(label) for label in labels),
        years=frozen(np.array([year_of(first.settings)])),
        ages=wanted,
        path_count=paths,
        settings={"basis": "period", **settings, "closure": f"{first.name} law"}
        | {"to_age": to_age, "seed": seed, "uncertainty": "parameters"},
        _evaluate=partial(_drawn, moments, paths, seed),
        _sex=cast("str | None", settings["sex"]),
    )
