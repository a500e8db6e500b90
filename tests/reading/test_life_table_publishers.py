"""Life tables in the layouts of actuarial bodies and statistical offices. All figures are invented."""

import csv
import io
import random
from itertools import product

import numpy as np
import pytest

import projmort as pm
from projmort.errors import DataError, DataWarning, ProjmortError
from projmort.io.reading.life_tables import is_life_table
from tests.benchmarks import xtbml_sweep

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

Q = {age: round(float(1 - np.exp(-2e-5 * 1.1**age)), 6) for age in range(110)} | {110: 1}
ADULT = {age: Q[age] for age in range(20, 111)}


def text_of(rows, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(rows)
    return stream.getvalue()


def part(values, axes=("Age",), description="", fixed=""):
    def row(cells):
        return "<Axis>" + "".join(f'<Y t="{t}">{value}</Y>' for t, value in cells.items()) + "</Axis>"

    bounds = f"<MinScaleValue>{fixed}</MinScaleValue><MaxScaleValue>{fixed}</MaxScaleValue>"
    about = "".join(f"<AxisDef><AxisName>{a}</AxisName>{bounds * (a == 'Duration')}</AxisDef>" for a in axes)
    nested = isinstance(next(iter(values.values())), dict)
    body = (
        "".join(f'<Axis t="{t}">{row(cells)}</Axis>' for t, cells in values.items())
        if nested
        else row(values)
    )
    about = f"<MetaData><TableDescription>{description}</TableDescription>{about}</MetaData>"
    return f"<Table>{about}<Values>{body}</Values></Table>"


def xml(*parts, name="Erewhon", kind="Annuitant Mortality"):
    about = f"<ContentType>{kind}</ContentType><TableName>{name}</TableName>"
    return f"<XTbML><ContentClassification>{about}</ContentClassification>{''.join(parts)}</XTbML>"


SELECT = part({age: {1: Q[age] / 2, 2: Q[age]} for age in range(20, 70)}, ("Age", "Duration"))


def library_export():
    rows = [["Table Name:", "Erewhon \u2013 Female"], ["Table Identity:", 1], ["Content Type:", "CSO/CET"]]
    rows += [[], ["Table # ", 1], ["Row, Column (if applicable)->AxisName:", "Age", "Duration"]]
    rows += [["Row\\Column", 1, 2], *([age, Q[age] / 2, Q[age]] for age in range(20, 70))]
    rows += [[], ["Table # ", 2], ["Scaling Factor:", 0], ["Row, Column (if applicable)->AxisName:", "Age"]]
    return [*rows, ["Row\\Column", 1], *map(list, ADULT.items())]


def social_security(names="Year x q(x) l(x) d(x) L(x) T(x) e(x) D(x) M(x) A(x) N(x) a(x) 12a(x)"):
    table = pm.LifeTable.from_probabilities(list(Q.values()), rule="hmd")
    D, C = table.lx / 1.025**table.ages, table.dx / 1.025 ** (table.ages + 1)
    N, M = np.cumsum(D[::-1])[::-1], np.cumsum(C[::-1])[::-1]
    columns = {f"{name[0]}(x)": getattr(table, name).round(2) for name in ("lx", "dx", "Lx", "Tx", "ex")}
    columns |= {"Year": [2019] * 111, "x": range(111), "q(x)": table.qx, "D(x)": D.round(), "M(x)": M.round()}
    columns |= {"A(x)": M / D, "N(x)": N.round(), "a(x)": N / D, "12a(x)": 12 * N / D - 5.5, "C(x)": C}
    body = zip(*(np.asarray(columns[name]).tolist() for name in names.split()), strict=True)
    return [["Life table functions at 2.5 percent interest"], ["Males"], names.split(), *map(list, body)]


def pension_plan(named):
    statuses = ["Employee", "Healthy Annuitant"]
    names = [
        [f"Total {sex} {status}" if named else status for status in statuses] for sex in ("Males", "Females")
    ]
    rows = [["EW-2014 Rates"], [None, "Males", None, "Females", None, None, None, "Juvenile Rates"]]
    rows.append(["Age", *names[0], *names[1], None, "Age", "Males", "Females"])
    for age in ADULT:
        rates = [Q[age] / 2 if age <= 80 else None, Q[age] if age >= 50 else None]
        young = [age - 20, 0.002, 0.001] if age < 38 else []
        rows.append(
            [age, *rates, *(rate and (rate if rate == 1 else rate * 0.8) for rate in rates), None, *young]
        )
    return rows


def printed(header, later=0, attained=False):
    ages = range(20, 111 - later)
    rows = [[x, *([Q[x] / 2, Q[x] / 1.5] if x < 80 else ["", ""]), Q[x + later], x + later] for x in ages]
    return [["Erewhon assured lives, males"], header, *(row[: 4 + attained] for row in rows)]


LAYOUTS = {
    "library export": (library_export(), {}),
    "Social Security": (social_security(), {}),
    "commutation alone beside qx": (social_security("x q(x) D(x) M(x)"), {}),
    "commutation, dx named": (social_security("x q(x) l(x) d(x) D(x) M(x)"), {"columns": {"dx": "d(x)"}}),
    "Dx, Nx and Cx": (social_security("x q(x) D(x) N(x) C(x)"), {}),
    "Dx alone": (social_security("x q(x) l(x) D(x)"), {}),
    "plan, by name": (pension_plan(True), {"columns": {"qx": "Total Males Healthy Annuitant"}}),
    "plan, by status": (pension_plan(True), {"sex": "male", "where": {"status": "Healthy Annuitant"}}),
    "plan, under captions": (pension_plan(False), {"sex": "male", "columns": {"qx": "Healthy Annuitant"}}),
    "select, textbook": (printed(["x", "q[x]", "q[x]+1", "qx+2"], 2), {}),
    "select, CMI": (printed(["Age x", "Duration 0", "Duration 1", "Durations 2+"]), {}),
    "select, issue age": (printed(["Issue Age", 1, 2, "Ultimate"], 2), {}),
    "select, attained age": (printed(["Iss. Age", 1, 2, "Ult.", "Att. Age"], 2, True), {}),
}
SAVED = {
    "CSV": text_of,
    "Windows": lambda rows: text_of(rows).encode("cp1252"),
    "Unicode text": lambda rows: text_of(rows, "\t").encode("utf-16"),
    "decimal commas": lambda rows: text_of(
        [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows],
        ";",
    ),
    "workbook": lambda rows: {"Rates": rows},
}


@pytest.mark.parametrize(
    ("layout", "saved"),
    [(layout, "CSV") for layout in LAYOUTS] + list(product(list(LAYOUTS)[::3], list(SAVED)[1:])),
)
def test_layouts(write, layout, saved):
    rows, options = LAYOUTS[layout]
    table = pm.read_life_table(path := write(SAVED[saved](rows)), **options)
    assert table.qx.tolist() == [Q[age] for age in range(table.ages[0], 111)]
    at = 65 - table.ages[0]
    assert (table.mx[at], table.ax[at]) == (pytest.approx(Q[65] / (1 - Q[65] / 2)), 0.5)
    assert table.dx[at] == pytest.approx(table.lx[at] * Q[65], rel=1e-3)
    assert table.sex == ("female" if layout == "library export" else "male")
    assert is_life_table(path)


def test_select_rates_do_not_pass_for_ultimate_ones(write):
    with pytest.raises(DataError, match="select rates"):
        pm.read_life_table(write(text_of(row[::-1] for row in LAYOUTS["select, textbook"][0])))


def test_a_caption_centred_over_its_columns(write):
    text = ",,Males,,,Females,\nAge" + ",Employee,Healthy Annuitant,Disabled Retiree" * 2
    path = write(text + "\n60,0.1,0.2,0.3,0.4,0.5,0.6\n61,1,1,1,1,1,1")
    tables = pm.read_life_table(path, sex="both", where={"status": "Employee"})
    assert (tables["male"].qx[0], tables["female"].qx[0]) == (0.1, 0.4)


def test_a_plans_workbook_asks_for_sex_and_status(write):
    path = write({"Total": pension_plan(False), "Scale": [[None, 2015, 2016], [20, 0.01, 0.01]]})
    with pytest.raises(DataError, match="sex='male'"):
        pm.read_life_table(path)
    with pytest.raises(DataError, match=r"where={'status': 'Employee'}"):
        pm.read_life_table(path, sex="male")
    tables = pm.read_life_table(path, sex="both", where={"status": "Employee"})
    assert [tables[sex].qx[-1] for sex in ("male", "female")] == pytest.approx([Q[80] / 2, Q[80] * 0.4])
    young = pm.read_life_table(path, sex="female", where={"status": "Juvenile"})
    assert (young.ages.tolist(), set(young.qx)) == (list(range(18)), {0.001})
    with pytest.raises(ProjmortError, match=r"columns={'qx': 'Employee'}"):
        pm.read_life_table(path, columns={"qx": "Pensioner"})


@pytest.mark.parametrize(("names", "columns"), [("x D(x) N(x) M(x)", None), ("x q(x) M(x)", {"mx": "M(x)"})])
def test_commutation_columns_are_no_rates(write, names, columns):
    with pytest.raises(DataError, match="commutation"):
        pm.read_life_table(write(text_of(social_security(names))), columns=columns)


def test_capital_letters_alone_do_not_make_a_commutation_column(write):
    rows = [
        ["Age", "Mx", "Dx", "Nx"],
        *([age, Q[age], round(Q[age] * (9000 - 80 * age)), 9000 - 80 * age] for age in ADULT),
    ]
    assert pm.read_life_table(write(text_of(rows))).mx.tolist() == list(ADULT.values())


def test_a_cohort_table_is_known_by_its_name(write):
    for name, basis in (("CohLifeTables_M.csv", "cohort"), ("PerLifeTables_M.csv", None)):
        assert pm.read_life_table(write(text_of(social_security()), name)).settings.get("basis") == basis


def test_intervals_between_exact_ages(write):
    table = pm.read_life_table(
        write("Age,mx\n0\u20131,0.01\n1\u20135,0.001\n5\u201310,0.001\n10 and over,0.02")
    )
    assert table.widths.tolist() == [1, 4, 5, np.inf]


@pytest.mark.parametrize(
    "content",
    [
        xml(SELECT, part(ADULT, ("Age", "Duration"), fixed="3")),
        xml(
            part({20: 0.1}, description="Minimum Select Age: 20"), part(ADULT, description="Ultimate Age: 20")
        ),
        xml(part({20: 0.1}, ("Age", "Duration"), fixed="1"), part(ADULT, ("Age", "Duration"), fixed="2")),
    ],
)
def test_ultimate_rates_in_xtbml(write, content):
    with pytest.warns(DataWarning, match="Only the ultimate"):
        assert pm.read_life_table(write(content)).qx.tolist() == list(ADULT.values())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (xml(part(ADULT), kind="ADB, AD&amp;D"), "accidental"),
        (xml(part(ADULT), name="1996 Accidental Death Table"), "accidental"),
        (xml(part(ADULT), name="Scale EW-Factoring out factors-male"), "factors"),
        (xml(part(ADULT), name="EWGL Female Adjustment Factors", kind="Group Life"), "Factors"),
        (xml(part(dict.fromkeys(range(18, 65), 0.81))), "factors"),
        (xml(part({age: Q[age] for age in range(22, 63, 5)})), "central ages"),
        (xml(part({1: {20: 0.1, 21: 0.1}, 2: {20: 0.1, 21: 0.1}}, ("Year", "Age"))), "duration"),
    ],
)
def test_xtbml_that_is_not_mortality(write, content, cause):
    with pytest.raises(DataError, match=cause):
        pm.read_life_table(write(content))


