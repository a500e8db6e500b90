import dataclasses

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import DataError, DataWarning, SettingError

from_frame = pm.MortalityData.from_frame


@pytest.fixture(scope="module")
def deciles():
    return pm.datasets.synthetic_deciles()


def frame(**columns):
    return pd.DataFrame({"age": [60, 61, 62], "year": 2001, "deaths": [0, 2, 3], "exposure": 100.0} | columns)


def in_bands(data, starts):
    sums = {name: np.add.reduceat(getattr(data, name), starts, axis=2) for name in ("deaths", "exposure")}
    return dataclasses.replace(data, **sums, ages=starts, widths=np.r_[np.diff(starts), np.inf])


def kinds(data):
    return {finding.kind: finding.message for finding in data.check().warnings}


def test_a_shuffled_frame_comes_back_with_its_open_age(deciles):
    with pytest.warns(DataWarning, match=r"90\+") as caught:
        data = from_frame(deciles.to_frame().sample(frac=1, random_state=1))
    assert caught[0].filename == __file__ and str(caught[0].message) in data.notes
    assert (data.open_age, data.groups) == (90, deciles.groups)
    pd.testing.assert_frame_equal(data.to_frame(), deciles.to_frame())


@pytest.mark.parametrize("top", [30, 65, 74, 89])
def test_a_closed_top_age_is_left_alone(deciles, top):
    data = from_frame(deciles.select(ages=range(20, top + 1)).to_frame())
    assert (data.open_age, data.notes) == (None, ())


@pytest.mark.parametrize("top", [65, 75, 85])
@pytest.mark.parametrize("years", [[2010], range(2001, 2020)])
def test_other_open_ages_are_recognised(deciles, top, years):
    with pytest.warns(DataWarning):
        assert (
            from_frame(in_bands(deciles.select(years=years), np.arange(top + 1)).to_frame()).open_age == top
        )


def test_retirements_are_no_open_age():
    assert (
        from_frame(frame(age=[63, 64, 65], exposure=[1000, 1000, 5000], deaths=[9, 10, 55])).open_age is None
    )


def test_open_top_overrides(deciles):
    assert from_frame(deciles.to_frame(), open_top=False).open_age is None
    assert from_frame(frame(), open_top=True).open_age == 62
    with pytest.raises(DataError, match=r"written 62\+"):
        from_frame(frame(age=["60", "61", "62+"]), open_top=False)


@pytest.mark.parametrize("top", [85, 90])
def test_lower_bounds_are_read_as_bands(deciles, top):
    banded = in_bands(deciles, np.r_[0, 1, 5 : top + 1 : 5])
    for data in (banded, banded.select(ages=range(40, top, 5))):
        with pytest.warns(DataWarning):
            np.testing.assert_array_equal(from_frame(data.to_frame()).widths, data.widths)


def test_zero_deaths_count_and_empty_cells_do_not():
    data = from_frame(frame(deaths=pd.array([0, None, 0], dtype="Int64"), exposure=[100, None, 0]))
    assert data.observed.ravel().tolist() == [True, False, False]
    assert "2 of 3 cells" in data.notes[0]


def test_labels_keep_their_type_and_the_frame_is_untouched():
    given = frame(age=60, group=[10, 2, 1])
    before = given.copy()
    assert from_frame(given).groups == (1, 2, 10)
    assert from_frame(given.astype({"group": "category"})).groups == (1, 2, 10)
    assert from_frame(given.astype({"group": str}).set_index(["group", "age"])).groups == ("1", "2", "10")
    pd.testing.assert_frame_equal(given, before)


def test_initial_exposure():
    data = from_frame(frame().rename(columns={"exposure": "initial_exposure"}))
    assert data.exposure.ravel().tolist() == [100, 99, 98.5]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (frame(deaths=[1, -2, 3], group=["a", "b", "b"]), "Negative deaths in group b, year 2001, age 61"),
        (frame(exposure=[1, np.inf, 3]), "Infinite .* age 61"),
        (frame(exposure=[0, 0, 3]), "Deaths without exposure in year 2001, age 61"),
        (frame(age=[60, 60, 61], sex=["m", "f", "m"]), "Duplicate.*age 60.*differ in sex"),
        (frame(age=[60, 60.5, None]), "age '60.5'; ''"),
        (frame(age=[-1, 0, 1]), "age '-1'"),
        (frame(group=["a", None, "b"]), "Give every row a group"),
        (frame(group=[[1], [2], [3]]), "lists"),
        (frame(deaths=["1", "two", "3"]), "not numeric"),
        (frame(deaths=np.nan, exposure=np.nan), "No cell has both"),
        (frame().drop(columns="year"), "no column year"),
        (frame()[:0], "no rows"),
        ("data.csv", "takes a DataFrame"),
    ],
)
def test_bad_frames(bad, message):
    with pytest.raises(DataError, match=message):
        from_frame(bad)


