import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort._advice import IN_MODEL, Argument, Message
from projmort.cli.messages import in_flags
from projmort.errors import DataError
from projmort.fitting.advice import shrinking


def test_version_and_help(projmort):
    assert projmort("--version").out == f"projmort {pm.__version__}\n"
    for command in ("run", "check", "compare", "backtest"):
        assert command in projmort("--help").out
        assert "--exposure FILE" in projmort(f"{command} --help").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "or --demo"),
        ("data.csv --demo", "not both"),
        ("--demo --exposure data.csv", "no --exposure"),
        ("absent.csv", "absent.csv"),
        ("data.csv --ages 89-60", "rising ranges"),
        ("data.csv --ages old", "such as 40-89"),
        ("data.csv --ages 40-89", "ages are 60-89"),
        ("data.csv --years 1990-2019", "years are 2001-2019"),
        ("data.csv --groups 11", "No group"),
        ("data.csv --where region", "NAME=VALUE"),
        ("data.csv --columns age=a,age=b", "twice"),
        ("data.csv --model lee-cater", "lee-carter"),
        ("data.csv --random year", "random"),
        ("data.csv --dispersion print(age)", "cannot use"),
        ("data.csv --exclude-years 2020-2022", "none of the data's years"),
        ("data.csv --exclude-years 2010 --keep-years 2010", "both"),
        ("data.csv --paths 0", "paths"),
        ("data.csv --paths 99999999", "limit"),
        ("data.csv --seed -1", "seed"),
        ("data.csv --half-life nan", "half.life"),
        ("data.csv --closure none", "kannisto"),
        ("data.csv --reference absent.csv", "In the reference"),
        ("data.csv --reference-exposure data.csv", "--reference"),
        ("data.csv --levels 5,95", "between 0 and 1"),
        ("data.csv --interest 3", "0.03"),
        ("data.csv --basis both", "cohort"),
        ("data.csv --gap a b --paths 9", "No group"),
        ("data.csv --expectancy-ages 0 --paths 9", "No ages 0"),
        ("data.csv --out data.csv/out", "is a file"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(projmort, data, line, message):
    ended = projmort(f"run --out out {line}")
    assert (ended.status, ended.out) == (1, "")
    assert pd.Series(ended.err.splitlines()).str.contains(f"^Error: .*{message}").tolist() == [True]
    assert [path.name for path in Path().iterdir()] == ["data.csv"]


@pytest.mark.parametrize("line", ["run --demo", "run --demo --out out --paths many", "run --nonsense", "fit"])
def test_bad_usage(projmort, line):
    ended = projmort(line)
    assert ended.status == 2
    assert ended.err.count("Error: ") == 1


@pytest.mark.parametrize(
    ("message", "worded"),
    [
        (Argument("where", {"region": "North East"}), "--where region='North East'"),
        (
            Argument("columns", {"deaths": ..., "exposure": ...}),
            "--columns deaths=... --columns exposure=...",
        ),
        (Argument("weights", {2020: 0, 2021: 0}), "--exclude-years 2020-2021"),
        (Argument("weights", {2020: 1}), "--keep-years 2020"),
        (
            Message(Argument("random", []), " or ", Argument("zero_cohort_trend", True), IN_MODEL),
            "--random none or --zero-cohort-trend",
        ),
        (shrinking(pm.model("m1")), "making the effects borrow strength with --random age,period"),
        (shrinking(pm.model("apc")), "making the effects borrow strength with --random age,period,cohort"),
        (
            DataError("with ", Argument("exposure"), ", or ", Argument("open_top", False)),
            "with --exposure, or --no-open-top",
        ),
        (pickle.loads(pickle.dumps(DataError(Argument("clip", 3)))), "--clip 3"),
        ("the group sex=1", "the group sex=1"),
    ],
)
def test_advice_is_given_in_flags(message, worded):
    assert in_flags(message) == worded


def test_check_looks_at_both_sexes(projmort, data):
    frame = data.to_frame()
    faulty = frame.assign(sex="F", deaths=frame["deaths"].mask(frame.index == 0, 1e6))
    pd.concat([frame.assign(sex="M"), faulty]).to_csv("sexes.csv", index=False)
    ended = projmort("check sexes.csv")
    males, females = ended.out.split("Females")
    assert ended.status == 0
    assert "Deaths above exposure" in females
    assert "Deaths above exposure" not in males
    assert projmort("check sexes.csv --strict --sex female").status == 3
    assert "--sex male" in projmort("run sexes.csv --out out").err


def test_check_describes_a_life_table(projmort):
    rows = [f"{year},{age},0.5,{1e5 * 0.5 ** (age - 65)}" for year in (2018, 2019) for age in range(65, 111)]
    Path("table.csv").write_text("\n".join(["year,age,qx,lx", *rows]))
    assert "with --years." in projmort("check table.csv").err
    assert "people still alive" in projmort("check table.csv --years 2019").out
    Path("table.csv").write_text("age,qx\n65,0\n66,0\n67,1")
    expected = pm.read_life_table("table.csv").life_expectancy(65)
    assert f"at 65: {expected:.2f}" in projmort("check table.csv").out


def test_the_readers_flags(projmort, data):
    frame = data.select(ages=range(60, 63)).to_frame().rename(columns={"exposure": "insured"})
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet in ("Old", "2020"):
            pd.concat([frame.assign(region=region) for region in ("North, East", "South", "West")]).to_excel(
                book, sheet_name=sheet, index=False
            )
    line, deaths = "check book.xlsx --sheet 2020 --columns exposure=insured", frame["deaths"].sum()
    assert "--where region=" in projmort(line).err
    for times, words in (
        (1, ["--where", "region=North, East"]),
        (2, ["--where", "region=South", "--where", "region=West"]),
        (3, ["--sum-over", "region"]),
    ):
        assert f"{times * deaths:,.0f} deaths" in " ".join(projmort(line, *words).out.split())


def test_compare(projmort, data):
    ended = projmort("compare data.csv --models m1,lee-carter --model improvement --by aic --out out")
    with pytest.warns(pm.ComparisonWarning):
        expected = pm.compare(data, ["m1", "lee-carter", "improvement"], by="aic")
    table = pd.read_csv("out/comparison.csv", index_col="model")
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table["aic"], expected["aic"])
    assert f"{expected.loc['m1', 'loglik']:.2f}" in ended.out
    assert ended.out.count("Likelihood: ") == 2
    assert ended.err.startswith("Warning: ")


def test_compare_fits_the_fifteen_group_models_by_default(projmort):
    ended = projmort("compare --demo --ages 80-89 --groups 2,5,9 --years 2012-2019")
    assert "SYNTHETIC" in ended.out
    assert set(ended.out.split()) >= {f"m{number}" for number in range(1, 16)}


def test_backtest(projmort, data):
    ended = projmort("backtest data.csv --models m1 --horizon 2 --paths 50 --uncertainty process --out out")
    options = {"horizon": 2, "paths": 50, "seed": 1, "uncertainty": "process"}
    expected = pm.backtest(data, ["m1"], origins=range(2013, 2018), **options)
    np.testing.assert_allclose(pd.read_csv("out/backtest.csv")["crps"], expected["crps"])
    assert f"{expected['crps'].mean():.3f}" in ended.out
    assert Path("out/backtest.png").read_bytes().startswith(b"\x89PNG")
    assert "Give --origins" in projmort("backtest data.csv --horizon 15").err
