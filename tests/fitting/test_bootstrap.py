import numpy as np
import pytest

import projmort as pm
from tests import known


@pytest.fixture(scope="module")
def data():
    generator = np.random.default_rng(1)
    means = 20_000 * np.exp(known.log_rates(generator, 2, 15, 12))
    return known.container(known.deaths(generator, means, 2.0), 20_000)


@pytest.mark.parametrize("kind", ["semiparametric", "residual"])
@pytest.mark.parametrize(
    "model",
    [
        pm.model("cbd", dispersion="1"),
        pm.model("cbd", dispersion="1", link="logit"),
        pm.model("improvement", cohort="none", random=[], dispersion="1"),
    ],
)
def test_spread_agrees_with_the_normal_approximation(data, model, kind):
    fit = pm.fit(data, model)
    spread = (
        pm.bootstrap(fit, kind=kind, refits=80, seed=1).effects("period", [0.16, 0.84]).diff(axis=1)[0.84] / 2
    )
    assert spread.mean() == pytest.approx(fit.standard_errors["period"].to_numpy().mean(), rel=0.12)


@pytest.mark.parametrize("kind", ["semiparametric", "residual"])
def test_intervals_for_parameters_and_outcomes_of_a_mixed_model(data, kind):
    fit = pm.fit(data, pm.model("apc", cohort="none", random=["period"], dispersion="1"))
    refits = pm.bootstrap(fit, kind=kind, refits=60, seed=1)
    low, high = refits.parameters([0.01, 0.99]).loc[("period", "drift")]
    assert low < fit.dynamics["period"].drift < high
    spreads = [
        pm.simulate(fit, horizon=1, paths=3000, seed=1, uncertainty=each).log_rate().gap(1, 2).std().mean()
        for each in ("dynamics", refits, "full")
    ]
    assert spreads[1] > 1.5 * spreads[0]
    assert spreads[1] == pytest.approx(spreads[2], rel=0.2)


def test_workers_do_not_change_the_result(data):
    fit = pm.fit(data, "lee-carter")
    one, two = (
        pm.bootstrap(fit, refits=25, seed=3, workers=workers).effects("loading") for workers in (1, 2)
    )
    assert one.equals(two)


def test_a_bootstrap_serves_only_its_own_fit(data):
    refits = pm.bootstrap(pm.fit(data, "m1"), refits=5, seed=1)
    with pytest.raises(pm.ProjmortError, match="another fit"):
        pm.simulate(pm.fit(data, "m3"), uncertainty=refits)
