from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy import stats

import projmort as pm
from projmort import diagnostics
from tests import published

YEARS, AGES = np.arange(2000, 2020), np.arange(60, 85)
TIME = (YEARS - 2010)[:, None]


def simulated(log_ratios, seed=0, dispersion=1.0, lives=50_000):
    """Gompertz rates times exp(log_ratios), which is broadcast to (group, year, age)."""
    mean = lives * np.exp(-4.5 + 0.1 * (AGES - 60) + log_ratios + np.zeros((1, len(YEARS), 1)))
    deaths = dispersion * np.random.default_rng(seed).poisson(mean / dispersion)
    return pm.MortalityData(
        deaths=deaths,
        exposure=np.full(mean.shape, lives),
        groups=tuple("abcdefghij"[: len(mean)]),
        years=YEARS,
        ages=AGES,
        widths=np.ones(len(AGES)),
        synthetic=True,
    )


def by_group(*values):
    return np.array(values)[:, None, None]


@pytest.fixture(scope="module")
def fit_and_glm():
    data = simulated(-0.02 * TIME, dispersion=2.0).select(ages=range(60, 70), years=range(2000, 2008))
    frame = data.to_frame()
    matrix = np.asarray(patsy.dmatrix("0 + C(year) + C(year):I(age - 64.5)", frame))
    glm = sm.GLM(frame["deaths"], matrix, sm.families.Poisson(), exposure=frame["exposure"].to_numpy()).fit()
    return pm.fit(data, "cbd"), glm


def test_cell_residuals_agree_with_a_glm(fit_and_glm):
    fit, glm = fit_and_glm
    root = np.sqrt(1 - glm.get_influence().hat_matrix_diag)
    table = diagnostics.residuals(fit)
    np.testing.assert_allclose(table["residual"], glm.resid_deviance / root, atol=1e-5)
    for by in ("age", "year", "cohort"):
        expected = (glm.resid_pearson / root).groupby(table[by]).mean()
        np.testing.assert_allclose(diagnostics.residual_summary(fit, by)["mean"], expected, atol=1e-5)


def test_effects_and_dispersion_agree_with_a_glm(fit_and_glm):
    fit, glm = fit_and_glm
    np.testing.assert_allclose(diagnostics.effects(fit)[["lower", "upper"]], glm.conf_int(), atol=1e-6)
    row = diagnostics.overdispersion(fit).iloc[0]
    assert row["dispersion"] == pytest.approx(glm.pearson_chi2 / glm.df_resid)
    assert row["lower"] == pytest.approx(glm.pearson_chi2 / stats.chi2.ppf(0.975, glm.df_resid), rel=1e-3)
    assert row["lower"] < 2 < row["upper"]
    assert row["p_value"] < 0.01


def test_effects_keep_each_value_with_its_group():
    fit = pm.fit(simulated(by_group(0.2, 0, -0.3) - 0.02 * TIME), "m5")
    table = diagnostics.effects(fit).query("group == 'b'").set_index(["effect", "at"])["estimate"]
    assert table["age", 70] == fit.effects["age"].loc[70, "b"]
    assert table["level_trend"].item() == fit.effects["level_trend"]["b"]


def test_crude_intervals_are_exact():
    data = simulated(0.0, lives=50)
    table = diagnostics.fitted_rates(pm.fit(data, "cbd"), level=0.9)
    deaths = data.deaths.ravel()
    assert (table["lower"][deaths == 0] == 0).all()
    np.testing.assert_allclose(stats.poisson.cdf(deaths, 50 * table["upper"]), 0.05)
    np.testing.assert_allclose(stats.poisson.sf(deaths - 1, 50 * table["lower"])[deaths > 0], 0.05)


