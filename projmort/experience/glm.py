"""A Poisson GLM of a scheme's deaths, with a basis as offset.

A life with factors x has the force of mortality exp(x'b) times the basis's. With d deaths where the basis expects e,
the log likelihood is sum(d x'b - e exp(x'b)), which is that of Poisson counts with the offset log e. The estimate is
the mode under the normal prior of `design`, and its covariance the inverse of the curvature there.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message, Wording
from projmort._arrays import Floats, choice, frozen, some
from projmort._intervals import normal_quantile
from projmort._stored import Stored, WithSettings
from projmort._threads import single_threaded_blas
from projmort.data import calendar
from projmort.errors import DataError, DataWarning, ModelError, ProjectionWarning, SettingError, warn
from projmort.experience import factors
from projmort.experience.design import ExperienceDesign
from projmort.experience.expected import reweighted, strata_of
from projmort.fitting.summary import Summary
from projmort.io.reading.containers.files import PathLike
from projmort.io.reading.records import column_named, read_records
from projmort.io.reading.records.dates import one_date
from projmort.valuation.basis import MortalityBasis

USUAL_PRIOR_SD = 0.25
_BY_AGE, _BY_AMOUNT = ("age", "age_band"), ("amount", "amount_band")
# statsmodels holds about ten copies of the design.
_DESIGN_ENTRIES = limits.BLOCK_ENTRIES // 4
# A Poisson count of S^2 with the offset log S^2 and the row r / S has the log likelihood -(r'b)^2 / 2 as S grows.
_PRIOR_ROW_SCALE = 1000.0
_RUNAWAY = 12.0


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
        if self._design.uses(_BY_AGE):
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
        by_age = self._design.uses(_BY_AGE)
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
            table = _at_ages(table, table["age"].to_numpy().astype(np.int64))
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
        return self._design.uses(_BY_AMOUNT) and "amount" in self._overall

    def _weighting(self, weights: str | None) -> str:
        choice("weights", weights, [None, "amount"])
        if weights and weights not in self._averages:
            raise SettingError(
                "Weighting by amounts needs a model fitted to records that all have an amount."
            )
        if weights and not self._design.uses(_BY_AMOUNT):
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


def _at_ages(table: pd.DataFrame, ages: Any) -> pd.DataFrame:
    return table.assign(age=ages, age_band=factors.age_bands(np.broadcast_to(ages, len(table))))


def _require_identified(design: ExperienceDesign, triangle: Floats) -> None:
    """The diagonal of a QR factor is what is left of each column after those before it."""
    sizes, left = np.linalg.norm(triangle, axis=0), abs(np.diag(triangle))
    redundant = np.r_[left, np.zeros(len(sizes) - len(left))] <= 1e-9 * sizes
    if redundant.any():
        raise ModelError(
            f"The records cannot tell {some(np.array(design.names)[redundant].tolist())} from the rest of the formula "
            f"{design.formula!r}. Drop a term, or merge levels that have no lives."
        )


def _estimate(
    matrix: Floats, deaths: Floats, expected: Floats, precision: Floats | None
) -> tuple[Floats, Floats]:
    """The coefficients of orthonormal columns, and their covariance. The prior enters as further rows of data."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    level = np.log((deaths.sum() + 1) / (expected.sum() + 1))
    start = level * matrix.sum(axis=0)
    rows, counts, offset = matrix, deaths, expected
    if precision is not None:
        sizes, directions = np.linalg.eigh(precision)
        roots = (directions * np.sqrt(np.maximum(sizes, 0))).T
        prior = np.full(len(roots), _PRIOR_ROW_SCALE**2)
        rows, counts, offset = (
            np.r_[matrix, roots / _PRIOR_ROW_SCALE],
            np.r_[deaths, prior],
            np.r_[expected, prior],
        )
    # statsmodels warns of perfect separation whenever there are as many coefficients as cells.
    with warnings.catch_warnings(action="ignore"):
        model = GLM(counts, rows, family=Poisson(), offset=np.log(offset), hasconst=False)
        result = model.fit(start_params=start, tol=1e-7)
    if not result.converged or abs(matrix @ result.params).max() > _RUNAWAY:
        raise ModelError(
            "The likelihood has no maximum, as when a level has no deaths. Simplify the formula, or shrink the "
            "estimates towards the basis with ",
            Argument("prior_sd", USUAL_PRIOR_SD),
            ".",
        )
    return np.asarray(result.params), np.asarray(result.normalized_cov_params)


