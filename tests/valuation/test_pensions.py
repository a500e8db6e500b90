"""Pensions against published values, and against a sum over every payment that walks through every cell."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import projmort as pm
from projmort.errors import DataError, SettingError

CURVE = {2: 0.01, 10: 0.05}


def standard_table(cut=0.0):
    """The Standard Ultimate Life Table of Dickson, Hardy and Waters."""
    ages = np.arange(20, 121)
    q = -np.expm1(-0.00022 - 2.7e-6 * 1.124**ages * 0.124 / np.log(1.124)) * (1 - cut)
    table = pm.LifeTable.from_probabilities(np.r_[q[:-1], 1.0], ages=ages)
    return pm.bases.from_table(table, base_year=2020)


@pytest.mark.parametrize(
    ("terms", "cut", "expected"),
    [
        ({}, 0, 13.549790),
        ({"frequency": 12}, 0, 13.083467),
        ({"guarantee": 10}, 0, 13.814095),
        ({"guarantee": 10, "frequency": 12}, 0, 13.376285),
        ({"escalation": 0.02}, 0, 16.540361),
        ({}, 0.2, 14.111321),
    ],
)
def test_standard_annuities(terms, cut, expected):
    basis, member = standard_table(cut), pd.DataFrame({"age": [65], "amount": 1})
    found = [
        basis.annuity(ages=[65], years=[2021], interest=0.05, **terms).mean().item(),
        basis.annuity(ages=[65], years=[2021], interest=0.05, basis="period", **terms).mean().item(),
        basis.portfolio(member, interest=0.05, **terms).mean(),
        basis.portfolio(member.assign(**terms), interest=0.05, date="2021-08-17").mean(),
    ]
    assert found == pytest.approx([expected] * 4, abs=1e-6)


def test_standard_annuities_on_two_lives():
    basis = standard_table()

    def value(ages, status):
        return basis.joint_annuity(ages=ages, interest=0.05, status=status).mean()

    assert value((65, 65), "joint") == pytest.approx(11.683090, abs=1e-6)
    assert value((65, 65), "last_survivor") == pytest.approx(2 * 13.549790 - 11.683090, abs=2e-6)
    assert value((70, 60), "reversionary") == pytest.approx(3.682115, abs=1e-6)
    member = pd.DataFrame({"age": [70], "amount": 1, "spouse_age": 60, "spouse_fraction": 1})
    alone = basis.portfolio(member[["age", "amount"]], interest=0.05).mean()
    assert basis.portfolio(member, interest=0.05).mean() - alone == pytest.approx(3.682115, abs=1e-6)


def survival(rates, age, date, times, multiplier=1.0, young="constant"):
    """`rates` has axes (path, year from 2001, age from 60). Gives axes (time, path)."""
    edges = np.unique(np.r_[0, times, np.arange(1, 140) - age % 1, np.arange(1, 140) - date % 1])
    edges = edges[edges <= 120 - age + 1e-9]
    middles = (edges[1:] + edges[:-1]) / 2
    ages, years = (age + middles).astype(int), (date + middles).astype(int)
    forces = rates[:, years - 2001, np.clip(ages - 60, 0, 60)] * ((ages >= 60) | (young == "constant"))
    hazard = np.c_[np.zeros(len(rates)), np.cumsum(forces * np.diff(edges), axis=1)]
    alive = np.exp(-multiplier * hazard[:, np.minimum(edges.searchsorted(times), len(edges) - 1)])
    return (alive * (times <= 120 - age + 1e-9)).T


def brute_force(own, other, member, date, timing, young):
    """The times of a member's payments, and what is expected at each on each path."""
    n, wait = member["frequency"], max(member["retirement_age"] - member["age"], 0)
    number = np.arange(math.ceil(n * min(member["term"], 85)))
    times = wait + (number + (timing == "arrears")) / n
    sizes = (
        member["amount"]
        / n
        * (1 + member["revaluation"]) ** wait
        * (1 + member["escalation"]) ** (number // n)
    )
    paid = survival(
        own,
        member["age"],
        date,
        np.where(number < n * member["guarantee"], wait, times),
        member["multiplier"],
        young,
    )
    spouse = survival(other, member["spouse_age"], date, times, young=young)
    share = member["spouse_fraction"] * member["spouse_probability"]
    return times, sizes[:, None] * (paid + share * spouse * (1 - paid))


def discount(times):
    return (1 + np.clip(0.01 + 0.005 * (times - 2), 0.01, 0.05)) ** -times


AGES = st.integers(55_000, 120_000).map(lambda age: age / 1000) | st.sampled_from([60, 65, 119, 120])
MEMBERS = st.fixed_dictionaries(
    {
        "group": st.integers(0, 2),
        "age": AGES,
        "amount": st.integers(1, 9000),
        "frequency": st.sampled_from([1, 1, 2, 4, 12, 13]),
        "guarantee": st.sampled_from([0, 0, 2.3, 10]),
        "escalation": st.sampled_from([0, 0.03, -0.01]),
        "term": st.sampled_from([1000, 1000, 1, 7.6]),
        "retirement_age": st.sampled_from([0, 65, 67.5]),
        "revaluation": st.sampled_from([0, 0.02]),
        "multiplier": st.sampled_from([1, 0.6, 1.3, 3]),
        "spouse_fraction": st.sampled_from([0, 0.5, 1]),
        "spouse_probability": st.sampled_from([1, 0.7]),
        "spouse_age": AGES,
    }
)


@settings(max_examples=60, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.lists(MEMBERS, min_size=1, max_size=4),
    st.sampled_from([2012.0, 2020.0, 2019.5, 2021.0625, 2020.99]),
    st.sampled_from(["advance", "arrears"]),
    st.sampled_from(["constant", "survive"]),
)
def test_random_members_against_brute_force(projection, rates, members, date, timing, young):
    frame = pd.DataFrame(members).assign(group=[projection.groups[each["group"]] for each in members])
    frame["spouse_sex"] = "male"
    value = projection.portfolio(frame, interest=CURVE, date=date, timing=timing, young_ages=young)
    each, flows, timed = [], np.zeros((110, 40)), 0.0
    for member in members:
        own = rates[:, member["group"]]
        times, payments = brute_force(own, own, member, date, timing, young)
        each.append(discount(times) @ payments)
        timed += (times * discount(times)) @ payments.mean(axis=1)
        np.add.at(flows, (date % 1 + times + 1e-9).astype(int), payments)
    close = {"rtol": 1e-8, "atol": 1e-8}
    np.testing.assert_allclose(value.paths(), np.sum(each, axis=0), **close)
    np.testing.assert_allclose(value.member_values(), np.mean(each, axis=1), **close)
    years = len(value.cash_flows())
    np.testing.assert_allclose(np.pad(value.cash_flows(), (0, 110 - years)), flows.mean(axis=1), **close)
    np.testing.assert_allclose(
        value.cash_flow_quantiles([0.9])[0.9], np.quantile(flows[:years], 0.9, axis=1), **close
    )
    if value.mean():
        assert value.duration() == pytest.approx(timed / value.mean(), abs=1e-8)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("basis", ["cohort", "period"])
@pytest.mark.parametrize(
    "terms", [{}, {"guarantee": 5, "escalation": 0.02}, {"deferred": 3, "guarantee": 2.5, "term": 20}]
)
def test_annuities_paid_monthly(projection, rates, timing, basis, terms):
    ages = [65, 90, 118, 120]
    found = projection.annuity(
        ages=ages, years=[2020, 2022], interest=0.03, frequency=12, timing=timing, basis=basis, **terms
    ).paths()
    own = rates[:, 1] if basis == "cohort" else rates[:, 1, [21] * 89]
    plain = {"frequency": 12, "amount": 1, "multiplier": 1, "term": 1000, "guarantee": 0, "escalation": 0}
    plain |= {"revaluation": 0, "spouse_fraction": 0, "spouse_probability": 0, "spouse_age": 70}
    for place, age in enumerate(ages):
        member = {**plain, **terms, "age": age, "retirement_age": age + terms.get("deferred", 0)}
        times, payments = brute_force(own, own, member, 2022, timing, "constant")
        np.testing.assert_allclose(found[:, 1, 1, place], 1.03**-times @ payments, rtol=1e-10)


@pytest.fixture(scope="module")
def both():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(60, 90), groups=["2", "9"])
    return pm.simulate(pm.fit(data, "lee-carter"), horizon=70, paths=30, seed=1)


