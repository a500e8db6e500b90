import numpy as np
import pandas as pd
import pytest
from scipy import stats

import projmort as pm

LEVELS = {"female": 0.012, "male": 0.02}


def expected_deaths(cells):
    return cells["exposure"] * np.minimum(cells["sex"].map(LEVELS) * np.exp(0.1 * (cells["age"] - 70)), 1)


def test_by_lives_against_the_formulas(study, basis):
    cells = study.to_frame()
    found = study.actual_to_expected(basis, by="Sex", level=0.9)
    sums = (
        cells.assign(expected=expected_deaths(cells)).groupby("sex")[["deaths", "exposure", "expected"]].sum()
    )
    deaths, exposure, expected = sums.to_numpy().T
    assert list(found) == ["actual", "expected", "ratio", "lower", "upper", "credibility"]
    np.testing.assert_allclose(found.iloc[:, :3].T, [deaths, expected, deaths / expected])
    np.testing.assert_allclose(stats.poisson.sf(deaths - 1, found["lower"] * expected), 0.05)
    np.testing.assert_allclose(stats.poisson.cdf(deaths, found["upper"] * expected), 0.05)
    np.testing.assert_allclose(
        found["credibility"], np.sqrt(deaths / (1536.58 * (1 - deaths / exposure))), rtol=1e-3
    )


def test_by_amounts_against_a_sum_over_lives(study, basis):
    cells = study.to_frame(by=["amount", "sex", "age"])
    amount, expected = cells["amount"], expected_deaths(cells)
    (found,) = study.actual_to_expected(basis, weights="amount").itertuples()
    assert (found.actual, found.expected) == pytest.approx((amount @ cells["deaths"], amount @ expected))
    error = np.sqrt(found.ratio * amount**2 @ expected) / found.expected
    assert found.upper - found.lower == pytest.approx(2 * 1.96 * error, rel=0.03)


def test_equal_amounts_are_lives(records, basis):
    study = pm.experience.study(records.assign(amount=700), start=2012, end=2019)
    lives, amounts = (study.actual_to_expected(basis, by="age", weights=each) for each in (None, "amount"))
    pd.testing.assert_frame_equal(lives.iloc[:, 2:], amounts.iloc[:, 2:])
    assert (lives.query("actual == 0")[["lower", "credibility"]] == 0).all(axis=None)


def test_each_life_takes_its_own_group_age_and_year():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(60, 90), groups=["2", "9"])
    projection = pm.simulate(pm.fit(data), paths=20, seed=1)
    life = {
        "sex": ["M"],
        "group": 9,
        "dob": "1940-01-01",
        "entry": "2018-01-01",
        "exit": "2021-12-31",
        "died": 1,
    }
    found = pm.experience.study(pd.DataFrame(life)).actual_to_expected(projection, by="year")
    dying = projection.basis().q(group="male: 9", age=np.arange(78, 82), year=np.arange(2018, 2022))
    np.testing.assert_allclose(found["expected"], -np.log1p(-dying))
    with pytest.raises(pm.ProjmortError, match="start='2001-01-01'"):
        pm.experience.study(pd.DataFrame(life | {"entry": "2000-06-01"})).actual_to_expected(projection)
    with pytest.raises(pm.ProjmortError, match="no rates for 'male: 3'"):
        pm.experience.study(pd.DataFrame(life | {"group": 3})).actual_to_expected(projection)


def test_advice_on_ages_below_the_basis_leads_to_an_answer(records, study, gompertz):
    with pytest.raises(pm.ProjmortError, match=r"starts at age 60.*ages=range\(60, 121\)"):
        study.actual_to_expected(gompertz(0.02, first=60))
    older = pm.experience.study(records, start=2012, end=2019, ages=range(60, 121))
    whole = study.actual_to_expected(gompertz(0.02), by="age").loc[60:, "expected"].sum()
    assert older.actual_to_expected(gompertz(0.02, first=60))["expected"].item() == pytest.approx(whole)


def test_a_basis_of_the_other_sex_is_pointed_out(study, basis):
    with pytest.warns(pm.DataWarning, match="is male, and it is applied to female lives"):
        study.actual_to_expected(basis.select(sex="male"))


def test_unknown_groups_take_the_schemes_mix(records, gompertz):
    tables = {"a": gompertz(0.01), "b": gompertz(0.02)}
    partly = records.assign(group=np.array(["a", "b", "b", None])[records["id"] % 4])
    study = pm.experience.study(partly, start=2012, end=2019)
    with pytest.raises(pm.ProjmortError, match=r"group is empty on rows 2, 6.*blend"):
        study.actual_to_expected(tables)
    a, b, _ = study.to_frame(by="group")["exposure"]
    for mix, level in (({"a": 1, "b": 3}, 0.0175), (study, (0.01 * a + 0.02 * b) / (a + b))):
        found = study.actual_to_expected(pm.experience.blend(tables, mix))
        pd.testing.assert_frame_equal(found, study.actual_to_expected(gompertz(level)))


def test_a_blend_keeps_the_sexes_apart(gompertz):
    tables = {f"{sex}: {group}": gompertz(level * group) for sex, level in LEVELS.items() for group in (1, 2)}
    blended = pm.experience.blend(tables, {1: 0.5, 2: 0.5})
    assert blended.select(sex="male").q(age=70, year=2020) == pytest.approx(1 - np.exp(-0.03))


def test_plots_show_the_table(study, basis):
    table = study.actual_to_expected(basis, by=["sex", "amount_band"])
    ax = pm.plot.actual_to_expected(table)
    np.testing.assert_array_equal(ax.lines[2].get_ydata(), table.loc["male", "ratio"])
    assert [label.get_text() for label in ax.get_xticklabels()] == table.loc["male"].index.tolist()
    panels = pm.plot.experience_panels(study, basis, weights="amount")
    assert [one.get_xlabel() for one in panels] == ["Age band", "Year", "Amount band"]
    with pytest.raises(pm.ProjmortError, match="one or two factors"):
        pm.plot.actual_to_expected(study.actual_to_expected(basis))
