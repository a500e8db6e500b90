"""`projmort.backtest`: forecasts from past origins, scored on what happened next."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from projmort import _arrays
from projmort._advice import Argument, Message
from projmort._arrays import choice, count, positions, some, whole_numbers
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
from projmort.evaluation.scores import Scoring, score, span_label
from projmort.fitting.cells import ByCell, by_cell, by_year
from projmort.fitting.fitter import fit
from projmort.fitting.result import Fit
from projmort.models.model import Model
from projmort.models.named import Models, as_model, labelled_models
from projmort.simulation.simulator import simulate
from projmort.valuation.payments import Interest, annuity_payments

_USUAL_AGE = 65
_OPTIONS = set(inspect.signature(simulate).parameters) - {"fit", "horizon", "paths", "seed"}


@dataclass(frozen=True)
class _Trial:
    """One forecast. It holds nothing from after its origin but `later`, which only the scoring sees."""

    label: str
    model: Model | dict[str, Model]
    earlier: MortalityData
    weights: ByCell | None
    clip: int
    options: dict[str, Any]
    later: MortalityData
    scoring: Scoring

    @property
    def origin(self) -> int:
        return int(self.earlier.years[-1])


def backtest(
    data: MortalityData,
    models: Models | Mapping[str, Models],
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
    fit_ages: Iterable[int] | None = None,
    spans: range | Iterable[range] | None = None,
    interest: Interest | None = None,
    basis: Literal["period", "cohort"] = "period",
    lag: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each model to the years up to each origin, and score its forecasts of the next `horizon` years.

    Parameters
    ----------
    data : MortalityData
        All the years, before and after the origins.
    models : list or mapping of Model, str or None
        None is the default model. A mapping gives them your own labels. A list within it is an average of
        models, with equal weights or the `weights` that `by_model` gives it.
    origins : iterable of int
        The last year that each forecast sees.
    horizon : int
        The years to forecast from each origin.
    window : int, optional
        Fit only this many years up to each origin.
    age : int, optional
        Life expectancy is scored from this age to the end of the fitted ones. By default 65, if there is one.
    level : float
        Of the intervals that are scored.
    paths, seed : int
        As in `projmort.simulate`.
    weights, clip
        As in `projmort.fit`. Years whose weights are all zero are neither fitted nor scored.
    by_model : mapping, optional
        From a model's label to the options of `projmort.simulate` that differ for it.
    workers : int, optional
        The processes to use; -1 is one for each core.
    fit_ages : iterable of int, optional
        Fit only these ages, so that the older ones test the closure. By default all but an open top interval.
    spans : range or list of ranges, optional
        The ages to score, in place of `age`, such as `[range(65, 90), range(90, 100)]`. Each has its own rows.
    interest : float, mapping, Series or list, optional
        Also score an annuity of 1 a year in advance over the same ages, at this rate or these spot rates.
    basis : {"period", "cohort"}
        "cohort" follows the lives that have the first age in the year after the origin, up to each row's year.
    lag : int, optional
        With `nowcast=True`, the years of the reference after each origin that the forecast sees.
    **options
        For `projmort.simulate`, such as `reference`. A forecast is told only of the `shock_years` that it sees.

    Returns
    -------
    DataFrame
        A row for each `model`, `origin`, `span` (if `spans` are given), `group` and `horizon` (with its `year`).

        deviance, log_rate_error, log_rate_covered
            Means over the span's ages, or without `spans` the fitted ones: of the Poisson deviance and the absolute
            error in the log rate, both at the median forecast, and of whether the interval held the crude rate.
        observed, forecast, lower, upper, error, absolute_error, crps, covered
            Of life expectancy. With `interest`, the annuity has the same columns, starting with `annuity_`.
        gap_error, gap_absolute_error, gap_crps, gap_covered
            Of the group's life expectancy less that of the first group of its sex. With both sexes, the men's rows
            have the same for women's less men's, starting with `sex_gap_`.
        converged
            Of the fit. A fit or forecast that failed has no scores, and a warning says why.

    Raises
    ------
    SettingError
        If an argument cannot be used, such as an origin with no later year or a span outside the data.
    ModelError
        If no forecast at all could be made.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9])
    >>> spans = [range(70, 85), range(85, 90)]
    >>> table = pm.backtest(data, "m1", origins=[2016], horizon=3, paths=100, fit_ages=range(70, 85), spans=spans)
    >>> table.groupby("span").crps.count().to_dict()
    {'70-84': 6, '85-89': 6}
    """
    if not isinstance(data, MortalityData):
        raise SettingError(f"backtest takes MortalityData, not {type(data).__name__}.")
    models = list(models) if isinstance(models, Iterator) else models
    with collected_warnings():
        named = _candidates(models, data)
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
    closed = data.ages[: -1 if data.open_age is not None and len(data.ages) > 1 else None].tolist()
    fitted = data.select(ages=closed if fit_ages is None else fit_ages)
    cell_weights = cell_weights[..., np.isin(data.ages, fitted.ages)]
    scored, scored_spans = _scored(data, fitted, age, spans)
    choice("basis", basis, ["period", "cohort"])
    annuity = None if interest is None else annuity_payments(interest, "advance", 0, 0.0, None, 1, 0)
    scoring = Scoring(scored_spans, spans is not None, basis == "cohort", annuity, float(level))
    if isinstance(options.get("shock_years"), Iterator):
        options["shock_years"] = list(options["shock_years"])
    settings = {label: {**options, **by_model.get(label, {}), "paths": paths} for label in named}
    lag = _lag(lag, any(each.get("nowcast") for each in settings.values()))
    trials = []
    for origin in data.years[positions("origins", origins, data.years)].tolist():
        ahead = data.years - origin
        before = (ahead <= 0) & (ahead > -(np.inf if window is None else count("window", window)))
        after = (ahead > 0) & (ahead <= horizon) & cell_weights.any(axis=(0, 2))
        if not after.any():
            raise SettingError(
                f"Origin {origin} has no later year to score: the years are {_arrays.spans(data.years)}."
            )
        earlier = fitted.select(years=data.years[before].tolist())
        later = scored.select(years=data.years[after].tolist())
        known: ByCell | None = None if weights is None else cell_weights[:, before]
        if (yearly := by_year(weights)) is not None:
            known = {year: weight for year, weight in yearly.items() if year in earlier.years} or None
        # The default model adapts to its data, so it too must see nothing after the origin.
        for label, model in _candidates(models, earlier).items():
            chosen = _as_known(settings[label], earlier, lag) | {"seed": count("seed", seed, 0) + abs(origin)}
            trials.append(_Trial(label, model, earlier, known, clip, chosen, later, scoring))
    trials.sort(key=lambda trial: list(named).index(trial.label))
    done = parallel_map(_run, trials, workers, "Backtesting")
    table = _joined(trials, done)
    first, end = min(span.start for span in scored_spans), max(span.stop for span in scored_spans)
    table.attrs.update(age=first, to_age=end, level=level, basis=basis, synthetic=data.synthetic)
    return table


