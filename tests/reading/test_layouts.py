"""One small table, written in every layout."""

import gzip

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

DEATHS = [[10, 12], [9, 0]]
EXPOSURE = [[1000, 1500.5], [2000, 1250]]
CELLS = [(2001, 60, 10, 1000), (2001, 61, 12, 1500.5), (2002, 60, 9, 2000), (2002, 61, 0, 1250)]


def long(header="year,age,deaths,exposure", row="{y},{a},{d},{e}"):
    lines = [row.format(y=y, a=a, d=d, e=e, m=d / e, i=e + d / 2, q=d / (e + d / 2)) for y, a, d, e in CELLS]
    return "\n".join([header, *lines]) + "\n"


def assert_table(data):
    assert (data.years.tolist(), data.ages.tolist(), data.open_age) == ([2001, 2002], [60, 61], None)
    np.testing.assert_allclose(data.deaths, [DEATHS], rtol=1e-12)
    np.testing.assert_allclose(data.exposure, [EXPOSURE], rtol=1e-12)


ONE_FILE = {
    "plain": long(),
    "usual names": long(" Calendar Year ,AGE (years),Number of deaths,pop_size"),
    "reordered": long("Exposure,Dx,x,Period", "{e},{d},{a},{y}"),
    "index and notes": long(",year,age,deaths,exposure,note", "{d},{y},{a},{d},{e},checked {d}"),
    "rates and exposure": long("year,age,mx,population", "{y},{a},{m},{e}"),
    "all three": long("year,age,deaths,pop,rate", "{y},{a},{d},{e},Inf"),
    "initial": long("year,age,deaths,Initial exposure", "{y},{a},{d},{i}"),
    "initial and q": long("year,age,qx,initial_exposure", "{y},{a},{q},{i}"),
    "initial and m": long("year,age,mx,initial_exposure", "{y},{a},{m},{i}"),
    "central and q": long("year,age,qx,exposure", "{y},{a},{q},{e}"),
    "per 100,000": 'year,age,"Deaths per 100,000",pop\n2001,60,1000,1000\n'
    f"2001,61,{12e5 / 1500.5},1500.5\n2002,60,450,2000\n2002,61,0,1250",
    "thousands": "year,age,deaths,Population (thousands)\n2001,60,10,1\n2001,61,12,1.5005\n"
    "2002,60,9,2\n2002,61,0,1.25",
    "units row": "year,age,deaths,pop\n,,number,thousands\n2001,60,10,1\n2001,61,12,1.5005\n"
    "2002,60,9,2\n2002,61,0,1.25",
    "scientific": long(row="{y:.3E},{a:.1E},{d:E},{e:E}"),
    "full width": long().replace("0", "\uff10"),
    "measure column": long("year,age,measure,value", "{y},{a},Deaths,{d}\n{y},{a},Population,{e}"),
    "measure column, wide": "type,year,60,61\ndeaths,2001,10,12\nDEATHS,2002,9,0\n"
    "exposure,2001,1000,1500.5\nexposure,2002,2000,1250",
    "blocks": "Deaths\nage,2001,2002\n60,10,9\n61,12,0\n\n"
    "Population\nage,2001,2002\n60,1000,2000\n61,1500.5,1250",
    "years in names": "age,deaths_2001,deaths_2002,Pop (2001),Pop (2002)\n"
    "60,10,9,1000,2000\n61,12,0,1500.5,1250",
    "years above measures": ",2001,,2002,\nage,deaths,pop,deaths,pop\n60,10,1000,9,2000\n61,12,1500.5,0,1250",
    "measures above years": "age,Deaths,,Exposure,\n,2001,2002,2001,2002\n"
    "60,10,9,1000,2000\n61,12,0,1500.5,1250",
    "year once per block": "year,age,deaths,pop\n2001,60,10,1000\n,61,12,1500.5\n2002,60,9,2000\n,61,0,1250",
    "title and footnotes": 'Deaths by year, age, and area\n# a "comment\n\n'
    + long()
    + "\nSource: ONS, 2020\n1. Figures for 2002 are provisional, see note 4, 2020",
    "title in words": "Deaths by year and age\n" + long().replace(",", "  "),
    "header repeated": long(row="{y},{a},{d},{e}\nyear,age,deaths,exposure"),
    "totals": long() + "2001,All ages,22,2500.5\nTotal,60,19,3000\nTotal,,31,5750.5\n,,31,5750.5",
    "declared separator": "sep=|\n" + long().replace(",", "|"),
    "semicolons": long().replace(",", ";").replace(".", ","),
    "German": "Jahr;Alter;Gestorbene;Bevölkerung\n2001;60;10;1.000\n2001;61;12;1.500,5\n"
    "2002;60;9;2.000\n2002;61;0;1.250",
    "spaced thousands": long().replace(",1000", ",1\u00a0000").replace(",2000", ",2'000"),
    "quoted thousands": long(row='{y},{a},{d},"{e:,}"'),
    "padded": long(" year , age , deaths , exposure ", " {y} , {a} , {d} , {e} ,,\n,,,"),
    "stored as floats": long(row="{y}.0,{a}.0,{d}.0,{e:E}"),
    "aligned with words": long("year   age   number of deaths   person years", "{y}   {a}    {d}   {e}"),
}


