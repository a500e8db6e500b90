import pickle

import numpy as np
import pandas as pd
import pytest

import projmort as pm


@pytest.fixture
def members(projection):
    random = np.random.default_rng(0)
    columns = {
        "group": random.choice(projection.groups, 25),
        "age": random.choice([60, 65, 66, 92, 120], 25),
        "amount": random.uniform(0, 9000, 25),
    }
    return pd.DataFrame(columns, index=random.permutation(25) // 2)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("own_terms", [False, True])
def test_a_portfolio_is_the_sum_of_its_annuities(projection, members, timing, own_terms, monkeypatch):
    monkeypatch.setattr("projmort.valuation.book.pensions._CHUNK", 800)
    common = {"interest": {1: 0.02, 20: 0.04}, "timing": timing}
    if own_terms:
        steps = np.arange(25)
        members = members.assign(
            deferred=steps % 3, escalation=steps % 2 / 50, term=np.where(steps % 4, np.nan, 5)
        )
    else:
        common |= {"escalation": 0.01, "deferred": 2, "term": 30}
    each = []
    for member in members.to_dict("records"):
        group, age, amount = (member.pop(name) for name in ("group", "age", "amount"))
        if own_terms:
            member["term"] = 5 if member["term"] == 5 else None
        annuity = projection.annuity(ages=[age], years=[2022], **common, **member)
        each.append(amount * annuity.paths()[:, projection.groups.index(group), 0, 0])
    value, each = projection.portfolio(members, year=2022, **common), np.array(each)
    np.testing.assert_allclose(value.paths(), each.sum(axis=0), rtol=1e-12)
    np.testing.assert_allclose(value.member_values(), each.mean(axis=1), rtol=1e-12)
    assert value.member_values().index.equals(members.index)
    own = (members["group"] == "5").to_numpy()
    np.testing.assert_allclose(value.group(5).paths(), each[own].sum(axis=0), rtol=1e-12)
    np.testing.assert_allclose(value.group(5).member_values(), each[own].mean(axis=1), rtol=1e-12)


def test_summaries(projection, members):
    value = pickle.loads(pickle.dumps(projection.portfolio(members, interest=0.03)))
    paths, flows = value.paths(), value.cash_flows()
    assert flows[2020] == pytest.approx(members["amount"].sum())
    assert flows @ 1.03 ** -(flows.index - 2020.0) == pytest.approx(value.mean())
    np.testing.assert_allclose(value.quantiles([0.5, 0.995]), np.quantile(paths, [0.5, 0.995]))
    assert 0 < value.quantile_errors([0.5])[0.5] < value.std()
    assert value.probability(above=np.median(paths)) == 0.5
    assert "synthetic" in repr(value) and "tapered" in repr(value)
    worst = projection.basis(path=value.path_at(1.0)).portfolio(members, interest=0.03)
    assert worst.mean() == pytest.approx(paths.max(), rel=1e-12)


def test_paths_beyond_the_first_block_line_up(three_groups):
    fit = pm.fit(three_groups.select(groups=["5"]), "apc")
    projection = pm.simulate(fit, horizon=2, paths=2001, seed=1)
    annuity = projection.annuity(ages=[85], years=[2020], interest=0.03).paths().ravel()
    member = pd.DataFrame({"age": [85], "amount": 1})
    np.testing.assert_allclose(projection.portfolio(member, interest=0.03).paths(), annuity)
    few = projection.basis(path=[2000, 3, 1999]).portfolio(member, interest=0.03)
    np.testing.assert_allclose(few.paths(), annuity[[3, 1999, 2000]])
    assert few.path_at(0) == min([3, 1999, 2000], key=annuity.__getitem__)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m.drop(columns="group"), "no column group"),
        (lambda m: m.iloc[:0], "no rows"),
        (lambda m: m.to_dict(), "DataFrame"),
        (lambda m: m.assign(age=120.5), "between 0 and 120"),
        (lambda m: m.assign(age=40), "between 60 and 120"),
        (lambda m: m.assign(amount=np.nan), "a number"),
        (lambda m: m.assign(amount="1,000"), "'1,000'"),
        (lambda m: m.assign(amount=-1), "zero or more"),
        (lambda m: m.assign(group=11), "No group 11"),
        (lambda m: m.assign(group=None), "missing"),
        (lambda m: m.assign(escalation=3), "0.03 for 3%"),
        (lambda m: m.assign(Deferred=3), "Name it 'deferred'"),
        (lambda m: m.assign(term=3), "both"),
        (lambda m: pd.concat([m, m["age"]], axis=1), "twice"),
    ],
)
def test_bad_members_are_refused(projection, members, change, words):
    with pytest.raises(pm.ProjmortError, match=words):
        projection.portfolio(change(members), interest=0.03, term=10)


def test_columns_of_any_numeric_kind(projection):
    plain = pd.DataFrame({"group": ["5", "5"], "age": [65, 70], "amount": [1, 2]})
    expected = projection.portfolio(plain, interest=0.03).paths()
    for other in (plain.convert_dtypes(), plain.astype("category"), plain.astype(float), plain.astype(str)):
        np.testing.assert_allclose(projection.portfolio(other, interest=0.03).paths(), expected)


def test_a_bare_number_is_refused_with_the_label_that_it_may_mean(projection):
    with pytest.raises(pm.ProjmortError, match="If you mean '10 least deprived', write it in full"):
        projection.portfolio(pd.DataFrame({"group": [10], "age": [70], "amount": [1.0]}), interest=0.03)
