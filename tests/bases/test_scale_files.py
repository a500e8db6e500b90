import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.errors import ProjmortError
from projmort.io.reading.scales import read_improvement_scale

BY_YEAR, BY_AGE = [[0.02, 0.015], [-0.001, 0.014]], [0.02, 0.014]


def read(tmp_path, text, **options):
    (tmp_path / "scale.csv").write_text(text, "utf-8")
    return read_improvement_scale(tmp_path / "scale.csv", **options)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("age,2020,2021\n65,0.02,0.015\n66,-0.001,0.014\n", {}, BY_YEAR),
        ("Scale X,,\n,2020,2021+\n\u2264 65,2%,1.5%\n66,-0.1%,1.4%\nSource: made up,,\n", {}, BY_YEAR),
        ("Year;Age;Rate\n2021;66;0,014\n2020;65;0,02\n2020;66;-0,001\n2021;65;0,015\n", {}, BY_YEAR),
        ("age,improvement\n65,2\n66,1.4\n", {"percent": True}, BY_AGE),
        ("x\tAA\n65\t0.02\n66\t0.014\n", {}, BY_AGE),
        ("Age,Male,Female\n65,0.02,0.01\n66,0.014,0.01\n", {"sex": "m"}, BY_AGE),
        ("sex,age,rate\nF,65,0.02\nF,66,0.014\nM,65,0\nM,66,0\n", {"sex": "female"}, BY_AGE),
    ],
)
def test_layouts(tmp_path, text, options, expected):
    scale = read(tmp_path, text, **options)
    assert scale.ages.tolist() == [65, 66]
    assert (scale.years is None) if expected is BY_AGE else (scale.years.tolist() == [2020, 2021])
    assert_allclose(scale.rates, expected)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,rate\n65,1.5\n66,0.5\n", "percent=True"),
        ("age,qx\n65,0.01\n66,0.011\n", "no improvement scale"),
        ("age,male qx,female qx\n65,0.01,0.01\n66,0.011,0.01\n", "no improvement scale"),
        ("age,male,female\n65,0.02,0.01\n66,0.01,0.01\n", "sex='male'"),
        ("age,rate\n65,0.01\n67,0.01\n", "consecutive ages"),
        ("age,2020,2025\n65,0.01,0.01\n66,0.01,0.01\n", "consecutive years"),
        ("age,2020,2021,2022\n65,0.01,0.01,\n66,0.01,0.01,\n", "lacks some"),
        ("age,2020,2021\n65,0.01,\n66,0.01,0.01\n", "at ages 65"),
        ("age,rate\n65,0.01\n65,0.02\n", "twice"),
        ("age,rate\n60-64,0.01\n65-69,0.02\n", "single ages"),
        ("age,rate\n65,0.01\n66,some\n", "'some'"),
    ],
)
def test_bad_files_are_named(tmp_path, text, words):
    with pytest.raises(ProjmortError, match=words):
        read(tmp_path, text)


def test_a_workbook_with_a_sheet_for_each_sex(tmp_path):
    with pd.ExcelWriter(tmp_path / "scale.xlsx") as book:
        for name, share in (("Male", 1), ("Female", 0.5)):
            frame = pd.DataFrame(share * np.array(BY_YEAR), ["\u2264 20", 21], [2020, "2021+"])
            frame.to_excel(book, sheet_name=name, startrow=2)
    scales = read_improvement_scale(tmp_path / "scale.xlsx", sex="both")
    assert_allclose(scales["male"].rates, BY_YEAR)
    assert_allclose(2 * scales["female"].rates, BY_YEAR)


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("a.xml", pm.export.xtbml, {"value": "improvement", "group": "male: 9"}),
        ("a.csv", pm.export.csv, {"value": "improvement", "layout": "wide"}),
        ("b.csv", pm.export.csv, {}),
        ("a.xlsx", pm.export.excel, {}),
    ],
)
def test_exported_improvements_read_back_as_the_same_basis(tmp_path, name, write, options):
    data = pm.datasets.synthetic_deciles("both").select(ages=range(75, 90), groups=[2, 9])
    basis = pm.bases.cmi_style(data, long_term_rate=0.015, horizon=10)
    write(basis, tmp_path / name, **options)
    scale = read_improvement_scale(
        tmp_path / name, **({} if "group" in options else {"sex": "male", "group": 9})
    )
    own = basis.select(sex="male", groups=[9])
    again = pm.bases.from_scale(own.life_table(year=2019), scale, horizon=10)
    assert scale.synthetic and scale.sex == "male"
    assert_allclose(again.to_frame()["q"], own.to_frame()["q"], rtol=1e-10)


def test_a_table_of_q_is_no_scale(tmp_path, gompertz):
    basis = pm.bases.from_table(gompertz())
    pm.export.xtbml(basis, tmp_path / "q.xml")
    pm.export.csv(basis, tmp_path / "q.csv", layout="wide")
    for name in ("q.xml", "q.csv"):
        with pytest.raises(ProjmortError, match="value='improvement'"):
            read_improvement_scale(tmp_path / name)
