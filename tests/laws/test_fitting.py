import json
import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.integrate import quad

import projmort as pm
from projmort.errors import ConvergenceWarning, DataWarning, ModelError, ProjectionWarning, SettingError
from projmort.laws import Law
from projmort.laws.forms import differences
from projmort.laws.mixture import mixture

ADULT = np.arange(30, 100)
LAWS = {
    "gompertz": {"B": 2e-5, "c": 1.1},
    "makeham": {"A": 8e-4, "B": 2e-5, "c": 1.1},
    "kannisto": {"B": 1e-5, "c": 1.12},
    "gamma-gompertz": {"B": 1e-5, "c": 1.12, "variance": 0.15},
    "heligman-pollard": dict(zip("ABCDEFGH", (5e-4, 0.02, 0.1, 8e-4, 12, 21, 4e-5, 1.1), strict=True)),
    "gompertz-mixture": {"m0_1": 0.5, "share_1": 0.01, "beta_1": 0.05}
    | {"m0_2": 1e-3, "share_2": 0.01, "beta_2": 0.22}
    | {"m0_3": 2e-5, "share_3": 0.98, "beta_3": 0.1},
}
MAKEHAM = Law("makeham", LAWS["makeham"])


@pytest.mark.parametrize(
    ("name", "force"),
    [
        ("gompertz", lambda x: 2e-5 * 1.1**x),
        ("makeham", lambda x: 8e-4 + 2e-5 * 1.1**x),
        ("kannisto", lambda x: 1e-5 * 1.12**x / (1 + 1e-5 * 1.12**x)),
        ("gamma-gompertz", lambda x: 1e-5 * 1.12**x / (1 + 0.15 * 1e-5 * (1.12**x - 1) / np.log(1.12))),
    ],
)
def test_rates_integrate_the_force(name, force):
    ages = [0, 50, 90, 120]
    exact = [quad(force, age, age + 1)[0] for age in ages]
    assert Law(name, LAWS[name]).rates(ages).tolist() == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("method", ["poisson", "de-vylder", "least-squares", "ballegeer"])
@pytest.mark.parametrize("name", LAWS)
def test_each_law_is_recovered_from_its_own_table(name, method):
    options = {"subpopulations": 3} if name == "gompertz-mixture" else {}
    law = pm.laws.fit(Law(name, LAWS[name]).table(), name, method=method, ages=range(100), **options)
    assert law.params == pytest.approx(LAWS[name], rel=1e-4)
    assert law.converged


@pytest.mark.parametrize("method", ["poisson", "de-vylder", "least-squares"])
def test_bands_are_fitted_as_bands(method):
    full, bands = MAKEHAM.table(), np.arange(30, 101, 5)
    columns = {
        "lx": full.lx[bands],
        "dx": np.add.reduceat(full.dx, bands),
        "Lx": np.add.reduceat(full.Lx, bands),
    }
    abridged = pm.LifeTable.from_columns({**columns, "mx": columns["dx"] / columns["Lx"]}, ages=bands)
    law = pm.laws.fit(abridged, "makeham", method=method)
    assert law.params == pytest.approx(MAKEHAM.params, rel=1e-5)
    assert law.graduate(abridged).mx == pytest.approx(abridged.mx, rel=1e-5)


def test_gompertz_is_a_poisson_regression(experience):
    data = experience(MAKEHAM.rates(ADULT), ADULT, seed=1)
    law = pm.laws.fit(data, "gompertz")
    model = sm.GLM(
        data.deaths[0, 0], sm.add_constant(ADULT), sm.families.Poisson(), exposure=data.exposure[0, 0]
    )
    plain, quasi = model.fit(), model.fit(scale="X2")
    assert np.log(law.params["c"]) == pytest.approx(plain.params[1])
    assert (law.loglik, law.bic, law.dispersion) == pytest.approx((plain.llf, plain.bic_llf, quasi.scale))
    assert law.standard_errors["c"] / law.params["c"] == pytest.approx(quasi.bse[1], rel=1e-5)
    assert law.to_frame()["residual"].to_numpy() == pytest.approx(plain.resid_pearson, abs=1e-5)


@pytest.mark.parametrize("method", ["poisson", "de-vylder", "least-squares", "ballegeer", "frere"])
def test_standard_errors_match_the_scatter_of_estimates(experience, method):
    rates = np.broadcast_to(MAKEHAM.rates(ADULT), (1, 80, len(ADULT)))
    data = experience(rates, ADULT, 10 * MAKEHAM.table().Lx[ADULT], seed=2)
    fits = pm.laws.fit_by_year(data, "makeham", method=method, ages=range(45, 90), bounds={"A": (-1e-3, 1)})
    assert fits.standard_errors.mean().tolist() == pytest.approx(fits.params.std().tolist(), rel=0.25)