@pytest.mark.parametrize("name", ONE_FILE)
def test_one_file(write, name):
    assert_table(pm.read(write(ONE_FILE[name])))


BY_SEX = {
    "rows": long("year,age,sex,deaths,pop", "{y},{a},Men,{d},{e}\n{y},{a},Women,1,100"),
    "codes": long("year,age,gender,deaths,pop", "{y},{a},1,{d},{e}\n{y},{a},2,1,100"),
    "code and label": long("year,age,sex,sex_name,deaths,pop", "{y},{a},1,M,{d},{e}\n{y},{a},2,F,1,100"),
    "in names": long("year,age,deaths_f,Deaths (male),female_pop,MalePop", "{y},{a},1,{d},100,{e}"),
    "above": long(",,Females,,Males,\nyear,age,deaths,pop,deaths,pop", "{y},{a},1,100,{d},{e}"),
    "below": long("Year,Age,Deaths,,Population,\n,,Male,Female,Male,Female", "{y},{a},{d},1,{e},100"),
    "captions": "Males\n" + long() + "Females\n" + long(row="{y},{a},1,100"),
}


@pytest.mark.parametrize("name", BY_SEX)
def test_sexes(write, name):
    path = write(BY_SEX[name])
    assert_table(pm.read(path, sex="male"))
    assert pm.read(path, sex="female").deaths.sum() == 4
    total = pm.read(path, sex="total")
    assert (total.sex, total.deaths.sum(), total.exposure.sum()) == ("total", 35, 6150.5)
    with pytest.raises(pm.errors.DataError, match="Choose one: sex="):
        pm.read(path)


def test_sex_codes_are_announced(write):
    with pytest.warns(DataWarning, match="1 for male and 2 for female"):
        pm.read(write(BY_SEX["codes"]), sex="male")


def test_a_total_sex_is_used_and_not_added(write):
    path = write(long("year,age,sex,deaths,pop", "{y},{a},Persons,{d},{e}\n{y},{a},m,1,9\n{y},{a},f,1,9"))
    assert_table(pm.read(path, sex="total"))
    assert pm.read(path, sum_over=["sex"]).deaths.sum() == 8


