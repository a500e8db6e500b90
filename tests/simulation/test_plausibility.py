"""Long projections stay believable, or say that they do not."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import projmort as pm
from projmort._advice import Argument, Message
from projmort.errors import ModelError, collected_warnings
from tests import known
from tests.published import country, deciles


def far_median(data, model=None):
    projection = pm.simulate(pm.fit(data, model), paths=400, seed=1)
    return projection.life_expectancy(ages=[65], years=projection.years[-1:]).quantiles([0.5]).iloc[0, 0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sex", ["male", "female"])
@pytest.mark.parametrize("name", ["UK", "SWE", "DNK"])
def test_the_default_hardly_depends_on_the_youngest_age_and_stays_near_lee_carter(real_data, name, sex):
    data = country(real_data, name, sex).select(years=range(1970, 2016))
    medians = [far_median(data.select(ages=range(first, 90))) for first in (0, 40, 60)]
    assert np.ptp(medians) < 2
    assert medians == pytest.approx([far_median(data.select(ages=range(40, 90)), "lee-carter")] * 3, abs=4)


@pytest.mark.filterwarnings("error")
def test_the_deciles_project_alike_from_all_ages_and_from_adult_ones(real_data):
    data = deciles(real_data)
    assert far_median(data.select(ages=range(90))) == pytest.approx(
        far_median(data.select(ages=range(40, 90))), abs=1.5
    )


def test_a_trend_that_only_the_past_cancels_is_pointed_out(real_data):
    data = country(real_data, "DNK").select(ages=range(40, 90), years=range(1970, 2016))
    smooth = pm.Process(order=1, differences=1)
    model = pm.model("plat", random=["period", "cohort"], cohort_process=smooth, dispersion="C(age)")
    with collected_warnings() as caught:
        pm.simulate(pm.fit(data, model), paths=200, seed=1)
    (warning,) = (each for each in caught if "In the long run plat improves by" in str(each))
    assert 19 < far_median(data, advised(warning, "plat")) < 26


def advised(trouble, name):
    """The model that an error or a warning advises."""
    message = Message(trouble)
    options = {part.name: part.value for part in message.parts if isinstance(part, Argument)}
    options.pop("clip", None)
    assert options or "the default model" in message
    return pm.model(name, **options) if options else None


def medians_in_2059(fit):
    projection = pm.simulate(fit, horizon=2059 - fit.data.years[-1], paths=300, seed=1)
    return projection.life_expectancy(ages=[65], years=[2059]).quantiles([0.5]).to_numpy().ravel()


def test_the_advice_on_renshaw_haberman_leads_to_a_sound_projection(real_data):
    data = deciles(real_data).select(ages=range(40, 90))
    with collected_warnings() as caught:
        fixed = pm.fit(
            data.select(groups=data.groups[::9]), pm.model("renshaw-haberman", zero_cohort_trend=True)
        )
        try:
            pm.simulate(fixed, paths=100, seed=1)
        except ModelError as error:
            caught.append(error)
    model = advised(next(each for each in caught if "Try" in str(each)), "renshaw-haberman")
    for each in (data, deciles(real_data, "female").select(ages=range(40, 90))):
        assert medians_in_2059(pm.fit(each, model)) == pytest.approx(medians_in_2059(pm.fit(each)), abs=2.5)


@pytest.mark.parametrize("name", ["lee-carter", "apc", "improvement"])
def test_the_advice_on_thin_data_leads_to_a_sound_projection(real_data, name):
    with collected_warnings():
        data = pm.read(real_data / "groups" / "dk-diabetes.csv", sex="male").select(ages=range(40, 90))
        with pytest.raises(ModelError, match="cannot be projected") as refusal:
            pm.simulate(pm.fit(data, name))
        fit = pm.fit(data, advised(refusal.value, name))
    assert 15 < medians_in_2059(fit).item() < 25


def trending(yearly, groups=1, ages=range(50, 90), slope=0.1):
    """A large population whose log rates change by `yearly`, which may differ by group and age."""
    years, ages = np.arange(2000, 2016), np.array(ages)
    log_rates = -4.3 + slope * (ages - 65) + np.reshape(yearly, (groups, 1, -1)) * (years - 2015)[:, None]
    frame = pd.MultiIndex.from_product(
        [range(groups), years, ages], names=["group", "year", "age"]
    ).to_frame()
    deaths = np.random.default_rng(1).poisson(1e6 * np.exp(log_rates)).ravel()
    return pm.MortalityData.from_frame(
        frame.reset_index(drop=True).assign(deaths=deaths, exposure=1e6), open_top=False
    )


@pytest.mark.parametrize(
    ("data", "finding"),
    [
        (trending(-0.05), "median life expectancy at 65 goes"),
        (trending(0.02), "median life expectancy at 65 goes"),
        (trending(np.where(np.arange(20, 90) < 25, 0.05, -0.01), ages=range(20, 90)), "ages 20-24 rise"),
        (trending(np.where(np.arange(20, 90) < 25, -0.11, -0.01), ages=range(20, 90)), "ages 20-24 fall"),
        (trending(-0.005, slope=0.04), "death rate at 100"),
        (trending(np.where(np.arange(50, 90) < 55, 0.028, -0.02)), "below those 10 years younger"),
    ],
)
def test_a_steady_trend_that_ends_in_absurdity_is_pointed_out(data, finding):
    with pytest.warns(pm.ProjectionWarning, match=f"not credible.*{finding}"):
        pm.simulate(pm.fit(data, "lee-carter"), paths=100, seed=1, closure="kannisto")


@pytest.mark.filterwarnings("error")
def test_the_whole_horizon_is_checked():
    fit = pm.fit(trending(np.where(np.arange(20, 90) < 25, 0.025, -0.005), ages=range(20, 90)), "lee-carter")
    pm.simulate(fit, paths=100, seed=1)
    with pytest.warns(pm.ProjectionWarning, match="ages 20-24 rise .* by 2115"):
        pm.simulate(fit, horizon=100, paths=100, seed=1)


def test_one_group_among_many_is_found():
    data = trending(np.where(np.arange(40) == 17, -0.05, -0.015), groups=40, ages=range(70, 90))
    with pytest.warns(pm.ProjectionWarning, match="life expectancy at 70 in group 17 goes"):
        pm.simulate(pm.fit(data, "m1"), paths=50, seed=1, closure="kannisto")


@pytest.fixture(scope="module")
def scheme():
    generator = np.random.default_rng(1)
    data = known.container(known.deaths(generator, 15 * np.exp(known.log_rates(generator, 1, 10, 35))), 15)
    with pytest.warns(pm.DataWarning):
        return pm.fit(data)


def test_a_small_scheme_gets_believable_lifetimes_or_is_told_that_its_trend_is_unknown(scheme):
    outcome = pm.simulate(scheme, paths=500, seed=1).life_expectancy(ages=[65], years=[2059])
    assert outcome.quantiles([0.95]).iloc[0, 0] < 50
    tilting = pm.fit(scheme.data, pm.model("m1", random=["age", "period"]))
    with pytest.warns(pm.ProjectionWarning, match="say little of the trend.*reference="):
        pm.simulate(tilting, paths=200, seed=1)


def test_an_observed_jump_off_from_empty_cells_is_pointed_out(scheme):
    with collected_warnings() as caught:
        pm.simulate(scheme, horizon=1, paths=200, seed=1, jump_off="observed")
    assert "overstates mortality" in str(caught[-1])
    assert all("jump_off='fitted'" in str(each) for each in caught)


def test_years_that_fixed_periods_must_drop_are_named():
    data = known.rough()
    exposure = data.exposure.copy()
    exposure[0, -3:] = np.nan
    gapped = replace(data, exposure=exposure)
    with pytest.warns(pm.ProjectionWarning, match="no data in 2009-2011"):
        assert pm.simulate(pm.fit(gapped, "m1"), horizon=2, paths=10).settings["jump_off_year"] == 2008
    assert pm.simulate(pm.fit(gapped), horizon=2, paths=10).settings["jump_off_year"] == 2011


def test_a_base_table_of_the_other_sex_is_pointed_out():
    data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    table = pm.LifeTable.from_data(replace(data, sex="female"), year=2019)
    with pytest.warns(pm.ProjectionWarning, match="base table is female"):
        pm.simulate(pm.fit(data, "m1"), horizon=2, paths=10).basis(base=table.close(), base_year=2019)


@pytest.mark.filterwarnings("error")
def test_one_stray_path_is_no_reason_to_warn():
    fit = pm.fit(
        pm.datasets.synthetic_deciles().select(ages=range(70, 90), years=range(2012, 2020), groups=[2])
    )
    changes = [
        np.ptp(pm.simulate(fit, paths=1, seed=seed).log_rate(ages=[70]).paths()[0, 0, [0, -1]])
        for seed in range(12)
    ]
    assert max(changes) > 2 * min(changes)


def test_rates_that_come_to_fall_with_age_are_warned_of_in_a_short_range_of_ages(real_data):
    with pytest.warns(pm.DataWarning):
        data = pm.read(real_data / "groups/us-education.csv", sex="male")
    fit = pm.fit(data.select(ages=[60, 65, 70], years=range(1992, 2011)), "m1")
    with pytest.warns(pm.ProjectionWarning, match="below those 10 years younger"):
        pm.simulate(fit, paths=200, seed=1)


def test_young_adults_swings_carried_on_by_cohorts_are_warned_of_and_the_advice_cures_it(real_data):
    men = country(real_data, "UK-2025", "male").select(years=range(1982, 2020))
    with pytest.warns(pm.ProjectionWarning, match="Fit only the ages from 40"):
        pm.simulate(pm.fit(men.select(ages=range(20, 101))), paths=200, seed=1)
    for youngest, model in ((40, None), (20, pm.model(cohort="none"))):
        with warnings.catch_warnings(action="error"):
            projection = pm.simulate(pm.fit(men.select(ages=range(youngest, 101)), model), paths=200, seed=1)
        falls = (
            -projection.log_rate(ages=[50, 65, 80], years=[2025, 2045]).change().mean().xs(2045, level="year")
            / 20
        )
        assert falls.between(0.005, 0.025).all()
