import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize

import projmort as pm
from projmort.data import synthetic
from projmort.data.synthetic_scheme import synthetic_members, synthetic_records
from projmort.valuation.basis_rates import TabulatedRates

FORMULA = "C(sex) + log(amount)"
PROFILES = pd.DataFrame({"sex": ["F", "M", "M"], "amount": [3000, 6000, 30_000]})
TRUTH = np.array([0.95, 0.85, 0.85]) * (PROFILES["amount"] / 6000) ** -0.15


def test_maximum_likelihood_is_that_of_statsmodels(study, basis):
    cells = study.actual_to_expected(basis, by=["sex", "amount", "age"]).reset_index()
    theirs = smf.glm(
        "actual ~ C(sex) + np.log(amount) + age",
        cells,
        exposure=cells["expected"],
        family=sm.families.Poisson(),
    ).fit()
    model = study.fit(basis, FORMULA + " + age", prior_sd=None)
    np.testing.assert_allclose(model.coefficients().iloc[:, :2].T, [theirs.params, theirs.bse], rtol=1e-5)
    unadjusted = theirs.model.family.loglike(cells["actual"], cells["expected"])
    assert model.aic == pytest.approx(theirs.aic + 2 * unadjusted)


def test_one_multiplier_is_the_mode_under_the_prior(records, basis):
    study = pm.experience.study(records[:60], start=2012, end=2019)
    deaths, expected = study.actual_to_expected(basis).iloc[0, :2]
    mode = optimize.brentq(lambda b: deaths - expected * np.exp(b) - 16 * b, -2, 2)
    found = study.fit(basis).overall()
    assert found["multiplier"] == pytest.approx(np.exp(mode), rel=1e-4)
    assert found["standard_error"] == pytest.approx((expected * np.exp(mode) + 16) ** -0.5, rel=1e-3)


@pytest.mark.parametrize("small", ["a", "z"])
def test_a_small_cell_is_shrunk_whichever_level_is_the_reference(records, basis, small):
    lucky = records.index.isin(records.index[~records["died"]][:12])
    study = pm.experience.study(records.assign(site=np.where(lucky, small, "m")), start=2012, end=2019)
    found = study.fit(basis, "site").multipliers(pd.DataFrame({"site": [small, "m"]}))
    other = study.fit(basis, "0 + I(site == 'm')").multipliers(pd.DataFrame({"site": [small, "m"]}))
    large = study.actual_to_expected(basis, by="site")["ratio"]["m"]
    assert found[1] == pytest.approx(large, rel=0.01)
    assert 0.7 * large < found[0] < large
    np.testing.assert_allclose(found, other, rtol=1e-4)
    with pytest.raises(pm.ProjmortError, match=r"no maximum.*prior_sd=0\.25"):
        study.fit(basis, "site", prior_sd=None)


@pytest.fixture(scope="module")
def true_basis(basis):
    rates = np.concatenate([synthetic.true_rates(sex) for sex in ("female", "male")]).swapaxes(1, 2)
    labels = tuple(f"{sex}: {group}" for sex in ("female", "male") for group in synthetic.GROUPS)
    return replace(basis, groups=labels, _rates=TabulatedRates(np.log(rates), 0, 2001))


def test_known_multipliers_are_recovered(true_basis):
    study = pm.experience.study(synthetic_records(100_000, seed=1), start=2012, end=2019)
    model = study.fit(true_basis, FORMULA)
    np.testing.assert_allclose(model.multipliers(PROFILES), TRUTH, rtol=0.035)
    assert model.coefficients().loc["log(amount)", "estimate"] == pytest.approx(-0.15, abs=0.02)


def test_intervals_cover(true_basis):
    covered = []
    for seed in range(40):
        study = pm.experience.study(synthetic_records(1500, seed), start=2012, end=2019)
        found = study.fit(true_basis, FORMULA).intervals(PROFILES, level=0.8)
        covered.append(TRUTH.between(found["lower"], found["upper"]))
    assert 0.7 < np.mean(covered) < 0.9


