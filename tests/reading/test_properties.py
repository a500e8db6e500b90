"""Seeded random tables read back the same in any form, and damaged files fail only in our own way."""

import contextlib
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import ProjmortError

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

# Raise it for a longer run.
ROUNDS = int(os.environ.get("PROJMORT_FUZZ_ROUNDS", "1"))


def random_table(rng):
    groups = rng.choice([["1", "2", "10"], ["1 most deprived", "2, middling"], ["Côte", "Île"], ["A"]])
    first = rng.randrange(1900, 2020)
    start = rng.randrange(50)
    ages = rng.choice(
        [[str(start + n) for n in range(4)], ["<1", "01-04", "05-09", "10+"], ["88", "89", "90+"]]
    )
    rows = [
        (sex, group, str(year), age, rng.choice([0, rng.randrange(2000)]), rng.randrange(20_000, 9**8) / 4)
        for sex in rng.choice([("m", "f"), ("Men", "Women"), ("MALE", "FEMALE"), ("1", "2")])
        for group in groups
        for year in range(first, first + 3)
        for age in ages
    ]
    return pd.DataFrame(rows, columns=["sex", "group", "year", "age", "deaths", "exposure"])


def laid_out(frame, measures, across, rng):
    names = {
        "group": rng.choice(["dimd", "IMD decile", "Group"]),
        "exposure": rng.choice(["pop", "Exposure"]),
    }
    keys = [key for key in ("sex", "group", "year", "age") if key != across]
    rng.shuffle(keys)
    if across:
        table = frame.pivot(index=keys, columns=across, values=measures[0])[
            frame[across].unique()
        ].reset_index()
    else:
        table = frame[keys + measures]
    rows = table.to_numpy(object).tolist()
    rng.shuffle(rows)
    case = rng.choice([str, str.upper, str.title])
    return [[case(names.get(name, name)) for name in table.columns], *rows]


