"""How a projection scores against the years that followed.

The continuous ranked probability score of a forecast X, for the outcome y, is E|X - y| - E|X - X'| / 2 (Gneiting and
Raftery 2007). What was observed has Poisson noise, so each path gets the same before it is compared.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.fitting.solver.likelihood import Poisson
from projmort.lifetable.survival import accumulate_backward, year_of_age
from projmort.simulation.result import Projection
from projmort.valuation.payments import YEARS_LIVED, Payments

_OF_GAPS = ("error", "absolute_error", "crps", "covered")


@dataclass(frozen=True)
class Scoring:
    """What is scored. Without `named_spans` there is one span, and the rates are scored at every age."""

    spans: tuple[range, ...]
    named_spans: bool
    cohort: bool
    annuity: Payments | None
    level: float


def crps(paths: Floats, observed: Floats) -> Floats:
    """The continuous ranked probability score, with paths on the last axis."""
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


def _log_rates(projection: Projection, group: int, later: MortalityData) -> Floats:
    """With axes (year, age, path), in the data's intervals of age. A band has the rate of its life table."""
    ages = range(int(later.ages[0]), int(later.ages[-1] + later.widths[-1]))
    log_rates = projection.log_rate(ages=ages, years=later.years.tolist())._piece(group, slice(None))
    if len(ages) == len(later.ages):
        return log_rates
    rates = np.exp(log_rates)
    lived = np.exp(rates - rates.cumsum(axis=1)) * year_of_age(rates)[0] + 1e-300
    died, lived = (np.add.reduceat(each, later.ages - ages.start, axis=1) for each in (rates * lived, lived))
    return np.log(died / lived)


def _value(payments: Payments, rates: Floats) -> Floats:
    """At the first age of the rates, which have age first, for payments that stop with the last."""
    durations = np.arange(len(rates)).reshape(-1, *[1] * (rates.ndim - 1))
    value: Floats = accumulate_backward(*payments.recursion(rates.copy(), durations, "closed"))[0]
    return value


def _values(payments: Payments, rates: Floats, ahead: Ints, cohort: bool) -> Floats:
    """With axes (year, path), from rates with axes (year, single age, path). A cohort's run up to each year."""
    if not cohort:
        return _value(payments, rates.swapaxes(0, 1))
    diagonal = np.full((min(rates.shape[1], ahead[-1]), rates.shape[2]), np.nan)
    rows = np.flatnonzero(ahead <= len(diagonal))
    diagonal[ahead[rows] - 1] = rates[rows, ahead[rows] - 1]
    return np.array([_value(payments, diagonal[:years]) for years in ahead])


def _gap(prefix: str, pair: tuple[Floats, Floats] | None, like: Floats, level: float) -> dict[str, Floats]:
    """The first less the second. In each, the last column is what was observed and the others are paths."""
    gap = np.full((len(like), 2), np.nan) if pair is None else pair[0] - pair[1]
    scores = _against(gap[:, :-1], gap[:, -1], level)
    return {f"{prefix}_{name}": scores[name] for name in _OF_GAPS}


def score(projection: Projection, later: MortalityData, scoring: Scoring, seed: int) -> pd.DataFrame:
    """One row for each span, group and year of `later`, which has the projection's groups and no open age."""
    generator, level, ahead = (
        np.random.default_rng(seed),
        scoring.level,
        later.years - projection.years[0] + 1,
    )
    intervals = np.repeat(np.arange(len(later.ages)), later.widths.astype(np.int64))
    sexes, plain = strata.sexes_of(later.groups, later.sex), strata.groups_of(later.groups, later.sex)
    columns: dict[tuple[range, int], dict[str, object]] = {}
    lives: dict[tuple[range, int], Floats] = {}
    for number, group in enumerate(later.groups):
        log_rates, used, crude = (
            _log_rates(projection, number, later),
            later.observed[number],
            later.rates[number],
        )
        deaths = np.where(used, later.deaths[number], 0.0)
        exposure = np.where(used, later.exposure[number], 1.0)
        expected = np.minimum(exposure[..., None] * np.exp(log_rates), 1e15)
        noisy = generator.poisson(expected) / exposure[..., None]
        central = np.median(log_rates, axis=-1)
        lower, upper = np.quantile(noisy, [(1 - level) / 2, (1 + level) / 2], axis=-1)
        counts = Poisson(deaths, exposure, np.zeros_like(deaths), used.astype(np.float64))
        by_cell = {
            "deviance": (counts.deviances(central), counts.weights),
            "log_rate_error": (np.abs(central - np.log(np.where(deaths > 0, crude, 1.0))), np.sign(deaths)),
            "log_rate_covered": (1.0 * (lower <= crude) * (crude <= upper), counts.weights),
        }
        # The crude rates go through the same arithmetic as one more path.
        rates = np.concatenate([noisy, crude[..., None]], axis=-1)
        for span in scoring.spans:
            rows = intervals[span.start - later.ages[0] : span.stop - later.ages[0]]
            cells = np.unique(rows if scoring.named_spans else intervals)
            own = lives[span, number] = _values(YEARS_LIVED, rates[:, rows], ahead, scoring.cohort)
            columns[span, number] = {
                **({"span": span_label(span)} if scoring.named_spans else {}),
                "group": [group] * len(ahead),
                "year": later.years,
                **{name: _mean_over_ages(a[:, cells], b[:, cells]) for name, (a, b) in by_cell.items()},
                **_against(own[:, :-1], own[:, -1], level),
            }
            if scoring.annuity is not None:
                values = _values(scoring.annuity, rates[:, rows], ahead, scoring.cohort)
                scores = _against(values[:, :-1], values[:, -1], level)
                columns[span, number] |= {f"annuity_{name}": each for name, each in scores.items()}
    women = {plain[number]: number for number, sex in enumerate(sexes) if sex == "female"}
    for (span, number), own in lives.items():
        first = sexes.index(sexes[number])
        columns[span, number] |= _gap(
            "gap", (own, lives[span, first]) if number != first else None, own, level
        )
        if later.sex == strata.BOTH:
            woman = women.get(plain[number], number)
            pair = (lives[span, woman], own) if woman != number else None
            columns[span, number] |= _gap("sex_gap", pair, own, level)
    tables = [pd.DataFrame(columns[span, number]) for span in scoring.spans for number in range(len(sexes))]
    return pd.concat(tables, ignore_index=True)


def span_label(span: range) -> str:
    """Such as "80-89"."""
    return f"{span.start}-{span[-1]}"
