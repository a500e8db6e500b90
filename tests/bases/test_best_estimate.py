from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import projmort as pm
from projmort.bases import best_estimate
from projmort.errors import SettingError, collected_warnings
from projmort.simulation.central import CentralRates
from projmort.valuation.recursions import log_rates


@pytest.fixture(scope="module")
def data():
    return pm.datasets.synthetic_deciles().select(ages=range(55, 90), groups=[2, 9])


@pytest.fixture(scope="module")
def fit(data):
    return pm.fit(data)


def improvements(basis, ages=range(60, 106), years=None):
    """With axes (group, year, age)."""
    frame = basis.to_frame(ages=ages, years=years)
    return frame["improvement"].to_numpy().reshape(len(basis.groups), -1, len(ages))


@pytest.mark.parametrize(
    ("model", "options"),
    [(None, {}), ("lee-carter", {"jump_off": "observed"}), ("improvement", {"uncertainty": "dynamics"})],
)
def test_the_central_path_is_the_mean_of_the_simulated_ones(data, fit, model, options):
    projection = pm.simulate(pm.fit(data, model) if model else fit, horizon=30, paths=4000, seed=1, **options)
    ages, years = np.array([55, 70, 89]), np.array([2020, 2049])
    paths = projection.log_rate(ages=ages, years=years).paths()[:, 1]
    central = log_rates(CentralRates(projection._simulated), 1, years, ages)[..., 0]
    assert np.all(np.abs(central - paths.mean(axis=0)) < 4 * paths.std(axis=0) / np.sqrt(4000))


def test_the_seed_and_the_paths_play_no_part(fit):
    first, second = (best_estimate(pm.simulate(fit, paths=paths, seed=paths)) for paths in (50, 300))
    assert first.to_frame().equals(second.to_frame())
    assert first.settings == second.settings


def test_on_the_deciles_it_is_smooth_and_near_the_median(real_data):
    data = pm.read(real_data / "england-imd" / "deciles.csv", sex="male", open_top=True).select(
        ages=range(50, 90)
    )
    projection = pm.simulate(pm.fit(data), paths=4000, seed=1)
    basis = best_estimate(projection)
    for each in (basis, best_estimate(projection, long_term_rate=0.015)):
        for axis in (1, 2):
            assert np.sqrt(np.mean(np.diff(improvements(each), 2, axis) ** 2, axis=(1, 2))).max() < 0.002
    where = {"ages": [60, 65, 70, 80], "years": [2020], "interest": 0.03}
    assert_allclose(
        basis.annuity(**where).mean(), projection.annuity(**where).quantiles([0.5])[0.5], rtol=0.005
    )


@pytest.mark.parametrize(("first", "second"), [(0.08, -0.08), (0.12, 0)])
def test_a_fault_in_one_or_two_cohorts_exposures_does_not_show(data, first, second):
    born = data.years[:, None] - data.ages
    faulty = replace(data, exposure=data.exposure * (1 + first * (born == 1946) + second * (born == 1947)))
    model = pm.model("apc", cohort="common")
    clean, spoilt = (pm.simulate(pm.fit(each, model), paths=200, seed=1) for each in (data, faulty))
    raw = np.abs(improvements(spoilt.basis()) - improvements(clean.basis())).max()
    assert raw > 0.1
    clean, spoilt = best_estimate(clean), best_estimate(spoilt)
    assert np.abs(improvements(spoilt) - improvements(clean)).max() < 0.03 * raw
    assert_allclose(spoilt.base_table(), clean.base_table(), rtol=0.01)


