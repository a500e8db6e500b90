from dataclasses import replace

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy.linalg import orth

import projmort as pm
from projmort import Effect, Model, Process, Term
from projmort.errors import DataWarning, ModelError

ALL = pm.datasets.synthetic_deciles("both")
DATA = ALL.select(ages=range(70, 78), years=range(2010, 2020), groups=["2", "5", "9"])
SEXES = ("female", "male")


def cells(data):
    frame = data.to_frame()
    return frame.assign(
        plain=frame.group.map(data.strata.group), sign=np.where(frame.sex == "male", 1.0, -1.0)
    )


@pytest.mark.parametrize("name", ["m8", "m9", "m14", "lee-carter", "li-lee", "plat"])
def test_fixed_models_equal_a_fit_to_each_sex(name):
    joint = pm.fit(DATA, name)
    apart = {sex: pm.fit(DATA.select(sex=sex), name) for sex in SEXES}
    assert joint.loglik == pytest.approx(sum(fit.loglik for fit in apart.values()), abs=1e-5)
    assert joint.dof == sum(fit.dof for fit in apart.values())
    for table in ("effects", "standard_errors"):
        for effect in ("age", "period"):
            expected = np.column_stack([getattr(fit, table)[effect] for fit in apart.values()])
            np.testing.assert_allclose(getattr(joint, table)[effect], expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(
    ("by_sex", "by_group", "factor", "owners"),
    [
        (False, False, "", None),
        (True, False, ":sex", ["female", "male"]),
        (False, True, ":C(plain)", [2, 5, 9]),
        (True, True, ":group", list(DATA.groups)),
    ],
)
def test_each_way_of_sharing_against_a_glm(by_sex, by_group, factor, owners):
    period = Effect("period", "year", by_sex=by_sex, by_group=by_group)
    fit = pm.fit(DATA, Model([Term(Effect("age", "age", by_group=True)), Term(period)]))
    frame = cells(DATA)
    # Of full rank, for otherwise statsmodels' fit depends on the rounding.
    basis = orth(patsy.dmatrix(f"C(age):group + C(year){factor}", frame))
    glm = sm.GLM(frame.deaths, basis, sm.families.Poisson(), exposure=frame.exposure).fit()
    np.testing.assert_allclose(fit.to_frame().rate * frame.exposure, glm.mu, rtol=1e-6)
    assert fit.dof == glm.df_model + 1
    assert (list(fit.effects["period"].columns) if owners else None) == owners
    assert len(pm.diagnostics.effects(fit)) == 8 * 6 + 10 * len(owners or [0])


def test_the_mixed_model_against_dense_algebra():
    period = Effect("k", "year", by_group=True, random=True, process=Process())
    fit = pm.fit(DATA, Model([Term(Effect("a", "age", by_group=True)), Term(period)]))
    frame = cells(DATA)

    def dummies(*names):
        return pd.get_dummies(frame.groupby(list(names)).ngroup()).to_numpy(float)

    year, pair, sign = dummies("year"), dummies("plain", "year"), frame[["sign"]].to_numpy()
    parts = {
        "a": dummies("group", "age"),
        "k": year,
        "k_sex": sign * year,
        "k_group": pair,
        "k_pair": sign * pair,
    }
    matrix = np.hstack(list(parts.values()))
    names = np.repeat(list(parts), [part.shape[1] for part in parts.values()])
    prior = np.array([1 / fit.variances.get(name, np.inf) for name in names])
    coefficients = np.linalg.lstsq(matrix, np.log(frame.deaths / frame.exposure), rcond=None)[0]
    for _ in range(10):
        mean = frame.exposure.to_numpy() * np.exp(matrix @ coefficients)
        inverse = np.linalg.inv(matrix.T * mean @ matrix + np.diag(prior))
        coefficients += inverse @ (matrix.T @ (frame.deaths.to_numpy() - mean) - prior * coefficients)
    np.testing.assert_allclose(fit.to_frame().rate * frame.exposure, mean, rtol=1e-6)
    np.testing.assert_allclose(
        fit.to_frame().leverage, mean * np.sum(matrix @ inverse * matrix, 1), atol=1e-6
    )
    # The restricted likelihood is level where a variance is the mean square of its effects, errors included.
    assert np.mean((coefficients**2 + np.diag(inverse))[names == "k"]) == pytest.approx(
        fit.variances["k"], 0.01
    )


def test_the_four_variances_and_each_sexs_dispersion_are_recovered():
    generator, groups, years = np.random.default_rng(1), 6, 60
    sizes = {"period": 0.03, "period_sex": 0.01, "period_group": 0.015, "period_pair": 0.005}
    common, sex, group, pair = (
        generator.normal(0, size, (groups if name[7:] in ("group", "pair") else 1, years)).cumsum(axis=1)
        for name, size in sizes.items()
    )
    index = np.vstack([common + group + sign * (sex + pair) for sign in (-1, 1)])
    expected = 20_000 * np.exp(index[..., None] + 0.1 * np.arange(4))
    spread = np.repeat([1.0, 3.0], groups)[:, None, None]
    data = replace(
        ALL.select(groups=range(2, 2 + groups), ages=range(70, 74)),
        years=1950 + np.arange(years),
        deaths=spread * generator.poisson(expected / spread),
        exposure=np.full(expected.shape, 1e6),
    )
    walk = Process(differences=1)
    fit = pm.fit(data, pm.model("apc", cohort="none", random=["period"], period_process=walk, dispersion="1"))
    assert {name: value**0.5 for name, value in fit.variances.items()} == pytest.approx(sizes, rel=0.25)
    assert fit.to_frame().groupby("sex").dispersion.mean().tolist() == pytest.approx([1, 3], rel=0.12)
    assert pm.diagnostics.overdispersion(fit, "sex").dispersion.tolist() == pytest.approx([1, 3], rel=0.12)


def test_each_part_takes_its_own_process():
    processes = {
        "sex_process": Process(order=1),
        "pair_process": Process(),
        "group_process": Process(differences=1),
    }
    period = Effect("k", "year", by_group=True, random=True, **processes)
    dynamics = pm.fit(DATA, Model([Term(Effect("a", "age", by_group=True)), Term(period)])).dynamics
    assert {f"{name[2:]}_process": dynamics[name].process for name in dynamics if name != "k"} == processes


@pytest.mark.parametrize("random", [False, True])
def test_a_common_factor_with_a_loading_for_each_sex(random):
    index = Effect("k", "year", by_sex=False, random=random)
    fit = pm.fit(DATA.total(), Model([Term(Effect("a", "age")), Term(index, loading=Effect("b", "age"))]))
    assert fit.converged and list(fit.effects["b"].columns) == list(SEXES)
    if not random:
        # Without crossing, the sexes as plain groups say the same.
        plain = pm.MortalityData.combine({sex: DATA.total().select(sex=sex) for sex in SEXES})
        terms = [
            Term(Effect("a", "age", by_group=True)),
            Term(index, loading=Effect("b", "age", by_group=True)),
        ]
        expected = pm.fit(plain, Model(terms))
        np.testing.assert_allclose(fit.effects["b"], expected.effects["b"], atol=1e-5)
        assert fit.dof == expected.dof


def test_weights_by_sex_and_by_plain_group():
    by_sex = pm.fit(DATA, "m3", weights=pd.DataFrame({"sex": ["M"], "year": [2012], "weight": [0.0]})).weights
    assert np.argwhere(by_sex[..., 0] == 0).tolist() == [[3, 2], [4, 2], [5, 2]]
    by_group = pm.fit(DATA, "m3", weights=pd.DataFrame({"group": [5], "weight": [0.5]})).weights
    assert by_group[:, 0, 0].tolist() == [1, 0.5, 1] * 2


def test_a_group_of_one_sex_is_refused_with_advice_that_works():
    with pytest.warns(DataWarning):
        sexes = {"male": DATA.select(sex="male"), "female": DATA.select(sex="female", groups=[2, 5])}
        data = pm.MortalityData.combine(sexes, sex="both")
    with pytest.raises(ModelError, match="male: 9 has no partner"):
        pm.fit(data, "m3")
    assert pm.fit(data.select(groups=[2, 5]), "m3").converged
