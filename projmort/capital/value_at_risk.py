"""The one-year value at risk of Richards, Currie and Ritchie (British Actuarial Journal, 2013)."""

from __future__ import annotations

from typing import Literal, Unpack

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, choice, count, frozen, spans
from projmort._threads import release_memory, single_threaded_blas
from projmort.capital.estimation import Estimator
from projmort.capital.rates import Exact, Fast, Method
from projmort.capital.result import OneYearRisk
from projmort.capital.scenarios import Scenarios, typical
from projmort.capital.scheme import MemberTable, Scheme, Terms, central_table, tabulated
from projmort.capital.taylor import Directions, taylor_terms
from projmort.errors import ConvergenceWarning, ModelError, ProjectionWarning, SettingError, warn
from projmort.simulation.result import Projection
from projmort.simulation.streams import BLOCK
from projmort.valuation.payments import Interest

_LONGEST_HORIZON = 10
_CHECKED_LEVEL = 0.995
# The fast update is in doubt if its errors pass this share of the standard deviation, or a tenth of the capital.
_LARGEST_ERROR = 0.25


@single_threaded_blas()
def one_year(
    projection: Projection,
    members: MemberTable,
    *,
    interest: Interest,
    scenarios: int = 10_000,
    seed: int | None = None,
    horizon: int = 1,
    method: Literal["fast", "exact"] = "fast",
    checks: int = 4,
    workers: int | None = None,
    **terms: Unpack[Terms],
) -> OneYearRisk:
    """The distribution of the best estimate a year from now.

    A scenario draws next year's rates from the projection, and the population's deaths from those rates. The model is
    estimated again with that year added, drifts included. The scenario's value is, in today's money, the year's
    payments plus the rest on the new central projection. The luck of which members die is not in it.

    Parameters
    ----------
    projection : Projection
        Of one model or an average. Its own number of paths plays no part.
    members, interest
        As in `Projection.portfolio`.
    scenarios : int
        Scenario k is the same whatever their number and the method.
    seed : int, optional
        By default the projection's.
    horizon : int
        The years of new data, up to 10. They follow the last year of the data, or of a nowcast.
    method : {"fast", "exact"}
        A Taylor series in the new deaths, or a refit for every scenario.
    checks : int
        With the fast method, the number of scenarios that are also refitted, to measure its error.
    workers : int, optional
        Processes for the refits, or -1 for one on each core. By default it follows `joblib.parallel_config`, which
        can also choose Dask. The result does not depend on it.
    **terms
        Any of `year`, `date`, `timing`, `deferred`, `escalation`, `term`, `frequency`, `guarantee`, `by`,
        `young_ages` and `date_order`, as in `Projection.portfolio`.

    Returns
    -------
    OneYearRisk
        With the value in each scenario, and the capital.

    Raises
    ------
    SettingError
        For an argument that is out of range.
    DataError
        If the members cannot be valued.
    ModelError
        If the fit did not converge, or too many refits do not.

    Warns
    -----
    ConvergenceWarning
        If some refits fail.
    ProjectionWarning
        If the fast update is far from its checks, or the valuation is later than the new deaths.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
    >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
    >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
    >>> 0 < risk.capital() < 0.1
    True
    """
    if not isinstance(projection, Projection):
        raise SettingError(
            f"one_year takes the result of projmort.simulate, not {type(projection).__name__}: it needs a model to "
            "estimate again. A basis can be stressed with standard_formula."
        )
    choice("method", method, ["fast", "exact"])
    scenarios, horizon, checks = (
        count("scenarios", scenarios, 2),
        count("horizon", horizon),
        count("checks", checks, 0),
    )
    limits.require("scenarios", scenarios, limits.PATHS, "Use fewer.")
    limits.require("horizon", horizon, _LONGEST_HORIZON, "The whole run-off is what portfolio measures.")
    seed = count("seed", projection.settings["seed"] if seed is None else seed, 0)
    for _, source in projection._members:
        if not source.fit.converged:
            raise ModelError("A fit that did not converge cannot be estimated again. ", source.fit.notes[-1])
    today = central_table(projection)
    scheme = Scheme.of(tabulated(projection, today, "central path"), members, interest, terms)
    projection._check_closure(scheme.book.oldest_age)
    limits.require(
        "Subtotals times scenarios", len(scheme.parts) * scenarios, limits.ARRAY_VALUES, "Use fewer."
    )

    drawn = Scenarios(projection._members, horizon, seed)
    if (late := scheme.book.lexis.year - drawn.years[-1]) > 0:
        message = Message(
            f"The valuation is in {scheme.book.lexis.year}, but the new deaths are those of {spans(drawn.years)}, just "
            "after the data. So the capital leaves out what the years since would show. Use later data or a nowcast",
            *([", or ", Argument("horizon", horizon + late)] if horizon + late <= _LONGEST_HORIZON else []),
            ".",
        )
        warn(message, ProjectionWarning)
    deaths, means = next(drawn.deaths(np.arange(BLOCK)))
    first = drawn.years.stop
    years = range(first, max(first + len(projection._rates.ages), scheme.book.lexis.year + scheme.book.years))
    estimator = Estimator.of(drawn, typical(means), projection._places.tolist(), years)
    exact = Exact(drawn, estimator, today, workers)
    chosen: Method = exact
    if method == "fast":
        directions = Directions(drawn, deaths, means)
        chosen = Fast(drawn, estimator, today, directions, taylor_terms(estimator, directions, workers))
    del deaths, means
    release_memory()

    values = _values(scheme, chosen, np.arange(scenarios), "Refitting")
    _report_failures(np.isnan(values[0]))
    drawn.forget()
    checked = _checked(scheme, exact, values.sum(axis=0), checks if method == "fast" else 0)
    drawn.forget()
    details = {"scenarios": scenarios, "seed": seed, "risk_horizon": horizon, "update": method}
    return OneYearRisk(
        best_estimate=float(scheme.best_estimates.sum()),
        years=frozen(np.array(drawn.years)),
        checks=checked,
        settings={**scheme.settings, **details},
        _values=frozen(values),
        _scheme=scheme,
        _projection=projection,
        _method=chosen,
    )


