import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import projmort as pm
from projmort.errors import DataError, DataWarning, SettingError
from projmort.lifetable.closure import Hyperbolic
from tests.published import deciles

AGES = np.arange(111)
RATES = 3e-4 + 2e-5 * 1.1 ** (AGES + 0.5)
BANDS = np.array([0, 1, *range(5, 101, 5)])


def data_of(rates, *, first_age=0, open_top=True, years=(2000,), exposure=1e4):
    rates = np.broadcast_to(rates, (1, len(years), np.shape(rates)[-1]))
    exposure = np.broadcast_to(exposure, rates.shape)
    return pm.MortalityData(
        deaths=rates * exposure,
        exposure=exposure,
        groups=("all",),
        years=np.array(years),
        ages=first_age + np.arange(rates.shape[2]),
        widths=np.r_[np.ones(rates.shape[2] - 1), np.inf if open_top else 1],
    )


def test_uk_tables_rebuild_from_their_own_rates(real_data):
    published = pd.read_csv(real_data / "life-tables/UK.mltper_1x1.txt", sep=r"\s+", skiprows=2)
    for _, rows in published.groupby("Year"):
        table = pm.LifeTable.from_rates(rows["mx"], rule="hmd", sex="male")
        assert table.ex == pytest.approx(rows["ex"].to_numpy(), abs=0.011)
        assert table.qx == pytest.approx(rows["qx"].to_numpy(), abs=1.1e-5)
        assert table.ax == pytest.approx(rows["ax"].to_numpy(), abs=0.0051)
    assert [round(table.life_expectancy(age), 2) for age in (0, 65, 90)] == [79.18, 18.60, 4.06]


@pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")
@pytest.mark.parametrize(
    ("sex", "expected"),
    [
        ("male", [16.13, 17.04, 17.78, 18.49, 19.23, 19.55, 19.88, 20.17, 20.56, 21.26]),
        ("female", [18.59, 19.52, 20.36, 21.04, 21.56, 21.88, 22.28, 22.48, 23.04, 23.69]),
    ],
)
def test_crude_life_expectancy_of_the_deciles(real_data, sex, expected):
    data = deciles(real_data, sex)
    found = [pm.LifeTable.from_data(data, group=group).life_expectancy(65) for group in data.groups]
    assert found == pytest.approx(expected, abs=0.0051)


def test_a_constant_force_has_its_closed_forms():
    table = pm.LifeTable.from_rates(np.full(30, 0.05))
    assert table.ex == pytest.approx(20)
    assert table.life_expectancy(3, to_age=13) == pytest.approx(20 * (1 - np.exp(-0.5)))
    assert table.life_expectancy(3, curtate=True) == pytest.approx(1 / np.expm1(0.05))
    assert table.life_expectancy(0, to_age=2, curtate=True) == pytest.approx(np.exp(-0.05) + np.exp(-0.1))
    assert table.entropy() == pytest.approx(1)
    assert table.last_survivor_age(1000) == pytest.approx(np.log(1000) / 0.05)


def test_gompertz_measures():
    slope = np.log(1.1)
    table = pm.LifeTable.from_rates(2e-5 * 0.1 / slope * 1.1 ** np.arange(121))
    exact = quad(lambda x: np.exp(-2e-5 * (1.1**x - 1) / slope), 0, 150)[0]
    assert table.life_expectancy() == pytest.approx(exact, abs=0.01)
    assert table.life_expectancy(curtate=True) == pytest.approx(exact - 0.5, abs=0.001)
    assert table.ageing_rate().to_numpy() == pytest.approx(slope)
    assert table.last_survivor_age(1e6) == pytest.approx(
        np.log1p(slope * np.log(1e6) / 2e-5) / slope, abs=0.02
    )
    elasticity = (pm.LifeTable.from_rates(table.mx * 0.9999).ex[0] / table.ex[0] - 1) / 1e-4
    assert table.entropy() == pytest.approx(elasticity, abs=0.005)


@pytest.mark.parametrize(
    ("sex", "rate", "lived"),
    [
        ("male", 0.01, 0.1293355),
        ("male", 0.05, 0.1913305),
        ("male", 0.1, 0.29915),
        ("female", 0.01, 0.1284773),
        ("female", 0.05, 0.2407145),
        ("female", 0.1, 0.31411),
        ("total", 0.1, 0.30663),
    ],
)
def test_infant_share_of_the_year(sex, rate, lived):
    assert pm.LifeTable.from_rates([rate, 0.1], rule="hmd", sex=sex).ax[0] == pytest.approx(lived)