def _candidates(models: Any, data: MortalityData) -> dict[str, Model | dict[str, Model]]:
    """Each label's model, or the labelled models of its average."""
    if not isinstance(models, Mapping) or not models:
        return dict(labelled_models(models, data))
    return {
        str(label): (labelled_models if isinstance(each, list | tuple | Mapping) else as_model)(each, data)
        for label, each in models.items()
    }


def _scored(
    data: MortalityData, fitted: MortalityData, age: int | None, spans: range | Iterable[range] | None
) -> tuple[MortalityData, tuple[range, ...]]:
    """The data at the ages that are scored, and the spans of life expectancy."""
    closed = np.isfinite(data.widths)
    if not closed.any():
        raise SettingError("The only age is an open interval, so there is no span of ages to score.")
    starts, ends = data.ages[closed], (data.ages + data.widths)[closed].astype(np.int64)
    if spans is None:
        ages = np.intersect1d(fitted.ages, starts)
        if age is None:
            age = _USUAL_AGE if ages[0] <= _USUAL_AGE <= ages[-1] else int(ages[0])
        positions("ages", [age], ages)
        return data.select(ages=ages.tolist()), (range(age, int(ends[starts == ages[-1]][0])),)
    if age is not None:
        raise SettingError("Give either ", Argument("age"), " or ", Argument("spans"), ", not both.")
    given = list(spans) if isinstance(spans, Iterable) and not isinstance(spans, range) else [spans]
    if not given or not all(isinstance(span, range) and span and span.step == 1 for span in given):
        raise SettingError(
            f"spans must be ranges of ages, such as [range(65, 90), range(90, 100)], not {spans!r}."
        )
    starts, ends = starts[starts >= fitted.ages[0]], ends[starts >= fitted.ages[0]]
    for span in given:
        if span.start not in starts or span.stop not in ends:
            raise SettingError(
                f"The span {span_label(span)} must lie within ages {starts[0]}-{ends[-1] - 1}, from the first fitted "
                "age to the data's last closed one, and cut no band."
            )
    inside = (starts >= min(span.start for span in given)) & (ends <= max(span.stop for span in given))
    return data.select(ages=starts[inside].tolist()), tuple(dict.fromkeys(given))


