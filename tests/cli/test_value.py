import pandas as pd
import pytest

import projmort as pm

LINE = "value members.csv --basis rates.projmort --interest 0.03 --date 2020-04-06 --out out"


@pytest.fixture(scope="module")
def projection():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(45, 90), groups=["2", "9"])
    return pm.simulate(pm.fit(data, "lee-carter"), horizon=5, paths=20, seed=1)


@pytest.fixture
def members(projection, tmp_path):
    members = pm.datasets.synthetic_members(200)
    members = members[members["group"].isin(["2", "9"])].reset_index(drop=True)
    members["section"] = ["=chair", *["<b>staff</b>", "works"] * len(members)][: len(members)]
    members.to_csv(tmp_path / "members.csv", index=False)
    pm.save(projection, tmp_path / "rates.projmort")
    return members


def sheets(folder):
    return pd.read_excel(folder / "out" / "value.xlsx", sheet_name=None, engine="openpyxl")


def test_the_files_give_the_librarys_value_and_no_members_row(projmort, projection, members, tmp_path):
    ended = projmort(LINE + " --by Section,id --lifetimes simulated --level-error 0.03")
    assert ended.status == 0, ended.err
    options = {"date": "2020-04-06", "lifetimes": "simulated", "level_error": 0.03, "by": ["section", "id"]}
    value, book = projection.portfolio(members, interest=0.03, **options), sheets(tmp_path)
    assert book["Total"]["mean"].item() == pytest.approx(value.mean()) and f"{value.mean():,.0f}" in ended.out
    assert book["Cash flows"]["mean"].tolist() == pytest.approx(value.cash_flows().tolist())
    assert book["Variance"]["source"].tolist() == ["trend", "level", "luck"]
    for name in ("By section", "By id", "By sex"):
        assert book[name]["members"].min() >= 5 and book[name]["mean"].sum() == pytest.approx(value.mean())
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;staff" in page or "works" in page
    written = page + "".join(sheet.to_csv() for sheet in book.values())
    assert "<b>staff" not in page and "=chair" not in written
    assert not any(str(day.date()) in written for day in members["date_of_birth"])


def test_a_file_saved_another_way_gives_the_same_value(projmort, projection, members, tmp_path):
    expected = projection.portfolio(members, interest=0.03, date="2020-04-06").mean()
    other = members.rename(columns={"date_of_birth": "DOB", "sex": "Gender"}).rename(columns=str.upper)
    text = other.assign(FREQUENCY="Monthly").to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    (tmp_path / "members.csv").write_text(f"Membership extract\n\n{text}\n\n", encoding="utf-16")
    assert projmort(LINE).status == 0
    assert sheets(tmp_path)["Total"]["mean"].item() == pytest.approx(expected)


def test_the_advice_for_young_members_can_be_followed(projmort, members, tmp_path):
    members.loc[2, "date_of_birth"] = pd.Timestamp("1988-08-17")
    members.to_csv(tmp_path / "members.csv", index=False)
    ended = projmort(LINE)
    assert ended.status == 1 and "line 4" in ended.err and "1988" not in ended.err
    assert "--young-ages constant" in ended.err and not (tmp_path / "out").exists()
    assert projmort(LINE + " --young-ages constant").status == 0


def test_a_basis_with_an_experience_model_and_spot_rates(projmort, projection, members, tmp_path):
    records = pm.datasets.synthetic_records(3000)
    study = pm.experience.study(records[records["group"].isin(["2", "9"])], start=2012, end=2019)
    basis = projection.basis()
    pm.save(basis, tmp_path / "rates.projmort")
    pm.save(model := study.fit(basis, "C(sex) + log(amount)"), tmp_path / "model.projmort")
    ended = projmort(LINE.replace("0.03", "1=0.04,30=0.02") + " --experience model.projmort --level-error 0")
    assert ended.status == 0 and "no interval" in ended.out
    members["multiplier"] = model.multipliers(members)
    expected = basis.portfolio(members, interest={1: 0.04, 30: 0.02}, date="2020-04-06").mean()
    assert sheets(tmp_path)["Total"]["mean"].item() == pytest.approx(expected)
    with pytest.warns(pm.DataWarning, match="already adjusted"):
        model.basis().portfolio(members, interest=0.03)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("value --out out", "--demo"),
        ("value members.csv --out out", "--basis"),
        (LINE + " --interest 3", "0.03 for 3%"),
        (LINE + " --interest 1=0.03,1=0.04", "one for each term"),
        (LINE + " --frequency 4", "both an argument and a column"),
        (LINE + " --experience rates.projmort", "model.projmort"),
        (LINE + " --by region", "no column region"),
    ],
)
def test_bad_flags_are_refused(projmort, members, line, words):
    ended = projmort(line)
    assert ended.status == 1 and words in ended.err
