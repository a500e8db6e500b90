import numpy as np
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.bases.seemingly_unrelated import estimate
from projmort.errors import DataError


@pytest.fixture(scope="module")
def nation():
    return pm.datasets.synthetic_deciles("both").select(ages=range(65, 90))


@pytest.fixture(scope="module")
def model(nation):
    return pm.bases.li_lee(nation.select(groups=[2, 9]), nation, largest_autoregression=0.9)


def test_known_dynamics_are_recovered_when_the_wider_history_is_longer():
    root = np.array([[1, 0, 0], [0.6, 0.5, 0], [-0.3, 0.2, 0.4]])
    shocks = np.random.default_rng(1).standard_normal((20_000, 3)) @ root.T
    kappa = np.zeros((len(shocks), 2))
    for year in range(1, len(kappa)):
        kappa[year] = [0.9, 0.5] * kappa[year - 1] + shocks[year, 1:]
    drifts, phi, found = estimate(shocks[:, :1] - 2, kappa[5000:], np.array([0, 0]), np.inf)
    assert_allclose([*drifts, *phi], [-2, 0.9, 0.5], atol=0.02)
    assert_allclose(found @ found.T, root @ root.T, atol=0.03)


def test_paths_centre_on_the_basis_and_groups_stay_together(model):
    where = {"ages": [75], "years": [2020, 2069]}
    paths = model.simulate(paths=3000, seed=1).log_rate(**where).paths()
    centre = model.basis().log_rate(**where).paths()[0]
    assert np.all(np.abs(paths.mean(axis=0) - centre) < 4 * paths.std(axis=0) / np.sqrt(3000))
    loadings = model._loadings[:, 10] @ model._root
    assert_allclose(np.cov(paths[:, :, 0, 0].T), loadings @ loadings.T, rtol=0.15)
    assert (paths[:, 0, 1] - paths[:, 1, 1]).std() < 0.4 * paths[:, 0, 1].std()


def test_the_model_its_basis_and_its_paths_are_saved(model, tmp_path):
    path, where = tmp_path / "saved.projmort", {"ages": [65], "years": [2020], "interest": 0.03}
    for each in (model.basis(), model.simulate(paths=5, seed=2)):
        pm.save(each, path)
        assert_allclose(pm.load(path).annuity(**where).paths(), each.annuity(**where).paths(), rtol=0)
    pm.save(model, path)
    assert pm.load(path).dynamics().equals(model.dynamics())


def test_bad_input_is_named(nation):
    men = nation.select(sex="male")
    for data, reference, words in [
        (men.select(years=range(2012, 2020)), men, "Too few years"),
        (men, men.select(ages=range(70, 90)), "lacks the ages 65-69"),
        (men, men.select(years=range(2003, 2020)), "starts in 2003"),
        (men.total(), men, "data themselves"),
        (nation, men, "sex='both'"),
    ]:
        with pytest.raises(DataError, match=words):
            pm.bases.li_lee(data, reference)