def _values(scheme: Scheme, method: Method, numbers: Ints, label: str) -> Floats:
    """With axes (part, scenario), and NaN where a refit failed."""
    values = np.empty((len(scheme.parts), len(numbers)))
    for first in range(0, len(numbers), method.capacity):
        own = slice(first, min(first + method.capacity, len(numbers)))
        which = f" {first + 1:,}-{own.stop:,} of {len(numbers):,}" * (len(numbers) > method.capacity)
        rates, failed = method.rates(numbers[own], label + which)
        values[:, own] = np.where(failed, np.nan, scheme.values(rates))
    return values


def _report_failures(failed: np.typing.NDArray[np.bool_]) -> None:
    if (~failed).sum() < max(2, len(failed) / 2):
        raise ModelError(
            f"Only {(~failed).sum():,} of {len(failed):,} refits converged. Use a simpler model."
        )
    if failed.any():
        warn(
            f"{failed.sum():,} of {len(failed):,} refits did not converge, and are left out. They may be the extreme "
            "scenarios, so the capital may be too low. A simpler model avoids that.",
            ConvergenceWarning,
        )


def _checked(scheme: Scheme, exact: Exact, values: Floats, checks: int) -> pd.DataFrame:
    """The fast and exact values of the scenario that sets the capital, and of others at even steps of rank."""
    levels = np.array([_CHECKED_LEVEL, *(np.arange(checks - 1) + 0.5) / max(checks - 1, 1)][:checks])
    # A whole block is drawn for any scenario in it, so the others all come from the first.
    pools = [np.argsort(values if place == 0 else values[:BLOCK], kind="stable") for place in range(checks)]
    chosen = [pool[round(level * (len(pool) - 1))] for pool, level in zip(pools, levels, strict=True)]
    numbers = np.unique(np.array(chosen, np.int64))
    columns = {"fast": values[numbers], "exact": _values(scheme, exact, numbers, "Checking").sum(axis=0)}
    table = pd.DataFrame(columns, index=pd.Index(numbers, name="scenario"))
    errors = (table["fast"] - table["exact"]).dropna()
    advice = Message(" ", Argument("method", "exact"), " refits every scenario.")
    if failed := len(table) - len(errors):
        message = Message(
            f"{failed} of the {len(table)} refits that check the fast update did not converge.", advice
        )
        warn(message, ConvergenceWarning)
    size, spread = float(np.sqrt((errors**2).mean())), float(values.std())
    # Two ways of valuing a large book differ by about this, however little risk there is.
    if size > max(_LARGEST_ERROR * spread, 2e-5 * abs(values.mean())):
        message = Message(
            f"The fast update missed {len(errors)} exact refits by {size / values.mean():.2%} of the value, where the "
            f"scenarios' standard deviation is {spread / values.mean():.2%}. The capital may be out by as much.",
            advice,
        )
        warn(message, ProjectionWarning)
    return table.sort_values("fast")
