"""`projmort.backtest`: forecasts from past origins, scored on what happened next."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Message
from projmort._arrays import count, positions, some, spans
from projmort._parallel import parallel_map
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData
from projmort.errors import (
    ComparisonWarning,
    ModelError,
    ProjmortWarning,
    SettingError,
    collected_warnings,
    warn,
)
from projmort.evaluation.scores import score
from projmort.fitting.cells import ByCell, by_cell, by_year
from projmort.fitting.fitter import fit
from projmort.models.model import Model
from projmort.models.named import Models, labelled_models
from projmort.simulation.simulator import simulate

_USUAL_AGE = 65
_OPTIONS = set(inspect.signature(simulate).parameters) - {"fit", "horizon", "paths", "seed"}


@dataclass(frozen=True)
class _Trial:
    """One forecast. It holds nothing from after its origin but `later`, which only the scoring sees."""

    label: str
    model: Model
    earlier: MortalityData
    weights: ByCell | None
    clip: int
    options: dict[str, Any]
    later: MortalityData
    age: int
    level: float

    @property
    def origin(self) -> int:
        return int(self.earlier.years[-1])


def backtest(
    data: MortalityData,
    models: Models,
    *,
    origins: Iterable[int],
    horizon: int,
    window: int | None = None,
    age: int | None = None,
    level: float = 0.9,
    paths: int = 2000,
    seed: int = 0,
    weights: ByCell | None = None,
    clip: int = 0,
    by_model: Mapping[str, Mapping[str, Any]] | None = None,
    workers: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each model to the years up to each origin, and score its forecasts of the next `horizon` years.

    `window` keeps only that many years before each origin. Other keywords, such as `reference` and
    `uncertainty`, go to `projmort.simulate`, and `by_model` overrides them for the models that it names.
    Years whose `weights` are all zero are neither fitted nor scored.

    There is a row for each `model`, `origin`, `group` and `horizon` (with its `year`), so average over any of them.

    deviance, log_rate_error, log_rate_covered
        Means over ages: of the Poisson deviance and the absolute error in the log rate, both at the median
        forecast, and of whether the `level` interval held the crude rate.
    observed, forecast, lower, upper, error, absolute_error, crps, covered
        Of period life expectancy from `age` (65, if there is one) to the end of the fitted ages.
    gap_error, gap_absolute_error, gap_crps, gap_covered
        The same for the group's life expectancy less the first group's.
    converged
        Of the fit. A fit or forecast that failed has no scores, and a warning says why.
    """
    if not isinstance(data, MortalityData):
        raise SettingError(f"backtest takes MortalityData, not {type(data).__name__}.")
    models = list(models) if isinstance(models, Iterator) else models
    with collected_warnings():
        named = labelled_models(models, data)
    horizon, by_model = count("horizon", horizon), dict(by_model or {})
    if strangers := sorted(set(by_model) - set(named)):
        raise SettingError(f"by_model names {some(strangers)}, but the models are {some(list(named), 20)}.")
    if unknown := sorted(set(options).union(*by_model.values()) - _OPTIONS):
        raise SettingError(
            f"{some(unknown)} is no option of backtest, nor of simulate: {', '.join(sorted(_OPTIONS))}."
        )
    if not isinstance(level, Real) or not 0 < level < 1:
        raise SettingError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
    cell_weights = by_cell("weights", weights, data, 1.0)
    if data.open_age is not None and len(data.ages) > 1:
        data, cell_weights = data.select(ages=data.ages[:-1].tolist()), cell_weights[..., :-1]
    if age is None:
        age = _USUAL_AGE if data.ages[0] <= _USUAL_AGE <= data.ages[-1] else int(data.ages[0])
    positions("ages", [age], data.ages)
    trials = []
    for origin in data.years[positions("origins", origins, data.years)].tolist():
        ahead = data.years - origin
        before = (ahead <= 0) & (ahead > -(np.inf if window is None else count("window", window)))
        after = (ahead > 0) & (ahead <= horizon) & cell_weights.any(axis=(0, 2))
        if not after.any():
            raise SettingError(
                f"Origin {origin} has no later year to score: the years are {spans(data.years)}."
            )
        earlier, later = (data.select(years=data.years[which].tolist()) for which in (before, after))
        known: ByCell | None = None if weights is None else cell_weights[:, before]
        if (yearly := by_year(weights)) is not None:
            known = {year: weight for year, weight in yearly.items() if year in earlier.years} or None
        # The default model adapts to its data, so it too must see nothing after the origin.
        for label, model in labelled_models(models, earlier).items():
            chosen = {
                **options,
                **by_model.get(label, {}),
                "paths": paths,
                "seed": count("seed", seed, 0) + abs(origin),
            }
            chosen["reference"] = _until(chosen.get("reference"), origin)
            trials.append(_Trial(label, model, earlier, known, clip, chosen, later, age, float(level)))
    trials.sort(key=lambda trial: list(named).index(trial.label))
    done = parallel_map(_run, trials, workers, "Backtesting")
    table = _joined(trials, done)
    table.attrs.update(
        age=age, to_age=int(data.ages[-1] + data.widths[-1]), level=level, synthetic=data.synthetic
    )
    return table


def _until(reference: object, origin: int) -> object:
    if not isinstance(reference, MortalityData):
        return reference
    if reference.years[0] > origin:
        raise SettingError(f"The reference starts in {reference.years[0]}, after the origin {origin}.")
    return reference.select(years=reference.years[reference.years <= origin].tolist())


@single_threaded_blas()
def _run(trial: _Trial) -> pd.DataFrame | ModelError:
    try:
        fitted = fit(trial.earlier, trial.model, weights=trial.weights, clip=trial.clip)
        projection = simulate(fitted, horizon=int(trial.later.years[-1]) - trial.origin, **trial.options)
    except ModelError as error:
        return error
    return score(projection, trial.later, trial.age, trial.level, trial.options["seed"]).assign(
        converged=fitted.converged
    )


def _joined(
    trials: list[_Trial], done: list[tuple[pd.DataFrame | ModelError, list[ProjmortWarning]]]
) -> pd.DataFrame:
    """One table, and one warning of each kind for each model."""
    if not any(isinstance(result, pd.DataFrame) for result, _ in done):
        raise ModelError(
            f"No forecast could be made. {trials[0].label} at origin {trials[0].origin}: {done[0][0]}"
        )
    tables = []
    troubles: dict[tuple[str, type[ProjmortWarning]], tuple[str, list[int]]] = {}
    for trial, (result, caught) in zip(trials, done, strict=True):
        if isinstance(result, ModelError):
            caught = [
                ComparisonWarning(
                    Message("No forecast, so its averages cover fewer origins than others'. ", result)
                )
            ]
            cells = pd.MultiIndex.from_product(
                [list(trial.later.groups), trial.later.years.tolist()], names=["group", "year"]
            )
            result = cells.to_frame(index=False).assign(converged=False)
        for warning in caught:
            troubles.setdefault((trial.label, type(warning)), (Message(warning), []))[1].append(trial.origin)
        tables.append(
            result.assign(model=trial.label, origin=trial.origin, horizon=result["year"] - trial.origin)
        )
    for (label, category), (message, origins) in troubles.items():
        warn(Message(f"{label}, from {spans(origins)}: ", message), category)
    table = pd.concat(tables, ignore_index=True)
    keys = ["model", "origin", "group", "horizon", "year"]
    return table[[*keys, *(name for name in table.columns if name not in (*keys, "converged")), "converged"]]