def test_age_period_and_cohort_parts_converge_at_their_own_pace(data):
    born = data.years[:, None] - data.ages
    golden = replace(data, deaths=data.deaths * np.exp(-0.15 * np.exp(-(((born - 1952) / 6) ** 2))))
    projection = pm.simulate(pm.fit(golden, pm.model("apc", cohort="common")), paths=50, seed=1)

    def departures(**periods):
        return improvements(best_estimate(projection, long_term_rate=0.01, **periods), range(60, 85)) - 0.01

    assert_allclose(departures(convergence=5, cohort_convergence=5)[:, 4:], 0, atol=1e-12)
    cohorts = departures(convergence=0, cohort_convergence=100)
    # Those born just before the golden cohort improve most, whatever age they have reached.
    peaks = 2020 + np.array([3, 8]) - (60 + cohorts[0, [3, 8]].argmax(axis=1))
    assert np.ptp(peaks) <= 1 and 1946 <= peaks[0] <= 1951 and cohorts[0, 8].max() > 0.01
    age_period = departures(convergence=100, cohort_convergence=0)
    assert np.ptp(age_period[0, 8]) < 0.002
    own = improvements(best_estimate(projection), range(60, 85)) - 0.01
    assert_allclose((cohorts + age_period)[:, 0], own[:, 0], atol=2e-5)


def test_both_sexes_with_their_own_tables_and_rates(gompertz, tmp_path):
    data = pm.datasets.synthetic_deciles("both").select(ages=range(60, 90), groups=[2, 9])
    projection = pm.simulate(pm.fit(data, "m6"), paths=50, seed=1)
    tables = {"female": gompertz(0.7, "female"), "male": gompertz(1.1, "male")}
    basis = best_estimate(projection, long_term_rate={"female": 0.01, "male": 0.02}, base=tables)
    pm.save(basis, tmp_path / "basis.projmort")
    loaded = pm.load(tmp_path / "basis.projmort")
    assert loaded.base_year == 2015 and loaded.settings == basis.settings
    assert_allclose(loaded.base_table()["male: 9"], tables["male"].qx[10:])
    assert_allclose(improvements(loaded, [70], [2065]).ravel(), [0.01, 0.01, 0.02, 0.02])
    chosen = best_estimate(
        projection.select(sex="male", groups=[9]), long_term_rate=0.02, base=tables["male"]
    )
    assert_allclose(chosen.to_frame()["q"], loaded.select(sex="male", groups=[9]).to_frame()["q"])


def test_a_nowcast_moves_it_as_it_moves_the_median_and_shock_years_do_not_show(data):
    nation = data.total()
    change = np.select([nation.years == 2016, nation.years > 2016], [1.25, 1.06], 1.0)
    nation, fit = (
        replace(nation, deaths=nation.deaths * change[:, None]),
        pm.fit(data.select(years=range(2001, 2016)), "m6"),
    )
    options = {"reference": nation, "nowcast": True, "shock_years": [2016], "horizon": 10, "lookback": 15}
    with collected_warnings():
        # A nowcast's weights vary a little with the seed, and a best estimate takes those of seed 0.
        projection = pm.simulate(fit, paths=4000, seed=0, **options)
        basis, again = best_estimate(projection), best_estimate(pm.simulate(fit, paths=10, seed=2, **options))
        before = best_estimate(pm.simulate(fit, paths=10, seed=1))
    where = {"ages": [65], "years": [2020], "interest": 0.03}
    values = basis.annuity(**where).mean()
    assert_allclose(values, projection.annuity(**where).quantiles([0.5])[0.5], rtol=0.002)
    assert np.abs(values / before.annuity(**where).mean() - 1).min() > 0.01
    assert np.abs(improvements(basis, years=[2016, 2017])).max() < 0.04
    assert basis.to_frame().equals(again.to_frame())


def test_bad_input_is_named(fit):
    projection = pm.simulate(fit, paths=10, seed=1)
    for options, words in [({"long_term_rate": 1.5}, "0.015"), ({"convergence": 10}, "long_term_rate")]:
        with pytest.raises(SettingError, match=words):
            best_estimate(projection, **options)
    with pytest.raises(SettingError, match="simulate"):
        best_estimate(fit)
