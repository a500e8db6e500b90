import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.stats import mstats

import projmort as pm
from projmort.capital import estimation, quantiles, value_at_risk
from projmort.errors import ConvergenceWarning, ModelError, ProjectionWarning, SettingError
from tests import known

ONE = pd.DataFrame({"age": [65], "amount": 1.0, "term": 10})
STEPS = 14


@pytest.fixture(scope="module")
def walk():
    """Lee-Carter on so many deaths that the index is known exactly, and the index's steps."""
    steps = np.random.default_rng(3).normal(-0.02, 0.02, STEPS)
    log_rates = -4.5 + 0.1 * np.arange(25) + np.append(0, steps.cumsum())[:, None]
    fit = pm.fit(known.container(np.round(1e10 * np.exp(log_rates))[None], 1e10), "lee-carter")
    return pm.simulate(fit, paths=10, seed=1, uncertainty="process"), steps


def test_a_random_walk_has_the_closed_form_of_its_updated_drift(walk):
    projection, steps = walk
    risk = pm.capital.one_year(projection, ONE, interest=0.03, scenarios=4000)
    today, stressed = (
        risk.basis(level).log_rate(ages=[70], years=range(2015, 2025)).paths().ravel()
        for level in (None, 0.995)
    )
    # A shock moves the level, and the mean step by one part in their new number.
    reach = 1 + np.arange(10) / (STEPS + 1)
    np.testing.assert_allclose((stressed - today) / (stressed - today)[0], reach, rtol=2e-3)

    def value(shock):
        logs = -4.0 + steps.sum() + 0.1 * np.arange(9) + steps.mean() * np.arange(1, 10) + shock * reach[:9]
        return 1 + np.sum(np.exp(-np.exp(logs).cumsum()) / 1.03 ** np.arange(1, 10))

    assert risk.best_estimate == pytest.approx(value(0), rel=1e-5)
    assert risk.std() == pytest.approx((value(-1e-4) - value(1e-4)) / 2e-4 * steps.std(ddof=1), rel=0.05)
    expected = value(-2.576 * steps.std(ddof=1)) / value(0) - 1
    assert risk.capital() == pytest.approx(expected, abs=3 * risk.capital_error())


