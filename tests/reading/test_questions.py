"""What a file leaves unclear is asked, and what is asked for is done exactly."""

import gzip
import zipfile

import numpy as np
import pytest

import projmort as pm
from projmort import limits
from projmort.errors import DataError, DataWarning, LimitError, ProjmortError, SettingError

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

HEAD = "year,age,deaths,pop\n"
GOOD = HEAD + "2001,60,10,1000\n2001,61,12,1100\n"


def split(column, parts):
    """Five ages, with each part's deaths and exposure as multiples of the age."""
    rows = [
        f"2001,{age},{name},{d * age},{e * age}" for age in range(60, 65) for name, (d, e) in parts.items()
    ]
    return "\n".join([f"year,age,{column},deaths,pop", *rows])


def multiples(data):
    return data.deaths[0, 0, 0] / 60, data.exposure[0, 0, 0] / 60


REFUSED = {
    "": "is empty",
    HEAD: "Found no table",
    "a,b,c\n1,7,3": "Found no table",
    "year,age,deaths\n2001,60,1": "exposure=",
    "year,age,dth_x,lives_x\n2001,60,1,9": "columns=",
    "age,deaths,pop\n60,1,9": "no column of years",
    "year,deaths,pop\n2001,1,9": "no column of ages",
    "year,age,deaths,pop,exposure\n2001,60,1,9,8": "columns={'exposure': 'pop'}",
    "year,age,deaths,deaths,pop\n2001,60,1,2,8": "Rename one",
    "year,age,dimd,qimd,deaths,pop\n2001,60,3,2,1,9": "columns={'group': 'dimd'}",
    "year,age,sex,deaths,pop\n2001,60,0,1,9\n2001,60,1,1,9": "where={'sex': '0'}",
    "year,age,mx,lx,dx,ex\n2001,60,0.1,100,10,9": "read_life_table",
    "year,age,rate,pop\n2001,60,950,1000": "per 100,000",
    "year,age,qx,pop\n2001,60-64,0.1,1000": "age bands",
    "year,age,deaths,initial exposure\n2001,60,11,10": "exceed the initial exposure in year 2001, age 60",
    GOOD + "2001,61,12,1100": "Duplicate cells.*year 2001, age 61.*lines 3; 4",
    GOOD + "2001,62,-1,900": "Negative deaths in year 2001, age 62",
    GOOD + "2001,62,1,1e999": "Infinite",
    GOOD + "2001,62,3,0": "Deaths without exposure in year 2001, age 62",
    GOOD + "2001,62,1O,900": "'1O' on line 4",
    GOOD + "2001,62,1,1,900": "Line 4 .* has 5 fields",
    GOOD + "2001,62,1": "cut short",
    GOOD + '2001,62,1,"9\n2001,63,1,9\n2001,64,1,9': "quotation mark on line 4",
    GOOD + "2001,62.5,1,900": "age '62.5'",
    GOOD + "2001,ninety and over,1,900": "age 'ninety and over'",
    GOOD + "2001,01-Apr,1,900": "bands into dates",
    GOOD + ",62,1,900\n2001,63,1,900": "year ''",
    GOOD + "2001-2003,62,1,900": "single calendar years",
    GOOD + "2001,60-64,22,2100": "60 and 60-64 overlap",
    GOOD + "year,age,pop,deaths\n2002,60,1000,10": "second table",
    HEAD + '2001,60,1.5,"900,5"\n2001,61,1.5,800': "'900,5' on line 2",
    "year;age;deaths;pop\n2001;60;1;12.345": "decimal='.' if it means 12.345",
    '{"year": 2001}': "JSON",
    "<!DOCTYPE html><html>Log in": "login page",
}


@pytest.mark.parametrize("text", REFUSED)
def test_refusals_name_the_cause(write, text):
    with pytest.raises(DataError, match=REFUSED[text]):
        pm.read(write(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sex": "x"}, "sex must be"),
        ({"where": "a=b"}, "where must map"),
        ({"where": {"region": "North"}}, "no column 'region'"),
        ({"where": {"year": 1999}}, "no year '1999'"),
        ({"where": {"year": []}}, "is empty"),
        ({"columns": {"pop": "exposure"}}, "not one of ours"),
        ({"columns": {"group": "area"}}, "columns names 'area'"),
        ({"sheet": "A"}, "no workbook"),
        ({"sum_over": ["age"]}, "cannot be summed"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "encoding must"),
        ({"open_top": 90}, "open_top must"),
    ],
)
def test_bad_settings(write, options, message):
    with pytest.raises(SettingError, match=message):
        pm.read(write(GOOD), **options)


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", "", "a\0b", None, 3):
        with pytest.raises(ProjmortError, match="path"):
            pm.read(path)


