"""Reading men and women at once."""

import numpy as np
import pytest

import projmort as pm
from projmort.errors import DataError, DataWarning, SettingError

DEATHS = "year,age,male,female,total\n2001,60,3,2,5\n2001,61,4,1,5"
LIVES = "year,sex,60,61\n2001,M,100,90\n2001,F,110,105"


def test_one_population_is_labelled_by_sex(write):
    with pytest.raises(DataError, match="sex='both'"):
        pm.read(write(DEATHS), exposure=write(LIVES, "b.csv"))
    data = pm.read(write(DEATHS), exposure=write(LIVES, "b.csv"), sex="both")
    assert data.groups == ("female", "male")
    assert data.deaths[:, 0].tolist() == [[2, 1], [3, 4]]
    assert data.exposure[:, 0].tolist() == [[110, 105], [100, 90]]


@pytest.mark.parametrize("summed", [False, True])
def test_written_data_read_back(write, summed):
    data = pm.datasets.synthetic_deciles("both").select(ages=range(60, 64), years=[2018, 2019])
    data = data.total() if summed else data
    back = pm.read(write(data.to_frame().to_csv(index=False)), sex="both")
    assert back.groups == data.groups
    np.testing.assert_array_equal(back.deaths, data.deaths)


def test_no_sex_is_given_the_lives_of_both(write):
    with pytest.raises(DataError, match="not given by sex"):
        pm.read(write(DEATHS), exposure=write("year,60,61\n2001,210,195", "b.csv"), sex="both")
    with pytest.raises(SettingError, match="filter or sum"):
        pm.read(write(DEATHS), exposure=write(LIVES, "b.csv"), sex="both", where={"sex": "M"})
    with pytest.raises(DataError, match=r"no rows of sex 'female'.*sex='male'"):
        pm.read(write("year,age,sex,deaths,pop\n2001,60,m,1,9"), sex="both")


def test_a_file_without_sexes_is_their_total(write):
    with pytest.warns(DataWarning) as caught:
        assert pm.read(write("year,age,deaths,pop\n2001,60,1,9"), sex="both").sex == "total"
    assert "taken as their total" in str(caught[0].message)


def test_the_real_deciles(real_data):
    path = real_data / "england-imd/deciles.csv"
    with pytest.warns(DataWarning, match="open interval 90"):
        both, men = (pm.read(path, sex=sex) for sex in ("both", "male"))
    assert both.open_age == 90 and both.groups[4] == "female: 5"
    np.testing.assert_array_equal(both.select(sex="male").deaths, men.deaths)
