"""Semiparametric and residual bootstraps: the same model refitted to resampled deaths."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import Floats, choice, count, frozen, quantile_levels, seed_of
from projmort._parallel import parallel_map
from projmort._stored import Stored
from projmort._threads import single_threaded_blas
from projmort.errors import ConvergenceWarning, ModelError, SettingError, warn
from projmort.fitting.result import Fit
from projmort.fitting.series import series_of
from projmort.fitting.solver.dispersion import DispersionModel
from projmort.fitting.solver.iwls import Solution, refine
from projmort.fitting.solver.likelihood import Likelihood
from projmort.fitting.solver.newton import Newton
from projmort.timeseries.estimation import estimate

KINDS = ("semiparametric", "residual")
Kind = Literal["semiparametric", "residual"]

# Refits are sent out in batches of this size, whatever the number of workers.
_BATCH = 10
_MOST_ITERATIONS = 100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(Stored):
    """Made by `projmort.bootstrap`. Give it to `projmort.simulate` as `uncertainty` for intervals of outcomes.

    Its spread is what the randomness of the deaths does to the estimates, with the years' shocks as they were.

    Attributes
    ----------
    fit : Fit
        The fit that was resampled.
    kind, seed
        As in `projmort.bootstrap`.
    failures : int
        The refits that did not converge, and are left out.

    Examples
    --------
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
    >>> refits = pm.bootstrap(fit, refits=5, seed=1)
    >>> refits.kind, refits.failures
    ('semiparametric', 0)
    """

    fit: Fit
    kind: str
    seed: int
    failures: int
    _coefficients: Floats
    _parameters: pd.DataFrame

    @property
    def refits(self) -> int:
        """The number of refits that converged, and are used."""
        return len(self._coefficients)

    def effects(self, name: str, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles of one effect over the refits.

        Parameters
        ----------
        name : str
            A key of `fit.effects`.
        levels : list of float
            Between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each entry of `fit.effects[name]`, and a column for each level.

        Raises
        ------
        SettingError
            For an unknown effect, or a level that is out of range.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> refits = pm.bootstrap(fit, refits=5, seed=1)
        >>> refits.effects("period", [0.05, 0.95]).shape
        (38, 2)
        """
        effects = {effect.name: effect for effect in self.fit.model.effects}
        choice("name", name, effects)
        values = self.fit._optimum.design.reported(self._coefficients, effects[name])
        wanted = quantile_levels(levels)
        tables = [self.fit._labelled(effects[name], each) for each in np.quantile(values, wanted, axis=0)]
        columns = [table.unstack() if isinstance(table, pd.DataFrame) else table for table in tables]
        return pd.concat(columns, axis=1, keys=wanted).dropna()

    def parameters(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles of the variance, rho and drift of each time series.

        Parameters
        ----------
        levels : list of float
            Between 0 and 1.

        Returns
        -------
        DataFrame
            A row for each parameter, and a column for each level.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> refits = pm.bootstrap(fit, refits=5, seed=1)
        >>> refits.parameters().columns.tolist()
        [0.05, 0.5, 0.95]
        """
        return self._parameters.quantile(quantile_levels(levels)).T

    def _belongs_to(self, fit: Fit) -> bool:
        return fit.model == self.fit.model and np.array_equal(fit._coefficients, self.fit._coefficients)

    def __repr__(self) -> str:
        return (
            f"<Bootstrap{' (synthetic data)' if self.fit.data.synthetic else ''}: {self.fit.model.name}, "
            f"{self.kind}, {self.refits} refits, {self.failures} failed, seed {self.seed}>"
        )


def bootstrap(
    fit: Fit,
    *,
    kind: Kind = "semiparametric",
    refits: int = 200,
    seed: int | None = None,
    workers: int | None = None,
) -> Bootstrap:
    """Refit the model to resampled data.

    Parameters
    ----------
    fit : Fit
        The result of `projmort.fit`.
    kind : {"semiparametric", "residual"}
        The first draws each cell's deaths about those observed, with the fit's dispersion (Brouhns, Denuit and
        Van Keilegom 2005). The second deals the studentised deviance residuals out afresh (Koissi, Shapiro and
        Hognas 2006).
    refits : int
        The number of data sets to draw.
    seed : int, optional
        The same seed gives the same refits.
    workers : int, optional
        The processes to use; -1 is one for each core. The result does not depend on it.

    Returns
    -------
    Bootstrap
        With the refits that converged.

    Raises
    ------
    SettingError
        If an argument cannot be used.
    ModelError
        If the fit cannot be resampled, or too many refits fail.

    Examples
    --------
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
    >>> refits = pm.bootstrap(fit, refits=5, seed=1)
    >>> pm.simulate(fit, horizon=5, paths=50, seed=1, uncertainty=refits).settings["uncertainty"]
    'semiparametric'
    """
    if not isinstance(fit, Fit):
        raise SettingError(f"bootstrap takes the result of projmort.fit, not {type(fit).__name__}.")
    choice("kind", kind, KINDS)
    refits, seed = count("refits", refits, 2), seed_of(seed)
    limits.require(
        "refits times coefficients",
        refits * fit._coefficients.size,
        limits.BLOCK_ENTRIES,
        "Use fewer refits.",
    )
    if not fit.converged:
        raise ModelError("A fit that did not converge cannot be bootstrapped. ", fit.notes[-1])
    batches = [range(first, min(first + _BATCH, refits)) for first in range(0, refits, _BATCH)]
    done = parallel_map(partial(_refit_batch, fit, kind, seed), batches, workers, "Refitting")
    good = [each for batch, _ in done for each in batch]
    if len(good) < max(2, refits / 2):
        raise ModelError(
            f"Only {len(good)} of {refits} refits converged. Use ",
            Argument("uncertainty", "full"),
            ", or a simpler model.",
        )
    if len(good) < refits:
        warn(
            Message(
                f"{refits - len(good)} of {refits} refits did not converge and are left out, which narrows the "
                "intervals. A simpler model, or ",
                Argument("uncertainty", "full"),
                ", avoids that.",
            ),
            ConvergenceWarning,
        )
    parameters = pd.DataFrame([values for _, values in good])
    parameters.columns = pd.MultiIndex.from_tuples(list(good[0][1]), names=["effect", "parameter"])
    coefficients = frozen(np.array([flat for flat, _ in good]))
    return Bootstrap(
        fit=fit,
        kind=kind,
        seed=seed,
        failures=refits - len(good),
        _coefficients=coefficients,
        _parameters=parameters,
    )


@single_threaded_blas()
def _refit_batch(
    fit: Fit, kind: str, seed: int, numbers: range
) -> list[tuple[Floats, dict[tuple[str, str], float]]]:
    optimum, results = fit._optimum, []
    for number in numbers:
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        problem = replace(optimum.problem, likelihood=_resampled(fit, kind, generator))
        # Noise laid over the observed deaths doubles their scatter, so it cannot speak of variances or dispersion.
        if kind == "semiparametric" or not (fit.variances or fit.model.dispersion != "poisson"):
            newton = Newton(problem, optimum.coefficients, near=True).run(_MOST_ITERATIONS)
            solution = Solution(problem, newton, newton.steps, True)
        else:
            dispersion = (
                None
                if fit.model.dispersion == "poisson"
                else DispersionModel(problem.design, problem.likelihood)
            )
            solution = refine(problem, optimum.coefficients, dispersion, _MOST_ITERATIONS, fresh=False)
        if not solution.converged:
            continue
        flat = solution.newton.flat
        flat = optimum.identifiability.at(flat).identified(flat, optimum.coefficients)
        parameters = {}
        for series in series_of(solution.problem, flat):
            # A fresh look at the series, for a joint fit's own variances may have been held.
            found = estimate(series if kind == "residual" else replace(series, prior=None))
            parameters[series.name, "variance"] = float(found.variance.mean())
            if series.process.order:
                parameters[series.name, "rho"] = float(found.coefficients[0])
            if series.process.drift and not series.deviation:
                parameters[series.name, "drift"] = float(found.drift[0])
        results.append((flat, parameters))
    return results


def _resampled(fit: Fit, kind: str, generator: np.random.Generator) -> Likelihood:
    optimum, likelihood = fit._optimum, fit._optimum.likelihood
    scale = fit._dispersion / np.where(likelihood.used, likelihood.weights, 1.0)
    if kind == "semiparametric":
        return likelihood.with_response(likelihood.draw(scale, generator))
    pool = optimum.residuals[likelihood.used & (optimum.leverage < 1 - 1e-6)]
    if not pool.size:
        raise ModelError("The model fits every cell exactly, so there are no residuals to resample.")
    residuals = generator.choice(pool, scale.shape) * np.sqrt(scale)
    return likelihood.with_response(likelihood.response_at(optimum.predictor, residuals))
