import numpy as np
import pytest

import projmort as pm
from projmort.models.catalogue import CATALOGUE
from tests import known

MODEL = pm.model("apc", cohort="none", random=["period"], dispersion="age")


def test_variances_rho_drift_and_dispersion_are_recovered():
    dispersion, found, held = np.geomspace(1.2, 4, 10), [], []
    for seed in range(30):
        generator = np.random.default_rng(seed)
        means = 100_000 * np.exp(known.log_rates(generator, 4, 60, 10, rho=-0.4, sd=0.03, group_sd=0.01))
        fit = pm.fit(known.container(known.deaths(generator, means, dispersion), 100_000), MODEL)
        series, by_age = fit.dynamics["period"], fit.to_frame().groupby("age").dispersion.first()
        assert fit.converged
        found.append([*fit.variances.values(), series.rho, series.drift, by_age.iloc[0], by_age.iloc[-1]])
        held += [
            abs(series.rho + 0.4) < 1.645 * series.rho_se,
            abs(series.drift + 0.02) < 1.645 * series.drift_se,
        ]
    errors = np.std(found, axis=0) / np.sqrt(len(found))
    assert np.all(np.abs(np.mean(found, axis=0) - [0.03**2, 0.01**2, -0.4, -0.02, 1.2, 4]) < 3.5 * errors)
    assert 0.78 < np.mean(held) <= 0.98


@pytest.mark.filterwarnings("ignore::projmort.ProjectionWarning")
@pytest.mark.parametrize("groups", [1, 3])
@pytest.mark.parametrize("name", sorted(set(CATALOGUE) - {"renshaw-haberman"}))
def test_every_model_fits_with_random_effects_and_can_be_simulated(name, groups):
    data = known.rough(groups=groups, years=15, exposure=100_000.0)
    fit = pm.fit(
        data, pm.model(name, cohort="common", random=["period", "cohort"], dispersion="bs(age, df=4)")
    )
    assert fit.converged
    assert 0 < fit.dof < fit.parameters
    assert all(np.isfinite(errors.to_numpy()).all() for errors in fit.standard_errors.values())
    medians = pm.simulate(fit, horizon=2, paths=200, seed=1).log_rate(years=[2015]).quantiles([0.5])
    assert medians.to_numpy().reshape(groups, -1) == pytest.approx(np.log(data.rates[:, -1]), abs=0.35)
    assert "Variances of random effects" in fit.summary()


def test_a_variance_does_not_stick_at_zero_when_the_data_show_none():
    generator = np.random.default_rng(1)
    means = 2000 * np.exp(known.log_rates(generator, 1, 15, 10, sd=0.0))
    fit = pm.fit(known.container(known.deaths(generator, means), 2000), MODEL)
    assert fit.converged
    assert 0.001 < np.sqrt(fit.variances["period"]) < 0.05


def test_dispersion_by_group_and_age():
    generator, scale = np.random.default_rng(2), np.array([1.0, 3.0])[:, None, None] * np.linspace(1, 2, 20)
    means = 50_000 * np.exp(known.log_rates(generator, 2, 40, 20))
    data = known.container(known.deaths(generator, means, scale), 50_000)
    fit = pm.fit(data, pm.model("lee-carter", dispersion="bs(age, df=3) + C(group)"))
    cells = fit.to_frame()
    assert cells.dispersion.to_numpy().reshape(2, 40, 20) / scale == pytest.approx(1, abs=0.25)
    assert cells.residual.std() == pytest.approx(1, abs=0.03)
