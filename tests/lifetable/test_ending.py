"""The end of a table, and its first band, against populations whose life expectancy is known."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort.errors import DataWarning, SettingError, collected_warnings
from projmort.lifetable.survival import expectations

pytestmark = pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")

BANDS = np.array([0, 1, *range(5, 86, 5)])
SINGLE = np.arange(91)
QX = 1 - np.exp(-2e-5 * 1.1 ** np.arange(121))


def makeham(ages, radix=1e5):
    """The exact columns of a Makeham population, with an open last interval."""
    grid = np.linspace(0, 130, 13_001)
    alive = radix * np.exp(-4e-4 * grid - 2e-5 / 0.098 * np.expm1(0.098 * grid))
    lived = np.r_[0, np.cumsum((alive[1:] + alive[:-1]) / 2 * 0.01)]
    lx, Tx = np.interp(ages, grid, alive), lived[-1] - np.interp(ages, grid, lived)
    dx, Lx = lx - np.r_[lx[1:], 0], Tx - np.r_[Tx[1:], 0]
    return pd.DataFrame({"qx": dx / lx, "mx": dx / Lx, "lx": lx, "dx": dx, "Lx": Lx, "Tx": Tx, "ex": Tx / lx})


def written(folder, frame, ages, mark="+"):
    path = folder / "table.csv"
    frame.assign(age=[*map(str, ages[:-1]), f"{ages[-1]}{mark}"]).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    "names", ["mx", "qx ex", "qx Lx", "qx Tx", "lx Lx", "lx Tx", "lx ex", "lx dx Lx", "lx mx"]
)
@pytest.mark.parametrize(("ages", "mark", "radix"), [(BANDS, "+", 1e5), (BANDS, "", 1e5), (SINGLE, "", 1)])
def test_an_open_interval_is_read_from_any_column(tmp_path, names, ages, mark, radix):
    true = makeham(ages, radix)
    table = pm.read_life_table(written(tmp_path, true[names.split()], ages, mark))
    assert table.open_age == ages[-1]
    assert table.ex == pytest.approx(true["ex"].to_numpy(), abs=0.04)


@pytest.mark.parametrize("name", ["qx", "lx"])
@pytest.mark.parametrize("ages", [BANDS, SINGLE])
def test_an_open_interval_that_is_not_given_is_estimated_aloud(tmp_path, name, ages):
    true = makeham(ages)
    with pytest.warns(DataWarning, match=rf"open interval {ages[-1]}\+"):
        table = pm.read_life_table(written(tmp_path, true[[name]], ages))
    assert table.ex[0] == pytest.approx(true["ex"][0], abs=0.15)
    assert table.settings["closure"] == "kannisto"


@pytest.mark.parametrize("last_q", [np.nan, 0.14, 1])
@pytest.mark.parametrize("name", ["mx", "ex", "Lx"])
def test_what_is_given_for_the_open_interval_alone(tmp_path, last_q, name):
    true = makeham(BANDS)
    frame = true[["qx", name]].copy()
    frame.iloc[:-1, 1], frame.iloc[-1, 0] = np.nan, last_q
    table = pm.read_life_table(written(tmp_path, frame, BANDS))
    assert table.life_expectancy(85) == pytest.approx(true["ex"].iloc[-1])


def test_an_unmarked_open_age_is_questioned_and_the_advice_works():
    true = makeham(SINGLE)
    with pytest.warns(DataWarning, match=r"half a year.*90\+.*close\(\)"):
        table = pm.LifeTable.from_probabilities(true["qx"])
    assert table.close().ex[0] == pytest.approx(true["ex"][0], abs=0.1)


@pytest.mark.parametrize("rule", ["hmd", "constant-force"])
def test_nobody_has_a_birthday_after_a_q_of_one(rule):
    dying = np.r_[QX[60:110], 1]
    table = pm.LifeTable.from_probabilities(dying, ages=range(60, 111), rule=rule)
    for age in (65, 109, 110):
        assert table.life_expectancy(age, curtate=True) == pytest.approx(
            np.cumprod(1 - dying[age - 60 :]).sum()
        )
    assert table.rates_to_end().to_numpy() == pytest.approx(np.r_[-np.log1p(-dying[:-1]), 2])


@pytest.mark.parametrize("tail", [[0, 0, 0], [0.44]])
def test_rows_after_a_q_of_one(tail):
    with pytest.warns(DataWarning, match="1 at age 105"):
        table = pm.LifeTable.from_probabilities([*QX[:105], 1, *tail], rule="hmd")
    assert table.life_expectancy(60) == pytest.approx(np.cumprod(1 - QX[60:105]).sum() + 0.5)


def test_a_table_to_120_needs_no_q_of_one():
    dying = np.minimum(QX, 0.4)
    table = pm.LifeTable.from_probabilities(dying)
    longer = pm.LifeTable.from_probabilities([*dying, *[0.4] * 70, 1])
    assert table.qx.tolist() == dying.tolist()
    for one in (table, table.close()):
        assert one.ex == pytest.approx(longer.ex[:121])
        assert one.life_expectancy(118, curtate=True) == pytest.approx(1.5)
        assert one.last_survivor_age(1e12) == pytest.approx(longer.last_survivor_age(1e12), abs=2)
        assert one.rates_to_end().to_numpy() == pytest.approx(-np.log1p(-dying))


def test_rates_to_the_end_keep_the_open_intervals_life_expectancy():
    true = makeham(SINGLE)
    rates = pm.LifeTable.from_rates(true["mx"]).rates_to_end()
    assert rates.index.tolist() == list(range(121))
    assert expectations(rates.to_numpy())[90] == pytest.approx(true["ex"][90])
    assert rates.loc[90:99].to_numpy() == pytest.approx(makeham(np.arange(101))["mx"][90:100], rel=0.1)
    assert pm.LifeTable.from_rates([0.25], ages=[90]).rates_to_end().to_dict() == {90: pytest.approx(0.25)}


def test_an_annuity_on_a_base_table_with_an_open_interval():
    full = pm.LifeTable.from_rates(makeham(np.arange(116))["mx"])
    cut = pm.LifeTable.from_rates(makeham(SINGLE)["mx"])
    basis = pm.bases.from_table(cut, base_year=2019)
    for age in (65, 90):
        due = full.lx[age:] / full.lx[age] @ 1.03 ** -np.arange(116 - age)
        value = basis.annuity(ages=[age], years=[2020], interest=0.03, timing="advance").mean().iloc[0]
        assert value == pytest.approx(due, abs=0.02)


def test_rates_to_the_end_use_a_published_life_expectancy():
    true = makeham(np.arange(102))[:-1]
    table = pm.LifeTable.from_columns(true[["qx", "ex"]])
    assert expectations(table.rates_to_end().to_numpy())[65] == pytest.approx(true["ex"][65], abs=0.02)
    assert table.life_expectancy(65, curtate=True) == pytest.approx(true["ex"][65] - 0.5, abs=0.01)
    with pytest.raises(SettingError, match=r"close\(\)"):
        pm.LifeTable.from_probabilities(QX[:90]).rates_to_end()
    with pytest.raises(SettingError, match="single years"):
        pm.LifeTable.from_rates(makeham(BANDS)["mx"], ages=BANDS).rates_to_end()


@pytest.mark.parametrize("export", ["csv", "excel", "parquet", "xtbml"])
@pytest.mark.parametrize("end", ["open", "limiting", "120"])
def test_the_end_survives_export(tmp_path, export, end):
    columns = {"open": makeham(SINGLE)[["mx"]], "limiting": {"qx": [*QX[:100], 1]}, "120": {"qx": QX}}
    table = pm.LifeTable.from_columns(columns[end])
    getattr(pm.export, export)(table, path := tmp_path / "table")
    again = pm.read_life_table(path)
    assert again.ex == pytest.approx(table.ex)
    assert again.life_expectancy(90, curtate=True) == pytest.approx(table.life_expectancy(90, curtate=True))


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_the_advice_for_other_readers_of_xtbml(tmp_path):
    pymort = pytest.importorskip("pymort")
    table, path = pm.LifeTable.from_rates(makeham(SINGLE)["mx"]), tmp_path / "table.xml"
    with pytest.warns(DataWarning, match="rates_to_end"):
        pm.export.xtbml(table, path)
    pm.export.xtbml(pm.LifeTable.from_rates(table.rates_to_end()), path)
    dying = pymort.MortXML(path.read_text()).Tables[0].Values["vals"].to_numpy()
    assert np.cumprod(1 - dying[65:]).sum() + 0.5 == pytest.approx(table.ex[65], abs=0.02)


def banded_data(deaths, exposure, ages):
    names = [*(f"{low}-{high - 1}" for low, high in pairwise(ages)), f"{ages[-1]}+"]
    frame = pd.DataFrame({"year": 2019, "age": names, "deaths": deaths, "exposure": exposure})
    return pm.MortalityData.from_frame(frame, sex="male")


@pytest.mark.parametrize(("deaths", "message"), [(1, "rests on 1 death"), (0, "Nobody dies at 90")])
def test_few_deaths_in_a_small_areas_open_interval(deaths, message):
    ages = np.r_[BANDS, 90]
    true = makeham(ages, radix=40)
    with collected_warnings() as said:
        pm.LifeTable.from_data(banded_data(true["dx"], true["Lx"], ages))
    assert not said
    data = banded_data([*true["dx"][:-1], deaths], true["Lx"], ages)
    with pytest.warns(DataWarning, match=f"{message}.*closure='kannisto'"):
        pm.LifeTable.from_data(data)
    assert pm.LifeTable.from_data(data, closure="kannisto").ex[0] == pytest.approx(true["ex"][0], abs=0.3)


def test_an_open_rate_far_below_the_one_before_is_questioned():
    with pytest.warns(DataWarning, match="under half"):
        pm.LifeTable.from_rates([*makeham(BANDS)["mx"][:-1], 0.02], ages=BANDS)


@pytest.mark.parametrize("young", [[0.09, 0.022, 0.011, 0.007, 0.005], [4e-3, 3e-4, 2e-4, 1e-4, 1e-4]])
def test_a_first_band_of_0_to_4(young):
    full = pm.LifeTable.from_probabilities([*young, *(QX[5:110] + 2e-4), 1], rule="hmd", sex="male")
    ages = np.arange(0, 91, 5)
    data = banded_data(np.add.reduceat(full.dx, ages), np.add.reduceat(full.Lx, ages), ages)
    table = pm.LifeTable.from_data(data, rule="hmd")
    assert table.ax[0] == pytest.approx((full.Lx[:5].sum() - 5 * full.lx[5]) / full.dx[:5].sum(), abs=0.25)
    assert table.ex[0] == pytest.approx(full.ex[0], abs=0.05)
    if young[0] > 0.01:
        with pytest.warns(DataWarning, match="rule='hmd'"):
            pm.LifeTable.from_data(data)
    with pytest.warns(DataWarning, match="put at age 0"):
        single = data.ungroup().deaths[0, 0]
    assert single[:5].sum() == pytest.approx(full.dx[:5].sum())
    assert single[0] == pytest.approx(full.dx[0], rel=0.2)
    assert single[5:10] == pytest.approx(full.dx[5:10], rel=0.15)


def test_a_table_of_one_sex_from_data_of_both():
    data = pm.datasets.synthetic_deciles("both")
    table = pm.LifeTable.from_data(data, group="female: 5", rule="hmd")
    alone = pm.LifeTable.from_data(data.select(sex="female"), group=5, rule="hmd")
    assert (table.sex, table.ex.tolist()) == ("female", alone.ex.tolist())
