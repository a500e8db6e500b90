"""Brass's relational model: Y = alpha + beta Y(standard), where Y = ln((1 - l)/l) / 2."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Floats, Ints, Label, count, frozen, one_group, positions, seed_of, spans
from projmort._stored import ReadOnly, Stored
from projmort.data.mortality_data import MortalityData
from projmort.data.strata import sexes_of
from projmort.errors import DataError, ModelError, SettingError
from projmort.laws.crude import as_data, closed_single_ages, filled_rates, require_every_year
from projmort.laws.law import Law
from projmort.laws.results import group_year_index
from projmort.lifetable.closure import Closure, as_closure
from projmort.lifetable.survival import LAST_AGE
from projmort.lifetable.table import LifeTable
from projmort.valuation.scenario import ClosedRates, Scenario

_MODEL = "Brass's model"
_OLDEST_BY_DEFAULT = 100
_FEWEST_STEPS = 5


def _logits(rates: Floats) -> Floats:
    """Y at the end of each age, which is the last axis."""
    hazards = np.cumsum(rates, axis=-1)
    return (hazards + np.log(-np.expm1(-hazards))) / 2


def _rates(logits: Floats) -> Floats:
    """The inverse, with age on the first axis."""
    return np.maximum(np.diff(np.logaddexp(0.0, 2 * logits), axis=0, prepend=0.0), 1e-300)


@dataclass(frozen=True, eq=False)
class BrassRates(Stored):
    """`lines` has axes (year, alpha or beta, group, path), and acts on the `last` year's Y."""

    lines: Floats
    last: Floats

    def ahead(self, group: int, step: int) -> Floats:
        alpha, beta = self.lines[step, :, group]
        return _rates(alpha + beta * self.last[group, :, None])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Brass(Stored):
    """Brass's model for each group and year. Make one with `projmort.laws.brass`.

    Attributes
    ----------
    groups : tuple of labels
        The labels of the groups.
    years : ndarray of int
        The years that were fitted. Without a standard they begin with the data's second.
    ages : ndarray of int
        The exact ages at which survival was compared.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.laws.brass(data).years[[0, -1]]
    array([2002, 2019])
    """

    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    settings: Mapping[str, object]
    _data: MortalityData
    # Axes (group, year): alpha, beta and the residuals' root mean square.
    _lines: Floats
    # Axes (group, year, age), for `years`.
    _standards: Floats
    _observed: Floats

    @property
    def params(self) -> pd.DataFrame:
        """The fitted alpha and beta, indexed by (group, year)."""
        return self._frame()[["alpha", "beta"]]

    def to_frame(self) -> pd.DataFrame:
        """The parameters and the quality of each fit.

        Returns
        -------
        DataFrame
            One row per group and year: alpha, beta and `rmse`, the root mean square error in Y.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> pm.laws.brass(data).to_frame().tail(1).round(3)
           group  year  alpha   beta   rmse
        17     5  2019   0.01  1.012  0.012
        """
        return self._frame().reset_index()

    def _frame(self) -> pd.DataFrame:
        index = group_year_index(self.groups, self.years)
        frame = pd.DataFrame(self._lines.reshape(3, -1).T, index=index, columns=["alpha", "beta", "rmse"])
        frame.attrs.update(self.settings)
        return frame

    def table(self, *, year: int | None = None, group: Label | None = None) -> LifeTable:
        """The fitted life table of a year.

        Parameters
        ----------
        year : int, optional
            By default the last.
        group : label, optional
            Needed if there are several.

        Returns
        -------
        LifeTable
            It stops at the top age until it is closed.

        Raises
        ------
        SettingError
            If the year or the group was not fitted.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> round(pm.laws.brass(data).table().life_expectancy(65, to_age=90), 1)
        18.2
        """
        position = one_group(group, self.groups)
        row = -1 if year is None else int(positions("years", [year], self.years)[0])
        alpha, beta, _ = self._lines[:, position, row]
        about = {**self.settings, "group": self.groups[position], "year": int(self.years[row])}
        return LifeTable.from_rates(
            _rates(alpha + beta * self._standards[position, row]),
            ages=self._data.ages,
            open_ended=False,
            sex=sexes_of(self.groups, self._data.sex)[position],
            label="brass" + f", {self.groups[position]}" * (len(self.groups) > 1),
            synthetic=bool(self.settings["synthetic"]),
            settings=about,
        )

    def project(
        self,
        *,
        horizon: int = 50,
        paths: int = 1000,
        seed: int | None = None,
        closure: str | Closure = "kannisto",
    ) -> Scenario:
        """Carry the last year's Y forward by yearly steps of alpha and beta like those of the past.

        The steps in alpha and ln beta are normal, with their past means, and their past covariance across groups.
        The means and the variance are uncertain too.

        Parameters
        ----------
        horizon : int
            The number of years to project.
        paths : int
            The number of paths. With one, every step is the mean.
        seed : int, optional
            By default a fresh one, which the result's settings keep.
        closure : str or Closure
            The curve that carries the rates from the top age to 120.

        Returns
        -------
        Scenario
            It has the outcomes of a `Projection`.

        Raises
        ------
        ModelError
            If there are fewer than six years of data.
        DataError
            If the years have a gap.
        LimitError
            If the horizon is too long, or there are too many paths.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
        >>> future = pm.laws.brass(data).project(horizon=10, paths=1)
        >>> future.life_expectancy(ages=[65], years=[2029]).mean().round(1).tolist()
        [20.7]
        """
        horizon, paths, method = count("horizon", horizon), count("paths", paths), as_closure(closure)
        length, seed = horizon + LAST_AGE - int(self._data.ages[0]), seed_of(seed)
        limits.require("The horizon", horizon, limits.HORIZON, "Project fewer years.")
        values = length * paths * len(self.groups)
        limits.require("Groups times years times paths", values, limits.PATH_YEARS, "Ask for fewer paths.")
        steps = self._steps()
        past = len(steps)
        mean = steps.mean(axis=0)
        # Random sums of the past steps have their covariance, even with more series than years.
        spread = (steps - mean).reshape(past, -1).T / np.sqrt(past - 1)
        rng = np.random.default_rng(seed)
        scale = np.sqrt((past - 1) / rng.chisquare(past - 1, paths)) * (paths > 1)
        drift = rng.standard_normal((past, paths)) / np.sqrt(past)
        lines = np.empty((length, 2, len(self.groups), paths))
        alpha, beta = np.zeros(lines.shape[2:]), np.ones(lines.shape[2:])
        for line in lines:
            noise = spread @ (drift + rng.standard_normal((past, paths))) * scale
            shift, stretch = mean[:, :, None] + noise.reshape(2, -1, paths)
            alpha, beta = shift + np.exp(stretch) * alpha, np.exp(stretch) * beta
            line[:] = alpha, beta
        rates = BrassRates(lines, self._observed[:, -1])
        about = {"horizon": horizon, "paths": paths, "seed": seed, **method.settings}
        return Scenario(
            groups=self.groups,
            years=frozen(self.years[-1] + np.arange(1, horizon + 1)),
            ages=self._data.ages,
            settings=ReadOnly({**self.settings, **about, "uncertainty": "full" if paths > 1 else "none"}),
            _rates=ClosedRates(rates, method, self._data.ages, int(self.years[-1]) + 1, paths),
        )

    def _steps(self) -> Floats:
        """alpha and ln beta of each year on the one before, with axes (year, parameter, group)."""
        require_every_year(self._data, "A projection")
        if len(self._data.years) <= _FEWEST_STEPS:
            raise ModelError(f"A projection needs more than {_FEWEST_STEPS} years of data.")
        alpha, beta, _ = self._lines
        if self.settings["standard"] != "year before":
            beta = beta[:, 1:] / beta[:, :-1]
            alpha = alpha[:, 1:] - beta * alpha[:, :-1]
        return np.moveaxis(np.array([alpha, np.log(beta)]), -1, 0)

    def __repr__(self) -> str:
        alpha, beta, _ = self._lines.mean(axis=(1, 2))
        return (
            f"<Brass{' (synthetic data)' if self.settings['synthetic'] else ''}: standard "
            f"{self.settings['standard']}, {len(self.groups)} group(s), years {spans(self.years)}, "
            f"ages {spans(self.ages)}, mean alpha {alpha:.4f}, mean beta {beta:.4f}>"
        )


