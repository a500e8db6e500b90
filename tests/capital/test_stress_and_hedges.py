import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import SettingError

Q, TERM = 0.05, 20


def annuity(q, years):
    return np.sum(((1 - q) / 1.03) ** np.arange(years))


@pytest.fixture(scope="module")
def stress():
    table = pm.LifeTable.from_rates([-np.log1p(-Q)] * 61, ages=range(60, 121))
    member = pd.DataFrame({"age": [65], "amount": 1.0, "term": TERM})
    return pm.capital.standard_formula(pm.bases.from_table(table, base_year=2020), member, interest=0.03)


def test_the_standard_formula_cuts_q_by_a_fifth(stress):
    assert stress.capital() == pytest.approx(annuity(0.8 * Q, TERM) / annuity(Q, TERM) - 1)


@pytest.mark.parametrize(("rate", "taper", "floor"), [(0.06, 1.0, 0.0), (0.04, 0.9, 0.25)])
def test_the_risk_margin_is_the_cost_of_each_years_capital(stress, rate, taper, floor):
    years = np.arange(TERM)
    capital = [(1 - Q) ** t * (annuity(0.8 * Q, TERM - t) - annuity(Q, TERM - t)) for t in years]
    expected = rate * np.sum(np.maximum(taper**years, floor) * capital / 1.03 ** (years + 1))
    assert stress.risk_margin(rate=rate, taper=taper, floor=floor) == pytest.approx(expected)


@pytest.mark.parametrize("terms", [{"rate": 6}, {"taper": 1.5}, {"floor": -1}])
def test_a_margins_terms_are_shares(stress, terms):
    with pytest.raises(SettingError, match=f"not {next(iter(terms.values()))}"):
        stress.risk_margin(**terms)


def scheme(lives):
    return pd.DataFrame({"group": 9, "sex": "male", "age": [70] * lives, "amount": 1.0})


def test_effectiveness_tends_to_one_for_a_large_scheme_that_is_the_index(projection):
    hedges = [pm.capital.hedge(projection, scheme(n), interest=0.03, index=9) for n in (100, 2_000, 40_000)]
    left = [1 / each.effectiveness() - 1 for each in hedges[1:]]
    assert hedges[0].effectiveness() < hedges[1].effectiveness() < 0.97 < hedges[2].effectiveness()
    assert left[0] / left[1] == pytest.approx(20, rel=0.25)
    perfect = pm.capital.hedge(projection, scheme(1), interest=0.03, index=9, lifetimes="expected")
    assert (perfect.ratio, perfect.effectiveness(), perfect.effectiveness("value_at_risk")) == pytest.approx(
        (1,) * 3
    )


def test_another_groups_swap_removes_the_squared_correlation(projection):
    own, other = (projection.portfolio(scheme(1).assign(group=g), interest=0.03).paths() for g in (9, 2))
    swap = pm.capital.hedge(projection, scheme(1), interest=0.03, index=2, lifetimes="expected")
    assert swap.effectiveness() == pytest.approx(np.corrcoef(own, other)[0, 1] ** 2)
    assert swap.ratio == pytest.approx(np.polyfit(other, own, 1)[0])
    nation = pm.capital.hedge(projection, scheme(1), interest=0.03, lifetimes="expected")
    assert swap.effectiveness() < nation.effectiveness() < 1


def test_a_q_forward_is_on_the_indexs_q(projection):
    terms = {"instrument": "q-forward", "index": 9, "maturity": 8, "ages": [77], "lifetimes": "expected"}
    forward = pm.capital.hedge(projection, scheme(1), interest=0.03, **terms)
    rates = np.exp(
        projection.select(sex="male", groups=[9]).log_rate(ages=[77], years=[2027]).paths().ravel()
    )
    assert forward.ratio == pytest.approx(
        np.polyfit(np.expm1(-rates) / 1.03**8, forward.liability.paths(), 1)[0]
    )


def test_an_index_outside_the_projection_is_refused(projection):
    with pytest.raises(pm.ProjmortError, match="7"):
        pm.capital.hedge(projection, scheme(1), interest=0.03, index=7)
