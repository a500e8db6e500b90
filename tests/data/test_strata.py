import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.data import strata
from projmort.errors import DataError, DataWarning, SettingError

BOTH = pm.datasets.synthetic_deciles("both").select(ages=range(60, 70), years=range(2010, 2016))
MEN, WOMEN = (BOTH.select(sex=sex) for sex in ("male", "female"))


def same(one, other):
    assert (one.groups, one.sex) == (other.groups, other.sex)
    np.testing.assert_array_equal(one.deaths, other.deaths)
    np.testing.assert_array_equal(one.exposure, other.exposure)


def joined(men, women):
    return pm.MortalityData.combine({"male": men, "female": women}, sex="both")


def test_each_sex_is_what_it_would_be_alone():
    same(MEN, pm.datasets.synthetic_deciles("male").select(ages=BOTH.ages, years=BOTH.years))
    plain = pm.MortalityData.combine({"male": MEN, "female": WOMEN})
    assert plain.sex is None and plain.groups == BOTH.groups
    assert BOTH.strata.loc["male: 5"].tolist() == ["male", "5"]
    assert MEN.strata.loc["5"].tolist() == ["male", "5"]


def test_frames_of_both_sexes():
    frame = pd.concat([MEN.to_frame().assign(sex="M"), WOMEN.to_frame().assign(sex="Women")])
    same(pm.MortalityData.from_frame(frame, sex="both"), BOTH)
    same(pm.MortalityData.from_frame(frame.set_index(["sex", "age"]), sex="both"), BOTH)
    with_totals = pd.concat([frame, MEN.to_frame().assign(sex="Persons")])
    same(pm.MortalityData.from_frame(with_totals, sex="both"), BOTH)
    for data in (BOTH, BOTH.total()):
        same(pm.MortalityData.from_frame(data.to_frame(), sex="both"), data)
        same(pm.MortalityData.from_frame(data.to_frame().drop(columns="sex"), sex="both"), data)
    with pytest.raises(DataError, match="sex='both'"):
        pm.MortalityData.from_frame(frame)
    with pytest.raises(DataError, match="no females"):
        pm.MortalityData.from_frame(frame[frame.sex == "M"], sex="both")
    with pytest.raises(DataError, match="Cannot read the sex 'x'"):
        pm.MortalityData.from_frame(frame.replace({"M": "x"}), sex="both")
    with pytest.warns(DataWarning, match="taken as their total"):
        assert pm.MortalityData.from_frame(MEN.to_frame(), sex="both").sex == "total"


def test_totals_and_combinations_keep_the_sexes_apart():
    same(BOTH.total().select(sex="male"), MEN.total())
    assert BOTH.total("England").groups == ("female: England", "male: England")
    two = pm.MortalityData.combine({"a": BOTH.total(), "b": BOTH.total()})
    assert (two.sex, two.groups) == ("both", ("female: a", "female: b", "male: a", "male: b"))


def test_finding_a_sex_and_group():
    labels = ("female: 1", "female: 2", "male: 1", "male: 2")
    assert strata.position(labels, "both", "M", 1) == strata.position(labels, "both", None, "male: 1") == 2
    assert strata.position(("female", "male"), "both", "male", None) == 1
    assert strata.select(labels, "both", "male", None) == ([2, 3], (1, 2), "male")
    assert strata.select(labels, "both", None, [2]) == ([1, 3], ("female: 2", "male: 2"), "both")
    for sex, group, why in [
        (None, 1, "Name the sex"),
        ("m", None, "Name the group"),
        ("m", "female: 1", "No group"),
    ]:
        with pytest.raises(SettingError, match=why):
            strata.position(labels, "both", sex, group)
    with pytest.raises(SettingError, match="only 'male'"):
        MEN.select(sex="female")


def test_unequal_sexes():
    with pytest.warns(DataWarning, match="unequal years: females have no data for 2015"):
        data = joined(MEN, WOMEN.select(years=range(2010, 2015)))
    assert not data.select(sex="female", years=[2015]).observed.any()
    same(data.select(years=range(2010, 2015)), BOTH.select(years=range(2010, 2015)))
    with pytest.warns(DataWarning, match="unequal ages: males have no data for 60"):
        joined(MEN.select(ages=range(61, 70)), WOMEN)
    with pytest.warns(DataWarning, match="no males in 4"):
        joined(MEN.select(groups=[2, 3]), WOMEN.select(groups=[2, 3, 4]))
    frame = WOMEN.to_frame().astype({"age": str}).replace({"age": {"69": "69+"}})
    with pytest.raises(DataError, match="age intervals differ"):
        joined(MEN, pm.MortalityData.from_frame(frame))
    with pytest.raises(DataError, match="given as female are male"):
        joined(WOMEN, MEN)
