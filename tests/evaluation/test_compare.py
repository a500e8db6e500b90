import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import projmort as pm
from tests import published


@pytest.fixture(scope="module")
def data():
    return pm.datasets.synthetic_deciles().select(
        ages=range(60, 75), years=range(2008, 2020), groups=[2, 5, 9]
    )


def test_agrees_with_a_glm(data):
    table, frame = pm.compare(data, ["m3", "m6"]), data.to_frame()
    formulas = {
        "m3": "C(age):C(group) + C(year) * age",
        "m6": "C(age) + C(year):C(group) + C(year):C(group):age",
    }
    for name, formula in formulas.items():
        matrix = smf.ols(f"deaths ~ {formula}", frame).exog
        basis, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
        basis = basis[:, sizes > 1e-8]
        glm = sm.GLM(frame["deaths"], basis, sm.families.Poisson(), exposure=frame["exposure"]).fit()
        row = table.loc[name]
        assert row["dof"] == basis.shape[1] == row["parameters"] - row["constraints"]
        assert [row["loglik"], row["aic"], row["bic"]] == pytest.approx([glm.llf, glm.aic, glm.bic_llf])
    assert table.attrs["synthetic"]


@pytest.mark.parametrize("by", ["aic", "bic"])
def test_ranks_by_the_criterion_and_ties_a_model_with_itself(data, by):
    table = pm.compare(data, ["m13", "m9", "lee-carter", "m1"], by=by)
    assert table[by].is_monotonic_increasing
    assert table["rank"].iloc[0] == 1
    assert table.loc["m13", "rank"] == table.loc["lee-carter", "rank"]
    np.testing.assert_allclose(table["delta"], table[by] - table[by].min())


def test_labels_weights_and_clip_reach_the_fit(data):
    options = {"weights": {2010: 0}, "clip": 2}
    table = pm.compare(data, {"mine": pm.model("m6", cohort="common")}, **options)
    fit = pm.fit(data, pm.model("m6", cohort="common"), **options)
    assert table.loc["mine", ["loglik", "cells"]].tolist() == [fit.loglik, fit.cells]


@pytest.mark.parametrize(
    "other",
    [
        "improvement",
        pm.model("m6", link="logit"),
        pm.model("m6", random=["period"]),
        pm.model("m6", dispersion="1"),
        pm.model("exponential-decline", random=[], dispersion="poisson"),
    ],
)
def test_other_likelihoods_are_ranked_apart(data, other):
    with pytest.warns(pm.ComparisonWarning, match="not comparable"):
        table = pm.compare(data, {"a": "m1", "other": other, "b": "m9"})
    assert table.index.tolist() == ["b", "a", "other"]
    assert table["rank"].tolist() == [1, 2, 1]
    assert table["likelihood"].nunique() == 2


@pytest.mark.parametrize("options", [{"random": ["period"]}, {"dispersion": "1"}])
def test_approximate_likelihoods_are_ranked_with_a_caution(data, options):
    with pytest.warns(pm.ComparisonWarning, match="only a guide"):
        table = pm.compare(data, [pm.model(name, **options) for name in ("m1", "m6")])
    assert table["note"].str.contains("only a guide").all()


def test_a_failed_model_is_shown_and_not_ranked(data):
    broken = pm.Model([pm.Term(pm.Effect("period", "year"), by_age={60: 1.0})], name="broken")
    with pytest.warns(pm.ComparisonWarning, match="Not ranked: broken"):
        table = pm.compare(data, [broken, "m6"])
    assert table.index.tolist() == ["m6", "broken"]
    assert table.loc["broken", ["rank", "loglik", "bic"]].isna().all()
    assert not table.loc["broken", "converged"]
    assert "no value for ages" in table.loc["broken", "note"]
    with pytest.raises(pm.ProjmortError, match="No model could be fitted"):
        pm.compare(data, [broken])


def test_a_fit_without_an_optimum_is_not_ranked(data):
    deaths = data.deaths.copy()
    deaths[0, :, 0] = 0
    with pytest.warns(pm.ConvergenceWarning, match="Not ranked: m1"):
        table = pm.compare(replace(data, deaths=deaths), ["m1", "m6"])
    assert table.loc["m1", "bic"] < table.loc["m6", "bic"]
    assert table.index.tolist() == ["m6", "m1"]
    assert table["rank"].isna().tolist() == [False, True]


def test_a_warning_about_the_data_comes_once():
    data = pm.datasets.synthetic_deciles().select(ages=range(80, 91))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pm.compare(data, ["m3", "m6", "m9"])
    assert [each.category for each in caught] == [pm.DataWarning]


def test_workers_change_nothing(data):
    import joblib

    compare = partial(pm.compare, data, ["m1", "m14"])
    with joblib.parallel_config("threading"):
        pd.testing.assert_frame_equal(compare(workers=2), compare(workers=1))


@pytest.mark.parametrize(
    "options", [{"models": []}, {"models": ["m99"]}, {"by": "dic"}, {"clip": -1}, {"data": None}]
)
def test_bad_arguments(data, options):
    with pytest.raises(pm.ProjmortError):
        pm.compare(**{"data": data, "models": ["m1"], **options})


@pytest.mark.filterwarnings("ignore::projmort.DataWarning")
def test_the_best_three_on_the_real_deciles(real_data):
    data = published.deciles(real_data)
    table = pm.compare(
        data.select(ages=range(40, 90), years=range(2001, 2016)), [f"m{n}" for n in range(1, 16)]
    )
    assert table["converged"].all()
    assert table.index[:3].tolist() == ["m14", "m9", "m6"]
    assert table["loglik"].iloc[:3].tolist() == pytest.approx([-32383.65, -33859.85, -33729.79], abs=0.01)
    assert table["dof"].iloc[:3].tolist() == [444, 114, 348]