def scheme(size, seed=0):
    random = np.random.default_rng(seed)
    age = random.uniform(60, 100, size)
    columns = {
        "sex": random.choice(["M", "F"], size),
        "group": random.choice([2, 9], size),
        "age": age,
        "amount": random.lognormal(8, 1, size),
        "frequency": random.choice([1, 4, 12], size),
        "guarantee": random.choice([0, 5], size),
        "escalation": 0.02,
        "term": 1000,
        "retirement_age": 66,
        "revaluation": 0.01,
        "multiplier": random.uniform(0.6, 1.8, size),
        "spouse_fraction": random.choice([0, 0.5], size),
        "spouse_probability": 0.8,
        "spouse_age": np.maximum(age + random.normal(0, 4, size), 60),
        "spouse_sex": random.choice(["", "", "", "female"], size),
        "status": random.choice(["staff", "works"], size),
    }
    return pd.DataFrame(columns)


def test_members_and_spouses_take_the_rates_of_their_sex(both):
    rates = np.exp(both.log_rate(ages=range(60, 121), years=range(2001, 2090)).paths())
    members, total = scheme(30), 0.0
    for member in members.to_dict("records"):
        sex = "male" if member["sex"] == "M" else "female"
        other = member["spouse_sex"] or ("female" if sex == "male" else "male")
        own, spouse = (rates[:, both.groups.index(f"{one}: {member['group']}")] for one in (sex, other))
        times, payments = brute_force(own, spouse, member, 2020 + 182 / 366, "advance", "constant")
        total += discount(times) @ payments
    with warnings.catch_warnings(action="error"):
        value = both.portfolio(members, interest=CURVE, date="2020-07-01")
    np.testing.assert_allclose(value.paths(), total, rtol=1e-9)
    labelled = members.assign(
        group=members["sex"].map({"M": "male: ", "F": "female: "}) + members["group"].astype(str)
    )
    np.testing.assert_allclose(
        both.portfolio(labelled.drop(columns="sex"), interest=CURVE, date="2020-07-01").paths(), total
    )
    with pytest.raises(DataError, match="sex must be male or female"):
        both.portfolio(members.drop(columns="sex"), interest=0.03)


