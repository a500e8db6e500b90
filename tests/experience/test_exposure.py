import calendar
import datetime as dt
import pickle
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projmort as pm

pytestmark = pytest.mark.filterwarnings("ignore:The study has no deaths")
COLUMNS = ["date_of_birth", "entry_date", "exit_date", "died"]
WINDOW = {"start": "2015-01-01", "end": "2019-12-31"}
SOUND = ("1950-06-15", "2010-01-01", "2018-03-20", 1)


def of(*rows, **columns):
    return pd.DataFrame(rows, columns=COLUMNS).assign(**columns)


def cells(records, **options):
    return (
        pm.experience.study(records, **WINDOW | options)
        .to_frame(by=["year", "age"])
        .set_index(["year", "age"])
    )


@st.composite
def lives(draw):
    awkward = st.sampled_from(
        [dt.date(1948, 2, 29), dt.date(1950, 1, 1), dt.date(1951, 12, 31), dt.date(1952, 3, 1)]
    )
    entry = draw(st.dates(dt.date(2014, 6, 1), dt.date(2017, 6, 1)))
    leaves = draw(st.none() | st.dates(entry, dt.date(2017, 6, 1)))
    return (
        draw(awkward | st.dates(dt.date(1940, 1, 1), dt.date(1960, 1, 1))),
        entry,
        leaves,
        bool(leaves) and draw(st.booleans()),
    )


@given(st.lists(lives(), max_size=5))
def test_exposure_and_deaths_equal_a_count_of_days(rows):
    start, end = dt.date(2015, 2, 10), dt.date(2017, 3, 1)
    rows = [*rows, (dt.date(1950, 5, 5), start, None, False)]
    exposure, deaths = Counter(), Counter()
    for born, entry, leaves, died in rows:
        day = max(entry, start)
        while day <= min(leaves or end, end):
            cell = day.year, day.year - born.year - ((day.month, day.day) < (born.month, born.day))
            exposure[cell] += 1 / (365 + calendar.isleap(day.year))
            deaths[cell] += died and day == leaves
            day += dt.timedelta(1)
    found = cells(of(*rows), start=start, end=end)
    assert found["exposure"].to_dict() == pytest.approx(dict(exposure), abs=1e-12)
    assert found["deaths"].to_dict() == dict(deaths)


@pytest.mark.parametrize(
    ("born", "death", "cell", "days"),
    [
        ("1950-06-15", "2017-06-15", (2017, 67), 1),
        ("1950-06-15", "2017-06-14", (2017, 66), 165),
        ("1950-06-15", "2019-12-31", (2019, 69), 200),
        ("1950-06-15", "2015-01-01", (2015, 64), 1),
        ("1948-02-29", "2017-02-28", (2017, 68), 59),
        ("1948-02-29", "2017-03-01", (2017, 69), 1),
        ("1950-01-01", "2017-01-01", (2017, 67), 1),
    ],
)
def test_a_death_on_an_awkward_day(born, death, cell, days):
    assert cells(of((born, "2010-01-01", death, 1))).loc[cell].tolist() == pytest.approx([1, days / 365])


def test_deaths_outside_the_study_do_not_count_and_are_noted():
    records = of(("1950-06-15", "2010-01-01", "2020-01-01", 1), ("1950-06-15", "2010-01-01", "2014-12-31", 1))
    study = pm.experience.study(records, start=2015, end=2019)
    assert (study.records, study.deaths, study.exposure) == (1, 0, pytest.approx(5))
    assert "1 records lie wholly before" in study.notes[0]
    assert "1 lives died after the end" in study.notes[1]


def test_a_date_of_death_may_stand_for_died(records, study):
    other = records.assign(
        dod=records["exit_date"].where(records["died"]), exit_date=records["exit_date"].mask(records["died"])
    )
    found = pm.experience.study(other.drop(columns="died"), start=2012, end=2019)
    pd.testing.assert_frame_equal(found.to_frame(), study.to_frame())