def saved(rows, name, rng, write):
    kind = rng.choice(["text"] * 6 + ["xlsx", "parquet"])
    if kind == "parquet":
        pytest.importorskip("pyarrow")
        return write(pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(), name)
    rows = (
        [["Table 3: England, by area"], []] * rng.randrange(2)
        + rows
        + [[], ["Source: a survey"]] * rng.randrange(2)
    )
    if kind == "xlsx":
        return write({"Notes": [["About"]], "Data": rows}, name)
    separator, padding = rng.choice(",;\t|"), " " * rng.randrange(2)
    marks = str.maketrans(
        dict(zip(".,", rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", " ")]), strict=True))
    )

    def field(value):
        text = value if isinstance(value, str) else f"{value:,.2f}".translate(marks)
        return f'"{text}"' if separator in text else padding + text + padding

    text = rng.choice(["\n", "\r\n", "\r"]).join(separator.join(map(field, row)) for row in rows)
    return write(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), name)


@pytest.mark.parametrize("seed", range(40 * ROUNDS))
def test_any_form_reads_back_the_same(write, seed):
    rng = random.Random(seed)
    frame = random_table(rng)
    if rng.random() < 0.3:
        deaths, exposure = (
            saved(laid_out(frame, ["deaths", "exposure"], None, rng), "a.csv", rng, write),
            None,
        )
    else:
        deaths, exposure = (
            saved(laid_out(frame, [measure], rng.choice([None, "age", "year"]), rng), name, rng, write)
            for measure, name in (("deaths", "a.csv"), ("exposure", "b.csv"))
        )
    data, both = (pm.read(deaths, exposure=exposure, sex=sex) for sex in ("female", "both"))
    assert both.sex == "both" and both.widths.tolist() == data.widths.tolist()
    np.testing.assert_array_equal(both.select(sex="female").exposure, data.exposure)
    np.testing.assert_array_equal(both.select(sex="male").deaths.ravel(), frame["deaths"][: len(frame) // 2])
    women = frame[len(frame) // 2 :]
    assert list(map(str, data.groups)) == list(women["group"].unique())
    assert data.years.tolist() == sorted(map(int, women["year"].unique()))
    assert (data.open_age is not None) == women["age"].iloc[-1].endswith("+")
    np.testing.assert_array_equal(data.deaths.ravel(), women["deaths"])
    np.testing.assert_array_equal(data.exposure.ravel(), women["exposure"])


SAMPLES = [
    "year,sex,dimd,age,deaths,pop\n2001,m,1,60,10,1000\n2001,m,1,61+,12,900\n2001,f,1,60,9,1100\n2002,m,2,60,8,800\n",
    "year;cause;measure;<1;01-04;5+\n2001;a;deaths;1;2;3\n2001;b;deaths;4;5;6\n2001;a;pop;10,5;1.200;30\n",
    ",,Males,,Females,\nyear,age,mx,pop,mx,pop\n2001,0,0.1,10,0.2,20\n,1,0.1,10,.,20\nTotal,,1,20,1,40\n",
    "Utopia, Deaths (period 1x1)\n\nYear Age Female Male Total\n2001 0 1.00 2.00 3.00\n2001 1+ . 2.00 2.00\n",
    "Year Age mx qx ax lx dx Lx Tx ex\n2001 0 0.1 0.095 0.5 1000 95 952 2762 2.76\n"
    "2001 1+ 0.5 1 2 905 905 1810 1810 2\n",
    "Age,Males,,Females,\nx,lx,dx,lx,dx\n0,100,10,100,5\n1,90,90,95,95\n",
    "age,lx\n0,100\n1,50\n2,0\n",
    '<XTbML><Table><MetaData><AxisDef id="Age"/></MetaData><Values><Axis>'
    '<Y t="0">0.1</Y><Y t="1">1</Y></Axis>'
    "</Values></Table></XTbML>",
]
SPLINTERS = [
    *',;\t\n\r" .-+<0129\0\u00b2\u0663\ufeff',
    *[
        "",
        "nan",
        "inf",
        "1e308",
        "1e-320",
        "9" * 400,
        "Total",
        "age",
        "year",
        "deaths",
        "sex",
        "lx",
        "qx",
        "2001",
        "90+",
    ],
]
OPTIONS = [
    {},
    {"sex": "male"},
    {"sex": "male"},
    {"sex": "total"},
    {"sex": "both"},
    {"where": {"age": [0, 1, 60]}, "sex": "male"},
]


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        glue = rng.choice(["", "", ",", ",", " ", ";", "\n"])
        parts = text.split(glue) if glue else list(text) or [""]
        here, there = rng.randrange(len(parts)), rng.randrange(len(parts))
        parts[here : here + rng.choice([0, 1, 1, 1, 5])] = [
            rng.choice([*rng.sample(SPLINTERS, 2), parts[there]])
        ]
        text = glue.join(parts)
    return text


def try_readers(path, other, rng):
    """Any exception but our own fails the test, as does a result that holds an impossible value."""
    options = rng.choice(OPTIONS)
    more = rng.choice([{}, {}, {"exposure": other}, {"rates": other}, {"sum_over": ["cause"]}])
    with contextlib.suppress(ProjmortError):
        data = pm.read(path, **options, **more)
        assert np.all(np.isfinite(data.rates[data.observed]) & (data.rates[data.observed] >= 0))
        assert "Coverage" in str(data.check())
        assert not data.ungroup().banded
    with contextlib.suppress(ProjmortError):
        table = pm.read_life_table(path, **options)
        assert np.all((table.qx >= 0) & (table.qx <= 1))


@pytest.mark.parametrize("seed", range(8 * ROUNDS))
def test_damaged_text(write, seed):
    rng = random.Random(seed)
    sample = SAMPLES[seed % len(SAMPLES)]
    other = write(sample.replace("Deaths", "Exposure to risk"), "other.csv")
    for _ in range(30):
        try_readers(write(damaged(sample, rng)), other, rng)


@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_damaged_workbooks_and_parquet(write, seed):
    pytest.importorskip("pyarrow")
    rng = random.Random(seed)
    rows = [line.split(",") for line in SAMPLES[0].splitlines()]
    whole = pd.read_csv(io.StringIO(SAMPLES[0])).to_parquet() if seed % 2 else write({"A": rows}).read_bytes()
    for _ in range(15):
        content = bytearray(whole[: rng.choice([None, None, None, rng.randrange(1, len(whole))])])
        content[rng.randrange(len(content))] = rng.randrange(256)
        path = write(bytes(content))
        try_readers(path, path, rng)