def test_effect_residuals_agree_with_the_augmented_hat_matrix():
    generator = np.random.default_rng(1)
    shocks = generator.normal(0, 0.02, (20, 1)) + generator.normal(0, 0.02, 44)[YEARS[:, None] - AGES - 1916]
    fit = pm.fit(simulated(shocks), pm.model("improvement", dispersion="1"))
    frame = (
        fit.to_frame().dropna(subset="improvement").assign(cohort=lambda cells: cells["year"] - cells["age"])
    )
    blocks = {key: pd.get_dummies(frame[key], dtype=float) for key in ("age", "year", "cohort")}
    variances = np.repeat([fit.variances["period"], fit.variances["cohort"]], [19, 43])
    root = frame["dispersion"].iloc[0] ** -0.5
    matrix = np.vstack(
        [root * np.hstack(list(blocks.values())), np.eye(87)[25:] / np.sqrt(variances)[:, None]]
    )
    response = np.r_[root * frame["improvement"], np.zeros(62)]
    hat = matrix @ np.linalg.pinv(matrix)
    expected = ((hat @ response - response) / np.sqrt(1 - np.diag(hat)))[-62:]
    period, cohort = (diagnostics.residuals(fit, kind) for kind in ("period", "cohort"))
    assert period["year"].tolist() == blocks["year"].columns.tolist()
    assert cohort["cohort"].tolist() == blocks["cohort"].columns.tolist()
    np.testing.assert_allclose(np.r_[period["residual"], cohort["residual"]], expected, atol=1e-4)


def test_a_walks_residuals_are_its_shocks():
    shocks = np.random.default_rng(2).normal(0, 0.03, len(YEARS))
    data = simulated(np.cumsum(shocks - 0.02)[:, None], lives=500_000_000)
    walk = pm.Process(differences=1, drift=True)
    fit = pm.fit(data, pm.model("apc", cohort="none", random=["period"], period_process=walk))
    table = diagnostics.residuals(fit, "period")
    assert table["year"].tolist() == YEARS[1:].tolist()
    np.testing.assert_allclose(table["residual"], stats.zscore(shocks[1:]), atol=0.01)


def test_fixed_effects_have_no_residuals(fit_and_glm):
    with pytest.raises(pm.ProjmortError, match="no random period effect"):
        diagnostics.residuals(fit_and_glm[0], "period")


@pytest.mark.parametrize(("half", "law"), [(False, stats.norm), (True, stats.halfnorm)])
def test_normal_scores(half, law):
    table = diagnostics.normal_scores(pm.fit(simulated(0.0), "cbd"), half=half)
    assert table["residual"].is_monotonic_increasing
    np.testing.assert_allclose(law.cdf(table["score"]), (np.arange(500) + 0.5) / 500, atol=1e-3)
    assert law.cdf(table["upper"].iloc[-1]) ** 500 == pytest.approx(0.975)
    assert np.abs(table["residual"] - table["score"]).median() < 0.1


def test_improvement_intervals_cover_the_truth():
    truth = np.linspace(0.01, 0.03, 10)
    rates = np.log1p(-truth)[:, None, None] * TIME
    tables = [
        diagnostics.improvement_rates(pm.fit(simulated(rates, seed, 2.0), "m1"), band=5) for seed in range(6)
    ]
    table = pd.concat(tables)
    truth = np.tile(np.repeat(truth, 5), 6)
    assert np.std((table["crude"] - truth) / table["standard_error"]) == pytest.approx(1, abs=0.12)
    np.testing.assert_allclose(table["fitted"], truth, atol=0.003)


def test_improvement_leaves_out_years_without_weight():
    data = simulated(np.log(0.98) * TIME + 0.5 * (YEARS == 2019)[:, None])
    table = diagnostics.improvement_rates(pm.fit(data, "cbd", weights={2019: 0}), years=range(2010, 2020))
    assert table.attrs["years"][-1] == 2018
    assert table["crude"].item() == pytest.approx(0.02, abs=0.002)


