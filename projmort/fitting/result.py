"""`Fit`: a fitted model, as users see it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Label, frozen, spans
from projmort._stored import Stored
from projmort.data.mortality_data import MortalityData
from projmort.errors import ModelError
from projmort.fitting.interface import FittedCells, FittedEffects
from projmort.fitting.optimum import Optimum
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.likelihood import likelihood_of
from projmort.fitting.solver.newton import Problem
from projmort.fitting.summary import Summary, summarise
from projmort.lifetable.closure import Closure
from projmort.lifetable.table import LifeTable
from projmort.models.model import Model
from projmort.models.terms import Effect
from projmort.timeseries.result import TimeSeries, time_series
from projmort.timeseries.variances import Prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Stored):
    """A fitted model. Make one with `projmort.fit`.

    Attributes
    ----------
    model : Model
        Its terms and assumptions.
    data : MortalityData
        The cells that were fitted, without any open top interval.
    weights, offset : ndarray
        Those of each cell, with the axes of the data.
    converged : bool
        Whether the fit reached an optimum.
    iterations : int
        The number that it took.
    notes : tuple of str
        What was left out and, if the fit did not converge, why.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> fit.converged, fit.dof, round(fit.deviance)
    (True, 231, 2270)
    >>> fit.effects["period"].loc[[2001, 2019]].round(2)
    group     2     5     9
    year
    2001   3.00  3.08  4.30
    2019  -2.65 -3.62 -3.64
    """

    model: Model
    data: MortalityData
    weights: Floats
    offset: Floats
    converged: bool
    iterations: int
    notes: tuple[str, ...]
    # The years that the user gave a weight by name, and so has thought about.
    _named_years: tuple[int, ...]
    _coefficients: Floats
    _dispersion: Floats
    # Random vector's name to its innovation variance, followed by its partial autocorrelations.
    _hyperparameters: Mapping[str, tuple[float, ...]]
    # The open top interval, which is not fitted but informs the closure of a projection.
    _open_interval: MortalityData | None = None

    def __post_init__(self) -> None:
        for name in ("weights", "offset", "_coefficients", "_dispersion"):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name), np.float64, order="C")))

    @cached_property
    def _optimum(self) -> Optimum:
        design = Design(self.model, self.data)
        priors = {
            vector.name: Prior(vector.prior, vector.size, values[0], tuple(values[1:]))
            for vector in design.vectors
            if vector.prior is not None and (values := self._hyperparameters[vector.name])
        }
        likelihood = likelihood_of(self.model, self.data, self.weights, self.offset)
        return Optimum(Problem(design, likelihood, self._dispersion, priors), self._coefficients)

    @property
    def _cells(self) -> FittedCells:
        return self._optimum

    @property
    def _effects(self) -> FittedEffects:
        return self._optimum

    @property
    def cells(self) -> int:
        """The number of cells that had weight in the fit."""
        return int(self._optimum.likelihood.used.sum())

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood with all its constants; given the random effects, if there are any."""
        return self._optimum.likelihood.loglik(self._optimum.predictor, self._dispersion)

    @cached_property
    def deviance(self) -> float:
        """The deviance: weighted, but not divided by the dispersion."""
        likelihood = self._optimum.likelihood
        return float(np.vdot(likelihood.weights, likelihood.deviances(self._optimum.predictor)))

    @property
    def parameters(self) -> int:
        """The number of coefficients that have data, before any constraint."""
        return int(np.count_nonzero(self._optimum.problem.cell_counts))

    @property
    def dof(self) -> float:
        """The degrees of freedom: the true rank, or for a mixed model the sum of the leverages."""
        return float(self._optimum.leverage.sum()) if self._hyperparameters else self._optimum.rank

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 dof - 2 loglik."""
        return 2 * self.dof - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, dof ln(cells) - 2 loglik."""
        return self.dof * float(np.log(self.cells)) - 2 * self.loglik

    @property
    def effects(self) -> Mapping[str, Any]:
        """Name to a Series by age, year or cohort; or to a DataFrame with a column for each group, sex or both."""
        optimum = self._optimum
        tables = {}
        for effect in self.model.effects:
            tables[effect.name] = self._labelled(
                effect, optimum.design.reported(optimum.coefficients, effect)
            )
        return MappingProxyType(tables)

    @property
    def standard_errors(self) -> Mapping[str, Any]:
        """The standard errors of `effects`, under the same constraints and in the same shapes."""
        errors = self._optimum.posterior.standard_errors
        return MappingProxyType(
            {effect.name: self._labelled(effect, errors[effect.name]) for effect in self.model.effects}
        )

    def _labelled(self, effect: Effect, values: Floats) -> pd.Series[float] | pd.DataFrame:
        known = self._optimum.estimated(effect).copy()
        if effect.cumulative:
            known &= np.pad(known[:, :-1], ((0, 0), (1, 0)))
        if self.model.predicts_change and effect.in_time:
            # No change is seen in the first year, and so none for the oldest cohort.
            known[:, 0] = False
        values, owners = np.where(known, values, np.nan), self._optimum.design.owners(effect)
        if effect.axis is None:
            return pd.Series(values[:, 0], index=pd.Index(owners, name="group"), name=effect.name)
        kept = known.any(axis=0)
        index = pd.Index(self._optimum.design.labels[effect.axis][kept], name=effect.axis)
        if len(values) == 1:
            return pd.Series(values[0, kept], index=index, name=effect.name)
        return pd.DataFrame(values[:, kept].T, index=index, columns=pd.Index(owners, name="group"))

    @property
    def variances(self) -> Mapping[str, float]:
        """Random effect's name to its variance; "period_group" is that of the groups' deviations from "period".

        With both sexes, "period_sex" is that of half the men's values less the women's, and "period_pair" that of
        each group's deviation from it.
        """
        return {name: values[0] for name, values in self._hyperparameters.items()}

    @cached_property
    def dynamics(self) -> Mapping[str, TimeSeries]:
        """Effect's name to its time-series model. The names of its parts are as in `variances`."""
        optimum = self._optimum
        return MappingProxyType(
            {
                each.name: time_series(each, optimum.estimates(each), optimum.design.groups)
                for each in optimum.series
            }
        )

    def to_frame(self) -> pd.DataFrame:
        """The data and the fit in each cell.

        Returns
        -------
        DataFrame
            The data's columns, the fitted central `rate`, the studentised deviance `residual`, `leverage`,
            `dispersion` and `weight`. A logit model adds the fitted `q`, and an improvement model the observed
            `improvement` and the `fitted_improvement`.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> fit = pm.fit(data, "lee-carter")
        >>> fit.to_frame()[["group", "year", "age", "deaths", "rate", "residual"]].head(2).round(3)
          group  year  age  deaths   rate  residual
        0     2  2001   60   354.0  0.013     0.132
        1     2  2001   61   408.0  0.014     2.333
        """
        optimum, likelihood = self._optimum, self._optimum.likelihood
        with np.errstate(over="ignore"):  # in cells without weight, where a fit has run away
            rates = np.exp(optimum.log_rates)
        columns = {
            "rate": rates,
            "residual": optimum.residuals,
            "leverage": optimum.leverage,
            "dispersion": self._dispersion,
            "weight": likelihood.weights,
        }
        if self.model.family == "binomial":
            columns["q"] = -np.expm1(-rates)
        if self.model.family == "normal":
            columns["improvement"] = np.where(likelihood.used, likelihood.response, np.nan)
            columns["fitted_improvement"] = np.where(likelihood.used, optimum.predictor + self.offset, np.nan)
        frame = self.data.to_frame().assign(**{name: values.flatten() for name, values in columns.items()})
        frame.attrs["synthetic"] = self.data.synthetic
        return frame

    def life_table(
        self,
        *,
        year: int | None = None,
        cohort: int | None = None,
        group: Label | None = None,
        closure: str | Closure | None = "auto",
    ) -> LifeTable:
        """The life table of the fitted rates. Crude ones stand in where the model gives none.

        Parameters
        ----------
        year : int, optional
            By default the last.
        cohort : int, optional
            A year of birth, in place of `year`. A cohort that is still alive stops with the data:
            `Projection.life_table` follows it to its end.
        group : label, optional
            Needed if there are several.
        closure : str or Closure, optional
            The curve from the top age to 120, as in `LifeTable.from_data`. None adds nothing.

        Returns
        -------
        LifeTable
            From the youngest fitted age.

        Raises
        ------
        SettingError
            If the year, cohort or group is not in the data.
        DataError
            If the ages have a gap.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> fit = pm.fit(data, "lee-carter")
        >>> round(fit.life_table(group=5).life_expectancy(65), 1)
        19.8
        """
        data, rates = self.data, np.exp(self._optimum.log_rates)
        # A cell without data still has a fitted rate, and any exposure carries it into the table.
        exposure = np.where(data.exposure > 0, data.exposure, 1e-9)
        fitted = replace(
            data, deaths=np.where(np.isnan(rates), data.rates, rates) * exposure, exposure=exposure
        )
        table = LifeTable.from_data(fitted, year=year, cohort=cohort, group=group, closure=closure)
        return replace(
            table, label=f"{table.label}, fitted", settings={**table.settings, "model": self.model.name}
        )

    def summary(self) -> Summary:
        """The fit in words and figures.

        Returns
        -------
        Summary
            Text with the formula, the likelihood, any variances, the time series and the notes.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> fit = pm.fit(data, "lee-carter")
        >>> fit.summary().splitlines()[0]
        'Model lee-carter, on SYNTHETIC data'
        """
        return self._summary(list(self.notes))

    def _sexes(self) -> dict[str, str]:
        if len(self._optimum.design.sexes) == 1:
            return {}
        shared = ", ".join(effect.name for effect in self.model.effects if not effect.by_sex)
        return {"Sexes": "both; every effect differs by sex" + (f", except {shared}" if shared else "")}

    def _summary(self, notes: list[str]) -> Summary:
        data, model = self.data, self.model
        dispersion = self._dispersion[self._optimum.likelihood.used]
        facts = {
            "Formula": model.formula,
            **self._sexes(),
            "Response": model.family,
            "Data": f"{len(data.groups)} group(s), years {spans(data.years)}, ages {spans(data.ages)}, "
            f"{self.cells:,} cells",
            "Converged": f"{'yes' if self.converged else 'NO'}, after {self.iterations} iterations",
            "Log-likelihood": f"{self.loglik:,.2f}",
            "Deviance": f"{self.deviance:,.2f}",
            "Degrees of freedom": f"{self.dof:,.1f} (effective)" if self.variances else f"{self.dof:,}",
            "AIC, BIC": f"{self.aic:,.2f}, {self.bic:,.2f}",
            "Dispersion": f"{model.dispersion}: {dispersion.min():.3g} to {dispersion.max():.3g}",
        }
        try:
            tables = {f"{name}: {each.process}": each.to_frame() for name, each in self.dynamics.items()}
        except ModelError as error:
            tables, notes = {}, [*notes, str(error)]
        title = f"Model {model.name}{', on SYNTHETIC data' if data.synthetic else ''}"
        return summarise(title, facts, self.variances, model.dynamics, tables, notes)

    def __repr__(self) -> str:
        data = self.data
        return (
            f"<Fit{' (synthetic data)' if data.synthetic else ''}: {self.model.name}, {len(data.groups)} group(s), "
            f"years {spans(data.years)}, ages {data.ages[0]}-{data.ages[-1] + data.widths[-1] - 1:.0f}, "
            f"loglik {self.loglik:,.2f}, {'converged' if self.converged else 'NOT converged'}>"
        )
