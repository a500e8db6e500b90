"""`ExperienceModel`: a fitted GLM of a scheme's deaths, as multipliers and as an adjusted basis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Message, Wording
from projmort._arrays import Floats, choice
from projmort._intervals import normal_quantile
from projmort._stored import Stored, WithSettings
from projmort.data import calendar
from projmort.errors import DataError, DataWarning, ProjectionWarning, SettingError, warn
from projmort.experience import factors
from projmort.experience.design import ExperienceDesign
from projmort.experience.expected import reweighted
from projmort.fitting.summary import Summary
from projmort.io.reading.containers.files import PathLike
from projmort.io.reading.records import column_named, read_records
from projmort.io.reading.records.dates import one_date
from projmort.valuation.basis import MortalityBasis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExperienceModel(WithSettings, Stored):
    """A scheme's mortality as multiples of a basis. Made by `Study.fit`, and holds no member's row.

    Value members either on the original basis with their `multipliers`, or on `basis()` without them. Both together
    would apply the adjustment twice.

    Attributes
    ----------
    aic : float
        Akaike's criterion less that of the basis unadjusted, with the effective number of parameters. Lower is better.
    settings : mapping
        The formula, the prior, the basis and the study.

    Examples
    --------
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
    >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
    >>> round(study.fit(table, "C(sex)").aic, 1)
    2.9
    """

    aic: float
    settings: Mapping[str, object]
    _design: ExperienceDesign
    _coefficients: Floats
    _covariance: Floats
    _basis: MortalityBasis
    _amount_edges: Floats
    # By "lives" and perhaps "amount": multipliers by group and age, and the overall log multiplier with its error.
    _averages: Mapping[str, Floats]
    _overall: Mapping[str, Floats]

    def coefficients(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficients of the log multiplier.

        Parameters
        ----------
        level : float
            Of the intervals.

        Returns
        -------
        pandas.DataFrame
            estimate, standard_error, lower and upper, with a row for each column of the design.

        Raises
        ------
        SettingError
            If the level is not between 0 and 1.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.fit(table, "C(sex)").coefficients().round(2)
                        estimate  standard_error  lower  upper
        term
        Intercept           0.00            0.08  -0.16   0.16
        C(sex)[T.male]      0.06            0.10  -0.14   0.26
        """
        errors = np.sqrt(np.diag(self._covariance))
        lower, upper = _interval(self._coefficients, errors, level)
        columns = {"estimate": self._coefficients, "standard_error": errors, "lower": lower, "upper": upper}
        frame = pd.DataFrame(columns, index=pd.Index(self._design.names, name="term"))
        frame.attrs.update(self.settings)
        return frame

    def overall(self, *, weights: str | None = None, level: float = 0.95) -> pd.Series[float]:
        """The scheme's one multiplier: the deaths that the model expects in the study, over the basis's.

        Parameters
        ----------
        weights : {None, "amount"}
            Count lives, or weight them by their amounts.
        level : float
            Of the interval.

        Returns
        -------
        pandas.Series
            multiplier, lower and upper, and the standard_error of its logarithm.

        Raises
        ------
        SettingError
            If amounts are asked for and some were not known.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.fit(table).overall().round(2).to_dict()
        {'multiplier': 1.04, 'lower': 0.94, 'upper': 1.15, 'standard_error': 0.05}
        """
        estimate, error = self._overall[self._weighting(weights)]
        figures = [*np.exp([estimate, *_interval(estimate, error, level)]), error]
        return pd.Series(figures, ["multiplier", "lower", "upper", "standard_error"])

    def summary(self) -> Summary:
        """The model in words and figures.

        Returns
        -------
        str
            The formula, the basis, the overall multiplier and the coefficients.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.fit(table, "C(sex)").summary().splitlines()[0]
        'Poisson GLM (synthetic data): log multiplier ~ C(sex)'
        """
        settings = self.settings
        prior = (
            "none" if settings["prior_sd"] is None else f"centred on the basis, sd {settings['prior_sd']:g}"
        )
        overall = {"lives": self.overall()}
        if self._by_amount:
            overall["amount"] = self.overall(weights="amount")
        synthetic = " (synthetic data)" if settings["synthetic"] else ""
        text = "\n".join(
            [
                f"Poisson GLM{synthetic}: log multiplier ~ {settings['formula']}",
                f"Basis: {settings['basis']}",
                f"Study: {settings['start']} to {settings['end']}, {settings['deaths']:,} deaths",
                f"Prior: {prior}",
                f"AIC less the basis's: {self.aic:.1f}",
                *(
                    "Overall multiplier by {}: {:.3f} (95% interval {:.3f} to {:.3f})".format(name, *figures)
                    for name, figures in overall.items()
                ),
                "",
                self.coefficients().rename_axis(None).to_string(float_format="{:.4f}".format),
            ]
        )
        return Summary(text)

    def multipliers(
        self, members: pd.DataFrame | PathLike, *, date: object = None, **reading: Any
    ) -> pd.Series[float]:
        """Each member's multiplier of the original basis, for the `multiplier` column of a portfolio.

        Parameters
        ----------
        members : DataFrame or path
            With the columns that the formula uses. Amounts must be in the money of the records.
        date : date or text, optional
            At which ages are taken from `date_of_birth`, if the formula uses age and there is no `age`. By default
            the study's end. A formula's `year` is the study's last.
        **reading
            `columns`, `date_order`, `decimal`, `encoding` and `sheet`, as for `study`.

        Returns
        -------
        pandas.Series
            With the index of `members`, or the lines of their file.

        Raises
        ------
        DataError
            If a column is absent or has an empty cell, or a level was not in the study.

        Warns
        -----
        ProjectionWarning
            If the formula uses age, so that the multipliers hold only for today's ages.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> members = pd.DataFrame({"sex": "male", "amount": [2000, 20_000]})
        >>> study.fit(table, "C(sex) + log(amount)").multipliers(members).round(2).tolist()
        [1.39, 0.82]
        """
        found = self.intervals(members, date=date, **reading)["multiplier"]
        if self._design.uses(factors.BY_AGE):
            advice = (
                "The multipliers change with age, and these are for today's ages. To value whole lives, use "
            )
            warn(Message(advice, Wording("basis()", "the adjusted basis"), "."), ProjectionWarning)
        return found

    def intervals(
        self, members: pd.DataFrame | PathLike, *, level: float = 0.95, date: object = None, **reading: Any
    ) -> pd.DataFrame:
        """The multipliers of members, or of any lives that you describe, with their intervals.

        Parameters
        ----------
        members : DataFrame or path
            As for `multipliers`.
        level : float
            Of the intervals.
        date : date or text, optional
            As for `multipliers`.
        **reading
            As for `multipliers`.

        Returns
        -------
        pandas.DataFrame
            multiplier, lower and upper.

        Raises
        ------
        DataError
            As `multipliers` does.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.fit(table, "C(sex)").intervals(pd.DataFrame({"sex": ["F", "M"]})).round(2)
           multiplier  lower  upper
        0        1.00   0.86   1.17
        1        1.06   0.94   1.21
        """
        table = self._described(members, date, reading)
        matrix = self._design.matrix(table)
        estimates = matrix @ self._coefficients
        lower, upper = _interval(estimates, np.sqrt((matrix @ self._covariance * matrix).sum(axis=1)), level)
        columns = {"multiplier": np.exp(estimates), "lower": np.exp(lower), "upper": np.exp(upper)}
        return pd.DataFrame(columns, index=table.index)

    def _described(
        self, members: pd.DataFrame | PathLike, date: object, reading: Mapping[str, Any]
    ) -> pd.DataFrame:
        """The members' values of the formula's variables."""
        by_age = self._design.uses(factors.BY_AGE)
        on = one_date("date", self.settings["end"] if date is None else date, order=reading.get("date_order"))
        known = ["sex", "group", "amount"] + ["age", "date_of_birth"] * by_age
        table = read_records(members, known=known, on=on, **reading)
        table["year"] = self._design.numbers.get("year", [0])[-1]
        if by_age and "date_of_birth" in table:
            ages = pd.Series(calendar.exact_ages(table["date_of_birth"], on), table.index)
            table["age"] = (
                np.where(table["age"].isna(), ages, table["age"]) if "age" in table else ages.to_numpy()
            )
        if by_age and "age" in table:
            factors.require_filled(table, "age")
            table = factors.at_ages(table, table["age"].to_numpy().astype(np.int64))
        if "amount" in table and "amount_band" not in table:
            table["amount_band"] = factors.amount_bands(table["amount"].to_numpy(), self._amount_edges)
        for name in self._design.variables.values():
            if (theirs := column_named(table.columns, name)) is None:
                raise DataError(f"The formula uses {name}, and the members have no such column. Add it.")
            table[name] = table[theirs]
            factors.require_filled(table, name)
        return table

    def basis(self, *, weights: str | None = None) -> MortalityBasis:
        """The basis adjusted to the scheme: each of its groups times the mean multiplier of the lives studied in it.

        The mean is weighted by expected deaths. It varies by age if the formula does, and is flat beyond the ages
        studied. A trend by `year` is held at the last year. A group without lives takes the mean of its sex.

        Parameters
        ----------
        weights : {None, "amount"}
            "amount" also weights by amounts, which suits the value of pensions.

        Returns
        -------
        MortalityBasis
            With the groups of the original basis.

        Raises
        ------
        SettingError
            If amounts are asked for and some were not known.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> adjusted = study.fit(table, prior_sd=None).basis()
        >>> study.actual_to_expected(adjusted)["ratio"].round(6).item()
        1.0
        """
        weighting = self._weighting(weights)
        averages = self._averages[weighting]
        how = f"adjusted to experience by {weighting} ({self.settings['formula']})"
        by_group = np.eye(len(averages))[..., None] * averages
        return reweighted(self._basis, by_group, how, bool(self.settings["synthetic"]))

    @property
    def _by_amount(self) -> bool:
        return self._design.uses(factors.BY_AMOUNT) and "amount" in self._overall

    def _weighting(self, weights: str | None) -> str:
        choice("weights", weights, [None, "amount"])
        if weights and weights not in self._averages:
            raise SettingError(
                "Weighting by amounts needs a model fitted to records that all have an amount."
            )
        if weights and not self._design.uses(factors.BY_AMOUNT):
            warn(
                "The formula has no amount, so it misses any lighter mortality of those with larger pensions, however "
                "the lives are weighted. Add log(amount) to it.",
                DataWarning,
            )
        return weights or "lives"

    def __repr__(self) -> str:
        return f"<ExperienceModel: {self.settings['formula']}, on {self.settings['basis']}>"


def _interval(estimates: Any, errors: Any, level: float) -> tuple[Any, Any]:
    margin = normal_quantile(level) * errors
    return estimates - margin, estimates + margin
