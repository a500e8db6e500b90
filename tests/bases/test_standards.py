"""The professions' methods on real data, against published figures and those of a separate implementation."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.io.reading.scales import read_improvement_scale

SEXES = ("male", "female")


def uk(folder, release, last):
    files = [folder / "hmd" / f"{release}.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")]
    data = pm.read(files[0], exposure=files[1], sex="both")
    return data.select(years=range(1970, last + 1))


@pytest.fixture(scope="module")
def to_2018(real_data):
    return uk(real_data, "UK", 2018)


@pytest.fixture(scope="module")
def to_2022(real_data):
    return uk(real_data, "UK-2025", 2022)


@pytest.mark.parametrize(
    ("options", "age", "expected"),
    [
        ({}, 65, (19.8006, 22.3851)),
        ({}, 25, (60.4626, 63.8983)),
        ({}, 85, (6.1177, 7.0466)),
        ({"long_term_rate": 0}, 65, (18.9778, 21.4281)),
        ({"long_term_rate": 0.02}, 65, (20.0952, 22.7232)),
        ({"smoothing": 6.5}, 65, (19.6589, 22.2926)),
        ({"smoothing": 8}, 65, (20.4214, 22.8812)),
        ({"initial_addition": 0.005}, 65, (20.0378, 22.6045)),
    ],
)
def test_cmi_style_life_expectancy(to_2018, expectancy, options, age, expected):
    basis = pm.bases.cmi_style(to_2018, **{"long_term_rate": 0.015, **options})
    assert_allclose([expectancy(basis, age, 2019, sex) for sex in SEXES], expected, atol=2e-4)


@pytest.mark.parametrize(
    ("sex", "deviance", "penalty"), [("male", 10099.780, 846.956), ("female", 11155.212, 760.800)]
)
def test_cmi_style_parameters(real_data, to_2018, sex, deviance, penalty):
    basis = pm.bases.cmi_style(to_2018.select(sex=sex), long_term_rate=0.015)
    assert_allclose([basis.settings["deviance"], basis.settings["penalty"]], [deviance, penalty], atol=2e-3)
    expected = pd.read_csv(real_data / "standards" / "cmi_style_2018_expected.csv")
    expected = expected[expected["sex"] == sex[0].upper()]
    found = pm.bases.apci_parameters(basis)
    found["series"] = found["series"].str.replace("[ -]", "_", regex=True)
    logs = basis.log_rate(years=range(2018, 2049)).paths()[0, 0]
    series = {"log_m_2018": logs[0]} | {f"improvement_{2018 + h}": logs[h - 1] - logs[h] for h in (1, 10, 30)}
    more = [
        pd.DataFrame({"series": name, "index": basis.ages, "value": each}) for name, each in series.items()
    ]
    both = expected.merge(pd.concat([found, *more]), on=["series", "index"])
    assert len(both) == len(expected)
    assert_allclose(both["value_y"], both["value_x"], atol=1e-6)


@pytest.mark.parametrize(
    ("last", "options", "expected"),
    [
        (2018, {}, (19.6590, 22.2430)),
        (2022, {"weights": {2020: 0, 2021: 0, 2022: 0}}, (19.8247, 22.5270)),
        (2022, {"weights": {2020: 0, 2021: 0, 2022: 0.25}}, (19.4613, 22.2453)),
        (2022, {"overlay": 2020, "keep_overlay": False}, (19.5378, 22.3093)),
    ],
)
def test_cmi_style_through_the_pandemic(to_2022, expectancy, last, options, expected):
    basis = pm.bases.cmi_style(to_2022.select(years=range(1970, last + 1)), long_term_rate=0.015, **options)
    assert_allclose([expectancy(basis, 65, last + 1, sex) for sex in SEXES], expected, atol=2e-4)


def test_the_overlay_of_the_pandemic(to_2022):
    with pytest.warns(pm.ProjectionWarning, match="overlay=2020"):
        pm.bases.cmi_style(to_2022, long_term_rate=0.015)
    basis = pm.bases.cmi_style(to_2022, long_term_rate=0.015, overlay=2020)
    found = pm.bases.apci_parameters(basis).query("series == 'overlay' and index == 65")
    assert_allclose(found["value"], [0.0779, 0.1121], atol=1e-4)


@pytest.fixture(scope="module")
def europe(real_data):
    frame = pd.read_csv(real_data / "groups" / "europe14.csv")
    whole = frame.groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    dutch = frame[frame["country"] == "NL"].drop(columns="country")
    return [pm.MortalityData.from_frame(each, sex="both", open_top=False) for each in (dutch, whole)]


def test_the_dutch_table_ag2018(europe, expectancy):
    model = pm.bases.li_lee(
        europe[0].select(years=range(1970, 2018)), europe[1].select(years=range(1970, 2017))
    )
    basis, years = model.basis(horizon=52), (2019, 2044, 2069)
    found = [[expectancy(basis, age, year, sex) for year in years] for age in (0, 65) for sex in SEXES]
    published = [[90.0, 92.3, 94.0], [92.5, 94.6, 96.1], [20.3, 23.2, 25.6], [23.1, 25.8, 28.0]]
    computed = [
        [89.949, 92.293, 94.0],
        [92.522, 94.622, 96.148],
        [20.291, 23.223, 25.599],
        [23.108, 25.833, 28.017],
    ]
    assert_allclose(found, published, atol=0.06)
    assert_allclose(found, computed, atol=0.001)
    dynamics = model.dynamics()
    assert_allclose(dynamics.loc[["K male", "K female"], "drift"], [-2.043069, -1.958636], atol=1e-5)
    assert_allclose(
        dynamics.loc[["kappa male", "kappa female"], "autoregression"], [0.976827, 0.992225], atol=1e-5
    )
    assert_allclose(dynamics.loc["K male", "K female"], 0.932, atol=5e-4)


def test_a_deviation_that_is_not_stationary_is_warned_of_and_can_be_held(europe):
    with pytest.warns(
        pm.ProjectionWarning, match=r"not stationary in 'female' \(1.003\).*autoregression=0.98"
    ):
        pm.bases.li_lee(*europe)
    held = pm.bases.li_lee(*europe, largest_autoregression=0.98)
    assert held.settings["stationary"]
    assert_allclose(held.dynamics().loc["kappa female", "autoregression"], 0.98)


@pytest.mark.parametrize(
    ("table", "scale", "expected"),
    [(3534, 3610, (0.01113787, 20.42075, 13.80914)), (3533, 3609, (0.00826066, 22.37146, 14.67371))],
)
def test_pri_2012_with_mp_2020(real_data, expectancy, table, scale, expected):
    folder = real_data / "standards"
    scale = read_improvement_scale(folder / f"soa_t{scale}.xml")
    basis = pm.bases.from_scale(pm.read_life_table(folder / f"soa_t{table}.xml"), scale, base_year=2012)
    annuity = basis.annuity(ages=[65], years=[2021], interest=0.04).mean().item()
    assert_allclose([basis.q(age=65, year=2021), expectancy(basis, 65, 2021), annuity], expected, rtol=1e-6)
    rates = {62: 0.0135, 80: 0.011, 95: 0.004, 115: 0}
    again = pm.bases.mp_style(scale, last_year=2016, long_term_rate=rates)
    assert again.years[-1] == 2036
    assert_allclose(again.rates, scale.rates, rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("number", "sheet", "q"),
    [(3123, 1, 0.011013), (3124, 1, 0.008048), (2386, None, 0.011239), (2382, None, 0.007944)],
)
def test_published_tables_keep_their_q(real_data, number, sheet, q):
    table = pm.read_life_table(real_data / "standards" / f"soa_t{number}.xml", sheet=sheet)
    assert_allclose(pm.bases.from_table(table).q(age=65, year=2020), q, rtol=1e-12)
