from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import projmort as pm


@pytest.fixture
def numbered(tmp_path):
    """Quintiles of which 5 is the most deprived, in areas.csv."""
    data = pm.datasets.synthetic_deciles().select(years=[2019], groups=["2", "4", "5", "7", "9"])
    frame = data.to_frame().replace({"group": {"2": "5", "4": "4", "5": "3", "7": "2", "9": "1"}})
    frame["age"] = frame["age"].astype(str).replace("90", "90+")
    frame.to_csv(tmp_path / "areas.csv", index=False)
    return frame


def test_the_published_figures_come_from_one_command(projmort, real_data):
    ended = projmort("inequality --years 2017-2019", real_data / "england-imd/deciles.csv")
    assert ended.status == 0
    assert "men in 2017-2019 was 74.1 years in the most deprived group and 83.5 in the least" in ended.out
    assert "was 9.4 years (9.3 to 9.5)" in ended.out and "was 7.5 years (7.4 to 7.6)" in ended.out


def test_the_files_hold_the_librarys_figures(projmort):
    assert projmort("inequality --demo --years 2001,2019 --pool 1 --out study").status == 0
    data = pm.datasets.synthetic_deciles("both")
    then, now = (
        pm.inequality.slope_index(
            pm.inequality.life_expectancy(data, ages=[0, 65], years=[year]), order=data.groups
        )
        for year in (2001, 2019)
    )
    indices, changes, parts = (
        pd.read_csv(f"study/{name}.csv") for name in ("indices", "changes", "decomposition")
    )
    chosen = "measure == 'slope index of life expectancy'"
    np.testing.assert_allclose(indices.query(f"{chosen} and period == 2019")["estimate"], now["estimate"])
    np.testing.assert_allclose(changes.query(chosen)["estimate"], now["estimate"] - then["estimate"])
    assert set(parts["sex"]) == {"female", "male"} and set(parts["data"]) == {"synthetic"}
    page = Path("study/report.html").read_text()
    assert page.count("<img") == 6 and "not shown" not in page


def test_the_order_is_never_guessed(projmort, numbered):
    refused = projmort("inequality areas.csv --out study")
    assert refused.status == 1 and "--most-deprived 1 or 5" in refused.err and not Path("study").exists()
    stated = projmort("inequality areas.csv --most-deprived 5")
    assert stated.out == projmort("inequality areas.csv --order 5,4,3,2,1").out
    assert "every group, was -" not in stated.out
    assert "every group, was -" in projmort("inequality areas.csv --most-deprived 1").out
    assert projmort("inequality areas.csv --most-deprived 3").status == 1


def test_unranked_areas_get_tables_that_say_what_is_withheld(projmort, numbered):
    small = numbered["group"] == "1"
    numbered.loc[small, ["deaths", "exposure"]] /= 1_000
    numbered.replace({"group": {"1": "<b>Islet"}}).to_csv("areas.csv", index=False)
    assert "List them" in projmort("inequality areas.csv --most-deprived 5").err
    ended = projmort("inequality areas.csv --unranked --out study")
    assert "5,000 person-years or fewer" in ended.out and "Slope" not in ended.out
    assert pd.read_csv("study/indices.csv").empty
    page = Path("study/report.html").read_text()
    assert "&lt;b&gt;Islet" in page and "<b>Islet" not in page
    assert "has no slope index" in projmort("inequality areas.csv --order 5,4,<b>Islet").out


def test_the_advice_for_closed_ages_works(projmort, data):
    assert "--to-age 90" in projmort("inequality data.csv").err
    assert "Life expectancy at 60 to 90" in projmort("inequality data.csv --to-age 90").out


def test_the_gap_is_split_by_a_files_causes(projmort, real_data):
    deaths, lives = (
        real_data / f"england-imd/banded-{name}.csv" for name in ("deaths-by-cause", "population")
    )
    flags = (
        "--sex female --groups 1,10 --years 2014-2016 --sum-over cod --by-cause --most-deprived 1 --out study"
    )
    assert projmort(f"inequality {flags} --exposure", lives, deaths).status == 0
    parts = pd.read_csv("study/decomposition.csv").groupby("cause")["contribution"].sum()
    low, high = pd.read_csv("study/measures.csv").query("measure == 'life expectancy' and age == 0")[
        "estimate"
    ]
    assert parts.sum() == pytest.approx(high - low)
    assert len(parts) == 18 and "Other causes" not in parts
    assert "Years by cause" in Path("study/report.html").read_text()


def test_the_most_deprived_may_be_named_by_its_number_but_not_against_its_label(projmort):
    line = "inequality --demo --years 2017-2019 --most-deprived"
    assert projmort(line, "1").out == projmort(line, "1 most deprived").out != ""
    assert "contradicts" in projmort(line, "10").err
