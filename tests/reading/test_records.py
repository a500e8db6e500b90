import datetime as dt

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.data import calendar
from projmort.io.reading.records import plain, read_records
from projmort.io.reading.records.columns import Naming
from projmort.io.reading.records.dates import one_date

pytestmark = pytest.mark.filterwarnings("error::projmort.DataWarning")

PEOPLE = pd.DataFrame(
    {
        "sex": ["female", "male", "male", "female"],
        "date_of_birth": pd.to_datetime(["1940-02-29", "1935-12-31", "1951-03-04", "1929-07-15"]),
        "entry_date": pd.to_datetime(["2005-03-01", "1999-01-20", "2016-04-03", "2001-11-11"]),
        "exit_date": pd.to_datetime([None, "2017-05-06", None, "2018-12-25"]),
        "died": [0.0, 1.0, 0.0, 0.0],
        "amount": [1234.5, 800.0, 15000.25, 999.0],
        "region": ["Süd", "Nord", "Süd", "Nord"],
    }
)
DATES = ["date_of_birth", "entry_date", "exit_date"]


def assert_same(found):
    for name in PEOPLE:
        assert found[name].astype(object).dropna().tolist() == PEOPLE[name].astype(object).dropna().tolist()
        assert found[name].isna().tolist() == PEOPLE[name].isna().tolist()


def written(tmp_path, text):
    path = tmp_path / "people.csv"
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "spelling",
    [
        *["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%d-%b-%Y", "%d%b%Y", "%B %d, %Y"],
        *["%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%y-%m-%d", "%Y%m%d", "%d%m%Y", "%A, %d %B %Y"],
        *["%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM", "%d%b%Y:00:00:00", "%Y-%m-%d 00:00:00+01:00"],
    ],
)
def test_dates_in_any_spelling(tmp_path, spelling):
    assert_same(read_records(written(tmp_path, PEOPLE.to_csv(index=False, date_format=spelling))))
    assert_same(read_records(PEOPLE.assign(**{name: PEOPLE[name].dt.strftime(spelling) for name in DATES})))


@pytest.mark.parametrize(
    "convert",
    [
        lambda dates: (dates - pd.Timestamp("1899-12-30")).dt.days,
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(float),
        lambda dates: dates.dt.strftime("%Y-%m-%d").fillna("9999-12-31"),
        lambda dates: dates.dt.strftime("%d/%m/%Y").fillna("NULL").astype("category"),
    ],
)
def test_dates_as_programs_store_them(convert):
    assert_same(read_records(PEOPLE.assign(**{name: convert(PEOPLE[name]) for name in DATES})))


def test_month_names_in_other_languages():
    given = ["1er février 1950", "3. März 1951", "22nd of August 1952", "4 Sept. 1953"]
    found = read_records(pd.DataFrame({"dob": given}))["date_of_birth"]
    assert found.dt.strftime("%F").tolist() == ["1950-02-01", "1951-03-03", "1952-08-22", "1953-09-04"]


def test_decimal_years_stay_exact(tmp_path):
    found = read_records(written(tmp_path, "dob;entry\n1940,255;1998,9171\n1939,5;2003\n"))
    assert found.to_numpy().tolist() == [[1940.255, 1998.9171], [1939.5, 2003.0]]


def test_an_ambiguous_order_names_the_option_and_no_date():
    frame = pd.DataFrame({"date_of_birth": ["01/02/1950", "03/04/1951"]})
    with pytest.raises(pm.ProjmortError, match=r"rows 0, 1.*date_order='dmy'.*date_order='mdy'") as caught:
        read_records(frame)
    assert "195" not in str(caught.value)
    assert read_records(frame, date_order="dmy")["date_of_birth"].dt.month.tolist() == [2, 4]
    assert read_records(frame, date_order="mdy")["date_of_birth"].dt.month.tolist() == [1, 3]


@pytest.mark.parametrize("bad", ["31/02/1950", "02/13/1950", "unknown", "Mar 1950", "1950", "150350", "-4"])
def test_a_bad_date_is_named_by_its_line_alone(tmp_path, bad):
    path = written(tmp_path, f"Title\n\ndob,amount\n25/01/1950,1\n26/01/1950,1\n{bad},2\n")
    with pytest.raises(pm.ProjmortError, match="date_of_birth is no date on line 6") as caught:
        read_records(path)
    assert bad not in str(caught.value)


def test_dates_that_a_spreadsheet_half_converted_are_refused():
    mixed = [dt.date(1950, month, 3) for month in range(1, 7)] + [f"2{day}/03/1950" for day in range(6)]
    with pytest.raises(pm.ProjmortError, match="swaps day and month"):
        read_records(pd.DataFrame({"dob": mixed}))


def test_a_two_digit_year_of_birth_makes_an_adult():
    frame = pd.DataFrame({"dob": ["25-Jan-13", "25-Jan-22", "25-Jan-95"], "entry": ["2015-06-01"] * 3})
    with pytest.warns(pm.DataWarning, match="row 0, which was read as that of someone over 100"):
        assert read_records(frame)["date_of_birth"].dt.year.tolist() == [1913, 1922, 1995]


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig"},
        {"sep": "\t", "encoding": "utf-16"},
        {"sep": "|"},
    ],
)
def test_separators_and_encodings(tmp_path, options):
    PEOPLE.to_csv(tmp_path / "people.csv", index=False, **options)
    assert_same(read_records(tmp_path / "people.csv"))


