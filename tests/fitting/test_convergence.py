import numpy as np
import pytest

import projmort as pm
from tests import known
from tests.published import country, deciles

WINDOWS = [
    ("female", range(40, 90), range(2001, 2016)),
    ("male", range(90), range(2001, 2020)),
    ("female", range(90), range(2001, 2020)),
    ("male", range(60, 90), range(2008, 2020)),
]


@pytest.mark.parametrize(("sex", "ages", "years"), WINDOWS)
def test_all_fifteen_converge_and_nested_models_keep_their_order(real_data, sex, ages, years):
    data = deciles(real_data, sex).select(ages=ages, years=years)
    fits = {number: pm.fit(data, f"m{number}") for number in range(1, 16)}
    assert all(fit.converged for fit in fits.values())
    for chain in ([3, 4, 5, 1, 2, 11, 12], [9, 10, 8, 1], [6, 14, 2], [13, 15, 12]):
        assert np.all(np.diff([fits[number].loglik for number in chain]) > 0)


@pytest.mark.parametrize("name", ["m2", "m11", "m12", "m13", "m14", "m15"])
def test_more_starts_find_nothing_better(real_data, name):
    data = deciles(real_data, "female").select(ages=range(60, 90), years=range(2005, 2020))
    assert pm.fit(data, name).loglik > pm.fit(data, name, starts=6).loglik - 1e-3


@pytest.mark.parametrize("first_age", [55, 0])
@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("name", ["UK", "SWE", "DNK", "IRL"])
def test_renshaw_haberman_converges(real_data, name, sex, first_age):
    data = country(real_data, name, sex).select(ages=range(first_age, 90), years=range(1961, 2012))
    fit = pm.fit(data, "renshaw-haberman", clip=3)
    assert fit.converged
    assert fit.loglik > pm.fit(data, pm.model("renshaw-haberman", zero_cohort_trend=True), clip=3).loglik


def test_an_optimum_beyond_the_ridge_is_found(real_data):
    data = country(real_data, "SWE", "female").select(ages=range(55, 90), years=range(1961, 2012))
    with pytest.warns(pm.ConvergenceWarning, match="zero_cohort_trend"):
        stalled = pm.fit(data, "renshaw-haberman", clip=3, starts=1)
    assert not stalled.converged
    assert pm.fit(data, "renshaw-haberman", clip=3).deviance < stalled.deviance - 1
    with (
        pytest.warns(pm.ProjectionWarning, match="did not converge"),
        pytest.raises(pm.ProjmortError, match=r"cannot be projected.*random="),
    ):
        pm.simulate(stalled, paths=100)


@pytest.mark.parametrize("model", ["m1", "lee-carter", pm.model("m1", random=["period"], dispersion="1")])
def test_an_age_without_deaths_is_named(model):
    data = known.rough()
    deaths = data.deaths.copy()
    deaths[1, :, 2] = 0
    with pytest.warns(pm.ConvergenceWarning, match=r"no finite optimum.*'age' at age 62 in group 2.*Try"):
        fit = pm.fit(known.container(deaths, data.exposure), model)
    assert not fit.converged
    assert "NOT converged" in repr(fit)
    with pytest.raises(pm.ProjmortError, match="cannot be projected"):
        pm.simulate(fit, paths=10)


@pytest.mark.parametrize("model", ["m12", None])
def test_a_fit_cut_short_says_so(model):
    with pytest.warns(pm.ConvergenceWarning, match="max_iterations"):
        assert not pm.fit(known.rough(), model, max_iterations=2).converged
