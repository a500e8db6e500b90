"""The two-step Li-Lee model, as in the Dutch actuaries' projection table AG2018.

    log m[x, t] = A[x] + B[x] K[t] + alpha[x] + beta[x] kappa[t]
    K[t] = K[t - 1] + drift + shock,        kappa[t] = phi kappa[t - 1] + shock

A, B and K are a Poisson Lee-Carter fit to the wider population, for each sex. alpha, beta and kappa are another to
each group, with the first as offset. B and beta sum to one, and K and kappa to zero. All shocks are jointly normal.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, Label, count, number, seed_of, some, spans
from projmort._stored import Stored, WithSettings
from projmort._threads import single_threaded_blas
from projmort.bases._shared import HORIZON, basis_of, described, years_after
from projmort.bases.seemingly_unrelated import estimate
from projmort.data import strata
from projmort.data.mortality_data import MortalityData, checked_data
from projmort.errors import DataError, ModelError, ProjectionWarning, warn
from projmort.fitting.fitter import fit
from projmort.lifetable.closure import Closure, Kannisto, as_closure
from projmort.simulation.shocks import years_from_shock
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import Tables
from projmort.valuation.measures import check_closure
from projmort.valuation.scenario import ClosedRates, Scenario

_LEAST_YEARS = 15
# The standard closes each year by a line in logit m over ages 80 to 90.
_CLOSURE = Kannisto(top_ages=11)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LiLee(WithSettings, Stored):
    """A two-step Li-Lee model, made by `projmort.bases.li_lee`.

    Its series are the wider population's K for each sex, and then each group's kappa.

    Attributes
    ----------
    groups, ages, years
        Those of the data.
    settings
        Every choice, and a record of the data.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
    >>> pm.bases.li_lee(data.select(groups=[5]), data).groups
    ('5',)
    """

    groups: tuple[Label, ...]
    ages: Ints
    years: Ints
    settings: Mapping[str, object]
    # Axes (group, age), (group, age, series) and (series, year).
    _levels: Floats
    _loadings: Floats
    _indices: Floats
    # Each series is its drift, plus its persistence times its last value, plus its row of the root times normals.
    _drifts: Floats
    _persistence: Floats
    _root: Floats
    _closure: Closure
    _sex: str | None

    @property
    def _names(self) -> list[str]:
        sexes = strata.by_sex(self.groups, self._sex)
        wider = [f"K {sex}" if len(sexes) > 1 else "K" for sex in sexes]
        return [*wider, *(f"kappa {label}" for label in self.groups)]

    def dynamics(self) -> pd.DataFrame:
        """The estimates of the time series.

        Returns
        -------
        DataFrame
            A row for each series, with its `drift`, `autoregression` and `volatility`, and then the correlation of
            its shocks with those of each series.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
        >>> pm.bases.li_lee(data.select(groups=[5]), data).dynamics().index.tolist()
        ['K', 'kappa 5']
        """
        volatility = np.linalg.norm(self._root, axis=1)
        correlation = self._root @ self._root.T / np.outer(volatility, volatility)
        return pd.DataFrame(
            np.column_stack([self._drifts, self._persistence, volatility, correlation]),
            pd.Index(self._names, name="series"),
            ["drift", "autoregression", "volatility", *self._names],
        )

    def basis(
        self, *, base: Tables | None = None, base_year: int | None = None, horizon: int = HORIZON
    ) -> MortalityBasis:
        """The best estimate, in which all future shocks are zero.

        Parameters
        ----------
        base, base_year
            Your own table and its year, as in `cmi_style`.
        horizon
            The projected years that tables show. Lives are followed past it to their end.

        Returns
        -------
        MortalityBasis
            With one path, for the data's groups.

        Raises
        ------
        SettingError
            If a base table is unfit, or of a year before the data.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
        >>> pm.bases.li_lee(data.select(groups=[5]), data).basis().base_year
        2019
        """
        rates, origin = self._closed(1, None), int(self.years[-1])
        check_closure(len(self.ages), int(self.ages[-1]), rates.ages[-1])
        return basis_of(
            rates,
            self.groups,
            self._sex,
            first_year=int(self.years[0]),
            origin=origin,
            years=years_after(origin, horizon),
            settings={**self.settings, "method": "best estimate of the two-step Li-Lee model"},
            base=base,
            base_year=base_year,
        )

    def simulate(self, *, horizon: int = HORIZON, paths: int = 10_000, seed: int | None = None) -> Scenario:
        """Simulated futures. As in the standard, the parameters are taken as known.

        Parameters
        ----------
        horizon
            The years after the data. Cohort outcomes run past it by themselves.
        paths
            The number of futures.
        seed
            The same seed and number of paths give the same futures.

        Returns
        -------
        Scenario
            With the life expectancies, annuities and portfolios of a projection.

        Raises
        ------
        LimitError
            If there are too many paths or years.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
        >>> pm.bases.li_lee(data.select(groups=[5]), data).simulate(paths=100, seed=1).path_count
        100
        """
        horizon, paths, seed = count("horizon", horizon), count("paths", paths), seed_of(seed)
        size = paths * len(self._drifts) * (horizon + self._closed(1, None).ages[-1] - int(self.ages[0]))
        limits.require("paths times series times years", size, limits.ARRAY_VALUES, "Use fewer paths.")
        return Scenario(
            groups=self.groups,
            years=years_after(int(self.years[-1]), horizon),
            ages=self.ages,
            settings={**self.settings, "horizon": horizon, "paths": paths, "seed": seed, "sex": self._sex},
            _rates=self._closed(paths, seed),
        )

    def _closed(self, paths: int, seed: int | None) -> ClosedRates:
        return ClosedRates(LiLeePaths(self, paths, seed), self._closure, self.ages, int(self.years[0]), paths)

    def __repr__(self) -> str:
        return (
            f"<LiLee{' (synthetic data)' if self.settings['synthetic'] else ''}: {len(self.groups)} group(s), "
            f"years {spans(self.years)}, ages {spans(self.ages)}>"
        )


@dataclass(frozen=True, eq=False)
class LiLeePaths(Stored):
    """Rates at the fitted ages, by the years since the data's first. Without a seed there are no shocks."""

    model: LiLee
    paths: int
    seed: int | None

    @cached_property
    def _states(self) -> dict[int, Floats]:
        return {
            step: values[:, None] * np.ones(self.paths) for step, values in enumerate(self.model._indices.T)
        }

    def ahead(self, group: int, step: int) -> Floats:
        model, states = self.model, self._states
        # Each year has a stream of its own, so threads that both work one out agree.
        for new in range(len(states), step + 1):
            state = model._drifts[:, None] + model._persistence[:, None] * states[new - 1]
            if self.seed is not None:
                shape = model._root.shape[1], self.paths
                state += model._root @ np.random.default_rng([self.seed, new]).standard_normal(shape)
            states[new] = state
        log_rates = model._levels[group, :, None] + model._loadings[group] @ states[step]
        return np.asarray(np.exp(np.clip(log_rates, -60.0, 20.0)))