def _lag(lag: int | None, nowcasts: bool) -> int:
    if lag is None and nowcasts:
        raise SettingError(
            "Say how many years of the reference after each origin a nowcast may see, such as ",
            Argument("lag", 3),
            ".",
        )
    if lag is not None and not nowcasts:
        raise SettingError(
            "Only a nowcast sees years after its origin, so a lag needs ", Argument("nowcast", True), "."
        )
    return 0 if lag is None else count("lag", lag)


def _as_known(options: dict[str, Any], earlier: MortalityData, lag: int) -> dict[str, Any]:
    """The options of `simulate`, without the reference's years and the shocks that lay in the future."""
    options, origin, seen = dict(options), int(earlier.years[-1]), earlier.years
    if isinstance(reference := options.get("reference"), MortalityData):
        last = origin + (lag if options.get("nowcast") else 0)
        if reference.years[0] > origin:
            raise SettingError(f"The reference starts in {reference.years[0]}, after the origin {origin}.")
        if reference.years[-1] < last > origin:
            raise SettingError(
                f"The reference ends in {reference.years[-1]}, less than the lag of {lag} after the origin {origin}."
            )
        options["reference"] = reference.select(years=reference.years[reference.years <= last].tolist())
        seen = np.union1d(seen, options["reference"].years)
    if (shocks := options.get("shock_years")) is not None and np.size(shocks):
        options["shock_years"] = np.intersect1d(whole_numbers("shock_years", shocks), seen).tolist()
        if not options["shock_years"]:
            options["shock_half_life"] = 0.0
    return options


@single_threaded_blas()
def _run(trial: _Trial) -> pd.DataFrame | ModelError:
    fit_of = partial(fit, trial.earlier, weights=trial.weights, clip=trial.clip)
    try:
        if isinstance(trial.model, Model):
            fitted: Fit | dict[str, Fit] = fit_of(trial.model)
        else:
            fitted = {label: fit_of(model) for label, model in trial.model.items()}
        projection = simulate(fitted, horizon=int(trial.later.years[-1]) - trial.origin, **trial.options)
    except ModelError as error:
        return error
    table = score(projection, trial.later, trial.scoring, trial.options["seed"])
    return table.assign(converged=bool(projection.settings["converged"]))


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
            axes: dict[str, list[Any]] = {
                "group": list(trial.later.groups),
                "year": trial.later.years.tolist(),
            }
            if trial.scoring.named_spans:
                axes = {"span": [span_label(span) for span in trial.scoring.spans], **axes}
            cells = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
            result = cells.to_frame(index=False).assign(converged=False)
        for warning in caught:
            troubles.setdefault((trial.label, type(warning)), (Message(warning), []))[1].append(trial.origin)
        tables.append(
            result.assign(model=trial.label, origin=trial.origin, horizon=result["year"] - trial.origin)
        )
    for (label, category), (message, origins) in troubles.items():
        warn(Message(f"{label}, from {_arrays.spans(origins)}: ", message), category)
    table = pd.concat(tables, ignore_index=True)
    keys = [key for key in ("model", "origin", "span", "group", "horizon", "year") if key in table]
    return table[[*keys, *(name for name in table.columns if name not in (*keys, "converged")), "converged"]]