@pytest.mark.parametrize(
    ("name", "sex"),
    [
        ("Table K (70% Male Blend), ALB", "total"),
        ("Gender-Blended 20% Male", "total"),
        ("Male and Female Combined", "total"),
        ("Males Combined, projected with Scale AA improvement factors", "male"),
    ],
)
def test_the_sex_of_an_xtbml_table(write, name, sex):
    assert pm.read_life_table(write(xml(part(ADULT), name=name))).sex == sex


def test_a_percentage_in_a_title_is_no_unit(write):
    table = pm.read_life_table(write("Table K (70% Male Blend) at 4 per cent\nage,qx\n99,0.5\n100,1"))
    assert (table.sex, table.qx[0]) == ("total", 0.5)


def test_one_year_rates_at_every_fifth_age_are_questioned(write):
    with pytest.warns(DataWarning, match="that of one year"):
        pm.read_life_table(write(xml(part({age: Q[age] for age in range(20, 91, 5)}))))


def test_both_sexes(write):
    tables = pm.read_life_table(write("age,qx_male,qx_female\n99,0.5,0.4\n100,1,1"), sex="both")
    assert {sex: (t.sex, t.qx[0]) for sex, t in tables.items()} == {
        "female": ("female", 0.4),
        "male": ("male", 0.5),
    }
    parts = part({99: 0.5, 100: 1}, description="Male"), part({99: 0.4, 100: 1}, description="Female")
    assert pm.read_life_table(write(xml(*parts)), sex="both")["female"].qx[0] == 0.4
    for content in ("age,qx\n99,0.5\n100,1", xml(part(ADULT)), xml(part(ADULT), name="Unisex")):
        with pytest.raises(DataError, match="sex='total'"):
            pm.read_life_table(path := write(content), sex="both")
        assert pm.read_life_table(path, sex="total").sex == "total"