def test_finds_where_the_groups_differ_most():
    gap = 0.4 * np.exp(-np.abs(AGES - 70) / 3)
    table = diagnostics.group_differences(pm.fit(simulated(by_group(0, 1, -1) * gap), "m3"))
    assert table["spread"].idxmax() == 70
    assert table.loc[70, ["highest", "lowest"]].tolist() == ["b", "c"]
    assert table.loc[70, "ratio"] == pytest.approx(np.exp(0.8), rel=0.02)


def test_clusters_by_level_and_by_trend():
    data = simulated(by_group(0.5, 0.5, 0, 0, -0.5, -0.5) + by_group(*[-0.01, -0.02] * 3) * TIME)
    fit = pm.fit(data, "m1")
    assert diagnostics.clusters(fit)["cluster"].tolist() == [1, 1, 2, 2, 3, 3]
    assert diagnostics.clusters(fit, on="trend")["cluster"].tolist() == [1, 2] * 3
    assert diagnostics.clusters(fit, count=6)["cluster"].nunique() == 6
    # m3 gives every group the same trend.
    assert diagnostics.clusters(pm.fit(data, "m3"), on="trend")["cluster"].nunique() == 1


def sound(seed, groups=3):
    walk = np.cumsum(np.random.default_rng(1000 + seed).normal(-0.02, 0.015, len(YEARS)))
    return simulated(np.zeros((groups, 1, 1)) + walk[:, None], seed, 1.5)


def test_sound_data_rarely_raise_a_flag():
    assert sum(len(diagnostics.flags(sound(seed, 1 + seed % 3))) > 0 for seed in range(40)) <= 2


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        (np.where(YEARS[:, None] - AGES == 1940, 0.9, 1), [("cohort", 1940, None)]),
        (np.where(YEARS[:, None] == 2019, 0.8, 1), [("year", 2019, None)]),
        (np.where(YEARS[:, None] >= 2018, 1.25, 1), [("year", 2018, None), ("year", 2019, None)]),
        (np.where((YEARS[:, None] == 2008) & (by_group(0, 1, 2, 3, 4) == 1), 0.9, 1), [("year", 2008, "b")]),
    ],
)
def test_planted_faults_are_flagged(factor, expected):
    data = sound(0, 5)
    table = diagnostics.flags(replace(data, deaths=data.deaths * factor))
    assert sorted(zip(table["kind"], table["at"], table["group"], strict=True)) == expected
    np.testing.assert_allclose(table["excess"], factor[factor != 1][0] - 1, atol=0.05)


def test_a_year_without_weight_is_not_flagged():
    data = sound(0)
    data = replace(data, deaths=data.deaths * np.where(YEARS[:, None] == 2010, 1.4, 1))
    assert diagnostics.flags(pm.fit(data, "m6"))["at"].tolist() == [2010]
    assert diagnostics.flags(pm.fit(data, "m6", weights={2010: 0})).empty


def test_says_when_nothing_could_be_tested():
    with pytest.warns(pm.DataWarning, match="Nothing could be tested"):
        assert diagnostics.flags(sound(0).select(years=[2000, 2001])).empty


@pytest.mark.filterwarnings("ignore::projmort.DataWarning")
@pytest.mark.parametrize(("sex", "cohort"), [("male", "none"), ("male", "common"), ("female", "group")])
def test_the_1919_cohort_comes_first(real_data, sex, cohort):
    data = published.deciles(real_data, sex).select(ages=range(40, 90))
    table = diagnostics.flags(pm.fit(data, pm.model("m6", cohort=cohort)))
    assert table.loc[0, ["kind", "at"]].tolist() == ["cohort", 1919]
    assert table.loc[0, "excess"] == pytest.approx(-0.12, abs=0.025)
    assert len(table) < 5


@pytest.mark.parametrize("name", diagnostics.__all__)
def test_every_table_is_marked_synthetic_and_checks_its_argument(name):
    function = getattr(diagnostics, name)
    assert function(pm.fit(sound(0), "m6")).attrs["synthetic"]
    with pytest.raises(pm.ProjmortError, match="Fit"):
        function("m6")
