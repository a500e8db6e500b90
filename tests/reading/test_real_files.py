"""Published files, against pandas and against the figures printed in them."""

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.data.open_age import exposure_excess
from projmort.errors import DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")


def test_deciles(real_data):
    path = real_data / "england-imd/deciles.csv"
    with pytest.warns(DataWarning, match=r"90\+"):
        data = pm.read(path, sex="male")
    assert data.groups == ("1 most deprived", *"23456789", "10 least deprived") and data.open_age == 90
    both = (
        pd.read_csv(path)
        .query("sex == 'men'")
        .merge(data.to_frame(), left_on=["dimd", "year", "age"], right_on=["group", "year", "age"])
    )
    assert len(both) == data.deaths.size
    assert (both["deaths_x"] == both["deaths_y"]).all() and (both["pop_size"] == both["exposure"]).all()
    report = {finding.kind: finding.message for finding in data.check().warnings}
    assert [year for year in data.years if f"{year} (" in report["exposure steps"]] == [
        2006,
        2009,
        2013,
        2018,
    ]
    assert "1919" in report["cohorts"]


def test_wide_and_banded_files_agree(real_data):
    folder = real_data / "england-imd"
    wide = pm.read(folder / "wide-deaths.csv", exposure=folder / "wide-population.csv", sex="female")
    assert wide.deaths.shape == (10, 16, 75) and wide.open_age is None and not wide.check().warnings
    causes, options = folder / "banded-deaths-by-cause.csv", {"exposure": folder / "banded-population.csv"}
    with pytest.raises(DataError, match="split by 'cod'"):
        pm.read(causes, **options, sex="female")
    table = pd.read_csv(causes, thousands=",")
    banded = pm.read(causes, **options, sex="female", where={"cod": table["cod"].unique()})
    assert banded.open_age == 90 and banded.ages[:3].tolist() == [0, 1, 5]
    assert banded.deaths.sum() == table.query("sex == 'Female' and year > 2000").iloc[:, 4:].sum().sum()
    single, known = banded.ungroup().select(ages=range(40, 75)), wide.select(ages=range(40, 75))
    assert np.abs(single.exposure / known.exposure - 1).mean() < 0.03
    np.testing.assert_allclose(single.deaths.sum(axis=(0, 1)), known.deaths.sum(axis=(0, 1)), rtol=0.04)


def test_the_population_workbook(real_data, write):
    book = real_data / "england-imd/population-2020.xlsx"
    with pytest.raises(DataError, match="holds only exposure"):
        pm.read(book, sex="female")
    rows = [f"2020,{decile},f,{age},1" for decile in range(1, 11) for age in range(91)]
    deaths = write("\n".join(["year,decile,sex,age,deaths", *rows]))
    data = pm.read(deaths, exposure=book, sheet="Table 1 - England", sex="female")
    expected = pd.read_excel(
        book, "Table 1 - England", header=None, skiprows=15, nrows=10, engine="openpyxl"
    ).iloc[:, 2:93]
    np.testing.assert_array_equal(data.exposure[:, 0], expected)
    assert data.open_age == 90


@pytest.mark.parametrize("country", ["UK", "UK-2025", "SWE", "DNK", "IRL", "BEL"])
def test_hmd_pairs(real_data, country):
    paths = [real_data / f"hmd/{country}.{what}_1x1.txt" for what in ("Deaths", "Exposures")]
    data = pm.read(paths[0], exposure=paths[1], sex="female")
    for values, path in zip((data.deaths, data.exposure), paths, strict=True):
        np.testing.assert_allclose(
            values.ravel(), pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")["Female"]
        )
    assert data.open_age == 110
    for top in range(60, 110):
        for years in (slice(None), slice(-10, None), slice(-1, None)):
            cells = np.s_[:, years, : top + 1]
            assert not exposure_excess(
                data.deaths[cells], data.exposure[cells], data.years[years], data.ages[: top + 1]
            )


def test_hmd_rates(real_data):
    folder = real_data / "hmd"
    for data, rates in (
        (
            pm.read(folder / "UK-2018.Exposures_1x1.txt", rates=folder / "UK-2018.Mx_1x1.txt", sex="male"),
            "UK-2018.Mx_1x1.txt",
        ),
        (
            pm.read(folder / "CAN.Deaths_5x1.txt", rates=folder / "CAN.Mx_5x1.txt", sex="male"),
            "CAN.Mx_5x1.txt",
        ),
    ):
        published = pd.read_csv(folder / rates, sep=r"\s+", skiprows=2, na_values=".")["Male"].to_numpy()
        assert data.observed.mean() > 0.9 and data.open_age == 110
        np.testing.assert_allclose(data.rates[data.observed], published[data.observed.ravel()])


@pytest.mark.parametrize(
    ("name", "options", "sex", "at_birth"),
    [
        ("Belgium_male_2018.txt", {}, "male", 79.22),
        ("UK.mltper_1x1.txt", {"year": 2016}, "male", 79.18),
        ("SWE.bltper_1x1.txt", {"year": 1751}, "total", 38.43),
        ("ons-national-life-tables.xlsx", {"year": 2018, "sex": "female"}, "female", 83.06),
    ],
)
def test_life_tables(real_data, name, options, sex, at_birth):
    table = pm.read_life_table(real_data / "life-tables" / name, **options)
    assert (table.life_expectancy(0), table.sex, table.lx[0]) == (at_birth, sex, 100_000)
