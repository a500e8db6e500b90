import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import projmort as pm
from projmort import Effect, Model, Term
from projmort.errors import DataWarning, ProjectionWarning, SettingError

ALL = pm.datasets.synthetic_deciles("both").select(ages=range(74, 90))
DATA = ALL.select(years=range(2008, 2020), groups=["1 most deprived", "5", "9"])
SEXES = ("female", "male")
AGE = Term(Effect("age", "age", by_group=True))
MIXED = pm.model("apc", cohort="none", random=["period"])


@pytest.fixture(scope="module")
def projection():
    return pm.simulate(pm.fit(DATA), horizon=12, paths=400, seed=1)


def lives(source, **options):
    return source.life_expectancy(ages=[75], **options)


@pytest.mark.parametrize(
    "term",
    [
        Term(Effect("k", "year", by_group=True)),
        Term(Effect("k", by_group=True), by_year="linear"),
        Term(Effect("k", "age", by_group=True), by_year="linear"),
        Term(Effect("k", "year", by_sex=False), loading=Effect("b", "age", by_group=True)),
    ],
    ids=str,
)
def test_each_departure_fades_at_its_own_rate(term):
    data, signs = DATA.select(groups=["5", "9"]), np.array([[-1, -1, 1, 1], [-1, 1, -1, 1], [1, -1, -1, 1]])
    sizes, half_lives = np.array([0.004, 0.003, 0.002]), np.array([20.0, 6.0, 2.0])
    slopes = -0.02 + sizes @ signs
    rates = 0.03 * np.exp(slopes[:, None, None] * np.arange(12)[:, None] + 0.1 * np.arange(16))
    fit = pm.fit(replace(data, deaths=rates * data.exposure), Model([AGE, term]))
    options = dict(zip(("sex_half_life", "half_life", "pair_half_life"), half_lives, strict=True))
    found = pm.simulate(fit, horizon=30, paths=2, seed=1, uncertainty="process", **options)
    change = np.diff(found.log_rate(ages=[80], years=[2019, 2049]).paths()[0, :, :, 0])[:, 0]
    kept = 0.5 ** (1 / half_lives)
    np.testing.assert_allclose(change, -0.6 + sizes * (1 - kept**30) / (1 - kept) @ signs, atol=1e-5)


def test_fixed_periods_keep_the_covariance_of_all_the_series():
    fit = pm.fit(DATA, Model([AGE, Term(Effect("k", "year", by_group=True))]))
    paths = (
        pm.simulate(fit, horizon=1, paths=20_000, seed=1, uncertainty="process").log_rate(ages=[80]).paths()
    )
    np.testing.assert_allclose(np.cov(paths[:, :, 0, 0].T), fit.effects["k"].diff().cov(), atol=2e-5)


def test_the_sexes_share_their_future(projection):
    women, men = np.split(lives(projection, years=[2031]).paths()[:, :, 0, 0], 2, axis=1)
    # Three groups and twelve years leave the sex gap's trend far less certain than the data's own model has it.
    assert np.corrcoef(women[:, 0], men[:, 0])[0, 1] > 0.5
    assert (women > men).mean() > 0.98


def test_a_reference_is_matched_by_sex_and_teaches_the_gap():
    fit, nation = pm.fit(DATA.select(years=range(2014, 2020)), MIXED), ALL.total()

    def gap(reference):
        future = pm.simulate(fit, horizon=10, paths=2_000, seed=1, reference=reference)
        return future.log_rate(ages=[80], years=[2029]).gap("male", "female").paths()

    def tilted(by_year):
        return replace(nation, deaths=nation.deaths * np.exp(np.outer([-0.5, 0.5], by_year))[..., None])

    usual, years = gap(nation), np.arange(19)
    assert gap(tilted(-0.01 * years)).mean() < usual.mean() - 0.02
    assert gap(tilted(0.1 * np.sin(years))).std() > 1.5 * usual.std()
    with pytest.warns(ProjectionWarning, match="its trend stands for both"):
        gap(nation.select(sex="male"))
    men = pm.fit(DATA.select(years=range(2014, 2020), sex="male"), MIXED)
    one, other = (
        lives(pm.simulate(men, horizon=3, paths=50, seed=1, reference=each)).paths()
        for each in (nation, nation.select(sex="male"))
    )
    np.testing.assert_array_equal(one, other)


def test_a_year_that_one_sex_lacks_is_filled_from_the_other():
    sexes = {"male": DATA.select(sex="male"), "female": DATA.select(sex="female", years=range(2008, 2019))}
    with pytest.warns(DataWarning, match="unequal years"):
        short = pm.MortalityData.combine(sexes, sex="both")
    found, whole = (
        lives(pm.simulate(pm.fit(data, MIXED), horizon=1, paths=1_000, seed=1)).quantiles()
        for data in (short, DATA)
    )
    np.testing.assert_allclose(found, whole, atol=0.25)


