"""The design matrix of an experience formula, and the prior on its coefficients.

The log multiplier is x'b. Its mean over the scheme is N(0, t^2), so centred on the basis. Each term adds
an effect whose coefficients have precision k C / t^2. C is the covariance of its columns with every level given the
same weight, and k counts its levels, or else its columns. So the levels of a factor differ as independent N(0, t^2) do,
whichever is the reference and however few its lives, and a covariate's effect is N(0, t^2) per standard deviation.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Label, some
from projmort._stored import Stored
from projmort.data.labels import folded, text_of
from projmort.errors import DataError, ModelError, SettingError
from projmort.experience import factors
from projmort.io.reading.records import column_named, rows_named, values
from projmort.models.formula import Scope, layout_of, matrix_of, variables_of

_MOST_LEVELS = 200


def variables_in(formula: str, table: pd.DataFrame) -> dict[str, str]:
    """The factor that each name in the formula stands for, once the formula is known to be safe."""
    if not isinstance(formula, str):
        raise SettingError(f"formula must be text, such as 'C(sex) + log(amount)', not {formula!r}.")
    there = [*table.columns, *factors.TIMES]
    meant = {name: name for name in there if isinstance(name, str) and name.isidentifier()}
    for word in re.findall(r"[^\W\d]\w*", formula[:1000]):
        meant[word] = column_named(there, word)
    meant = {word: name for word, name in meant.items() if name is not None}
    numeric = {"age", "year", *(name for name in table if table[name].dtype.kind in "iuf")}
    scope = Scope(
        "experience", tuple(meant), tuple(word for word, name in meant.items() if name not in numeric)
    )
    return {word: meant[word] for word in variables_of(formula, scope)}


@dataclass(frozen=True, eq=False, kw_only=True)
class ExperienceDesign(Stored):
    """patsy takes its levels, centres and knots from an outline of each column, so no member's row need be saved.

    The outline is the `levels` of a factor, or the `numbers` that a covariate takes: its rounded quantiles, if many.
    """

    formula: str
    variables: Mapping[str, str]
    levels: Mapping[str, tuple[Label, ...]]
    numbers: Mapping[str, Floats]

    @classmethod
    def of(cls, formula: str, variables: Mapping[str, str], cells: pd.DataFrame) -> ExperienceDesign:
        levels, numbers = {}, {}
        for name in dict.fromkeys(variables.values()):
            distinct = pd.factorize(cells[name], sort=True)[1]
            if cells[name].dtype.kind not in "iuf":
                if len(distinct) > _MOST_LEVELS:
                    raise ModelError(
                        f"{name} has {len(distinct):,} levels. Merge them into at most {_MOST_LEVELS}."
                    )
                levels[name] = tuple(
                    each if type(each) is int else text_of(each) for each in distinct.tolist()
                )
            elif len(distinct) <= _MOST_LEVELS and name != "amount":
                numbers[name] = distinct.to_numpy(np.float64)
            else:
                points = np.quantile(
                    cells[name].to_numpy(np.float64), (np.arange(_MOST_LEVELS) + 0.5) / _MOST_LEVELS
                )
                ends = distinct.to_numpy(np.float64)
                lowest, highest = (
                    factors.rounded(ends[:1], 2, np.floor),
                    factors.rounded(ends[-1:], 2, np.ceil),
                )
                numbers[name] = np.r_[lowest, factors.rounded(points[1:-1], 3), highest]
        return cls(formula=formula, variables=dict(variables), levels=levels, numbers=numbers)

    @property
    def _scope(self) -> Scope:
        texts = tuple(word for word, name in self.variables.items() if name in self.levels)
        return Scope("experience", tuple(self.variables), texts)

    @cached_property
    def _layout(self) -> Any:
        outline: dict[str, Any] = {
            name: pd.Categorical(each, pd.Index(each)) for name, each in self.levels.items()
        } | dict(self.numbers)
        evenly = np.arange(10 * _MOST_LEVELS)
        columns = {
            word: outline[name][evenly * len(outline[name]) // len(evenly)]
            for word, name in self.variables.items()
        }
        return layout_of(self.formula, columns, self._scope)

    @property
    def names(self) -> list[str]:
        return list(self._layout.column_names)

    def uses(self, names: Sequence[str]) -> bool:
        return any(name in names for name in self.variables.values())

    def matrix(self, table: pd.DataFrame) -> Floats:
        """Ages and years beyond those studied are taken as the nearest that were."""
        columns: dict[str, Any] = {}
        for name, levels in self.levels.items():
            columns[name] = _coded(table[name], levels)
        for name, outline in self.numbers.items():
            given = values.numbers(table[name], ".")
            columns[name] = np.clip(given, outline[0], outline[-1]) if name in factors.TIMES else given
        by_word = {word: columns[name] for word, name in self.variables.items()}
        try:
            return matrix_of(self.formula, self._layout, by_word, len(table), self._scope)
        except ModelError as error:
            if "amount" in self.numbers and (columns["amount"] == 0).any():
                raise ModelError(
                    error, " Some amounts are zero: use log(maximum(amount, 100)) or the like."
                ) from error
            raise

    def precision(self, matrix: Floats, weights: Floats, back: Floats) -> Floats:
        """The prior's inverse covariance for t = 1, of u where b = `back` u. `weights` are expected deaths."""
        mean = weights @ matrix @ back / weights.sum()
        precision = np.outer(mean, mean)
        for term, own in self._layout.term_slices.items():
            columns, balanced, size = matrix[:, own], weights, own.stop - own.start
            kinds = {self._layout.factor_infos[factor].type for factor in term.factors}
            if "categorical" in kinds:
                # The columns that are not zero tell a row's level.
                level = factors.kinds([pd.Series(each != 0) for each in columns.T], len(weights))[0]
                balanced, size = weights / np.bincount(level, weights)[level], max(size, level.max() + 1)
            spread = np.atleast_2d(np.cov(columns.T, aweights=balanced, bias=True))
            precision += size * back[own].T @ spread @ back[own]
        return precision


def _coded(column: pd.Series[Any], levels: Sequence[Label]) -> Any:
    codes, texts = values.distinct_texts(column)
    known = {folded(str(level)): place for place, level in enumerate(levels)}
    places = np.array([known.get(folded(text), -1) for text in texts])[codes]
    if column.name == "age_band":
        starts = [[int(str(band).partition("-")[0] or 0) for band in bands] for bands in (levels, texts)]
        places = abs(np.subtract.outer(*starts)).argmin(axis=0)[codes]
    if (unknown := places < 0).any():
        raise DataError(
            f"The {column.name} on {rows_named(column, unknown)} is none of those in the study, which are "
            f"{some(list(map(repr, levels)), 12)}. Give the nearest of them."
        )
    return pd.Categorical.from_codes(places, pd.Index(levels))