def test_the_adjusted_basis_reproduces_the_deaths_of_each_sex(study, basis):
    adjusted = study.fit(basis, FORMULA, prior_sd=None).basis()
    np.testing.assert_allclose(study.actual_to_expected(adjusted, by="sex")["ratio"], 1, rtol=1e-6)


def test_the_basis_by_amounts_is_the_weighted_mean_of_the_members(study, basis):
    model = study.fit(basis, FORMULA)
    cells = study.actual_to_expected(basis, by=["sex", "amount"], weights="amount").reset_index()
    fitted = cells["expected"] @ model.multipliers(cells)
    assert study.actual_to_expected(model.basis(weights="amount"), weights="amount")[
        "expected"
    ].item() == pytest.approx(fitted)
    assert model.overall(weights="amount")["multiplier"] == pytest.approx(fitted / cells["expected"].sum())
    with pytest.warns(pm.DataWarning, match="formula has no amount"):
        study.fit(basis, "C(sex)").basis(weights="amount")


@pytest.mark.parametrize("formula", ["sex * center(age)", "bs(age, df=4) + year", "age_band"])
def test_multipliers_by_age_reach_the_basis_and_stay_flat_beyond_the_study(study, basis, formula):
    model, ages = study.fit(basis, formula), np.array([20, 40, 65, 80, 115, 119])
    before, after = (np.log1p(-each.q(group="male", age=ages, year=2030)) for each in (basis, model.basis()))
    with pytest.warns(pm.ProjectionWarning, match="change with age"):
        found = model.multipliers(pd.DataFrame({"sex": "M", "dob": [f"{2019 - age}-06-30" for age in ages]}))
    np.testing.assert_allclose(after / before, found)
    assert found[0] == found[1] != found[2]


def test_a_saved_model_gives_the_same_multipliers_and_holds_no_amount(records, study, basis, tmp_path):
    model, members = (
        study.fit(basis, "sex + group + cr(log(amount), df=3, constraints='center')"),
        synthetic_members(200),
    )
    pm.save(model, tmp_path / "model.projmort")
    pm.save(model.basis(), tmp_path / "basis.projmort")
    for back in (pm.load(tmp_path / "model.projmort"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(back.intervals(members), model.intervals(members))
        assert back.summary() == model.summary()
    pd.testing.assert_frame_equal(
        pm.load(tmp_path / "basis.projmort").base_table(), model.basis().base_table()
    )
    stored = pickle.dumps(model)
    assert not [
        amount for amount in records["amount"].to_numpy() if amount % 1 and amount.tobytes() in stored
    ]


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("open('notes.txt')", "cannot use"),
        ("amount.mean()", "cannot use"),
        ("I(sex * 3)", "cannot use"),
        ("date_of_birth", "cannot use"),
        ("salary", "the columns sex, group, amount"),
        ("died ~ sex", "right-hand side"),
        ("age + I(2 * age)", r"cannot tell I\(2 \* age\)"),
    ],
)
def test_formulas_that_cannot_be_used(study, basis, formula, cause):
    with pytest.raises(pm.ProjmortError, match=cause):
        study.fit(basis, formula)


def test_members_that_the_model_cannot_place(study, basis):
    model = study.fit(basis, "group + log(amount)")
    for members, cause in (
        ({"group": ["2"]}, "uses amount, and the members have no such column"),
        ({"group": ["2", "11"], "amount": 1}, "group on row 1 is none of those in the study"),
        ({"group": ["2", "3"], "amount": [1, None]}, "amount is empty on row 1"),
        ({"group": ["2"], "amount": 0}, r"log\(maximum\(amount, 100\)\)"),
    ):
        with pytest.raises(pm.ProjmortError, match=cause):
            model.multipliers(pd.DataFrame(members))
    assert study.fit(basis, "log(maximum(amount, 100))").multipliers(pd.DataFrame({"amount": [0]})).item() > 0