def test_select_keeps_the_paths(projection, tmp_path):
    whole, men = lives(projection), projection.select(sex="male")
    assert men.groups == ("1 most deprived", "5", "9") and men.life_table(group="5").sex == "male"
    few = men.select(groups=["9"])
    pm.save(few, tmp_path / "few.projmort")
    for same in (few, pm.load(tmp_path / "few.projmort"), pickle.loads(pickle.dumps(few))):
        assert same.groups == ("9",)
        np.testing.assert_array_equal(lives(same).paths(), whole.paths()[:, 5:])
    np.testing.assert_array_equal(whole.select(groups=["5"]).paths(), whole.paths()[:, [1, 4]])
    pd.testing.assert_frame_equal(whole.select(sex="male").quantiles(), lives(men).quantiles())
    pd.testing.assert_frame_equal(
        men.basis().to_frame(ages=[80]), projection.basis().select(sex="male").to_frame(ages=[80])
    )
    sources = pm.variance_by_source(few, lambda each: lives(each, years=[2025]))
    assert sources.total.iloc[0] == pytest.approx(whole.std()["male: 9", 2025, 75] ** 2)
    with pytest.raises(SettingError, match="only 'male'"):
        men.select(sex="female")


def test_gaps_and_slope_indices(projection):
    whole = lives(projection, years=[2020, 2030])
    paths = whole.paths()
    np.testing.assert_array_equal(whole.gap("female", "male").paths(), paths[:, :3] - paths[:, 3:])
    np.testing.assert_array_equal(whole.gap("9", 5).paths(), paths[:, [2, 5]] - paths[:, [1, 4]])
    np.testing.assert_array_equal(whole.gap("female: 5", "male: 5").paths(), paths[:, 1:2] - paths[:, 4:5])
    order = ["1 most deprived", "5", "9"]
    both = whole.slope_index(order=order, shares=DATA)
    for sex in SEXES:
        alone = whole.select(sex=sex).slope_index(order=order, shares=DATA.select(sex=sex))
        pd.testing.assert_frame_equal(both.select(sex=sex).quantiles(), alone.quantiles())


def test_groups_are_compared_within_their_sex(projection):
    fit = projection.fit
    table = pm.diagnostics.group_differences(fit)
    assert set(table.highest) == {"1 most deprived"} and set(table.lowest) == {"9"}
    assert pm.diagnostics.clusters(fit).index.tolist() == ["1 most deprived", "5", "9"]
    assert set(pm.diagnostics.residuals(fit, "cohort").effect) == {n for n in fit.variances if "cohort" in n}


def test_plots(projection):
    whole = lives(projection)
    for outcome in (
        whole.select(sex="male"),
        whole.gap("female", "male"),
        whole.gap("9", "5").select(sex="male"),
    ):
        points = [line for line in pm.plot.fan(outcome, history=projection).lines if line.get_marker() == "o"]
        fitted = outcome.quantiles([0.5])
        assert points and all(np.abs(fitted - line.get_ydata()[-1]).min().item() < 0.5 for line in points)
    panels = {ax.get_title("left"): ax for ax in pm.plot.effects(projection.fit, groups=["5"])}
    assert len(panels["age"].lines) == len(panels["period_2"].lines) == 2
    pyplot.close("all")


def test_bootstraps_and_backtests():
    fit = pm.fit(DATA, MIXED)
    refits = pm.bootstrap(fit, kind="semiparametric", refits=30, seed=1, workers=1)
    assert {"period_sex", "period_pair"} <= set(refits.parameters().index.get_level_values("effect"))
    by_refits, normal = (
        lives(pm.simulate(fit, horizon=1, paths=2_000, seed=1, uncertainty=each)).gap(*SEXES).std()
        for each in (refits, "full")
    )
    np.testing.assert_allclose(by_refits, normal, rtol=0.25)
    table = pm.backtest(DATA, MIXED, origins=[2017], horizon=2, paths=200, seed=1, workers=1)
    assert set(table.group) == set(DATA.groups) and table.absolute_error.max() < 0.6


def test_laws_and_frailty_know_each_groups_sex():
    nation = DATA.total()
    assert pm.laws.fit(nation, "gompertz", group="male").settings["sex"] == "male"
    assert pm.laws.brass(nation).table(group="female").sex == "female"
    shapes = pm.frailty.fit(nation).settings["shape"]
    assert shapes == pm.frailty.fit([nation.select(sex=sex) for sex in SEXES]).settings["shape"]