def test_ages_limit_both_time_and_deaths(records, study):
    whole = study.to_frame().query("60 <= age < 80").reset_index(drop=True)
    pd.testing.assert_frame_equal(
        pm.experience.study(records, start=2012, end=2019, ages=range(60, 80)).to_frame(), whole
    )


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ((None, "2010-01-01", None, 0), "no date of birth"),
        (("1950-06-15", None, None, 0), "no entry date"),
        (("1950-06-15", "2016-01-02", "2016-01-01", 0), "an exit before entry"),
        (("1950-06-15", "2016-01-02", None, 1), "a death without a date"),
        (("1950-06-15", "2016-01-02", "2017-01-01", None), "an exit with died left empty"),
        (("2050-06-15", "2016-01-02", None, 0), "an impossible age, with entry before birth"),
        (("1850-06-15", "2016-01-02", None, 0), "an impossible age, of 123 or more"),
    ],
)
def test_a_fault_is_named_by_row_and_left_out_only_on_request(row, fault):
    records = of(SOUND, row, ("1940-01-01", "2010-01-01", None, 0))
    with pytest.raises(pm.ProjmortError, match=rf"{fault} \(row 1\).*invalid='drop'") as caught:
        pm.experience.study(records, **WINDOW)
    assert "50-06" not in str(caught.value)
    with pytest.warns(pm.DataWarning, match="1 of the 3 records were left out"):
        study = pm.experience.study(records, **WINDOW, invalid="drop")
    assert study.excluded.to_numpy().tolist() == [[1, fault]]
    assert study.exposure == pytest.approx(cells(records.drop(index=1))["exposure"].sum())


def test_repeated_ids():
    first, second = ("1950-06-15", "2010-01-01", "2016-01-01", 0), ("1950-06-15", "2016-01-02", None, 0)
    with pytest.raises(pm.ProjmortError, match=r"repeated id.*\(rows 2, 4\)") as caught:
        cells(
            of(
                first,
                SOUND,
                first,
                SOUND,
                ("1950-06-15", "2019-01-01", None, 0),
                id=["x7", "b", "x7", "c", "c"],
            )
        )
    assert "x7" not in str(caught.value)
    with pytest.warns(pm.DataWarning, match="repeated on row 0, for a later period"):
        assert cells(of(second, first, id=7))["exposure"].sum() == pytest.approx(5)


def test_years_whose_deaths_are_missing_are_noticed(records, study):
    with pytest.warns(pm.DataWarning, match="but none dies.*start='2012-01-01'"):
        assert pm.experience.study(records, end=2019).exposure > 2 * study.exposure
    with pytest.warns(pm.DataWarning, match="end='2019-12-31'"):
        pm.experience.study(records, start=2012, end=2021)
    with pytest.raises(pm.ProjmortError, match=r"no exit date.*end="):
        pm.experience.study(records)


def test_factors_split_the_same_totals(records):
    more = records.assign(Region=np.where(records["id"] % 3, "North", None))
    study = pm.experience.study(more, start=2012, end=2019, amount_bands=[5000])
    table = study.to_frame(by=["region", "amount_band"])
    assert table["amount_band"].tolist() == ["under 5,000", "5,000 and over"] * 2
    part = pm.experience.study(more[more["Region"].isna() & (more["amount"] >= 5000)], start=2012, end=2019)
    assert table.iloc[-1, 2:].tolist() == pytest.approx([part.deaths, part.exposure])
    assert study.to_data(by=["region", "sex"]).groups[:2] == ("female: North", "female: unknown")


