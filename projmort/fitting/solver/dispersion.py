"""Structured dispersion: a gamma GLM for deviance or Pearson components, adjusted for leverage."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve, lapack

from projmort._arrays import Floats
from projmort.fitting.solver.design import Design
from projmort.fitting.solver.likelihood import Likelihood
from projmort.models.formula import design_matrix, variables_of

# With fewer deaths a cell than this, residuals are small because counts are, and say nothing of underdispersion.
_FEW_DEATHS = 3.0
_LEAST_FOR_COUNTS = 0.05
_LEAST = 1e-12


class DispersionModel:
    """Cells that the formula cannot tell apart form a class, and the GLM is fitted to the classes' sums."""

    def __init__(self, design: Design, likelihood: Likelihood) -> None:
        formula = design.model.dispersion
        self._likelihood, self._pearson = likelihood, design.model.dispersion_on == "pearson"
        row, year, age = (index.ravel() for index in np.indices(design.shape))
        sex, group = np.divmod(row, len(design.groups))
        codes = {"group": group, "year": year, "age": age, "cohort": year - age + design.shape[2], "sex": sex}
        key = sex
        for name in variables_of(formula):
            key = key * (codes[name].max() + 1) + codes[name]
        _, first, self._classes = np.unique(key, return_index=True, return_inverse=True)
        years, ages = design.years[year[first]].astype(float), design.ages[age[first]].astype(float)
        columns = {
            "group": pd.Categorical.from_codes(
                group[first], pd.Index([str(label) for label in design.groups])
            ),
            "sex": pd.Categorical.from_codes(sex[first], pd.Index([str(each) for each in design.sexes])),
            "year": years,
            "age": ages,
            "cohort": years - ages,
        }
        matrix = design_matrix(formula, columns, len(first))
        if len(design.sexes) > 1 and "sex" not in variables_of(formula):
            matrix = np.hstack([matrix * (sex[first, None] == each) for each in (0, 1)])
        matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), 1e-300)
        gram = matrix.T @ matrix
        _, order, self.rank, _ = lapack.dpstrf(gram, tol=1e-12 * gram.max())
        self._matrix = matrix[:, order[: self.rank] - 1]
        self._floor: Floats | float = _LEAST
        if design.model.family != "normal":
            sparse = self._sum(likelihood.response) < _FEW_DEATHS * self._sum(
                likelihood.used.astype(np.float64)
            )
            self._floor = np.where(sparse, 1.0, _LEAST_FOR_COUNTS)

    def _sum(self, by_cell: Floats) -> Floats:
        return np.asarray(np.bincount(self._classes, by_cell.ravel()), np.float64)

    def estimate(self, predictor: Floats, leverage: Floats) -> Floats:
        likelihood = self._likelihood
        components = likelihood.pearson(predictor) if self._pearson else likelihood.deviances(predictor)
        sums = self._sum(likelihood.weights * np.maximum(components, 0.0))
        freedom = self._sum(np.where(likelihood.used, 1 - leverage, 0.0))
        overall = max(sums.sum() / max(freedom.sum(), 1e-6), _LEAST)
        # A class with no residual freedom takes the overall value.
        sums, freedom = sums + 1e-6 * overall, freedom + 1e-6
        means = sums / freedom
        if self.rank < len(means):
            means = _gamma_regression(self._matrix, means, freedom, overall)
        return np.maximum(means, self._floor)[self._classes].reshape(predictor.shape)


def _gamma_regression(matrix: Floats, response: Floats, weights: Floats, start: float) -> Floats:
    """Fitted means under a log link, whose working weights never change, so that one factor serves."""
    weighted = matrix.T * weights
    factor = cho_factor(weighted @ matrix)
    linear: Floats = matrix @ cho_solve(factor, weighted @ np.log(np.maximum(response, 0.1 * start)))
    for _ in range(200):
        step = matrix @ cho_solve(factor, weighted @ (response * np.exp(-linear) - 1))
        largest = np.abs(step).max()
        linear += step / max(1.0, largest)
        if largest < 1e-9:
            break
    return np.exp(linear)