@single_threaded_blas()
def li_lee(
    data: MortalityData,
    reference: MortalityData,
    *,
    largest_autoregression: float | None = None,
    closure: str | Closure | None = None,
) -> LiLee:
    """Fit the two-step Li-Lee model: each group as a stationary deviation from a wider population.

    It warns if a deviation is not stationary, for that group would then part from the wider population for good.

    Parameters
    ----------
    data
        A country or its groups, at single ages. With both sexes, they are projected jointly.
    reference
        The wider population, with the same sexes and ages. Its groups are summed. It starts no later than the data,
        and if it ends sooner its index goes on by its mean step.
    largest_autoregression
        Holds each deviation's coefficient at or below this, such as 0.98.
    closure
        For the ages above the data. By default a line in logit m through the top eleven ages.

    Returns
    -------
    LiLee
        Its `basis()` is the best estimate, and `simulate()` gives futures.

    Raises
    ------
    DataError
        If the two share fewer than 15 years, or the reference lacks a sex, an age or the first years.
    ModelError
        If a Lee-Carter fit does not converge.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90))
    >>> pm.bases.li_lee(data.select(groups=[5]), data)
    <LiLee (synthetic data): 1 group(s), years 2001-2019, ages 60-89>
    """
    data, wider = _aligned(data, reference)
    cap = (
        np.inf
        if largest_autoregression is None
        else number("largest_autoregression", largest_autoregression, 0, 1)
    )
    closure = _CLOSURE if closure is None else as_closure(closure)
    owner = np.empty(len(data.groups), np.int64)
    for place, members in enumerate(strata.by_sex(data.groups, data.sex).values()):
        owner[members] = place
    levels, loadings, indices = (
        np.array(each) for each in zip(*(_lee_carter(one, 0.0) for one in wider), strict=True)
    )
    later = np.arange(1, data.years[-1] - wider[0].years[-1] + 1)
    indices = np.hstack([indices, indices[:, -1:] + np.diff(indices).mean(axis=1, keepdims=True) * later])
    shared = indices[:, -len(data.years) :]
    offsets = levels[:, None] + shared[..., None] * loadings[:, None]
    own = [
        _lee_carter(data.select(groups=[label]), offsets[at])
        for label, at in zip(data.groups, owner, strict=True)
    ]
    alpha, beta, kappa = (np.array(each) for each in zip(*own, strict=True))
    drifts, phi, root = estimate(np.diff(indices).T, kappa.T, owner, cap)
    _warn_of_divergence(data.groups, phi)
    to_series = (
        np.hstack([np.eye(len(wider))[owner], np.zeros((len(owner),) * 2)]),
        np.eye(len(root))[len(wider) :],
    )
    return LiLee(
        groups=data.groups,
        ages=data.ages,
        years=data.years,
        settings={
            "model": "two-step Li-Lee",
            "largest_autoregression": None if largest_autoregression is None else cap,
            "stationary": bool(np.abs(phi).max() < 1),
            **closure.settings,
            **described(data),
            "reference_years": spans(wider[0].years),
            "reference_checksum": described(reference)["data_checksum"],
            "synthetic": data.synthetic or reference.synthetic,
        },
        _levels=levels[owner] + alpha,
        _loadings=loadings[owner, :, None] * to_series[0][:, None] + beta[..., None] * to_series[1][:, None],
        _indices=np.vstack([shared, kappa]),
        _drifts=np.r_[drifts, 0 * phi],
        _persistence=np.r_[np.ones(len(wider)), phi],
        _root=root,
        _closure=closure,
        _sex=data.sex,
    )


