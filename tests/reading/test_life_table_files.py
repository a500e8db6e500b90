import numpy as np
import pytest

import projmort as pm
from projmort.errors import DataError, DataWarning, ProjmortError

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

QX = [0.1, 0.5, 1.0]
HMD = """Utopia, Life tables (period 1x1), Males\tLast modified: 01 Jan 2020

Year Age mx qx ax lx dx Lx Tx ex
2000 60 0.2 0.18 0.5 1000 180 910 1730 1.73
2000 61+ 1.0 1.0 1.0 820 820 820 820 1.00
2001 60 0.105 0.1 0.5 1000 100 950 2525 2.53
2001 61 0.667 0.5 0.5 900 450 675 1575 1.75
2001 62+ 0.5 1.0 2.0 450 450 900 900 2.00
"""


def table_xml(axes, values):
    definitions = "".join(f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in axes)
    about = f"<MetaData><ScalingFactor>0</ScalingFactor>{definitions}</MetaData>"
    return f"<Table>{about}<Values>{values}</Values></Table>"


def xtbml(*tables, kind="Annuitant Mortality"):
    about = f"<ContentType>{kind}</ContentType><TableName>Base, Male</TableName>"
    about = f"<ContentClassification>{about}</ContentClassification>"
    return f'<?xml version="1.0"?><XTbML>{about}{"".join(tables)}</XTbML>'


BY_AGE = table_xml(["Age"], '<Axis><Y t="60">0.1</Y><Y t="61">0.5</Y><Y t="62">1</Y></Axis>')
BY_YEAR = table_xml(
    ["Age", "Year"],
    "".join(
        f'<Axis t="{60 + n}"><Axis><Y t="2000">1</Y><Y t="2001">{q}</Y></Axis></Axis>'
        for n, q in enumerate(QX)
    ),
)
SELECT = table_xml(["Age", "Duration"], '<Axis t="60"><Axis><Y t="1">0.01</Y></Axis></Axis>')

FORMS = {
    "HMD": HMD,
    "upper case": HMD.upper(),
    "qx": "age,qx\n60,0.1\n61,0.5\n62,1",
    "per thousand": "Age;1000qx\n62;1000\n61;500,0\n60;100",
    "lx": "x,lx\n60,1000\n61,900\n62,450\n63,0\n64,0",
    "sexes side by side": "age,qx_female,qx_male\n60,0.05,0.1\n61,0.2,0.5\n62,0.6,1\n63,1,",
    "sexes across": "Base table, qx\nage,Male,Female\n60,0.1,0.05\n61,0.5,0.2\n62,1,1",
    "years across": "Probabilities of death (qx)\nage,2000,2001\n60,0.2,0.1\n61,0.6,0.5\n62,1,1",
    "XTbML": xtbml(BY_AGE),
    "XTbML in UTF-16": xtbml(BY_AGE).encode("utf-16"),
    "XTbML in GBK": xtbml(BY_AGE).replace("?>", ' encoding="gbk"?><!--\u8868-->').encode("gbk"),
    "XTbML by year": xtbml(BY_YEAR),
    "XTbML with select rates": xtbml(SELECT, BY_AGE),
}


@pytest.mark.parametrize("name", FORMS)
def test_forms(write, name):
    table = pm.read_life_table(write(FORMS[name]), year=2001, sex="male")
    assert (table.ages.tolist(), table.open_age, table.sex) == ([60, 61, 62], 62, "male")
    np.testing.assert_allclose(table.qx, QX)


def test_published_columns_are_kept(write):
    table = pm.read_life_table(write(HMD.lower()), year=2001)
    assert (table.life_expectancy(60), table.sex, table.settings["year"]) == (2.53, "male", 2001)
    assert (table.lx.tolist(), table.Lx.tolist()) == ([1000, 900, 450], [950, 675, 900])


def test_a_workbook_of_periods(write):
    def page(q):
        head = [["Life tables"], ["Age", "Males", None, None, "Females"], ["x", "qx", "ex", None, "qx", "ex"]]
        return [*head, [0, q, 70.5, None, q / 2, 75.5], [1, 0.001, 70.1, None, 0.001, 75.1]]

    path = write({"Contents": [["Notes"]], "2017-2019": page(0.02), "2016-2018": page(0.04)})
    with pytest.warns(DataWarning, match="table of 2016-2018"):
        assert pm.read_life_table(path, year=2017, sex="female").qx[0] == 0.02
    assert pm.read_life_table(path, year="2017-19", sex="male").life_expectancy(1) == 70.1
    assert pm.read_life_table(path, sheet="2016-2018", sex="male").qx[0] == 0.04
    for options in ({"sex": "male"}, {"year": 2018}, {"year": 2018, "sex": "total"}, {"year": 1990}):
        with pytest.raises(ProjmortError, match="Choose"):
            pm.read_life_table(path, **options)


@pytest.mark.parametrize("text", ["age,mx\n40,0.001\n41,0.002", "age,lx\n40,1000\n41,999\n42,997"])
def test_a_table_that_stops_early_is_not_closed_by_guess(write, text):
    table = pm.read_life_table(write(text))
    assert (table.ages.tolist(), table.open_age) == ([40, 41], None)
    np.testing.assert_allclose(table.qx, [0.001, 0.002], rtol=0.002)


def test_an_abridged_table(write):
    table = pm.read_life_table(write("age,nmx\n0,0.01\n1-4,0.001\n5-9,0.001\n10+,0.02"))
    assert table.widths.tolist() == [1, 4, 5, np.inf]
    assert table.life_expectancy(10) == pytest.approx(50)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HMD, "several years: 2000-2001"),
        ("age,qx\n60,0.1\n61,0.2\n63,1", "gap after 61"),
        ("age,qx\n60,0.1\n61,\n62,1", "No value at ages 61"),
        ("age,qx\n60,0.1\n60,0.2", "Duplicate"),
        ("age,qx\n60,10\n61,20", "between 0 and 1"),
        ("age,decile,qx\n60,1,0.1\n60,2,0.2", "where={'decile': '1'}"),
        ("age,smoker,qx\n60,yes,0.1\n60,no,0.2", "where={'smoker': 'yes'}"),
        ("age,Male\n60,0.1", "columns={'qx'"),
        (xtbml(BY_AGE, kind="Projection Scale"), "not of probabilities"),
        (xtbml(SELECT), "ultimate"),
        (xtbml(BY_AGE, BY_AGE), "sheet="),
        (xtbml(BY_AGE.replace(">0<", ">3<")), "scaling factor"),
        (xtbml(BY_AGE)[:-9], "well-formed"),
        (xtbml(BY_AGE).replace("<XTbML>", '<!DOCTYPE XTbML [<!ENTITY a "b">]><XTbML>'), "DOCTYPE"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(ProjmortError, match=message):
        pm.read_life_table(write(text))


@pytest.mark.parametrize("text", [HMD, xtbml(BY_AGE)])
def test_the_wrong_sex_is_refused(write, text):
    with pytest.raises(DataError, match="sex"):
        pm.read_life_table(write(text), year=2001, sex="female")


def test_the_notes_keep_the_case_of_the_columns(tmp_path):
    (path := tmp_path / "table.txt").write_text(HMD)
    titles = [note.split(":")[0] for note in pm.read_life_table(path, year=2001).settings["notes"]]
    assert [titles.count(name) for name in ("qx", "lx", "Lx", "Tx")] == [1, 1, 1, 1]