@pytest.mark.filterwarnings("ignore::projmort.errors.DataWarning")
@given(
    st.lists(st.floats(0, 4), min_size=1, max_size=22),
    st.sampled_from(["hmd", "constant-force"]),
    st.booleans(),
)
def test_columns_agree_with_each_other(rates, rule, banded):
    ages = (BANDS if banded else AGES)[: len(rates) + 1]
    table = pm.LifeTable.from_rates([*rates, 0.5], ages=ages, rule=rule)
    assert np.all((table.qx >= 0) & (table.qx <= 1) & (table.ax > 0) & (table.ax <= table.widths))
    assert table.dx.sum() == pytest.approx(table.lx[0])
    assert table.dx == pytest.approx(table.mx * table.Lx, rel=1e-7, abs=1e-7)
    assert table.Tx == pytest.approx(np.cumsum(table.Lx[::-1])[::-1], abs=1e-7)


@pytest.mark.parametrize("rule", ["hmd", "constant-force"])
@pytest.mark.parametrize("ages", [AGES, BANDS])
@pytest.mark.filterwarnings("ignore:The table does not say how long")
def test_probabilities_give_back_their_rates(rule, ages):
    table = pm.LifeTable.from_rates(RATES[ages], ages=ages, rule=rule, sex="female")
    again = pm.LifeTable.from_probabilities(table.qx, ages=ages, rule=rule, sex="female")
    assert again.mx[:-1] == pytest.approx(table.mx[:-1], rel=1e-10)
    assert again.open_age == ages[-1]


def test_an_abridged_table_is_close_to_the_full_one():
    full = pm.LifeTable.from_rates(RATES)
    rates = np.add.reduceat(full.dx, BANDS) / np.add.reduceat(full.Lx, BANDS)
    abridged = pm.LifeTable.from_rates(rates, ages=BANDS, rule="hmd")
    assert abridged.ex == pytest.approx(full.ex[BANDS], abs=0.02)
    assert abridged.ageing_rate()[80] == pytest.approx(np.log(1.1), abs=0.003)
    with pytest.raises(SettingError, match="single years"):
        abridged.life_expectancy(65, curtate=True)


def test_published_columns_are_kept():
    columns = {"qx": [0.1, 0.5, 1.0], "lx": [1000, 901, 449], "dx": [99, 452, 449], "ex": [2.3, 1.5, 1.25]}
    table = pm.LifeTable.from_columns(columns, ages=[90, 91, 92])
    assert table.to_frame()[list(columns)].to_dict("list") == columns
    assert table.mx[-1] == pytest.approx(0.8)
    assert pm.LifeTable.from_columns({"lx": [100, 80, 20]}).qx == pytest.approx([0.2, 0.75, 1])


def test_a_table_that_stops_early_does_not_pass_for_whole():
    table = pm.LifeTable.from_rates(RATES[:90], open_ended=False)
    whole = pm.LifeTable.from_rates(RATES)
    assert np.isnan(table.ex).all()
    for question in (table.life_expectancy, table.entropy, lambda: table.last_survivor_age(10)):
        with pytest.raises(SettingError, match="stops at age 90"):
            question()
    assert table.life_expectancy(65, to_age=90) == pytest.approx(whole.life_expectancy(65, to_age=90))
    assert table.close().life_expectancy(65) == pytest.approx(whole.life_expectancy(65), abs=0.1)
    assert table.close(Hyperbolic(last_rate=0.8)).mx[-1] == pytest.approx(0.8)


def test_data_without_an_open_age_are_closed_and_say_so():
    odds = 1e-5 * 1.11 ** np.arange(121)
    rates = odds / (1 + odds)
    table = pm.LifeTable.from_data(data_of(rates[40:90], first_age=40, open_top=False))
    assert table.mx == pytest.approx(rates[40:])
    assert "closure kannisto" in repr(table)
    assert pm.LifeTable.from_data(data_of(rates[:90], open_top=False), closure=None).open_age is None
    with pytest.warns(DataWarning, match="stop at age 59"):
        pm.LifeTable.from_data(data_of(rates[:60], open_top=False))
    with pytest.raises(DataError, match="none at 89"):
        pm.LifeTable.from_data(data_of(np.r_[rates[:89], 0], open_top=False))