def test_intervals_of_life_expectancy_cover_the_truth(experience):
    data = experience(np.broadcast_to(MAKEHAM.rates(ADULT), (1, 200, len(ADULT))), ADULT, 2e3, seed=3)
    outcome = pm.laws.fit_by_year(data, "makeham").life_expectancy(ages=[65], seed=1)
    low, high = outcome.quantiles([0.05, 0.95]).to_numpy().T
    truth = MAKEHAM.table().life_expectancy(65)
    assert 0.85 <= np.mean((low < truth) & (truth < high)) <= 0.96


def test_a_tables_radix_does_not_set_the_standard_errors(deciles):
    table = pm.LifeTable.from_data(deciles, group=5)
    small = pm.LifeTable.from_columns({"mx": table.mx, "lx": table.lx / 1e5}, rule="constant-force")
    errors = [pm.laws.fit(one, "makeham").standard_errors for one in (table, small)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-4)


def test_bic_finds_the_number_of_subpopulations(experience):
    truth, ages = Law("gompertz-mixture", LAWS["gompertz-mixture"]), np.arange(100)
    data = experience(truth.rates(ages), ages, 1e6, seed=4)
    law = pm.laws.fit(data, "gompertz-mixture", method="poisson", subpopulations=range(1, 6))
    assert law is not law.stages[3]
    assert law.params == law.stages[3].params
    for name, value in truth.params.items():
        assert abs(law.params[name] - value) < 4 * law.standard_errors[name]
    parts = law.composition(ages)
    assert parts["share"].groupby("age").sum().to_numpy() == pytest.approx(1)
    dying = (parts["share"] * parts["rate"] / (1 + parts["rate"] / 2)).groupby("age").sum()
    assert law.table().qx[:100] == pytest.approx(dying.to_numpy())
    with pytest.warns(ConvergenceWarning, match="most subpopulations"):
        pm.laws.fit(data, "gompertz-mixture", subpopulations=[1, 2], bounds={"beta": (-1, 3)})


def test_mixture_derivatives():
    form, ages = mixture(3), np.arange(5.0, 100.0)
    point = form.encode(np.array([list(LAWS["gompertz-mixture"].values())]))
    numeric = differences(lambda points: form.hazards(points, ages), point)
    assert form.slopes(point, ages) == pytest.approx(numeric, rel=1e-5, abs=1e-9)


def test_groups_and_years(deciles):
    fits = pm.laws.fit(deciles, "makeham", year=2010, ages=iter(range(40, 90)))
    one = pm.laws.fit(deciles, "makeham", year=2010, ages=range(40, 90), group=3)
    yearly = pm.laws.fit_by_year(deciles.select(groups=[3], ages=range(40, 90)), "makeham")
    assert fits[3].params == fits["3", 2010].params == yearly[2010].params == one.params
    assert fits.to_frame()["group"].tolist() == list(deciles.groups)
    assert yearly.params.index.unique("year").tolist() == deciles.years.tolist()
    assert all(
        "synthetic" in repr(result) for result in (fits, one, one.table(), one.life_expectancy(ages=[65]))
    )
    for to_age in (None, 90):
        medians = fits.life_expectancy(ages=[65], to_age=to_age).quantiles([0.5])[0.5]
        assert medians["3", 2010, 65] == pytest.approx(one.table().life_expectancy(65, to_age=to_age))
    gap = fits.life_expectancy(ages=[65], seed=1).gap(deciles.groups[-1], deciles.groups[0])
    assert gap.quantiles([0.05]).iloc[0, 0] > 0
    with pytest.warns(ProjectionWarning, match="fitted from age 40"):
        one.table(first_age=0)


def test_graduation_changes_only_the_fitted_ages(deciles):
    table = pm.LifeTable.from_data(deciles, group=5)
    law = pm.laws.fit(table, "makeham", ages=range(50, 80))
    smooth = law.graduate(table)
    assert smooth.mx[50:80] == pytest.approx(law.rates(range(50, 80)).to_numpy())
    assert np.delete(smooth.mx, np.s_[50:80]) == pytest.approx(np.delete(table.mx, np.s_[50:80]))
    assert smooth.ex == pytest.approx(pm.LifeTable.from_rates(smooth.mx).ex)
    whole = MAKEHAM.table()
    short = pm.LifeTable.from_columns({"qx": whole.qx[:90], "ex": whole.ex[:90]}, rule="constant-force")
    assert MAKEHAM.graduate(short).ex == pytest.approx(short.ex)