DEATHS_FILES = {
    "long": long("year,age,deaths", "{y},{a},{d}"),
    "count": long("year,age,count", "{y},{a},{d}"),
    "ages across": "year,60,61,Total\n2001,10,12,22\n2002,9,0,9",
    "prefixed ages": "year,X60,age_61\n2001,10,12\n2002,9,0",
    "years across": "age,2002,2001\n61,0,12\n60,9,10\nAll ages,9,22",
    "matrix": '"","2001","2002"\n"60",10,9\n"61",12,0',
    "transposed matrix": ",60,61\n2001,10,12\n2002,9,0",
    "more years": "age,2000,2001,2002\n60,1,10,9\n61,1,12,0",
    "untitled HMD": long("  Year  Age  Female  Male  Total", "  {y}  {a}  .  {d}  ."),
    "HMD": long(
        "Utopia, Deaths (period 1x1), \tLast modified: 01 Jan 2020\n\n Year Age Female Male Total",
        " {y}+ {a} 1.00 {d} 99",
    ),
}


@pytest.mark.parametrize("name", DEATHS_FILES)
def test_two_files(write, name):
    lives = write("year,60,61\n2001,1000,1500.5\n2002,2000,1250", "b.txt")
    assert_table(pm.read(write(DEATHS_FILES[name], "a.txt"), exposure=lives, sex="male"))


def test_deaths_and_rates_leave_cells_without_deaths_empty(write):
    with pytest.warns(DataWarning, match="overstates mortality"):
        data = pm.read(write(DEATHS_FILES["long"]), rates=write(long("year,age,n", "{y},{a},{m}"), "b.csv"))
    np.testing.assert_allclose(data.exposure[0], [[1000, 1500.5], [2000, np.nan]])


def test_unnamed_exposures_with_rates(write):
    lives, rates = (write(long("year,age,n", "{y},{a},{" + v + "}"), v + ".csv") for v in "em")
    with pytest.warns(DataWarning, match="read as deaths"):
        pm.read(lives, rates=rates)
    assert_table(pm.read(lives, exposure=lives, rates=rates))


def test_the_year_of_a_change_of_territory(write):
    text = long(row="{y}+,{a},{d},{e}") + "2002-,60,5,700\n2002-,61,5,700"
    with pytest.warns(DataWarning, match="territory"):
        assert_table(pm.read(write(text)))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(write, encoding, ending):
    text = long("year,age,group,deaths,pop", "{y},{a},Défavorisé,{d},{e}").replace("\n", ending)
    data = pm.read(write(text.encode(encoding)))
    assert_table(data)
    assert data.groups == ("Défavorisé",)


def test_a_named_encoding_and_gzip(write):
    text = long("year,age,group,deaths,pop", "{y},{a},Łódź,{d},{e}")
    assert pm.read(write(gzip.compress(text.encode("cp1250"))), encoding="cp1250").groups == ("Łódź",)


def test_a_stray_byte_does_not_spoil_utf8(write):
    text = long("year,age,group,deaths,pop", "{y},{a},Défavorisé,{d},{e}")
    assert pm.read(write(b"Title \x96\n" + text.encode())).groups == ("Défavorisé",)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(CELLS, columns=["year", "age", "deaths", "exposure"]).assign(sex="male")
    frame.set_index(["year", "age"]).to_parquet(tmp_path / "data.parquet")
    assert_table(pm.read(tmp_path / "data.parquet"))


WIDE_DEATHS = [["Year", 60, 61], [2001, 10, 12], [2002, 9, 0]]
WIDE_LIVES = [["Year", 60, 61], [2001, 1000, 1500.5], [2002, 2000, 1250]]
HEADER = ["year", "age", "deaths", "pop"]


def test_sheets_are_told_apart_by_name_or_title(write):
    notes = [["Notes"], ["Deaths are by year of registration"]]
    assert_table(pm.read(write({"Notes": notes, "Population": WIDE_LIVES, "Deaths": WIDE_DEATHS})))
    assert_table(
        pm.read(write({"1": [["Mid-year population"], *WIDE_LIVES], "2": [["Deaths"], *WIDE_DEATHS]}))
    )
    path = write({"Deaths": WIDE_DEATHS, "Exposures": WIDE_LIVES})
    assert_table(pm.read(path, exposure=path))


