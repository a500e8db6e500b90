"""`Study`: deaths and exposure by any factors, and their comparison with a basis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, count, number
from projmort._stored import Stored, WithSettings
from projmort.data import labels, strata
from projmort.data.grid import ONE_GROUP
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.experience import factors, glm
from projmort.experience.design import ExperienceDesign, variables_in
from projmort.experience.expected import Force, Standard, as_basis
from projmort.experience.exposure import Cells, Exposed, Lives, Spells, counts, totals
from projmort.experience.model import ExperienceModel
from projmort.experience.ratios import ratios

Factors = str | Iterable[str] | None

_SAVED = " A saved study keeps only its totals: for anything else, make it again from the records."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(WithSettings, Stored):
    """The experience of a set of lives. Made by `study`.

    Its factors are `year`, `age`, `age_band`, `amount_band` and the other columns of the records. The records stay in
    memory: a study that is saved or pickled keeps only deaths and exposure by sex, group, year and age.

    Attributes
    ----------
    records : int
        The number of records that fall within the study's dates.
    notes : tuple of str
        How the records were understood, and what was left out.
    settings : mapping
        The arguments that it was made with.

    Examples
    --------
    >>> import projmort as pm
    >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
    >>> study
    <Study (synthetic): 2012-01-01 to 2019-12-31, 2,000 records, 371 deaths in 12,681.8 years>
    >>> study.factors
    ('sex', 'group', 'amount', 'amount_band', 'year', 'age', 'age_band')
    """

    records: int
    notes: tuple[str, ...]
    settings: Mapping[str, object]
    _cells: Cells
    _amount_edges: Floats
    _faults: Mapping[str, Ints]
    _lives: Lives | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_lives": None}

    @property
    def deaths(self) -> int:
        """The number of deaths."""
        return int(self._cells.deaths.sum())

    @property
    def exposure(self) -> float:
        """The central exposure, in years."""
        return float(self._cells.exposure.sum())

    @property
    def factors(self) -> tuple[str, ...]:
        """The names that `by` and a formula may use."""
        return (*self._source.table.columns, *factors.TIMES)

    @property
    def excluded(self) -> pd.DataFrame:
        """The `row` and the `fault` of each record that was left out as invalid. A file's rows are its lines."""
        pairs = sorted((row, fault) for fault, rows in self._faults.items() for row in rows.tolist())
        return pd.DataFrame(pairs, columns=["row", "fault"])

    @property
    def _source(self) -> Exposed:
        return self._lives or self._cells

    def _named(self, by: Factors) -> list[str]:
        return factors.named(by, self._source.table, "" if self._lives else _SAVED)

    def _usual(self) -> list[str]:
        return list(self._cells.table.columns)

    def _labelled(self, frame: pd.DataFrame, by: Sequence[str], **settings: object) -> pd.DataFrame:
        frame = frame.sort_values(list(by), ignore_index=True) if by else frame
        plain = frame.astype({name: object for name in by if frame[name].dtype == "category"})
        plain.attrs.update(self.settings, **settings)
        return plain

    def to_frame(self, *, by: Factors = None) -> pd.DataFrame:
        """Deaths and central exposure, with a row for each combination of factors that occurs.

        Parameters
        ----------
        by : str or list of str, optional
            The factors. By default sex and group, if the records have them, then year and age.

        Returns
        -------
        pandas.DataFrame
            The factors, deaths and exposure. Lives for whom a factor is empty have rows of their own.

        Raises
        ------
        SettingError
            If there is no such factor.

        Examples
        --------
        >>> import projmort as pm
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.to_frame(by="sex").round()
              sex  deaths  exposure
        0  female   145.0    5059.0
        1    male   226.0    7623.0
        """
        names = [*self._usual(), "year", "age"] if by is None else self._named(by)
        return self._labelled(self._counts(names), names)

    def _counts(self, by: Sequence[str]) -> pd.DataFrame:
        summed = set(by) <= {*self._usual(), *factors.TIMES}
        return totals(self._cells if summed else self._source, by, counts)

    def to_data(self, *, by: Factors = None, open_age: int | None = None) -> MortalityData:
        """Deaths and central exposure as data, for `projmort.fit`, `projmort.laws.fit` and life tables.

        Parameters
        ----------
        by : str or list of str, optional
            The factors that make the groups: by default sex and group, if the records have them. `[]` gives one
            population. The sexes are kept apart if `sex` is among them. An empty factor is labelled "unknown".
        open_age : int, optional
            Pool this age and all above it.

        Returns
        -------
        MortalityData
            In single ages and calendar years. Cells without lives are empty.

        Raises
        ------
        SettingError
            If there is no such factor.
        DataError
            If the sexes are kept apart and some are not known.

        Examples
        --------
        >>> import projmort as pm
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.to_data(by="sex", open_age=95).groups
        ('female', 'male')
        """
        names = self._usual() if by is None else self._named(by)
        if set(names) & set(factors.TIMES):
            raise SettingError("The data are always by year and age, so by takes only other factors.")
        names.sort(key=lambda name: name != "sex")
        if "sex" in names:
            factors.require_filled(
                self._source.table,
                "sex",
                "Fill it in, or pool the sexes with ",
                Argument("by", names[1:]),
                ".",
            )
        cells = self._counts([*names, "year", "age"])
        places, examples = factors.kinds([cells[name] for name in names], len(cells))
        groups, sex = self._groups(cells[names].iloc[examples])
        years, ages = cells["year"].to_numpy(), cells["age"].to_numpy()
        if open_age is not None:
            ages = np.minimum(ages, count("open_age", open_age, int(ages.min()) + 1))
        shape = (len(groups), np.ptp(years) + 1, np.ptp(ages) + 1)
        limits.require("The number of cells", int(np.prod(shape)), limits.CELLS, "Use fewer factors.")
        deaths, exposure = np.zeros((2, *shape))
        for grid, name in ((deaths, "deaths"), (exposure, "exposure")):
            np.add.at(grid, (places, years - years.min(), ages - ages.min()), cells[name].to_numpy())
        if unexposed := deaths[exposure == 0].sum():
            warn(
                f"{unexposed:.0f} deaths at entry are in cells without exposure, which get no weight.",
                DataWarning,
            )
        return MortalityData(
            deaths=deaths,
            exposure=exposure,
            groups=groups,
            years=years.min() + np.arange(shape[1]),
            ages=ages.min() + np.arange(shape[2]),
            widths=np.r_[np.ones(shape[2] - 1), 1 if open_age is None else np.inf],
            sex=sex,
            synthetic=bool(self.settings["synthetic"]),
            notes=self.notes,
        )

    def _groups(self, kinds: pd.DataFrame) -> tuple[tuple[Label, ...], str | None]:
        """The labels of these combinations of factors, and the sex of data that have them."""
        others = kinds.drop(columns="sex", errors="ignore").to_numpy(object)
        texts = [["unknown" if pd.isna(each) else labels.text_of(each) for each in row] for row in others]
        groups = labels.typed(", ".join(row) or ONE_GROUP for row in texts)
        sexes = self._cells.table["sex"].unique().tolist() if "sex" in self._cells.table else [None]
        if len(sexes) == 1:
            sex = None if pd.isna(sexes[0]) else sexes[0]
        elif "sex" in kinds:
            groups, sex = tuple(map(strata.label_of, kinds["sex"], groups)), strata.BOTH
        else:
            sex = "total"
        if len(set(groups)) < len(groups):
            raise DataError(
                "Two groups would have one label. Fill in the empty factors, or rename their levels."
            )
        return groups, sex

    def actual_to_expected(
        self, basis: Standard, *, by: Factors = None, weights: str | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Actual deaths over those that a basis expects, with an interval and the ratio's credibility.

        Each life takes the rates of its own sex and group. The interval is the exact Poisson one, widened by amounts
        for their spread. Credibility is 1 when the ratio is within 5% with probability 95%.

        Parameters
        ----------
        basis : MortalityBasis, Projection or LifeTable
            A projection gives its median. Tables may be a mapping from sex or group.
        by : str or list of str, optional
            The factors, such as "sex", "age_band", "year" or "amount_band". Without any there is one row.
        weights : str, optional
            "amount", or another column of numbers, to weight by. By default lives are counted.
        level : float
            Of the interval.

        Returns
        -------
        pandas.DataFrame
            actual, expected, ratio, lower, upper and credibility, indexed by the factors.

        Raises
        ------
        SettingError
            If the basis lacks some of the ages or years, or there is no such factor.
        DataError
            If the basis lacks a life's sex or group, or a weight is missing.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.actual_to_expected(table, by="sex").round(2)
                actual  expected  ratio  lower  upper  credibility
        sex
        female   145.0    145.15   1.00   0.84   1.18         0.31
        male     226.0    212.04   1.07   0.93   1.21         0.39
        """
        names, level, basis = self._named(by), number("level", level, 0, 1), as_basis(basis)
        amounts = np.ones(len(self._source.table)) if weights is None else self._weights(weights)
        force = Force(basis, self._cells, self._source.table)

        def measure(spells: Spells) -> dict[str, Floats]:
            weight, expected = amounts[spells.rows], force.expected(spells)
            weighted = {"actual": weight * spells.deaths, "expected": weight * expected}
            return counts(spells) | weighted | {"variance": weight**2 * expected}

        sums = totals(self._source, names, measure)
        about = {"weights": weights, "level": level, **self._settings(basis)}
        table = self._labelled(sums[names].join(ratios(sums, level)), names, **about)
        return table.set_index(names) if names else table

    def _weights(self, name: str) -> Floats:
        table, (found,) = self._source.table, self._named([name])
        if found not in table or table[found].dtype.kind not in "iuf":
            raise SettingError(f"weights must name a column of numbers, such as 'amount', not {name!r}.")
        factors.require_filled(table, found)
        weights = table[found].to_numpy(np.float64)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise DataError(f"The weights {found} must be finite, and zero or more.")
        return weights

    def _settings(self, basis: Any) -> dict[str, object]:
        synthetic = bool(self.settings["synthetic"] or basis.settings["synthetic"])
        return {**self.settings, "basis": basis._title, "synthetic": synthetic}

    def fit(
        self, basis: Standard, formula: str = "1", *, prior_sd: float | None = glm.USUAL_PRIOR_SD
    ) -> ExperienceModel:
        """A Poisson GLM for each life's multiplier of a basis, shrunk towards the basis where deaths are few.

        With a basis by deprivation group, a member's own group is thus the starting point, and the scheme's deaths
        move the estimate as far as their number warrants.

        Parameters
        ----------
        basis : MortalityBasis, Projection or LifeTable
            As for `actual_to_expected`. Its expected deaths are the offset.
        formula : str
            A patsy right-hand side for the log multiplier, such as "C(sex) + log(amount)". It may use the study's
            factors, arithmetic, and the functions that a dispersion formula may. "1" is one multiplier for all.
        prior_sd : float or None
            How far the log multiplier is thought to lie from the basis, overall and for each effect. 0.25 weighs as
            much as 16 deaths. None gives maximum likelihood.

        Returns
        -------
        ExperienceModel
            It gives each member's multiplier, or an adjusted basis.

        Raises
        ------
        ModelError
            If the formula is not allowed, its terms cannot be told apart, or the likelihood has no maximum.
        DataError
            If a factor that the formula uses is empty.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
        >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
        >>> study.fit(table, "C(sex) + log(amount)").coefficients()["estimate"].round(2).to_dict()
        {'Intercept': 1.92, 'C(sex)[T.male]': 0.16, 'log(amount)': -0.23}
        """
        prior_sd = None if prior_sd is None else number("prior_sd", prior_sd, 1e-4, 100)
        basis, table = as_basis(basis), self._source.table
        variables = variables_in(formula, table)
        names = list(dict.fromkeys(variables.values()))
        for name in set(names) - set(factors.TIMES):
            factors.require_filled(table, name)
        force = Force(basis, self._cells, table)
        amounts = table["amount"].to_numpy() if "amount" in table and not table["amount"].hasnans else None

        def measure(spells: Spells) -> dict[str, Floats]:
            expected = force.expected(spells)
            by_amount = {} if amounts is None else {"_amount": expected * amounts[spells.rows]}
            return {"_deaths": spells.deaths, "_lives": expected} | by_amount

        cells = totals(self._source, names, measure, places=force.places)
        settings = {**self._settings(basis), "formula": formula, "prior_sd": prior_sd, "deaths": self.deaths}
        return glm.fit(
            ExperienceDesign.of(formula, variables, cells),
            cells,
            basis,
            prior_sd,
            self._amount_edges,
            settings,
        )

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"<Study{' (synthetic)' if settings['synthetic'] else ''}: {settings['start']} to {settings['end']}, "
            f"{self.records:,} records, {self.deaths:,} deaths in {self.exposure:,.1f} years>"
        )
