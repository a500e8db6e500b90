"""A Poisson GLM of a scheme's deaths, with a basis as offset.

A life with factors x has the force of mortality exp(x'b) times the basis's. With d deaths where the basis expects e,
the log likelihood is sum(d x'b - e exp(x'b)), which is that of Poisson counts with the offset log e. The estimate is
the mode under the normal prior of `design`, and its covariance the inverse of the curvature there.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument
from projmort._arrays import Floats, frozen, some
from projmort._threads import single_threaded_blas
from projmort.errors import ModelError
from projmort.experience import factors
from projmort.experience.design import ExperienceDesign
from projmort.experience.expected import strata_of
from projmort.experience.model import ExperienceModel
from projmort.valuation.basis import MortalityBasis

USUAL_PRIOR_SD = 0.25
# statsmodels holds about ten copies of the design.
_DESIGN_ENTRIES = limits.BLOCK_ENTRIES // 4
# A Poisson count of S^2 with the offset log S^2 and the row r / S has the log likelihood -(r'b)^2 / 2 as S grows.
_PRIOR_ROW_SCALE = 1000.0
_RUNAWAY = 12.0


def _require_identified(design: ExperienceDesign, triangle: Floats) -> None:
    """The diagonal of a QR factor is what is left of each column after those before it."""
    sizes, left = np.linalg.norm(triangle, axis=0), abs(np.diag(triangle))
    redundant = np.r_[left, np.zeros(len(sizes) - len(left))] <= 1e-9 * sizes
    if redundant.any():
        raise ModelError(
            f"The records cannot tell {some(np.array(design.names)[redundant].tolist())} from the rest of the formula "
            f"{design.formula!r}. Drop a term, or merge levels that have no lives."
        )


def _estimate(
    matrix: Floats, deaths: Floats, expected: Floats, precision: Floats | None
) -> tuple[Floats, Floats]:
    """The coefficients of orthonormal columns, and their covariance. The prior enters as further rows of data."""
    from statsmodels.genmod.families import Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    level = np.log((deaths.sum() + 1) / (expected.sum() + 1))
    start = level * matrix.sum(axis=0)
    rows, counts, offset = matrix, deaths, expected
    if precision is not None:
        sizes, directions = np.linalg.eigh(precision)
        roots = (directions * np.sqrt(np.maximum(sizes, 0))).T
        prior = np.full(len(roots), _PRIOR_ROW_SCALE**2)
        rows, counts, offset = (
            np.r_[matrix, roots / _PRIOR_ROW_SCALE],
            np.r_[deaths, prior],
            np.r_[expected, prior],
        )
    # statsmodels warns of perfect separation whenever there are as many coefficients as cells.
    with warnings.catch_warnings(action="ignore"):
        model = GLM(counts, rows, family=Poisson(), offset=np.log(offset), hasconst=False)
        result = model.fit(start_params=start, tol=1e-7)
    if not result.converged or abs(matrix @ result.params).max() > _RUNAWAY:
        raise ModelError(
            "The likelihood has no maximum, as when a level has no deaths. Simplify the formula, or shrink the "
            "estimates towards the basis with ",
            Argument("prior_sd", USUAL_PRIOR_SD),
            ".",
        )
    return np.asarray(result.params), np.asarray(result.normalized_cov_params)


def _averages(
    design: ExperienceDesign, coefficients: Floats, cells: pd.DataFrame, weighting: str, basis: MortalityBasis
) -> Floats:
    """Mean multipliers by the basis's group and age, for the same mix of the other factors at every age."""
    by = ["_place", *dict.fromkeys(name for name in design.variables.values() if name not in factors.TIMES)]
    kind, examples = factors.kinds([cells[name] for name in by], len(cells))
    mix, weights = cells.iloc[examples], np.bincount(kind, cells[weighting])
    mix = mix.assign(year=cells["year"].max()) if "year" in cells else mix
    sexes = np.array(strata_of(basis)[0])
    total = np.bincount(mix["_place"], weights, len(sexes))
    # Whose lives stand for each group: its own, or else those of its sex, or else all.
    pools = np.eye(len(sexes))
    for wider in (sexes[:, None] == sexes, np.ones_like(pools)):
        pools = np.where((pools @ total > 0)[:, None], pools, wider)

    def at(age: int) -> Floats:
        fitted = weights * np.exp(design.matrix(factors.at_ages(mix, age)) @ coefficients)
        return np.asarray(pools @ np.bincount(mix["_place"], fitted, len(sexes)) / (pools @ total))

    ages, places = np.unique(basis.ages * design.uses(factors.BY_AGE), return_inverse=True)
    return np.column_stack([at(age) for age in ages.tolist()])[:, places]


def fit(
    design: ExperienceDesign,
    cells: pd.DataFrame,
    basis: MortalityBasis,
    prior_sd: float | None,
    amount_edges: Floats,
    settings: Mapping[str, object],
) -> ExperienceModel:
    """`cells` has the variables, `_place` in the basis, `_deaths`, and the expected `_lives` and perhaps `_amount`."""
    fix = "Use amount_band or age_band in place of amount or age."
    limits.require("The size of the GLM's design", len(cells) * len(design.names), _DESIGN_ENTRIES, fix)
    # A death at the moment of entry has no exposure, but still a likelihood.
    deaths, expected = cells["_deaths"].to_numpy(), np.maximum(cells["_lives"].to_numpy(), 1e-12)
    with single_threaded_blas():
        matrix = design.matrix(cells)
        # Orthonormal columns keep the fit accurate for covariates such as the year or its square.
        unit, triangle = np.linalg.qr(matrix)
        _require_identified(design, triangle)
        back = np.linalg.inv(triangle)
        precision = None if prior_sd is None else design.precision(matrix, expected, back) / prior_sd**2
        estimates, spread = _estimate(unit, deaths, expected, precision)
        coefficients, logs = back @ estimates, unit @ estimates
        parameters = len(estimates) - (0 if precision is None else np.trace(spread @ precision))
        averages, overall = {}, {}
        for name in ("lives", "amount"):
            if f"_{name}" in cells and (weights := cells[f"_{name}"].to_numpy()).any():
                fitted = weights * np.exp(logs)
                gradient = fitted @ unit / fitted.sum()
                overall[name] = np.array(
                    [np.log(fitted.sum() / weights.sum()), np.sqrt(gradient @ spread @ gradient)]
                )
                averages[name] = _averages(design, coefficients, cells, f"_{name}", basis)
    return ExperienceModel(
        aic=float(2 * (parameters - deaths @ logs + expected @ np.expm1(logs))),
        settings=settings,
        _design=design,
        _coefficients=frozen(coefficients),
        _covariance=frozen(back @ spread @ back.T),
        _basis=basis,
        _amount_edges=amount_edges,
        _averages=averages,
        _overall=overall,
    )