def test_two_candidates_are_settled_by_columns(write):
    path = write("year,age,dimd,qimd,deaths,pop,exposure\n2001,60,3,2,1,9,8\n2001,60,4,2,2,7,6")
    columns = {"group": "qimd", "exposure": "Exposure"}
    with pytest.raises(DataError, match="also split by 'dimd'"):
        pm.read(path, columns=columns)
    data = pm.read(path, columns=columns, sum_over=["dimd"])
    assert (data.groups, data.deaths.sum(), data.exposure.sum()) == ((2,), 3, 14)


def test_an_extra_dimension_is_a_question(write):
    path = write(
        split("region", {"North": (1, 100), "South": (2, 300), "West": (4, 700), "Total": (7, 1100)})
    )
    with pytest.raises(DataError, match=r"split by 'region'.*where=.*sum_over=.*columns="):
        pm.read(path)
    assert multiples(pm.read(path, where={"Region": "south"})) == (2, 300)
    assert multiples(pm.read(path, where={"region": ["North", "West"]})) == (5, 800)
    assert multiples(pm.read(path, where={"region": "Total"})) == (7, 1100)
    assert multiples(pm.read(path, where={"region": ["North", "South", "West", "Total"]})) == (7, 1100)
    assert multiples(pm.read(path, sum_over=["region"])) == (7, 1100)
    assert pm.read(path, columns={"group": "region"}).groups == ("North", "South", "West")
    with pytest.raises(SettingError, match="beside its parts"):
        pm.read(path, where={"region": ["North", "Total"]})


@pytest.mark.parametrize("column", ["cause", "reason"])
def test_summing_causes_takes_the_exposure_once(write, column):
    path = write(split(column, {"Cancer": (1, 100), "All other causes": (3, 100), "All causes": (4, 100)}))
    assert multiples(pm.read(path, sum_over=[column])) == (4, 100)


def test_causes_cannot_split_the_exposure(write):
    with pytest.raises(DataError, match="same lives are exposed"):
        pm.read(write(split("cause", {"a": (1, 100), "b": (3, 0)})), sum_over=["cause"])


def test_a_total_under_another_name(write):
    parts = {"1": (1, 100), "2": (2, 300), "England": (3, 400)}
    with pytest.raises(DataError, match="'England' is the sum"):
        pm.read(write(split("area", parts)), sum_over=["area"])
    with pytest.warns(DataWarning, match="'England' is the sum"):
        assert pm.read(write(split("decile", parts))).groups == (1, 2)


def test_a_sum_hides_neither_a_missing_nor_a_negative_part(write):
    text = "year,age,area,deaths,pop\n2001,60,a,5,10\n2001,60,b,{},20\n2001,61,a,1,10\n2001,61,b,2,20"
    np.testing.assert_array_equal(pm.read(write(text.format("*")), sum_over=["area"]).deaths, [[[np.nan, 3]]])
    with pytest.raises(DataError, match="Negative deaths"):
        pm.read(write(text.format(-1)), sum_over=["area"])


def test_lists_of_groups_and_ages_select(write):
    path = write(split("decile", {10: (1, 100), 2: (2, 300), 1: (4, 700)}))
    data = pm.read(path, where={"decile": [10, 2], "age": range(62, 70)})
    assert (data.groups, data.ages.tolist()) == ((2, 10), [62, 63, 64])


def test_spellings_of_one_group_are_merged(write):
    data = pm.read(
        write("year,age,group,deaths,pop\n2001,60,North,1,9\n2001,61,NORTH ,1,9\n2001,62,North,1,9")
    )
    assert data.groups == ("North",)


def hmd(what, place="Utopia", basis="period"):
    return f"{place}, {what} ({basis} 1x1)\n\nYear Age Female Male Total\n2001 0 1.00 2.00 3.00\n"