def brass(
    source: MortalityData | LifeTable,
    *,
    standard: LifeTable | Law | None = None,
    ages: Iterable[int] | None = None,
) -> Brass:
    """Fit Brass's relational model to each group and year.

    With Y = ln((1 - l)/l) / 2, it regresses Y = alpha + beta Y(standard). Survival l runs from the youngest age of
    the source.

    Parameters
    ----------
    source : MortalityData or LifeTable
        In single ages. An open interval is dropped.
    standard : LifeTable or Law, optional
        By default each year's standard is the year before.
    ages : iterable of int, optional
        The exact ages at which survival is compared: by default each birthday after the youngest age, up to 100.

    Returns
    -------
    Brass
        With alpha and beta for each group and year.

    Raises
    ------
    DataError
        If the ages are banded or have gaps, the standard does not cover them, or a year before is missing.
    ModelError
        If fewer than three ages are compared.
    SettingError
        If there is only one year and no standard.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.laws.brass(data).params.tail(2).round(3)
                alpha   beta
    group year
    5     2018 -0.022  1.008
          2019  0.010  1.012
    """
    if not isinstance(source, MortalityData | LifeTable):
        raise SettingError(f"{_MODEL} takes MortalityData or a LifeTable, not {type(source).__name__}.")
    data = closed_single_ages(as_data(source) if isinstance(source, LifeTable) else source, _MODEL)
    birthdays = data.ages + 1
    if ages is None:
        ages = birthdays[birthdays <= _OLDEST_BY_DEFAULT] if data.ages[2] < _OLDEST_BY_DEFAULT else birthdays
    columns = positions("ages", ages, birthdays)
    if len(columns) < 3:
        raise ModelError(f"{_MODEL} needs at least three ages.")
    data = data.select(ages=data.ages[: columns[-1] + 1])
    observed, synthetic = _logits(filled_rates(data)), data.synthetic

    if standard is None:
        if len(data.years) < 2:
            raise SettingError("With one year there is no year before. Give a table or a law as standard=.")
        require_every_year(data, _MODEL)
        name, years, standards, observed = "year before", data.years[1:], observed[:, :-1], observed[:, 1:]
    elif isinstance(standard, LifeTable | Law):
        table = standard.table(first_age=int(data.ages[0])) if isinstance(standard, Law) else standard
        other = closed_single_ages(as_data(table), "The standard")
        if absent := spans(np.setdiff1d(data.ages, other.ages)):
            raise DataError(f"The standard has no survivors through ages {absent}. Compare fewer ages.")
        standards = np.broadcast_to(_logits(filled_rates(other.select(ages=data.ages))), observed.shape)
        name, years, synthetic = f"table {table.label}".strip(), data.years, synthetic or table.synthetic
    else:
        raise SettingError(f"standard must be a LifeTable or a Law, not {type(standard).__name__}.")

    x, y = standards[..., columns], observed[..., columns]
    centred = x - x.mean(axis=-1, keepdims=True)
    beta = (centred * y).sum(axis=-1) / (centred**2).sum(axis=-1)
    alpha = y.mean(axis=-1) - beta * x.mean(axis=-1)
    error = np.sqrt(((y - alpha[..., None] - beta[..., None] * x) ** 2).mean(axis=-1))
    return Brass(
        groups=data.groups,
        years=years,
        ages=frozen(birthdays[columns]),
        settings=ReadOnly(model="brass", standard=name, sex=data.sex, synthetic=synthetic),
        _data=data,
        _lines=frozen(np.array([alpha, beta, error])),
        _standards=standards,
        _observed=observed,
    )