def test_two_lives_in_different_groups(both):
    lives = {"ages": (70, 66), "groups": ("male: 2", "female: 9"), "interest": 0.03, "frequency": 4}
    single = both.annuity(ages=[66, 70], years=[2020], interest=0.03, frequency=4).paths()[:, :, 0]
    his, hers = single[:, both.groups.index("male: 2"), 1], single[:, both.groups.index("female: 9"), 0]
    joint, last = (
        both.joint_annuity(**lives, status=status).paths() for status in ("joint", "last_survivor")
    )
    np.testing.assert_allclose(joint + last, his + hers)
    assert (joint < np.minimum(his, hers)).all()
    with pytest.raises(SettingError, match="both lives"):
        both.joint_annuity(ages=(70, 66), interest=0.03)


@pytest.mark.parametrize(("date", "timing"), [("2020-01-01", "advance"), ("2021-05-20", "arrears")])
def test_grouping_is_within_a_hundredth_of_a_percent(both, monkeypatch, date, timing):
    members, options = scheme(400), {"interest": CURVE, "date": date, "timing": timing, "by": "status"}
    exact = both.portfolio(members, **options)
    monkeypatch.setattr("projmort.valuation.book.expected._MOST_EXACT", 0)
    monkeypatch.setattr("projmort.valuation.book.grouping._KEPT_YEARS", 5000)
    grouped = both.portfolio(members, **options)
    assert 0 < np.abs(grouped.paths() / exact.paths() - 1).max() < 1e-4
    pd.testing.assert_frame_equal(
        grouped.totals().drop(columns="std"), exact.totals().drop(columns="std"), rtol=1e-4
    )
    np.testing.assert_allclose(grouped.member_values(), exact.member_values(), rtol=1e-4)
    assert grouped.member_values().sum() == pytest.approx(grouped.mean(), rel=1e-8)
    np.testing.assert_allclose(
        grouped.cash_flow_quantiles()[:20], exact.cash_flow_quantiles()[:20], rtol=5e-4
    )
    assert grouped.duration() == pytest.approx(exact.duration(), rel=1e-4)


def test_totals_by_any_column(both):
    members = scheme(40).assign(status=["staff", None, "works", "works"] * 10)
    value = both.portfolio(members, interest=0.03, by=["status", "frequency"])
    table = value.totals("status", levels=[0.9])
    staff = both.portfolio(members[members["status"] == "staff"], interest=0.03)
    assert table.loc["staff", ["members", "mean", 0.9]].tolist() == pytest.approx(
        [10, staff.mean(), staff.quantiles([0.9]).item()]
    )
    assert table["members"].sum() == 40 and table["mean"].sum() == pytest.approx(value.mean())
    men = value.member_values()[members["sex"] == "M"].sum()
    assert value.totals("sex").loc["male", "mean"] == pytest.approx(men)
    assert value.group("male: 2").totals("sex")["mean"].item() == pytest.approx(value.group("male: 2").mean())
    assert value.totals().index.names == ["status", "frequency"]
    with pytest.raises(SettingError, match="by='guarantee'"):
        value.totals("guarantee")
    with pytest.raises(SettingError, match="bands"):
        both.portfolio(scheme(300), interest=0.03, by="amount")