def test_a_workbook_with_notes_and_parquet(tmp_path):
    with pd.ExcelWriter(tmp_path / "people.xlsx") as book:
        pd.DataFrame({"Notes": ["An extract"]}).to_excel(book, sheet_name="Notes")
        PEOPLE.to_excel(book, sheet_name="Lives", startrow=3, startcol=1)
    assert_same(found := read_records(tmp_path / "people.xlsx"))
    assert found.index.tolist() == [5, 6, 7, 8]
    PEOPLE.to_parquet(tmp_path / "people.parquet")
    assert_same(read_records(tmp_path / "people.parquet"))


def test_several_sheets_of_people_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "people.xlsx") as book:
        PEOPLE.to_excel(book, sheet_name="Now")
        PEOPLE[:2].to_excel(book, sheet_name="Before")
    with pytest.raises(pm.ProjmortError, match="sheet='Now'"):
        read_records(tmp_path / "people.xlsx")
    assert_same(read_records(tmp_path / "people.xlsx", sheet="now"))


def test_an_administrators_extract(tmp_path):
    text = (
        "Members, by sex and amount\n\nMember No,GENDER,Date of Birth,Pension (£ pa),Escalation,Frequency,Area\n"
        'A1,F,25/01/1950,"£1,200.50",3%,Monthly,North\n,,,,,,\nA2,m,01/02/1951,900,,4,NORTH\n'
        'A3,M,01/02/1951,1,0,1,North\nTotal,,,"£2,101.50",,,\nSource: the payroll\n'
    )
    with pytest.warns(pm.DataWarning, match="lines 8, 9 held a heading, a total or a note"):
        found = read_records(written(tmp_path, text))
    assert found.loc[4].tolist() == ["A1", "female", pd.Timestamp("1950-01-25"), 1200.5, 0.03, 12, "North"]
    assert found["Area"].tolist() == ["North"] * 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dob,amount\n1950-01-01,1,200\n", "fields on line 2 do not match"),
        ("dob,amount\n1950-01-01,lots\n", "amount is no number on line 2"),
        ("dob,sex\n1950-01-01,U\n", "neither female nor male on line 2"),
        ("dob,died\n1950-01-01,2\n", "death_labels="),
        ("dob,born\n1950-01-01,1950-01-01\n", "could each be the date_of_birth"),
        ("1950-01-01,2010-01-01,died\n", "no header row"),
        ("dob,amount\n", "no rows"),
        ("dob,Pension (per month)\n1950-01-01,1\n", "amounts are yearly"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(pm.ProjmortError, match=cause) as caught:
        read_records(written(tmp_path, text))
    assert "1950" not in str(caught.value)


def test_columns_and_death_labels_are_the_callers_to_name():
    frame = pd.DataFrame({"Status": ["Active", "D", "Lapsed"], "amount": 1, "Pay": [4, 5, 6]})
    found = read_records(frame, columns={"died": "status", "amount": "pay"}, death_labels=["d"])
    assert found[["died", "amount"]].to_numpy().tolist() == [[0, 4], [1, 5], [0, 6]]
    assert list(frame) == ["Status", "amount", "Pay"]


def test_one_date():
    assert (
        one_date("end", 2019, last_day=True) == one_date("end", "31 Dec 2019") == pd.Timestamp("2019-12-31")
    )
    assert one_date("end", 2019.5) == 2019.5
    for bad in ("01/02/2019", None, [2019], "soon"):
        with pytest.raises(pm.ProjmortError, match="end must be an unambiguous date"):
            one_date("end", bad)


def test_exact_ages_against_counting_days():
    def birthday(born, year):
        return dt.date(year, born.month, 1) + dt.timedelta(born.day - 1)

    births = pd.Series(pd.date_range("1951-12-25", "1953-03-05"))
    for day in [dt.date(2020, 2, 29), dt.date(2021, 2, 28), dt.date(2021, 3, 1), dt.date(2019, 12, 31)]:
        expected = []
        for born in births:
            year = day.year - (day < birthday(born, day.year))
            last, following = birthday(born, year), birthday(born, year + 1)
            expected.append(year - born.year + (day - last) / (following - last))
        np.testing.assert_allclose(calendar.exact_ages(births, pd.Timestamp(day)), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("change", "quick"),
    [
        (lambda text: text, True),
        (
            lambda text: (
                "\ufeffAn extract\r\n\r\n" + text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
            ),
            True,
        ),
        (lambda text: text.replace("\n2900,", "\n\n2900,"), False),
        (lambda text: text.replace("\n2900,", "\n,,,,,,,\n2900,"), False),
        (lambda text: text.replace("\n2900,", "\n2900 ,"), False),
    ],
)
def test_the_short_cut_for_large_files_changes_nothing(tmp_path, change, quick):
    path = tmp_path / "people.csv"
    path.write_bytes(
        change(pm.datasets.synthetic_records(3000).to_csv(index=False, lineterminator="\n")).encode()
    )
    assert (plain.sheet(path.name, path.read_bytes(), Naming(None).header) is not None) == quick
    pd.testing.assert_frame_equal(read_records(path), read_records(path, encoding="utf-8"))


def test_units_and_a_full_row_of_totals_are_not_members(tmp_path):
    text = "id,age,amount,term\n,years,GBP,years\n1,60,100,5\n2,70,200,5\nTotal,130,300,10\n```\n"
    with pytest.warns(pm.DataWarning, match="lines 2, 5, 6 held a heading"):
        assert read_records(written(tmp_path, text))["amount"].tolist() == [100, 200]
    with pytest.raises(pm.ProjmortError, match="no number on line 2"):
        read_records(written(tmp_path, text.replace("GBP", "per month")))