def test_sheets_named_by_the_caller(write):
    path = write({"A": WIDE_LIVES, "B": WIDE_DEATHS})
    assert_table(pm.read(path, sheet={"deaths": "B", "exposure": 0}))
    assert_table(pm.read(write(DEATHS_FILES["long"]), exposure=path, sheet="A"))
    with pytest.raises(pm.errors.DataError, match="sheet="):
        pm.read(path)


def test_a_sheet_for_each_sex_or_year(write):
    assert_table(pm.read(write({"Males": [HEADER, *CELLS], "Females": [HEADER, CELLS[0]]}), sex="male"))
    by_year = {str(year): [HEADER[1:], *(c[1:] for c in CELLS if c[0] == year)] for year in (2001, 2002)}
    assert_table(pm.read(write(by_year)))


def test_a_workbook_in_the_manner_of_the_ons(write):
    rows = [
        [],
        ["Mid-year population estimates by IMD 2019 decile, 20201,2"],
        [None, "Deprivation Decile (IMD 2019)", 0, 1, "2+"],
        ["Males", 1, 100, 110, 900],
        [None, 2, 200, 210, 1.234],
        [],
        ["Females", 1, 300, 310, 700],
        [None, 2, 400, 410, 1.234],
        ["1 Based on boundaries of 2021."],
        [2, "Figures may not add up"],
    ]
    deaths = write("year,sex,decile,0,1,2\n2020,F,1,1,2,3\n2020,F,2,4,5,0")
    data = pm.read(deaths, exposure=write({"Notes": [["Read me"]], "Table 1": rows}), sex="female")
    assert (data.groups, data.years.tolist(), data.open_age) == ((1, 2), [2020], 2)
    assert data.exposure[:, 0].tolist() == [[300, 310, 700], [400, 410, 1.234]]


def test_groups_across(write):
    deaths, lives = (
        write(f"year,age,Decile 1,Decile 2,Decile 10\n2001,60,{row}", name)
        for row, name in (("3,2,1", "a.csv"), ("30,40,50", "b.csv"))
    )
    data = pm.read(deaths, exposure=lives)
    assert data.groups == ("Decile 1", "Decile 2", "Decile 10")
    assert data.exposure.ravel().tolist() == [30, 40, 50]


@pytest.mark.parametrize(
    "bands",
    [
        ["<1", "01-04", "05-09", "10+"],
        ["Under 1", "1 to 4", "Aged 5\u20139 years", "10 and over"],
        ["Y_LT1", "Y1-4", "Y5-9", "Y_GE10"],
        ["0", '="1-4"', "'5-9", ">=10"],
    ],
)
def test_bands(write, bands):
    data = pm.read(write("year,age group,deaths,pop\n" + "".join(f"2001,{band},1,100\n" for band in bands)))
    assert (data.ages.tolist(), data.widths.tolist()) == ([0, 1, 5, 10], [1, 4, 5, np.inf])
    assert data.banded and data.open_age == 10


def test_finer_ages_are_summed_to_the_other_file(write):
    deaths = write("year,0-1,2-3,4+\n2001,1,2,3")
    with pytest.warns(DataWarning, match="summed to the wider"):
        data = pm.read(deaths, exposure=write("year,0,1,2,3,4,5+\n2001,10,20,30,40,50,60", "b.csv"))
    assert data.exposure.ravel().tolist() == [30, 70, 110]


def test_missing_and_suppressed_values(write):
    with pytest.warns(DataWarning, match="Suppressed values: 2 "):
        data = pm.read(write("year,age,deaths,pop\n2001,60,[c],9\n2001,61,<5,9\n2001,62,.,NA\n2001,63,0,9"))
    assert data.observed.ravel().tolist() == [False, False, False, True]
    assert "suppressed values" in [finding.kind for finding in data.check().warnings]


def test_a_title_that_says_synthetic_is_believed(write):
    assert pm.read(write("# Synthetic data\n" + long())).synthetic
    assert not pm.read(write(long())).synthetic