def test_a_sample_of_the_society_of_actuaries_library():
    pytest.importorskip("pymort")
    odd = {364, 639, 811, 950, 1041, 1473, 1577, 2153, 2319, 2371, 2718, 2745, 2855, 2921, 2965, 3123, 30003}
    paths = xtbml_sweep.library()
    sample = paths[::60] + [path for path in paths if int(path.stem[1:]) in odd]
    outcomes = [xtbml_sweep.outcome(path) for path in sample]
    assert sum("with a life expectancy" in outcome for outcome in outcomes) > 20


@pytest.mark.parametrize("name", [*list(LAYOUTS)[::3], "XTbML"])
def test_damaged_files_raise_only_our_errors(write, name):
    rows, options = LAYOUTS.get(name, (None, {}))
    whole = xml(SELECT, part(ADULT)) if rows is None else text_of(rows[:30] + rows[-60:])
    chance = random.Random(1)
    for _ in range(15):
        text = whole
        for _ in range(chance.randint(1, 3)):
            start = int(len(text) * chance.random() ** 3)
            piece = chance.choice(["", ",", "\n", "0", "1", "-", "+", "1e999", "Age", '"', "x"])
            text = text[:start] + piece + text[start + chance.choice([0, 1, 4, 40, 4000]) :]
        try:
            assert np.isfinite(pm.read_life_table(write(text), **options).qx).all()
        except ProjmortError:
            continue