def test_period_pooled_and_cohort_tables():
    years = np.arange(2000, 2010)
    rates = RATES[85:91] * 0.9 ** np.arange(10)[:, None]
    data = data_of(rates, first_age=85, years=years)
    assert pm.LifeTable.from_data(data).mx == pytest.approx(rates[-1])
    assert pm.LifeTable.from_data(data, year=range(2000, 2003)).mx == pytest.approx(rates[:3].mean(axis=0))
    assert pm.LifeTable.from_data(data, cohort=1917).mx == pytest.approx(np.diagonal(rates[2:]))
    unfinished = pm.LifeTable.from_data(data, cohort=1922)
    assert (unfinished.ages.tolist(), unfinished.open_age) == ([85, 86, 87], None)
    with pytest.raises(SettingError, match="from 1910 to 1924"):
        pm.LifeTable.from_data(data, cohort=1950)
    with pytest.raises(SettingError, match="not both"):
        pm.LifeTable.from_data(data, year=2005, cohort=1917)


def test_empty_top_ages_join_the_open_interval():
    with pytest.warns(pm.DataWarning, match="starts at 103"):
        table = pm.LifeTable.from_data(data_of(np.r_[RATES[:104], np.zeros(7)], exposure=1e4 * (AGES < 105)))
    assert (table.open_age, table.mx[-1]) == (103, pytest.approx(RATES[103] / 2))
    with pytest.raises(DataError, match="at ages 50"):
        pm.LifeTable.from_data(data_of(RATES, exposure=1e4 * (AGES != 50)))
    with pytest.raises(DataError, match="gap after 60"):
        pm.LifeTable.from_data(data_of(RATES).select(ages=[59, 60, 70]))


def test_tables_are_immutable_labelled_and_picklable():
    data = pm.datasets.synthetic_deciles()
    with pytest.raises(SettingError, match="Name one group"):
        pm.LifeTable.from_data(data)
    table = pickle.loads(pickle.dumps(pm.LifeTable.from_data(data, group=2, year=2010)))
    assert "synthetic" in repr(table)
    assert table.to_frame().attrs["synthetic"]
    assert (table.settings["group"], table.settings["year"]) == ("2", 2010)
    with pytest.raises(ValueError, match="read-only"):
        table.mx[0] = 1
    with pytest.raises(TypeError):
        table.settings["year"] = 1


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"mx": []}, {}, "one value for each age"),
        ({"mx": [[0.1, 0.2]]}, {}, "one value for each age"),
        ({"mx": ["a"]}, {}, "numbers only"),
        ({"mx": [0.1, np.nan]}, {}, "at ages 1"),
        ({"mx": [-0.1, 0.2]}, {}, "not negative"),
        ({"mx": [0.1, 0.0]}, {}, "Nobody dies"),
        ({"qx": [0.1, 1.2]}, {}, "between 0 and 1"),
        ({"qx": [0.1, 0.2]}, {"open_ended": True}, "qx is 1"),
        ({"lx": [10, 11]}, {}, "never rise"),
        ({"ex": [10, 9]}, {}, "one of mx"),
        ({"mx": [0.1, 0.2], "ax": [2, 5]}, {}, "longer than"),
        ({"mx": [0.1, 0.2]}, {"ages": [5, 4]}, "must rise"),
        ({"mx": [0.1, 0.2]}, {"ages": [2000, 2001]}, "between 0 and"),
    ],
)
def test_bad_columns(columns, options, message):
    with pytest.raises(DataError, match=message):
        pm.LifeTable.from_columns(columns, **options)


def test_ages_come_from_a_column_or_an_index():
    table = pm.LifeTable.from_rates(pd.Series(RATES[60:], index=pd.Index(AGES[60:], name="age")))
    assert table.ages.tolist() == AGES[60:].tolist()
    assert pm.LifeTable.from_columns(table.to_frame()).to_frame().equals(table.to_frame())
    with pytest.warns(DataWarning, match="index is 60-110"):
        pm.LifeTable.from_rates(pd.Series(RATES[60:], index=AGES[60:]))


def test_rates_per_thousand_are_noticed():
    with pytest.warns(DataWarning, match="per 1,000"):
        pm.LifeTable.from_rates(1000 * RATES)
