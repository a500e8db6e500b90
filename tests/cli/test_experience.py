import pandas as pd
import pytest

import projmort as pm
from projmort.data.synthetic_scheme import synthetic_records

WINDOW = "--start 2012-01-01 --end 2019-12-31"


@pytest.fixture
def records(tmp_path):
    lives = synthetic_records(1500)
    lives = lives.assign(id=[f"NI{each:06}X" for each in lives["id"]], site=["=<b>A", "B", None] * 500)
    lives.to_csv(tmp_path / "records.csv", index=False, date_format="%d/%m/%Y")
    return lives


@pytest.fixture
def basis(tmp_path):
    tables = {
        sex: pm.LifeTable.from_data(pm.datasets.synthetic_deciles(sex).total()).close()
        for sex in ("female", "male")
    }
    pm.save(made := pm.bases.from_table(tables), tmp_path / "standard.projmort")
    return made


def test_the_files_agree_with_the_library_and_hold_no_member(projmort, records, basis, tmp_path):
    ended = projmort(f"experience records.csv {WINDOW} --basis standard.projmort --by site --out out")
    assert ended.status == 0, ended.err
    study = pm.experience.study(records, start=2012, end=2019)
    sheets = pd.read_excel(tmp_path / "out/experience.xlsx", sheet_name=None, engine="calamine")
    by_amount = study.actual_to_expected(basis, by="sex", weights="amount")
    assert sheets["By sex"]["amount_ratio"].tolist() == pytest.approx(by_amount["ratio"].tolist())
    assert sheets["By factor 6"]["site"].tolist() == ["=<b>A", "B", "unknown"]
    adjusted = study.fit(basis, "C(sex) + log(amount)").basis(weights="amount")
    pd.testing.assert_frame_equal(
        pm.load(tmp_path / "out/adjusted_basis.projmort").base_table(), adjusted.base_table()
    )
    assert pm.read(tmp_path / "out/exposure.csv", sex="male").deaths.size
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.count("data:image/png") == 3
    assert "<b>A" not in page
    text = page + ended.out + ended.err + "".join(sheet.to_csv() for sheet in sheets.values())
    first = records.iloc[0]
    for private in (
        first["id"],
        f"{first['date_of_birth']:%Y-%m-%d}",
        f"{first['date_of_birth']:%d/%m/%Y}",
        f"{first['amount']:.2f},",
    ):
        assert private not in text


def test_faults_stop_the_command_until_its_advice_is_followed(projmort, records, tmp_path):
    records.loc[3, ["exit_date", "died"]] = pd.NaT, True
    records.to_csv(tmp_path / "records.csv", index=False)
    ended = projmort(f"experience records.csv {WINDOW} --out out")
    assert ended.status == 1
    assert "a death without a date (line 5). Correct them, or pass --invalid drop" in ended.err
    assert not (tmp_path / "out").exists()
    assert projmort(f"experience records.csv {WINDOW} --out out --invalid drop").status == 0
    left_out = pd.read_excel(tmp_path / "out/experience.xlsx", sheet_name="Left out", engine="calamine")
    assert left_out.to_numpy().tolist() == [[5, "a death without a date"]]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "either a file of records, or --demo"),
        ("records.csv", "last day observed as --end"),
        (f"records.csv {WINDOW} --formula sex", "need a basis"),
        (f"records.csv {WINDOW} --by amount", "would show single members"),
        (f"records.csv {WINDOW} --amount-bands 5k", "plain numbers"),
    ],
)
def test_mistakes_are_named(projmort, records, line, cause):
    ended = projmort(f"experience {line} --out out")
    assert ended.status == 1
    assert cause in ended.err


def test_a_slope_by_age_that_the_formula_leaves_out_is_warned_of(projmort, records, basis, tmp_path):
    table = pm.LifeTable.from_rates([0.03] * 81, ages=range(40, 121))
    pm.save(pm.bases.from_table(table, base_year=2012), tmp_path / "flat.projmort")
    line = f"experience records.csv {WINDOW} --basis flat.projmort --out out"
    assert (
        "rise by about" in (said := projmort(line).err) and "--formula 'C(sex) + log(amount) + age'" in said
    )
    assert "each year of age" not in projmort(line, "--formula", "C(sex) + log(amount) + age").err

    pd.DataFrame({"sex": ["male"], "age": [70], "amount": [1000]}).to_csv(
        tmp_path / "members.csv", index=False
    )
    line = "value members.csv --experience out/model.projmort --interest 0.03 --date 2020 --out out --basis"
    assert "other rates" in projmort(line, "standard.projmort").err
    assert "other rates" not in (ended := projmort(line, "flat.projmort")).err and ended.status == 0