@pytest.mark.parametrize(
    ("deaths", "exposure", "message"),
    [
        (hmd("Exposure to risk"), hmd("Deaths"), "given for the exposure, but holds deaths"),
        (hmd("Deaths"), hmd("Death rates"), "holds rates"),
        (hmd("Deaths"), hmd("Exposure to risk", "Erewhon"), "Utopia and the other for Erewhon"),
        (hmd("Death rates", basis="cohort"), hmd("Exposure to risk", basis="cohort"), "year of birth"),
        ("year,0,1\n2001,1,2", "year,0,1\n2002,9,9", "years in common"),
        ("year,0-4,5-9\n2001,1,2", "year,0-2,3-7\n2001,9,9", "same ages or bands"),
        ("year,60,65,70\n2001,1,2,3", "year,60,61,65,70\n2001,9,9,9,9", "go up in steps"),
        ("year,imd,0,1\n2001,1,1,2", "year,imd,0,1\n2001,1,9,9\n2001,2,9,9", "Label them alike"),
        ("year,0,1\n2001,0.01,0.02", "year,0,1\n2001,9000,9000", "look like rates"),
        ("year,,1,2\n2001,1,2,3", "year,0,1\n2001,9,9", "heading ''"),
        ("Population\nyear,0,1\n2001,9,9", "Deaths\nyear,0,1\n2001,1,2", "deaths first"),
        ("year,0,1,2,3x\n2001,1,2,3,4", "year,0,1\n2001,9,9", "heading '3x'"),
        ("year,<1,01-Apr,5-9\n2001,1,2,3", "year,0,1\n2001,9,9", "bands into dates"),
        ("Deaths of females\nyear,0,1\n2001,1,2", "year,0,1\n2001,9,9", "of sex 'female'"),
    ],
)
def test_files_that_do_not_pair(write, deaths, exposure, message):
    with pytest.raises(DataError, match=message):
        pm.read(write(deaths, "a.txt"), exposure=write(exposure, "b.txt"), sex="male")


def test_deaths_of_a_part_never_meet_the_exposure_of_the_whole(write):
    deaths = write("year,area,0,1\n2001,a,1,2\n2001,b,3,4")
    with pytest.raises(DataError, match="not be of the same lives"):
        pm.read(deaths, exposure=write("year,0,1\n2001,9,9", "b.csv"), where={"area": "a"})
    with pytest.raises(DataError, match="not be of the same lives"):
        pm.read(deaths, exposure=write("year,area,0,1\n2001,a,9,9", "b.csv"), sum_over=["area"])


def test_doubtful_separators_are_settled_by_the_figures_or_the_caller(write):
    text = "year;age;deaths;pop\n2001;60;{};12.345"
    assert pm.read(write(text.format(150))).exposure.sum() == 12345
    assert pm.read(write(text.format(1)), decimal=",").exposure.sum() == 12345
    assert pm.read(write(text.format(1)), decimal=".").exposure.sum() == 12.345


@pytest.mark.parametrize("limit", ["FILE_BYTES", "FIELDS", "COLUMNS", "CELLS"])
def test_limits(write, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(LimitError, match="above the limit"):
        pm.read(write(GOOD))


def test_packed_files_are_measured_before_they_are_unpacked(write, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100_000)
    book = write({"A": [["year"]]})
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    for path in (book, write(gzip.compress(b"1," * 100_000))):
        with pytest.raises(LimitError, match="unpacked size"):
            pm.read(path)


def test_a_small_file_cannot_ask_for_a_huge_grid(write):
    rows = "".join(f"{1600 + n % 800},{n % 100},g{n},1,9\n" for n in range(1000))
    with pytest.raises(LimitError, match="number of cells"):
        pm.read(write("year,age,group,deaths,pop\n" + rows))
    with pytest.raises(LimitError, match="number of fields"):
        pm.read(write(GOOD + "1" + "," * 10_000 + "\n" + "1,1\n" * 10_000))


def test_numbers_beside_the_ages_are_not_lost_quietly(write):
    with pytest.warns(DataWarning, match="'Infants' stands beside the ages"):
        pm.read(write("year,Infants,1,2\n2001,5,1,2"), exposure=write("year,1,2\n2001,9,9", "b.csv"))