def _averages(
    design: ExperienceDesign, coefficients: Floats, cells: pd.DataFrame, weighting: str, basis: MortalityBasis
) -> Floats:
    """Mean multipliers by the basis's group and age, for the same mix of the other factors at every age."""
    by = ["_place", *dict.fromkeys(name for name in design.variables.values() if name not in factors.TIMES)]
    kind, examples = factors.kinds([cells[name] for name in by], len(cells))
    mix, weights = cells.iloc[examples], np.bincount(kind, cells[weighting])
    mix = mix.assign(year=cells["year"].max()) if "year" in cells else mix
    sexes = np.array(strata_of(basis)[0])
    total = np.bincount(mix["_place"], weights, len(sexes))
    # Whose lives stand for each group: its own, or else those of its sex, or else all.
    pools = np.eye(len(sexes))
    for wider in (sexes[:, None] == sexes, np.ones_like(pools)):
        pools = np.where((pools @ total > 0)[:, None], pools, wider)

    def at(age: int) -> Floats:
        fitted = weights * np.exp(design.matrix(_at_ages(mix, age)) @ coefficients)
        return np.asarray(pools @ np.bincount(mix["_place"], fitted, len(sexes)) / (pools @ total))

    ages, places = np.unique(basis.ages * design.uses(_BY_AGE), return_inverse=True)
    return np.column_stack([at(age) for age in ages.tolist()])[:, places]


def fit(
    design: ExperienceDesign,
    cells: pd.DataFrame,
    basis: MortalityBasis,
    prior_sd: float | None,
    amount_edges: Floats,
    settings: Mapping[str, object],
) -> ExperienceModel:
    """`cells` has the variables, `_place` in the basis, `_deaths`, and the expected `_lives` and perhaps `_amount`."""
    fix = "Use amount_band or age_band in place of amount or age."
    limits.require("The size of the GLM's design", len(cells) * len(design.names), _DESIGN_ENTRIES, fix)
    # A death at the moment of entry has no exposure, but still a likelihood.
    deaths, expected = cells["_deaths"].to_numpy(), np.maximum(cells["_lives"].to_numpy(), 1e-12)
    with single_threaded_blas():
        matrix = design.matrix(cells)
        # Orthonormal columns keep the fit accurate for covariates such as the year or its square.
        unit, triangle = np.linalg.qr(matrix)
        _require_identified(design, triangle)
        back = np.linalg.inv(triangle)
        precision = None if prior_sd is None else design.precision(matrix, expected, back) / prior_sd**2
        estimates, spread = _estimate(unit, deaths, expected, precision)
        coefficients, logs = back @ estimates, unit @ estimates
        parameters = len(estimates) - (0 if precision is None else np.trace(spread @ precision))
        averages, overall = {}, {}
        for name in ("lives", "amount"):
            if f"_{name}" in cells and (weights := cells[f"_{name}"].to_numpy()).any():
                fitted = weights * np.exp(logs)
                gradient = fitted @ unit / fitted.sum()
                overall[name] = np.array(
                    [np.log(fitted.sum() / weights.sum()), np.sqrt(gradient @ spread @ gradient)]
                )
                averages[name] = _averages(design, coefficients, cells, f"_{name}", basis)
    return ExperienceModel(
        aic=float(2 * (parameters - deaths @ logs + expected @ np.expm1(logs))),
        settings=settings,
        _design=design,
        _coefficients=frozen(coefficients),
        _covariance=frozen(back @ spread @ back.T),
        _basis=basis,
        _amount_edges=amount_edges,
        _averages=averages,
        _overall=overall,
    )