@pytest.mark.filterwarnings("ignore::projmort.ProjmortWarning")
def test_the_data_feed_fits_laws_and_life_tables(study):
    data = study.to_data()
    assert (data.sex, len(data.groups), data.synthetic) == ("both", 20, True)
    assert (data.deaths.sum(), data.exposure.sum()) == pytest.approx((study.deaths, study.exposure))
    men = study.to_data(by="sex", open_age=95).select(sex="male")
    assert men.deaths.sum() == study.to_frame(by="sex")["deaths"][1]
    assert pm.fit(men.select(ages=range(60, 95))).converged
    law = pm.laws.fit(men.select(years=[2015], ages=range(60, 95)), "gompertz")
    assert 1.08 < law.params["c"] < 1.15
    assert 10 < pm.LifeTable.from_data(men.select(years=[2015], ages=range(65, 96))).ex[0] < 25


def test_a_saved_study_holds_totals_and_no_record(study, basis, tmp_path):
    pm.save(study, tmp_path / "study.projmort")
    with zipfile.ZipFile(tmp_path / "study.projmort") as saved:
        assert not [name for name in saved.namelist() if "birth" in name or "entry" in name]
    for back in (pm.load(tmp_path / "study.projmort"), pickle.loads(pickle.dumps(study))):
        assert back.factors == ("sex", "group", "year", "age", "age_band")
        pd.testing.assert_frame_equal(back.to_data().to_frame(), study.to_data().to_frame())
        pd.testing.assert_frame_equal(
            back.actual_to_expected(basis, by="sex"), study.actual_to_expected(basis, by="sex")
        )
        assert back.fit(basis, "C(sex)").aic == pytest.approx(study.fit(basis, "C(sex)").aic)
        with pytest.raises(pm.ProjmortError, match="saved study keeps only its totals"):
            back.actual_to_expected(basis, weights="amount")


def test_canadian_annuitants_cell_by_cell(real_data):
    couples = pd.read_csv(real_data / "members/canlifins.csv")
    expected = pd.read_csv(real_data / "members/canlifins_expected.csv")
    records = pd.concat(
        pd.DataFrame(
            {
                "sex": sex,
                "date_of_birth": 1989 - couples[f"EntryAge{sex}"],
                "entry_date": 1989.0,
                "exit_date": 1989
                + couples[f"DeathTime{sex}"].where(lambda time: time > 0, couples["AnnuityExpiredM"]),
                "died": couples[f"DeathTime{sex}"] > 0,
            }
        )
        for sex in "FM"
    )
    study = pm.experience.study(records)
    expected = expected.replace({"sex": {"F": "female", "M": "male"}}).sort_values(
        ["sex", "age"], ignore_index=True
    )
    found = study.to_frame(by=["sex", "age"])
    pd.testing.assert_frame_equal(found, expected[list(found)], check_dtype=False, rtol=0, atol=1e-8)
    assert study.to_frame(by="sex").iloc[:, 1:].round(4).to_numpy().tolist() == [
        [572, 65_024.8572],
        [1554, 62_710.9427],
    ]


def test_danish_diabetes_register(real_data):
    study = pm.experience.study(real_data / "members/dk-diabetes-records.csv", columns={"entry_date": "dodm"})
    assert (study.deaths, round(study.exposure)) == (2503, 54_273)
    assert "4 deaths at the moment of entry" in study.notes[0]


def test_the_actxps_census(real_data):
    census = pd.read_csv(real_data / "members/actxps_census.csv", parse_dates=["issue_date"])
    issued = census["issue_date"]
    # With the issue as birth, age is the policy year. The reference gives each policy year the length one.
    census = census.assign(born=issued, cohort=issued.dt.year, late=issued.dt.month > 2)
    columns = {"entry_date": "issue_date", "exit_date": "term_date", "died": "status"}
    study = pm.experience.study(census, end="2019-12-31", columns=columns, death_labels=["Death"])
    assert study.deaths == 1770
    assert study.exposure == pytest.approx(131_182.729, rel=1e-4)
    table = study.to_frame(by=["cohort", "late", "year", "age"])
    days = table["exposure"] * (365 + (table["year"] % 4 == 0))
    policy_year = 365 + ((table["cohort"] + table["age"] + table["late"]) % 4 == 0)
    assert (days / policy_year).sum() == pytest.approx(131_182.729, abs=0.01)
