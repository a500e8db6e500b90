"""Life expectancy, survival and annuities against closed forms and a plain loop over the same paths."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projmort as pm
from projmort.errors import SettingError

YEARS = st.sets(st.integers(2001, 2025), min_size=1, max_size=3).map(sorted)
AGES = st.sets(st.sampled_from([60, 61, 65, 80, 89, 90, 104, 119, 120]), min_size=1, max_size=3).map(sorted)
BASES = st.sampled_from(["period", "cohort"])


def loop(rates, years, ages, basis, value):
    """`value` takes the rates that one life meets, from its age to 120, and that age."""

    def met(year, age):
        return [
            rates[:, :, year - 2001 + (t if basis == "cohort" else 0), age - 60 + t] for t in range(121 - age)
        ]

    zero = np.zeros(rates.shape[:2])
    return np.array([[zero + value(met(y, x), x) for x in ages] for y in years]).transpose(2, 3, 0, 1)


def expectation(met, age, to_age=None):
    alive, total = 1.0, 0.0
    for now, rate in enumerate(met[: None if to_age is None else to_age - age], age):
        total += alive / rate * (1 if now == 120 and to_age is None else 1 - np.exp(-rate))
        alive = alive * np.exp(-rate)
    return total


@given(YEARS, AGES, BASES, st.none() | st.integers(1, 61))
def test_life_expectancy(projection, rates, years, ages, basis, reach):
    to_age = None if reach is None else min(ages[-1] + reach, 121)
    found = projection.life_expectancy(ages=ages, years=years, basis=basis, to_age=to_age).paths()
    expected = loop(rates, years, ages, basis, lambda met, age: expectation(met, age, to_age))
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@given(YEARS, AGES, BASES, st.sampled_from([1, 2, 10, 31, 60, 61, 500]))
def test_survival(projection, rates, years, ages, basis, duration):
    found = projection.survival(ages=ages, years=years, basis=basis, duration=duration).paths()
    expected = loop(
        rates, years, ages, basis, lambda met, age: np.exp(-sum(met[:duration])) * (duration < len(met))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    if (to_age := ages[-1] + duration) <= 120:
        found = projection.survival(ages=ages, years=years, basis=basis, to_age=to_age).paths()
        expected = loop(rates, years, ages, basis, lambda met, age: np.exp(-sum(met[: to_age - age])))
        np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("basis", ["period", "cohort"])
@given(
    YEARS,
    AGES,
    st.sampled_from([0.0, 0.03, -0.01, {2: 0.01, 10: 0.05}]),
    st.sampled_from([0, 0, 1, 7, 70]),
    st.sampled_from([0.0, 0.025, -0.02]),
    st.sampled_from([None, None, 1, 10, 300]),
)
def test_annuity(projection, rates, timing, basis, years, ages, interest, deferred, escalation, term):
    def value(met, age):
        total = 0.0
        for number in range(term or 200):
            time = deferred + number + (timing == "arrears")
            if time < len(met):
                spot = (
                    min(max(0.01 + 0.005 * (time - 2), 0.01), 0.05)
                    if isinstance(interest, dict)
                    else interest
                )
                total += (1 + escalation) ** number * (1 + spot) ** -time * np.exp(-sum(met[:time]))
        return total

    terms = {"timing": timing, "deferred": deferred, "escalation": escalation, "term": term}
    found = projection.annuity(ages=ages, years=years, basis=basis, interest=interest, **terms).paths()
    np.testing.assert_allclose(found, loop(rates, years, ages, basis, value), rtol=1e-10)


@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_closed_forms_under_a_constant_force(projection, basis):
    force, ages = 0.05, range(60, 121)
    table = pm.LifeTable.from_rates(np.full(len(ages), force), ages=ages)
    nothing = dict.fromkeys(projection.groups, table)
    flat = projection.basis(base=nothing, base_year=2020, long_term_rate=0.0, convergence=1)
    where = {"ages": [65], "years": [2021], "basis": basis}

    def only(outcome):
        return outcome.paths()[0, :, 0, 0]

    p, v = np.exp(-force), 1 / 1.03
    assert only(flat.life_expectancy(**where)) == pytest.approx(1 / force)
    assert only(flat.life_expectancy(**where, to_age=75)) == pytest.approx((1 - p**10) / force)
    assert only(flat.survival(**where, duration=12)) == pytest.approx(p**12)
    due = (1 - (v * p) ** 56) / (1 - v * p)
    assert only(flat.annuity(**where, interest=0.03)) == pytest.approx(due)
    assert only(flat.annuity(**where, interest=[0.03, 0.03], timing="arrears")) == pytest.approx(due - 1)
    found = only(flat.annuity(**where, interest=0.03, deferred=5, escalation=0.02, term=20))
    assert found == pytest.approx((v * p) ** 5 * (1 - (1.02 * v * p) ** 20) / (1 - 1.02 * v * p))


def test_past_years_are_the_fitted_rates(projection, rates):
    fitted = projection.fit.to_frame()["rate"].to_numpy().reshape(3, 19, 30)
    np.testing.assert_allclose(rates[:, :, :19, :30], np.broadcast_to(fitted, (40, 3, 19, 30)), rtol=1e-12)


@pytest.mark.parametrize("closure", ["tapered", "kannisto", "hyperbolic"])
@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_bands(three_groups, closure, basis):
    frame = three_groups.to_frame()
    frame["age"] = [f"{age // 5 * 5}-{age // 5 * 5 + 4}" for age in frame["age"]]
    banded = pm.MortalityData.from_frame(frame.groupby(["group", "year", "age"]).sum().reset_index())
    projection = pm.simulate(pm.fit(banded, "lee-carter"), horizon=62, paths=5, seed=1, closure=closure)
    rates = np.exp(projection.log_rate(ages=range(60, 121), years=range(2001, 2082)).paths())
    np.testing.assert_allclose(rates[..., 5:10], rates[..., [5] * 5])
    years, ages = [2005, 2019, 2020], [60, 67, 87, 89, 95]
    found = projection.life_expectancy(ages=ages, years=years, basis=basis).paths()
    np.testing.assert_allclose(found, loop(rates, years, ages, basis, expectation), rtol=1e-10)
    found = projection.survival(ages=ages, years=years, basis=basis, duration=8).paths()
    np.testing.assert_allclose(found, loop(rates, years, ages, basis, lambda met, _: np.exp(-sum(met[:8]))))


def test_a_curve_may_be_a_list_a_mapping_or_a_series(projection):
    spots = [0.01, 0.02, 0.03]
    curves = [spots, np.array(spots), {1: 0.01, 3: 0.03}, pd.Series(spots, index=[1.0, 2.0, 3.0])]
    values = [projection.annuity(ages=[65], years=[2020], interest=curve).paths() for curve in curves]
    np.testing.assert_allclose(values, [values[0]] * 4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"interest": 3}, "0.03 for 3%"),
        ({"interest": np.nan}, "yearly rate"),
        ({"interest": []}, "empty"),
        ({"interest": pd.Series([0.01, 0.02])}, "at least 1"),
        ({"interest": pd.Series([0.01, 0.02], index=[1, 1])}, "twice"),
        ({"interest": {2020: 0.03}}, "years from now"),
        ({"timing": "monthly"}, "advance"),
        ({"deferred": -1}, "deferred"),
        ({"term": 0}, "term"),
        ({"ages": [59]}, "60-120"),
        ({"years": [2026]}, "2001-2025"),
    ],
)
def test_bad_terms_are_refused(projection, options, words):
    with pytest.raises(SettingError, match=words):
        projection.annuity(**{"ages": [65], "interest": 0.03, **options})


@pytest.mark.parametrize("basis", ["period", "cohort"])
def test_life_tables_of_a_path_and_of_a_quantile(projection, rates, basis):
    where = {"year": 2015, "group": 5, "basis": basis, "age": 65}
    met = np.array([rates[:, 1, 14 + t * (basis == "cohort"), 5 + t] for t in range(56)])
    table = projection.life_table(**where, path=7)
    np.testing.assert_allclose(table.mx, met[:, 7], rtol=1e-12)
    outcome = projection.life_expectancy(ages=[65], years=[2015], basis=basis)
    assert table.life_expectancy(65) == pytest.approx(outcome.paths()[7, 1, 0, 0], rel=1e-12)
    heavy = projection.life_table(**where, level=0.9)
    np.testing.assert_allclose(np.log(heavy.mx), np.quantile(np.log(met), 0.9, axis=1))
    assert all(word in repr(heavy) for word in ("synthetic", "tapered", "0.9 quantile"))
    with pytest.raises(SettingError, match="not both"):
        projection.life_table(**where, level=0.9, path=7)
    with pytest.raises(SettingError, match="Name one group"):
        projection.life_table()