def test_dates_of_birth_give_exact_ages(projection):
    ages = pd.DataFrame({"group": 5, "amount": 1, "age": [70, 65 + 184 / 366]})
    expected = projection.portfolio(ages, interest=0.03, year=2020).paths()
    for births in (
        ["1950-01-01", "1954-07-01"],
        ["1 Jan 1950", "1 July 1954"],
        pd.to_datetime(["1950-01", "1954-07"]),
    ):
        members = ages.drop(columns="age").assign(date_of_birth=births)
        np.testing.assert_allclose(
            projection.portfolio(members, interest=0.03, date="2020-01-01").paths(), expected
        )
    members["date_of_birth"] = ["01/01/1950", "01/07/1954"]
    with pytest.raises(DataError, match="date_order") as error:
        projection.portfolio(members, interest=0.03)
    assert "195" not in str(error.value)
    np.testing.assert_allclose(
        projection.portfolio(members, interest=0.03, date_order="dmy").paths(), expected
    )


def test_young_members_are_refused_with_two_rules_that_enclose_the_value(three_groups):
    wide = pm.datasets.synthetic_deciles().select(ages=range(45, 90), groups=["5"])
    table = pm.fit(wide, "lee-carter").life_table(year=2019)
    cut = pm.LifeTable.from_rates(table.mx[15:], ages=table.ages[15:])
    full, short = (pm.bases.from_table(each, base_year=2019) for each in (table, cut))
    member = pd.DataFrame({"date_of_birth": ["1971-03-25"], "amount": 1, "retirement_age": 65})
    with pytest.raises(DataError, match=r"row 0.*young_ages='constant'") as error:
        short.portfolio(member, interest=0.03)
    assert "1971" not in str(error.value) and "48" not in str(error.value)
    low, high = (
        short.portfolio(member, interest=0.03, young_ages=rule).mean() for rule in ("constant", "survive")
    )
    assert low < full.portfolio(member, interest=0.03).mean() < high


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"sex": ["M", "F"]}, "1 of the members are not male.*row 1"),
        ({"spouse_fraction": 0.5, "spouse_age": 66}, "2 of the spouses are not male"),
        ({"Gender": "F"}, "meant as 'sex'"),
        ({"Frequency": 12}, "meant as 'frequency'"),
        ({"payment freq": 12}, "meant as 'frequency'"),
        ({"widow_pension": 100}, "spouse_fraction"),
        ({"spouse_age": 60}, "no spouse has a pension"),
        ({"revaluation": 0.02}, "nobody is deferred"),
        ({"NRA": 65}, "retirement_age"),
        ({"died": [True, False]}, "living member"),
        ({"date_of_birth": "1940-05-25"}, "differ by a year"),
    ],
)
def test_a_column_that_contradicts_the_rates_or_is_ignored_is_warned_of(projection, columns, words):
    members = pd.DataFrame({"group": 5, "age": [65, 70], "amount": 1, **columns})
    with pytest.warns(pm.DataWarning, match=words):
        projection.portfolio(members, interest=0.03)


def test_other_columns_and_empty_cells_pass_quietly(projection):
    plain = pd.DataFrame({"group": 5, "age": [65, 70], "amount": 1})
    empty = dict.fromkeys(
        ["guarantee", "multiplier", "spouse_fraction", "retirement_age", "deferred"], (np.nan, " ")
    )
    members = plain.assign(
        **empty, frequency=["Yearly", None], sex="Male", id=[7, 8], postcode="x", status="retired"
    )
    with warnings.catch_warnings(action="error"):
        found = projection.portfolio(members, interest=0.03).paths()
    np.testing.assert_allclose(found, projection.portfolio(plain, interest=0.03).paths())


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        ({"spouse_fraction": 50, "spouse_age": 66}, {}, "from 0 to 1"),
        ({"spouse_fraction": 0.5}, {}, "spouse_age or spouse_date_of_birth"),
        ({"multiplier": 110}, {}, "0.9 for 90%"),
        ({"frequency": 1.5}, {}, "whole number"),
        ({"frequency": 12}, {"frequency": 12}, "both an argument and a column"),
        ({"guarantee": -1}, {}, "from 0 to 100"),
        ({"deferred": 2, "retirement_age": 67}, {}, "not both"),
        ({}, {"year": 2020, "date": "2020-01-01"}, "not both"),
        ({}, {"date": "2060-01-01"}, "2001-2025"),
        ({}, {"by": "scheme"}, "no column scheme"),
        ({}, {"lifetimes": "random"}, "simulated"),
        ({}, {"lifetimes": "simulated", "simulations": 100}, "40 paths"),
        ({}, {"level_error": 3}, "0.03 for 3%"),
    ],
)
def test_bad_terms_are_refused(projection, columns, options, words):
    members = pd.DataFrame({"group": 5, "age": [65], "amount": 1, **columns})
    with pytest.raises(pm.ProjmortError, match=words):
        projection.portfolio(members, interest=0.03, **options)