def _aligned(data: MortalityData, reference: MortalityData) -> tuple[MortalityData, list[MortalityData]]:
    """The data at their closed ages, and for each of their sexes the wider population at those ages."""
    for name, each in (("data", data), ("reference", reference)):
        checked_data(each, name)
        if each.banded or np.any(np.diff(each.years) != 1):
            raise DataError(
                f"The {name} must have single ages and consecutive years. ungroup() splits bands."
            )
    ages = data.ages[np.isfinite(data.widths)]
    if len(absent := np.setdiff1d(ages, reference.ages[np.isfinite(reference.widths)])):
        raise DataError(f"The reference lacks the ages {spans(absent)}. Select the ages that both have.")
    if reference.years[0] > data.years[0]:
        raise DataError(
            f"The reference starts in {reference.years[0]}, after the data. Select the years from then on."
        )
    years = reference.years[reference.years <= data.years[-1]]
    if (overlap := int(np.sum(years >= data.years[0]))) < _LEAST_YEARS:
        raise DataError(
            f"Too few years: the data and the reference share {overlap}, and the time series need {_LEAST_YEARS}."
        )
    if (
        data.sex != reference.sex
        and reference.sex != strata.BOTH
        and ((data.sex and reference.sex) or data.sex == strata.BOTH)
    ):
        raise DataError(
            f"The data's sex is {data.sex!r}, and the reference's {reference.sex!r}. Read the reference with ",
            Argument("sex", data.sex),
            ".",
        )
    if shock := years_from_shock(data, np.asarray(data.observed.any(axis=(0, 2)))):
        warn(
            f"Mortality in {shock[0]} is far out of line with the years before, as in a pandemic, and this model takes "
            "such a shock as lasting. To keep it out, select the years before it.",
            ProjectionWarning,
        )
    reference = reference.select(ages=ages.tolist(), years=years.tolist()).total()
    if reference.sex == strata.BOTH and data.sex is None:
        raise DataError(
            "The reference has both sexes, and the data do not state theirs. Select one sex of it."
        )
    sexes = strata.by_sex(data.groups, data.sex)
    wider = [reference.select(sex=sex) if reference.sex == strata.BOTH else reference for sex in sexes]
    data = data.select(ages=ages.tolist())
    for one, members in zip(wider, sexes.values(), strict=True):
        whole = one.deaths[0, -overlap:]
        if any(np.array_equal(data.deaths[member, :overlap], whole) for member in members):
            raise DataError(
                "The reference is the data themselves, which leaves no deviation. Give a wider population."
            )
    return data, wider


def _lee_carter(data: MortalityData, offset: Floats | float) -> tuple[Floats, Floats, Floats]:
    """One population's level and loading by age, and its index."""
    fitted = fit(data, "lee-carter", offset=offset)
    if not fitted.converged or not fitted._cells.determined.all():
        raise ModelError(
            f"The Lee-Carter fit of {data.groups[0]!r} has no maximum, or an age or year without data. Leave out the "
            "ages or groups with few deaths."
        )
    predictor = fitted._cells.predictor[0]
    level = predictor.mean(axis=0)
    left, sizes, right = np.linalg.svd(predictor - level, full_matrices=False)
    return level, right[0] / right[0].sum(), left[:, 0] * sizes[0] * right[0].sum()


def _warn_of_divergence(groups: tuple[Label, ...], phi: Floats) -> None:
    if loose := [
        f"{label!r} ({value:.3f})" for label, value in zip(groups, phi, strict=True) if abs(value) >= 1
    ]:
        message = Message(
            f"The deviation from the wider population is not stationary in {some(loose)}: with an autoregression of 1 "
            "or more, the rates diverge from it without limit. Fit other years, or hold the coefficient with ",
            Argument("largest_autoregression", 0.98),
            ".",
        )
        warn(message, ProjectionWarning)
