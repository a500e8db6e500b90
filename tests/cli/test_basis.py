import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import projmort as pm

QUICK = "--model m6 --paths 200 --horizon 3"


def test_the_workbook_holds_the_librarys_basis_and_its_change_from_the_last(projmort, data, tmp_path):
    old = pm.bases.cmi_style(data.total(), long_term_rate=0.01)
    pm.save(old, tmp_path / "old.projmort")
    ended = projmort(f"basis data.csv {QUICK} --long-term-rate 0.015 --previous old.projmort --out out")
    assert ended.status == 0, ended.err
    projection = pm.simulate(pm.fit(data, "m6"), horizon=3, paths=200, seed=1)
    basis = pm.bases.best_estimate(projection, long_term_rate=0.015)
    assert_allclose(pm.load(tmp_path / "out/basis.projmort").to_frame()["q"], basis.to_frame()["q"])
    sheets = pd.read_excel(tmp_path / "out/basis.xlsx", sheet_name=None, engine="openpyxl")
    assert_allclose(sheets["Base table"]["base_q"], basis.base_table().to_numpy().T.ravel())
    assert_allclose(sheets["Change"]["base_table"], pm.bases.analysis_of_change(old, basis)["base_table"])
    rough = pm.bases.compare({"": pm.bases.cmi_style(data, long_term_rate=0.015, smoothing=6)})
    assert_allclose(sheets["Sensitivities"].query("value == 6")["annuity"], rough["annuity"])
    assert "data sha256" in sheets["About"]["setting"].tolist()
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.count("data:image/png") >= 7 and "Analysis of change" in page
    assert json.loads((tmp_path / "out/basis.json").read_text())["settings"]["long_term_rate"] == 0.015


def test_a_published_table_and_scale_for_each_sex(projmort, tmp_path):
    ages = np.arange(60, 121)
    q = np.r_[np.minimum(0.008 * 1.1 ** (ages[:-1] - 60), 0.5), 1]
    for name, share in (("men", 1), ("women", 0.7)):
        pd.DataFrame({"age": ages, "qx": np.where(q < 1, share * q, 1)}).to_csv(f"{name}.csv", index=False)
    pd.DataFrame({"age": ages, "male": 1.5, "female": 1.0}).to_csv("scale.csv", index=False)
    line = (
        f"basis --demo --sex both --ages 65-89 --groups 5 {QUICK} --method scale --scale scale.csv --base-year 2015 "
        "--base male=men.csv,female=women.csv --out out"
    )
    assert "--scale-percent" in projmort(line).err
    ended = projmort(line, "--scale-percent")
    assert ended.status == 0, ended.err
    found = pm.load(tmp_path / "out/basis.projmort").q(group=["male: 5", "female: 5"], age=60, year=2020)
    assert_allclose(found, [0.008 * 0.985**5, 0.0056 * 0.99**5])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--long-term-rate 1.5", "--long-term-rate 0.015"),
        ("--method cmi-style", "--long-term-rate"),
        ("--method cmi-style --long-term-rate 0.01 --years 2012-2019", "Too few years"),
        ("--method scale", "--scale"),
        ("--base absent.csv", "In --base"),
        ("--year-weights 2019=half", "2022=0.25"),
    ],
)
def test_bad_input_writes_nothing(projmort, data, tmp_path, flags, words):
    ended = projmort(f"basis data.csv {QUICK} {flags} --out out")
    assert ended.status == 1 and words in ended.err
    assert not (tmp_path / "out").exists()