def test_doubling_time_and_last_survivor():
    law = Law("gompertz", LAWS["gompertz"])
    slope = np.log(1.1)
    assert law.doubling_time() == pytest.approx(np.log(2) / slope)
    assert law.last_survivor_age(1e6) == pytest.approx(np.log1p(slope * np.log(1e6) / 2e-5) / slope)
    same = Law("makeham", {"A": 0, **law.params})
    assert same.last_survivor_age(1e6) == pytest.approx(law.last_survivor_age(1e6), abs=0.02)
    assert Law("gompertz-mixture", LAWS["gompertz-mixture"]).doubling_time() == pytest.approx(np.log(2) / 0.1)


def test_results_are_immutable_and_portable():
    law = pickle.loads(pickle.dumps(pm.laws.fit(MAKEHAM.table(), "makeham")))
    assert Law("makeham", json.loads(json.dumps(law.params))).params == law.params
    assert law.summary()["estimate"].to_dict() == law.params
    with pytest.raises(TypeError):
        law.params["A"] = 0


def test_bounds_and_ages_without_deaths_warn(experience):
    with pytest.warns(ConvergenceWarning, match="A = 0"):
        pm.laws.fit(experience(Law("gompertz", LAWS["gompertz"]).rates(ADULT) - 2e-4, ADULT), "makeham")
    sparse = experience(MAKEHAM.rates(ADULT), ADULT, 300, seed=5)
    with pytest.warns(DataWarning, match="without deaths"):
        assert len(pm.laws.fit(sparse, "gompertz", method="least-squares").ages) < len(ADULT)
    assert len(pm.laws.fit(sparse, "gompertz").ages) == len(ADULT)


@pytest.mark.parametrize(
    ("law", "options", "error", "message"),
    [
        ("weibull", {}, SettingError, "law must be one of"),
        ("makeham", {"method": "mle"}, SettingError, "method must be"),
        ("makeham", {"ages": range(40, 91)}, SettingError, "open interval"),
        ("makeham", {"ages": (40, 89)}, ModelError, "only 2 of the ages"),
        ("makeham", {"year": 1990}, SettingError, "No years 1990"),
        ("makeham", {"subpopulations": 2}, SettingError, "only to gompertz-mixture"),
        ("makeham", {"bounds": {"F": (1, 2)}}, SettingError, "one of 'A'"),
        ("makeham", {"bounds": {"c": (1.2, 1.1)}}, SettingError, "above its upper"),
        ("makeham", {"bounds": {"B": (0, 1)}}, SettingError, "above 0"),
        ("kannisto", {"method": "frere"}, ModelError, "only gompertz and makeham"),
        ("heligman-pollard", {"ages": range(40, 90)}, ModelError, "needs childhood"),
        ("gompertz-mixture", {"subpopulations": 0}, SettingError, "at least 1"),
        ("gompertz-mixture", {"subpopulations": 50}, SettingError, "at most"),
    ],
)
def test_bad_options(deciles, law, options, error, message):
    with pytest.raises(error, match=message):
        pm.laws.fit(deciles, law, **options)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("gompertz", {"B": 1e-5}, "takes the parameters B, c"),
        ("gompertz", {"B": 1e-5, "c": 0.1}, "above 1"),
        ("gompertz", {"B": np.nan, "c": 1.1}, "finite"),
        ("gompertz-mixture", {"m0_1": 1e-5, "share_1": 0.5, "beta_1": 0.1}, "add up to 1"),
        ("makeham", {"A": -0.01, "B": 1e-5, "c": 1.1}, "no positive rate"),
    ],
)
def test_bad_parameters(name, params, message):
    with pytest.raises(SettingError, match=message):
        Law(name, params).table()


def test_fits_to_both_sexes_say_so_and_their_outcomes_keep_the_sexes_apart():
    data = pm.datasets.synthetic_deciles("both").select(ages=range(75, 90), years=[2019], groups=[2, 9])
    fits = pm.laws.fit(data, "gompertz")
    outcome = fits.life_expectancy(ages=[75], paths=2)
    assert fits.settings["sex"] == outcome.settings["sex"] == "both"
    assert pm.laws.fit_by_year(data, "gompertz").settings["sex"] == "both"
    assert outcome.gap(9, 2).groups == ("female: 9 - 2", "male: 9 - 2")
    men = pm.laws.fit(data.select(sex="male"), "gompertz").life_expectancy(ages=[75], paths=2)
    np.testing.assert_allclose(outcome.select(sex="male").mean(), men.mean())