def test_synthetic_deciles_follow_their_stated_model(deciles):
    assert deciles.synthetic and "synthetic" in repr(deciles)
    np.testing.assert_array_equal(deciles.deaths, pm.datasets.synthetic_deciles("male", 0).deaths)
    assert not np.array_equal(deciles.deaths, pm.datasets.synthetic_deciles(seed=1).deaths)
    women, both = (pm.datasets.synthetic_deciles(sex) for sex in ("female", "total"))
    np.testing.assert_array_equal(both.deaths, deciles.deaths + women.deaths)
    assert np.all(np.diff(deciles.rates[:, :, 40:80].mean(axis=(1, 2))) < 0)
    # Up to 75 the log rate is age effect plus period effect in each group, which the margins fit.
    deaths, exposure = deciles.deaths[..., 40:76], deciles.exposure[..., 40:76]
    fitted = exposure.copy()
    for axis in (1, 2) * 5:
        fitted *= deaths.sum(axis, keepdims=True) / fitted.sum(axis, keepdims=True)
    assert ((deaths - fitted) ** 2 / fitted).sum() / (10 * 18 * 35) == pytest.approx(1.5, abs=0.08)


def test_total(deciles):
    total = deciles.total("England")
    assert total.groups == ("England",) and total.synthetic and total.open_age == 90
    np.testing.assert_array_equal(total.deaths[0], deciles.deaths.sum(axis=0))
    twice = pm.MortalityData.combine({"deciles": deciles, "nation": total})
    assert "total group" in kinds(twice)
    with pytest.raises(DataError, match="count twice"):
        twice.total()


def test_combine(deciles):
    men, women = deciles.total(), pm.datasets.synthetic_deciles("female").total()
    both = pm.MortalityData.combine({"male": men, "female": women})
    assert (both.groups, both.sex) == (("female", "male"), None)
    np.testing.assert_array_equal(both.select(groups=["male"]).deaths, men.deaths)
    with pytest.raises(DataError, match="same years"):
        pm.MortalityData.combine({"a": men, "b": women.select(years=[2001])})
    with pytest.raises(SettingError, match="mapping"):
        pm.MortalityData.combine([men, women])


def test_ungrouping_keeps_totals_and_recovers_gompertz():
    ages = np.arange(40, 91)
    rates = 1e-3 * np.exp(0.1 * (ages - 40))
    lives = 1e5 * np.exp(-np.cumsum(rates))
    single = from_frame(frame(age=ages, deaths=lives * rates, exposure=lives), open_top=True)
    banded = in_bands(single, np.arange(0, 51, 5))
    banded = dataclasses.replace(banded, ages=banded.ages + 40)
    data = banded.ungroup()
    assert data.open_age == 90 and not data.banded and single.ungroup() is single
    np.testing.assert_allclose(np.add.reduceat(data.deaths, np.arange(0, 51, 5), axis=2), banded.deaths)
    np.testing.assert_allclose(data.rates, single.rates, rtol=0.01)
    np.testing.assert_allclose(data.exposure, single.exposure, rtol=0.05)


def test_ungrouping_sparse_bands():
    bands = ["60-64", "65-69", "70-74", "80-84", "85-89"]
    data = from_frame(frame(age=bands, deaths=[0, 0, np.nan, 0, 2], exposure=[50, 0, np.nan, 9, 3])).ungroup()
    assert data.ages.tolist() == [*range(60, 75), *range(80, 90)]
    np.testing.assert_allclose(data.deaths.reshape(5, 5).sum(axis=1), [0, 0, np.nan, 0, 2])
    np.testing.assert_allclose(data.exposure.reshape(5, 5).sum(axis=1), [50, 0, np.nan, 9, 3])


def test_sound_data_pass_the_check(deciles):
    report = deciles.check()
    assert report.warnings == ()
    assert all(words in str(report) for words in ("Synthetic", "2001-2019", "90+", "Nothing looks wrong"))
    assert list(report.to_frame().columns) == ["kind", "level", "message"]


def test_the_check_finds_planted_faults(deciles):
    deaths, exposure = deciles.deaths.copy(), deciles.exposure.copy()
    exposure[2, 9:] *= 1.03
    exposure[:, deciles.years[:, None] - deciles.ages == 1930] *= 1.2
    deaths[0, 0, 5], deaths[1, 1, 6] = np.nan, 1e5
    found = kinds(dataclasses.replace(deciles, deaths=deaths, exposure=exposure))
    assert "2010 (+3.0% in group 3)" in found["exposure steps"]
    assert "neighbours: 1930 (-16%)." in found["cohorts"]
    assert "year 2001, age 5" in found["missing values"]
    assert "group 2, year 2002, age 6" in found["deaths above exposure"]
    assert "no 2002-2004" in kinds(deciles.select(years=[2001, 2005]))["gaps"]
    assert "sparse" in kinds(from_frame(frame(deaths=[0, 0, 1])))
