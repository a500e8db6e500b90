"""The constraints hold, and choosing others changes neither the fitted rates nor the projection."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import projmort as pm
from tests import known

DATA = known.rough(exposure=200_000.0)
LINEAR = [
    "m1",
    "m3",
    "m5",
    "m6",
    "m8",
    "m9",
    "m10",
    "apc",
    "cbd-cohort",
    "cbd-quadratic",
    "plat-reduced",
    "plat",
]
MODELS = [
    *map(pm.model, LINEAR),
    *(pm.model(name, cohort="common") for name in ("m6", "m9")),
    pm.model("apci", random=[]),
    pm.model("improvement", random=["period"]),
    pm.model("plat-reduced", random=["period"]),
    pm.model(),
]


@cache
def fitted(model):
    return pm.fit(DATA, model)


def paths(fit, uncertainty="full"):
    return pm.simulate(fit, horizon=15, paths=20, seed=1, uncertainty=uncertainty).log_rate().paths()


@cache
def free_directions(model):
    """From a dense Jacobian, built one coefficient at a time, with the priors' rows below it."""
    optimum = fitted(model)._optimum
    design, units = optimum.design, np.eye(optimum.design.layout.size)
    rows = [np.array([design.predictor(unit)[optimum.likelihood.used] for unit in units]).T]
    for vector in design.random:
        contrasts = design.view(units, vector) @ optimum.problem.priors[vector.name].contrasts.T
        rows.append(contrasts.reshape(len(units), -1).T)
    return scipy.linalg.null_space(np.vstack(rows))


@given(st.sampled_from(MODELS), st.integers(0, 1000))
def test_any_equivalent_coefficients_give_the_same_results(model, seed):
    fit, free = fitted(model), free_directions(model)
    moved = replace(
        fit, _coefficients=fit._coefficients + free @ np.random.default_rng(seed).normal(size=free.shape[1])
    )
    assert np.abs(moved._coefficients - fit._coefficients).max() > 0.01
    np.testing.assert_allclose(moved.to_frame().rate, fit.to_frame().rate, rtol=1e-9)
    for name, values in fit.effects.items():
        np.testing.assert_allclose(moved.effects[name], values, atol=1e-6)
    np.testing.assert_allclose(paths(moved), paths(fit), atol=1e-4)


@given(st.sampled_from(["m2", "m11", "m12", "m13", "m14", "m15"]), st.integers(0, 1000))
def test_rescaled_and_mixed_factors_give_the_same_results(name, seed):
    fit, generator = fitted(pm.model(name)), np.random.default_rng(seed)
    design, flat = fit._optimum.design, fit._coefficients.copy()
    views = {vector.name: design.view(flat, vector) for vector in design.vectors}
    scale, shift, mix = generator.choice([-1, 1]) * generator.uniform(0.2, 5), *generator.normal(size=2)
    views["loading"] *= scale
    views["period"] /= scale
    views["period"] += shift
    views["age"] -= shift * views["loading"]
    if name not in ("m13", "m15"):
        views["loading"] += mix * views["loading_2"]
        views["period_2"] -= mix * views["period"]
    moved = replace(fit, _coefficients=flat)
    np.testing.assert_allclose(moved.to_frame().rate, fit.to_frame().rate, rtol=1e-9)
    np.testing.assert_allclose(paths(moved), paths(fit), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "degree"), [("apc", 1), ("cbd-cohort", 1), ("cbd-quadratic", 2), ("plat", 2)]
)
def test_cohort_effects_carry_no_polynomial_that_other_terms_can(name, degree):
    cohort = fitted(pm.model(name)).effects["cohort"]
    cells = DATA.to_frame().query("group == 1").eval("year - age").value_counts()[cohort.index].to_numpy()
    powers = np.vander(cohort.index - np.mean(cohort.index), degree + 1)
    assert (powers.T * cells) @ cohort.to_numpy() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("random", [[], ["period"]])
def test_lee_carter_has_the_usual_constraints(random):
    effects = pm.fit(DATA, pm.model("lee-carter", random=random)).effects
    assert effects["loading"].sum().to_numpy() == pytest.approx(1)
    assert effects["period"].sum().to_numpy() == pytest.approx(0, abs=1e-8)


def test_two_factors_are_orthogonal():
    effects = fitted(pm.model("m14")).effects
    assert effects["loading"] @ effects["loading_2"] == pytest.approx(0, abs=1e-9)
    assert (effects["period"] * effects["period_2"]).to_numpy().sum() == pytest.approx(0, abs=1e-8)


def test_zero_cohort_trend_costs_a_degree_of_freedom():
    data = DATA.select(groups=[1])
    held = pm.fit(data, pm.model("renshaw-haberman", zero_cohort_trend=True))
    assert held.converged
    assert np.polyfit(held.effects["cohort"].index, held.effects["cohort"], 1)[0] == pytest.approx(
        0, abs=1e-9
    )
    assert held.dof == 2 * 10 + 12 + 21 - 4


@pytest.mark.parametrize("name", ["m14", "m9", "lee-carter"])
def test_standard_errors_match_the_spread_of_refits(name):
    fit = fitted(pm.model(name))
    refits = pm.bootstrap(fit, refits=150, seed=1)
    for effect, errors in fit.standard_errors.items():
        spread = refits.effects(effect, [0.16, 0.84]).diff(axis=1)[0.84] / 2
        assert spread.mean() == pytest.approx(np.mean(errors.to_numpy()), rel=0.15), effect
