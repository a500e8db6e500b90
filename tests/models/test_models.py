import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.arima_process import arma_acovf

import projmort as pm
from projmort.timeseries.process import coefficients, covariance, stationary_partials
from tests import known


@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=4))
def test_autoregressive_covariance_agrees_with_statsmodels(partials):
    weights = coefficients(partials)
    assert covariance(partials, 8)[0] == pytest.approx(
        arma_acovf(np.r_[1, -weights], [1], 8), rel=1e-6, abs=1e-8
    )
    assert stationary_partials(weights, 0.99) == pytest.approx(partials, abs=1e-8)


def test_a_model_built_from_terms_fits_like_its_named_twin():
    own = pm.Model(
        [
            pm.Term(pm.Effect("base", "age", by_group=True)),
            pm.Term(pm.Effect("level", "year", by_group=True)),
            pm.Term(pm.Effect("tilt", "year"), by_age={age: age for age in range(60, 70)}),
        ]
    )
    mine, named = (pm.fit(known.rough(), model) for model in (own, "m7"))
    assert (mine.loglik, mine.dof) == pytest.approx((named.loglik, named.dof))


def test_named_models_default_to_their_published_form():
    for name in ("m1", "m14", "lee-carter", "renshaw-haberman", "cbd-quadratic"):
        assert pm.model(name).dispersion == "poisson"
        assert not any(effect.random for effect in pm.model(name).effects)
    assert pm.model().dispersion == "C(age)"
    assert all(effect.random for effect in pm.model().effects if effect.axis == "year")
    assert pm.model("m13").formula == "log m = age[x,i] + loading[x,i] period[t,i]"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lee_carter", {}, "Did you mean 'lee-carter'"),
        ("m1", {"cohort": "yes"}, "cohort must be one of"),
        ("m1", {"random": ["cohort"]}, "no cohort effect"),
        ("m1", {"random": ["year"]}, "random"),
        ("m1", {"dynamics": "both"}, "dynamics"),
        ("m1", {"dispersion": "C(region)"}, "cannot use 'region'"),
        ("m1", {"dispersion": "deaths ~ age"}, "right-hand side"),
        ("m1", {"dispersion": "print(age)"}, "cannot use 'print'"),
        ("m1", {"dispersion": "bs(age"}, "cannot be parsed"),
        ("improvement", {"dispersion": "poisson"}, "normal response"),
        ("improvement", {"link": "logit"}, "no link"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(pm.ProjmortError, match=message):
        pm.model(name, **options)


def test_ill_formed_terms_are_refused():
    age, year = pm.Effect("age", "age"), pm.Effect("period", "year")
    with pytest.raises(pm.ProjmortError, match="used twice"):
        pm.Model([pm.Term(age), pm.Term(year, loading=age)])
    with pytest.raises(pm.ProjmortError, match="loading of age"):
        pm.Term(age, loading=year)
