"""`projmort.fit`."""

from __future__ import annotations

import numpy as np

from projmort._arrays import count
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData
from projmort.errors import ConvergenceWarning, DataWarning, SettingError, warn
from projmort.fitting.advice import require_support, why_not_converged
from projmort.fitting.cells import ByCell, by_year, prepare
from projmort.fitting.optimum import Optimum
from projmort.fitting.result import Fit
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.iwls import solve
from projmort.fitting.solver.likelihood import likelihood_of
from projmort.models.model import Model
from projmort.models.named import as_model


@single_threaded_blas()
def fit(
    data: MortalityData,
    model: Model | str | None = None,
    *,
    weights: ByCell | None = None,
    clip: int = 0,
    offset: ByCell | None = None,
    starts: int | None = None,
    max_iterations: int = 300,
) -> Fit:
    """Fit a model to deaths and exposures.

    Parameters
    ----------
    data
        From `projmort.read`, with the ages and years to fit selected.
    model
        A `Model` or a name. Without one, the default model, which leaves out its cohort effect on age bands, and is
        smoothed and cut down where deaths are few.
    weights
        A mapping from year to weight, such as {2020: 0, 2021: 0}; a Series or DataFrame keyed by any of
        sex, group, year, age and cohort; or an array with axes (group, year, age) or (year, age).
        Cells not mentioned have weight one.
    clip
        Leaves out this many of the oldest and of the youngest cohorts.
    offset
        A known part of the predictor, in any of the forms that `weights` takes.
    starts
        How many starting points to try for a model with products. By default, as many as its form calls for.
    max_iterations
        The most that a fit may take. One that has not converged by then comes with a warning.

    Returns
    -------
    Fit
        With the effects, their dynamics and the measures of fit.

    Raises
    ------
    SettingError
        If an argument cannot be used.
    ModelError
        If the model is unknown, or the data cannot support it.

    Examples
    --------
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
    >>> fit.converged, list(fit.effects)
    (True, ['age', 'period', 'period_2'])
    """
    if not isinstance(data, MortalityData):
        raise SettingError(
            f"fit takes MortalityData, not {type(data).__name__}. Use projmort.read or MortalityData.from_frame."
        )
    model, given = as_model(model, data), weights is not None
    open_interval = None if data.open_age is None else data.select(ages=[data.open_age])
    data, cell_weights, offsets, notes = prepare(data, model, weights, offset, clip)
    design, likelihood = Design(model, data), likelihood_of(model, data, cell_weights, offsets)
    require_support(design, likelihood, data)
    if model.response not in ("log", "logit"):
        wanted = (data.observed & (cell_weights > 0))[:, model.predicts_change :]
        if lost := int(np.sum(wanted & ~likelihood.used[:, model.predicts_change :])):
            notes.append(
                f"{lost:,} cells are left out, for want of deaths or weight in them or in the year they start from."
            )
            if not given and not clip:
                warn(notes[-1], DataWarning)
    solution = solve(
        design,
        likelihood,
        starts=None if starts is None else count("starts", starts),
        most=count("max_iterations", max_iterations),
    )
    if not solution.converged:
        notes.append(why_not_converged(solution))
        warn(notes[-1], ConvergenceWarning)
    result = Fit(
        model=model,
        data=data,
        weights=cell_weights,
        offset=offsets,
        converged=solution.converged,
        iterations=solution.iterations,
        notes=tuple(notes),
        _named_years=tuple(by_year(weights) or ()),
        _open_interval=open_interval,
        _coefficients=solution.newton.flat,
        _dispersion=solution.problem.dispersion,
        _hyperparameters={
            name: (prior.variance, *prior.partials) for name, prior in solution.problem.priors.items()
        },
    )
    # The solver's design and likelihood are ready, which saves building them again.
    vars(result)["_optimum"] = Optimum(solution.problem, result._coefficients)
    return result