def test_lee_carter_on_uk_men_has_the_reference_capital(real_data):
    deaths, exposure = (real_data / f"hmd/UK.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    data = pm.read(deaths, exposure=exposure, sex="male").select(ages=range(50, 105), years=range(1961, 2011))
    projection = pm.simulate(pm.fit(data, "lee-carter"), paths=10, seed=1, uncertainty="process")
    member = pd.DataFrame({"age": [70], "amount": 1.0, "term": 35})
    # The mean of payments in advance and in arrears is the trapezium rule for continuous payment.
    risks = [
        pm.capital.one_year(projection, member, interest=0.03, timing=timing, checks=0)
        for timing in ("advance", "arrears")
    ]
    best = np.mean([risk.best_estimate for risk in risks])
    assert best == pytest.approx(11.538, abs=0.005)
    assert risks[0].std() == pytest.approx(0.100, abs=0.004)
    capital = np.mean([risk.capital() * risk.best_estimate for risk in risks]) / best
    assert capital == pytest.approx(0.0229, abs=0.0014)


def test_the_fast_update_follows_exact_refits_of_both_sexes(projection, members, risk):
    exact = pm.capital.one_year(projection, members, interest=0.03, scenarios=12, method="exact").paths()
    assert np.corrcoef(exact, risk.paths()[:12])[0, 1] > 0.99
    assert np.sqrt(np.mean((risk.paths()[:12] - exact) ** 2)) < 0.15 * risk.std()


@pytest.mark.parametrize("model", ["lee-carter", "cbd", "apc", "apci", "improvement"])
def test_the_fast_update_follows_exact_refits_of_other_models(model):
    data = pm.datasets.synthetic_deciles().total().select(ages=range(65, 90))
    projection = pm.simulate(pm.fit(data, model), paths=10, seed=1)
    risk = pm.capital.one_year(projection, ONE, interest=0.03, scenarios=500, checks=5)
    assert (risk.checks["fast"] - risk.checks["exact"]).abs().max() < 0.25 * risk.std()
    assert risk.mean() == pytest.approx(risk.best_estimate, rel=0.002)


def test_the_mean_is_the_best_estimate_and_a_year_holds_less_risk_than_the_run_off(projection, members, risk):
    assert risk.mean() == pytest.approx(risk.best_estimate, rel=0.002)
    run_off = projection.portfolio(members, interest=0.03).quantiles([0.995]).item() / risk.best_estimate - 1
    assert 0 < risk.capital() < run_off


def test_a_longer_horizon_holds_more_risk(walk):
    one, three = (pm.capital.one_year(walk[0], ONE, interest=0.03, scenarios=2000, horizon=h) for h in (1, 3))
    assert three.years.tolist() == [2015, 2016, 2017]
    assert 1.2 < three.std() / one.std() < 3**0.5


def test_the_parts_add_up(risk):
    for by in ("age", "sex", "group"):
        table = risk.totals(by)
        assert table["best_estimate"].sum() == pytest.approx(risk.best_estimate)
        assert table["contribution"] @ table["best_estimate"] == pytest.approx(
            risk.capital() * risk.best_estimate
        )
        assert 0 <= risk.diversification(by) < 0.3


def test_the_quantile_as_a_basis_and_as_a_cut_costs_the_capital(projection, members, risk):
    value = risk.basis().portfolio(members, interest=0.03).mean()
    assert value / risk.best_estimate - 1 == pytest.approx(risk.capital(), abs=2 * risk.capital_error())
    stress = pm.capital.standard_formula(projection, members, interest=0.03, shock=risk.equivalent_cut())
    assert stress.capital() == pytest.approx(risk.capital(), rel=1e-3)


def test_harrell_davis_and_its_error_are_scipys():
    values = np.random.default_rng(0).normal(size=300)
    assert quantiles.quantile(values, 0.95) == pytest.approx(mstats.hdquantiles(values, [0.95])[0])
    assert quantiles.standard_error(values, 0.95) == pytest.approx(mstats.hdquantiles_sd(values, [0.95])[0])


def test_scenarios_do_not_depend_on_their_number_the_workers_or_dask(walk):
    from dask.distributed import Client

    def values(scenarios=9, **options):
        risk = pm.capital.one_year(
            walk[0], ONE, interest=0.03, scenarios=scenarios, method="exact", **options
        )
        return risk.paths()[:9]

    alone = values(workers=1)
    np.testing.assert_allclose(values(14), alone, rtol=1e-12)
    np.testing.assert_array_equal(values(workers=2), alone)
    with Client(processes=False, n_workers=2, dashboard_address=None), joblib.parallel_config("dask"):
        np.testing.assert_array_equal(values(), alone)
    assert not np.any(values(seed=2) == alone)


def test_too_few_scenarios_are_reported_and_the_advice_is_enough(walk):
    with pytest.warns(ProjectionWarning, match="scenarios=2000"):
        pm.capital.one_year(walk[0], ONE, interest=0.03, scenarios=1999).capital()
    with pm.errors.collected_warnings() as caught:
        pm.capital.one_year(walk[0], ONE, interest=0.03, scenarios=2000).capital()
    assert not caught


@pytest.mark.parametrize("failing", [2, 8])
def test_failed_refits_are_counted(walk, monkeypatch, failing):
    refitted, calls = estimation.Estimator.refitted, iter(range(99))
    monkeypatch.setattr(
        estimation.Estimator, "refitted", lambda *given: None if next(calls) < failing else refitted(*given)
    )
    options = {"interest": 0.03, "scenarios": 10, "method": "exact"}
    if failing == 8:
        with pytest.raises(ModelError, match="Only 2 of 10"):
            pm.capital.one_year(walk[0], ONE, **options)
        return
    with pytest.warns(ConvergenceWarning, match="2 of 10 refits"):
        risk = pm.capital.one_year(walk[0], ONE, **options)
    assert risk.failures == 2 == np.isnan(risk.paths()).sum()
    assert risk.mean() == pytest.approx(np.nanmean(risk.paths()))


def test_a_wrong_fast_update_is_caught_by_its_checks(walk, monkeypatch):
    terms = value_at_risk.taylor_terms
    monkeypatch.setattr(value_at_risk, "taylor_terms", lambda *given: terms(*given) * np.float32(1.02))
    with pytest.warns(ProjectionWarning, match="fast update missed.*method=.exact"):
        pm.capital.one_year(walk[0], ONE, interest=0.03, scenarios=100)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"method": "quick"}, "method"), ({"scenarios": 1}, "scenarios"), ({"horizon": 11}, "horizon")],
)
def test_bad_arguments_are_refused(walk, options, words):
    with pytest.raises(pm.ProjmortError, match=words):
        pm.capital.one_year(walk[0], ONE, interest=0.03, **options)


def test_a_basis_has_no_model_to_estimate_again(risk, members):
    with pytest.raises(SettingError, match="standard_formula"):
        pm.capital.one_year(risk.basis(None), members, interest=0.03)


@pytest.mark.parametrize("kind", ["average", "nowcast", "shock", "reference"])
def test_other_projections_agree_with_their_refits(kind):
    deciles = pm.datasets.synthetic_deciles().select(ages=range(65, 90))
    data, nation = deciles.select(groups=[5], years=range(2005, 2018)), deciles.total()
    fits = [pm.fit(data), pm.fit(data, "lee-carter")]
    options = {
        "nowcast": {"reference": nation, "nowcast": True},
        "shock": {"shock_years": [2017], "shock_half_life": 2},
        "reference": {"reference": nation.select(years=range(2001, 2018))},
    }
    projection = pm.simulate(
        fits if kind == "average" else fits[0], paths=10, seed=1, **options.get(kind, {})
    )
    risk = pm.capital.one_year(projection, ONE, interest=0.03, scenarios=1000, checks=3)
    assert risk.years.tolist() == [2020 if kind == "nowcast" else 2018]
    assert (risk.checks["fast"] - risk.checks["exact"]).abs().max() < 0.25 * risk.std()
    assert risk.mean() == pytest.approx(risk.best_estimate, rel=0.002)


def test_a_valuation_after_the_new_deaths_is_warned_of_and_a_longer_horizon_cures_it(walk):
    options = {"interest": 0.03, "scenarios": 100, "year": 2017}
    with pytest.warns(ProjectionWarning, match=r"those of 2015.*horizon=3"):
        pm.capital.one_year(walk[0], ONE, **options)
    with warnings.catch_warnings(action="error"):
        assert pm.capital.one_year(walk[0], ONE, horizon=3, **options).years[-1] == 2017