@pytest.mark.parametrize("lives", [1, 16, 256])
def test_luck_is_the_exact_variance_and_falls_as_the_root_of_the_lives(lives):
    basis, draws = standard_table(), 20_000
    members = pd.DataFrame({"age": [65] * lives, "amount": 1})
    value = basis.portfolio(members, interest=0.05, lifetimes="simulated", simulations=draws)
    q = basis.q(age=np.arange(65, 121), year=2020)
    dying, paid = np.r_[1, np.cumprod(1 - q)[:-1]] * q, np.cumsum(1.05 ** -np.arange(56))
    mean = dying @ paid
    variance, fourth = (dying @ (paid - mean) ** power for power in (2, 4))
    error = np.sqrt((2 + (fourth / variance**2 - 3) / lives) / draws)
    assert value.variance_split().loc["luck", "variance"] == pytest.approx(lives * variance, rel=3.5 * error)
    assert value.mean() == pytest.approx(lives * mean, abs=3.5 * np.sqrt(lives * variance / draws))


@pytest.mark.parametrize("timing", ["advance", "arrears"])
def test_simulated_lifetimes_have_each_members_expected_value(both, timing):
    members = scheme(24).assign(id=range(24), term=[1000, 1000, 3] * 8)
    members.loc[:1, "age"] = [119.6, 57.2]
    options = {"interest": CURVE, "date": "2020-10-09", "timing": timing, "by": "id", "young_ages": "survive"}
    basis = both.basis(path=3)
    table = basis.portfolio(members, lifetimes="simulated", simulations=40_000, **options).totals()
    expected = basis.portfolio(members, **options).member_values()
    assert (np.abs(table["mean"] - expected) <= 4 * table["std"] / 200 + 1e-9 * expected).all()


def test_trend_level_and_luck(three_groups, monkeypatch):
    projection = pm.simulate(
        pm.fit(three_groups.select(groups=["5"]), "lee-carter"), horizon=2, paths=3000, seed=1
    )
    members = pd.DataFrame({"age": np.linspace(65, 90, 300), "amount": [5000] * 3 + [100] * 297})
    options = {"interest": 0.03, "lifetimes": "simulated", "level_error": 0.05}
    value = projection.portfolio(members, **options)
    split = value.variance_split()
    assert split.loc["trend", "std"] == pytest.approx(projection.portfolio(members, interest=0.03).std())
    low, high = (
        projection.portfolio(members.assign(multiplier=np.exp(z)), interest=0.03).mean()
        for z in (0.05, -0.05)
    )
    assert split.loc["level", "std"] == pytest.approx((high - low) / 2, rel=0.05)
    assert split["variance"].sum() == pytest.approx(value.std() ** 2, rel=0.06)
    largest = value.concentration([3, 300])
    assert largest.index.tolist() == [0, 3] and largest.loc[3, "luck_share"] > 0.9
    assert largest.loc[0, "luck_of_rest"] == pytest.approx(split.loc["luck", "std"] / value.mean(), rel=0.06)
    rest = projection.portfolio(members[3:], interest=0.03, lifetimes="simulated")
    assert largest.loc[3, "luck_of_rest"] == pytest.approx(
        rest.variance_split().loc["luck", "std"] / rest.mean(), rel=0.06
    )


def test_lifetimes_depend_on_the_seed_and_not_on_the_threads(both, monkeypatch):
    def paths(**options):
        return both.portfolio(scheme(50), interest=0.03, lifetimes="simulated", **options).paths()

    first = paths()
    monkeypatch.setenv("PROJMORT_THREADS", "1")
    np.testing.assert_array_equal(paths(), first)
    assert not np.isin(paths(seed=2), first).any()


def test_grouping_holds_on_paths_far_from_the_mean(monkeypatch):
    basis, members = standard_table(), scheme(150).drop(columns=["sex", "group", "spouse_sex"])
    values = []
    for most in (10**9, 0):
        monkeypatch.setattr("projmort.valuation.book.expected._MOST_EXACT", most)
        values.append(basis.portfolio(members, interest=0.03, level_error=0.1, simulations=100).paths())
    assert np.ptp(values[0]) > 0.1 * values[0].mean()
    np.testing.assert_allclose(*values, rtol=1e-4)
