"""Hierarchical log-linear models of the period factor by group, year and age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np
import pandas as pd

from projmort._arrays import Floats
from projmort._stored import ReadOnly
from projmort.errors import ConvergenceWarning, SettingError, warn

FACTORS = ("group", "year", "age")

_Term = tuple[int, ...]
_SWEEPS = 5000
_EVERY_TERM = [term for size in (1, 2, 3) for term in combinations(range(3), size)]


def _name(term: _Term) -> str:
    return ":".join(FACTORS[axis] for axis in term)


def _largest(terms: Sequence[_Term]) -> list[_Term]:
    """The terms that no other contains. They imply the rest."""
    return [term for term in _EVERY_TERM if term in terms and not any(set(term) < set(one) for one in terms)]


def parse(terms: Iterable[str]) -> list[_Term]:
    if isinstance(terms, str) or not isinstance(terms, Iterable):
        raise SettingError(f"terms must be a list, such as ['group:age', 'year'], not {terms!r}.")
    parsed = []
    for term in terms:
        factors = [factor.strip() for factor in str(term).split(":")]
        if not set(factors) <= set(FACTORS):
            raise SettingError(f"A term joins some of group, year and age with colons, unlike {term!r}.")
        parsed.append(tuple(sorted({FACTORS.index(factor) for factor in factors})))
    return _largest(parsed)


def every_model() -> list[list[_Term]]:
    """The 19 hierarchical models of three factors, from the constant to the saturated one."""
    chosen = (list(terms) for size in range(4) for terms in combinations(_EVERY_TERM, size))
    return [terms for terms in chosen if _largest(terms) == terms]


def _others(term: _Term) -> _Term:
    return tuple(axis for axis in range(3) if axis not in term)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogLinear:
    """A log-linear model of the period factor. Make one with `Selection.analyse`.

    Attributes
    ----------
    terms : tuple of str
        The terms that no other contains.
    constant : float
        The geometric mean of the fitted values.
    effects : mapping
        Each term's multipliers, whose geometric mean along each of its factors is 1.
    fitted : Series
        The product of the constant and the effects, by (group, year, age).
    rss : float
        The weighted residual sum of squares of ln phi.
    explained : float
        The share of the sum of squares that the model explains.
    dof : int
        The number of free parameters.
    bic : float
        The Bayesian information criterion; NaN for a saturated model.
    converged : bool
        Whether proportional fitting settled.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> selection = pm.frailty.fit(data)
    >>> selection.analyse().effects["group"].round(2).to_dict()
    {'2': 1.39, '5': 0.97, '9': 0.74}
    """

    terms: tuple[str, ...]
    constant: float
    effects: Mapping[str, pd.Series[float]]
    fitted: pd.Series[float]
    rss: float
    explained: float
    dof: int
    bic: float
    converged: bool
    settings: Mapping[str, object]

    def __repr__(self) -> str:
        return (
            f"<LogLinear{' (synthetic data)' if self.settings['synthetic'] else ''}: "
            f"{' + '.join(self.terms) or 'constant'}, {self.dof:,} dof, {self.explained:.1%} explained>"
        )


def _proportional_fit(logs: Floats, weights: Floats, terms: Sequence[_Term]) -> tuple[Floats, bool]:
    """Scale each margin in turn to its observed geometric mean. With equal weights one sweep is exact."""
    residuals = logs - np.average(logs, weights=weights)
    totals = [weights.sum(axis=_others(term), keepdims=True) for term in terms]
    for _ in range(_SWEEPS):
        largest = 0.0
        for term, total in zip(terms, totals, strict=True):
            margin = (weights * residuals).sum(axis=_others(term), keepdims=True) / total
            residuals -= margin
            largest = max(largest, float(np.abs(margin).max()))
        if largest < 1e-9:
            return logs - residuals, True
    warn("Proportional fitting did not settle. Try weights=None, or fewer years.", ConvergenceWarning)
    return logs - residuals, False


def analyse(
    logs: Floats,
    weights: Floats,
    terms: Sequence[_Term],
    index: pd.MultiIndex,
    settings: Mapping[str, object],
) -> LogLinear:
    fitted, converged = _proportional_fit(logs, weights, terms)
    rest, effects, dof = fitted - fitted.mean(), {}, 1
    for term in (one for one in _EVERY_TERM if any(set(one) <= set(held) for held in terms)):
        effect = rest.mean(axis=_others(term), keepdims=True)
        rest -= effect
        levels = [index.levels[axis] for axis in term]
        codes = [one.ravel().tolist() for one in np.indices([len(level) for level in levels])]
        labels = pd.MultiIndex(levels, codes, names=[FACTORS[axis] for axis in term])  # type: ignore[arg-type]
        effects[_name(term)] = pd.Series(
            np.exp(effect).ravel(), index=labels if len(term) > 1 else levels[0], name=_name(term)
        )
        dof += prod(logs.shape[axis] - 1 for axis in term)
    rss = float(np.sum(weights * (logs - fitted) ** 2)) if dof < logs.size else 0.0
    total = float(np.sum(weights * (logs - np.average(logs, weights=weights)) ** 2))
    return LogLinear(
        terms=tuple(map(_name, terms)),
        constant=float(np.exp(fitted.mean())),
        effects=ReadOnly(effects),
        fitted=pd.Series(np.exp(fitted).ravel(), index=index, name="period_factor"),
        rss=rss,
        explained=1 - rss / total if total > 0 else 1.0,
        dof=dof,
        bic=float(logs.size * np.log(rss / logs.size) + dof * np.log(logs.size)) if rss > 0 else np.nan,
        converged=converged,
        settings=ReadOnly(settings),
    )
