"""How a projection scores against the years that followed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from projmort._arrays import Floats
from projmort.data.mortality_data import MortalityData
from projmort.fitting.solver.likelihood import Poisson
from projmort.lifetable.survival import expectations
from projmort.simulation.result import Projection


def crps(paths: Floats, observed: Floats) -> Floats:
    """The continuous ranked probability score, E|X - y| - E|X - X'|/2, with paths on the last axis."""
    count = paths.shape[-1]
    spread = np.sort(paths, axis=-1) @ (2 * np.arange(count) - count + 1.0) / count**2
    score: Floats = np.abs(paths - observed[..., None]).mean(axis=-1) - spread
    return score


def _against(paths: Floats, observed: Floats, level: float) -> dict[str, Floats]:
    lower, forecast, upper = np.quantile(paths, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=-1)
    covered = np.where(np.isnan(observed), np.nan, (lower <= observed) & (observed <= upper))
    return {
        "observed": observed,
        "forecast": forecast,
        "lower": lower,
        "upper": upper,
        "error": forecast - observed,
        "absolute_error": np.abs(forecast - observed),
        "crps": crps(paths, observed),
        "covered": covered,
    }


def _mean_over_ages(values: Floats, used: Floats) -> Floats:
    total = used.sum(axis=-1)
    means: Floats = np.sum(values * used, axis=-1) / np.where(total > 0, total, np.nan)
    return means


def score(projection: Projection, later: MortalityData, age: int, level: float, seed: int) -> pd.DataFrame:
    """One row for each group and year of `later`, which has the projection's groups and ages.

    What was observed has Poisson noise, so each path gets the same before it is compared.
    """
    outcome = projection.log_rate(years=later.years.tolist())
    rows = np.repeat(np.arange(len(later.ages)), later.widths.astype(np.int64))[age - later.ages[0] :]
    generator, tables, first = np.random.default_rng(seed), [], None
    for number, group in enumerate(later.groups):
        log_rates = outcome._piece(number, slice(None))
        used, crude = later.observed[number], later.rates[number]
        deaths, exposure = (
            np.where(used, later.deaths[number], 0.0),
            np.where(used, later.exposure[number], 1.0),
        )
        noisy = (
            generator.poisson(np.minimum(exposure[..., None] * np.exp(log_rates), 1e15)) / exposure[..., None]
        )
        central = np.median(log_rates, axis=-1)
        counts = Poisson(deaths, exposure, np.zeros_like(deaths), used.astype(np.float64))
        misses = central - np.log(np.where(deaths > 0, crude, 1.0))
        lower, upper = np.quantile(noisy, [(1 - level) / 2, (1 + level) / 2], axis=-1)
        lives = expectations(noisy[:, rows].swapaxes(0, 1), open_ended=False)[0]
        lived = expectations(crude[:, rows].T, open_ended=False)[0]
        first = first or (lives, lived)
        gaps = _against(lives - first[0], lived - first[1] + (0.0 if number else np.nan), level)
        columns = {
            "group": [group] * len(later.years),
            "year": later.years,
            "deviance": _mean_over_ages(counts.deviances(central), counts.weights),
            "log_rate_error": _mean_over_ages(np.abs(misses), np.sign(deaths)),
            "log_rate_covered": _mean_over_ages(1.0 * (lower <= crude) * (crude <= upper), counts.weights),
            **_against(lives, lived, level),
            **{f"gap_{name}": gaps[name] for name in ("error", "absolute_error", "crps", "covered")},
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
