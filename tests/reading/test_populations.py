"""Populations at a date, Lexis triangles, and periods of several years."""

import numpy as np
import pytest

import projmort as pm
from projmort.errors import DataError, DataWarning, SettingError

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

DEATHS = "year,age,deaths\n2018,60,2\n2019,60,3\n2020,60,4"
LIVES = "{}\nyear,age,{}\n2018,60,100\n2019,60,200\n2020,60,400"
START, END, MID = {2018: 150, 2019: 300}, {2019: 150, 2020: 300}, {2018: 100, 2019: 200, 2020: 400}


def exposures(data):
    return dict(zip(data.years.tolist(), data.exposure.ravel().tolist(), strict=True))


@pytest.mark.parametrize(
    ("title", "column", "file", "expected"),
    [
        ("Population on 1 January by age", "count", "b.csv", START),
        ("Resident population (January 1st)", "population", "b.csv", START),
        ("", "Population at 1st Jan", "b.csv", START),
        ("", "pop_jan1", "b.csv", START),
        ("", "value", "population_1jan.csv", START),
        ("Population at the start of the year", "pop", "b.csv", START),
        ("Population by age at 1 January", "pop", "b.csv", START),
        ("Population as at 31 December", "pop", "b.csv", END),
        ("Year-end population", "pop", "b.csv", END),
        ("", "Population (31 Dec)", "b.csv", END),
        ("Mid-year population; published 1 January 2021", "pop", "b.csv", MID),
        ("Population; last updated 31 December 2021", "pop", "b.csv", MID),
        ("Mean population for the year ended 31 December", "pop", "b.csv", MID),
        ("Scheme experience as at 31 December 2020", "exposure", "b.csv", MID),
        ("Population 1 January 2018 to 31 December 2020", "pop", "b.csv", MID),
        ("Table 1.1 Population", "pop", "b.csv", MID),
    ],
)
def test_the_day_of_the_count(write, title, column, file, expected):
    assert exposures(pm.read(write(DEATHS), exposure=write(LIVES.format(title, column), file))) == expected


def test_dates_for_years_and_the_option(write):
    deaths, lives = write(DEATHS), write("age,2018-01-01,2019-01-01,2020-01-01\n60,100,200,400", "b.csv")
    with pytest.warns(DataWarning, match="populations on 1 January"):
        assert exposures(pm.read(deaths, exposure=lives)) == START
    assert exposures(pm.read(deaths, exposure=lives, where={"year": 2019})) == {2019: 300}
    assert exposures(pm.read(deaths, exposure=lives, population_at="mid")) == MID
    assert (
        exposures(pm.read(deaths, exposure=write(LIVES.format("", "pop"), "c.csv"), population_at="end"))
        == END
    )
    with pytest.raises(SettingError, match="population_at must be"):
        pm.read(deaths, exposure=lives, population_at="June")
    with pytest.raises(DataError, match="Add that of 2020"):
        pm.read(deaths, exposure=write("age,01.01.2019\n60,100", "d.csv"))


def hmd(what, rows, names="Year Age"):
    return "\n".join([f"Utopia, {what}", "", f"{names} Female Male Total", *(f"{row} 0 0" for row in rows)])


def test_each_year_keeps_its_own_borders(write):
    deaths = hmd("Deaths (period 1x1)", ["1958 0 1", "1959 0 1"])
    lives = hmd("Population size (1-year)", ["1958 0 100", "1959- 0 110", "1959+ 0 200", "1960 0 220"])
    assert exposures(pm.read(write(deaths), exposure=write(lives, "b"), sex="female")) == {
        1958: 105,
        1959: 210,
    }


def test_hmd_triangles_add_up(write):
    def triangles(what, counts):
        cells = ["2001 109 1892", "2001 109 1891", "2001 110+ ."]
        rows = [f"{cell} {count}" for cell, count in zip(cells, counts, strict=True)]
        return write(hmd(f"{what} (Lexis triangle)", rows, "Year Age Cohort"), what)

    data = pm.read(
        triangles("Deaths", [1, 2, 4]), exposure=triangles("Exposure to risk", [5, 5, 9]), sex="female"
    )
    assert (data.deaths.ravel().tolist(), data.exposure.ravel().tolist()) == ([3, 4], [10, 9])


def test_populations_of_triangles_never_add_up(write):
    text = "year,age,cohort,deaths,{}\n2001,80,1921,3,{}\n2001,80,1920,4,50"
    with pytest.raises(DataError, match=r"Lexis triangle.*name the column 'exposure'"):
        pm.read(write(text.format("population", 60)), sum_over=["cohort"])
    assert pm.read(write(text.format("exposure", 60))).rates.item() == 7 / 110
    assert pm.read(write(text.format("population", 50))).rates.item() == 7 / 50
    with pytest.raises(SettingError, match="read together"):
        pm.read(write(text.format("exposure", 60)), where={"cohort": 1921})


@pytest.mark.parametrize(
    ("periods", "years"),
    [
        (["2001-2003", "2004-2006", "2007-2009"], [2002, 2005, 2008]),
        (["1998-00", "2001\u201303"], [1999, 2002]),
        (["1922-1924", "1925-1929", "1930"], [1923, 1927, 1930]),
        (["2000 to 2009"], [2004]),
        (["1950-1955", "1955-1960"], [1952, 1957]),
        (["2019/20", "2020/21"], [2019, 2020]),
    ],
)
def test_periods_stand_under_their_middle_year(write, periods, years):
    rows = [f"{period},60,30,3000" for period in periods]
    with pytest.warns(DataWarning, match="middle year"):
        data = pm.read(write("\n".join(["year,age,deaths,population", *rows])))
    assert data.years.tolist() == years and np.all(data.rates == 0.01)


def test_yearly_populations_are_summed_to_the_periods_of_the_deaths(write):
    lives = write("age,2001,2002,2003,2004,2005,2006\n60,1,2,4,8,16,32", "b.csv")
    rolling = write("age,2001-2003,2002-2004,2003-2005,2004-2006\n60,1,2,3,4")
    with pytest.raises(DataError, match=r"overlap.*where=\{'year': \['2001-2003', '2004-2006'\]\}"):
        pm.read(rolling, exposure=lives)
    data = pm.read(rolling, exposure=lives, where={"year": ["2001-2003", "2004-2006"]})
    assert exposures(data) == {2002: 7, 2005: 56} and data.deaths.ravel().tolist() == [1, 4]
    with pytest.raises(DataError, match="same periods"):
        pm.read(write("age,2001-2003\n60,1"), exposure=write("age,2000-2004\n60,9", "c.csv"))
