import json
import sys
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from pymort import MortXML

import projmort as pm
from projmort.errors import SettingError, StorageError

pytestmark = pytest.mark.filterwarnings("ignore:::pymort.XML")

LABELS = ("=1+1", "<b>Ynys Môn</b> & co\x07", 3, "#N/A")
SPELT = "<b>Ynys Môn</b> & co\\x07"
AGES = range(70, 121)


@pytest.fixture(scope="module")
def projection():
    data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 3, 4, 5])
    return pm.simulate(pm.fit(replace(data, groups=LABELS), "m6"), horizon=3, paths=200, seed=2**60)


def q_at(projection, level):
    """With axes (group, year, age)."""
    dying = -np.expm1(-np.exp(np.quantile(projection.log_rate(ages=AGES).paths(), level, axis=0)))
    dying[..., -1] = 1
    return dying


def read(path):
    return pd.read_csv(path, keep_default_na=False)


def test_long_and_wide_csv(projection, tmp_path):
    expected, path = q_at(projection, 0.9), tmp_path / "table.csv"
    pm.export.csv(projection, path, level=0.9)
    long = read(path)
    np.testing.assert_allclose(long["q"], expected.ravel(), rtol=1e-12)
    assert list(long["group"].unique()) == ["'=1+1", LABELS[1], "3", "#N/A"]
    assert set(long["closure"]) == {"tapered"} and set(long["data"]) == {"synthetic"}
    assert "0.9 quantile" in long["table"][0]
    pm.export.csv(projection, path, level=0.9, layout="wide", value="factor")
    wide = read(path).set_index(["group", "age"])
    assert list(wide) == ["value", "2020", "2021", "2022", "table", "closure", "data"]
    assert (
        wide["2021"].to_dict() == long.query("year == 2021").set_index(["group", "age"])["factor"].to_dict()
    )


def test_outcomes_life_tables_and_portfolios(projection, tmp_path):
    path, outcome = tmp_path / "table.csv", projection.annuity(ages=[70, 80], interest=0.0, deferred=5)
    pm.export.csv(outcome, path, levels=[0.5, 0.995])
    np.testing.assert_allclose(read(path)[["q0.5", "q0.995"]], outcome.quantiles([0.5, 0.995]))
    assert read(path)["table"][0] == "annuity, cohort basis, interest 0.0, timing advance, deferred 5"
    pm.export.csv(outcome, path, layout="wide")
    row = read(path).query("group == '3' and age == 80 and value == 'q0.95'")
    assert row["2021"].item() == pytest.approx(outcome.quantiles().to_dict()[0.95][3, 2021, 80])
    table = projection.life_table(group=3)
    pm.export.csv(table, path)
    np.testing.assert_allclose(read(path)["ex"], table.ex)
    value = projection.portfolio(pd.DataFrame({"group": [3], "age": 70, "amount": 1}), interest=0.03)
    pm.export.csv(value, path)
    np.testing.assert_allclose(read(path)[["value", "error"]].T, [value.quantiles(), value.quantile_errors()])


def test_parquet_keeps_labels_paths_and_settings(projection, tmp_path):
    basis, path = projection.basis(path=[3, 8]), tmp_path / "table.parquet"
    pm.export.parquet(basis, path, years=[2020, 2060])
    found, expected = pd.read_parquet(path), basis.to_frame(years=[2020, 2060])
    np.testing.assert_array_equal(found[["path", "year", "age", "q"]], expected[["path", "year", "age", "q"]])
    assert list(found["group"].unique()) == list(map(str, LABELS))
    about = json.loads(pyarrow.parquet.read_schema(path).metadata[b"projmort"])
    assert (about["seed"], about["data"], about["closure"]) == (2**60, "synthetic", "tapered")


