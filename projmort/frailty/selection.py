"""The fitted model of heterogeneity and selection: its period factor, its trend and its projections."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import (
    Floats,
    Ints,
    Label,
    choice,
    count,
    frozen,
    group_position,
    number,
    positions,
    some,
    spans,
)
from projmort._stored import ReadOnly, Stored
from projmort.data.counts import cell_index
from projmort.data.mortality_data import MortalityData
from projmort.errors import ModelError, SettingError
from projmort.frailty import loglinear, recursion
from projmort.frailty.loglinear import LogLinear
from projmort.frailty.trend import Trend, projected_rates, slope
from projmort.lifetable.closure import Closure, as_closure
from projmort.lifetable.survival import LAST_AGE
from projmort.valuation.basis_rates import for_each_group
from projmort.valuation.scenario import ClosedRates, Scenario

ByGroup = float | Mapping[Label, float] | Mapping[str, float] | Mapping[int, float]
Weights = Literal["deaths"] | None

# A rate past this is almost surely a percentage.
_FASTEST = 0.25


def by_group(name: str, values: ByGroup, data: MortalityData, above: float, below: float) -> Floats:
    """One number for all, or one for each sex or group, with axes (group, 1, 1)."""
    given: Any = dict(values.items()) if isinstance(values, pd.Series) else values
    listed = for_each_group(name, given, data.groups, data.sex)
    return frozen(np.array([number(name, value, above, below) for value in listed])[:, None, None])


@dataclass(frozen=True, eq=False)
class SelectionRates(Stored):
    """`values` has axes (group, year, age)."""

    values: Floats

    def ahead(self, group: int, step: int) -> Floats:
        return self.values[group, step, :, None]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Selection(Stored):
    """A person's hazard as z eta(x) phi(x, t). Make one with `projmort.frailty.fit`.

    z is a gamma frailty, fixed for life; eta is biological `ageing`; phi is the period factor.

    Attributes
    ----------
    data : MortalityData
        The data, without any open interval or years after the base year.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> selection = pm.frailty.fit(data)
    >>> selection.base_year, selection.settings["shape"]
    (2019, 1.43)
    """

    data: MortalityData
    settings: Mapping[str, object]
    _shape: Floats
    _scale: Floats
    _log_ageing: Floats
    # Axes (group, year, age): m, H and ln(s h).
    _rates: Floats
    _behind: Floats
    _strain: Floats

    @property
    def groups(self) -> tuple[Label, ...]:
        """The labels of the groups."""
        return self.data.groups

    @property
    def years(self) -> Ints:
        """The years of the data."""
        return self.data.years

    @property
    def ages(self) -> Ints:
        """The single ages of the data."""
        return self.data.ages

    @property
    def base_year(self) -> int:
        """The last year, from which projections start."""
        return int(self.years[-1])

    @property
    def ageing(self) -> pd.Series[float]:
        """The curve eta, by age."""
        return pd.Series(np.exp(self._log_ageing), index=pd.Index(self.ages, name="age"), name="ageing")

    def to_frame(self) -> pd.DataFrame:
        """The model's parts in each cell.

        Returns
        -------
        DataFrame
            One row per cell: the population's `rate`, the `hazard` h = eta phi of a life with frailty 1, the
            `period_factor` phi, and `frailty`, the survivors' mean as a share of the mean at the youngest age.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> selection = pm.frailty.fit(data)
        >>> selection.to_frame().tail(1).round(4)
             group  year  age    rate  hazard  period_factor  frailty
        1709     9  2019   89  0.1112   0.002           0.66   0.4866
        """
        with np.errstate(over="ignore"):
            columns = {
                "rate": self._rates,
                "hazard": np.exp(self._strain) / self._scale,
                "period_factor": np.exp(self._log_factor),
                "frailty": np.exp(-self._behind / self._shape),
            }
        index = cell_index(self.groups, self.years, self.ages)
        frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)
        frame.attrs.update(self.settings)
        return frame.reset_index()

    def analyse(
        self, terms: Iterable[str] = loglinear.FACTORS, *, since: int | None = None, weights: Weights = None
    ) -> LogLinear:
        """A log-linear model of the period factor.

        Parameters
        ----------
        terms : iterable of str
            Such as `["group:age", "year"]`. A term brings in all that it contains.
        since : int, optional
            The first year to use: by default the data's first.
        weights : {"deaths"}, optional
            Weights each cell by its deaths.

        Returns
        -------
        LogLinear
            Fitted by least squares on ln phi.

        Raises
        ------
        SettingError
            If a term names anything but group, year and age, or `since` is not in the data.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> selection = pm.frailty.fit(data)
        >>> selection.analyse(["group:age", "year"])
        <LogLinear (synthetic data): year + group:age, 108 dof, 95.3% explained>
        """
        return self._analyse(loglinear.parse(terms), since, weights)

    def submodels(self, *, since: int | None = None, weights: Weights = None) -> pd.DataFrame:
        """All 19 hierarchical log-linear models of the period factor.

        Parameters
        ----------
        since, weights
            As for `analyse`.

        Returns
        -------
        DataFrame
            A row for each model, the best by BIC first: dof, rss, the share `explained`, and bic.

        Raises
        ------
        SettingError
            If `since` is not in the data.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> selection = pm.frailty.fit(data)
        >>> selection.submodels().head(2).round(2)
                      dof   rss  explained      bic
        terms
        group + year   21  7.62       0.94 -9101.65
        group:year     57  7.31       0.95 -8903.35
        """
        models = [self._analyse(terms, since, weights) for terms in loglinear.every_model()]
        frame = pd.DataFrame(
            {name: [getattr(model, name) for model in models] for name in ("dof", "rss", "explained", "bic")},
            index=pd.Index([" + ".join(model.terms) or "constant" for model in models], name="terms"),
        )
        frame.attrs.update(models[0].settings)
        return frame.sort_values("bic", kind="stable")

    def trend(self, *, since: int | None = None, group: Label | None = None) -> Trend:
        """The trend of the period factor: its geometric mean over the ages, by year.

        Parameters
        ----------
        since : int, optional
            The first year, in which the index is 1: by default the data's first.
        group : label, optional
            By default the mean is over the groups too.

        Returns
        -------
        Trend
            From `since` to the base year.

        Raises
        ------
        ModelError
            If `since` is the base year.
        SettingError
            If the year or the group is not in the data.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> selection = pm.frailty.fit(data)
        >>> round(selection.trend(since=2005).rate, 4)
        -0.0167
        """
        start = self._row(since)
        if start == len(self.years) - 1:
            raise ModelError(
                f"A trend needs years before {self.base_year}. To project without one, give rate=."
            )
        logs = self._strain[self._chosen(group), start:].mean(axis=(0, 2))
        return self._trend(logs - logs[0], self.years[start:], since=int(self.years[start]), group=group)

    def implied_trend(self, other: object, *, since: int | None = None, group: Label | None = None) -> Trend:
        """The trend that this model needs to reproduce someone else's projected rates.

        Parameters
        ----------
        other : Projection, Outcome, MortalityData or DataFrame
            The medians of a projection or its `log_rate()`, crude rates, or the columns year, age, rate and perhaps
            group.
        since : int, optional
            The year in which the index is 1: by default the base year.
        group : label, optional
            By default the mean is over the groups too.

        Returns
        -------
        Trend
            From the year after the base year, for as long as the rates run.

        Raises
        ------
        DataError
            If the rates lack a group, the model's youngest age or the two years after the base year, or are not
            positive.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> selection = pm.frailty.fit(data)
        >>> round(selection.implied_trend(selection.project(rate=-0.02, horizon=10)).rate, 4)
        -0.02
        """
        chosen = self._chosen(group)
        start = -1 if since is None else self._row(since)
        rates, synthetic = projected_rates(other, self.groups[chosen], self.base_year + 1, self.ages)
        ages = slice(rates.shape[2])
        behind = recursion.behind(rates, self._ahead[chosen, ages])
        logs = recursion.strain_from(rates, behind, self._shape[chosen]).mean(axis=(0, 2))
        return self._trend(
            logs - self._strain[chosen, start, ages].mean(),
            self.base_year + np.arange(1, len(logs) + 1),
            since=int(self.years[start]),
            group=group,
            synthetic=synthetic or self.data.synthetic,
        )

    def project(
        self,
        *,
        horizon: int = 50,
        rate: ByGroup | None = None,
        target: ByGroup | None = None,
        since: int | None = None,
        own_trends: bool = False,
        jump_off_years: int = 1,
        closure: str | Closure = "kannisto",
    ) -> Scenario:
        """Multiply each person's hazard by exp(r) a year.

        Without `rate` or `target`, r is the rate of `trend(since=since)`.

        Parameters
        ----------
        horizon : int
            The number of years to project.
        rate : float or mapping, optional
            The value of r, for all, or by sex or group. It is negative where mortality falls.
        target : float or mapping, optional
            Chooses r so that the trend's index reaches this at the horizon.
        since : int, optional
            The first year of the trend: by default the data's first.
        own_trends : bool
            Use each group's trend in place of the common one.
        jump_off_years : int
            The hazards start from their geometric mean over this many last years, brought to the base year.
        closure : str or Closure
            The curve that carries the rates from the top age to 120.

        Returns
        -------
        Scenario
            With one path, and so no intervals.

        Raises
        ------
        SettingError
            If `rate` comes with `target`, `since` or `own_trends`, or hazards would change by 25% a year or more.
        ModelError
            If there is only one year to take a trend from.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> selection = pm.frailty.fit(data)
        >>> future = selection.project(rate=-0.014, horizon=20)
        >>> future.life_expectancy(ages=[65], years=[2039]).mean().round(1).tolist()
        [19.1, 21.3, 22.7]
        """
        horizon, method = count("horizon", horizon), as_closure(closure)
        limits.require("The horizon", horizon, limits.HORIZON, "Project fewer years.")
        if count("jump_off_years", jump_off_years) > len(self.years):
            raise SettingError(f"jump_off_years can be at most {len(self.years)}, the years of data.")
        about: dict[str, object] = {}
        if rate is not None:
            if target is not None or since is not None or own_trends:
                raise SettingError(
                    "rate says all: leave out target, since and own_trends, or leave out rate."
                )
            yearly = by_group("rate", rate, self.data, -_FASTEST, _FASTEST)
        else:
            start = self._row(since)
            about = {"since": int(self.years[start])}
            if target is None:
                trends = [self.trend(since=since, group=one if own_trends else None) for one in self.groups]
                yearly = np.array([trend.rate for trend in trends])[:, None, None]
            else:
                change = (self._strain[:, -1:] - self._strain[:, start, None]).mean(axis=2, keepdims=True)
                wanted = by_group("target", target, self.data, 0.0, np.inf)
                yearly = (np.log(wanted) - (change if own_trends else change.mean())) / horizon
                about["target"] = self._recorded(wanted)
            if np.abs(yearly).max() >= _FASTEST:
                raise SettingError(
                    f"Hazards would change by {np.abs(yearly).max():.0%} a year. Check target and since."
                )

        recent = self._strain[:, -jump_off_years:]
        lag = (jump_off_years - 1) / 2
        level = recent.mean(axis=1, keepdims=True)
        if lag:
            level += lag * np.array([slope(logs) for logs in recent.mean(axis=2)])[:, None, None]
        steps = np.arange(1, horizon + LAST_AGE + 1)
        rates = frozen(recursion.rates_from(level + yearly * steps[:, None], self._ahead, self._shape))
        about |= {"rate": self._recorded(yearly), "horizon": horizon, "jump_off_years": jump_off_years}
        return Scenario(
            groups=self.groups,
            years=frozen(self.base_year + steps[:horizon]),
            ages=self.ages,
            settings=ReadOnly({**self.settings, **about, **method.settings, "uncertainty": "none"}),
            _rates=ClosedRates(SelectionRates(rates), method, self.ages, self.base_year + 1, 1),
        )

    @property
    def _log_factor(self) -> Floats:
        return self._strain - np.log(self._scale) - self._log_ageing

    @property
    def _ahead(self) -> Floats:
        """H in the year after the base year."""
        return recursion.older(self._behind[:, -1] + self._rates[:, -1])

    def _recorded(self, values: Floats) -> float | dict[Label, float]:
        return recorded(values, self.groups)

    def _row(self, since: int | None) -> int:
        return 0 if since is None else int(positions("years", [since], self.years)[0])

    def _chosen(self, group: Label | None) -> slice:
        if group is None:
            return slice(None)
        position = group_position(group, self.groups)
        return slice(position, position + 1)

    def _trend(self, logs: Floats, years: Ints, **about: object) -> Trend:
        index = pd.Series(np.exp(logs), index=pd.Index(years, name="year"), name="index")
        return Trend(index=index, rate=slope(logs), settings=ReadOnly({**self.settings, **about}))

    def _analyse(self, terms: list[tuple[int, ...]], since: int | None, weights: Weights) -> LogLinear:
        choice("weights", weights, ("deaths", None))
        start = self._row(since)
        logs = self._log_factor[:, start:]
        cells = np.ones(logs.shape) if weights is None else np.fmax(self.data.deaths[:, start:], 0.5)
        index = cell_index(self.groups, self.years[start:], self.ages)
        about = {**self.settings, "since": int(self.years[start]), "weights": weights}
        return loglinear.analyse(logs, cells, terms, index, about)

    def __repr__(self) -> str:
        shapes = some([f"{shape:g}" for shape in dict.fromkeys(self._shape.ravel().tolist())], 3)
        return (
            f"<Selection{' (synthetic data)' if self.data.synthetic else ''}: {len(self.groups)} group(s), "
            f"years {spans(self.years)}, ages {spans(self.ages)}, shape {shapes}, "
            f"history {self.settings['history']}>"
        )


def checked(selection: Selection) -> Selection:
    if not isinstance(selection, Selection):
        raise SettingError(
            f"selection must come from projmort.frailty.fit, not be {type(selection).__name__}."
        )
    return selection


def recorded(values: Floats, groups: tuple[Label, ...]) -> float | dict[Label, float]:
    """For the settings: one number if the groups share it."""
    listed: list[float] = values.ravel().tolist()
    return listed[0] if len(set(listed)) == 1 else ReadOnly(zip(groups, listed, strict=True))