def test_parquet_without_pyarrow_says_what_to_install(projection, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(StorageError, match=r"projmort\[parquet\]"):
        pm.export.parquet(projection, tmp_path / "table.parquet")


def test_a_workbook_holds_numbers_and_text_but_no_formula(projection, tmp_path):
    pm.export.excel(projection, path := tmp_path / "basis.xlsx")
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == ["q", "Base table", "Factors", "Improvements", "About"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"n", "s", "b"}
    assert list(dict.fromkeys(cell.value for cell in book["q"]["A"])) == ["group", "=1+1", SPELT, 3, "#N/A"]
    sheets = pd.read_excel(path, sheet_name=None, engine="openpyxl")
    np.testing.assert_allclose(sheets["q"][2022], q_at(projection, 0.5)[:, 2].ravel())
    np.testing.assert_allclose(sheets["q"][2022], sheets["Base table"]["base_q"] * sheets["Factors"][2022])
    about = dict(book["About"].values)
    assert (about["seed"], about["data"], about["closure"]) == (str(2**60), "synthetic", "tapered")


def test_pymort_and_our_reader_read_xtbml_back(projection, tmp_path):
    pm.export.xtbml(projection, path := tmp_path / "table.xml", group=LABELS[1], level=0.05)
    found, expected = MortXML.from_path(path), q_at(projection, 0.05)[1]
    table = found.Tables[0]
    np.testing.assert_allclose(
        table.Values["vals"].unstack().loc[AGES, [2020, 2021, 2022]].T, expected, rtol=1e-12
    )
    axes = [(axis.AxisName, axis.MinScaleValue, axis.MaxScaleValue) for axis in table.MetaData.AxisDefs]
    assert axes == [("Age", 70, 120), ("Year", 2020, 2022)]
    assert all(
        word in found.ContentClassification.TableDescription for word in (SPELT, "Synthetic", "tapered")
    )
    ours = pm.read_life_table(path, year=2021)
    np.testing.assert_allclose(ours.qx, expected[1], rtol=1e-12)
    assert ours.synthetic and ours.sex == "male"


def test_xtbml_of_improvements_and_of_a_life_table(projection, tmp_path):
    basis, path = projection.basis(long_term_rate=0.015), tmp_path / "table.xml"
    pm.export.xtbml(basis, path, group=3, value="improvement", years=range(2020, 2045))
    found = MortXML.from_path(path)
    assert found.ContentClassification.ContentType == "Projection Scale"
    assert found.Tables[0].Values["vals"][75, 2044] == pytest.approx(0.015)
    table = replace(projection.life_table(group=3, basis="cohort"), synthetic=False)
    pm.export.xtbml(table, path)
    np.testing.assert_array_equal(MortXML.from_path(path).Tables[0].Values["vals"], table.qx)
    assert "synthetic" not in path.read_text().lower()
    ours = pm.read_life_table(path)
    np.testing.assert_array_equal([ours.ages, ours.qx], [table.ages, table.qx])
    assert ours.settings["basis"] == "cohort"


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda p, path: pm.export.xtbml(p, path), "Name one group"),
        (lambda p, path: pm.export.xtbml(p, path, group=3, level=50), "between 0 and 1"),
        (lambda p, path: pm.export.xtbml(p, path, group=3, ages=[70, 71, 80]), "evenly"),
        (lambda p, path: pm.export.xtbml(p, path, group=3, value="improvement", years=[2001]), "first year"),
        (lambda p, path: pm.export.xtbml(p.basis(), path, group=3, level=0.9), "does not apply"),
        (lambda p, path: pm.export.xtbml(p.basis(path=[1, 2]), path, group=3), "one path"),
        (lambda p, path: pm.export.xtbml(p.log_rate(), path, group=3), "not Outcome"),
        (lambda p, path: pm.export.csv(p.log_rate(), path, level=0.9), r"levels=\[0.9\]"),
        (lambda p, path: pm.export.csv(p, path, value="factor"), "wide"),
        (lambda p, path: pm.export.csv(p.life_table(group=3), path, layout="wide"), "years"),
        (lambda p, path: pm.export.excel(p.fit, path), "Cannot export Fit"),
        (lambda p, path: pm.export.parquet(p, path, groups="3"), "list of labels"),
    ],
)
def test_a_refusal_leaves_the_old_file(projection, tmp_path, write, words):
    path = tmp_path / "old"
    path.write_text("old")
    with pytest.raises(SettingError, match=words):
        write(projection, path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"
